//! Scalable TCP (Kelly, 2003): a loss takes as many round trips to make up at any window.

use super::{PathState, Rule};
use crate::base::settings::{apply, unscaled_table};

/// Up to this it is Reno.
const LEGACY_WINDOW: f64 = 16.0;

#[apply(unscaled_table)]
#[derive(Copy)]
pub(crate) struct Scalable {
    /// The gain for each segment.
    #[default(0.01)]
    #[schemars(range(min = 0, max = 1))]
    a: f64,
    /// The share of the window that a loss takes.
    #[default(0.125)]
    #[schemars(range(min = 0, max = 1))]
    b: f64,
}

impl Rule for Scalable {
    fn gain(&mut self, window: f64, _: &PathState) -> f64 {
        if window > LEGACY_WINDOW { self.a * window } else { 1.0 }
    }

    fn after_loss(&mut self, window: f64, _: &PathState) -> f64 {
        window * if window > LEGACY_WINDOW { 1.0 - self.b } else { 0.5 }
    }
}
