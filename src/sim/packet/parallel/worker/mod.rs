//! One thread of a run, and the conservative way to keep in step: nothing that another thread sends can
//! arrive within the lookahead, so each may run that far ahead of the slowest.

mod optimistic;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use super::ThreadPlan;
use super::marks::{Marks, locked};
use crate::base::error::Result;
use crate::base::units::{Instant, Span};
use crate::protocol::transport::{SackBlocks, SegmentKind};
use crate::sim::event_queue::EventQueue;
use crate::sim::packet::Simulation;
use crate::sim::packet::arrivals::{Arrivals, Driver};
use crate::sim::packet::calendar::CalendarQueue;
use crate::sim::packet::event::{Event, Task};
use optimistic::{Speculation, Status};

/// A conservative thread tells the others how far it is so many times in a window, so that they seldom wait.
const STEPS_IN_WINDOW: u64 = 8;

pub(super) enum Message {
    /// A selective ACK brings its contents.
    Packet(Event, Option<Box<(u32, SackBlocks)>>),
    /// Of the packet with that number, among those of this window from one thread to the other.
    Cancel(u32),
}

/// What the threads share.
pub(super) struct Shared {
    /// By receiver, and by sender.
    mailboxes: Vec<Vec<Mutex<Vec<Message>>>>,
    statuses: Vec<Mutex<Status>>,
    /// In ticks if the run is conservative, and else in meetings.
    marks: Marks,
    /// Unlike other faults, this is met by one thread alone, and the others must not go on without it.
    is_out_of_memory: AtomicBool,
}

impl Shared {
    pub fn new(parts: usize) -> Self {
        let mailboxes =
            (0..parts).map(|_| (0..parts).map(|_| Mutex::default()).collect()).collect();
        Self {
            mailboxes,
            statuses: (0..parts).map(|_| Mutex::default()).collect(),
            marks: Marks::new(parts),
            is_out_of_memory: AtomicBool::new(false),
        }
    }

    /// For a thread that could not be started. Those that were end at their next meeting.
    pub fn call_off(&self) {
        self.is_out_of_memory.store(true, Ordering::Relaxed);
        (0..self.statuses.len() as u8).for_each(|part| self.marks.leave(part));
    }
}

/// Counts of events.
#[derive(Clone, Copy, Default)]
pub(super) struct EventCounts {
    pub handled: u64,
    pub undone: u64,
    /// Sent to another thread, and not cancelled.
    pub remote: u64,
    pub rollbacks: u64,
}

impl std::ops::Add for EventCounts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            handled: self.handled + other.handled,
            undone: self.undone + other.undone,
            remote: self.remote + other.remote,
            rollbacks: self.rollbacks + other.rollbacks,
        }
    }
}

pub(super) struct Worker<'a, 'b, 'c> {
    pub part: u8,
    pub plan: &'a ThreadPlan,
    pub shared: &'a Shared,
    arrivals: &'a mut Arrivals<'b, 'c>,
    /// Of flows. Every thread books them all, as it does the starts.
    stops: EventQueue<Event, Instant>,
    /// All before this is done for good. In an optimistic run, it is the global virtual time.
    pub settled: Instant,
    meetings: u64,
    /// By receiver.
    pub outboxes: Vec<Vec<Message>>,
    /// Empty, and kept for its room.
    inbox: Vec<Message>,
    speculation: Speculation,
    pub counts: EventCounts,
}

impl<'a, 'b, 'c> Worker<'a, 'b, 'c> {
    pub fn new(
        part: u8,
        plan: &'a ThreadPlan,
        shared: &'a Shared,
        arrivals: &'a mut Arrivals<'b, 'c>,
    ) -> Self {
        let outboxes = (0..plan.partition.parts).map(|_| Vec::new()).collect();
        Self {
            part,
            plan,
            shared,
            arrivals,
            stops: EventQueue::new(),
            settled: Instant::START,
            meetings: 0,
            outboxes,
            inbox: Vec::new(),
            speculation: Speculation::new(plan.partition.parts),
            counts: EventCounts::default(),
        }
    }

