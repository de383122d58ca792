//! Whether a run is worth several threads, and how they should keep in step.

use super::partition::Partition;
use crate::base::memory::room_for_threads;
use crate::base::units::Span;
use crate::model::outcome::{Execution, Warning, WarningCode};
use crate::model::scenario::{Scenario, SyncMode};
use crate::protocol::transport::Stack;
use crate::sim::packet::hosts::handover::MAX_HELPERS;
use crate::sim::packet::{Simulation, memory};
use crate::sim::workload::Workload;

const MAX_THREADS: usize = 128;
/// With more, the threads of a conservative run would spend minutes on meeting.
const MAX_WINDOWS: u64 = 1_000_000;
/// In events: what it costs the threads to meet, what one that changes threads adds, and what a run must have to be worth them.
const MEETING: f64 = 400.0;
const CROSSING: f64 = 0.5;
const MIN_EVENTS: f64 = 2e6;
/// The time of an event with other threads about, and when it is saved too, over that on one thread.
const OVERHEAD: [f64; 2] = [1.1, 1.5];
/// With more of its events changing threads, an optimistic run that has no lookahead does little but roll back.
const MAX_REMOTE_SHARE: f64 = 0.001;
const MIN_GAIN: f64 = 1.15;

pub(in crate::sim::packet) struct ThreadPlan {
    pub partition: Partition,
    pub is_optimistic: bool,
    pub reason: &'static str,
}

/// For a run whose links stay on one thread.
pub(in crate::sim::packet) struct HelperPlan {
    pub count: usize,
    pub is_forced: bool,
    pub reason: &'static str,
}

impl HelperPlan {
    /// `None` unless they could be of use.
    pub fn new(&Workload { scenario, has_trace, threads, .. }: &Workload<'_>) -> Option<Self> {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let (threads, is_forced, reason) = match scenario.engines.sync {
            SyncMode::Auto if threads > 1 => {
                (threads.min(cores()), false, "it should be the fastest")
            }
            SyncMode::Conservative => (threads, true, "as asked"),
            _ => return None,
        };
        let count = threads.saturating_sub(1).min(MAX_HELPERS).min(room_for_threads());
        let has_work = (has_trace || scenario.waiting_population() > 0)
            && scenario.groups.iter().any(|group| group.tcp.stack == Stack::Linux)
            && scenario.generated.is_none()
            && scenario.farms.is_empty();
        (count > 0 && has_work).then_some(Self { count, is_forced, reason })
    }
}

/// A flow that ends, or that moves, changes both its endpoints at one instant, so its links cannot be divided.
fn obstacle(&Workload { scenario, has_trace, .. }: &Workload<'_>) -> Option<&'static str> {
    let mut batches = scenario.groups.iter().flat_map(|group| group.populations());
    let has_datagrams = batches.any(|batch| batch.udp.is_some());
    let obstacles = [
        (
            has_trace || scenario.waiting_population() > 0 || has_datagrams,
            "flows that end use threads only on the linux stack, without farms or rollbacks",
        ),
        (!scenario.routing.topology_changes.is_empty(), "links fail"),
        (scenario.foreground_share().is_some(), "a group is in the foreground"),
        (scenario.groups.iter().any(|group| group.has_detail), "a group has `detail`"),
    ];
    obstacles.into_iter().find_map(|(holds, obstacle)| holds.then_some(obstacle))
}

impl ThreadPlan {
    /// The error is why one thread is to run it.
    pub fn new(workload: &Workload<'_>, run: &Simulation<'_>) -> Result<Self, &'static str> {
        let (scenario, sync) = (workload.scenario, workload.scenario.engines.sync);
        let threads = (1..=workload.threads.min(MAX_THREADS))
            .take_while(|&threads| threads == 1 || memory::fits(scenario, threads))
            .last()
            .unwrap_or(1);
        match obstacle(workload) {
            _ if sync == SyncMode::Sequential => return Err("as asked"),
            _ if workload.threads < 2 => return Err("it has one thread"),
            Some(obstacle) => return Err(obstacle),
            None if threads < 2 => return Err("a second thread would not fit in memory"),
            None => {}
        }
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let plan = |is_optimistic: bool| {
            let (max_parts, reason) = if sync == SyncMode::Auto {
                (threads.min(cores), "it should be the fastest")
            } else {
                (threads, "as asked")
            };
            let min_delay =
                Span(if is_optimistic { 0 } else { run.cx.timeline.end.0.div_ceil(MAX_WINDOWS) });
            let partition = Partition::new(scenario, run, max_parts, min_delay);
            let is_sound = partition.parts > 1 && partition.lookahead >= min_delay;
            let plan = Self { partition, is_optimistic, reason };
            is_sound.then_some(plan).ok_or("the network has no link that is long enough to cut")
        };
        if sync != SyncMode::Auto {
            return plan(sync == SyncMode::Optimistic);
        }
        let gainful = |is_optimistic: bool| {
            plan(is_optimistic).ok().filter(|plan| plan.gain(scenario, run) >= MIN_GAIN)
        };
        gainful(false).or_else(|| gainful(true)).ok_or("more threads would gain too little")
    }

    /// How many times faster than one thread it should be.
    fn gain(&self, scenario: &Scenario, run: &Simulation<'_>) -> f64 {
        let Partition { event_rate, largest_share, remote_share, lookahead, .. } = self.partition;
        let meetings = match self.is_optimistic {
            _ if event_rate * scenario.duration.0 < MIN_EVENTS => return 0.0,
            true if remote_share > MAX_REMOTE_SHARE => return 0.0,
            true => 0.0,
            false => MEETING / (event_rate * run.cx.timeline.clock.seconds(lookahead)),
        };
        1.0 / (largest_share
            * (OVERHEAD[usize::from(self.is_optimistic)] + CROSSING * remote_share)
            + meetings)
    }
}

/// If threads were asked for by name, and there are none.
pub(in crate::sim::packet) fn doubt(scenario: &Scenario, execution: &Execution) -> Option<Warning> {
    let sync = scenario.engines.sync;
    let is_asked = matches!(sync, SyncMode::Conservative | SyncMode::Optimistic);
    let reason = (is_asked && execution.threads == 1).then_some(&execution.reason)?;
    let message =
        format!("--sync {} had no effect, as {reason}; the results are the same", sync.name());
    Some(Warning::new(WarningCode::OneThread, message))
}
