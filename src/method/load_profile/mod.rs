//! The load profile, from one quick pass over a whole trace on its network: when it is congested, what each part would take
//! to simulate, and how far each flow has got at any time.

mod elastic;
mod levels;
mod overflow;
mod pass;
mod sessions;
#[cfg(test)]
mod tests;
mod work;

use std::ops::Range;

pub(crate) use pass::Progress;
use pass::{Pass, Tag};
use sessions::Resumptions;
use work::WorkEstimate;

use crate::base::error::Result;
use crate::base::sorting::SortByNumber;
use crate::model::flow::{Flow, TraceSummary};
use crate::model::scenario::{Group, Scenario};
use crate::sim::fluid_network::FluidNetwork;
use crate::sim::offered_load::OfferedLoad;
use crate::sim::workload::schedule::{self, Pace};
use crate::sim::workload::{PlacedFlow, Placement, Workload};

const STEPS_PER_TIME_BIN: usize = 4;
const BINS_PER_TIME_BIN: f64 = 50.0;
/// TCP must have time to act within a time bin.
const ROUND_TRIPS_PER_TIME_BIN: f64 = 5.0;
/// Time bins grow longer to stay within these, as far as to leave the least.
const MAX_TIME_BINS: f64 = 100_000.0;
const MAX_CELLS: f64 = 1_000_000.0;
const MIN_TIME_BINS: f64 = 60.0;
const BLOCK_ROWS: u64 = 256;

/// A second of the run, or a few of them.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TimeBin {
    /// In link transmissions.
    pub work: f64,
    /// In seconds, of unbounded fluid queues at all hops together: its mean, and its least.
    pub backlog: f64,
    pub min_backlog: f64,
}

impl TimeBin {
    /// TCP backs off where the fluid does not, so harm grows more slowly than its backlog.
    pub fn congestion(&self) -> f64 {
        self.backlog.sqrt()
    }
}

pub(crate) struct LoadProfile {
    pub network: FluidNetwork,
    /// In seconds.
    pub time_bin: f64,
    pub time_bins: Vec<TimeBin>,
    /// For each time bin: the bytes that each hop sends, and the flows that start in each group.
    sent: Vec<f64>,
    started: Vec<f64>,
    /// By group, of the measured flows.
    pub measured: Vec<f64>,
    pub unfinished: Vec<f64>,
    /// The mean number of flows at once, on an empty network.
    pub concurrency: f64,
    pub placement: Placement,
    pub has_sessions_in_step: bool,
    /// For each block of rows: the first start, and the last end.
    blocks: Vec<[f64; 2]>,
    pass: Pass,
}

pub(crate) struct LoadProfiler<'a> {
    workload: Workload<'a>,
    profile: LoadProfile,
    work: WorkEstimate,
    offered: OfferedLoad,
    resumptions: Resumptions,
    /// By hop, in bytes.
    queues: Vec<f64>,
    steps_done: usize,
    rows: u64,
}

impl<'a> LoadProfiler<'a> {
    pub fn new(scenario: &'a Scenario, trace: Option<&TraceSummary>) -> Self {
        let (network, duration) = (FluidNetwork::new(scenario), scenario.duration.0);
        let (hops, groups) = (network.capacities.len(), scenario.groups.len());
        let max_time_bins =
            (MAX_CELLS / (hops + groups) as f64).clamp(MIN_TIME_BINS, MAX_TIME_BINS);
        let time_bin = (ROUND_TRIPS_PER_TIME_BIN * scenario.typical_rtt(trace))
            .round()
            .max((duration / max_time_bins).ceil());
        let time_bins = (duration / time_bin).ceil() as usize;
        let long_lived =
            scenario.groups.iter().flat_map(|group| group.populations()).map(|batch| {
                let [from, to] = batch.time_on(scenario.duration);
                batch.count as f64 * (to - from)
            });
        let unseen = TimeBin { min_backlog: f64::INFINITY, ..TimeBin::default() };
        let step = time_bin / STEPS_PER_TIME_BIN as f64;
        Self {
            workload: Workload::of_trace_alone(scenario),
            work: WorkEstimate::new(scenario, &network, time_bin, time_bins),
            offered: OfferedLoad::new(hops, 0.0, time_bin / BINS_PER_TIME_BIN),
            resumptions: Resumptions::default(),
            queues: vec![0.0; hops],
            steps_done: 0,
            rows: 0,
            profile: LoadProfile {
                time_bin,
                time_bins: vec![unseen; time_bins],
                sent: vec![0.0; time_bins * hops],
                started: vec![0.0; time_bins * groups],
                measured: vec![0.0; groups],
                unfinished: vec![0.0; groups],
                concurrency: long_lived.sum::<f64>()
                    + duration * scenario.waiting_population() as f64,
                placement: Placement::default(),
                has_sessions_in_step: false,
                blocks: Vec::new(),
                pass: Pass::new(scenario, &network, step, scenario.typical_rtt(trace)),
                network,
            },
        }
    }

