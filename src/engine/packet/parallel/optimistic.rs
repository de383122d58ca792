//! Time Warp (Jefferson, 1985), within a moving window. A thread runs ahead without waiting. A packet from its
//! past rolls it back, and what it had sent since is cancelled. When no thread has anything left to do or to hear, the end
//! of the window becomes the global virtual time, and the logs are dropped.

use foldhash::HashMap;

use super::partition::Partition;
use super::worker::{Message, Worker, locked, take_in};
use crate::engine::packet::Run;
use crate::engine::packet::event::{Event, Slot};
use crate::engine::packet::undo::Undone;
use crate::error::Result;
use crate::transport::{Kind, Segment};
use crate::units::{Instant, Span};

/// Between two looks at the mail.
const BATCH: usize = 128;
/// A thread whose log holds so many events ends the window there, which bounds its memory.
const MOST_LOGGED: usize = 1 << 18;
/// A window that has so many for each thread need not grow.
const AMPLE_EVENTS: u64 = 1 << 14;
/// The shares of events undone below which the window grows, and above which it shrinks.
const WASTE: [f64; 2] = [0.05, 0.3];
/// In ticks. No window is made shorter, as the threads would do nothing but meet.
const SHORTEST_WINDOW: Span = Span(50_000_000);

pub(super) struct Speculation {
    pub window: Span,
    /// By thread, within this window: how many packets were sent to it, and those that came from it.
    sent: Vec<u32>,
    received: Vec<Vec<Event>>,
    /// How many of each event in the calendar are to be passed over.
    cancelled: HashMap<(u128, Slot, u32, Segment), u32>,
}

/// What a thread tells the others when they meet.
#[derive(Clone, Copy, Default)]
pub(super) struct Status {
    is_stirred: bool,
    /// Where it would have the window end.
    limit: Instant,
    /// Events, in this window.
    handled: u64,
    undone: u64,
}

impl Speculation {
    pub fn new(partition: &Partition) -> Self {
        Self {
            window: least_window(partition),
            sent: vec![0; partition.parts],
            received: vec![Vec::new(); partition.parts],
            cancelled: HashMap::default(),
        }
    }

    pub fn number_next(&mut self, to: u8) -> u32 {
        let next = self.sent[usize::from(to)].wrapping_add(1);
        std::mem::replace(&mut self.sent[usize::from(to)], next)
    }

    fn cancel(&mut self, event: &Event) {
        *self.cancelled.entry(event.identity()).or_default() += 1;
    }

    #[inline(always)]
    fn annihilates(&mut self, event: &Event) -> bool {
        if self.cancelled.is_empty() {
            return false;
        }
        let Some(count) = self.cancelled.remove(&event.identity()) else { return false };
        self.cancelled.extend((count > 1).then(|| (event.identity(), count - 1)));
        true
    }
}

/// Half as much again as is safe.
fn least_window(partition: &Partition) -> Span {
    Span(partition.lookahead.0.saturating_add(partition.lookahead.0 / 2)).max(SHORTEST_WINDOW)
}

