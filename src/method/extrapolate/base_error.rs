//! A figure's base error, in which its other errors are reckoned. Those of sampling and of chance both
//! lie mostly in what congestion adds to it.

use std::cell::OnceCell;
use std::sync::Arc;

use foldhash::HashMap;

use super::chance::Chance;
use crate::base::stats::{Histogram, ratio};
use crate::method::fitted::base_error as fitted;
use crate::model::outcome::{
    Distribution, FlowResult, Metric, MetricSet, Pooling, SIZE_CLASSES, Scope,
};

/// What the flows tell of their own errors: above all, their completion times on an empty network.
#[derive(Default)]
pub(crate) struct Ideal {
    groups: HashMap<Arc<str>, Histogram>,
    all: OnceCell<Histogram>,
    sizes: [Histogram; SIZE_CLASSES.len()],
    pub(super) chance: Chance,
    bytes: f64,
    bbr_bytes: f64,
}

impl Ideal {
    pub fn add(&mut self, flow: &FlowResult) {
        self.chance.add(flow);
        self.bytes += flow.delivered_bytes as f64;
        if flow.algorithm == Some("bbr") {
            self.bbr_bytes += flow.delivered_bytes as f64;
        }
        if let Some(ideal) = flow.ideal_fct.filter(|_| flow.fct.is_some()) {
            self.groups.entry(flow.group.clone()).or_default().add(ideal, flow.weight);
            flow.size_class().inspect(|&class| self.sizes[class].add(ideal, flow.weight));
        }
    }

    pub fn bbr_share(&self) -> f64 {
        ratio(self.bbr_bytes, self.bytes).unwrap_or(0.0)
    }

    /// Once every flow is added.
    pub fn of(&self, subject: &MetricSet) -> Option<&Histogram> {
        let all = || {
            // In a fixed order, so that sums are rounded alike in every run.
            let (mut groups, mut all) = (Vec::from_iter(&self.groups), Histogram::default());
            groups.sort_by_key(|(name, _)| *name);
            groups.into_iter().for_each(|(_, own)| all.absorb(own));
            all
        };
        match subject.scope {
            Scope::Link | Scope::Farm => None,
            Scope::Group => self.groups.get(subject.name.as_str()),
            Scope::Size => {
                Some(&self.sizes[SIZE_CLASSES.iter().position(|name| *name == subject.name)?])
            }
            Scope::All => Some(self.all.get_or_init(all)),
        }
    }
}

/// Its terms add up.
#[derive(Clone, Copy, Default)]
pub(super) struct BaseError {
    pub of_whole: f64,
    pub of_congestion: f64,
    /// For congestion that a run happened not to meet.
    pub floor: f64,
    /// Stands in for `of_congestion` where a percentile lies at a step of its distribution.
    pub of_ranks: f64,
    /// Not a term, but a standard error: that of a time, if each flow's luck were its own.
    pub of_flows: f64,
}

