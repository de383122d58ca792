//! The binomial family (Bansal and Balakrishnan, 2001).

/// The window w gains a / w^k per round trip, and a loss takes b w^l from it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Binomial {
    pub a: f64,
    pub b: f64,
    pub k: f64,
    pub l: f64,
}

impl Binomial {
    /// The member called SQRT.
    pub const DEFAULT: Self = Self { a: 1.0, b: 0.5, k: 0.5, l: 0.5 };

    pub fn increase(self, window: f64) -> f64 {
        self.a / libm::pow(window, self.k + 1.0)
    }

    pub fn after_loss(self, window: f64) -> f64 {
        window - self.b * libm::pow(window, self.l)
    }
}
