//! How far two runs can differ without a difference between their networks.

use super::base_error::{BaseError, Ideal};
use super::randomness::Randomness;
use crate::method::fitted::bias;
use crate::model::outcome::{Difference, ErrorSource, Estimate, Metric, MetricSet, Outcome};

pub(crate) struct ComparedRun<'a> {
    pub label: &'a str,
    pub outcome: &'a Outcome,
    pub ideal: &'a Ideal,
    pub randomness: Randomness,
    /// Whether its trace is the first's, so that what that leaves open moves both the same way.
    pub shares_input: bool,
}

/// Every figure of every run, against the first's. They are `paired` if they saw the same sample.
pub(crate) fn differences(runs: &[ComparedRun<'_>], is_paired: bool) -> Vec<Difference> {
    let mut rows = Vec::new();
    let Some(first) = runs.first() else { return rows };
    let subjects = first.outcome.subjects.iter();
    let firsts: foldhash::HashMap<_, _> =
        subjects.map(|subject| ((subject.scope.name(), &subject.name), subject)).collect();
    for (index, run) in runs.iter().enumerate() {
        for subject in &run.outcome.subjects {
            let base = firsts.get(&(subject.scope.name(), &subject.name)).filter(|_| index > 0);
            let change = |own: &Estimate| {
                let (base, metric) = (base?, own.metric);
                let (value, before) = (own.value?, base.value(metric)?);
                // Of each interval, the side that faces the other.
                let facing = usize::from(value < before);
                let (one, other) =
                    (of_sampling(subject, metric)[facing], of_sampling(base, metric)[1 - facing]);
                let shared = if is_paired { 2.0 * bias::CORRELATION * one * other } else { 0.0 };
                let by_seed = (run.by_seed(subject, metric, value).powi(2)
                    + first.by_seed(base, metric, before).powi(2))
                    / 2.0;
                let by_input =
                    ErrorSource::EVERY.iter().copied().filter(|source| source.is_of_input()).map(
                        |source| {
                            let [own, firsts] = [subject, base]
                                .map(|subject| subject.error(metric, source).unwrap_or_default());
                            match run.shares_input {
                                // Only what would shrink the difference puts it in doubt.
                                true => (own[facing] - firsts[facing])
                                    .max(firsts[1 - facing] - own[1 - facing])
                                    .max(0.0)
                                    .powi(2),
                                false => own[facing].powi(2) + firsts[1 - facing].powi(2),
                            }
                        },
                    );
                let variance = one * one + other * other - shared + by_seed + by_input.sum::<f64>();
                Some((value - before, variance.sqrt()))
            };
            rows.extend(subject.estimates.iter().map(|estimate| Difference {
                variant: run.label.into(),
                scope: subject.scope,
                name: subject.name.clone(),
                estimate: *estimate,
                change: change(estimate),
            }));
        }
    }
    rows
}

/// A result that lists no parts has no others in its interval.
fn of_sampling(subject: &MetricSet, metric: Metric) -> [f64; 2] {
    match subject.errors.is_empty() {
        true => subject.estimate(metric).and_then(Estimate::reach),
        false => subject.error(metric, ErrorSource::Sampling),
    }
    .unwrap_or_default()
}

impl ComparedRun<'_> {
    fn by_seed(&self, subject: &MetricSet, metric: Metric, value: f64) -> f64 {
        let [below, above] = subject.error(metric, ErrorSource::Randomness).unwrap_or_default();
        self.randomness
            .reach(metric, value, BaseError::of(subject, self.ideal, metric, value))
            .max(below.max(above))
    }
}
