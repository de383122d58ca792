//! Weighted statistics that can be merged across runs.

mod histogram;
mod interval;

pub(crate) use histogram::{Bin, Histogram};
pub(crate) use interval::{half_width, half_width_in_order, student};

/// `None` where there is nothing to divide by.
pub(crate) fn ratio(numerator: f64, denominator: f64) -> Option<f64> {
    (denominator > 0.0).then(|| numerator / denominator)
}