    /// No packet can reach a flow before it starts, so it may be opened early, and need never be taken back.
    pub fn open_flows(&mut self, run: &mut Simulation<'_>, limit: Instant) -> Result<()> {
        run.cx.events.tap(true);
        loop {
            let start = self.arrivals.next_start();
            while let Some((_, stop)) = self.stops.pop_before(start.min(limit)) {
                self.counts.handled += u64::from(self.part == 0);
                run.handle(stop)?;
            }
            if start >= limit {
                // On compact links, all that is pushed comes from an endpoint, and stays with its thread.
                run.cx.events.tap(run.cx.network.compact.is_none());
                return Ok(());
            }
            self.arrivals.start_next(run, start)?;
            let events = std::mem::take(&mut run.cx.events.tapped);
            let mut packets = events.iter().filter(|event| event.task().is_none());
            let is_own = packets.next().is_some_and(|first| {
                self.plan.partition.owner_of_first(run, first.step) == self.part
            });
            for event in events {
                match event.task() {
                    Some(Task::Stop | Task::StopConnection) => self.stops.push(event.time, event),
                    _ if is_own => run.cx.events.file(event),
                    _ => {}
                }
            }
        }
    }

    /// Handles an event, and sends each that it leads to where it belongs.
    #[inline(always)]
    pub fn step<const IS_COMPACT: bool>(
        &mut self,
        run: &mut Simulation<'_>,
        event: Event,
    ) -> Result<()> {
        if !IS_COMPACT {
            run.handle(event)?;
        } else if let Some(next) = run.handle_compact(event)? {
            self.forward(run, next, Some(next.step));
        }
        while let Some(next) = run.cx.events.tapped.pop() {
            let step = Some(next.step).filter(|_| !IS_COMPACT && next.task().is_none());
            let hop = step.and_then(|step| Some(run.cx.network.routes.link_step(step)?.hop.0));
            self.forward(run, next, hop);
        }
        Ok(())
    }

    /// It stays here unless its `hop` is another thread's.
    #[inline(always)]
    fn forward(&mut self, run: &mut Simulation<'_>, event: Event, hop: Option<u32>) {
        let owner = hop.and_then(|hop| self.plan.partition.owners.get(hop as usize).copied());
        match owner.unwrap_or(self.part) {
            owner if owner != self.part => self.send(run, owner, event),
            _ => {
                run.cx.events.file(event);
                run.log.filed(event, &mut run.cx.events);
            }
        }
    }

    #[inline(always)]
    fn send(&mut self, run: &mut Simulation<'_>, to: u8, event: Event) {
        let contents = event
            .segment
            .has_kind(SegmentKind::SelectiveAck)
            .then(|| Box::new(run.cx.network.selective_acks.remove(event.segment.number())));
        self.put_out(to, Message::Packet(event, contents), &mut run.cx.events);
        self.counts.remote += 1;
        run.log.sent(to, self.speculation.number_next(to), &mut run.cx.events);
    }

    #[inline(always)]
    pub fn put_out(&mut self, to: u8, message: Message, calendar: &mut CalendarQueue) {
        let outbox = &mut self.outboxes[usize::from(to)];
        if calendar.makes_room_in(outbox, 1) {
            outbox.push(message);
        }
    }

    pub fn post(&mut self, calendar: &mut CalendarQueue) {
        // With packets lost, the numbers of those to be cancelled would be wrong.
        if calendar.is_out_of_memory() {
            return;
        }
        let pairs = self.outboxes.iter_mut().zip(&self.shared.mailboxes);
        for (outbox, mailboxes) in pairs.filter(|(outbox, _)| !outbox.is_empty()) {
            let mut mailbox = locked(&mailboxes[usize::from(self.part)]);
            if mailbox.is_empty() {
                std::mem::swap(&mut *mailbox, outbox)
            } else if calendar.makes_room_in(&mut *mailbox, outbox.len()) {
                mailbox.append(outbox)
            }
        }
    }