impl Worker<'_, '_, '_> {
    /// Returns the new global virtual time, which may be short of `limit`.
    pub fn speculate<const HAS_LANES: bool>(
        &mut self,
        run: &mut Run<'_>,
        mut limit: Instant,
    ) -> Result<Instant> {
        let before = self.tally;
        loop {
            let own_limit = self.run_ahead::<HAS_LANES>(run, limit)?;
            self.exchange.barrier.wait();
            let is_stirred =
                self.read_mail(run, limit) | self.outboxes.iter().any(|outbox| !outbox.is_empty());
            let (handled, undone) =
                (self.tally.handled - before.handled, self.tally.undone - before.undone);
            *locked(&self.exchange.statuses[usize::from(self.part)]) =
                Status { is_stirred, limit: own_limit, handled, undone };
            self.exchange.barrier.wait();
            let all =
                self.exchange.statuses.iter().map(|status| *locked(status)).reduce(|one, other| {
                    Status {
                        is_stirred: one.is_stirred || other.is_stirred,
                        limit: one.limit.min(other.limit),
                        handled: one.handled + other.handled,
                        undone: one.undone + other.undone,
                    }
                });
            let all = all.unwrap_or_default();
            if all.limit < limit {
                limit = all.limit;
                self.roll_back(run, u128::from(limit.0) << 64);
            } else if !all.is_stirred {
                run.commit();
                self.speculation.sent.fill(0);
                self.speculation.received.iter_mut().for_each(Vec::clear);
                self.resize_window(all);
                return Ok(limit);
            }
        }
    }

    /// Returns `limit`, or an earlier time if its log is full.
    fn run_ahead<const HAS_LANES: bool>(
        &mut self,
        run: &mut Run<'_>,
        limit: Instant,
    ) -> Result<Instant> {
        // Nothing can come from another thread before this, so nothing before it is saved.
        let safe = self.settled + self.plan.partition.lookahead;
        run.calendar.open_until(limit);
        loop {
            let mut is_idle = false;
            for _ in 0..BATCH {
                let Some(event) = run.calendar.pop() else {
                    is_idle = true;
                    break;
                };
                if self.speculation.annihilates(&event) {
                    continue;
                }
                self.tally.handled += 1;
                if event.time < safe {
                    self.step::<HAS_LANES>(run, event)?;
                    continue;
                }
                if !run.log.is_kept {
                    run.begin_log();
                }
                if run.before(&event) {
                    self.step::<HAS_LANES>(run, event)?;
                    run.after();
                }
            }
            let is_stirred = self.read_mail(run, limit);
            self.post();
            match run.log.rank().map(|rank| Instant((rank >> 64) as u64)) {
                Some(reached) if run.log.events() >= MOST_LOGGED && reached > self.settled => {
                    return Ok(reached);
                }
                _ if is_idle && !is_stirred => return Ok(limit),
                _ => {}
            }
        }
    }

    /// Returns whether it brought anything to do before `limit`.
    fn read_mail(&mut self, run: &mut Run<'_>, limit: Instant) -> bool {
        let mut is_stirred = false;
        for from in 0..self.outboxes.len() {
            for message in self.collect(from) {
                let (event, is_cancelled) = match message {
                    Message::Packet(event, contents) => (take_in(run, event, contents), false),
                    Message::Cancel(number) => {
                        (self.speculation.received[from][number as usize], true)
                    }
                };
                is_stirred |= event.time < limit;
                self.roll_back(run, event.rank());
                if !is_cancelled {
                    self.speculation.received[from].push(event);
                    continue;
                }
                self.speculation.cancel(&event);
                if event.segment.has_kind(Kind::SelectiveAck) {
                    run.selective_acks.free(event.segment.number());
                }
            }
        }
        is_stirred
    }

    #[inline]
    fn roll_back(&mut self, run: &mut Run<'_>, rank: u128) {
        if run.log.rank() < Some(rank) {
            return;
        }
        let undone = run.roll_back(rank, |undone| match undone {
            Undone::Filed(event) => self.speculation.cancel(&event),
            Undone::Sent(to, number) => {
                self.outboxes[usize::from(to)].push(Message::Cancel(number));
                self.tally.remote -= 1;
            }
        });
        (self.tally.undone, self.tally.rollbacks) =
            (self.tally.undone + undone as u64, self.tally.rollbacks + 1);
    }

    /// Every thread comes to the same.
    fn resize_window(&mut self, Status { handled, undone, .. }: Status) {
        let (waste, Span(window)) =
            (undone as f64 / handled.max(1) as f64, self.speculation.window);
        let is_ample = handled > AMPLE_EVENTS * self.outboxes.len() as u64;
        self.speculation.window = Span(match waste {
            _ if waste > WASTE[1] || is_ample => window / 4 * 3,
            _ if waste < WASTE[0] => window.saturating_mul(2),
            _ => window,
        })
        .max(least_window(&self.plan.partition));
    }
}
