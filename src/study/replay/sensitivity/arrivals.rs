//! What the starts of flows show of bursts that their record may have blurred.

use std::collections::BTreeMap;

use crate::base::sorting::SortByNumber;
use crate::model::flow::Flow;

/// A flow counts for its payload up to this, so that no single one makes a burst.
const MAX_BYTES: f64 = 150e3;
/// A burst is so many standard deviations, and this share, above the steps two before and two after.
const MIN_DEVIATIONS: f64 = 3.5;
const MIN_EXCESS: f64 = 0.25;
const MIN_BURSTS: usize = 2;
/// Within a step, the rate of flows may swing by so many times its median change from step to step.
const SWING_PER_CHANGE: f64 = 3.0;
const SWINGS: [f64; 2] = [0.1, 0.8];
/// In steps: how long a loss of exports must last to hide a surge.
const GAP_STEPS: usize = 4;

#[derive(Clone, Copy, Default)]
struct Step {
    flows: f64,
    restored_flows: f64,
    bytes: f64,
    variance: f64,
}

pub(super) struct Arrivals {
    /// In seconds.
    pub step: f64,
    steps: BTreeMap<i64, Step>,
}

impl Arrivals {
    pub fn new(step: f64) -> Self {
        Self { step, steps: BTreeMap::new() }
    }

    pub fn add(&mut self, flow: &Flow) {
        let step = self.steps.entry((flow.start / self.step) as i64).or_default();
        let bytes =
            flow.weight * (flow.payload() as f64 * f64::from(flow.part.parts)).min(MAX_BYTES);
        step.flows += flow.weight;
        step.restored_flows += if flow.estimated == 1 { flow.weight } else { 0.0 };
        (step.bytes, step.variance) = (step.bytes + bytes, step.variance + bytes * bytes);
    }

    /// By step, where it stands out: the share of its traffic that its neighbours lack.
    pub fn bursts(&self) -> Option<BTreeMap<i64, f64>> {
        let burst = |(&place, own): (&i64, &Step)| {
            let [before, after] = [place - 2, place + 2]
                .map(|other| self.steps.get(&other).copied().unwrap_or_default());
            let excess = own.bytes - before.bytes.max(after.bytes);
            let deviation = (own.variance + (before.variance + after.variance) / 2.0).sqrt();
            (excess > MIN_DEVIATIONS * deviation && excess > MIN_EXCESS * own.bytes)
                .then(|| (place, excess / own.bytes))
        };
        Some(BTreeMap::from_iter(self.steps.iter().filter_map(burst)))
            .filter(|bursts| bursts.len() >= MIN_BURSTS)
    }

    pub fn swing(&self) -> f64 {
        let change = |(place, own): (&i64, &Step)| {
            let next = self.steps.get(&(place + 1))?;
            Some((next.flows - own.flows).abs() / (next.flows + own.flows))
        };
        let mut changes = Vec::from_iter(self.steps.iter().filter_map(change));
        changes.sort_by_number(|&value| value);
        changes
            .get(changes.len() / 2)
            .map_or(SWINGS[1], |median| (SWING_PER_CHANGE * median).clamp(SWINGS[0], SWINGS[1]))
    }

    /// The share of flows that make up for lost ones, where that is highest.
    pub fn worst_restored_share(&self) -> f64 {
        let steps = Vec::from_iter(self.steps.values());
        let share = |some: &[&Step]| {
            some.iter().map(|step| step.restored_flows).sum::<f64>()
                / some.iter().map(|step| step.flows).sum::<f64>()
        };
        steps.windows(GAP_STEPS).map(share).fold(0.0, f64::max)
    }
}
