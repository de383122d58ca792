//! One direction of a link. It serves packets in order at a fixed rate, so it knows when each will
//! leave as soon as it arrives, and needs no event of its own.

use std::collections::VecDeque;

use super::changes::Forecast;
use super::{Counters, Impairment, Metered, egress, room_for_queue, shares_of};
use crate::base::memory::Claim;
use crate::base::random::Seed;
use crate::base::stats::Histogram;
use crate::base::units::{Buffer, ByteTime, Clock, Instant, Span};
use crate::model::scenario::{self, LinkKind};
use crate::model::topology::DirectedLinkId;
use crate::protocol::qdisc::{AqmAction, Arrival, Qdisc};
use crate::protocol::transport::{Flags, Segment};

#[derive(Clone)]
pub(crate) struct FifoLink {
    byte_time: ByteTime,
    overhead: u32,
    /// A router takes as long over any packet as over a full one.
    min_size: u32,
    impairment: Impairment,
    delay: Span,
    max_packets: usize,
    max_bytes: u64,
    qdisc: Qdisc,
    qdisc_deadline: Instant,
    /// When the last packet accepted will have been sent.
    free_at: Instant,
    /// The last arrival at the idle link, which may have been dropped.
    idle_arrival: Instant,
    waiting: VecDeque<Waiting>,
    waiting_bytes: u64,
    /// By backlog, the ticks spent at it, up to `counted_until`.
    ticks_at_backlog: Vec<u64>,
    counted_until: Instant,
    pub(super) counters: Counters,
    forecast: Option<Box<Forecast>>,
    claim: Claim,
}

#[derive(Clone)]
struct Waiting {
    arrived: Instant,
    leaves: Instant,
    size: u32,
}

impl FifoLink {
    pub fn new(
        settings: &scenario::DirectedLink,
        hop: DirectedLinkId,
        packet_size: u32,
        clock: Clock,
        seed: Seed,
    ) -> Self {
        let qdisc = Qdisc::new(settings.queue, egress(settings, hop, packet_size, clock, seed));
        let (max_packets, max_bytes) = match settings.buffer {
            Buffer::Packets(packets) => (packets.try_into().unwrap_or(usize::MAX), u64::MAX),
            Buffer::Bytes(bytes) => (usize::MAX, bytes),
        };
        Self {
            byte_time: clock.byte_time(settings.capacity.0),
            overhead: settings.overhead.into(),
            min_size: if settings.kind == LinkKind::Router { packet_size } else { 0 },
            impairment: Impairment::new(settings, hop, seed),
            delay: clock.span(settings.delay.0),
            max_packets,
            max_bytes,
            qdisc_deadline: qdisc.deadline(),
            qdisc,
            free_at: Instant::START,
            idle_arrival: Instant::START,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            ticks_at_backlog: vec![0],
            counted_until: Instant::START,
            counters: Counters::default(),
            forecast: Forecast::new(settings, clock),
            claim: Claim::default(),
        }
    }

    /// Whether it has no framing, loses nothing by chance, and never changes.
    pub fn is_plain(settings: &scenario::DirectedLink) -> bool {
        settings.overhead == 0 && settings.loss == 0.0 && settings.changes.is_empty()
    }

    /// Returns when the packet reaches the far end, or `None` if it is dropped. It may be marked.
    #[inline(always)]
    pub fn offer<const IS_PLAIN: bool>(
        &mut self,
        now: Instant,
        segment: &mut Segment,
    ) -> Option<Instant> {
        self.counters.arrived += 1;
        if IS_PLAIN {
            return self.queue(now, segment, 0);
        }
        let (turn, mut down_at) = (now.max(self.free_at), Instant::NEVER);
        if let Some(forecast) = &self.forecast {
            (self.byte_time, down_at) = (forecast.at(turn).0, forecast.at(now).1);
        }
        if down_at <= now || self.impairment.loses() {
            self.counters.dropped += 1;
            return None;
        }
        self.queue(now, segment, self.overhead).filter(|_| turn < down_at)
    }

    /// Drops what is waiting, none of which was told that it would leave.
    pub fn fail(&mut self, now: Instant) {
        self.advance(now);
        self.count_backlog(now);
        for Waiting { arrived, .. } in self.waiting.drain(..) {
            self.counters.dropped += 1;
            self.counters.backlog_ticks += u128::from((now - arrived).0);
        }
        self.counters.busy_ticks -= (self.free_at.max(now) - now).0;
        (self.free_at, self.waiting_bytes) = (self.free_at.min(now), 0);
    }

    #[inline(always)]
    fn queue(&mut self, now: Instant, segment: &mut Segment, overhead: u32) -> Option<Instant> {
        if now < self.free_at {
            return self.offer_while_busy(now, segment, overhead);
        }
        if !self.waiting.is_empty() || self.qdisc_deadline <= now {
            self.catch_up(now);
        }
        let idle = now - std::mem::replace(&mut self.idle_arrival, now).max(self.free_at);
        self.admits(Arrival { idle, ..Arrival::default() }, segment)
            .then(|| self.transmit(now, u32::from(segment.size()) + overhead))
    }

    #[inline(always)]
    fn offer_while_busy(
        &mut self,
        now: Instant,
        segment: &mut Segment,
        overhead: u32,
    ) -> Option<Instant> {
        let size = u32::from(segment.size());
        self.advance(now);
        let (waiting, bytes) = (self.waiting.len(), self.waiting_bytes + u64::from(size));
        let is_full = (waiting >= self.max_packets) | (bytes > self.max_bytes);
        let arrival =
            Arrival { waiting, waiting_bytes: self.waiting_bytes, is_full, idle: Span(0) };
        if !self.admits(arrival, segment) {
            return None;
        }
        self.count_backlog(now);
        self.waiting.push_back(Waiting { arrived: now, leaves: self.free_at, size });
        self.waiting_bytes = bytes;
        if self.ticks_at_backlog.len() == waiting + 1 {
            self.deepen();
        }
        Some(self.transmit(self.free_at, size + overhead))
    }

