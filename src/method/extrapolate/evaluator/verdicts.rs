//! Finds the window in which a run does worst against each target.

use std::ops::Range;

use super::targets::subjects;
use super::{Frame, JUST_OVER, MAX_GRACE, Times, Windows};
use crate::base::stats::ratio;
use crate::method::extrapolate::ErrorBars;
use crate::model::outcome::{Metric, MetricSet, Outcome, Pooling, Scope, Target, Verdict};

/// Among slices, a window grows until it has so many flows, or its own length of simulated time.
/// Otherwise one at the edge of a slice would be the worst by chance.
const MIN_ROWS: f64 = 300.0;
/// A mean is missed if more than this share is unfinished.
const MAX_UNFINISHED: f64 = 0.01;

struct Finding<'a> {
    subject: &'a MetricSet,
    steps: Range<usize>,
    value: f64,
    unfinished: f64,
    ideal: Option<f64>,
}

impl Windows<'_> {
    pub(super) fn verdicts(mut self, outcome: &Outcome, bars: &ErrorBars) -> Vec<Verdict> {
        let windows = self.windows(&outcome.simulated);
        let (targets, all_times) = (self.targets, std::mem::take(&mut self.times));
        let verdict = |(target, mut times): (&Target, Vec<Times>)| {
            let mut findings = Vec::new();
            for subject in subjects(outcome, target) {
                if target.metric.times().is_some() && subject.scope != Scope::Farm {
                    self.add_left_by_slices(target, subject, &mut times);
                    let finding = |steps| of_times(target, subject, &times, steps);
                    findings.extend(windows.iter().cloned().filter_map(finding));
                } else if (self.has_warmup || self.window < self.rows.len())
                    && subject.series_of(target.metric).is_some()
                {
                    let finding = |steps| self.of_series(target.metric, subject, steps);
                    findings.extend(windows.iter().cloned().filter_map(finding));
                } else {
                    let steps = 0..self.rows.len();
                    let whole =
                        |value| Finding { subject, steps, value, unfinished: 0.0, ideal: None };
                    findings.extend(subject.value(target.metric).map(whole));
                }
            }
            self.verdict(target, &findings, bars)
        };
        targets.iter().zip(all_times).map(verdict).collect()
    }

    fn windows(&self, simulated: &[bool]) -> Vec<Range<usize>> {
        let steps = self.rows.len();
        let min_rows = if self.is_sliced { MIN_ROWS.min(self.rows.iter().sum()) } else { 0.0 };
        let is_simulated_enough = |steps: &Range<usize>| {
            let intervals = simulated.iter().skip(self.first + steps.start * self.step);
            intervals.take(steps.len() * self.step).filter(|&&is| is).count()
                >= self.window * self.step
        };
        let window = |first: usize| {
            let mut window = first..first + self.window;
            while self.rows[window.clone()].iter().sum::<f64>() < min_rows
                && !is_simulated_enough(&window)
            {
                let more = window.len().div_ceil(4);
                window = window.start.saturating_sub(more)..(window.end + more).min(steps);
            }
            window
        };
        (0..=steps - self.window).map(window).collect()
    }

    /// Slices have no rows for the flows that are left at the end. Only a pile-up of them counts.
    fn add_left_by_slices(&self, target: &Target, subject: &MetricSet, times: &mut [Times]) {
        let Frame { warmup, duration, .. } = self.frame;
        let value = |metric| subject.value(metric).unwrap_or(0.0);
        let let_off =
            value(Metric::FlowsCompleted) * (target.limit / (duration - warmup)).min(MAX_GRACE);
        if let Some(last) = times.last_mut().filter(|_| self.is_sliced) {
            last.miss(target, 0.0, (value(Metric::FlowsUnfinished) - let_off).max(0.0));
        }
    }

    fn of_series<'s>(
        &self,
        metric: Metric,
        subject: &'s MetricSet,
        steps: Range<usize>,
    ) -> Option<Finding<'s>> {
        let values = subject.series_of(metric)?;
        let weights = subject.weights_of(metric);
        let (mut sum, mut total) = (0.0, 0.0);
        for index in self.first + steps.start * self.step
            ..(self.first + steps.end * self.step).min(values.len())
        {
            let length = (self.frame.duration / self.frame.interval - index as f64).min(1.0);
            let weight = weights.map_or(if metric.is_count() { 1.0 } else { length }, |weights| {
                weights[index].unwrap_or(0.0)
            });
            sum += values[index].unwrap_or(0.0) * weight;
            total += weight;
        }
        let value = if metric.is_count() { sum } else { ratio(sum, total).unwrap_or(0.0) };
        Some(Finding { subject, steps, value, unfinished: 0.0, ideal: None })
    }

    fn verdict(&self, target: &Target, findings: &[Finding<'_>], bars: &ErrorBars) -> Verdict {
        let Frame { warmup, duration, interval } = self.frame;
        let badness =
            |finding: &Finding<'_>| if target.is_upper { finding.value } else { -finding.value };
        let worst = findings
            .iter()
            .reduce(|one, other| if badness(other) > badness(one) { other } else { one });
        let steps = worst.map_or(0..self.rows.len(), |worst| worst.steps.clone());
        let [from, to] = [steps.start, steps.end].map(|step| match step {
            0 => warmup,
            _ => ((self.first + step * self.step) as f64 * interval).min(duration),
        });
        let of_time = (to - from) / (duration - warmup);
        let share = ratio(self.rows[steps].iter().sum(), self.rows.iter().sum())
            .filter(|share| *share > 0.0)
            .unwrap_or(of_time);
        let ends =
            worst.and_then(|worst| bars.of_part(worst.subject, target.metric, worst.value, share));
        let mut verdict = Verdict {
            target: target.clone(),
            is_met: false,
            left_out: None,
            name: worst.map_or(target.name.clone().unwrap_or("all".into()), |worst| {
                worst.subject.name.clone()
            }),
            from,
            to,
            value: worst.map(|worst| worst.value),
            low: ends.map(|(low, _)| low),
            high: ends.map(|(_, high)| high),
            unfinished: worst.map_or(0.0, |worst| worst.unfinished),
            ideal: findings.iter().filter_map(|finding| finding.ideal).reduce(f64::max),
        };
        verdict.is_met = verdict.ends()[2].is_some_and(|bad| target.admits(bad));
        verdict
    }
}

fn of_times<'a>(
    target: &Target,
    subject: &'a MetricSet,
    times: &[Times],
    steps: Range<usize>,
) -> Option<Finding<'a>> {
    let mut all = Times::default();
    for Times { taken, ideal, unfinished } in &times[steps.clone()] {
        all.taken.absorb(taken);
        all.ideal.absorb(ideal);
        all.unfinished += unfinished;
    }
    let mut value = target.metric.read_off(&all.taken)?;
    let unfinished = all.unfinished / all.taken.weight();
    if unfinished > MAX_UNFINISHED && !matches!(target.metric.pooling(), Pooling::Quantile(..)) {
        value = value.max(JUST_OVER * target.limit);
    }
    Some(Finding { subject, steps, value, unfinished, ideal: target.metric.read_off(&all.ideal) })
}
