//! Additive increase, multiplicative decrease.

use serde_json::{Value, json};

use super::Settings;
use crate::base::error::Result;
use crate::base::scale::{Scale, Scaling};
use crate::protocol::parameters::Parameters;

/// The window gains `a` segments per round trip, and a loss takes the share `b` of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Aimd {
    pub a: f64,
    pub b: f64,
}

impl Settings for Aimd {
    const NAME: &str = "aimd";
    const STANDARD: Self = Self { a: 1.0, b: 0.5 };

    fn overridden(self, given: &impl Parameters) -> Result<Self> {
        Ok(Self {
            a: given.number("a", 0.0..=1e4)?.unwrap_or(self.a),
            b: given.number("b", 0.0..=1.0)?.unwrap_or(self.b),
        })
    }

    fn parameters(&self) -> Value {
        let Self { a, b } = self;
        json!({"a": a, "b": b})
    }
}

impl Scale for Aimd {
    fn scaled(&self, _: Scaling) -> Self {
        let Self { a, b } = *self;
        Self { a, b }
    }
}

impl Aimd {
    #[inline]
    pub fn increase(self, window: f64) -> f64 {
        self.a / window
    }

    pub fn after_loss(self, window: f64) -> f64 {
        window * (1.0 - self.b)
    }
}
