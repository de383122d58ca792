//! The links of a generated network. Each direction is a drop-tail queue that holds no packets: it is
//! full when what it has accepted would take too long to send.

use std::sync::Arc;

use super::Passage;
use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, Seed, unit_interval};
use crate::base::units::{ByteTime, Clock, Instant, Span};
use crate::model::generated::GeneratedTopology;
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::sim::links::Counters;
use crate::sim::packet::event::{Event, Stamp};

/// Waits are summed in units of 2 to this power ticks.
const WAIT_BITS: u32 = 10;

/// One direction of a link.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(align(32))]
pub(in crate::sim::packet) struct CompactLink {
    /// When the last packet accepted will have been sent.
    pub free_at: Instant,
    /// Sums over all that has arrived.
    busy_ticks: u64,
    waited: u64,
    arrived: u32,
    dropped: u32,
}

impl CompactLink {
    /// A packet counts as sent, and its wait as over, once it is accepted.
    pub fn read(&self, now: Instant) -> Counters {
        let waited_ticks = u128::from(self.waited) << WAIT_BITS;
        let (arrived, dropped) = (self.arrived.into(), self.dropped.into());
        let busy_ticks = self.busy_ticks - (self.free_at.max(now) - now).0;
        let (sent, backlog_ticks) = (arrived - dropped, waited_ticks);
        Counters { arrived, dropped, marked: 0, sent, busy_ticks, waited_ticks, backlog_ticks }
    }

    /// Begins its sums afresh.
    pub fn clear(&mut self, now: Instant) {
        let busy_ticks = (self.free_at.max(now) - now).0;
        *self = Self { free_at: self.free_at, busy_ticks, ..Self::default() };
    }
}

#[derive(Clone, Copy)]
struct Level {
    byte_time: ByteTime,
    overhead: u32,
    /// What a full buffer and the packet ahead of it take to send.
    depth: Span,
    delay: Span,
    spread: f64,
}

/// It is built once for all threads, and is empty unless the network is generated.
#[derive(Clone)]
pub(in crate::sim::packet) struct SharedTopology(Option<Arc<GeneratedTopology>>);

impl SharedTopology {
    pub(super) fn new(scenario: &Scenario) -> Self {
        Self(scenario.generated.as_ref().map(|generated| {
            Arc::new(GeneratedTopology::new(&generated.shape, generated.local, Seed(scenario.seed)))
        }))
    }

    pub(super) fn of(links: Option<&CompactLinks>) -> Self {
        Self(links.map(|links| links.topology.clone()))
    }
}

pub(in crate::sim::packet) struct CompactLinks {
    pub topology: Arc<GeneratedTopology>,
    /// By hop.
    pub links: Vec<CompactLink>,
    levels: Vec<Level>,
    /// By link between routers: its level, and its delay.
    of_routers: Vec<(u32, Span)>,
    salt: Seed,
}

impl CompactLinks {
    /// `None` unless the network is generated.
    pub fn new(scenario: &Scenario, topology: SharedTopology, clock: Clock) -> Option<Self> {
        let (generated, topology) = scenario.generated.as_ref().zip(topology.0)?;
        let size = scenario.tcp.packet_size();
        let levels =
            scenario.links.forward().zip(&generated.delay_spreads).map(|(link, &spread)| {
                let byte_time = clock.byte_time(link.capacity.0);
                let overhead = u32::from(link.overhead);
                let packet_ticks = byte_time.of(size + overhead).0 as f64;
                let depth = Span(((link.buffer.in_packets(size) + 1.0) * packet_ticks) as u64);
                Level { byte_time, overhead, depth, delay: clock.span(link.delay.0), spread }
            });
        let mut compact = Self {
            links: vec![CompactLink::default(); topology.hops() as usize],
            levels: levels.collect(),
            of_routers: Vec::new(),
            salt: Seed(scenario.seed),
            topology,
        };
        let hops = (0..compact.topology.first_of_hosts()).step_by(2).map(DirectedLinkId);
        compact.of_routers = hops
            .map(|hop| (compact.topology.level(hop), hop))
            .map(|(level, hop)| (level as u32, compact.drawn_delay(level, hop)))
            .collect();
        Some(compact)
    }

    /// Takes the links that another thread has used.
    pub fn absorb(&mut self, other: Self) {
        let pairs = self.links.iter_mut().zip(other.links);
        pairs.filter(|(_, link)| *link != Default::default()).for_each(|(own, link)| *own = link);
    }

