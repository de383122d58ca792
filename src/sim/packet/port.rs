//! How one end of a transfer is attached to the network and to the event queue.

use crate::base::units::{Instant, Span};
use crate::protocol::transport::Segment;
use crate::protocol::transport::classic::Wire;
use crate::sim::packet::calendar::CalendarQueue;
use crate::sim::packet::event::{Event, Slot, Stamp, Task};

/// Sources are numbered in pairs: a transfer's sender is even, and its receiver follows it.
/// No source has this number.
const NOBODY: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
pub(super) struct Port {
    stamp: Stamp,
    /// One way, between this endpoint and the first link.
    pub access: Span,
    /// When the event queue will next wake this endpoint.
    wake_at: Instant,
    pub first_step: u32,
    /// Its place in the table of TCP rules.
    pub config: u32,
}

impl Default for Port {
    fn default() -> Self {
        Self::new(NOBODY, Span::default(), 0, 0)
    }
}

impl Port {
    pub fn new(source: u32, access: Span, first_step: u32, config: u32) -> Self {
        Self { stamp: Stamp::first_of(source), access, wake_at: Instant::NEVER, first_step, config }
    }

    /// False for a straggler from an earlier transfer in the same slot.
    #[inline(always)]
    pub fn hears(&self, source: u32) -> bool {
        source ^ 1 == self.stamp.source()
    }

    #[inline(always)]
    pub fn send(
        &mut self,
        calendar: &mut CalendarQueue,
        now: Instant,
        slot: Slot,
        segment: Segment,
    ) {
        let (time, stamp) = (now.plus(self.access), self.stamp.issue());
        calendar.push(Event { time, stamp, slot, step: self.first_step, segment });
    }

    #[inline(always)]
    pub fn wire<'a>(
        &'a mut self,
        calendar: &'a mut CalendarQueue,
        now: Instant,
        slot: Slot,
    ) -> PortWire<'a> {
        PortWire { port: self, calendar, now, slot }
    }

    pub fn schedule(
        &mut self,
        calendar: &mut CalendarQueue,
        time: Instant,
        slot: Slot,
        task: Task,
    ) {
        calendar.push(Event::of_task(time, self.stamp.issue(), slot, task));
    }

    /// Timers are never cancelled. A deadline that moves later is found out on waking, so most
    /// packets cost no timer event.
    #[inline(always)]
    pub fn wake_by(
        &mut self,
        calendar: &mut CalendarQueue,
        deadline: Instant,
        slot: Slot,
        task: Task,
    ) {
        if deadline < self.wake_at {
            self.wake_at = deadline;
            calendar.push(Event::of_task(deadline, self.stamp, slot, task));
        }
    }

    #[inline(always)]
    pub fn is_asleep_at(&self, deadline: Instant) -> bool {
        deadline < self.wake_at
    }

    /// As [`Self::schedule`], after all its packets of that instant. It does not count among them.
    #[inline]
    pub fn remind(&self, calendar: &mut CalendarQueue, time: Instant, slot: Slot, task: Task) {
        calendar.push(Event::of_task(time, self.stamp.last_of_source(), slot, task));
    }

    /// Likewise, for a packet.
    pub fn send_last(
        &self,
        calendar: &mut CalendarQueue,
        now: Instant,
        slot: Slot,
        segment: Segment,
    ) {
        let (time, stamp) = (now + self.access, self.stamp.last_of_source());
        calendar.push(Event { time, stamp, slot, step: self.first_step, segment });
    }

    /// The packets that it has sent and the tasks that it has scheduled. It wraps.
    pub fn count(&self) -> u32 {
        self.stamp.count()
    }

    pub fn source(&self) -> u32 {
        self.stamp.source()
    }

    pub fn issued(&self, stamp: Stamp) -> bool {
        stamp.source() == self.stamp.source()
    }

    #[inline(always)]
    pub fn awaits(&self, now: Instant, stamp: Stamp) -> bool {
        self.issued(stamp) && now == self.wake_at
    }

    /// False if a sooner wake-up has taken the place of this one, or the transfer has ended.
    #[inline]
    pub fn wakes(&mut self, now: Instant, stamp: Stamp) -> bool {
        let is_awaited = self.awaits(now, stamp);
        if is_awaited {
            self.wake_at = Instant::NEVER;
        }
        is_awaited
    }
}

/// A port at one instant, for a sender to write to.
pub(super) struct PortWire<'a> {
    port: &'a mut Port,
    calendar: &'a mut CalendarQueue,
    now: Instant,
    slot: Slot,
}

impl Wire for PortWire<'_> {
    #[inline(always)]
    fn send(&mut self, segment: Segment) {
        self.port.send(self.calendar, self.now, self.slot, segment);
    }
}
