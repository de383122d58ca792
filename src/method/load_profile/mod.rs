//! One quick pass over a whole trace on its network: when it is congested, what each part would take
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
use crate::model::flow::{Flow, TraceSummary};
use crate::model::scenario::Scenario;
use crate::sim::fluid_network::Lanes;
use crate::sim::offered_load::Offered;
use crate::sim::workload::schedule::{self, Pace};
use crate::sim::workload::{Placed, Placement, Workload};

const STEPS_PER_BEAT: usize = 4;
const BINS_PER_BEAT: f64 = 50.0;
/// TCP must have time to act within a beat.
const ROUND_TRIPS_PER_BEAT: f64 = 5.0;
/// Beats grow longer to stay within these, as far as to leave the least.
const MOST_BEATS: f64 = 100_000.0;
const MOST_CELLS: f64 = 1_000_000.0;
const LEAST_BEATS: f64 = 60.0;
const BLOCK_ROWS: u64 = 256;

/// A second of the run, or a few of them.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Beat {
    /// In link transmissions.
    pub work: f64,
    /// In seconds, of unbounded fluid queues at all hops together: its mean, and its least.
    pub backlog: f64,
    pub least_backlog: f64,
}

impl Beat {
    /// TCP backs off where the fluid does not, so harm grows more slowly than its backlog.
    pub fn congestion(&self) -> f64 {
        self.backlog.sqrt()
    }
}

pub(crate) struct Survey {
    pub lanes: Lanes,
    /// In seconds.
    pub beat: f64,
    pub beats: Vec<Beat>,
    /// For each beat: the bytes that each hop sends, and the flows that start in each group.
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

pub(crate) struct Surveyor<'a> {
    workload: Workload<'a>,
    survey: Survey,
    work: WorkEstimate,
    offered: Offered,
    resumptions: Resumptions,
    /// By hop, in bytes.
    queues: Vec<f64>,
    steps_done: usize,
    rows: u64,
}

impl<'a> Surveyor<'a> {
    pub fn new(scenario: &'a Scenario, trace: Option<&TraceSummary>) -> Self {
        let (lanes, duration) = (Lanes::new(scenario), scenario.duration.0);
        let (hops, groups) = (lanes.capacities.len(), scenario.groups.len());
        let most_beats = (MOST_CELLS / (hops + groups) as f64).clamp(LEAST_BEATS, MOST_BEATS);
        let beat = (ROUND_TRIPS_PER_BEAT * scenario.typical_rtt(trace))
            .round()
            .max((duration / most_beats).ceil());
        let beats = (duration / beat).ceil() as usize;
        let long_lived = scenario.groups.iter().flat_map(|group| &group.populations).map(|batch| {
            let [from, to] = batch.time_on(scenario.duration);
            batch.count as f64 * (to - from)
        });
        Self {
            workload: Workload::of_trace_alone(scenario),
            work: WorkEstimate::new(scenario, &lanes, beat, beats),
            offered: Offered::new(hops, 0.0, beat / BINS_PER_BEAT),
            resumptions: Resumptions::default(),
            queues: vec![0.0; hops],
            steps_done: 0,
            rows: 0,
            survey: Survey {
                beat,
                beats: vec![Beat { least_backlog: f64::INFINITY, ..Beat::default() }; beats],
                sent: vec![0.0; beats * hops],
                started: vec![0.0; beats * groups],
                measured: vec![0.0; groups],
                unfinished: vec![0.0; groups],
                concurrency: long_lived.sum::<f64>()
                    + duration * scenario.waiting_population() as f64,
                placement: Placement::default(),
                has_sessions_in_step: false,
                blocks: Vec::new(),
                pass: Pass::new(
                    scenario,
                    &lanes,
                    beat / STEPS_PER_BEAT as f64,
                    scenario.typical_rtt(trace),
                ),
                lanes,
            },
        }
    }

    /// Flows come in order of their start.
    #[inline]
    pub fn add(&mut self, flow: &Flow) -> Result<()> {
        if self.rows.is_multiple_of(BLOCK_ROWS) {
            self.survey.blocks.push([flow.start; 2]);
        }
        self.rows += 1;
        let Some(flow) = self.workload.admit(flow)? else { return Ok(()) };
        self.advance(flow.start);
        let (scenario, survey) = (self.workload.scenario, &mut self.survey);
        let (route, duration) = (survey.lanes.route_of(&flow), scenario.duration.0);
        let beat = (self.steps_done / STEPS_PER_BEAT).min(survey.beats.len() - 1);
        let block = survey.blocks.len() - 1;
        let (pace, end) = (Pace::of(&flow, route), self.offered.add(&flow, route, &survey.lanes));
        if !flow.own.exchanges.is_empty() {
            self.resumptions.add(&flow, route, survey.beat, survey.pass.step);
        }
        let bytes = self.work.add(&flow, &pace, &survey.lanes, beat);
        let weight = if flow.is_controlled() { flow.weight } else { 0.0 };
        let tag = Tag {
            block: Some(block),
            weight: if flow.start >= scenario.warmup.0 { weight } else { 0.0 },
        };
        let group = flow.group as usize;
        let is_followed = survey.pass.add(&flow, &pace, bytes, end, tag);
        survey.started[beat * scenario.groups.len() + group] += weight;
        survey.measured[group] += tag.weight;
        if end > duration && !is_followed {
            survey.unfinished[group] += tag.weight;
        }
        survey.concurrency += end.min(duration) - flow.start;
        survey.blocks[block][1] = survey.blocks[block][1].max(end);
        Ok(())
    }