    /// Flows come in order of their start.
    #[inline]
    pub fn add(&mut self, flow: &Flow) -> Result<()> {
        if self.rows.is_multiple_of(BLOCK_ROWS) {
            self.profile.blocks.push([flow.start; 2]);
        }
        self.rows += 1;
        let mut placed = None;
        self.workload.admit_into(flow, &mut placed)?;
        let Some(flow) = &placed else { return Ok(()) };
        self.advance(flow.start);
        let (scenario, profile) = (self.workload.scenario, &mut self.profile);
        let (route, duration) = (profile.network.route_of(flow), scenario.duration.0);
        let time_bin = (self.steps_done / STEPS_PER_TIME_BIN).min(profile.time_bins.len() - 1);
        let block = profile.blocks.len() - 1;
        let (pace, end) = (Pace::of(flow, route), self.offered.add(flow, route, &profile.network));
        if !flow.own.exchanges.is_empty() {
            self.resumptions.add(flow, route, profile.time_bin, profile.pass.step);
        }
        let bytes = self.work.add(flow, &pace, &profile.network, time_bin);
        let weight = if flow.is_controlled() { flow.weight } else { 0.0 };
        let tag = Tag {
            block: Some(block),
            weight: if flow.start >= scenario.warmup.0 { weight } else { 0.0 },
        };
        let group = flow.group as usize;
        let is_followed = profile.pass.add(flow, &pace, &profile.network.hops, bytes, end, tag);
        profile.started[time_bin * scenario.groups.len() + group] += weight;
        profile.measured[group] += tag.weight;
        if end > duration && !is_followed {
            profile.unfinished[group] += tag.weight;
        }
        profile.concurrency += end.min(duration) - flow.start;
        profile.blocks[block][1] = profile.blocks[block][1].max(end);
        Ok(())
    }

    #[inline(always)]
    fn advance(&mut self, time: f64) {
        let LoadProfile { network, time_bin, time_bins, .. } = &mut self.profile;
        let (width, last) = (self.offered.width, time_bins.len() - 1);
        self.offered.read_until(time, |time, loads| {
            let mut backlog = 0.0;
            for (hop, (queue, load)) in self.queues.iter_mut().zip(loads).enumerate() {
                let capacity = network.capacity_at(hop, time);
                *queue = (*queue + load - capacity * width).max(0.0);
                backlog += *queue / capacity;
            }
            let time_bin = &mut time_bins[(((time + width / 2.0) / *time_bin) as usize).min(last)];
            time_bin.backlog += backlog / BINS_PER_TIME_BIN;
            time_bin.min_backlog = time_bin.min_backlog.min(backlog);
        });
        while (self.steps_done + 1) as i64 as f64 * self.profile.pass.step <= time {
            self.step();
        }
    }

