//! Runs the two ends of flows that are not TCP.

use super::Run;
use super::event::{Slot, Task};
use super::flows::Transfer;
use crate::transport::{Datagrams, UDP_HEADER};
use crate::units::Instant;

/// One direction. Its slot is not reused while any of its packets is on the way.
#[derive(Clone, Default)]
pub(super) struct DatagramTransfer {
    pub source: Datagrams,
    pub in_flight: u64,
    /// When the last of its packets so far arrives or is dropped.
    pub settled_at: Instant,
}

impl DatagramTransfer {
    fn is_over(&self) -> bool {
        self.in_flight == 0 && self.source.deadline() == Instant::NEVER
    }
}

impl Run<'_> {
    pub(super) fn send_datagram(&mut self, slot: Slot, now: Instant) {
        let (port, transfer) =
            (&mut self.senders[slot as usize].port, &mut self.transfers[slot as usize].datagrams);
        if transfer.source.deadline() <= now {
            port.send(&mut self.calendar, now, slot, transfer.source.on_timer());
            transfer.in_flight += 1;
            self.work.data_packets += 1;
        }
        if transfer.source.deadline() < self.timeline.end {
            port.schedule(&mut self.calendar, transfer.source.deadline(), slot, Task::SendDatagram);
        }
    }

    #[inline(never)]
    pub(super) fn receive_datagram(&mut self, slot: Slot, exit: Instant, size: u16) {
        let now = exit + self.senders[slot as usize].port.access;
        if now < self.timeline.end {
            self.book_delivery(slot, now, (size - UDP_HEADER).into());
            self.settle_datagram(slot, now);
        }
    }

    /// Books a datagram that has arrived or been dropped.
    #[inline(never)]
    pub(super) fn settle_datagram(&mut self, slot: Slot, now: Instant) {
        let transfer = &mut self.transfers[slot as usize].datagrams;
        transfer.in_flight -= 1;
        transfer.settled_at = transfer.settled_at.max(now);
        self.finish_datagrams_if_over(slot);
    }

    pub(super) fn finish_datagrams_if_over(&mut self, slot: Slot) {
        let Transfer { first, other, .. } = self.transfers[slot as usize];
        let directions =
            || [slot].into_iter().chain(other).map(|slot| &self.transfers[slot as usize].datagrams);
        if directions().all(DatagramTransfer::is_over) && self.transfers[first as usize].ends_flow {
            let time =
                directions().fold(Instant::START, |time, direction| time.max(direction.settled_at));
            self.transfers[first as usize].ends_flow = false;
            self.senders[first as usize].port.schedule(
                &mut self.calendar,
                time,
                first,
                Task::Finish,
            );
        }
    }
}
