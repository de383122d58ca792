//! The portion of a run that is replayed in other readings: all of it, its most congested seconds, or
//! some of its slices.

use std::ops::Range;
use std::path::Path;

use tempfile::TempDir;

use super::Finished;
use super::variation::Variation;
use crate::base::error::Result;
use crate::base::scale::Scaling;
use crate::base::sorting::SortByNumber;
use crate::base::units::TraceTime;
use crate::method::extrapolate;
use crate::model::flow::{Flows, no_flows};
use crate::model::outcome::{Metric, Outcome, Work};
use crate::model::scenario::Scenario;
use crate::sim::workload::Workload;
use crate::store::StoredFlows;
use crate::store::flow_table::{self, Header};
use crate::study::engine;
use crate::study::replay::Recorder;
use crate::study::replay::slices;
use crate::study::scratch_in;
use crate::trace;

/// In a shorter portion, flows would still be speeding up.
const MIN_ROUND_TRIPS: f64 = 40.0;
const MAX_WARMUP_SHARE: f64 = 0.25;

pub(super) struct Portion<'a> {
    run: &'a Finished<'a>,
    scenario: Scenario,
    extent: Extent,
}

enum Extent {
    Whole,
    /// The flows of some seconds, and the folder that holds them.
    Cut {
        begin: f64,
        table: Option<StoredFlows>,
        _folder: TempDir,
    },
    /// With the rows of each.
    Slices(Vec<(usize, Vec<Range<u64>>)>),
}

impl<'a> Portion<'a> {
    /// With about that `share` of the run's work.
    pub fn new(
        run: &'a Finished<'a>,
        mut scenario: Scenario,
        outcome: &Outcome,
        share: f64,
        scratch: &Path,
    ) -> Result<Self> {
        if let Some((slicing, table)) = run.input.slicing().zip(run.table) {
            let lengths = Vec::from_iter(
                slicing.slices.iter().map(|slice| slicing.stretch_of(slice).to - slice.begin),
            );
            let congestion = Vec::from_iter(slicing.slices.iter().map(|slice| slice.congestion));
            let chosen = choose(&lengths, &congestion, share);
            let rows = slices::rows_by_slice(table, lengths.len())?.into_iter().enumerate();
            return Ok(Self {
                run,
                scenario,
                extent: Extent::Slices(rows.filter(|(slice, _)| chosen.contains(slice)).collect()),
            });
        }
        let duration = scenario.duration.0;
        let length =
            (share * duration).max(MIN_ROUND_TRIPS * scenario.typical_rtt(run.input.trace()));
        if length >= duration {
            return Ok(Self { run, scenario, extent: Extent::Whole });
        }
        // Long-lived flows and changing links depend on their past.
        let may_move = !scenario.has_populations() && scenario.memory().is_none();
        let from = if may_move { most_congested(outcome, &scenario, length) } else { 0.0 };
        let (folder, mut table) = (scratch_in(scratch)?, None);
        if let Some((header, whole)) = run.input.header.as_ref().zip(run.table) {
            let path = folder.path().join("portion.parquet");
            let flows = trace::part_of(header.trace.clone(), whole.all(), [from, from + length])?;
            flow_table::write(
                &path,
                &Header { sample: header.sample, ..Header::default() },
                flows,
            )?;
            table = Some(StoredFlows::open(&path)?);
        }
        (scenario.duration, scenario.warmup) =
            (TraceTime(length), TraceTime(scenario.warmup.0.min(MAX_WARMUP_SHARE * length)));
        Ok(Self { run, scenario, extent: Extent::Cut { begin: from, table, _folder: folder } })
    }

    pub fn is_whole(&self) -> bool {
        matches!(self.extent, Extent::Whole)
    }

    /// As it stands, without a `variation`.
    pub fn replay(&self, variation: Option<&Variation>) -> Result<(Outcome, Work)> {
        let mut scenario = self.scenario.clone();
        let begin = if let Extent::Cut { begin, .. } = self.extent { begin } else { 0.0 };
        variation.inspect(|variation| variation.of_scenario(&mut scenario));
        let varied = |flows: Flows| -> Flows {
            let flows = match self.run.sampler {
                Some(sampler) => sampler.clone().apply(flows),
                None => flows,
            };
            match variation.cloned() {
                Some(variation) => Box::new(flows.filter_map(move |flow| {
                    flow.map(|flow| variation.of_flow(flow, begin)).transpose()
                })),
                None => flows,
            }
        };
        let mut unrecorded = Recorder::new(|_| Ok(()), &|_| {}, &self.run.input.setup.cancel);
        let table = match (&self.extent, self.run.input.slicing().zip(self.run.table)) {
            (Extent::Slices(chosen), Some((slicing, table))) => {
                let (mut outcomes, mut work) = (Vec::new(), Work::default());
                for (slice, rows) in chosen {
                    let flows = varied(slices::flows_of(table, *slice, rows));
                    let (outcome, own, _) =
                        slices::replay_one(&scenario, slicing, *slice, flows, &mut unrecorded)?;
                    outcomes.push(outcome);
                    work += own;
                }
                return Ok((
                    extrapolate::outcome(outcomes, Scaling::NONE, &[]).unwrap_or_default(),
                    work,
                ));
            }
            (Extent::Cut { table, .. }, _) => table.as_ref(),
            _ => self.run.table,
        };
        let flows = table.map_or_else(no_flows, |table| varied(table.all()));
        engine::run(&mut Workload::new(&scenario, flows), &mut unrecorded)
    }
}

/// When the `length` seconds begin in which packets wait longest.
fn most_congested(outcome: &Outcome, scenario: &Scenario, length: f64) -> f64 {
    let (delays, interval) = (outcome.over_links(Metric::QueueDelayMean), scenario.interval.0);
    let width = ((length / interval).ceil() as usize).clamp(1, delays.len().max(1));
    let sums = delays.windows(width).map(|window| window[width / 4..].iter().sum::<f64>());
    let worst = sums.enumerate().max_by(|one, other| one.1.total_cmp(&other.1));
    worst.map_or(0.0, |(first, _)| (first as f64 * interval).min(scenario.duration.0 - length))
}

/// Slices with that `share` of the `lengths`, evenly over the range of congestion. There is at least one.
fn choose(lengths: &[f64], congestion: &[f64], share: f64) -> Vec<usize> {
    let affordable = share * lengths.iter().sum::<f64>();
    let shortest = lengths.iter().copied().fold(f64::INFINITY, f64::min);
    let mut order = Vec::from_iter(
        (0..lengths.len()).filter(|&slice| lengths[slice] <= affordable.max(2.0 * shortest)),
    );
    order.sort_by_number(|&place| congestion[place]);
    let evenly = |count: usize| {
        Vec::from_iter((0..count).map(|n| order[(4 * n + 3) * order.len() / (4 * count)]))
    };
    let fits =
        |chosen: &Vec<usize>| chosen.iter().map(|&slice| lengths[slice]).sum::<f64>() <= affordable;
    (2..=order.len()).rev().map(evenly).find(fits).unwrap_or_else(|| evenly(1))
}