    /// The queue is longer than ever before.
    #[cold]
    fn deepen(&mut self) {
        self.ticks_at_backlog.push(0);
        self.claim.raise_to(room_for_queue::<Waiting>(self.waiting.len()));
    }

    #[inline(always)]
    fn admits(&mut self, arrival: Arrival, segment: &mut Segment) -> bool {
        let verdict = self.qdisc.on_arrival(arrival);
        if verdict == AqmAction::Pass {
            return true;
        }
        let is_marked =
            verdict != AqmAction::Drop && self.impairment.may_mark && segment.has(Flags::ECT);
        let is_admitted = is_marked || verdict == AqmAction::Mark;
        *segment = segment.with(Flags::CE.when(is_marked));
        self.counters.marked += u64::from(is_marked);
        self.counters.dropped += u64::from(!is_admitted);
        is_admitted
    }

    #[inline(always)]
    fn transmit(&mut self, from: Instant, size: u32) -> Instant {
        self.free_at = from + self.byte_time.of(size.max(self.min_size));
        self.counters.busy_ticks += (self.free_at - from).0;
        self.free_at + self.delay
    }

    #[inline(never)]
    fn catch_up(&mut self, now: Instant) {
        self.advance(now);
    }

    #[inline(always)]
    fn advance(&mut self, now: Instant) {
        if self.qdisc_deadline <= now {
            self.run_qdisc_timers(now);
        }
        self.release(now);
    }

    #[cold]
    fn run_qdisc_timers(&mut self, now: Instant) {
        while self.qdisc_deadline <= now {
            self.release(self.qdisc_deadline);
            let delay =
                if self.waiting.is_empty() { Span(0) } else { self.free_at - self.qdisc_deadline };
            self.qdisc.on_timer(self.waiting.len(), delay);
            self.qdisc_deadline = self.qdisc.deadline();
        }
    }

    /// Takes out of the queue what began to be sent before now. ACK clocking makes arrivals meet
    /// departures exactly, and any jitter would soon let one of those find the buffer still full.
    #[inline(always)]
    fn release(&mut self, now: Instant) {
        while let Some(&Waiting { arrived, leaves, size }) = self.waiting.front()
            && leaves < now
        {
            self.count_backlog(leaves);
            self.waiting.pop_front();
            self.waiting_bytes -= u64::from(size);
            self.counters.waited_ticks += u128::from((leaves - arrived).0);
        }
    }

    #[inline(always)]
    fn count_backlog(&mut self, until: Instant) {
        self.ticks_at_backlog[self.waiting.len()] += (until - self.counted_until).0;
        self.counted_until = until;
    }
}

impl Metered for FifoLink {
    fn read(&mut self, now: Instant) -> Counters {
        self.advance(now);
        self.count_backlog(now);
        let Counters { arrived, dropped, busy_ticks, waited_ticks, backlog_ticks, .. } =
            self.counters;
        let still_waiting: u128 =
            self.waiting.iter().map(|packet| u128::from((now - packet.arrived).0)).sum();
        Counters {
            sent: arrived - dropped - self.waiting.len() as u64,
            busy_ticks: busy_ticks - (self.free_at.max(now) - now).0,
            backlog_ticks: backlog_ticks + waited_ticks + still_waiting,
            ..self.counters
        }
    }

    fn take_backlogs(&mut self) -> Histogram {
        shares_of(&mut self.ticks_at_backlog)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::units::{Capacity, Delay};
    use crate::protocol::transport::SegmentKind;

    /// A byte takes one tick, and propagation a thousand.
    fn link(buffer: Buffer) -> FifoLink {
        let settings = scenario::DirectedLink {
            capacity: Capacity(8e12),
            delay: Delay(1e-9),
            buffer,
            ..Default::default()
        };
        FifoLink::new(&settings, DirectedLinkId(0), 100, Clock::at_speed(1.0), Seed(1))
    }

    #[test]
    fn the_buffer_is_besides_the_packet_being_sent() {
        for buffer in [Buffer::Packets(2), Buffer::Bytes(299)] {
            let mut link = link(buffer);
            let exits = [0, 0, 0, 100, 101].map(|time| {
                link.offer::<true>(Instant(time), &mut Segment::new(SegmentKind::Data, 0, 100))
                    .map(|exit| exit.0)
            });
            assert_eq!(exits, [Some(1100), Some(1200), Some(1300), None, Some(1400)]);
        }
    }

    #[test]
    fn counts_exactly_in_the_middle_of_a_packet() {
        let mut link = link(Buffer::Packets(9));
        for _ in 0..3 {
            link.offer::<true>(Instant(50), &mut Segment::new(SegmentKind::Data, 0, 100));
        }
        // The second waited 100 ticks and is half sent; the third has waited 150 so far.
        let expected = Counters {
            arrived: 3,
            dropped: 0,
            marked: 0,
            sent: 2,
            busy_ticks: 150,
            waited_ticks: 100,
            backlog_ticks: 250,
        };
        assert_eq!(link.read(Instant(200)), expected);
        let shares: Vec<_> =
            link.take_backlogs().bins().iter().map(|bin| (bin.mean, bin.weight)).collect();
        assert_eq!(shares, [(0.0, 0.25), (1.0, 0.25), (2.0, 0.5)]);
    }
}
