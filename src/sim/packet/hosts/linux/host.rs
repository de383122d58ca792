//! One endpoint of a connection, with all that its packets need.

use crate::base::units::{Instant, Span};
use crate::protocol::transport::linux::{Config, Endpoint, Wire};
use crate::protocol::transport::{SackBlocks, Segment, SegmentKind};
use crate::sim::packet::calendar::CalendarQueue;
use crate::sim::packet::context::Context;
use crate::sim::packet::event::{Delivery, LinkCounts, Slot};
use crate::sim::packet::network::slab::Slab;
use crate::sim::packet::port::Port;

/// The most that a sender keeps of a segment that awaits its ACK: its state, and for BBR a snapshot of the rate.
pub(in crate::sim::packet) const BYTES_PER_SEGMENT: usize = 56;

/// Data that arrives in order needs only the first two cache lines.
#[derive(Clone, Default)]
#[repr(C, align(64))]
pub(in crate::sim::packet) struct Host {
    pub port: Port,
    pub jitter: Jitter,
    /// Until then nothing is due, but perhaps a delayed ACK.
    pub quiet_until: Instant,
    /// The next time that matters to the statistics. Its bytes are booked only then, not per ACK.
    pub period_end: Instant,
    /// The peer's packets that have arrived or been dropped, less the closing ones that it has sent
    /// itself. It wraps.
    pub settled: u32,
    pub phase: Phase,
    /// Whether the flow's end waits for this side's.
    pub is_awaited: bool,
    /// If its flow is a part that must hear of the losses of its whole.
    pub part: Option<PartPath>,
    /// Whether it is among those whose wake-up is yet to be planned.
    pub is_listed: bool,
    /// Of a part: what its link had counted by its last segment.
    pub link_counts: LinkCounts,
    pub tcp: Endpoint,
    /// When all its payload had been acknowledged.
    pub done_at: Instant,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::sim::packet) enum Phase {
    Open,
    /// Its flow has ended. It still answers stragglers, as a real host does.
    Closing,
    /// Its source has given up, or its place is vacant.
    #[default]
    Deaf,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sim::packet) enum PartPath {
    /// Each packet brings that link's counts.
    OneLink,
    Longer,
}

impl Host {
    /// Takes the packet if it is expected data or an expected ACK, which nearly all are. Returns whether it did.
    #[inline(always)]
    pub fn take_expected(
        &mut self,
        configs: &[Config],
        outside: &mut Outside<'_>,
        delivery: &Delivery,
    ) -> bool {
        let (&Delivery { time: exit, segment, slot, .. }, counts, mut jitter) =
            (delivery, delivery.counts(), self.jitter);
        let (now, config) =
            (jitter.delay(exit + self.port.access), &configs[self.port.config as usize]);
        if segment.is_plain(SegmentKind::Data) {
            let may_be_marked = self.part.is_some_and(|path| {
                path == PartPath::Longer
                    || counts[1] != self.link_counts[1]
                    || segment.number() == 0
            });
            if may_be_marked
                || now >= self.quiet_until
                || !self.tcp.expects_data(config, now, segment)
            {
                return false;
            }
            self.link_counts = counts;
            self.tcp.on_expected_data(config, now, &mut outside.wire(&mut self.port, slot, now));
        } else if !(self.tcp.expects_ack(segment)
            && self.take_ack(config, outside.calendar, outside.selective_acks, slot, now, segment))
        {
            return false;
        }
        (self.jitter, self.settled) = (jitter, self.settled.wrapping_add(1));
        true
    }

    /// False if something else is due first. Its own function, as the compiler then knows that nothing else reaches these.
    #[inline(never)]
    fn take_ack(
        &mut self,
        config: &Config,
        calendar: &mut CalendarQueue,
        selective_acks: &mut SelectiveAcks,
        slot: Slot,
        now: Instant,
        ack: Segment,
    ) -> bool {
        if self.is_due(now) {
            self.release(config, &mut Outside { calendar, selective_acks }, slot, now);
            if self.is_due(now) {
                return false;
            }
        }
        let capacity = self.tcp.scoreboard_capacity();
        let mut wire =
            HostWire { port: &mut self.port, calendar, selective_acks, now, peer: slot ^ 1 };
        self.tcp.on_expected_ack(config, now, ack, &mut wire);
        self.after_acting(capacity, calendar);
        true
    }