    fn step(&mut self) {
        let LoadProfile { network, sent, blocks, pass, .. } = &mut self.profile;
        let (time_bin, hops) = (self.steps_done / STEPS_PER_TIME_BIN, network.capacities.len());
        self.steps_done += 1;
        let to = (self.steps_done as f64 * pass.step).min(self.workload.scenario.duration.0);
        pass.advance(network, to, &mut sent[time_bin * hops..][..hops], |Tag { block, .. }| {
            block.inspect(|&block| blocks[block][1] = blocks[block][1].max(to));
        });
    }

    pub fn finish(mut self) -> LoadProfile {
        let duration = self.workload.scenario.duration.0;
        self.advance(duration);
        if self.steps_done as f64 * self.profile.pass.step < duration {
            self.step();
        }
        let mut profile = LoadProfile { placement: self.workload.placement, ..self.profile };
        profile.concurrency /= duration;
        profile.has_sessions_in_step = self.resumptions.are_in_step(profile.pass.step);
        for (path_id, Tag { block, weight }) in profile.pass.still_running() {
            profile.unfinished[self.workload.scenario.routing.paths[path_id / 2].group] += weight;
            block.inspect(|&block| profile.blocks[block][1] = f64::INFINITY);
        }
        for (time_bin, work) in
            profile.time_bins.iter_mut().zip(self.work.finish(&profile.network, &profile.sent))
        {
            time_bin.work = work;
        }
        profile
    }
}

impl LoadProfile {
    /// The link transmissions of a replay of it all.
    pub fn work(&self) -> f64 {
        self.time_bins.iter().map(|time_bin| time_bin.work).sum()
    }

    /// Whether an overload piled up more flows than could be followed.
    pub fn is_swamped(&self) -> bool {
        self.pass.is_swamped
    }

    pub fn sent(&self, time_bins: Range<usize>, hop: usize) -> f64 {
        time_bins.map(|time_bin| self.sent[time_bin * self.network.capacities.len() + hop]).sum()
    }

    pub fn started(&self, time_bins: Range<usize>, group: usize) -> f64 {
        time_bins.map(|time_bin| self.started[time_bin * self.measured.len() + group]).sum()
    }

    /// The rows that hold every flow which runs within one of the `windows` of time.
    pub fn rows_in(&self, windows: &[Range<f64>]) -> Vec<Range<u64>> {
        let mut windows = windows.to_vec();
        windows.sort_by_number(|item| -item.start);
        let mut rows: Vec<Range<u64>> = Vec::new();
        for (block, &[first, end]) in self.blocks.iter().enumerate() {
            while windows.pop_if(|window| window.end < first).is_some() {}
            let end = self.blocks.get(block + 1).map_or(f64::INFINITY, |next| end.max(next[0]));
            let row = block as u64 * BLOCK_ROWS;
            match (windows.last().is_some_and(|window| window.start <= end), rows.last_mut()) {
                (false, _) => {}
                (true, Some(last)) if last.end == row => last.end += BLOCK_ROWS,
                (true, _) => rows.push(row..row + BLOCK_ROWS),
            }
        }
        rows
    }

    /// `None` unless the flow lasts, and is still running at `time`.
    pub fn progress(&self, flow: &PlacedFlow, time: f64) -> Option<Progress> {
        let ideal_end = schedule::lay(flow, self.network.route_of(flow), |_| {});
        self.pass.progress(flow, &self.network, ideal_end, time)
    }

    /// In segments: what sharing a path leaves to a flow, around `time`.
    pub fn fair_window(&self, flow: &PlacedFlow, path_id: usize, time: f64) -> f64 {
        let route = self.network.route_of(flow);
        self.pass.fair_rate(&self.network, path_id, flow.rtt.0, time) * flow.rtt.0
            / (route.mss + route.header)
    }

    /// By group, in bits per second.
    pub fn long_lived_rates(&self, scenario: &Scenario, time: f64) -> Vec<f64> {
        let rate = |(index, group): (usize, &Group)| match group.long_lived_flows() {
            0 => 0.0,
            _ => 8.0 * self.pass.fair_rate(&self.network, 2 * index, group.rtt.0, time),
        };
        scenario.groups.iter().enumerate().map(rate).collect()
    }
}
