//! The scenario's links, with real packets in them. Each packet's times follow exactly from when it
//! entered, so being late with one does not slow a link down.

use crate::base::random::{Seed, scramble};
use crate::base::units::{Instant, Span};
use crate::model::outcome::MetricSet;
use crate::model::scenario::{LinkState, Scenario};
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::Segment;
use crate::sim::event_queue::EventQueue;
use crate::sim::links::{Carried, Link, LinkChanges, LinkMeter};
use crate::sim::timeline::Timeline;
use crate::sim::workload::{PlacedFlow, Workload};
use crate::testbed::medium::Datagram;

pub(super) enum Content {
    /// For the host on that side.
    Packet(usize, Vec<u8>),
    Datagram(Datagram),
}

/// How a flow is attached.
#[derive(Clone, Copy)]
pub(super) struct Attachment {
    number: u32,
    home: u32,
    is_reversed: bool,
    /// Between each end and the network.
    access: Span,
}

pub(super) struct Frame {
    pub content: Content,
    /// Its size, and its marks.
    pub segment: Segment,
    attachment: Attachment,
    route: u32,
    is_back: bool,
    /// How many links it has crossed.
    crossed: usize,
}

impl Carried for Box<Frame> {
    fn segment(&mut self) -> &mut Segment {
        &mut self.segment
    }

    fn flow(&self) -> u32 {
        self.attachment.number
    }
}

enum Due {
    Frame(Box<Frame>),
    FreeLink(DirectedLinkId),
    Change(DirectedLinkId, LinkState),
}

pub(super) struct EmulatedNetwork<'a> {
    scenario: &'a Scenario,
    timeline: Timeline,
    seed: Seed,
    changes: LinkChanges,
    /// By hop.
    queues: Vec<(Link<Box<Frame>>, LinkMeter)>,
    events: EventQueue<Due, Instant>,
    /// For the caller to take.
    pub dropped: Vec<Frame>,
}

impl<'a> EmulatedNetwork<'a> {
    pub fn new(workload: &Workload<'a>) -> Self {
        let (scenario, seed, timeline) =
            (workload.scenario, workload.seed, Timeline::new(workload));
        let clock = timeline.clock;
        let queue = |hop: DirectedLinkId| {
            (Link::new(scenario, hop, clock, seed), LinkMeter::new(scenario.links[hop].capacity))
        };
        let (mut changes, mut events) = (LinkChanges::new(scenario, clock), EventQueue::new());
        while let Some((time, hop, state)) = changes.next_before(timeline.end) {
            events.push(time, Due::Change(hop, state));
        }
        let queues = scenario.hops().map(queue).collect();
        Self { scenario, timeline, seed, changes, queues, events, dropped: Vec::new() }
    }

    pub fn attach(&self, number: u32, flow: &PlacedFlow) -> Attachment {
        let access = self.timeline.clock.span(flow.access_rtt.0 / 4.0);
        Attachment { number, home: flow.home, is_reversed: flow.is_reversed, access }
    }

    /// `side` is the sender's.
    pub fn enter(
        &mut self,
        now: Instant,
        attachment: Attachment,
        side: usize,
        segment: Segment,
        content: Content,
    ) {
        let hash = scramble(self.seed.0 ^ u64::from(attachment.number));
        let route =
            self.scenario.routing.route_in(self.changes.epoch_at(now), attachment.home, hash);
        let is_back = (side == 1) != attachment.is_reversed;
        let frame = Frame { content, segment, attachment, route, is_back, crossed: 0 };
        self.events.push(now + attachment.access, Due::Frame(Box::new(frame)));
    }

    pub fn deadline(&self) -> Instant {
        self.events.next_time()
    }

    /// Runs until a frame reaches its host, and returns that with the time at which it should.
    pub fn next_arrival(&mut self, limit: Instant) -> Option<(Instant, Box<Frame>)> {
        loop {
            match self.events.pop_before(limit)? {
                (now, Due::Frame(frame)) => match self.next_hop(&frame) {
                    Some(hop) => self.serve(hop, now, Some(frame)),
                    None => return Some((now, frame)),
                },
                (now, Due::FreeLink(hop)) => self.serve(hop, now, None),
                (now, Due::Change(hop, state)) => self.change(hop, now, state),
            }
        }
    }

    fn next_hop(&self, frame: &Frame) -> Option<DirectedLinkId> {
        let mut hops = self.scenario.routing.paths[frame.route as usize].hops.iter();
        let hop = if frame.is_back {
            hops.nth_back(frame.crossed)?.reversed()
        } else {
            *hops.nth(frame.crossed)?
        };
        Some(self.scenario.queue_of(hop))
    }

    fn serve(&mut self, hop: DirectedLinkId, now: Instant, arrival: Option<Box<Frame>>) {
        let mut dropped = Vec::new();
        let sent = match &mut self.queues[hop.index()].0 {
            Link::Fifo(link) => {
                arrival.and_then(|mut frame| match link.offer::<false>(now, &mut frame.segment) {
                    Some(exit) => Some((exit, frame)),
                    None => {
                        dropped.push(frame);
                        None
                    }
                })
            }
            Link::Scheduled(link) => {
                let sent = link.serve(now, arrival, &mut dropped);
                if let Some(time) = link.ask_to_wake() {
                    self.events.push(time, Due::FreeLink(hop));
                }
                sent
            }
        };
        self.dropped.extend(dropped.into_iter().map(|frame| *frame));
        if let Some((exit, mut frame)) = sent {
            frame.crossed += 1;
            let access =
                if self.next_hop(&frame).is_none() { frame.attachment.access } else { Span(0) };
            self.events.push(exit + access, Due::Frame(frame));
        }
    }

    fn change(&mut self, hop: DirectedLinkId, now: Instant, state: LinkState) {
        let (queue, meter) = &mut self.queues[hop.index()];
        let dropped = queue.change(now, state, self.timeline.clock, meter);
        self.dropped.extend(dropped.into_iter().map(|frame| *frame));
    }

    /// At the end of an interval or, without one, of the warm-up.
    pub fn measure(&mut self, interval: Option<usize>) {
        for hop in self.scenario.queues() {
            let (queue, meter) = &mut self.queues[hop.index()];
            meter.read(queue.metered(), &self.timeline, interval);
        }
    }

    /// With the packets that the links sent.
    pub fn finish(mut self) -> (Vec<MetricSet>, u64) {
        let sent = self.queues.iter().map(|(_, meter)| meter.packets_sent()).sum();
        let subject = |hop: DirectedLinkId| {
            let (queue, meter) = &mut self.queues[hop.index()];
            let name = self.scenario.hop_name(hop);
            std::mem::take(meter).finish(name, queue.metered(), &self.timeline)
        };
        (self.scenario.queues().map(subject).collect(), sent)
    }
}
