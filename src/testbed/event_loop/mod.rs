//! The loop that keeps time: it starts flows, serves their sockets, and gives the medium its turns.

pub(super) mod connections;
mod streams;

use std::sync::atomic::Ordering;
use std::time::Duration;

use foldhash::HashMap;

use super::feed::Feed;
use super::kernel;
use super::medium::{Medium, MediumEvent, NUMBERS};
use super::reactor::{LISTENER, Reactor, Stopwatch, WAKE, failed};
use crate::base::error::{Error, Result};
use crate::base::units::{Instant, Span, human};
use crate::model::outcome::{Diagnostics, Metric, Outcome, Warning, WarningCode, Work};
use crate::model::scenario::Scenario;
use crate::protocol::transport::{Algorithm, TcpSettings};
use crate::sim::Observer;
use crate::sim::event_queue::EventQueue;
use crate::sim::flow_meter::FlowMeters;
use crate::sim::ledger::{Ending, Ledger, Reporter};
use crate::sim::timeline::Timeline;
use crate::sim::workload::{PlacedFlow, UserPopulation, Workload};
use connections::Connection;
use streams::DatagramStream;

/// So that the medium is never kept waiting long.
const MAX_STARTS_IN_A_TURN: usize = 8;
const MAX_WAIT: Duration = Duration::from_millis(20);

/// These are left out once the peer is lost.
const TIME_AVERAGES: [Metric; 4] = [
    Metric::Goodput,
    Metric::FlowThroughputMean,
    Metric::ActiveFlowsMean,
    Metric::DatagramLossRate,
];

pub(super) struct EventLoop<'a, M> {
    scenario: &'a Scenario,
    pub timeline: Timeline,
    watch: Stopwatch,
    pub reactor: Reactor,
    pub medium: M,
    pub news: MediumEvent,
    /// By a flow's `tcp`.
    pub choices: Vec<(&'a TcpSettings, Algorithm)>,
    /// By the number of their flow.
    connections: HashMap<u32, Connection>,
    streams: HashMap<u32, DatagramStream>,
    last_number: u32,
    pub timers: EventQueue<Timer, Instant>,
    pub meters: FlowMeters,
    /// For what sockets read.
    pub room: Vec<u8>,
    /// How many connections failed, and why the first did.
    pub broken: Option<(u64, String)>,
    reporter: Reporter<'a>,
    pub users: UserPopulation<'a>,
    work: Work,
    feed: Feed<'a>,
    upcoming: Option<PlacedFlow>,
    /// Whether a user's program has ended the run.
    is_cut_short: bool,
}

pub(super) enum Timer {
    /// A flow's number, and one of its ends.
    Serve(u32, usize),
    Send(u32, usize),
    Complete(u32),
    Stop(u32),
    EndStream(u32),
    User(u32),
}

pub(super) fn run<'a, M: Medium>(
    workload: &Workload<'a>,
    feed: Feed<'_>,
    observer: &mut dyn Observer,
    open: impl FnOnce(&Workload<'a>, &mut Reactor) -> Result<M>,
) -> Result<(Outcome, Work)> {
    let scenario = workload.scenario;
    let timeline = Timeline::new(workload);
    let mut reactor = Reactor::new().map_err(failed)?;
    let mut event_loop = EventLoop {
        medium: open(workload, &mut reactor)?,
        scenario,
        timeline,
        reactor,
        news: MediumEvent::default(),
        choices: workload.tcp_choices().collect(),
        connections: HashMap::default(),
        streams: HashMap::default(),
        last_number: 0,
        timers: EventQueue::new(),
        meters: FlowMeters::new(scenario, timeline),
        room: vec![0; 256 << 10],
        broken: None,
        reporter: Reporter::new(workload, observer),
        users: UserPopulation::new(workload),
        work: Work::default(),
        feed,
        upcoming: None,
        is_cut_short: false,
        watch: Stopwatch::start(timeline.clock),
    };
    for (time, user) in event_loop.users.arrivals() {
        event_loop.timers.push(timeline.clock.instant(time), Timer::User(user));
    }
    let (mut reached, mut loss) = (Instant::START, None);
    while reached < event_loop.timeline.end {
        let (interval, boundary) = (timeline.interval_of(reached), timeline.next_boundary(reached));
        if loss.is_none() {
            match event_loop.play_until(boundary) {
                Err(error) if event_loop.medium.has_lost_its_peer() => {
                    loss = Some((interval, error))
                }
                played => played?,
            }
        }
        let (timeline, boundary) = (event_loop.timeline, boundary.min(event_loop.timeline.end));
        if boundary == timeline.warmup {
            event_loop.meters.end_warmup();
            event_loop.medium.measure(None);
        }
        if boundary == timeline.end_of(interval) {
            event_loop.meters.end_interval(interval);
            event_loop.medium.measure(Some(interval));
            event_loop.reporter.observer.progressed(timeline.share_done(interval))?;
        }
        reached = boundary;
    }
    event_loop.finish(loss)
}

