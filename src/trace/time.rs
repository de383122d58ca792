//! Times while a trace is read, which are whole nanoseconds.

pub(super) const MICROSECOND: i64 = 1000;
pub(super) const MILLISECOND: i64 = 1000 * MICROSECOND;
pub(super) const SECOND: i64 = 1000 * MILLISECOND;
/// A start of more than three years is taken for Unix time.
pub(super) const EARLIEST_DATE_SECONDS: f64 = 1e8;

/// When a flow starts, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Start {
    Unix(i64),
    /// From the origin of the trace, whatever that turns out to be.
    Relative(i64),
}

impl Start {
    /// The start of a row of a table.
    pub fn of_row(seconds: f64, origin_unix_ns: Option<i64>) -> Self {
        let nanoseconds = nanoseconds(seconds);
        match origin_unix_ns {
            Some(origin) => Self::Unix(origin.saturating_add(nanoseconds)),
            None if seconds >= EARLIEST_DATE_SECONDS => Self::Unix(nanoseconds),
            None => Self::Relative(nanoseconds),
        }
    }
}

/// Whole and fractional seconds convert apart, since Unix time leaves few digits for the fraction.
#[inline]
pub(super) fn nanoseconds(seconds: f64) -> i64 {
    let whole = seconds as i64;
    let grain = if seconds.abs() >= EARLIEST_DATE_SECONDS { MICROSECOND } else { 1 };
    let grains = (seconds - whole as f64) * (SECOND / grain) as f64;
    // `round` is a call into the C library on many processors.
    let fraction = (grains + 0.5f64.copysign(grains)) as i64;
    whole.saturating_mul(SECOND).saturating_add(fraction.saturating_mul(grain))
}

pub(super) fn seconds(nanoseconds: i64) -> f64 {
    nanoseconds as f64 / SECOND as f64
}
