//! The part of a run that can be replayed in full within a budget, as a run of its own.

use std::ops::Range;
use std::path::Path;

use super::source::Source;
use crate::base::error::{Error, Result};
use crate::base::units::{TraceTime, human};
use crate::method::load_profile::{LoadProfile, TimeBin};
use crate::model::flow::{Flow, FlowTotals, TraceSummary};
use crate::store::{StoredFlows, flow_table};

/// A shorter part would be mostly warm-up.
const MIN_TIME_BINS: usize = 5;

/// In seconds, on the axis of the whole run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Part {
    pub from: f64,
    pub to: f64,
    pub is_most_congested: bool,
}

/// Long-lived flows and changing links depend on their past, so with them the part is the beginning.
pub(super) fn affordable_part(
    whole: &Source,
    budget: u64,
    scratch: &Path,
) -> Result<(Part, Source)> {
    let (profile, scenario) = (whole.profile()?, &whole.input.scenario);
    let is_most_congested = !scenario.has_populations()
        && scenario.memory().is_none()
        && profile.work() > budget as f64;
    let time_bins = choose(&profile.time_bins, budget as f64, is_most_congested);
    let least = MIN_TIME_BINS.min(profile.time_bins.len());
    if time_bins.len() < least {
        let work =
            |time_bins: &[TimeBin]| time_bins.iter().map(|time_bin| time_bin.work).sum::<f64>();
        let enough = profile.time_bins.windows(least).map(work).fold(0.0, f64::max).ceil();
        let fault = format!(
            "{} link transmissions replay under {} of the run",
            human::count(budget),
            human::time(least as f64 * profile.time_bin)
        );
        return Err(whole
            .input
            .blame(Error::new(fault))
            .remedy(format!("give --budget {enough} or more")));
    }
    let [from, to] = [time_bins.start, time_bins.end]
        .map(|time_bin| (time_bin as f64 * profile.time_bin).min(scenario.duration.0));
    let part = Part { from, to, is_most_congested };
    if time_bins.len() == profile.time_bins.len() {
        return Ok((part, Source { input: whole.input.clone(), table: whole.table.clone() }));
    }
    Ok((part, cut(whole, &profile, from..to, scratch)?))
}

fn choose(time_bins: &[TimeBin], budget: f64, may_move: bool) -> Range<usize> {
    let (mut best, mut end, mut work, mut congestion) = ((0..0, [0.0; 2]), 0, 0.0, 0.0);
    for start in 0..if may_move { time_bins.len() } else { 1 } {
        while let Some(next) =
            time_bins.get(end).filter(|next| end < start || work + next.work <= budget)
        {
            (end, work, congestion) = (end + 1, work + next.work, congestion + next.congestion());
        }
        let merit = [congestion, work / (end - start).max(1) as f64];
        if start == 0 || (merit > best.1 && end < time_bins.len()) || merit[0] > best.1[0] {
            best = (start..end, merit);
        }
        if end == time_bins.len() {
            break;
        }
        (work, congestion) =
            (work - time_bins[start].work, congestion - time_bins[start].congestion());
    }
    best.0
}

fn cut(whole: &Source, profile: &LoadProfile, times: Range<f64>, scratch: &Path) -> Result<Source> {
    let (mut input, length) = (whole.input.clone(), times.end - times.start);
    let scenario = &mut input.scenario;
    (scenario.duration, scenario.warmup) =
        (TraceTime(length), TraceTime(scenario.warmup.0.min(length / 10.0)));
    let (Some(table), Some(header)) = (&whole.table, &mut input.header) else {
        return Ok(Source { input, table: None });
    };
    let (path, mut drawn) = (scratch.join("part.parquet"), FlowTotals::default());
    let flows = (table.rows(profile.rows_in(std::slice::from_ref(&times))))
        .filter(|flow| flow.as_ref().map_or(true, |flow| times.contains(&flow.start)))
        .map(|flow| flow.map(|flow| Flow { start: flow.start - times.start, ..flow }))
        .inspect(|flow| flow.iter().for_each(|flow| drawn.add(flow)));
    flow_table::write(&path, header, flows)?;
    let FlowTotals { flows, payload_bytes } = drawn;
    header.trace = TraceSummary { length, flows, payload_bytes, ..header.trace.clone() };
    Ok(Source { input, table: Some(StoredFlows::open(&path)?) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_part_is_the_most_congested_that_fits_or_else_the_busiest() {
        let time_bins = |pairs: [(f64, f64); 6]| {
            pairs.map(|(work, backlog)| TimeBin { work, backlog, min_backlog: 0.0 })
        };
        let congested =
            time_bins([(1.0, 0.0), (1.0, 1.0), (1.0, 0.0), (2.0, 1.0), (1.0, 4.0), (1.0, 0.0)]);
        assert_eq!(choose(&congested, 3.0, true), 3..5);
        assert_eq!(choose(&congested, 3.0, false), 0..3);
        assert_eq!(choose(&congested, 7.0, true), 0..6);
        let calm = time_bins([1.0, 1.0, 2.0, 2.0, 1.0, 1.0].map(|work| (work, 0.0)));
        assert_eq!(choose(&calm, 4.0, true), 2..4);
        assert!(choose(&calm, 0.5, true).is_empty());
    }
}