    #[inline(always)]
    fn advance(&mut self, time: f64) {
        let Survey { lanes, beat, beats, .. } = &mut self.survey;
        let (width, last) = (self.offered.width, beats.len() - 1);
        self.offered.read_until(time, |time, loads| {
            let mut backlog = 0.0;
            for (hop, (queue, load)) in self.queues.iter_mut().zip(loads).enumerate() {
                let capacity = lanes.capacity_at(hop, time);
                *queue = (*queue + load - capacity * width).max(0.0);
                backlog += *queue / capacity;
            }
            let beat = &mut beats[(((time + width / 2.0) / *beat) as usize).min(last)];
            beat.backlog += backlog / BINS_PER_BEAT;
            beat.least_backlog = beat.least_backlog.min(backlog);
        });
        while (self.steps_done + 1) as i64 as f64 * self.survey.pass.step <= time {
            self.step();
        }
    }

    fn step(&mut self) {
        let Survey { lanes, sent, blocks, pass, .. } = &mut self.survey;
        let (beat, hops) = (self.steps_done / STEPS_PER_BEAT, lanes.capacities.len());
        self.steps_done += 1;
        let to = (self.steps_done as f64 * pass.step).min(self.workload.scenario.duration.0);
        pass.advance(lanes, to, &mut sent[beat * hops..][..hops], |Tag { block, .. }| {
            block.inspect(|&block| blocks[block][1] = blocks[block][1].max(to));
        });
    }

    pub fn finish(mut self) -> Survey {
        let duration = self.workload.scenario.duration.0;
        self.advance(duration);
        if self.steps_done as f64 * self.survey.pass.step < duration {
            self.step();
        }
        let mut survey = Survey { placement: self.workload.placement, ..self.survey };
        survey.concurrency /= duration;
        survey.has_sessions_in_step = self.resumptions.are_in_step(survey.pass.step);
        for (lane, Tag { block, weight }) in survey.pass.still_running() {
            survey.unfinished[self.workload.scenario.routing.ways[lane / 2].group] += weight;
            block.inspect(|&block| survey.blocks[block][1] = f64::INFINITY);
        }
        for (beat, work) in
            survey.beats.iter_mut().zip(self.work.finish(&survey.lanes, &survey.sent))
        {
            beat.work = work;
        }
        survey
    }
}

impl Survey {
    /// The link transmissions of a replay of it all.
    pub fn work(&self) -> f64 {
        self.beats.iter().map(|beat| beat.work).sum()
    }

    /// Whether an overload piled up more flows than could be followed.
    pub fn is_swamped(&self) -> bool {
        self.pass.is_swamped
    }

    pub fn sent(&self, beats: Range<usize>, hop: usize) -> f64 {
        beats.map(|beat| self.sent[beat * self.lanes.capacities.len() + hop]).sum()
    }

    pub fn started(&self, beats: Range<usize>, group: usize) -> f64 {
        beats.map(|beat| self.started[beat * self.measured.len() + group]).sum()
    }

    /// The rows that hold every flow which runs within one of the `windows` of time.
    pub fn rows_in(&self, windows: &[Range<f64>]) -> Vec<Range<u64>> {
        let mut windows = windows.to_vec();
        windows.sort_by(|one, other| other.start.total_cmp(&one.start));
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
    pub fn progress(&self, flow: &Placed, time: f64) -> Option<Progress> {
        let ideal_end = schedule::lay(flow, self.lanes.route_of(flow), |_| {});
        self.pass.progress(flow, &self.lanes, ideal_end, time)
    }

    /// In segments: what sharing a lane leaves to a flow, around `time`.
    pub fn fair_window(&self, flow: &Placed, lane: usize, time: f64) -> f64 {
        let route = self.lanes.route_of(flow);
        self.pass.fair_rate(&self.lanes, lane, flow.rtt.0, time) * flow.rtt.0
            / (route.mss + route.header)
    }

    /// By group, in bits per second.
    pub fn long_lived_rates(&self, scenario: &Scenario, time: f64) -> Vec<f64> {
        let rate = |(index, group): (usize, &crate::model::scenario::Group)| match group
            .long_lived_flows()
        {
            0 => 0.0,
            _ => 8.0 * self.pass.fair_rate(&self.lanes, 2 * index, group.rtt.0, time),
        };
        scenario.groups.iter().enumerate().map(rate).collect()
    }
}
