//! What a run itself shows to be amiss.

use super::{MANY_FLOWS, MANY_SLICES, NOTABLE_SHARE};
use crate::base::scale::{Alpha, Law};
use crate::base::units::human::{self, counted, percent};
use crate::model::flow::{FlowTotals, TraceSummary};
use crate::model::outcome::{
    ErrorSource, Goals, Metric, Outcome, Scope, Warning, WarningCode, Work,
};
use crate::model::scenario::Scenario;
use crate::sim::workload::Placement;
use crate::store::RunRecord;

/// The codes of [`of_pooled`].
pub(super) const POOLED: [WarningCode; 3] =
    [WarningCode::UnbalancedSample, WarningCode::UnfinishedFlows, WarningCode::FewForPercentile];

/// Of the sample's bytes, before any cut.
const DOMINANT_SHARE: f64 = 0.2;
/// The 99th percentile needs ten flows beyond it.
const ENOUGH_FOR_PERCENTILE: u64 = 1000;
/// A link that is this busy, for this many seconds, is overloaded.
const SATURATED: f64 = 0.97;
const LASTING: f64 = 12.0;
/// As a share of the mean completion time.
const WIDE: f64 = 0.15;

const SPEND_MORE: &str =
    "simulate more, with a larger --budget or else a larger --alpha or, of a trace, more --slices";

pub(super) fn of_small_run(
    small: &Scenario,
    record: &RunRecord,
    placement: &Placement,
    outcome: &Outcome,
) -> Vec<Warning> {
    let (mut warnings, is_sampled) = (Vec::new(), record.alpha < Alpha::WHOLE);
    let active = outcome.overall(Metric::ActiveFlowsMean).unwrap_or(f64::INFINITY);
    // Users count while they think, too.
    let active = active + small.waiting_population() as f64;
    if is_sampled && record.law == Law::Thin && active < MANY_FLOWS {
        let message = format!(
            "the sample has only {} flows at once, so it is burstier than the trace, and queue delay and loss may be far off; {SPEND_MORE}",
            human::number(active)
        );
        warnings.push(Warning::new(WarningCode::FewFlows, message));
    }
    let share = placement.largest_bytes as f64 / placement.drawn.payload_bytes as f64;
    if (is_sampled || record.slices.is_some()) && share > DOMINANT_SHARE && !small.has_populations()
    {
        let message = format!(
            "one flow of {} is {} the size of the whole sample before it is cut, so queue delay and loss turn on how it fares; {SPEND_MORE}",
            human::bytes(placement.largest_bytes as f64),
            percent(share),
        );
        warnings.push(Warning::new(WarningCode::DominantFlow, message));
    }
    let measured = small.duration.0 - small.warmup.0;
    let is_few = |slices: &crate::store::Sliced| {
        (slices.count as f64).max(slices.measured_seconds / 4.0) < MANY_SLICES
            && slices.measured_seconds < measured
    };
    if let Some(slices) = record.slices.filter(is_few) {
        let message = format!(
            "{} of the run is measured in only {}, which can miss what happens in the rest; use more --slices, or a larger --budget",
            percent(slices.measured_seconds / measured),
            counted(slices.count, "slice"),
        );
        warnings.push(Warning::new(WarningCode::FewSlices, message));
    }
    warnings
}

/// An overload that slices cut up, or one that is still on at the end. Long-lived flows fill any link.
pub(super) fn lasting_overload(
    scenario: &Scenario,
    record: &RunRecord,
    outcome: &Outcome,
) -> Option<Warning> {
    let warning = |message: String| Warning::new(WarningCode::LastingOverload, message);
    if let Some(slices) = record.slices.filter(|slices| slices.split_overload_seconds > 0.0) {
        return Some(warning(format!(
            "an overload of {} is too long to simulate whole, so its slices start from an estimate, and the slowest flows may take longer; use a larger --budget, or else --alpha without --slices",
            human::time(slices.split_overload_seconds)
        )));
    }
    scenario.queues().zip(&outcome.subjects).find_map(|(hop, link)| {
        let utilization = link.series_of(Metric::Utilization)?;
        let since = outcome.times.get(utilization.iter().rposition(|share| *share < Some(SATURATED)).map_or(0, |last| last + 1))?;
        let length = scenario.duration.0 - since;
        let is_filled = || scenario.crossing(hop.link()).any(|group| group.has_populations());
        (length >= LASTING && !is_filled()).then(|| warning(format!(
            "link {} is full for the last {} of the run, so flows pile up, and the figures depend on how long that lasts; try a larger --capacity",
            link.name,
            human::time(length)
        )))
    })
}

/// What is judged on all replicas together.
pub(super) fn of_pooled(record: &RunRecord, outcome: &Outcome) -> Vec<Warning> {
    let trace = record.trace.as_ref().filter(|_| record.slices.is_none());
    let unbalanced = trace
        .and_then(|trace| of_sample(record.alpha.get(), &record.drawn, record.replicas, trace));
    let is_few = !record.is_full() && record.work.flows < ENOUGH_FOR_PERCENTILE;
    let few = outcome.overall(Metric::FctP99).filter(|_| is_few).map(|_| {
        let flows = counted(record.work.flows, "flow");
        Warning::new(WarningCode::FewForPercentile, format!("the sample has only {flows}, so the 99th percentile rests on under ten; {SPEND_MORE}"))
    });
    unbalanced.into_iter().chain(few).chain(unfinished(outcome)).collect()
}

