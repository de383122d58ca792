//! Compound TCP (Tan, Song, Zhang and Sridharan, 2006): Reno's window, plus a part that grows fast while
//! the flow has little queued, and gives way when it has more.

use super::{Parameter, PathState, Rule};

/// Up to this it is Reno.
const LOW_WINDOW: f64 = 38.0;

#[derive(Clone, Debug)]
pub(super) struct Compound {
    alpha: f64,
    k: f64,
    /// The queued segments from which it gives way.
    gamma: f64,
    delay_window: f64,
}

impl Rule for Compound {
    const NAME: &str = "compound";
    const PARAMETERS: &[Parameter] =
        &[("alpha", 0.125, 0.0..=10.0), ("k", 0.75, 0.0..=1.0), ("gamma", 30.0, 0.0..=1e6)];

    fn new(parameters: &[f64]) -> Self {
        Self { alpha: parameters[0], k: parameters[1], gamma: parameters[2], delay_window: 0.0 }
    }

    fn gain(&mut self, window: f64, path: &PathState) -> f64 {
        // A timeout or a silence can have left less than that part.
        self.delay_window = self.delay_window.min(window - 1.0).max(0.0);
        let queued = window * (1.0 - path.min_rtt / path.rtt);
        let change = match queued < self.gamma {
            true if window <= LOW_WINDOW => 0.0,
            true => (self.alpha * libm::pow(window, self.k) - 1.0).max(0.0),
            false => -queued.min(self.delay_window),
        };
        self.delay_window += change;
        1.0 + change
    }

    fn after_loss(&mut self, window: f64, _: &PathState) -> f64 {
        self.delay_window /= 2.0;
        window / 2.0
    }
}
