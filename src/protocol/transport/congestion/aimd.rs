//! Additive increase, multiplicative decrease.

use crate::base::settings::{apply, table};

#[apply(table)]
#[derive(Copy)]
pub(crate) struct Aimd {
    /// The segments that the window gains per round trip.
    #[default(Aimd::RENO.a)]
    #[schemars(range(min = 0, max = 1e4))]
    pub a: f64,
    /// The share of the window that a loss takes.
    #[default(Aimd::RENO.b)]
    #[schemars(range(min = 0, max = 1))]
    pub b: f64,
}

impl Aimd {
    pub const RENO: Self = Self { a: 1.0, b: 0.5 };

    #[inline]
    pub fn increase(self, window: f64) -> f64 {
        self.a / window
    }

    pub fn after_loss(self, window: f64) -> f64 {
        window * (1.0 - self.b)
    }
}