    /// Sends some of the segments that only wait for the access link, and are due by `now`. Returns whether there were any.
    #[inline(never)]
    pub fn release(
        &mut self,
        config: &Config,
        outside: &mut Outside<'_>,
        slot: Slot,
        now: Instant,
    ) -> bool {
        let (capacity, until) =
            (self.tcp.scoreboard_capacity(), (now + Span(1)).min(self.period_end));
        let has_sent = self.phase != Phase::Deaf
            && self.tcp.release(config, until, &mut outside.wire(&mut self.port, slot, now));
        if has_sent {
            self.after_acting(capacity, outside.calendar);
        }
        has_sent
    }

    /// `capacity` is what its scoreboard had before.
    #[inline(always)]
    pub fn after_acting(&mut self, capacity: usize, calendar: &mut CalendarQueue) {
        if self.tcp.scoreboard_capacity() > capacity {
            // The run ends here unless the scoreboard could double once more.
            calendar.allows(BYTES_PER_SEGMENT * self.tcp.scoreboard_capacity());
        }
        self.note_deadline();
    }

    /// Whether it may have to be woken sooner than it will be.
    #[inline(always)]
    pub fn may_oversleep(&self) -> bool {
        self.port.is_asleep_at(self.quiet_until.min(self.tcp.ack_due()))
    }

    /// After anything but expected data.
    #[inline(always)]
    pub fn note_deadline(&mut self) {
        self.quiet_until = self.tcp.deadline_to_send().min(self.period_end);
    }

    #[inline(always)]
    pub fn is_due(&self, now: Instant) -> bool {
        self.quiet_until.min(self.tcp.ack_due()) <= now
    }
}

/// The varying time that a host takes to get to a packet. Without any, a flow's packets would meet
/// a full queue in step with its departures, and never be the ones dropped (Floyd and Jacobson, "On
/// traffic phase effects in packet-switched gateways").
#[derive(Clone, Copy, Default)]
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
    pub fn delay(&mut self, arrival: Instant) -> Instant {
        // Knuth's linear congruential generator, whose high bits are good enough for this.
        self.random = self
            .random
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        let wait = (u128::from(self.random) * u128::from(self.max.0)) >> 64;
        // The later of the two, without a branch that could not be predicted. No run lasts half of the ticks.
        let ready = arrival.0.min(i64::MAX as u64 - self.max.0) + wait as u64;
        let lead = self.busy_until.0.wrapping_sub(ready).cast_signed();
        self.busy_until =
            Instant(ready + (lead & !std::hint::black_box(lead >> 63)).cast_unsigned());
        self.busy_until
    }
}

pub(in crate::sim::packet) type SelectiveAcks = Slab<(u32, SackBlocks)>;

/// All that a host writes to.
pub(in crate::sim::packet) struct Outside<'a> {
    pub calendar: &'a mut CalendarQueue,
    pub selective_acks: &'a mut SelectiveAcks,
}

impl<'a> Outside<'a> {
    #[inline(always)]
    pub fn of(cx: &'a mut Context<'_>) -> Self {
        Self { calendar: &mut cx.events, selective_acks: &mut cx.network.selective_acks }
    }

    #[inline(always)]
    pub fn wire<'b>(&'b mut self, port: &'b mut Port, slot: Slot, now: Instant) -> HostWire<'b> {
        HostWire {
            port,
            calendar: self.calendar,
            selective_acks: self.selective_acks,
            now,
            peer: slot ^ 1,
        }
    }
}

/// A host at one instant, for its endpoint to write to.
pub(in crate::sim::packet) struct HostWire<'a> {
    pub port: &'a mut Port,
    pub calendar: &'a mut CalendarQueue,
    pub selective_acks: &'a mut SelectiveAcks,
    pub now: Instant,
    pub peer: Slot,
}

impl Wire for HostWire<'_> {
    #[inline(always)]
    fn send(&mut self, segment: Segment) {
        self.port.send(self.calendar, self.now, self.peer, segment);
    }

    #[inline(always)]
    fn send_at(&mut self, time: Instant, segment: Segment) {
        self.port.send(self.calendar, time, self.peer, segment);
    }

    fn send_selective(&mut self, ack: Segment, blocks: SackBlocks) {
        let key = self.selective_acks.insert((ack.number(), blocks));
        self.send(ack.with_number(key));
    }
}