impl<M: Medium> EventLoop<'_, M> {
    fn play_until(&mut self, boundary: Instant) -> Result<()> {
        loop {
            self.medium.turn(&self.watch, boundary, &mut self.news)?;
            self.settle_datagrams()?;
            self.hand_on_captured()?;
            let end = (self.watch.now() + Span(1)).min(boundary);
            if self.medium.ends_with_guest(end) {
                self.timeline.cut_at(end);
                (self.meters.timeline, self.is_cut_short) = (self.timeline, true);
                self.book_connections(end);
                return self.book_guest(Instant(end.0 - 1), true);
            }
            let elapsed = self.watch.since(Instant::START);
            self.news.punctuality.check(elapsed, self.scenario)?;
            if self.feed.is_abandoned.load(Ordering::Relaxed) {
                return Err(Error::new("the run was abandoned"));
            }
            self.upcoming = self.upcoming.take().or_else(|| self.feed.flows.try_recv().ok());
            let next = self.next_start().min(self.timers.next_time()).min(self.medium.deadline());
            if next >= boundary && self.watch.now() >= boundary {
                self.book_connections(boundary);
                return Ok(());
            }
            let wait = self.watch.until(next.min(boundary)).min(MAX_WAIT);
            let ready = self.reactor.wait(wait).map_err(failed)?;
            self.news.punctuality.idle +=
                (self.watch.since(Instant::START) - elapsed).min(wait.as_secs_f64());
            let now = self.watch.now().min(Instant(boundary.0 - 1));
            self.book_guest(now, false)?;
            for token in ready {
                match token {
                    WAKE => {}
                    LISTENER => self.answer(now)?,
                    _ => self.serve((token / 2) as u32, token % 2, now)?,
                }
            }
            self.run_timers(now)?;
            for _ in 0..MAX_STARTS_IN_A_TURN {
                let due = self.next_start();
                let Some(flow) = self.upcoming.take_if(|_| due <= now) else { break };
                self.start(flow, due, now)?;
                self.upcoming = self.feed.flows.try_recv().ok();
            }
        }
    }

    fn hand_on_captured(&mut self) -> Result<()> {
        self.news.captured.drain(..).try_for_each(|frame| self.reporter.observer.captured(frame))
    }

    fn book_guest(&mut self, now: Instant, is_last: bool) -> Result<()> {
        self.medium.book_guest(now, &mut self.meters, &mut self.reporter, &mut self.work, is_last)
    }

    fn next_start(&self) -> Instant {
        let start = |flow: &PlacedFlow| self.timeline.clock.instant(flow.start);
        self.upcoming.as_ref().map_or(Instant::NEVER, start)
    }

    fn run_timers(&mut self, now: Instant) -> Result<()> {
        for _ in 0..8 * MAX_STARTS_IN_A_TURN {
            let Some((due, timer)) = self.timers.pop_before(Instant(now.0 + 1)) else { break };
            match timer {
                Timer::Serve(number, end) => self.wake(number, end, due, now)?,
                Timer::Send(number, side) => {
                    self.news.punctuality.packet_left(self.watch.since(due));
                    self.work.data_packets += 1;
                    self.send_datagram(number, side, now)
                }
                Timer::Complete(number) => self.complete_connection(number, now)?,
                Timer::Stop(number) => self.drop_connection(number, now)?,
                Timer::EndStream(number) => self.end_stream(number, now)?,
                Timer::User(user) => {
                    let flow = self.users.flow_of(user, self.timeline.clock.seconds_at(now));
                    self.start(flow, due, now)?
                }
            }
        }
        Ok(())
    }

    fn start(&mut self, flow: PlacedFlow, due: Instant, now: Instant) -> Result<()> {
        self.news.punctuality.flow_started(self.watch.since(due), flow.rtt.0);
        self.work.flows += 1;
        self.meters.started(flow.group, now, flow.weight);
        let mut numbers = (1..NUMBERS).map(|step| (self.last_number + step) % NUMBERS);
        let is_free = |number: &u32| {
            !self.connections.contains_key(number) && !self.streams.contains_key(number)
        };
        self.last_number = numbers.find(is_free).unwrap_or(0);
        let ledger = Ledger::new(flow.group, self.timeline.stop_of(&flow).max(now));
        if flow.is_controlled() {
            self.dial(self.last_number, flow, ledger, now)
        } else {
            self.open_stream(self.last_number, flow, ledger, now);
            Ok(())
        }
    }

    /// `finish` is `None` unless it was completed.
    pub fn report(
        &mut self,
        flow: &PlacedFlow,
        start: Instant,
        finish: Option<Instant>,
        ending: Ending,
    ) -> Result<()> {
        self.work.delivered_bytes += ending.ledger.delivered_bytes;
        self.reporter.record(&mut self.meters, flow, start, finish, ending)
    }

    /// `loss` is that of the peer, in that interval.
    fn finish(mut self, loss: Option<(usize, Error)>) -> Result<(Outcome, Work)> {
        let loss = loss.or_else(|| {
            let error = self.medium.settle(&mut self.news).err()?;
            Some((self.timeline.intervals - 1, error))
        });
        let lost_in = loss.as_ref().map(|(interval, _)| *interval);
        self.settle_datagrams()?;
        self.hand_on_captured()?;
        if loss.is_some() {
            self.connections.values_mut().for_each(|connection| connection.finish = None);
        }
        let mut open = Vec::from_iter(self.connections.keys().chain(self.streams.keys()).copied());
        open.sort_unstable();
        for number in open {
            self.report_connection(number)?;
            self.report_stream(number)?;
        }
        self.connections.clear();
        while !self.is_cut_short
            && let Some(flow) = self.upcoming.take().or_else(|| self.feed.flows.recv().ok())
        {
            let start = self.timeline.clock.instant(flow.start);
            let ledger = Ledger::new(flow.group, self.timeline.stop_of(&flow));
            self.work.flows += 1;
            self.report(&flow, start, None, Ending::of(ledger, None))?;
        }
        let Self { scenario, timeline, medium, news, meters, broken, reporter, mut work, .. } =
            self;
        let broken = broken.filter(|_| loss.is_none()).map(|(count, cause)| {
            let count = human::counted(count, "connection");
            let message = format!("{count} broke off, and count as unfinished; the first: {cause}");
            Warning::new(WarningCode::BrokenFlows, message)
        });
        let lost = loss.map(|(_, error)| {
            let effect = "the flows that were open or still to start are unfinished, and averages over time are left out";
            Warning::new(WarningCode::PeerLost, format!("{}; {effect}", error.message()))
        });
        let doubts = [
            lost,
            broken,
            news.punctuality.warning(scenario),
            kernel::unstretched(scenario, M::HAS_BOTH_ENDS),
        ];
        let mut diagnostics = Diagnostics {
            warnings: doubts.into_iter().flatten().collect(),
            execution: None,
            lateness: Some(news.punctuality.summary()),
        };
        let (mut subjects, [data_packets, link_transmissions]) = medium.finish(&mut diagnostics);
        work.data_packets += data_packets;
        work.link_transmissions = link_transmissions;
        subjects.extend(meters.finish(scenario));
        if let Some(interval) = lost_in {
            for subject in &mut subjects {
                let series = std::mem::take(&mut subject.series);
                subject.leave_out(|metric| TIME_AVERAGES.contains(&metric));
                subject.series = series;
                subject.series.iter_mut().for_each(|(_, values)| values[interval..].fill(None));
            }
        }
        reporter.observer.remarked(diagnostics);
        Ok((timeline.outcome(subjects), work))
    }
}
