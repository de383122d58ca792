//! What every engine returns.

mod comparison;
mod completions;
mod diagnostics;
mod likeness;
mod metric;
mod search;
mod target;
mod uncertainty;
mod warning;

use std::ops::{AddAssign, Deref, DerefMut};
use std::sync::Arc;

pub(crate) use comparison::{Comparison, Difference};
pub(crate) use completions::{Completions, SIZE_CLASSES, size_class};
pub(crate) use diagnostics::{Diagnostics, Execution, Lateness};
pub(crate) use likeness::{Likeness, PairedFigure};
pub(crate) use metric::{Distribution, Metric, Pooling};
pub(crate) use search::{Attempt, Search, Sought};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
pub(crate) use target::{Goals, Target, Verdict};
pub(crate) use uncertainty::{ErrorPart, ErrorSource, MainError};
pub use warning::Warning;
pub(crate) use warning::WarningCode;

use crate::base::settings::{apply, words};
use crate::base::stats::{Histogram, ratio};
use crate::base::units::significant;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outcome {
    /// The start of each interval of the series, in seconds.
    pub times: Vec<f64>,
    /// For each of those, whether all of it was simulated, and none estimated from other times.
    pub simulated: Vec<bool>,
    pub subjects: Vec<MetricSet>,
}

#[apply(words)]
pub(crate) enum Scope {
    Link,
    Group,
    All,
    Farm,
    Size,
}

/// All that was measured of one direction of a link, of one group, of all flows, of a farm, or of a class of size.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct MetricSet {
    pub scope: Scope,
    pub name: String,
    /// Groups without flows all have the same, and a backbone may have tens of thousands.
    pub figures: Arc<Figures>,
}

impl Deref for MetricSet {
    type Target = Figures;

    fn deref(&self) -> &Figures {
        &self.figures
    }
}

impl DerefMut for MetricSet {
    fn deref_mut(&mut self) -> &mut Figures {
        Arc::make_mut(&mut self.figures)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Figures {
    pub estimates: Vec<Estimate>,
    /// A value for each of [`Outcome::times`].
    pub series: Vec<(Metric, Vec<Option<f64>>)>,
    pub distributions: Vec<(Distribution, Histogram)>,
    pub errors: Vec<ErrorPart>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub metric: Metric,
    pub value: Option<f64>,
    /// The ends of a 95% interval.
    pub interval: Option<(f64, f64)>,
}

impl Estimate {
    /// How far the interval goes below the value, and above.
    pub fn reach(&self) -> Option<[f64; 2]> {
        let (value, (low, high)) = self.value.zip(self.interval)?;
        Some([value - low, high - value].map(|reach| reach.max(0.0)))
    }
}

impl MetricSet {
    pub fn new(scope: Scope, name: impl Into<String>) -> Self {
        Self { scope, name: name.into(), figures: Arc::default() }
    }

    /// Whether others have the very same figures, which then need working on only once.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.figures) > 1
    }

    pub fn set(&mut self, metric: Metric, value: impl Into<Option<f64>>) {
        self.estimates.push(Estimate { metric, value: value.into(), interval: None });
    }

    /// Adds a distribution, and the percentiles that come from it.
    pub fn set_distribution(&mut self, distribution: Distribution, histogram: Histogram) {
        let quantile = histogram.quantiles();
        for &metric in Metric::EVERY {
            if let Pooling::Quantile(of, share) = metric.pooling()
                && of == distribution
            {
                self.set(metric, quantile(share));
            }
        }
        self.distributions.push((distribution, histogram));
    }

    /// For an engine that has no figure for some metrics: they are null, and have no series.
    pub fn leave_out(&mut self, is_unknown: impl Fn(Metric) -> bool) {
        self.estimates
            .iter_mut()
            .filter(|estimate| is_unknown(estimate.metric))
            .for_each(|estimate| estimate.value = None);
        self.series.retain(|&(metric, _)| !is_unknown(metric));
    }

    /// A direction of a link, with a null for each metric of links that it is not given.
    pub fn of_link(name: String, known: &[(Metric, Option<f64>)]) -> Self {
        let mut subject = Self::new(Scope::Link, name);
        for &metric in Metric::EVERY.iter().filter(|metric| metric.is_of_links()) {
            subject.set(
                metric,
                known.iter().find(|(own, _)| *own == metric).and_then(|(_, value)| *value),
            );
        }
        subject
    }

    pub fn estimate(&self, metric: Metric) -> Option<&Estimate> {
        self.estimates.iter().find(|estimate| estimate.metric == metric)
    }

    pub fn value(&self, metric: Metric) -> Option<f64> {
        self.estimate(metric)?.value
    }

    /// How far one source takes a metric below its value, and above.
    pub fn error(&self, metric: Metric, source: ErrorSource) -> Option<[f64; 2]> {
        Some(self.errors.iter().find(|part| (part.metric, part.source) == (metric, source))?.reach)
    }

    /// Of its measured flows.
    pub fn unfinished_share(&self) -> Option<f64> {
        let unfinished = self.value(Metric::FlowsUnfinished)?;
        ratio(unfinished, unfinished + self.value(Metric::FlowsCompleted)?)
    }

    pub fn series_of(&self, metric: Metric) -> Option<&[Option<f64>]> {
        self.series.iter().find(|(of, _)| *of == metric).map(|(_, values)| values.as_slice())
    }

    /// What each value of a metric's series counts for, if it is a ratio.
    pub fn weights_of(&self, metric: Metric) -> Option<&[Option<f64>]> {
        match metric.pooling() {
            Pooling::WeightedBy(count) => self.series_of(count),
            _ => None,
        }
    }

    pub fn histogram(&self, distribution: Distribution) -> Option<&Histogram> {
        self.distributions
            .iter()
            .find(|(of, _)| *of == distribution)
            .map(|(_, histogram)| histogram)
    }
}

impl Outcome {
    pub fn in_scope(&self, scope: Scope) -> impl Iterator<Item = &MetricSet> {
        self.subjects.iter().filter(move |subject| subject.scope == scope)
    }

