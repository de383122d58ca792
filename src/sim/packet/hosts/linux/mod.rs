//! Runs the two endpoints of connections on the linux stack. As on the classic stack, an endpoint handles each
//! packet ahead of the run's clock, after any timer of its own that would have come first.
//!
//! An endpoint's slot is twice its connection's place, plus 1 for the responder.

mod lifecycle;
mod watching;

use super::part_losses::PartLosses;
use crate::base::ranges::Block;
use crate::base::units::{Instant, Span};
use crate::protocol::transport::linux::{Config, Endpoint, Script, Wire};
use crate::protocol::transport::{SackBlocks, Segment, SegmentKind};
use crate::sim::ledger::Ledger;
use crate::sim::packet::calendar::CalendarQueue;
use crate::sim::packet::context::Context;
use crate::sim::packet::event::{Slot, Stamp, Task};
use crate::sim::packet::network::slab::Slab;
use crate::sim::packet::port::Port;
use crate::sim::workload::PlacedFlow;

/// The most that a sender keeps of a segment that awaits its ACK: its state, and for BBR a snapshot of the rate.
pub(super) const BYTES_PER_SEGMENT: usize = 56;

/// A flow has the same place in `connections` and in `accounts`.
#[derive(Default)]
pub(in crate::sim::packet) struct LinuxHosts {
    pub configs: Vec<Config>,
    pub connections: Vec<Connection>,
    pub accounts: Vec<Account>,
    pub vacant: Vec<Slot>,
    /// The openers of those that are measured in detail.
    detailed: Vec<Slot>,
}

/// What a place holds besides its [`Connection`]. Packets seldom need it.
#[derive(Default)]
pub(in crate::sim::packet) struct Account {
    pub flow: Option<(PlacedFlow, Instant)>,
    /// What had been acknowledged when its source last looked.
    seen_bytes: u64,
    pub ledgers: [Ledger; 2],
    /// When the first of its endpoints had all its payload acknowledged.
    done_at: Instant,
    /// Whether the farm has taken in the request whose response is next.
    is_admitted: bool,
    part_losses: PartLosses,
}

/// All that the packets of a connection need.
#[derive(Clone, Default)]
pub(in crate::sim::packet) struct Connection {
    pub hosts: [Host; 2],
    pub script: Script,
}

#[derive(Clone, Default)]
pub(in crate::sim::packet) struct Host {
    pub port: Port,
    /// The next time that matters to the statistics. Its bytes are booked only then, not per ACK.
    pub period_end: Instant,
    /// Whether the flow's end waits for this side's.
    pub is_awaited: bool,
    /// Whether the flow has ended, so that only closing packets matter.
    pub is_closing: bool,
    /// Whether its flow is a part that must hear of the losses of its whole.
    pub is_of_part: bool,
    pub jitter: Jitter,
    pub tcp: Endpoint,
}

/// The varying time that a host takes to get to a packet. Without any, a flow's packets would meet
/// a full queue in step with its departures, and never be the ones dropped (Floyd and Jacobson, "On
/// traffic phase effects in packet-switched gateways").
#[derive(Clone, Default)]
pub(in crate::sim::packet) struct Jitter {
    max: Span,
    random: u64,
    busy_until: Instant,
}

impl Jitter {
    pub fn new(max: Span, seed: u64) -> Self {
        Self { max, random: seed, busy_until: Instant::START }
    }

    /// Packets stay in order.
    #[inline(always)]
    fn delay(&mut self, arrival: Instant) -> Instant {
        // Knuth's linear congruential generator, whose high bits are good enough for this.
        self.random = self
            .random
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        let wait = (u128::from(self.random) * u128::from(self.max.0)) >> 64;
        self.busy_until = self.busy_until.max(arrival + Span(wait as u64));
        self.busy_until
    }
}

/// A host at one instant, for its end to write to.
pub(in crate::sim::packet) struct HostWire<'a> {
    port: &'a mut Port,
    calendar: &'a mut CalendarQueue,
    selective_acks: &'a mut Slab<(u32, SackBlocks)>,
    now: Instant,
    peer: Slot,
}

impl Wire for HostWire<'_> {
    #[inline(always)]
    fn send(&mut self, segment: Segment) {
        self.port.send(self.calendar, self.now, self.peer, segment);
    }

    fn send_selective(&mut self, ack: Segment, blocks: SackBlocks) {
        let key = self.selective_acks.insert((ack.number(), blocks));
        self.send(ack.with_number(key));
    }
}

impl LinuxHosts {
    #[inline(always)]
    pub fn host(&mut self, slot: Slot) -> &mut Host {
        &mut self.connections[slot as usize / 2].hosts[slot as usize % 2]
    }

