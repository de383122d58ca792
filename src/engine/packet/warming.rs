//! Reads what the next events will need, in a network that is too large for the processor's cache. These reads do not
//! wait for each other, as the events' own would. They have no branches: one that is not needed goes to the first slot.

use std::hint::black_box;

use super::Run;
use super::event::Event;
use crate::topology::Hop;
use crate::transport::Kind;

impl Run<'_> {
    #[inline(never)]
    pub(super) fn warm_lanes(&self) {
        let Some(lanes) = &self.lanes else { return };
        let mut sum = 0;
        for event in self.calendar.next_few() {
            let lane = &lanes.lanes[(event.step as usize).min(lanes.lanes.len() - 1)];
            sum ^= lane.free_at.0
                ^ u64::from(lanes.host_of(event.stamp.source() ^ 1))
                ^ self.read_end(event, lanes.is_last(Hop(event.step)));
        }
        black_box(sum);
    }

    #[inline(always)]
    fn read_end(&self, event: &Event, is_reached: bool) -> u64 {
        let (slot, mut sum) =
            (|is_for: bool| if is_for & is_reached { event.slot as usize } else { 0 }, 0);
        if let Some((sender, receiver)) = self
            .senders
            .get(slot(event.segment.is(Kind::Ack)))
            .zip(self.receivers.get(slot(event.segment.is(Kind::Data))))
        {
            sum ^= receiver.port.access.0 ^ receiver.tcp.deadline().0;
            sum ^= sender.port.access.0
                ^ sender.tcp.deadline().0
                ^ sender.period_end.0
                ^ u64::from(sender.tcp.segments());
        }
        let slot = slot(event.segment.is_of_linux());
        if let Some(host) =
            self.connections.get(slot / 2).map(|connection| &connection.hosts[slot % 2])
        {
            sum ^= host.port.access.0
                ^ host.period_end.0
                ^ host.tcp.deadline().0
                ^ host.tcp.acked_bytes()
                ^ host.tcp.segments_sent()
                ^ host.tcp.window().0.to_bits()
                ^ host.tcp.window().1.0;
        }
        sum
    }
}