impl BaseError {
    /// For the `value` that a metric has in the run or in a part of it.
    pub fn of(subject: &MetricSet, ideal: &Ideal, metric: Metric, value: f64) -> Self {
        use Metric::*;
        let in_shares = |time: f64, added: f64, like: Metric| {
            let [of_whole, of_added] = match like {
                FctMean => fitted::OF_MEAN,
                FctP50 => fitted::OF_MEDIAN,
                _ => fitted::OF_TAIL,
            };
            let of_congestion = of_added * added.clamp(0.0, time);
            Self { of_whole: of_whole * time, of_congestion, ..Self::default() }
        };
        let of_time = |fct: Metric, time: f64| {
            let ideal = ideal.of(subject).and_then(|ideal| fct.read_off(ideal));
            let above_whole =
                time - subject.value(metric).filter(|_| metric.times().is_some()).unwrap_or(time);
            let added = subject.value(fct).zip(ideal).map(|(fct, ideal)| fct - ideal + above_whole);
            in_shares(time, added.unwrap_or(time), fct)
        };
        let per_second = || {
            let queue = subject.value(QueueMean).zip(subject.value(QueueDelayMean));
            queue.map_or(0.0, |(packets, delay)| packets / delay.max(1e-9))
        };
        let of_congestion = |share: f64, floor: f64| Self {
            of_congestion: share * value,
            floor,
            ..Self::default()
        };
        let of_whole = |share: f64| Self { of_whole: share * value, ..Self::default() };
        let unit = match metric {
            FctMean | FctP50 | FctP90 | FctP99 => of_time(metric, value),
            SlowdownMean => in_shares(value, value - 1.0, FctMean),
            SlowdownP99 => in_shares(value, value - 1.0, FctP99),
            ResponseTimeMean => of_time(FctMean, value),
            ResponseTimeP50 => of_time(FctP50, value),
            ResponseTimeP90 => of_time(FctP90, value),
            ResponseTimeP99 => of_time(FctP99, value),
            ActiveFlowsMean => subject.value(FctMean).map_or(Self::default(), |fct| {
                let (unit, per_time) = (of_time(FctMean, fct), value / fct.max(1e-12));
                Self {
                    of_whole: unit.of_whole * per_time,
                    of_congestion: unit.of_congestion * per_time,
                    ..Self::default()
                }
            }),
            QueueDelayMean | CongestionDelayMean => {
                of_congestion(fitted::OF_QUEUE_DELAY, fitted::MIN_WAIT)
            }
            QueueMean | QueueP50 | QueueP90 | QueueP99 => {
                of_congestion(fitted::OF_QUEUE_LENGTH, fitted::MIN_WAIT * per_second())
            }
            DatagramDelayMean | DatagramDelayP99 | WindowMean | RoundTripMean => {
                of_whole(fitted::OF_OTHER_DELAYS)
            }
            DropRate | MarkRate | DatagramLossRate => {
                of_congestion(fitted::OF_LOSS_RATE, fitted::MIN_LOSS_RATE)
            }
            FlowsUnfinished | FlowsAbandoned | ExchangesUnfinished => {
                of_congestion(fitted::OF_UNFINISHED, 2.0 * value.sqrt())
            }
            FlowThroughputMean => of_whole(fitted::OF_FLOW_RATE),
            Utilization | Throughput | Goodput | PacketsArrived | PacketsSent | FlowsCompleted
            | ExchangesCompleted | DatagramsSent | DatagramsArrived | RequestRate | ByteHops => {
                of_whole(fitted::OF_LOAD)
            }
        };
        let [of_ranks, of_flows] = of_distribution(subject, ideal, metric).unwrap_or_default();
        Self { of_ranks, of_flows, ..unit }
    }

    pub fn total(self) -> f64 {
        self.of_whole + self.of_congestion.max(self.of_ranks) + self.floor
    }
}

/// For a time: another measure of its congestion, and its standard error. A percentile can lie at a step
/// of its distribution, such as one more round of slow start, where a little more congestion moves it far.
fn of_distribution(subject: &MetricSet, ideal: &Ideal, metric: Metric) -> Option<[f64; 2]> {
    let (times, ideal) = (subject.histogram(metric.times()?)?, ideal.of(subject)?);
    let Pooling::Quantile(_, share) = metric.pooling() else {
        let of_fct = subject.histogram(Distribution::Fct)?.variance()?;
        let by_congestion = ratio(of_fct - ideal.variance()?, of_fct)?.max(0.0);
        return Some([0.0, (by_congestion * times.variance()? / times.weight()).sqrt()]);
    };
    let congested = (1.0 - ideal.mean()? / subject.value(Metric::FctMean)?).clamp(0.0, 1.0);
    let quantile = times.quantiles();
    let across =
        |ranks: f64| Some((quantile((share + ranks).min(1.0))? - quantile(share - ranks)?) / 2.0);
    let by_chance = (congested * share * (1.0 - share) / times.weight()).sqrt();
    Some([
        across(fitted::OF_RANKS * share.min(1.0 - share) * congested)?,
        across(2.0 * by_chance)? / 2.0,
    ])
}
