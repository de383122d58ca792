//! The scenario's links, with real packets in them. Each packet's times follow exactly from when it
//! entered, so being late with one does not slow a link down.

use super::tap::Tap;
use crate::base::random::{Seed, scramble};
use crate::base::units::{Instant, Span};
use crate::model::outcome::MetricSet;
use crate::model::scenario::{LinkState, Scenario};
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::Segment;
use crate::sim::capture::Packet;
use crate::sim::event_queue::EventQueue;
use crate::sim::links::{Carried, Link, LinkChanges, LinkMeter};
use crate::sim::timeline::Timeline;
use crate::sim::workload::{PlacedFlow, Workload};
use crate::testbed::medium::Datagram;

pub(super) enum Content {
    /// For the host on that side.
    Packet(usize, Vec<u8>),
    Datagram(Datagram),
    /// Of a user's own program: for its host on that side, and when it was sent.
    Guest(usize, Vec<u8>, Instant),
}

/// How a flow is attached.
#[derive(Clone, Copy)]
pub(super) struct Attachment {
    pub number: u32,
    home: u32,
    is_reversed: bool,
    is_foreground: bool,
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
    /// While a link is captured: its headers until it gets there, and its ticket while it waits there.
    captured: Option<Packet>,
    ticket: Option<u64>,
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
    pub timeline: Timeline,
    seed: Seed,
    changes: LinkChanges,
    /// By hop.
    queues: Vec<(Link<Box<Frame>>, LinkMeter)>,
    events: EventQueue<Due, Instant>,
    /// For the caller to take.
    pub dropped: Vec<Frame>,
    pub tap: Option<Tap>,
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
        let tap = workload.captured_link.map(|link| Tap::new(link, clock));
        Self { scenario, timeline, seed, changes, queues, events, dropped: Vec::new(), tap }
    }

    /// By hop, the share of a foreground flow's packets that is to take room.
    pub fn weigh_foreground(&mut self, shares: &[f64]) {
        for ((link, _), &share) in self.queues.iter_mut().zip(shares) {
            if let Link::Fifo(link) = link {
                link.weigh_foreground(self.scenario.scaling().alpha.get(), share);
            }
        }
    }

    pub fn attach(&mut self, number: u32, flow: &PlacedFlow) -> Attachment {
        self.tap.iter_mut().for_each(|tap| tap.on_open(number, flow));
        let is_foreground =
            self.scenario.weight_of(&self.scenario.groups[flow.group as usize]) < 1.0;
        let access = self.timeline.clock.span(flow.access_rtt.0 / 4.0);
        Attachment { number, home: flow.home, is_reversed: flow.is_reversed, is_foreground, access }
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
        let bytes = if let Content::Packet(_, bytes) = &content { Some(&bytes[..]) } else { None };
        let captured =
            self.tap.as_mut().and_then(|tap| tap.describe(attachment.number, side, bytes, segment));
        let frame = Frame {
            content,
            segment,
            attachment,
            route,
            is_back,
            crossed: 0,
            captured,
            ticket: None,
        };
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

    fn serve(&mut self, hop: DirectedLinkId, now: Instant, mut arrival: Option<Box<Frame>>) {
        if let Some((tap, frame)) = self.tap.as_mut().zip(arrival.as_mut()) {
            frame.ticket = tap.on_arrival(hop, now, &mut frame.captured, frame.segment);
        }
        let mut dropped = Vec::new();
        let sent = match &mut self.queues[hop.index()].0 {
            Link::Fifo(link) => arrival.and_then(|mut frame| {
                let exit = match frame.attachment.is_foreground {
                    true => link.offer_foreground(now, &mut frame.segment),
                    false => link.offer::<false>(now, &mut frame.segment),
                };
                match exit {
                    Some(exit) => return Some((exit, frame)),
                    None => dropped.push(frame),
                }
                None
            }),
            Link::Scheduled(link) => {
                let sent = link.serve(now, arrival, &mut dropped);
                if let Some(time) = link.ask_to_wake() {
                    self.events.push(time, Due::FreeLink(hop));
                }
                sent
            }
        };
        dropped.into_iter().for_each(|frame| self.lose(*frame));
        if let Some((exit, mut frame)) = sent {
            self.settle(&mut frame, false);
            frame.crossed += 1;
            let access =
                if self.next_hop(&frame).is_none() { frame.attachment.access } else { Span(0) };
            self.events.push(exit + access, Due::Frame(frame));
        }
    }

    fn lose(&mut self, mut frame: Frame) {
        self.settle(&mut frame, true);
        self.dropped.push(frame);
    }

    fn settle(&mut self, frame: &mut Frame, is_dropped: bool) {
        if let Some((tap, ticket)) = self.tap.as_mut().zip(frame.ticket.take()) {
            tap.settle(ticket, frame.segment, is_dropped);
        }
    }

    fn change(&mut self, hop: DirectedLinkId, now: Instant, state: LinkState) {
        let (queue, meter) = &mut self.queues[hop.index()];
        let dropped = queue.change(now, state, self.timeline.clock, meter);
        dropped.into_iter().for_each(|frame| self.lose(*frame));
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
