//! Measures what an uncertain input does to the figures, by replaying it in other readings.
//!
//! Each is replayed in full if that is cheap. Otherwise a portion of the run is replayed as it stands and
//! in each reading, and what changes there is taken to change the whole in proportion.

mod arrivals;
mod pacing;
mod portion;
mod readings;
mod restated;
mod variation;

use std::path::Path;

use portion::Portion;
use rayon::prelude::*;

use crate::base::error::Result;
use crate::base::stats::ratio;
use crate::method::sample::HashSampler;
use crate::model::outcome::{ErrorPart, ErrorSource, Metric, MetricSet, Outcome, Work};
use crate::model::scenario::Engine;
use crate::store::FlowResults;
use crate::store::StoredFlows;
use crate::study::engine;
use crate::study::input::Input;

/// Of a budget, where the input is uncertain.
pub(crate) const SHARE_OF_BUDGET: f64 = 0.3;
/// In link transmissions. The readings take no more than the run itself, or than this.
const CHEAP: f64 = 60e6;
/// A portion is where the run is congested, and so takes about this many times its share of the work.
const BUSIER: f64 = 1.2;
/// A change from 0 is taken against this share of the larger figure, or for losses against this rate.
const MIN_BASE: f64 = 0.05;
const MIN_LOSS_RATE: f64 = 2e-4;

/// A replay that has just ended.
pub(super) struct Finished<'a> {
    pub input: &'a Input,
    pub table: Option<&'a StoredFlows>,
    pub sampler: Option<&'a HashSampler>,
    pub work: Work,
}

/// Adds the input's parts of the error bars. Returns the work that took, or `None` if no engine can do it.
pub(super) fn measure(
    run: &Finished<'_>,
    outcome: &mut Outcome,
    flows: &FlowResults,
    scratch: &Path,
) -> Result<Option<u64>> {
    let mut scenario = run.input.scenario.clone();
    let is_simulated = scenario.engines.chosen != Engine::Testbed && run.work.steps() > 0;
    if scenario.engines.chosen == Engine::Testbed {
        scenario.engines.chosen = Engine::Packet;
    }
    if engine::check(&scenario).is_err() {
        return Ok(None);
    }
    let (variations, slow) = readings::of(run, outcome)?;
    for (source, base, restated) in restated::all(run.input, &slow, flows)? {
        add_errors(outcome, source, [&base, &restated], |_, _, change, _| one_way(change));
    }
    if variations.is_empty() {
        return Ok(Some(0));
    }
    let (work, count) = (run.work.steps() as f64, variations.len() as f64);
    let spare = run
        .input
        .budget
        .map_or(f64::INFINITY, |budget| (budget as f64 - work).max(SHARE_OF_BUDGET * work));
    let allowance = spare.min(work.max(CHEAP));
    let share = if is_simulated && count * work <= allowance {
        1.0
    } else {
        allowance / (BUSIER * work) / (count + 1.0)
    };
    let portion = Portion::new(run, scenario, outcome, share, scratch)?;
    let needs_base = !(is_simulated && portion.is_whole());
    let readings = Vec::from_iter(variations.iter().map(Some).chain(needs_base.then_some(None)));
    let runs: Vec<Result<(Outcome, Work)>> =
        readings.into_par_iter().map(|variation| portion.replay(variation)).collect();
    let runs = runs.into_iter().collect::<Result<Vec<_>>>()?;
    let base =
        runs.get(variations.len()).map_or(&outcome.subjects, |(base, _)| &base.subjects).clone();
    for (variation, (varied, _)) in variations.iter().zip(&runs) {
        add_errors(
            outcome,
            variation.source(),
            [&base, &varied.subjects],
            |metric, value, change, share| variation.reach(metric, value, change, share),
        );
    }
    Ok(Some(runs.iter().map(|(_, work)| work.steps()).sum()))
}

fn one_way(change: f64) -> [f64; 2] {
    [-change, change].map(|reach| reach.max(0.0))
}

/// Widens a source's parts to take in the change from `base` to `varied`. `reach` gets a metric, its
/// value, that change, and its subject's share of the traffic.
fn add_errors(
    outcome: &mut Outcome,
    source: ErrorSource,
    [base, varied]: [&[MetricSet]; 2],
    reach: impl Fn(Metric, f64, f64, f64) -> [f64; 2],
) {
    let [base, varied] = [base, varied].map(|subjects| {
        foldhash::HashMap::from_iter(
            subjects.iter().map(|own| ((own.scope.name(), own.name.as_str()), own)),
        )
    });
    let traffic =
        |subject: &MetricSet| subject.value(Metric::Goodput).or(subject.value(Metric::Throughput));
    let busiest = outcome.subjects.iter().filter_map(traffic).fold(0.0, f64::max);
    for subject in &mut outcome.subjects {
        let share = traffic(subject).filter(|&rate| rate > 0.0).map_or(1.0, |rate| rate / busiest);
        let key = (subject.scope.name(), subject.name.as_str());
        let Some((base, varied)) = base.get(&key).copied().zip(varied.get(&key).copied()) else {
            continue;
        };
        for estimate in subject.estimates.clone() {
            let metric = estimate.metric;
            let (Some(value), Some(before), Some(after)) =
                (estimate.value, base.value(metric), varied.value(metric))
            else {
                continue;
            };

            let floor = if metric.is_loss() { MIN_LOSS_RATE } else { MIN_BASE * before.max(after) };
            let change = ratio((value + floor) * (after - before), before + floor).unwrap_or(0.0);
            let reach = reach(metric, value, change.max(-value), share);
            if reach == [0.0; 2] {
                continue;
            }
            match subject
                .errors
                .iter_mut()
                .find(|part| (part.metric, part.source) == (metric, source))
            {
                Some(part) => part.reach = [0, 1].map(|side| part.reach[side].max(reach[side])),
                None => subject.errors.push(ErrorPart { metric, source, reach }),
            }
        }
    }
}
