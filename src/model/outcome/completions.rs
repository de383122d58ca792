//! The completion times of some flows, and the classes of size that flows are sorted into.

use super::{Distribution, Metric, MetricSet};
use crate::base::stats::Histogram;

/// Each is named after its middle, and reaches a factor of about three either way.
pub(crate) const SIZE_CLASSES: [&str; 6] = ["1kB", "10kB", "100kB", "1MB", "10MB", "100MB"];
const SIZE_LIMITS: [u64; 5] = [3_000, 30_000, 300_000, 3_000_000, 30_000_000];

/// The place of a flow's payload among [`SIZE_CLASSES`].
#[inline]
pub(crate) fn size_class(payload: u64) -> usize {
    SIZE_LIMITS.iter().filter(|&&limit| payload >= limit).count()
}

#[derive(Clone, Default)]
pub(crate) struct Completions {
    fct: Histogram,
    slowdown: Histogram,
}

impl Completions {
    #[inline]
    pub fn add(&mut self, fct: f64, ideal_fct: Option<f64>, weight: f64) {
        self.fct.add(fct, weight);
        if let Some(ideal) = ideal_fct.filter(|&ideal| ideal > 0.0) {
            self.slowdown.add(fct / ideal, weight);
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        self.fct.absorb(&other.fct);
        self.slowdown.absorb(&other.slowdown);
    }

    pub fn count(&self) -> f64 {
        self.fct.weight()
    }

    /// Sets the metrics of time, but not the count.
    pub fn describe(self, subject: &mut MetricSet) {
        subject.set(Metric::FctMean, self.fct.mean());
        subject.set_distribution(Distribution::Fct, self.fct);
        subject.set(Metric::SlowdownMean, self.slowdown.mean());
        subject.set_distribution(Distribution::Slowdown, self.slowdown);
    }
}
