//! FAST TCP (Wei, Jin, Low and Hegde, 2006): steers toward `alpha` segments of its own in the queues.

use super::{Parameter, PathState, Rule};

/// Each `alpha` that tuning has, and the segments per second below which it steps down and above which up.
const TIERS: [(f64, [f64; 2]); 3] =
    [(8.0, [0.0, 1500.0]), (20.0, [1250.0, 15_000.0]), (200.0, [12_500.0, f64::INFINITY])];

#[derive(Clone, Debug)]
pub(super) struct Fast {
    alpha: f64,
    /// The share of the way to its aim that a round goes.
    gamma: f64,
}

/// A slow flow keeps less in the queues.
#[derive(Clone, Debug)]
pub(super) struct TunedFast {
    gamma: f64,
    tier: usize,
}

impl Rule for Fast {
    const NAME: &str = "fast";
    const PARAMETERS: &[Parameter] = &[("gamma", 0.5, 0.0..=1.0), ("alpha", 200.0, 1.0..=1e6)];

    fn new(parameters: &[f64]) -> Self {
        Self { gamma: parameters[0], alpha: parameters[1] }
    }

    fn gain(&mut self, window: f64, path: &PathState) -> f64 {
        let aim = window * path.min_rtt / path.rtt + self.alpha;
        (self.gamma * (aim - window)).min(window)
    }

    fn after_loss(&mut self, window: f64, _: &PathState) -> f64 {
        window / 2.0
    }
}

impl Rule for TunedFast {
    const NAME: &str = "fast-at";
    const PARAMETERS: &[Parameter] = &[("gamma", 0.5, 0.0..=1.0)];

    fn new(parameters: &[f64]) -> Self {
        Self { gamma: parameters[0], tier: 0 }
    }

    fn gain(&mut self, window: f64, path: &PathState) -> f64 {
        let (rate, (_, [least, most])) = (window / path.rtt, TIERS[self.tier]);
        self.tier = self.tier + usize::from(rate > most) - usize::from(rate < least);
        Fast { alpha: TIERS[self.tier].0, gamma: self.gamma }.gain(window, path)
    }

    fn after_loss(&mut self, window: f64, _: &PathState) -> f64 {
        window / 2.0
    }
}
