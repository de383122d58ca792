//! Runs a workload over a network that carries whole messages: it plays each flow's requests, pauses and
//! responses, and keeps the books. The flow engine and the transfer engine are two such networks.

mod dialogue;

use dialogue::Session;

use super::Observer;
use super::event_queue::EventQueue;
use super::flow_meter::FlowMeters;
use super::footprint;
use super::ledger::Reporter;
use super::path_meter::PathMeter;
use super::paths::Paths;
use super::timeline::Timeline;
use crate::base::error::Result;
use crate::base::memory::{Growing, MemoryWatch};
use crate::base::stats::ratio;
use crate::base::units::Instant;
use crate::model::outcome::{Metric, MetricSet, Outcome, Work};
use crate::sim::workload::{Farms, PlacedFlow, UserPopulation, Workload};

/// For what the flows in a table keep outside it.
pub(crate) const HEADROOM: f64 = 0.5;

/// One direction of a flow: twice the place of its session, plus 1 for the way back.
pub(crate) type Key = u32;

#[derive(Clone, Copy)]
pub(crate) struct Message {
    /// Of payload; infinite for a long-lived flow.
    pub bytes: f64,
    /// Of datagrams, whose rate is their own: the bytes per second on the wire, and the share that is payload.
    pub constant: Option<(f64, f64)>,
    /// Whether it is the first of its flow, and the first in its direction.
    pub opens_flow: bool,
    pub opens_side: bool,
}

/// The sender has sent the last byte of a message.
pub(crate) struct Sent {
    pub key: Key,
    /// When that arrives, and when the sender knows it.
    pub arrival: f64,
    pub known_at: f64,
    /// What the message would have taken on an empty network, unless the workload's figure holds.
    pub ideal: Option<f64>,
}

/// Times are in seconds, and never go back.
pub(crate) trait Carrier<'a> {
    /// Whether it reports bytes times distance, and the delay that congestion adds.
    const COUNTS_DISTANCE: bool;

    fn paths(&self) -> &Paths<'a>;
    /// For the two directions of one more flow. False if there is no memory for them.
    fn make_room(&mut self) -> bool;
    /// What a flow waits before its first message.
    fn handshake_time(&self, flow: &PlacedFlow) -> f64;
    fn send(&mut self, now: f64, key: Key, flow: &PlacedFlow, message: Message);
    fn next_time(&self) -> f64;
    /// Does what is due at [`Self::next_time`].
    fn step(&mut self) -> Option<Sent>;
    /// The payload that has been sent of a message under way.
    fn progress(&self, now: f64, key: Key) -> f64;
    fn cancel(&mut self, now: f64, key: Key);
    /// Makes the change that is due at [`Paths::next_change`].
    fn change(&mut self, now: f64);
    /// Hands over, for each path, the bytes on the wire and of payload since the last call.
    fn drain(&mut self, now: f64, take: impl FnMut(&Paths<'a>, usize, [f64; 2]));
}

/// For the place of a session, unless it says otherwise.
#[derive(Clone, Copy)]
enum Task {
    Send,
    Serve,
    Finish,
    Stop,
    /// For a user.
    Wake,
    /// For a key: its datagrams end.
    Silence,
}

struct SessionRun<'a, C> {
    carrier: C,
    events: EventQueue<(Task, u32)>,
    sessions: Vec<Option<Session>>,
    vacant: Vec<u32>,
    users: UserPopulation<'a>,
    farms: Farms<'a>,
    meters: FlowMeters,
    links: PathMeter,
    reporter: Reporter<'a>,
    /// In seconds.
    end: f64,
    is_measuring: bool,
    has_datagrams: bool,
    /// By group: bytes times hops, and the weighted sum of what congestion added to completed flows.
    distances: Vec<[f64; 2]>,
    work: Work,
    memory: MemoryWatch,
}

pub(crate) fn run<'a, 'w: 'a, C: Carrier<'w>>(
    carrier: C,
    workload: &mut Workload<'w>,
    observer: &'a mut dyn Observer,
) -> Result<(Outcome, Work)> {
    let (scenario, timeline) = (workload.scenario, Timeline::new(workload));
    let seconds = |time: Instant| timeline.clock.seconds_at(time);
    let mut run = SessionRun {
        carrier,
        events: EventQueue::new(),
        sessions: Vec::new(),
        vacant: Vec::new(),
        users: UserPopulation::new(workload),
        farms: Farms::new(workload, timeline.intervals),
        meters: FlowMeters::new(scenario, timeline),
        links: PathMeter::new(scenario.links.directions().len()),
        reporter: Reporter::new(workload, observer),
        end: seconds(timeline.end),
        is_measuring: false,
        has_datagrams: false,
        distances: vec![[0.0; 2]; scenario.groups.len()],
        work: Work::default(),
        memory: MemoryWatch::default(),
    };
    for (time, user) in run.users.arrivals() {
        run.events.push(time, (Task::Wake, user));
    }
    let mut upcoming = workload.next()?;
    for interval in 0..timeline.intervals {
        if !run.is_measuring && timeline.warmup < timeline.end_of(interval) {
            run.advance(seconds(timeline.warmup), &mut upcoming, workload)?;
            run.end_warmup(seconds(timeline.warmup));
        }
        run.advance(seconds(timeline.end_of(interval)), &mut upcoming, workload)?;
        run.meters.end_interval(interval);
        run.links.end_interval(timeline.clock.seconds(timeline.length_of(interval)));
        run.reporter.observer.progressed(timeline.share_done(interval))?;
    }
    // Flows that start at the very end are reported too, as unfinished.
    while let Some(flow) = upcoming {
        run.start(flow, run.end)?;
        upcoming = workload.next()?;
    }
    (0..run.sessions.len() as u32).try_for_each(|place| run.close(place, None))?;
    let work = run.work;
    Ok((timeline.outcome(run.subjects()), work))
}

