//! FAST TCP (Wei, Jin, Low and Hegde, 2006): steers toward `alpha` segments of its own in the queues.

use super::{PathState, Rule};
use crate::base::settings::{apply, unscaled_table};

/// Each `alpha` that tuning has, and the segments per second below which it steps down and above which up.
const TIERS: [(f64, [f64; 2]); 3] =
    [(8.0, [0.0, 1500.0]), (20.0, [1250.0, 15_000.0]), (200.0, [12_500.0, f64::INFINITY])];

#[apply(unscaled_table)]
#[derive(Copy)]
pub(crate) struct Fast {
    /// The share of the way to its aim that a round goes.
    #[default(0.5)]
    #[schemars(range(min = 0, max = 1))]
    gamma: f64,
    /// The segments that it keeps queued.
    #[default(200.0)]
    #[schemars(range(min = 1, max = 1e6))]
    alpha: f64,
}

/// With alpha tuning: a slow flow keeps less in the queues.
#[apply(unscaled_table)]
#[derive(Copy)]
pub(crate) struct FastAt {
    /// The share of the way to its aim that a round goes.
    #[default(0.5)]
    #[schemars(range(min = 0, max = 1))]
    gamma: f64,
    #[serde(skip)]
    tier: usize,
}

impl Rule for Fast {
    fn gain(&mut self, window: f64, path: &PathState) -> f64 {
        let aim = window * path.min_rtt / path.rtt + self.alpha;
        (self.gamma * (aim - window)).min(window)
    }

    fn after_loss(&mut self, window: f64, _: &PathState) -> f64 {
        window / 2.0
    }
}

impl Rule for FastAt {
    fn gain(&mut self, window: f64, path: &PathState) -> f64 {
        let (rate, (_, [least, most])) = (window / path.rtt, TIERS[self.tier]);
        self.tier = self.tier + usize::from(rate > most) - usize::from(rate < least);
        Fast { alpha: TIERS[self.tier].0, gamma: self.gamma }.gain(window, path)
    }

    fn after_loss(&mut self, window: f64, _: &PathState) -> f64 {
        window / 2.0
    }
}
