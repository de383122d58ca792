//! Additive increase, multiplicative decrease.

/// The window gains `a` segments per round trip, and a loss takes the share `b` of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Aimd {
    pub a: f64,
    pub b: f64,
}

impl Aimd {
    pub const STANDARD: Self = Self { a: 1.0, b: 0.5 };

    #[inline]
    pub fn increase(self, window: f64) -> f64 {
        self.a / window
    }

    pub fn after_loss(self, window: f64) -> f64 {
        window * (1.0 - self.b)
    }
}
