//! Time Warp (Jefferson, 1985), within a moving window. A thread runs ahead without waiting. A packet from its
//! past rolls it back, and what it had sent since is cancelled. When no thread has anything left to do or to hear, the end
//! of the window becomes the global virtual time, and the logs are dropped.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Message, Worker, take_in};
use crate::base::error::Result;
use crate::base::units::{Instant, Span};
use crate::protocol::transport::{Segment, SegmentKind};
use crate::sim::packet::Simulation;
use crate::sim::packet::calendar::CalendarQueue;
use crate::sim::packet::event::{Event, Slot};
use crate::sim::packet::parallel::marks::locked;
use crate::sim::packet::undo::Undone;

/// Between two looks at the mail.
const BATCH: usize = 128;
/// A thread that has logged so many events in a window, or undone so many, ends the window where it stands.
const MAX_LOGGED: usize = 1 << 16;
const MAX_UNDONE: u64 = 1 << 12;
/// With more in each thread's log, that leaves the processor's cache.
const AMPLE_EVENTS: u64 = 1 << 13;
/// The shares of events undone below which the window grows, and above which it shrinks.
const WASTE: [f64; 2] = [0.05, 0.3];
/// In ticks. With less, the threads of a network without lookahead would do nothing but meet.
const MIN_AHEAD: Span = Span(50_000_000);

pub(super) struct Speculation {
    /// How far a window reaches past what is safe.
    pub ahead: Span,
    /// By thread, within this window: how many packets were sent to it, and those that came from it.
    sent: Vec<u32>,
    received: Vec<Vec<Event>>,
    /// The events in the event queue that are to be passed over.
    cancelled: BinaryHeap<Reverse<(u128, Slot, u32, Segment)>>,
}

/// What a thread tells the others when they meet.
#[derive(Clone, Copy, Default)]
pub(super) struct Status {
    is_stirred: bool,
    /// Where it would have the window end.
    limit: Instant,
    /// Events, in this window.
    logged: u64,
    undone: u64,
}

impl Speculation {
    pub fn new(parts: usize) -> Self {
        Self {
            ahead: MIN_AHEAD,
            sent: vec![0; parts],
            received: vec![Vec::new(); parts],
            cancelled: BinaryHeap::new(),
        }
    }

    pub fn number_next(&mut self, to: u8) -> u32 {
        let next = self.sent[usize::from(to)].wrapping_add(1);
        std::mem::replace(&mut self.sent[usize::from(to)], next)
    }

    fn cancel(&mut self, event: &Event, calendar: &mut CalendarQueue) {
        if calendar.makes_room_in(&mut self.cancelled, 1) {
            self.cancelled.push(Reverse(event.identity()));
        }
    }

    #[inline(always)]
    fn annihilates(&mut self, event: &Event) -> bool {
        self.cancelled.peek().is_some_and(|Reverse((rank, ..))| *rank <= event.rank())
            && self.take_cancellation(event.identity())
    }

    /// An event that was handled again may have led to another of the same rank, so several are looked at.
    #[inline(never)]
    fn take_cancellation(&mut self, identity: (u128, Slot, u32, Segment)) -> bool {
        let mut others = Vec::new();
        while self.cancelled.peek().is_some_and(|first| first.0 < identity) {
            others.extend(self.cancelled.pop());
        }
        let is_cancelled =
            self.cancelled.peek() == Some(&Reverse(identity)) && self.cancelled.pop().is_some();
        self.cancelled.extend(others);
        is_cancelled
    }
}

