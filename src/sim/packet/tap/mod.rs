//! Captures a link. A simulated packet is one word, so the tap follows each connection to give it real headers.

mod conversation;

use std::collections::VecDeque;
use std::net::SocketAddr;

use conversation::{Conversation, Place, Sighting};
use foldhash::HashMap;

use super::event::Event;
use super::network::Passage;
use super::network::slab::Slab;
use crate::base::error::Result;
use crate::base::random::scramble;
use crate::base::units::{Clock, Instant, Span, human};
use crate::model::outcome::{Warning, WarningCode};
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::linux::Script;
use crate::protocol::transport::{Algorithm, SackBlocks, Segment, SegmentKind, TcpSettings};
use crate::sim::Observer;
use crate::sim::capture::{AddressBook, Ecn, Pending};
use crate::sim::workload::{Load, PlacedFlow, Workload};

/// In seconds: how long a flow that has ended is kept for its stragglers.
const LINGER: f64 = 10.0;
/// Its closing packets are through after so many round trips.
const CLOSING_ROUND_TRIPS: f64 = 2.0;
const MAX_REMEMBERED: usize = 900_000;

/// What a link did with a packet: when that reaches the far end, unless it was dropped, and its marks.
type Fate = (Option<Instant>, Segment);

/// The flow of a trace, whose bursts the engine runs as flows of their own.
struct Joined {
    ends: [SocketAddr; 2],
    /// The sequence numbers at which its next burst begins.
    numbers: [u32; 2],
    /// How many of its bursts have begun, and have ended.
    opened: u16,
    closed: u16,
    /// The pair of each that is open, by the bits of its start.
    pairs: Vec<(u64, u32)>,
}

pub(super) struct Tap<'a> {
    link: usize,
    clock: Clock,
    choices: Vec<(&'a TcpSettings, Algorithm)>,
    book: AddressBook,
    flows: HashMap<u64, Joined>,
    /// By the number of their pair of endpoints. A classic transfer back has a pair of its own, which leads to the first.
    conversations: HashMap<u32, Conversation>,
    replies: HashMap<u32, u32>,
    ended: VecDeque<(Instant, u32)>,
    /// By the direction of a flow that has ended, where its sequence numbers did.
    last_numbers: HashMap<(SocketAddr, SocketAddr), u32>,
    pending: Pending<Sighting, Fate>,
    /// By the stamp of a packet in the queue.
    tickets: HashMap<u64, u64>,
    latest: Instant,
    strays: u64,
}

impl<'a> Tap<'a> {
    pub fn new(workload: &Workload<'a>, clock: Clock) -> Option<Box<Self>> {
        Some(Box::new(Self {
            link: workload.captured_link?,
            clock,
            choices: workload.tcp_choices().collect(),
            book: AddressBook::default(),
            flows: HashMap::default(),
            conversations: HashMap::default(),
            replies: HashMap::default(),
            ended: VecDeque::new(),
            last_numbers: HashMap::default(),
            pending: Pending::new(),
            tickets: HashMap::default(),
            latest: Instant::START,
            strays: 0,
        }))
    }

    /// `opener` and `reply` are sources of events. Only the linux stack has a `script`.
    #[cold]
    pub fn on_open(
        &mut self,
        flow: &PlacedFlow,
        now: Instant,
        opener: u32,
        reply: Option<u32>,
        script: Option<&Script>,
    ) {
        while let Some(&(_, pair)) = self.ended.front().filter(|(time, _)| *time < now) {
            let reply = self.conversations.remove(&pair).and_then(|own| own.reply);
            reply.and_then(|reply| self.replies.remove(&reply));
            self.ended.pop_front();
        }
        let (pair, reply, seconds) =
            (opener / 2, reply.map(|source| source / 2), self.clock.seconds_at(now));
        let mut joined = flow.id.and_then(|id| self.flows.remove(&id)).unwrap_or_else(|| {
            let ends = self.book.claim(flow, seconds);
            Joined {
                ends,
                numbers: self.first_numbers(flow, ends, pair),
                opened: 0,
                closed: 0,
                pairs: Vec::new(),
            }
        });
        joined.opened += 1;
        let place = Place {
            ends: joined.ends,
            first_numbers: joined.numbers,
            is_last: joined.opened >= flow.original.pieces && flow.original.unsent_bytes == 0.0,
        };
        let conversation = Conversation::new(
            flow,
            self.choices[flow.tcp as usize],
            script,
            place,
            reply,
            self.clock,
        );
        self.conversations.insert(pair, conversation);
        self.replies.extend(reply.map(|reply| (reply, pair)));
        if let Load::Transfer { bytes, .. } = flow.load {
            joined.numbers =
                [0, 1].map(|side| joined.numbers[side].wrapping_add(bytes[side] as u32));
        }
        joined.pairs.push((flow.start.to_bits(), pair));
        self.flows.extend(flow.id.map(|id| (id, joined)));
    }

