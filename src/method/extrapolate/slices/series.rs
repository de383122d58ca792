//! Series over a whole run, from those of its slices and from estimates for the times between them.

use crate::model::outcome::{Metric, Outcome, Pooling, interval_starts};
use crate::model::sample_design::{Slicing, Stretch};
use crate::model::scenario::Scenario;

pub(super) struct SeriesEstimator<'a> {
    slicing: &'a Slicing,
    outcomes: &'a [Outcome],
    interval: f64,
    intervals: usize,
    duration: f64,
}

impl<'a> SeriesEstimator<'a> {
    pub fn new(scenario: &Scenario, slicing: &'a Slicing, outcomes: &'a [Outcome]) -> Self {
        let interval = scenario.interval.0;
        let duration = scenario.duration.0;
        let clock = scenario.scaling().clock();
        let intervals = clock.span(duration).0.div_ceil(clock.span(interval).0) as usize;
        Self { slicing, outcomes, interval, intervals, duration }
    }

    pub fn times(&self) -> Vec<f64> {
        interval_starts(self.interval, self.intervals)
    }

    pub fn simulated(&self) -> Vec<bool> {
        let mut simulated = vec![true; self.intervals];
        for (_, stretch) in self.stretches().filter(|(is_simulated, _)| !is_simulated) {
            self.overlaps(stretch.from, stretch.to)
                .for_each(|(interval, _)| simulated[interval] = false);
        }
        simulated
    }

    /// `estimate` gives the value in a stretch that was not simulated; per second, for a count.
    pub fn series(
        &self,
        subject: usize,
        metric: Metric,
        estimate: impl Fn(&Stretch) -> Option<f64>,
    ) -> Vec<Option<f64>> {
        // For each interval, the integral of the value and the time that has one.
        let mut sums = vec![[0.0; 2]; self.intervals];
        let mut paint = |from: f64, to: f64, value: Option<f64>| {
            for ((interval, seconds), value) in
                self.overlaps(from, to).zip(value.into_iter().cycle())
            {
                sums[interval] = [sums[interval][0] + value * seconds, sums[interval][1] + seconds];
            }
        };
        for (is_simulated, stretch) in self.stretches() {
            if !is_simulated {
                paint(stretch.from, stretch.to, estimate(stretch));
                continue;
            }
            let outcome = &self.outcomes[stretch.like];
            let begin = self.slicing.slices[stretch.like].begin;
            let values = outcome.subjects[subject].series_of(metric).unwrap_or_default();
            for (own, (time, value)) in outcome.times.iter().zip(values).enumerate() {
                let from = begin + time;
                let to = outcome.times.get(own + 1).map_or(stretch.to, |next| begin + next);
                let rate =
                    value.map(|value| if metric.is_count() { value / (to - from) } else { value });
                paint(from.max(stretch.from), to, rate);
            }
        }
        let value = |[sum, seconds]: [f64; 2]| match metric.pooling() {
            Pooling::Mean if metric.is_count() => Some(sum),
            _ => (seconds > 0.0).then(|| sum / seconds),
        };
        sums.into_iter().map(value).collect()
    }

    fn stretches(&self) -> impl Iterator<Item = (bool, &Stretch)> {
        let stretches = self.slicing.stretches.iter().enumerate();
        stretches
            .map(|(index, stretch)| (self.slicing.slices[stretch.like].stretch == index, stretch))
    }

    /// The intervals of the run that a time overlaps, and by how many seconds.
    fn overlaps(&self, from: f64, to: f64) -> impl Iterator<Item = (usize, f64)> {
        let intervals = (from / self.interval) as usize
            ..((to / self.interval).ceil() as usize).min(self.intervals);
        let edge = move |interval: usize| {
            (interval as f64 * self.interval).min(self.duration).max(from).min(to)
        };
        intervals
            .map(move |interval| (interval, edge(interval + 1) - edge(interval)))
            .filter(|(_, seconds)| *seconds > 1e-9 * self.interval)
    }
}