impl Worker<'_, '_, '_> {
    /// Returns the new global virtual time, which may be short of `limit`.
    pub fn speculate<const IS_COMPACT: bool>(
        &mut self,
        run: &mut Simulation<'_>,
        mut limit: Instant,
    ) -> Result<Instant> {
        let (before, mut is_cut) = (self.counts.undone, false);
        loop {
            let max_undone = if is_cut { u64::MAX } else { before + MAX_UNDONE };
            let own_limit = self.run_ahead::<IS_COMPACT>(run, limit, max_undone)?;
            self.meet(run)?;
            let is_stirred =
                self.read_mail(run, limit) | self.outboxes.iter().any(|outbox| !outbox.is_empty());
            let (logged, undone) = (run.log.events() as u64, self.counts.undone - before);
            *locked(&self.shared.statuses[usize::from(self.part)]) =
                Status { is_stirred, limit: own_limit, logged, undone };
            self.meet(run)?;
            let statuses = self.shared.statuses.iter().map(|status| *locked(status));
            let all = statuses.reduce(|one, other| Status {
                is_stirred: one.is_stirred || other.is_stirred,
                limit: one.limit.min(other.limit),
                logged: one.logged + other.logged,
                undone: one.undone + other.undone,
            });
            let all = all.unwrap_or_default();
            if all.limit < limit {
                (limit, is_cut) = (all.limit, true);
                self.roll_back(run, Event::rank_at(limit));
            } else if !all.is_stirred {
                run.log.commit(&mut run.cx);
                self.speculation.sent.fill(0);
                self.speculation.received.iter_mut().for_each(Vec::clear);
                self.resize_window(all, is_cut);
                return Ok(limit);
            }
        }
    }

    /// Returns `limit`, or an earlier time if its log is full or it has undone over `max_undone` events in all.
    fn run_ahead<const IS_COMPACT: bool>(
        &mut self,
        run: &mut Simulation<'_>,
        limit: Instant,
        max_undone: u64,
    ) -> Result<Instant> {
        // Nothing can come from another thread before this, so nothing before it is saved.
        let safe = self.settled + self.plan.partition.lookahead;
        loop {
            let is_idle = match run.log.is_kept {
                true => self.run_batch::<IS_COMPACT, true>(run, limit)?,
                false => self.run_batch::<IS_COMPACT, false>(run, safe.min(limit))?,
            };
            // With events lost, nothing may be taken back.
            run.check_memory()?;
            if is_idle && !run.log.is_kept {
                run.log.begin(&mut run.cx);
                continue;
            }
            let is_stirred = self.read_mail(run, limit);
            self.post(&mut run.cx.events);
            let is_enough = run.log.events() >= MAX_LOGGED || self.counts.undone > max_undone;
            match run.log.rank().map(Event::time_at) {
                Some(reached) if is_enough && reached > self.settled => return Ok(reached),
                _ if is_idle && !is_stirred => return Ok(limit),
                _ => {}
            }
        }
    }

    /// Returns whether nothing is left before `limit`.
    #[inline(never)]
    fn run_batch<const IS_COMPACT: bool, const IS_LOGGED: bool>(
        &mut self,
        run: &mut Simulation<'_>,
        limit: Instant,
    ) -> Result<bool> {
        run.cx.events.open_until(limit);
        for _ in 0..if IS_LOGGED { BATCH } else { 16 * BATCH } {
            let Some(event) = run.cx.events.pop() else { return Ok(true) };
            if self.speculation.annihilates(&event) {
                continue;
            }
            self.counts.handled += 1;
            if !IS_LOGGED || run.log.save_before(&run.hosts, &mut run.cx, &event) {
                self.step::<IS_COMPACT>(run, event)?;
            }
            if IS_LOGGED {
                run.log.save_after(&mut run.cx);
            }
        }
        Ok(false)
    }

    /// Returns whether it brought anything to do before `limit`.
    fn read_mail(&mut self, run: &mut Simulation<'_>, limit: Instant) -> bool {
        let mut is_stirred = false;
        self.collect(|worker, from, message| {
            if !run.cx.events.makes_room_in(&mut worker.speculation.received[from], 1) {
                return;
            }
            let (event, is_cancelled) = match message {
                Message::Packet(event, contents) => (take_in(run, event, contents), false),
                Message::Cancel(number) => {
                    (worker.speculation.received[from][number as usize], true)
                }
            };
            is_stirred |= event.time < limit;
            worker.roll_back(run, event.rank());
            if !is_cancelled {
                return worker.speculation.received[from].push(event);
            }
            worker.speculation.cancel(&event, &mut run.cx.events);
            if event.segment.has_kind(SegmentKind::SelectiveAck) {
                run.cx.network.selective_acks.free(event.segment.number());
            }
        });
        is_stirred
    }

    #[inline]
    fn roll_back(&mut self, run: &mut Simulation<'_>, rank: u128) {
        if run.log.rank() < Some(rank) || run.cx.events.is_out_of_memory() {
            return;
        }
        let undone =
            run.log.roll_back(&mut run.hosts, &mut run.cx, rank, |undone, calendar| match undone {
                Undone::Filed(event) => self.speculation.cancel(&event, calendar),
                Undone::Sent(to, number) => {
                    self.put_out(to, Message::Cancel(number), calendar);
                    self.counts.remote -= 1;
                }
            });
        self.counts.undone += undone as u64;
        self.counts.rollbacks += 1;
    }

    /// Every thread comes to the same.
    fn resize_window(&mut self, Status { logged, undone, .. }: Status, was_cut: bool) {
        let waste = undone as f64 / (logged + undone).max(1) as f64;
        let Span(ahead) = self.speculation.ahead;
        let ample = AMPLE_EVENTS * self.outboxes.len() as u64;
        self.speculation.ahead = MIN_AHEAD.max(Span(match waste {
            // It had grown while little was happening.
            _ if was_cut => (ahead / 2).min(MIN_AHEAD.0 << 6),
            _ if waste > WASTE[1] || logged > ample => ahead / 4 * 3,
            _ if waste < WASTE[0] && 2 * logged < ample => ahead.saturating_mul(2),
            _ => ahead,
        }));
    }
}
