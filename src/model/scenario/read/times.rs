//! How long a run lasts, what of it is measured, and in what intervals.

use crate::base::error::Result;
use crate::base::scale::Role;
use crate::base::units::{Clock, TraceTime, human, significant};
use crate::model::flow::TraceSummary;
use crate::model::scenario::Scenario;
use crate::model::scenario::place::Place;

const MAX_INTERVALS: f64 = 100_000.0;

/// Fills in those that the file leaves out, and checks them all.
pub(super) fn complete(
    top: &Place<'_>,
    trace: Option<&TraceSummary>,
    scenario: &mut Scenario,
) -> Result<()> {
    const SET_DURATION: &str =
        "say how long to run, as in duration = \"60s\" or --set duration=60s";
    if !top.has("duration") {
        let length = trace.map(|trace| trace.length).filter(|length| *length > 0.0);
        let length = length.ok_or_else(|| {
            top.at("duration").refuse("is needed, as no trace gives a length", SET_DURATION)
        })?;
        scenario.duration = TraceTime(significant(length, 15));
    }
    let TraceTime(duration) = scenario.duration;
    if !(1e-9..=Clock::MAX_DURATION).contains(&scenario.scaling().undo(Role::Delay, duration)) {
        // Rounded, it could read as the limit itself.
        let length = match human::time(duration) {
            rounded if rounded == human::time(Clock::MAX_DURATION) => {
                format!("just over {rounded}")
            }
            rounded => rounded,
        };
        let fault = format!("is {length}, and must be more than 0 and at most 100 days");
        return Err(top.at("duration").refuse(
            fault,
            format!("{SET_DURATION}, or cut stray times off the trace with --from and --to"),
        ));
    }
    if !top.has("warmup") {
        scenario.warmup = TraceTime(significant((duration / 10.0).min(10.0), 15));
    }
    let clock = scenario.scaling().clock();
    if clock.span(scenario.warmup.0) >= clock.span(duration) {
        let fault = format!("leaves nothing of the {} run to measure", human::time(duration));
        return Err(top.at("warmup").refuse(fault, "shorten it, or lengthen `duration`"));
    }
    if !top.has("interval") {
        scenario.interval = TraceTime(default_interval(duration));
    }
    if duration / scenario.interval.0 > MAX_INTERVALS || clock.span(scenario.interval.0).0 == 0 {
        let least = human::time(duration / MAX_INTERVALS);
        return Err(top.at("interval").refuse(
            "cuts the run into more than 100,000 parts",
            format!("make it {least} or more"),
        ));
    }
    Ok(())
}

/// One second for runs of minutes, and never more than a few thousand intervals.
fn default_interval(duration: f64) -> f64 {
    let steps = [
        (1.0, 0.01),
        (5.0, 0.1),
        (3601.0, 1.0),
        (36_000.0, 10.0),
        (216_000.0, 60.0),
        (2_160_000.0, 600.0),
    ];
    steps.into_iter().find(|&(below, _)| duration < below).map_or(3600.0, |(_, interval)| interval)
}
