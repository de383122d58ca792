//! The links, and the routes over them. Each kind of link answers a packet with a [`Passage`], and knows
//! nothing of the hosts.

pub(super) mod compact;
pub(super) mod routes;
pub(super) mod slab;

use compact::{CompactLinks, SharedTopology};
use routes::{OtherStep, RouteTable, Step};
use slab::Slab;

use super::calendar::CalendarQueue;
use super::event::{Event, LinkCounts, Stamp, Task};
use crate::base::random::{Seed, scramble};
use crate::base::units::Instant;
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::{SackBlocks, Segment};
use crate::sim::links::{Carried, FifoLink, Link, LinkChanges};
use crate::sim::workload::Workload;

impl Carried for Event {
    fn segment(&mut self) -> &mut Segment {
        &mut self.segment
    }

    fn flow(&self) -> u32 {
        self.stamp.source() / 2
    }
}

pub(super) struct Network<'a> {
    pub scenario: &'a Scenario,
    pub routes: RouteTable,
    pub changes: LinkChanges,
    /// By [`DirectedLinkId`].
    pub links: Vec<Link<Event>>,
    /// In a generated network, these stand in for the routes and the links.
    pub compact: Option<CompactLinks>,
    /// Of packets on their way, what does not fit in an event: SACK blocks, and when a datagram left.
    pub selective_acks: Slab<(u32, SackBlocks)>,
    pub datagram_departures: Slab<Instant>,
    /// How many pairs of endpoints it has had.
    pub attached_pairs: u64,
    pub seed: Seed,
}

/// What a link did with a packet. The event's time is when that takes effect.
#[derive(Clone, Copy)]
pub(super) enum Passage {
    /// To the link of the event's step.
    Onward(Event),
    /// It has crossed its last link.
    Delivered(Event),
    Dropped(Event),
}

impl Passage {
    /// `exit` is when the packet reaches the far end of the link, and `next` its step from there.
    #[inline(always)]
    fn of(packet: Event, exit: Option<Instant>, next: Option<u32>) -> Self {
        match (exit, next) {
            (Some(time), Some(step)) => Self::Onward(Event { time, step, ..packet }),
            (Some(time), None) => Self::Delivered(Event { time, ..packet }),
            (None, _) => Self::Dropped(packet),
        }
    }
}

impl<'a> Network<'a> {
    pub fn new(workload: &Workload<'a>) -> Self {
        Self::sharing(workload, SharedTopology::new(workload.scenario))
    }

    /// For another thread's copy of the network.
    pub fn shared_topology(&self) -> SharedTopology {
        SharedTopology::of(self.compact.as_ref())
    }

    pub fn sharing(
        &Workload { scenario, seed, captured_link, .. }: &Workload<'a>,
        topology: SharedTopology,
    ) -> Self {
        let clock = scenario.scaling().clock();
        let links =
            Vec::from_iter(scenario.hops().map(|hop| Link::new(scenario, hop, clock, seed)));
        let is_plain = |hop: DirectedLinkId| {
            links[hop.index()].is_fifo()
                && FifoLink::is_plain(&scenario.links[hop])
                && captured_link != Some(hop.link())
        };
        Self {
            scenario,
            routes: RouteTable::new(scenario, clock, is_plain),
            changes: LinkChanges::new(scenario, clock),
            links,
            compact: CompactLinks::new(scenario, topology, clock),
            selective_acks: Slab::default(),
            datagram_departures: Slab::default(),
            attached_pairs: 0,
            seed,
        }
    }

    /// For two new endpoints on a route: the number of the first as a source of events, and the first step of each.
    pub fn attach_pair(&mut self, route: u32) -> (u32, [u32; 2]) {
        let source = 2 * (self.attached_pairs % Stamp::SOURCE_PAIRS) as u32;
        self.attached_pairs += 1;
        let steps = match &self.compact {
            Some(links) => {
                [0, 1].map(|side| links.topology.up_from_host(links.host_of(source + side)).0)
            }
            None => self.routes.entries(route),
        };
        (source, steps)
    }

    pub fn counts_of(&self, hop: DirectedLinkId) -> LinkCounts {
        let counters = self.links[hop.index()].counters();
        [counters.arrived as u32, counters.dropped as u32]
    }

    /// Of the listed link that a packet is on, if any.
    pub fn counts_at(&self, step: u32) -> LinkCounts {
        let step = self.compact.is_none().then(|| self.routes.link_step(step)).flatten();
        step.map_or([0; 2], |step| self.counts_of(step.hop))
    }

    /// `None` unless the step's link is FIFO, as every plain one is.
    #[inline(always)]
    pub fn cross_fifo<const IS_PLAIN: bool>(
        &mut self,
        mut packet: Event,
        step: Step,
    ) -> Option<Passage> {
        let Link::Fifo(link) = &mut self.links[step.hop.index()] else { return None };
        let exit = match !IS_PLAIN && step.is_foreground {
            true => link.offer_foreground(packet.time, &mut packet.segment),
            false => link.offer::<IS_PLAIN>(packet.time, &mut packet.segment),
        };
        let next = (!step.is_last).then_some(packet.step + 1);
        Some(Passage::of(packet, exit.map(|exit| exit + step.beyond), next))
    }

    /// For a packet that arrives at a scheduled link or, without one, for that link falling free. It
    /// adds the packets that it drops to `dropped`, and returns the one that it begins to send.
    pub fn serve(
        &mut self,
        hop: DirectedLinkId,
        now: Instant,
        arrival: Option<Event>,
        events: &mut CalendarQueue,
        dropped: &mut Vec<Event>,
    ) -> Option<Passage> {
        let Link::Scheduled(link) = &mut self.links[hop.index()] else { return None };
        let sent = link.serve(now, arrival, dropped);
        if let Some(time) = link.ask_to_wake() {
            events.push(Event::of_task(time, Stamp::of_link(hop), hop.0, Task::FreeLink));
        }
        let (exit, packet) = sent?;
        let is_last =
            matches!(self.routes.other_step(packet.step), OtherStep::Link(step) if step.is_last);
        Some(Passage::of(packet, Some(exit), (!is_last).then_some(packet.step + 1)))
    }

    /// The step of a packet that enters the network where failures move flows. ECMP hashes both
    /// directions of a connection to the same route.
    pub fn first_step(&self, packet: &Event, home: u32, is_back: bool) -> u32 {
        let hash = scramble(self.seed.0 ^ u64::from(packet.stamp.source() / 2));
        let route = self.scenario.routing.route_in(self.changes.epoch_at(packet.time), home, hash);
        self.routes.entries(route)[usize::from(is_back)] + 1
    }
}
