//! The binomial family (Bansal and Balakrishnan, 2001).

use serde_json::{Value, json};

use super::Settings;
use crate::base::error::Result;
use crate::base::scale::{Scale, Scaling};
use crate::protocol::parameters::Parameters;

/// The window w gains a / w^k per round trip, and a loss takes b w^l from it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Binomial {
    pub a: f64,
    pub b: f64,
    pub k: f64,
    pub l: f64,
}

impl Settings for Binomial {
    const NAME: &str = "binomial";
    /// The member called SQRT.
    const STANDARD: Self = Self { a: 1.0, b: 0.5, k: 0.5, l: 0.5 };

    fn overridden(self, given: &impl Parameters) -> Result<Self> {
        Ok(Self {
            a: given.number("a", 0.0..=1e4)?.unwrap_or(self.a),
            b: given.number("b", 0.0..=1e4)?.unwrap_or(self.b),
            k: given.number("k", -1.0..=10.0)?.unwrap_or(self.k),
            l: given.number("l", -10.0..=1.0)?.unwrap_or(self.l),
        })
    }

    fn parameters(&self) -> Value {
        let Self { a, b, k, l } = self;
        json!({"a": a, "b": b, "k": k, "l": l})
    }
}

impl Scale for Binomial {
    fn scaled(&self, _: Scaling) -> Self {
        let Self { a, b, k, l } = *self;
        Self { a, b, k, l }
    }
}

impl Binomial {
    pub fn increase(self, window: f64) -> f64 {
        self.a / libm::pow(window, self.k + 1.0)
    }

    pub fn after_loss(self, window: f64) -> f64 {
        window - self.b * libm::pow(window, self.l)
    }
}