/// Once the intervals are error bars.
pub(super) fn wide_interval(record: &RunRecord, outcome: &Outcome) -> Option<Warning> {
    let mean = outcome.all_flows()?.estimate(Metric::FctMean)?;
    let ([below, above], value) = (mean.reach()?, mean.value?);
    let is_explained = record.warnings.iter().any(|warning| {
        [WarningCode::ScalingBias, WarningCode::GuessedRtt].iter().any(|&code| warning.is(code))
    });
    let parts = outcome.all_flows()?.errors.iter().filter(|part| part.metric == Metric::FctMean);
    let widest = parts
        .max_by(|one, other| {
            (one.reach[0] + one.reach[1]).total_cmp(&(other.reach[0] + other.reach[1]))
        })?
        .source;
    // Nothing can be done about luck.
    (below.max(above) > WIDE * value && !is_explained && widest != ErrorSource::Randomness).then(
        || {
            let remedy = match widest {
                ErrorSource::Sampling => format!("; {SPEND_MORE}"),
                source => format!(", mostly through {}; {}", source.cause(), source.remedy()),
            };
            let message = format!(
                "the mean completion time is known only to within {}{remedy}",
                percent(below.max(above) / value)
            );
            Warning::new(WarningCode::WideInterval, message)
        },
    )
}

pub(crate) fn unvaried_input(record: &RunRecord) -> Option<Warning> {
    let message = "the input is uncertain, and the replay did not vary it, so the error bars leave that out; use `shrink predict`, with an algorithm that the packet engine has";
    record.sensitivity_work.is_none().then(|| Warning::new(WarningCode::UnvariedInput, message))
}

/// `drawn` is what `samples` samples hold together.
pub(crate) fn of_sample(
    alpha: f64,
    drawn: &FlowTotals,
    samples: u32,
    trace: &TraceSummary,
) -> Option<Warning> {
    let load = drawn.share_of_bytes(trace)? / (alpha * f64::from(samples));
    ((load - 1.0).abs() > NOTABLE_SHARE).then(|| {
        let message = format!(
            "by chance the sample carries {} of the load that it should, which shifts every figure; use a larger --alpha or more --replicas",
            percent(load)
        );
        Warning::new(WarningCode::UnbalancedSample, message)
    })
}

pub(crate) fn of_window(
    goals: &Goals,
    measured_seconds: f64,
    outcome: &Outcome,
) -> Option<Warning> {
    let has_series =
        |metric| outcome.subjects.iter().any(|subject| subject.series_of(metric).is_some());
    let target = goals.targets.iter().find(|target| {
        goals.window < measured_seconds
            && target.metric.times().is_none()
            && !has_series(target.metric)
    })?;
    let message = format!(
        "{} is known only for the whole run, so `{}` is not judged by --window; add a target on utilization, drop_rate or goodput",
        target.metric.name(),
        target.text
    );
    Some(Warning::new(WarningCode::WholeRunTarget, message))
}

pub(crate) fn of_work(record: &RunRecord, budget: u64) -> Option<Warning> {
    let Work { link_transmissions, events, .. } = record.work;
    let spent = link_transmissions + record.sensitivity_work.filter(|_| events == 0).unwrap_or(0);
    (spent > budget).then(|| {
        let (spent, budget) = (human::count(spent), human::count(budget));
        Warning::new(WarningCode::OverBudget, format!("the replay sent more than was planned for: it took {spent} link transmissions, against a budget of {budget}"))
    })
}

fn unfinished(outcome: &Outcome) -> Option<Warning> {
    let kinds = [
        ("flows", "completion", Metric::FlowsCompleted, Metric::FlowsUnfinished),
        ("exchanges", "response", Metric::ExchangesCompleted, Metric::ExchangesUnfinished),
    ];
    let farm = outcome.in_scope(Scope::Farm).next();
    let busy = farm.map_or("a link", |_| "a link or a server");
    let abandoned = outcome.overall(Metric::FlowsAbandoned).filter(|&flows| flows > 0.0);
    let cause = abandoned
        .map_or(format!("{busy} is overloaded, or `duration` is too short"), |flows| {
            format!("impatient sources gave up on {}", counted(flows.round() as u64, "flow"))
        });
    kinds.into_iter().find_map(|(things, times, completed, unfinished)| {
        let (completed, unfinished) = (outcome.overall(completed)?, outcome.overall(unfinished)?);
        (unfinished > NOTABLE_SHARE * (completed + unfinished)).then(|| {
            let share = percent(unfinished / (completed + unfinished));
            let message = format!("{share} of the {things} had not finished when the run ended, and {times} times leave them out: {cause}");
            Warning::new(WarningCode::UnfinishedFlows, message)
        })
    })
}
