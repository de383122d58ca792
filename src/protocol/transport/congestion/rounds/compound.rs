//! Compound TCP (Tan, Song, Zhang and Sridharan, 2006): Reno's window, plus a part that grows fast while
//! the flow has little queued, and gives way when it has more.

use super::{PathState, Rule};
use crate::base::settings::{apply, unscaled_table};

/// Up to this it is Reno.
const LOW_WINDOW: f64 = 38.0;

#[apply(unscaled_table)]
#[derive(Copy)]
pub(crate) struct Compound {
    /// The factor of the fast gain.
    #[default(0.125)]
    #[schemars(range(min = 0, max = 10))]
    alpha: f64,
    /// Its power of the window.
    #[default(0.75)]
    #[schemars(range(min = 0, max = 1))]
    k: f64,
    /// The queued segments from which it gives way.
    #[default(30.0)]
    #[schemars(range(min = 0, max = 1e6))]
    gamma: f64,
    #[serde(skip)]
    delay_window: f64,
}

impl Rule for Compound {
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
