//! Stratified sampling. It cuts big flows into parts, and keeps every n-th flow by size, route and time.

use foldhash::HashMap;

use crate::base::random::{Purpose, Seed, unit_interval};
use crate::model::flow::{Flow, Part};
use crate::model::sample_design::Draw;

/// Smaller messages would be all slow start and headers.
const MIN_MESSAGE: f64 = 10_000.0;

/// Smaller flows are also dealt by round trip, in 2 to this power classes for each factor of two.
const MAX_BYTES_BY_RTT: f64 = 30_000.0;
const RTT_CLASS_BITS: u32 = 2;

/// How finely big flows are cut.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Grain {
    /// No part carries more than this many seconds of the sample's mean traffic, or the bytes.
    seconds: f64,
    bytes: f64,
    /// In segments, the least fair window of a part that heeds loss.
    pub min_window: f64,
}

impl Grain {
    /// For parts that hear of the losses of their whole, as on the linux stack, or that meet none.
    pub const FINE: Self = Self { seconds: 0.005, bytes: 30_000.0, min_window: 3.0 };
    /// Elsewhere a part with a small window meets too few losses, and so starves other flows.
    pub const COARSE: Self = Self { seconds: 0.1, bytes: 100_000.0, min_window: 30.0 };
}

pub(super) struct StratifiedSampler {
    alpha: f64,
    grain: Grain,
    key: Seed,
    place: f64,
    /// By path and class of size: how far the turn has come round. A flow is kept as it passes 1.
    turns: HashMap<(u64, u32), f64>,
}

impl StratifiedSampler {
    /// Each slice is dealt by itself.
    pub fn new(draw: Draw, slice: usize, grain: Grain) -> Self {
        let (round, place) = draw.round_and_place();
        let key =
            Seed(draw.seed).derive(Purpose::Dealing, round).derive(Purpose::Slices, slice as u64);
        Self { alpha: draw.alpha.get(), grain, key, place, turns: HashMap::default() }
    }

    /// The number of parts to cut a flow into, if one of them falls to this sample. `traffic` is the
    /// mean bytes per second that it travels with in the whole trace, and `max_parts` what its
    /// share of a full link allows.
    #[inline]
    pub fn deal(
        &mut self,
        flow: &Flow,
        path_id: u64,
        traffic: f64,
        max_parts: impl FnOnce() -> f64,
    ) -> Option<f32> {
        let size = flow.payload() as f64 * f64::from(flow.part.left);
        let bursts = if flow.is_controlled() { flow.own.bursts.list().len() } else { 0 };
        let messages = flow.own.exchanges.0.len().max(bursts) as f64 * f64::from(flow.part.left);
        let Grain { seconds, bytes, .. } = self.grain;
        let largest = (seconds * self.alpha * traffic).max(bytes).max(MIN_MESSAGE * messages);
        let parts = if size > largest {
            (size / largest).min(1.0 / self.alpha).min(max_parts()).max(1.0)
        } else {
            1.0
        };
        // Parts of the largest size are one class, wherever that lies.
        let class = (((size / parts / largest * 1.001) as f32).to_bits() >> 23) << 1
            | u32::from(flow.is_controlled());
        // The round trips of small flows decide the median time. Large ones are too few to be split further.
        let rtt = flow.rtt.filter(|_| size < MAX_BYTES_BY_RTT).map_or(0.0, |rtt| rtt.0 as f32);
        let class = class | (rtt.to_bits() >> (23 - RTT_CLASS_BITS)) << 16;
        let turn = self.turns.entry((path_id, class)).or_insert_with(|| {
            let first =
                self.key.derive(Purpose::Dealing, path_id).derive(Purpose::Dealing, class.into());
            (unit_interval(first.0) + self.place * self.alpha).fract()
        });
        *turn += parts * self.alpha;
        (*turn >= 1.0).then(|| {
            *turn -= 1.0;
            parts as f32
        })
    }
}

/// One of `parts` of a flow. It lasts as long as the whole, with that share of its size and rate.
pub(super) fn cut(flow: &Flow, parts: f32) -> Flow {
    if parts == 1.0 {
        return flow.clone();
    }
    Flow { part: Part { parts, ..flow.part }, ..flow.thinned(parts.into()) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::scale::Alpha;
    use crate::base::units::FlowRate;

    fn sampler(replica: u32) -> StratifiedSampler {
        let draw = Draw { replica, ..Draw::plain(Alpha::new(0.1).unwrap(), 1) };
        StratifiedSampler::new(draw, 0, Grain::COARSE)
    }

    fn roomy() -> f64 {
        f64::INFINITY
    }

    #[test]
    fn every_tenth_flow_of_each_size_and_path_is_kept_and_replicas_share_none() {
        let mut samplers: Vec<_> = (0..10).map(sampler).collect();
        let mut kept = [[0; 6]; 10];
        for row in 0..600 {
            let flow = Flow::new(0.0, [500, 3000, 20_000][row % 3]);
            let takers = (0..10).filter(|&replica| {
                samplers[replica].deal(&flow, row as u64 % 2, 1e8, roomy).is_some()
            });
            let [taker] = takers.collect::<Vec<_>>()[..] else {
                panic!("row {row} is not in one sample")
            };
            kept[taker][row % 6] += 1;
        }
        assert_eq!(kept, [[10; 6]; 10]);
    }

    #[test]
    fn a_big_flow_is_cut_in_size_and_rate_and_counts_for_less() {
        // The sample has 10 MB a second.
        let (size, mut sampler) = ((4e7 * Grain::COARSE.seconds) as u64, sampler(0));
        let flow = Flow { max_rate: Some(FlowRate(8e6)), ..Flow::new(0.0, size) };
        let kept: Vec<_> = (0..100).filter_map(|_| sampler.deal(&flow, 0, 1e8, roomy)).collect();
        assert_eq!(kept, [4.0; 40]);
        let part = cut(&flow, 4.0);
        assert_eq!((part.bytes, part.max_rate, part.weight), (size / 4, Some(FlowRate(2e6)), 0.25));
        assert_eq!(sampler.deal(&Flow::new(0.0, 100 * size), 0, 1e8, roomy), Some(10.0));
        let mut held_back = (0..5).filter_map(|_| sampler.deal(&flow, 0, 1e8, || 2.0));
        assert_eq!(held_back.next(), Some(2.0));
    }
}