    /// Lets an endpoint act at `now`.
    #[inline(always)]
    pub fn with_end(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        now: Instant,
        act: impl FnOnce(&mut Endpoint, &Config, &Script, &mut HostWire<'_>),
    ) {
        let Connection { hosts, script } = &mut self.connections[slot as usize / 2];
        let Host { port, tcp, is_awaited, .. } = &mut hosts[slot as usize % 2];
        let (config, capacity) = (&self.configs[port.config as usize], tcp.scoreboard_capacity());
        let (calendar, selective_acks) = (&mut cx.events, &mut cx.network.selective_acks);
        let mut wire = HostWire { port, calendar, selective_acks, now, peer: slot ^ 1 };
        act(tcp, config, script, &mut wire);
        if tcp.scoreboard_capacity() > capacity {
            // The run ends here unless the scoreboard could double once more.
            cx.events.allows(BYTES_PER_SEGMENT * tcp.scoreboard_capacity());
        }
        if *is_awaited && tcp.is_done() {
            self.on_end_done(cx, slot, now);
        }
    }

    #[inline(always)]
    pub fn plan_wake(&mut self, cx: &mut Context<'_>, slot: Slot) {
        let Host { port, tcp, .. } = self.host(slot);
        port.wake_by(&mut cx.events, tcp.deadline(), slot, Task::WakeEnd);
    }

    /// `exit` is when the packet leaves the last link, or `None` if it has been dropped.
    #[inline(never)]
    pub fn reach_end(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        stamp: Stamp,
        exit: Option<Instant>,
        mut segment: Segment,
    ) {
        let sack: SackBlocks;
        let mut blocks: &[Block<u32>] = &[];
        if segment.has_kind(SegmentKind::SelectiveAck) {
            let number;
            (number, sack) = cx.network.selective_acks.remove(segment.number());
            (segment, blocks) = (segment.with_number(number), sack.as_slice());
        }
        let host = self.host(slot);
        if !host.port.hears(stamp) {
            return;
        }
        if host.is_closing {
            return self.close_with(cx, slot, exit, segment);
        }
        let Some(arrival) = exit.map(|exit| exit + host.port.access) else { return };
        let now = host.jitter.delay(arrival);
        let (is_due, is_of_part) =
            (host.tcp.deadline().min(host.period_end) <= now, host.is_of_part);
        if is_of_part
            && segment.has_kind(SegmentKind::Data)
            && let Account { flow: Some((flow, _)), part_losses, .. } =
                &mut self.accounts[slot as usize / 2]
        {
            segment = part_losses.mark(flow, slot, segment, &cx.network);
        }
        if is_due {
            if now >= cx.timeline.end {
                return;
            }
            self.catch_up_end(cx, slot, now);
        }
        self.with_end(
            cx,
            slot,
            now,
            #[inline(always)]
            |end, config, script, wire| end.on_segment(config, script, now, segment, blocks, wire),
        );
        self.plan_wake(cx, slot);
    }

    pub fn wake_end(&mut self, cx: &mut Context<'_>, slot: Slot, stamp: Stamp, now: Instant) {
        let host = self.host(slot);
        if host.port.wakes(now, stamp) && !host.is_closing {
            if host.tcp.deadline() <= now {
                self.catch_up_end(cx, slot, now);
            }
            self.plan_wake(cx, slot);
        }
    }

    /// Does, in order, all that is due by `now`.
    #[inline(never)]
    fn catch_up_end(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant) {
        loop {
            let deadline = self.host(slot).tcp.deadline();
            if self.host(slot).period_end <= deadline.min(now) {
                self.begin_end_period(cx, slot, deadline.min(now));
            }
            if deadline > now {
                return;
            }
            if cx.farms.are_any() && self.waits_for_farm(cx, slot, deadline) {
                continue;
            }
            self.with_end(cx, slot, deadline, |end, config, script, wire| {
                end.on_timer(config, script, deadline, wire)
            });
        }
    }

    /// A closing packet that is lost is not sent again, as no figure waits for it.
    #[inline(never)]
    fn close_with(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        exit: Option<Instant>,
        segment: Segment,
    ) {
        let is_first = segment.has_kind(SegmentKind::Fin);
        if !is_first && !segment.has_kind(SegmentKind::FinAck) {
            return;
        }
        if let Some(exit) = exit {
            let Host { port, tcp, .. } = self.host(slot);
            let kind = if is_first { SegmentKind::FinAck } else { SegmentKind::Ack };
            port.send(&mut cx.events, exit + port.access, slot ^ 1, tcp.bare_packet(kind));
        }
        if !is_first || exit.is_none() {
            self.free_connection(slot / 2);
        }
    }
}
