//! BIC (Xu, Harfoush and Rhee, 2004): a binary search for the window at which the last loss came, and then
//! a slow start beyond it.

use super::{PathState, Rule};
use crate::base::settings::{apply, unscaled_table};

/// Below this it is Reno.
const LOW_WINDOW: f64 = 14.0;

#[apply(unscaled_table)]
#[derive(Copy)]
pub(crate) struct Bic {
    /// The share of the window that a loss takes.
    #[default(0.125)]
    #[schemars(range(min = 0, max = 1))]
    beta: f64,
    /// The least that a round gains.
    #[default(0.01)]
    #[schemars(range(min = 1e-6, max = 1))]
    s_min: f64,
    /// The most that a round gains.
    #[default(32.0)]
    #[schemars(range(min = 1, max = 1e6))]
    s_max: f64,
    /// The top of the search, and the window at the last loss.
    #[default(f64::INFINITY)]
    #[serde(skip)]
    w_max: f64,
    #[serde(skip)]
    at_loss: f64,
}

impl Rule for Bic {
    fn gain(&mut self, window: f64, _: &PathState) -> f64 {
        let step = match self.w_max - window {
            _ if window < LOW_WINDOW => 1.0,
            short if short > 0.0 => short / 2.0,
            short => 1.0 - short,
        };
        step.clamp(self.s_min, self.s_max)
    }

    fn after_loss(&mut self, window: f64, _: &PathState) -> f64 {
        let left = window * if window < LOW_WINDOW { 0.5 } else { 1.0 - self.beta };
        // A flow that is losing ground aims lower, to let a newcomer in.
        self.w_max = if window < self.at_loss { (window + left) / 2.0 } else { window };
        self.at_loss = window;
        left
    }
}
