//! The queue and the wire of a FIFO link, with the time that it spends at each backlog.

use super::{Counters, room_for_queue};
use crate::base::memory::Claim;
use crate::base::units::{ByteTime, Instant, Span};
use crate::protocol::qdisc::{AqmAction, Arrival};
use crate::protocol::transport::{Flags, Segment};

#[derive(Clone, Copy, Default)]
struct Waiting {
    arrived: Instant,
    leaves: Instant,
    size: u32,
}

/// All but its tables, so that a loop can work on a copy in registers.
#[derive(Clone, Copy, Default)]
pub(super) struct LineState {
    pub byte_time: ByteTime,
    /// A router takes as long over any packet as over a full one.
    pub min_size: u32,
    pub delay: Span,
    pub max_packets: usize,
    pub max_bytes: u64,
    pub may_mark: bool,
    /// When the last packet accepted will have been sent.
    pub free_at: Instant,
    /// The last arrival at the idle link, which may have been dropped.
    pub idle_arrival: Instant,
    /// Where the queue begins in the ring, before wrapping.
    pub head: usize,
    pub waiting: usize,
    pub waiting_bytes: u64,
    pub counted_until: Instant,
    pub counters: Counters,
}

/// Both have one length, which is a power of two and more than the backlog.
#[derive(Clone)]
pub(super) struct Tables {
    ring: Vec<Waiting>,
    /// By backlog, the ticks spent at it, up to `counted_until`.
    pub ticks_at_backlog: Vec<u64>,
    claim: Claim,
}

impl Tables {
    pub fn new() -> Self {
        Self { ring: vec![Waiting::default()], ticks_at_backlog: vec![0], claim: Claim::default() }
    }

    /// Lets so many more packets arrive.
    #[inline(always)]
    pub fn open<'a>(&'a mut self, state: &'a mut LineState, arrivals: usize) -> Transmitter<'a> {
        while (state.waiting + arrivals).min(state.max_packets) >= self.ring.len() {
            self.double();
        }
        let mask = self.ring.len() - 1;
        Transmitter {
            state,
            mask,
            ring: &mut self.ring[..=mask],
            ticks: &mut self.ticks_at_backlog[..=mask],
        }
    }

    #[cold]
    fn double(&mut self) {
        // Each packet is then in its new place, as well as in a stale one.
        self.ring.extend_from_within(..);
        self.ticks_at_backlog.resize(self.ring.len(), 0);
        self.claim.raise_to(room_for_queue::<Waiting>(self.ring.len()));
    }
}

pub(super) struct Transmitter<'a> {
    pub state: &'a mut LineState,
    mask: usize,
    ring: &'a mut [Waiting],
    ticks: &'a mut [u64],
}

impl Transmitter<'_> {
    /// Returns when the packet reaches the far end, or `None` if it is dropped. It may be marked.
    #[inline(always)]
    pub fn offer(
        &mut self,
        now: Instant,
        segment: &mut Segment,
        overhead: u32,
        mut judge: impl FnMut(Arrival) -> AqmAction,
    ) -> Option<Instant> {
        self.release(now);
        let (size, &mut LineState { free_at, waiting, waiting_bytes, .. }) =
            (u32::from(segment.size()), &mut *self.state);
        if now >= free_at {
            let idle = now - std::mem::replace(&mut self.state.idle_arrival, now).max(free_at);
            let verdict = judge(Arrival { idle, ..Arrival::default() });
            return self.admits(verdict, segment).then(|| self.transmit(now, size + overhead));
        }
        let bytes = waiting_bytes + u64::from(size);
        let is_full = waiting >= self.state.max_packets || bytes > self.state.max_bytes;
        if !self.admits(judge(Arrival { waiting, waiting_bytes, is_full, idle: Span(0) }), segment)
        {
            return None;
        }
        self.count_backlog(now);
        self.ring[(self.state.head + waiting) & self.mask] =
            Waiting { arrived: now, leaves: free_at, size };
        (self.state.waiting, self.state.waiting_bytes) = (waiting + 1, bytes);
        Some(self.transmit(free_at, size + overhead))
    }

    #[inline(always)]
    fn admits(&mut self, verdict: AqmAction, segment: &mut Segment) -> bool {
        if verdict == AqmAction::Pass {
            return true;
        }
        let is_marked =
            verdict != AqmAction::Drop && self.state.may_mark && segment.has(Flags::ECT);
        let is_admitted = is_marked || verdict == AqmAction::Mark;
        *segment = segment.with(Flags::CE.when(is_marked));
        self.state.counters.marked += u64::from(is_marked);
        self.state.counters.dropped += u64::from(!is_admitted);
        is_admitted
    }

    #[inline(always)]
    fn transmit(&mut self, from: Instant, size: u32) -> Instant {
        let state = &mut *self.state;
        state.free_at = from + state.byte_time.of(size.max(state.min_size));
        state.counters.busy_ticks += (state.free_at - from).0;
        state.free_at + state.delay
    }

    /// Takes out of the queue what began to be sent before now. ACK clocking makes arrivals meet
    /// departures exactly, and any jitter would soon let one of those find the buffer still full.
    #[inline(always)]
    pub fn release(&mut self, now: Instant) {
        while self.state.waiting > 0
            && let Waiting { arrived, leaves, size } = self.ring[self.state.head & self.mask]
            && leaves < now
        {
            self.count_backlog(leaves);
            let state = &mut *self.state;
            (state.head, state.waiting) = (state.head + 1, state.waiting - 1);
            state.waiting_bytes -= u64::from(size);
            state.counters.waited_ticks += u128::from((leaves - arrived).0);
        }
    }

    #[inline(always)]
    pub fn count_backlog(&mut self, until: Instant) {
        self.ticks[self.state.waiting & self.mask] += (until - self.state.counted_until).0;
        self.state.counted_until = until;
    }

    /// How long the packets in the queue have waited, all together.
    pub fn waited_by(&self, now: Instant) -> u128 {
        let places = self.state.head..self.state.head + self.state.waiting;
        places.map(|place| u128::from((now - self.ring[place & self.mask].arrived).0)).sum()
    }
}
