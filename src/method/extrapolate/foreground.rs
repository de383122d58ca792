//! The errors of flows that were not thinned with their link.
//!
//! The few flows of a sample disturb a thin link's queue more than all do the real one's. A fast foreground
//! flow takes that for congestion: it leaves slow start early, and keeps less of a queue.

use super::base_error::Ideal;
use crate::base::scale::Alpha;
use crate::base::stats::ratio;
use crate::method::fitted::bias;
use crate::model::outcome::{Distribution, Metric, MetricSet, Outcome, Scope};
use crate::store::RunRecord;

pub(super) struct Foreground {
    /// None if nothing was thinned.
    groups: Vec<String>,
    /// The share by which their rates may be off, and the share of their waiting that may come of thinning.
    of_rates: f64,
    of_waiting: f64,
    /// For how much more congested all else may be.
    pub multiplier: f64,
}

impl Foreground {
    pub fn of(record: &RunRecord, outcome: &Outcome) -> Self {
        let groups = if record.alpha < Alpha::WHOLE {
            record.settings.foreground.clone()
        } else {
            Vec::new()
        };
        let own = outcome.in_scope(Scope::Group).filter(|group| groups.contains(&group.name));
        let goodput = own.filter_map(|group| group.value(Metric::Goodput)).sum::<f64>();
        let share =
            outcome.overall(Metric::Goodput).and_then(|all| ratio(goodput, all)).unwrap_or(0.0);
        Self {
            groups,
            of_rates: record.least_buffer.map_or(0.0, |packets| bias::FOREGROUND_PACKETS / packets),
            of_waiting: 1.0 - record.alpha.get(),
            multiplier: 1.0
                + bias::OF_HEAVY_FOREGROUND * (share / bias::HEAVY_FOREGROUND_SHARE).min(1.0),
        }
    }

    /// How far below and above its `value` a figure may lie on that account.
    pub fn reach(
        &self,
        subject: &MetricSet,
        ideal: &Ideal,
        metric: Metric,
        value: f64,
    ) -> [f64; 2] {
        if subject.scope != Scope::Group || !self.groups.contains(&subject.name) {
            return [0.0; 2];
        }
        // The share of their time that is spent waiting, in the mean or in the tail.
        let waiting = |like: Metric| {
            let least = ideal.of(subject).and_then(|ideal| like.read_off(ideal));
            least
                .zip(subject.value(like))
                .and_then(|(least, fct)| ratio((fct - least).max(0.0), fct))
                .unwrap_or(0.0)
        };
        let share = match (metric, metric.times()) {
            (Metric::FlowThroughputMean | Metric::Goodput, _) => return [self.of_rates * value; 2],
            (_, Some(Distribution::Fct)) => waiting(metric),
            (Metric::ResponseTimeP90 | Metric::ResponseTimeP99 | Metric::SlowdownP99, _) => {
                waiting(Metric::FctP99)
            }
            (Metric::ActiveFlowsMean, _) | (_, Some(_)) => {
                waiting(Metric::FctMean).max(waiting(Metric::FctP50))
            }
            _ => 0.0,
        };
        [self.of_waiting * share * value, 0.0]
    }
}
