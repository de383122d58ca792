//! Replays the slices of a sample side by side, and joins what they measure.

use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;

use super::{Means, Piece, Recorder, take_piece};
use crate::base::error::{Error, Result};
use crate::base::sorting::SortByNumber;
use crate::method::extrapolate::{SliceCombiner, unmatch};
use crate::model::flow::{Flow, Flows};
use crate::model::outcome::{FlowResult, Outcome, Work};
use crate::model::sample_design::{LinkMatch, Slicing};
use crate::model::scenario::Scenario;
use crate::sim::Observer;
use crate::sim::workload::{Placement, Workload};
use crate::store::{FlowResults, FlowResultsWriter, Sliced, StoredFlows};
use crate::study::input::Input;
use crate::study::{Progress, engine, progress};

/// Reading through a gap of so many rows takes less than skipping it.
const NEAR_ROWS: u64 = 64;

/// Runs some slices side by side. Returns what `keep` makes of each, in their order.
pub(super) fn run_each<T: Send>(
    Input { scenario, setup, .. }: &Input,
    slicing: &Slicing,
    table: &StoredFlows,
    slices: &[usize],
    scratch: &Path,
    progress: Progress<'_>,
    keep: impl Fn(usize, Piece, FlowResults) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let rows = rows_by_slice(table, slicing.slices.len())?;
    let length = |&slice: &usize| {
        slicing.stretch_of(&slicing.slices[slice]).to - slicing.slices[slice].begin
    };
    let report = progress::of_parts(progress, slices.iter().map(length).collect());
    let run = |place: usize, slice: usize| {
        let (flows, mut ended) =
            (flows_of(table, slice, &rows[slice]), FlowResultsWriter::spool(scratch)?);
        let report = |share| report(place, share);
        let mut recorder = Recorder::new(|flow| ended.push(flow), &report, &setup.cancel);
        let (outcome, work, placement) =
            replay_one(scenario, slicing, slice, flows, &mut recorder)?;
        keep(
            slice,
            Piece { outcome, work, placement, diagnostics: Default::default() },
            ended.finish()?,
        )
    };
    // The longest go first, so that none is left running alone at the end.
    let mut order: Vec<usize> = (0..slices.len()).collect();
    order.sort_by_number(|&place| -length(&slices[place]));
    let mut runs: Vec<_> =
        order.into_iter().par_bridge().map(|place| (place, run(place, slices[place]))).collect();
    runs.sort_by_cached_key(|&(place, _)| place);
    runs.into_iter().map(|(_, run)| run).collect()
}

pub(super) fn replay(
    input: &Input,
    slicing: &Slicing,
    table: &StoredFlows,
    means: Means<'_>,
    writer: &mut FlowResultsWriter,
    progress: Progress<'_>,
    scratch: &Path,
) -> Result<(Piece, Option<Sliced>)> {
    let scenario = &input.scenario;
    let hops = scenario.links.directions().len();
    if !slicing.suits(hops, scenario.groups.len(), scenario.warmup.0, scenario.duration.0) {
        return Err(Error::new("the slices were chosen for other links, groups or times")
            .remedy("change the full-scale scenario, and sample for it again"));
    }
    let all = Vec::from_iter(0..slicing.slices.len());
    let runs = match means {
        Means::Shelf(shelf, first) => {
            all.iter().map(|slice| take_piece(shelf, first + slice)).collect()
        }
        _ => run_each(input, slicing, table, &all, scratch, progress, |_, piece, flows| {
            Ok((piece, flows))
        }),
    }?;

    let (mut outcomes, mut ended) = (Vec::new(), Vec::new());
    let (mut work, mut placement) = (Work::default(), Placement::default());
    for (Piece { outcome, work: own_work, placement: own, .. }, flows) in runs {
        ended.push(flows);
        outcomes.push(outcome);
        work += own_work;
        placement.drawn.merge(&own.drawn);
        placement.largest_bytes = placement.largest_bytes.max(own.largest_bytes);
    }
    let combiner = SliceCombiner::new(scenario, slicing, &outcomes);
    for (flows, weights) in ended.into_iter().zip(combiner.weights()) {
        flows.each(|flow| {
            writer.push(FlowResult {
                weight: flow.weight * weights[usize::from(flow.id.is_none())],
                ..flow
            })
        })?;
    }
    let outcome = combiner.outcome();
    let slices = Sliced {
        count: slicing.slices.len() as u64,
        measured_seconds: slicing.measured(),
        split_overload_seconds: slicing.split_overload,
        has_worse_warmup: slicing.has_worse_warmup,
        piled_up: combiner.piled_up(&outcome),
        missing_load: combiner.missing_load(),
    };
    Ok((Piece { outcome, work, placement, diagnostics: Default::default() }, Some(slices)))
}

pub(super) fn replay_one(
    scenario: &Scenario,
    slicing: &Slicing,
    slice: usize,
    flows: Flows,
    observer: &mut dyn Observer,
) -> Result<(Outcome, Work, Placement)> {
    let (network, changes) = scenario.rematched(&slicing.slices[slice].factors);
    let mut workload = Workload::of_slice(&network, flows, slicing, slice);
    let (mut outcome, work) = engine::run(&mut workload, observer)?;
    unmatch(&mut outcome, changes.into_iter().map(|factor| LinkMatch { factor, waits: 1.0 }));
    Ok((outcome, work, workload.placement))
}

pub(super) fn flows_of(table: &StoredFlows, slice: usize, rows: &[Range<u64>]) -> Flows {
    let is_own = move |flow: &Result<Flow>| {
        flow.as_ref().map_or(true, |flow| flow.part.slice == Some(slice as u32))
    };
    Box::new(table.rows(rows.into()).filter(is_own))
}

pub(super) fn rows_by_slice(table: &StoredFlows, slices: usize) -> Result<Vec<Vec<Range<u64>>>> {
    let (mut rows, mut row) = (vec![Vec::<Range<u64>>::new(); slices], 0);
    table.scan(false, |flow| {
        let ranges =
            flow.part.slice.and_then(|slice| rows.get_mut(slice as usize)).ok_or_else(|| {
                Error::new(format!("row {} is in none of the sample's slices", row + 1))
                    .remedy("sample the trace again")
            })?;
        match ranges.last_mut() {
            Some(last) if row - last.end < NEAR_ROWS => last.end = row + 1,
            _ => ranges.push(row..row + 1),
        }
        row += 1;
        Ok(())
    })?;
    Ok(rows)
}