impl<'w, C: Carrier<'w>> SessionRun<'_, C> {
    /// Runs all that comes before `limit`, and books what has been sent by then.
    fn advance(
        &mut self,
        limit: f64,
        upcoming: &mut Option<PlacedFlow>,
        workload: &mut Workload<'_>,
    ) -> Result<()> {
        loop {
            let change = self.carrier.paths().next_change();
            self.run_until(change.min(limit), upcoming, workload)?;
            self.book(change.min(limit));
            if change >= limit {
                return Ok(());
            }
            self.carrier.change(change);
        }
    }

    /// What ends at an instant makes room for what starts at it.
    fn run_until(
        &mut self,
        limit: f64,
        upcoming: &mut Option<PlacedFlow>,
        workload: &mut Workload<'_>,
    ) -> Result<()> {
        loop {
            let (carried, planned) = (self.carrier.next_time(), self.events.next_time());
            let start = upcoming.as_ref().map_or(f64::INFINITY, |flow| flow.start);
            let now = carried.min(planned).min(start);
            if now >= limit {
                return Ok(());
            }
            self.work.events += 1;
            if now == carried {
                self.carrier.step().map_or(Ok(()), |sent| self.on_sent(now, &sent))?;
            } else if now == planned {
                self.events.pop().map_or(Ok(()), |(task, place)| self.perform(task, place, now))?;
            } else if let Some(flow) = upcoming.take() {
                self.start(flow, now)?;
                workload.read_next(upcoming)?;
            }
        }
    }

    /// Before a flow is opened.
    #[inline]
    fn make_room_for(&mut self, flow: &PlacedFlow, now: f64) -> Result<()> {
        let has_room = self.memory.allows(footprint::of_open(flow))
            && self.sessions.make_room(1, HEADROOM)
            && self.carrier.make_room();
        let open = || self.sessions.len() - self.vacant.len();
        if has_room {
            Ok(())
        } else {
            Err(footprint::outgrown(now, open(), footprint::FEWER_FLOWS))
        }
    }

    fn book(&mut self, now: f64) {
        let just_before = Instant(self.instant(now).0.saturating_sub(1));
        self.carrier.drain(now, |paths, path_id, [on_wire, payload]| {
            let (scenario, group) =
                (paths.scenario, paths.scenario.routing.paths[path_id / 2].group);
            let links = scenario.links.directions();
            let framing = |hop: usize| match scenario.engines.has_tcp() {
                true => links[hop].capacity.0 / 8.0 / paths.network.capacities[hop],
                false => 1.0,
            };
            self.links.add(paths, path_id, on_wire, framing, self.is_measuring);
            self.meters.delivered(group as u32, just_before, payload.round() as u64);
            if self.is_measuring {
                self.distances[group][0] += payload * paths.network.hops[path_id].len() as f64;
            }
        });
    }

    #[inline]
    fn instant(&self, time: f64) -> Instant {
        self.meters.timeline.clock.instant(time)
    }

    fn subjects(self) -> Vec<MetricSet> {
        let timeline = self.meters.timeline;
        let mut subjects =
            self.links.finish(self.carrier.paths(), timeline.clock.seconds(timeline.measured()));
        let all =
            self.distances.iter().fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
        let of_flows = self.meters.finish(self.carrier.paths().scenario);
        // The classes of size come last, and have no distances.
        let mut distances = self.distances.into_iter().chain([all]);
        for mut subject in of_flows {
            subject.leave_out(|metric| self.has_datagrams && metric.is_of_datagrams());
            if let Some([byte_hops, added]) = distances.next().filter(|_| C::COUNTS_DISTANCE) {
                subject.set(Metric::ByteHops, byte_hops);
                let flows = subject.value(Metric::FlowsCompleted);
                subject
                    .set(Metric::CongestionDelayMean, flows.and_then(|flows| ratio(added, flows)));
            }
            subjects.push(subject);
        }
        subjects.extend(self.farms.finish());
        subjects
    }
}
