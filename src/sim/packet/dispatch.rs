//! The inner loop: hands each event to the link or the end that it is for.

use super::Simulation;
use super::classic_hosts::Reply;
use super::event::{Event, Slot, Stamp, Task};
use super::routes::{OtherStep, Step};
use crate::base::error::Result;
use crate::base::units::Instant;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::{Segment, SegmentKind};

impl Simulation<'_> {
    pub(super) fn run_events(&mut self, limit: Instant) -> Result<()> {
        self.calendar.open_until(limit);
        if self.compact.is_some() {
            self.run_compact_events()?
        } else {
            self.run_events_on_links()?
        }
        self.check_calendar()
    }

    #[inline(never)]
    fn run_events_on_links(&mut self) -> Result<()> {
        while let Some(event) = self.calendar.pop() {
            self.handle(event)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn run_compact_events(&mut self) -> Result<()> {
        while let Some(event) = self.calendar.pop() {
            self.handle_compact(event)?.into_iter().for_each(|next| self.calendar.push(next));
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn handle(&mut self, event: Event) -> Result<()> {
        let Event { time, stamp, slot, step, segment } = event;
        match self.routes.plain_step(step) {
            Some(step) => self.arrive::<true>(event, step),
            None => self.handle_otherwise(time, stamp, slot, step, segment)?,
        }
        Ok(())
    }

    /// Returns a packet that goes on to another hop.
    #[inline(always)]
    pub(super) fn handle_compact(&mut self, event: Event) -> Result<Option<Event>> {
        let Event { time, stamp, slot, step, segment } = event;
        match event.task() {
            None => Ok(self.cross_compact_link(event)),
            Some(_) => self.handle_otherwise(time, stamp, slot, step, segment).map(|()| None),
        }
    }

    /// Takes the fields apart, so that the usual path need not put the event in memory for it.
    #[inline(never)]
    fn handle_otherwise(
        &mut self,
        time: Instant,
        stamp: Stamp,
        slot: Slot,
        step: u32,
        segment: Segment,
    ) -> Result<()> {
        let event = Event { time, stamp, slot, step, segment };
        if let Some(task) = event.task() {
            return self.perform(task, time, stamp, slot);
        }
        match self.routes.other_step(step) {
            OtherStep::Link(Step { hop, .. }) if self.scheduled_links[hop.index()].is_some() => {
                self.serve_link(hop, time, Some(event))
            }
            OtherStep::Link(step) => self.arrive::<false>(event, step),
            OtherStep::Enter { home, is_back } => {
                return self.handle_otherwise(
                    time,
                    stamp,
                    slot,
                    self.first_link(time, stamp, home, is_back),
                    segment,
                );
            }
            OtherStep::Exit => self.leave(time, stamp, slot, Some(time), segment),
        }
        Ok(())
    }

    #[inline(always)]
    fn perform(&mut self, task: Task, now: Instant, stamp: Stamp, slot: Slot) -> Result<()> {
        match task {
            Task::WakeSender => self.wake_sender(slot, stamp, now),
            Task::WakeReceiver => self.wake_receiver(slot, stamp, now),
            Task::SendDatagram => self.send_datagram(slot, now),
            Task::Finish => self.close_flow(slot, Some(now))?,
            Task::Stop => self.stop_flow(slot, now),
            Task::WakeEnd => self.wake_end(slot, stamp, now),
            Task::FinishConnection => self.finish_connection(slot, Some(now))?,
            Task::StopConnection => self.stop_connection(slot, now),
            Task::WakeUser => {
                let flow = self.crowd.flow_of(slot, self.timeline.clock.seconds_at(now));
                self.start_flow(flow, now)?
            }
            Task::CheckPatience => self.check_patience(slot, stamp, now)?,
            Task::FreeLink => self.serve_link(DirectedLinkId(slot), now, None),
        }
        Ok(())
    }

    #[inline(always)]
    fn arrive<const IS_PLAIN: bool>(&mut self, event: Event, Step { hop, is_last, beyond }: Step) {
        let Event { time: now, stamp, slot, step, mut segment } = event;
        match self.links[hop.index()].offer::<IS_PLAIN>(now, &mut segment).map(|exit| exit + beyond)
        {
            Some(exit) if !is_last => {
                self.calendar.push(Event { time: exit, step: step + 1, segment, ..event })
            }
            exit => self.leave(now, stamp, slot, exit, segment),
        }
    }

    /// `exit` is when the packet leaves the last link, or `None` if it is dropped `now`.
    #[inline(always)]
    pub(super) fn leave(
        &mut self,
        now: Instant,
        stamp: Stamp,
        slot: Slot,
        exit: Option<Instant>,
        segment: Segment,
    ) {
        match exit {
            Some(exit) if segment.is(SegmentKind::Data) => {
                self.reach_receiver(slot, stamp, exit, segment)
            }
            Some(exit) if segment.is(SegmentKind::Ack) => {
                self.reach_sender(slot, stamp, exit, Reply::Ack(segment.number(), &[]))
            }
            _ if segment.is_of_linux() => self.reach_end(slot, stamp, exit, segment),
            _ => self.leave_otherwise(now, stamp, slot, exit, segment),
        }
    }

    /// The rarer ways out of the network: a drop, or a packet that is neither data nor a plain ACK.
    #[inline(never)]
    fn leave_otherwise(
        &mut self,
        now: Instant,
        stamp: Stamp,
        slot: Slot,
        exit: Option<Instant>,
        segment: Segment,
    ) {
        let sack = segment
            .is(SegmentKind::SelectiveAck)
            .then(|| self.selective_acks.remove(segment.number()));
        match (exit, sack) {
            _ if segment.is(SegmentKind::Datagram) => {
                self.settle_datagram(slot, now, exit, segment)
            }
            (None, _) => {}
            (Some(exit), Some((ack, blocks))) => {
                self.reach_sender(slot, stamp, exit, Reply::Ack(ack, blocks.as_slice()))
            }
            (Some(exit), None) if segment.is(SegmentKind::Syn) => {
                self.reach_receiver(slot, stamp, exit, segment)
            }
            (Some(exit), None) => self.reach_sender(slot, stamp, exit, Reply::SynAck),
        }
    }
}
