//! Stratified sampling that cuts no flow, for connections whose packets go to a real device.
//!
//! Flows are classed by size and direction. From the largest class down, each gives its share, and makes up
//! for part of the bytes by which those before it are off.

use foldhash::HashMap;

use crate::base::random::{Purpose, RandomStream, Seed, uniform, unit_interval};
use crate::base::scale::Law;
use crate::model::flow::Flow;
use crate::model::sample_design::Draw;

/// There are 2 to this power classes for each factor of two in size.
const SIZE_CLASS_BITS: u32 = 2;
/// An error is spread over at least this share of the bytes, so that it leaves the count of small flows alone.
const MIN_SPREAD: f64 = 0.25;
/// A flow with over the first share of the sample's bytes is left out if it would overfill that by the second.
const DOMINANT: f64 = 0.1;
const MAX_EXCESS: f64 = 0.05;

#[derive(Clone, Copy, Default)]
struct Stratum {
    flows: u64,
    bytes: f64,
    /// How many of them to keep.
    quota: u64,
    /// How far the turn has come round, in `flows`.
    turn: u64,
}

#[derive(Default)]
pub(crate) struct Strata(HashMap<u32, Stratum>);

pub(crate) struct WholeFlowSampler {
    strata: Strata,
    /// Set if flows are drawn at random within a stratum, and not evenly over time.
    random: Option<RandomStream>,
}

impl Strata {
    /// Returns the flow's stratum. That of a larger flow has a larger number.
    pub fn add(&mut self, flow: &Flow) -> u32 {
        let size_class = (flow.payload() as f32).to_bits() >> (23 - SIZE_CLASS_BITS);
        let direction = flow.opens_from_far_side != (flow.reverse_bytes > flow.bytes);
        let number = size_class << 2 | u32::from(flow.is_controlled()) << 1 | u32::from(direction);
        let stratum = self.0.entry(number).or_default();
        (stratum.flows, stratum.bytes) = (stratum.flows + 1, stratum.bytes + flow.payload() as f64);
        number
    }

    /// The slow law rests on arrivals that are as uneven as the trace's, so it draws at random.
    pub fn into_sampler(mut self, draw: Draw, law: Law) -> WholeFlowSampler {
        let ((round, place), alpha) = (draw.round_and_place(), draw.alpha.get());
        let key = Seed(draw.seed).derive(Purpose::Dealing, round);
        let offset = |number: u64| {
            (unit_interval(key.derive(Purpose::Dealing, number).0) + place * alpha).fract()
        };
        let mut strata = Vec::from_iter(&mut self.0);
        strata.sort_by_cached_key(|(number, _)| std::cmp::Reverse(**number));
        let total = strata.iter().map(|(_, stratum)| stratum.bytes).sum::<f64>().max(1.0);
        let (mut turn, mut passed, mut taken) = (offset(u64::MAX), 0.0, 0.0);
        for (&number, stratum) in strata {
            let shortfall = (alpha * passed - taken) / (total - passed).max(MIN_SPREAD * total);
            let (flows, size) = (stratum.flows as f64, stratum.bytes / stratum.flows as f64);
            turn += flows * (alpha + shortfall).clamp(alpha / 2.0, 2.0 * alpha);
            let room = ((1.0 + MAX_EXCESS) * alpha * total - taken) / size;
            let quota = if size > DOMINANT * alpha * total { turn.min(room) } else { turn };
            stratum.quota =
                if alpha == 1.0 { stratum.flows } else { (quota as u64).min(stratum.flows) };
            stratum.turn = (offset(number.into()) * flows) as u64;
            (turn, passed, taken) =
                (turn.fract(), passed + stratum.bytes, taken + stratum.quota as f64 * size);
        }
        let random = (law == Law::Slow).then(|| key.stream(Purpose::Sampling, draw.replica.into()));
        WholeFlowSampler { strata: self, random }
    }
}

impl WholeFlowSampler {
    /// For each flow that was added, in order of their start.
    pub fn keeps(&mut self, stratum: u32) -> bool {
        let Some(Stratum { flows, quota, turn, .. }) = self.strata.0.get_mut(&stratum) else {
            return false;
        };
        let Some(random) = &mut self.random else {
            *turn += *quota;
            let is_kept = *turn >= *flows;
            *turn %= *flows;
            return is_kept;
        };
        // Selection sampling (Knuth's algorithm S), which counts both down.
        let is_kept = uniform(random) * (*flows as f64) < *quota as f64;
        (*flows, *quota) = (*flows - 1, *quota - u64::from(is_kept));
        is_kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::scale::Alpha;

    /// The shares of the flows and of the bytes.
    fn shares(sizes: &[u64], alpha: f64, seed: u64, law: Law) -> [f64; 2] {
        let mut strata = Strata::default();
        let numbers = Vec::from_iter(sizes.iter().map(|&size| strata.add(&Flow::new(0.0, size))));
        let mut sampler = strata.into_sampler(Draw::plain(Alpha::new(alpha).unwrap(), seed), law);
        let kept =
            Vec::from_iter(sizes.iter().zip(numbers).filter(|(_, number)| sampler.keeps(*number)));
        let bytes = kept.iter().map(|(size, _)| **size).sum::<u64>();
        [kept.len() as f64 / sizes.len() as f64, bytes as f64 / sizes.iter().sum::<u64>() as f64]
    }

    #[test]
    fn heavy_tails_give_alpha_of_both_the_flows_and_the_bytes() {
        // Pareto with a shape of 1.2. The largest flow has a tenth of the bytes.
        let sizes = Vec::from_iter(
            (1..=3000).map(|rank| (2e3 * (3000.0 / f64::from(rank)).powf(1.0 / 1.2)) as u64),
        );
        for (seed, law) in (0..40).zip([Law::Thin, Law::Slow].into_iter().cycle()) {
            let [flows, bytes] = shares(&sizes, 0.2, seed, law);
            assert!(
                (0.185..0.215).contains(&bytes) && (0.13..0.24).contains(&flows),
                "{flows} and {bytes}"
            );
        }
        assert_eq!(shares(&sizes, 1.0, 1, Law::Thin), [1.0; 2]);
    }

    #[test]
    fn a_flow_that_would_overfill_the_sample_is_never_drawn() {
        let sizes = [vec![300_000], vec![1000; 700]].concat();
        assert!((0..40).all(|seed| shares(&sizes, 0.1, seed, Law::Thin)[1] < 0.105));
    }
}
