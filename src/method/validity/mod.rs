//! The reasons to doubt a run. Each has a stable code, and a message with its cause and what to try.

mod engines;
mod likeness;
mod outcome;
mod scaling;
mod setup;

pub(crate) use engines::of_engine;
pub(crate) use likeness::Pairs;
pub(crate) use outcome::{of_sample, of_window, of_work, unvaried_input};
pub(crate) use scaling::{
    keeps_populations, least_buffer, min_alpha_of_queue, of_matching, of_rounding, of_scaling,
};
pub(crate) use setup::{of_guessed_rtt, of_placement};

use crate::model::outcome::{Outcome, Warning};
use crate::model::sample_design::SOUND_BUFFER;
use crate::model::scenario::Scenario;
use crate::sim::workload::Placement;
use crate::store::RunRecord;

/// With fewer flows at once, they no longer smooth each other out.
pub(crate) const MANY_FLOWS: f64 = 30.0;
/// Fewer slices miss much of what happens between them.
pub(crate) const MANY_SLICES: f64 = 10.0;
const NOTABLE_SHARE: f64 = 0.05;

/// `outcome` is at the scale of `scenario`.
pub(crate) fn of_replay(
    scenario: &Scenario,
    record: &RunRecord,
    placement: &Placement,
    outcome: &Outcome,
) -> Vec<Warning> {
    let trace = record.trace.as_ref();
    let mut warnings = of_scaling(scenario, trace, Some(outcome));
    warnings.extend(setup::of_marking(scenario));
    warnings.extend(setup::of_changes(scenario));
    warnings.extend(setup::mostly_warmup(scenario, trace));
    // Slices see only some of the trace, so this was judged when they were drawn.
    if record.slices.is_none() {
        warnings.extend(of_placement(scenario, placement));
    }
    warnings.extend(outcome::of_small_run(scenario, record, placement, outcome));
    warnings.extend(outcome::lasting_overload(scenario, record, outcome));
    warnings.extend(outcome::of_pooled(record, outcome));
    warnings
}

/// Judges anew, on all replicas together, what more of them can mend.
pub(crate) fn judge_again(record: &mut RunRecord, outcome: &Outcome) {
    record.warnings.retain(|warning| !outcome::POOLED.iter().any(|&code| warning.is(code)));
    record.warnings.extend(outcome::of_pooled(record, outcome));
    record.warnings.extend(outcome::wide_interval(record, outcome));
}
