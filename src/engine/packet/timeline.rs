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
            intervals: end.0.div_ceil(interval.0) as usize,
        }
    }

    /// For a time within the run.
    pub fn interval_of(&self, time: Instant) -> usize {
        (time.0 / self.interval.0) as usize
    }

    /// When the interval or the warm-up next ends.
    pub fn next_boundary(&self, now: Instant) -> Instant {
        let interval_end = self.end_of(self.interval_of(now));
        if now < self.warmup { interval_end.min(self.warmup) } else { interval_end }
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
