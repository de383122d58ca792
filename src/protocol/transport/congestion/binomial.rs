//! The binomial family (Bansal and Balakrishnan, 2001).

use crate::base::settings::{apply, table};

/// The window w gains a / w^k per round trip, and a loss takes b w^l from it. The defaults are those of SQRT.
#[apply(table)]
#[derive(Copy)]
pub(crate) struct Binomial {
    /// The factor of the increase.
    #[default(1.0)]
    #[schemars(range(min = 0, max = 1e4))]
    pub a: f64,
    /// The factor of the decrease.
    #[default(0.5)]
    #[schemars(range(min = 0, max = 1e4))]
    pub b: f64,
    /// The exponent of the increase.
    #[default(0.5)]
    #[schemars(range(min = -1, max = 10))]
    pub k: f64,
    /// The exponent of the decrease.
    #[default(0.5)]
    #[schemars(range(min = -10, max = 1))]
    pub l: f64,
}

impl Binomial {
    pub fn increase(self, window: f64) -> f64 {
        self.a / libm::pow(window, self.k + 1.0)
    }

    pub fn after_loss(self, window: f64) -> f64 {
        window - self.b * libm::pow(window, self.l)
    }
}
