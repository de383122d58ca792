//! What another seed would change. Who loses which packet is a matter of luck, which evens out over the
//! seconds that are congested.

use super::base_error::BaseError;
use crate::method::fitted::luck;
use crate::model::outcome::{ErrorSource, Metric, Outcome, Scope};
use crate::store::RunRecord;

/// In standard errors of one run: how far two runs may differ.
const OF_TWO_RUNS: f64 = 2.8;
/// A queue that gets this full might overflow under another seed, as might a link whose load is estimated.
const NEARLY_FULL: f64 = 0.5;

#[derive(Clone, Copy)]
pub(crate) struct Randomness {
    units: f64,
    may_drop: bool,
    has_loss: bool,
    /// What luck can move of a load, which is only what is lost or held up, as a share of the usual.
    of_load: f64,
}

impl Randomness {
    pub fn of(record: &RunRecord, outcome: &Outcome) -> Self {
        let [_, _, interval] = record.times();
        let congested = [Metric::QueueDelayMean, Metric::DropRate]
            .into_iter()
            .filter_map(|metric| outcome.telling_seconds(metric, interval));
        let seconds = congested.reduce(f64::min).filter(|_| record.work.events == 0);
        let worst_drops = outcome
            .in_scope(Scope::Link)
            .filter_map(|link| link.value(Metric::DropRate))
            .fold(0.0, f64::max);
        let may_drop = outcome.in_scope(Scope::Link).zip(record.queues()).any(|(link, queue)| {
            let nearly_full = queue.packets.map_or(f64::INFINITY, |packets| NEARLY_FULL * packets);
            let is_estimated =
                link.error(Metric::Utilization, ErrorSource::PacketSampling).is_some();
            (is_estimated && link.value(Metric::Utilization) > Some(NEARLY_FULL))
                || link.value(Metric::DropRate) > Some(0.0)
                || link.value(Metric::QueueP99) > Some(nearly_full)
        });
        Self {
            units: seconds.map_or(0.0, |seconds| luck::IN_ONE_SECOND / seconds.max(1.0).sqrt()),
            may_drop,
            has_loss: worst_drops > 0.0,
            of_load: (luck::MIN_OF_LOAD + worst_drops / luck::HEAVY_LOSS).min(1.0),
        }
    }

    /// How far another seed's figure may lie either way, 19 times in 20.
    pub(super) fn reach(self, metric: Metric, value: f64, unit: BaseError) -> f64 {
        if self.units == 0.0 {
            return 0.0;
        }
        let BaseError { of_whole, of_congestion, floor, of_ranks, of_flows } = unit;
        let (of_whole, of_congestion, lasting) = match metric {
            _ if metric.is_of_load() => (self.of_load * of_whole, of_congestion, 0.0),
            _ if metric.is_of_queue() => (of_whole, luck::OF_QUEUE * of_congestion, 0.0),
            _ if self.has_loss => (of_whole, of_congestion, luck::MIN_WITH_LOSS * value),
            _ => (of_whole, of_congestion, 0.0),
        };
        let floor = if self.may_drop { floor } else { 0.0 };
        let together = self.units
            * (luck::OF_WHOLE * of_whole + of_congestion.max(luck::OF_RANKS * of_ranks) + floor);
        [together, OF_TWO_RUNS * of_flows, lasting].into_iter().fold(0.0, libm::hypot)
    }
}