    /// Hands each message to `read`, with its sender.
    pub fn collect(&mut self, mut read: impl FnMut(&mut Self, usize, Message)) {
        let (mut inbox, shared) = (std::mem::take(&mut self.inbox), self.shared);
        for (from, mailbox) in shared.mailboxes[usize::from(self.part)].iter().enumerate() {
            std::mem::swap(&mut inbox, &mut *locked(mailbox));
            inbox.drain(..).for_each(|message| read(self, from, message));
        }
        self.inbox = inbox;
    }

    /// Waits until every thread has come here as often.
    pub fn meet(&mut self, run: &mut Simulation<'_>) -> Result<()> {
        run.check_memory()?;
        self.meetings += 1;
        self.shared.marks.pass(self.part, self.meetings, self.meetings);
        self.check_others(run)
    }

    fn check_others(&self, run: &mut Simulation<'_>) -> Result<()> {
        let has_failed = self.shared.is_out_of_memory.load(Ordering::Relaxed);
        if has_failed { Err(run.hosts.give_up(&mut run.cx, self.settled)) } else { Ok(()) }
    }

    /// Waits until all that can arrive before `limit` is here, and runs it.
    #[inline(never)]
    fn run_safely<const IS_COMPACT: bool>(
        &mut self,
        run: &mut Simulation<'_>,
        limit: Instant,
    ) -> Result<Instant> {
        let needed = limit.0.saturating_sub(self.plan.partition.lookahead.0);
        self.shared.marks.pass(self.part, self.settled.0, needed);
        self.check_others(run)?;
        self.collect(|_, _, message| {
            if let Message::Packet(event, contents) = message {
                take_in(run, event, contents);
            }
        });
        run.cx.events.open_until(limit);
        while let Some(event) = run.cx.events.pop() {
            self.counts.handled += 1;
            self.step::<IS_COMPACT>(run, event)?;
        }
        self.post(&mut run.cx.events);
        Ok(limit)
    }
}

impl Drop for Worker<'_, '_, '_> {
    fn drop(&mut self) {
        self.shared.marks.leave(self.part);
    }
}

/// Files another thread's packet, and returns it as it is known here.
pub(super) fn take_in(
    run: &mut Simulation<'_>,
    mut event: Event,
    contents: Option<Box<(u32, SackBlocks)>>,
) -> Event {
    if let Some(contents) = contents {
        event.segment =
            event.segment.with_number(run.cx.network.selective_acks.insert_for_good(*contents));
    }
    run.cx.events.file(event);
    event
}

impl Driver for Worker<'_, '_, '_> {
    fn advance(&mut self, run: &mut Simulation<'_>, limit: Instant) -> Result<()> {
        self.settle_until(run, limit).inspect_err(|_| {
            let has_failed = run.cx.events.is_out_of_memory();
            self.shared.is_out_of_memory.fetch_or(has_failed, Ordering::Relaxed);
        })
    }
}

impl Worker<'_, '_, '_> {
    fn settle_until(&mut self, run: &mut Simulation<'_>, limit: Instant) -> Result<()> {
        while self.settled < limit {
            let lookahead = self.plan.partition.lookahead;
            let stride = match self.plan.is_optimistic {
                true => Span(lookahead.0.saturating_add(self.speculation.ahead.0)),
                false => Span(lookahead.0.div_ceil(STEPS_IN_WINDOW)),
            };
            let end = (self.settled + stride).min(limit);
            self.open_flows(run, end)?;
            self.settled = match (self.plan.is_optimistic, run.cx.network.compact.is_some()) {
                (true, true) => self.speculate::<true>(run, end)?,
                (true, false) => self.speculate::<false>(run, end)?,
                (false, true) => self.run_safely::<true>(run, end)?,
                (false, false) => self.run_safely::<false>(run, end)?,
            };
            run.check_memory()?;
        }
        Ok(())
    }
}