    pub fn subject(&self, scope: Scope, name: &str) -> Option<&MetricSet> {
        self.in_scope(scope).find(|subject| subject.name == name)
    }

    /// The directions of links, first those that are fullest or do most harm. A full link counts as
    /// 10 ms of waiting, and a drop as a second. Harm goes by how many packets meet it.
    pub fn links_by_congestion(&self) -> Vec<&MetricSet> {
        let packets = |link: &MetricSet| link.value(Metric::PacketsArrived);
        let max_packets = self.in_scope(Scope::Link).filter_map(packets).fold(1.0, f64::max);
        let rank = |link: &MetricSet| {
            let value = |metric| link.value(metric).unwrap_or(0.0);
            let share = packets(link).map_or(1.0, |packets| packets / max_packets);
            share * (value(Metric::QueueDelayMean) + value(Metric::DropRate))
                + 0.01 * value(Metric::Utilization)
        };
        let mut links: Vec<&MetricSet> = self.in_scope(Scope::Link).collect();
        // The busiest links of a generated network have no series, and come after its levels.
        links.sort_by(|one, other| {
            one.series
                .is_empty()
                .cmp(&other.series.is_empty())
                .then(rank(other).total_cmp(&rank(one)))
        });
        links
    }

    /// The seconds that a metric of links comes from: all if it is steady, and one if it is all in one.
    /// `None` if it is 0 throughout.
    pub fn telling_seconds(&self, metric: Metric, interval: f64) -> Option<f64> {
        let amounts = self.over_links(metric);
        let squares: f64 = amounts.iter().map(|amount| amount * amount).sum();
        ratio(amounts.iter().sum::<f64>().powi(2) * interval, squares)
    }

    /// The sum of the links' series.
    pub fn over_links(&self, metric: Metric) -> Vec<f64> {
        let mut amounts = vec![0.0; self.times.len()];
        for series in self.in_scope(Scope::Link).filter_map(|link| link.series_of(metric)) {
            amounts.iter_mut().zip(series).for_each(|(sum, value)| *sum += value.unwrap_or(0.0));
        }
        amounts
    }

    pub fn all_flows(&self) -> Option<&MetricSet> {
        self.in_scope(Scope::All).next()
    }

    /// A metric over all flows.
    pub fn overall(&self, metric: Metric) -> Option<f64> {
        self.all_flows()?.value(metric)
    }
}

/// In seconds.
pub(crate) fn interval_starts(interval: f64, count: usize) -> Vec<f64> {
    (0..count).map(|index| significant(index as f64 * interval, 15)).collect()
}

/// What became of one flow.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FlowResult {
    /// `None`, like the sizes, for a long-lived flow.
    pub id: Option<u64>,
    pub start: f64,
    pub bytes: Option<u64>,
    pub reverse_bytes: Option<u64>,
    pub group: Arc<str>,
    pub protocol: u8,
    /// `None` for datagrams.
    pub algorithm: Option<&'static str>,
    pub fct: Option<f64>,
    /// What it would take on an empty network.
    pub ideal_fct: Option<f64>,
    /// Of each exchange that was completed.
    pub response_times: SmallVec<[f64; 1]>,
    /// When those began, and then any that were not completed. Empty if it has one, from its own start.
    pub exchange_starts: Vec<f64>,
    /// In segments. Only the linux stack counts them.
    pub retransmissions: Option<u64>,
    pub timeouts: Option<u64>,
    /// Of datagrams only.
    pub loss_rate: Option<f64>,
    pub delay_mean: Option<f64>,
    /// Payload in both directions that was acknowledged or, for datagrams, that arrived.
    pub delivered_bytes: u64,
    pub weight: f64,
    pub replica: u32,
}

impl FlowResult {
    /// `None` for a long-lived flow.
    pub fn size_class(&self) -> Option<usize> {
        Some(size_class(self.bytes?.saturating_add(self.reverse_bytes?)))
    }
}

/// What a run simulated, warm-up included. It is never scaled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Work {
    pub flows: u64,
    pub data_packets: u64,
    pub link_transmissions: u64,
    pub delivered_bytes: u64,
    /// What an engine without packets has done instead.
    #[serde(default)]
    pub events: u64,
}

impl Work {
    /// In its engine's own unit.
    pub fn steps(&self) -> u64 {
        self.link_transmissions + self.events
    }
}

impl AddAssign for Work {
    fn add_assign(
        &mut self,
        Self { flows, data_packets, link_transmissions, delivered_bytes, events }: Self,
    ) {
        self.flows += flows;
        self.data_packets += data_packets;
        self.link_transmissions += link_transmissions;
        self.delivered_bytes += delivered_bytes;
        self.events += events;
    }
}