    /// A trace shows a connection that paused for long as several flows, of which only the first has a handshake.
    fn first_numbers(
        &mut self,
        flow: &PlacedFlow,
        [opener, responder]: [SocketAddr; 2],
        pair: u32,
    ) -> [u32; 2] {
        [(opener, responder), (responder, opener)].map(|direction| {
            let earlier =
                self.last_numbers.remove(&direction).filter(|_| flow.own.running_rate.is_some());
            earlier.unwrap_or_else(|| {
                scramble(u64::from(pair) << 1 | u64::from(direction.0 == opener)) as u32
            })
        })
    }

    #[cold]
    pub fn on_end(&mut self, flow: &PlacedFlow, finish: Option<Instant>) {
        let Some((id, joined)) = flow.id.and_then(|id| Some((id, self.flows.get_mut(&id)?))) else {
            return;
        };
        let now = finish.unwrap_or(self.latest);
        let own = joined.pairs.iter().position(|&(start, _)| start == flow.start.to_bits());
        self.ended
            .extend(own.map(|place| (now + self.clock.span(LINGER), joined.pairs.remove(place).1)));
        joined.closed += 1;
        if joined.closed >= flow.original.pieces {
            self.book.release(
                joined.ends,
                self.clock.seconds_at(now) + CLOSING_ROUND_TRIPS * flow.rtt.0,
            );
            if self.last_numbers.len() >= MAX_REMEMBERED {
                self.last_numbers.clear();
            }
            let [opener, responder] = joined.ends;
            // Each FIN has taken a number.
            let numbers = joined.numbers.map(|number| number.wrapping_add(1));
            let has_own_ports =
                flow.given_ends.as_ref().is_some_and(|given| given.ports[0].is_some());
            self.last_numbers.extend(
                [(opener, responder), (responder, opener)]
                    .into_iter()
                    .zip(numbers)
                    .filter(|_| has_own_ports),
            );
            self.flows.remove(&id);
        }
    }

    /// For a packet that reaches any link.
    #[inline(never)]
    pub fn on_arrival(
        &mut self,
        packet: &Event,
        hop: DirectedLinkId,
        selective_acks: &Slab<(u32, SackBlocks)>,
    ) {
        if hop.link() != self.link {
            return;
        }
        let &Event { time, stamp, mut segment, .. } = packet;
        let mut blocks = SackBlocks::default();
        if segment.has_kind(SegmentKind::SelectiveAck) {
            let number;
            (number, blocks) = selective_acks.get(segment.number());
            segment = segment.with_number(number);
        }
        let (is_closing, direction) = (stamp == stamp.last_of_source(), hop.index() % 2);
        let sighting =
            Sighting { time, source: stamp.source(), segment, blocks, is_closing, direction };
        self.tickets.insert(stamp.bits(), self.pending.push(sighting));
        self.latest = time;
    }

    /// Likewise for one that any link has dealt with.
    #[inline(never)]
    pub fn on_passage(&mut self, passage: &Passage) {
        let (packet, exit) = match passage {
            Passage::Onward(packet) | Passage::Delivered(packet) => (packet, Some(packet.time)),
            Passage::Dropped(packet) => (packet, None),
        };
        if let Some(ticket) = self.tickets.remove(&packet.stamp.bits()) {
            self.pending.settle(ticket, (exit, packet.segment));
        }
    }

    /// Hands on the packets whose fate is known or, once the run `is_over`, all.
    #[inline(never)]
    pub fn flush(&mut self, observer: &mut dyn Observer, is_over: bool) -> Result<()> {
        while let Some((sighting, fate)) = self.pending.pop(is_over) {
            let (exit, marked) = fate.unwrap_or((Some(sighting.time + Span(1)), sighting.segment));
            let (pair, end) = (sighting.source / 2, sighting.source as usize % 2);
            let (pair, side) =
                self.replies.get(&pair).map_or((pair, end), |&first| (first, 1 - end));
            let Some(conversation) = self.conversations.get_mut(&pair) else {
                self.strays += 1;
                continue;
            };
            let (packet, seconds) =
                (conversation.packet(side, &sighting, exit), self.clock.seconds_at(sighting.time));
            observer.captured(packet.into_frame(
                seconds,
                sighting.direction,
                Ecn::of(marked),
                exit.is_none(),
            ))?;
        }
        Ok(())
    }

    pub fn warnings(&self) -> impl Iterator<Item = Warning> + use<> {
        let strays = (self.strays > 0).then(|| {
            let message = format!(
                "the capture lacks {} that came long after the end of a flow",
                human::counted(self.strays, "packet")
            );
            Warning::new(WarningCode::CaptureCut, message)
        });
        self.book.warning().into_iter().chain(strays)
    }
}
