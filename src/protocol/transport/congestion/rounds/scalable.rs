//! Scalable TCP (Kelly, 2003): a loss takes as many round trips to make up at any window.

use super::{Parameter, PathState, Rule};

/// Up to this it is Reno.
const LEGACY_WINDOW: f64 = 16.0;

#[derive(Clone, Debug)]
pub(super) struct Scalable {
    a: f64,
    b: f64,
}

impl Rule for Scalable {
    const NAME: &str = "scalable";
    const PARAMETERS: &[Parameter] = &[("a", 0.01, 0.0..=1.0), ("b", 0.125, 0.0..=1.0)];

    fn new(parameters: &[f64]) -> Self {
        Self { a: parameters[0], b: parameters[1] }
    }

    fn gain(&mut self, window: f64, _: &PathState) -> f64 {
        if window > LEGACY_WINDOW { self.a * window } else { 1.0 }
    }

    fn after_loss(&mut self, window: f64, _: &PathState) -> f64 {
        window * if window > LEGACY_WINDOW { 1.0 - self.b } else { 0.5 }
    }
}
