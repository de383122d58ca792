//! Runs the links whose queues choose among their packets as they leave.

use super::Simulation;
use super::event::{Event, Stamp, Task};
use super::routes::OtherStep;
use crate::base::units::Instant;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::Segment;
use crate::sim::links::Carried;

impl Carried for Event {
    fn segment(&mut self) -> &mut Segment {
        &mut self.segment
    }

    fn flow(&self) -> u32 {
        self.stamp.source() / 2
    }
}

impl Simulation<'_> {
    /// For a packet that arrives at the link or, without one, for the link falling free.
    #[inline(never)]
    pub(super) fn serve_link(&mut self, hop: DirectedLinkId, now: Instant, arrival: Option<Event>) {
        let Some(link) = &mut self.scheduled_links[hop.index()] else { return };
        let mut dropped = std::mem::take(&mut self.dropped);
        let sent = link.serve(now, arrival, &mut dropped);
        if let Some(time) = link.ask_to_wake() {
            self.calendar.push(Event::of_task(time, Stamp::of_link(hop), hop.0, Task::FreeLink));
        }
        for Event { stamp, slot, segment, .. } in dropped.drain(..) {
            self.leave(now, stamp, slot, None, segment);
        }
        self.dropped = dropped;
        match sent {
            Some((time, event)) if matches!(self.routes.other_step(event.step), OtherStep::Link(step) if step.is_last) =>
            {
                self.save_end_of(&event);
                if !self.is_ghost(&event) {
                    self.leave(now, event.stamp, event.slot, Some(time), event.segment)
                }
            }
            Some((time, event)) => {
                self.calendar.push(Event { time, step: event.step + 1, ..event })
            }
            None => {}
        }
    }
}
