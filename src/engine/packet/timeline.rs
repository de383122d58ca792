//! The times at which a run is measured.

use crate::scenario::Scenario;
use crate::units::{Clock, Instant, Span, significant};

#[derive(Clone, Copy, Debug)]
pub(super) struct Timeline {
    pub clock: Clock,
    pub warmup: Instant,
    pub end: Instant,
    /// Of the series. The last one may be shorter.
    interval: Span,
    interval_seconds: f64,
    intervals_per_tick: f64,
    pub intervals: usize,
}

impl Timeline {
    pub fn new(scenario: &Scenario) -> Self {
        let clock = scenario.scaling().clock();
        let (end, interval) = (clock.instant(scenario.duration.0), clock.span(scenario.interval.0));
        Self {
            clock,
            warmup: clock.instant(scenario.warmup.0),
            end,
            interval,
            interval_seconds: scenario.interval.0,
            intervals_per_tick: 1.0 / interval.0 as f64,
            intervals: end.0.div_ceil(interval.0) as usize,
        }
    }

    /// For a time within the run. Multiplying is faster than dividing, and as repeatable.
    #[inline]
    pub fn interval_of(&self, time: Instant) -> usize {
        ((time.0 as i64 as f64 * self.intervals_per_tick) as i64 as usize).min(self.intervals - 1)
    }

    pub fn end_of(&self, interval: usize) -> Instant {
        Instant(self.interval.0.saturating_mul(interval as u64 + 1)).min(self.end)
    }

    pub fn length_of(&self, interval: usize) -> Span {
        self.end_of(interval) - Instant(self.interval.0 * interval as u64)
    }

    pub fn measured(&self) -> Span {
        self.end - self.warmup
    }

    /// In seconds.
    pub fn interval_starts(&self) -> Vec<f64> {
        (0..self.intervals)
            .map(|interval| significant(interval as f64 * self.interval_seconds, 15))
            .collect()
    }
}
