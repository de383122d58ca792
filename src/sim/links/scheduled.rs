//! One direction of a link whose queue chooses among its packets as they leave. Unlike a
//! [`super::FifoLink`], it needs an event for each transmission that follows another.

use super::{Counters, Impairment, Metered, egress, room_for_queue, shares_of};
use crate::base::memory::Claim;
use crate::base::random::{Purpose, Seed, scramble};
use crate::base::stats::Histogram;
use crate::base::units::{ByteTime, Clock, Instant, Span};
use crate::model::scenario;
use crate::model::topology::DirectedLinkId;
use crate::protocol::qdisc::{QueuedPacket, Scheduler};
use crate::protocol::transport::{Flags, Segment};

pub(crate) trait Carried {
    fn segment(&mut self) -> &mut Segment;
    /// The same for all packets of a flow.
    fn flow(&self) -> u32;
}

#[derive(Clone)]
pub(crate) struct ScheduledLink<P> {
    scheduler: Scheduler<P>,
    byte_time: ByteTime,
    overhead: u32,
    delay: Span,
    impairment: Impairment,
    salt: u64,
    free_at: Instant,
    /// Whether it will be woken at `free_at`.
    is_awaited: bool,
    is_up: bool,
    ticks_at_backlog: Vec<u64>,
    counted_until: Instant,
    pub(super) counters: Counters,
    claim: Claim,
}

impl<P: Carried> ScheduledLink<P> {
    /// `None` for a queue that sends in order and decides on arrival.
    pub fn new(
        settings: &scenario::DirectedLink,
        hop: DirectedLinkId,
        packet_size: u32,
        clock: Clock,
        seed: Seed,
    ) -> Option<Self> {
        let scheduler =
            Scheduler::new(settings.queue, egress(settings, hop, packet_size, clock, seed))?;
        Some(Self {
            scheduler,
            byte_time: clock.byte_time(settings.capacity.0),
            overhead: settings.overhead.into(),
            delay: clock.span(settings.delay.0),
            impairment: Impairment::new(settings, hop, seed),
            salt: seed.derive(Purpose::Queue, hop.0.into()).0,
            free_at: Instant::START,
            is_awaited: false,
            is_up: true,
            ticks_at_backlog: Vec::new(),
            counted_until: Instant::START,
            counters: Counters::default(),
            claim: Claim::default(),
        })
    }

    /// Returns the packets that a failure drops.
    pub fn change(&mut self, now: Instant, byte_time: ByteTime, is_up: bool) -> Vec<P> {
        self.count_backlog(now);
        (self.byte_time, self.is_up) = (byte_time, is_up);
        let mut dropped = Vec::new();
        while !is_up && let Some((held, _)) = self.scheduler.dequeue(now, &mut dropped) {
            dropped.push(held.packet);
        }
        self.counters.dropped += dropped.len() as u64;
        dropped
    }

    /// For a packet that arrives or, without one, for the link falling free. Returns the packet that
    /// it begins to send, with the time at which that reaches the far end. `dropped` must be empty.
    pub fn serve(
        &mut self,
        now: Instant,
        arrival: Option<P>,
        dropped: &mut Vec<P>,
    ) -> Option<(Instant, P)> {
        match arrival {
            Some(packet) => self.enqueue(now, packet, dropped),
            None => self.is_awaited = false,
        }
        let sent =
            if self.is_awaited || now < self.free_at { None } else { self.transmit(now, dropped) };
        self.counters.dropped += dropped.len() as u64;
        sent
    }

    /// After it has served: when it must be woken, unless it has asked for that already.
    pub fn ask_to_wake(&mut self) -> Option<Instant> {
        (self.scheduler.waiting() > 0 && !std::mem::replace(&mut self.is_awaited, true))
            .then_some(self.free_at)
    }

    fn enqueue(&mut self, now: Instant, mut packet: P, dropped: &mut Vec<P>) {
        self.count_backlog(now);
        self.counters.arrived += 1;
        if !self.is_up || self.impairment.loses() {
            return dropped.push(packet);
        }
        if !self.is_awaited && self.free_at < now {
            // The link found nothing to send when it fell free, which the scheduler has yet to hear.
            self.scheduler.dequeue(self.free_at, dropped);
        }
        let hash = (scramble(self.salt ^ u64::from(packet.flow())) >> 32) as u32;
        let segment = *packet.segment();
        let is_ect = self.impairment.may_mark && segment.has(Flags::ECT);
        let queued = QueuedPacket { packet, size: segment.size().into(), arrived: now, is_ect };
        self.scheduler.enqueue(hash, queued, dropped);
    }

    fn transmit(&mut self, now: Instant, dropped: &mut Vec<P>) -> Option<(Instant, P)> {
        self.count_backlog(now);
        let (QueuedPacket { mut packet, size, arrived, .. }, is_marked) =
            self.scheduler.dequeue(now, dropped)?;
        self.free_at = now + self.byte_time.of(size + self.overhead);
        self.counters.sent += 1;
        self.counters.marked += u64::from(is_marked);
        self.counters.busy_ticks += (self.free_at - now).0;
        self.counters.waited_ticks += u128::from((now - arrived).0);
        *packet.segment() = packet.segment().with(Flags::CE.when(is_marked));
        Some((self.free_at + self.delay, packet))
    }

    fn count_backlog(&mut self, until: Instant) {
        let (waiting, Span(ticks)) = (self.scheduler.waiting(), until - self.counted_until);
        if self.ticks_at_backlog.len() <= waiting {
            self.ticks_at_backlog.resize(waiting + 1, 0);
            self.claim.raise_to(room_for_queue::<QueuedPacket<P>>(waiting));
        }
        self.ticks_at_backlog[waiting] += ticks;
        self.counters.backlog_ticks += waiting as u128 * u128::from(ticks);
        self.counted_until = until;
    }
}

impl<P: Carried> Metered for ScheduledLink<P> {
    fn read(&mut self, now: Instant) -> Counters {
        self.count_backlog(now);
        let busy_ticks = self.counters.busy_ticks - (self.free_at.max(now) - now).0;
        Counters { busy_ticks, ..self.counters }
    }

    fn take_backlogs(&mut self) -> Histogram {
        shares_of(&mut self.ticks_at_backlog)
    }
}
