//! The times at which a run is measured.

use crate::base::units::{Clock, Instant, Span};
use crate::model::outcome::{MetricSet, Outcome, interval_starts};
use crate::sim::workload::{Load, PlacedFlow, Workload};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Timeline {
    pub clock: Clock,
    pub warmup: Instant,
    pub end: Instant,
    /// Of the series. The last one may be shorter.
    interval: Span,
    interval_seconds: f64,
    pub intervals: usize,
    /// A slice measures what ends after its warm-up, and a whole run what starts after it.
    pub is_slice: bool,
}

impl Timeline {
    pub fn new(&Workload { scenario, slice, .. }: &Workload<'_>) -> Self {
        let clock = scenario.scaling().clock();
        let whole = (scenario.warmup.0, scenario.duration.0, scenario.interval.0);
        let (warmup, duration, interval_seconds) =
            slice.map_or(whole, |slice| (slice.warmup, slice.duration, slice.interval));
        let (end, interval) = (clock.instant(duration), clock.span(interval_seconds).max(Span(1)));
        Self {
            clock,
            warmup: clock.instant(warmup),
            end,
            interval,
            interval_seconds,
            is_slice: slice.is_some(),
            intervals: end.0.div_ceil(interval.0) as usize,
        }
    }

    /// For a run that is over sooner than was allowed for.
    pub fn cut_at(&mut self, end: Instant) {
        (self.end, self.intervals) = (end, end.0.div_ceil(self.interval.0) as usize);
    }

    /// Whether the metrics count what began at `start` and was over at `finish`, if at all.
    pub fn measures(&self, start: Instant, finish: Option<Instant>) -> bool {
        if self.is_slice { finish >= Some(self.warmup) } else { start >= self.warmup }
    }

    /// When a long-lived flow stops; `NEVER` for any other.
    pub fn stop_of(&self, flow: &PlacedFlow) -> Instant {
        match flow.load {
            Load::LongLived { stop, .. } => self.clock.instant(stop.0),
            _ => Instant::NEVER,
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

    /// The share of the run that is done at the end of an interval.
    pub fn share_done(&self, interval: usize) -> f64 {
        (interval + 1) as f64 / self.intervals as f64
    }

    /// Of a run that simulated all of its time.
    pub fn outcome(&self, subjects: Vec<MetricSet>) -> Outcome {
        Outcome {
            times: interval_starts(self.interval_seconds, self.intervals),
            simulated: vec![true; self.intervals],
            subjects,
        }
    }
}
