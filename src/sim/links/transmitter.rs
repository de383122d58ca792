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

/// All but its tables.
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
    /// Its `waited_ticks` include what the packets in the queue will have waited.
    pub counters: Counters,
    /// Of the last packet that found the buffer full: the count of arrivals with it, and the backlog.
    pub overflow: (u64, usize),
}

/// Both have one length, which is a power of two and more than the backlog.
#[derive(Clone)]
pub(super) struct Tables {
    ring: Vec<Waiting>,
    /// By backlog: the times at which the queue fell below it, less those at which it reached it. That
    /// wraps, and comes to the ticks spent at that backlog or more, once the queue is below it.
    ticks_from_backlog: Vec<u64>,
    claim: Claim,
}

impl Tables {
    pub fn new() -> Self {
        Self {
            ring: vec![Waiting::default()],
            ticks_from_backlog: vec![0],
            claim: Claim::default(),
        }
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
            ticks: &mut self.ticks_from_backlog[..=mask],
        }
    }

    /// By backlog, the ticks spent at it between two times. Counting began at the first, and begins again at the second.
    pub fn take_ticks(&mut self, waiting: usize, [from, to]: [Instant; 2]) -> Vec<u64> {
        let mut ticks = self.ticks_from_backlog.clone();
        self.ticks_from_backlog.fill(0);
        for (own, next) in ticks[1..=waiting].iter_mut().zip(&mut self.ticks_from_backlog[1..]) {
            (*own, *next) = (own.wrapping_add(to.0), to.0.wrapping_neg());
        }
        ticks[0] = (to - from).0;
        (1..ticks.len()).for_each(|backlog| ticks[backlog - 1] -= ticks[backlog]);
        ticks
    }

    #[cold]
    fn double(&mut self) {
        // Each packet is then in its new place, as well as in a stale one.
        self.ring.extend_from_within(..);
        self.ticks_from_backlog.resize(self.ring.len(), 0);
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
            if is_full {
                self.state.overflow = (self.state.counters.arrived, waiting);
            }
            return None;
        }
        let ticks = &mut self.ticks[(waiting + 1) & self.mask];
        *ticks = ticks.wrapping_sub(now.0);
        self.state.counters.waited_ticks += u128::from((free_at - now).0);
        self.ring[(self.state.head + waiting) & self.mask] =
            Waiting { arrived: now, leaves: free_at, size };
        (self.state.waiting, self.state.waiting_bytes) = (waiting + 1, bytes);
        Some(self.transmit(free_at, size + overhead))
    }

    /// Whether a packet that takes no room passes. It finds the buffer full if the last real one did, so that
    /// both kinds lose the same share. It may be marked.
    pub fn lets_ride(
        &mut self,
        now: Instant,
        segment: &mut Segment,
        judge: impl FnOnce(Arrival) -> AqmAction,
    ) -> bool {
        self.release(now);
        let &mut LineState {
            waiting,
            waiting_bytes,
            counters,
            overflow: (arrived, backlog),
            free_at,
            ..
        } = &mut *self.state;
        let is_full =
            arrived == counters.arrived && 2 * waiting >= backlog && arrived > 0 && now < free_at;
        let is_admitted =
            self.admits(judge(Arrival { waiting, waiting_bytes, is_full, idle: Span(0) }), segment);
        self.state.counters = counters;
        is_admitted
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
            && let Waiting { leaves, size, .. } = self.ring[self.state.head & self.mask]
            && leaves < now
        {
            self.take_first(leaves, size);
        }
    }

    #[inline(always)]
    fn take_first(&mut self, time: Instant, size: u32) {
        let (state, ticks) = (&mut *self.state, &mut *self.ticks);
        ticks[state.waiting & self.mask] = ticks[state.waiting & self.mask].wrapping_add(time.0);
        (state.head, state.waiting) = (state.head + 1, state.waiting - 1);
        state.waiting_bytes -= u64::from(size);
    }

    pub fn drop_all(&mut self, now: Instant) {
        while self.state.waiting > 0 {
            self.take_first(now, self.ring[self.state.head & self.mask].size);
        }
    }

    /// Of the packets in the queue, all together: how long they have waited, and how long they will have.
    pub fn waits(&self, now: Instant) -> [u128; 2] {
        let waiting =
            (self.state.head..).take(self.state.waiting).map(|place| self.ring[place & self.mask]);
        waiting.fold([0; 2], |[so_far, in_all], Waiting { arrived, leaves, .. }| {
            [so_far + u128::from((now - arrived).0), in_all + u128::from((leaves - arrived).0)]
        })
    }
}
