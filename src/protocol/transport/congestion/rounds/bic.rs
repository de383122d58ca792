//! BIC (Xu, Harfoush and Rhee, 2004): a binary search for the window at which the last loss came, and then
//! a slow start beyond it.

use super::{Parameter, PathState, Rule};

/// Below this it is Reno.
const LOW_WINDOW: f64 = 14.0;

#[derive(Clone, Debug)]
pub(super) struct Bic {
    /// The share that a loss takes.
    beta: f64,
    /// The least and the most that a round gains.
    steps: [f64; 2],
    /// The top of the search, and the window at the last loss.
    most: f64,
    at_loss: f64,
}

impl Rule for Bic {
    const NAME: &str = "bic";
    const PARAMETERS: &[Parameter] =
        &[("beta", 0.125, 0.0..=1.0), ("s_min", 0.01, 1e-6..=1.0), ("s_max", 32.0, 1.0..=1e6)];

    fn new(parameters: &[f64]) -> Self {
        Self {
            beta: parameters[0],
            steps: [parameters[1], parameters[2]],
            most: f64::INFINITY,
            at_loss: 0.0,
        }
    }

    fn gain(&mut self, window: f64, _: &PathState) -> f64 {
        let step = match self.most - window {
            _ if window < LOW_WINDOW => 1.0,
            short if short > 0.0 => short / 2.0,
            short => 1.0 - short,
        };
        step.clamp(self.steps[0], self.steps[1])
    }

    fn after_loss(&mut self, window: f64, _: &PathState) -> f64 {
        let left = window * if window < LOW_WINDOW { 0.5 } else { 1.0 - self.beta };
        // A flow that is losing ground aims lower, to let a newcomer in.
        self.most = if window < self.at_loss { (window + left) / 2.0 } else { window };
        self.at_loss = window;
        left
    }
}