    #[inline]
    fn drawn_delay(&self, level: usize, hop: DirectedLinkId) -> Span {
        match self.levels[level] {
            Level { spread: 0.0, delay, .. } => delay,
            Level { spread, delay, .. } => {
                let point = unit_interval(self.salt.derive(Purpose::Delays, hop.link() as u64).0);
                Span((delay.0 as f64 * (1.0 + spread * (2.0 * point - 1.0))) as u64)
            }
        }
    }

    /// With the hop's delay.
    #[inline(always)]
    pub fn level_of(&self, hop: DirectedLinkId) -> (usize, Span) {
        let of_hosts = || (self.levels.len() - 1, self.drawn_delay(self.levels.len() - 1, hop));
        self.of_routers
            .get(hop.link())
            .map_or_else(of_hosts, |&(level, delay)| (level as usize, delay))
    }

    /// The host of one end of a flow. With more flows than pairs of hosts, they go round again.
    #[inline(always)]
    pub fn host_of(&self, source: u32) -> u32 {
        let ends = &self.topology.ends;
        *ends.get(source as usize).unwrap_or_else(|| &ends[source as usize % ends.len()])
    }

    /// Returns when the packet reaches the far end, or `None` if it is dropped.
    #[inline(always)]
    fn offer(&mut self, hop: DirectedLinkId, now: Instant, size: u32) -> Option<Instant> {
        let (level, delay) = self.level_of(hop);
        let Level { byte_time, overhead, depth, .. } = self.levels[level];
        let link = &mut self.links[hop.index()];
        let (wait, length) = (link.free_at.max(now) - now, byte_time.of(size + overhead));
        link.arrived = link.arrived.wrapping_add(1);
        if wait.0 > 0 && wait.0 + length.0 >= depth.0 {
            link.dropped = link.dropped.wrapping_add(1);
            return None;
        }
        link.free_at = now + wait + length;
        link.busy_ticks += length.0;
        link.waited += wait.0 >> WAIT_BITS;
        Some(link.free_at + delay)
    }

    #[inline(always)]
    fn onward(&self, hop: DirectedLinkId, packet: Stamp) -> Option<DirectedLinkId> {
        Some(self.topology.onward(self.topology.head(hop)?, self.host_of(packet.source() ^ 1)))
    }

    #[inline(always)]
    pub fn is_last(&self, hop: DirectedLinkId) -> bool {
        (hop.0 >= self.topology.first_of_hosts()) & (hop.0 % 2 == 1)
    }

    /// A packet's step is its link.
    #[inline(always)]
    pub fn cross(&mut self, packet: Event) -> Passage {
        let hop = DirectedLinkId(packet.step);
        let exit = self.offer(hop, packet.time, packet.segment.size().into());
        Passage::of(packet, exit, self.onward(hop, packet.stamp).map(|next| next.0))
    }
}

/// In bytes: each thread's links, and the routes that all share.
pub(in crate::sim::packet) fn memory_needed(scenario: &Scenario) -> [f64; 2] {
    let Some(generated) = &scenario.generated else { return [0.0; 2] };
    let links = 2 * generated.shape.nodes() * size_of::<CompactLink>() as u64;
    [links as f64, generated.shape.routing_bytes() as f64]
}

/// The packets that a group's flows have in flight, if one of its paths holds `of_path`.
pub(in crate::sim::packet) fn in_flight(scenario: &Scenario, flows: f64, of_path: f64) -> f64 {
    // In a generated network each flow has a path, and shares its upper links with many.
    if scenario.generated.is_some() { flows * of_path.sqrt() } else { of_path }
}

pub(crate) fn check_counts(scenario: &Scenario) -> Result<()> {
    // The counts of a compact link have 32 bits, and at least every other packet is a full one.
    let packets = scenario.links.directions().iter().map(|link| {
        link.capacity.0 / 8.0 / f64::from(scenario.tcp.packet_size()) * scenario.duration.0
    });
    if scenario.generated.is_some() && 4.0 * packets.fold(0.0, f64::max) > u32::MAX.into() {
        let fault = "a link of a generated network can carry at most a billion packets in a run";
        return Err(Error::new(fault).remedy("shorten `duration`"));
    }
    Ok(())
}
