//! A copy of one endpoint, from which a rollback restores it.

use super::Hosts;
use super::classic::{ReceivingEnd, SendingEnd};
use super::linux::{BYTES_PER_SEGMENT, Host};
use crate::protocol::transport::SegmentKind;
use crate::sim::ledger::Ledger;
use crate::sim::packet::context::Context;
use crate::sim::packet::event::{Event, Slot, Task};

pub(in crate::sim::packet) enum Snapshot {
    Sender(Slot, Box<(SendingEnd, Ledger)>),
    Receiver(Slot, Box<ReceivingEnd>),
    Host(Slot, Box<(Host, Ledger)>),
}

impl Hosts {
    /// Of the endpoint that a packet is for, or that a task wakes. `None` if there is no memory for it.
    #[inline]
    pub fn snapshot(&self, cx: &mut Context<'_>, event: &Event) -> Option<Snapshot> {
        let (Self { linux, classic, .. }, slot, segment) =
            (self, event.slot as usize, event.segment);
        if matches!(event.task(), Some(Task::WakeEnd)) || segment.is_of_linux() {
            let host = &linux.hosts[slot];
            let copy = || Box::new((host.clone(), linux.accounts[slot / 2].ledgers[slot % 2]));
            let has_room = cx
                .events
                .allows(size_of_val(host) + BYTES_PER_SEGMENT * host.tcp.scoreboard_capacity());
            return has_room.then(|| Snapshot::Host(event.slot, copy()));
        }
        let is_receiver = match event.task() {
            Some(task) => matches!(task, Task::WakeReceiver),
            None => segment.is(SegmentKind::Data) || segment.is(SegmentKind::Syn),
        };
        Some(if is_receiver {
            Snapshot::Receiver(event.slot, Box::new(classic.receivers[slot].clone()))
        } else {
            let copy = (classic.senders[slot].clone(), classic.transfers[slot].ledger);
            Snapshot::Sender(event.slot, Box::new(copy))
        })
    }

    pub fn restore(&mut self, snapshot: Snapshot) {
        let Self { linux, classic, .. } = self;
        match snapshot {
            Snapshot::Sender(slot, saved) => {
                (classic.senders[slot as usize], classic.transfers[slot as usize].ledger) = *saved
            }
            Snapshot::Receiver(slot, saved) => classic.receivers[slot as usize] = *saved,
            Snapshot::Host(slot, saved) => {
                let (place, side) = (slot as usize / 2, slot as usize % 2);
                (linux.hosts[slot as usize], linux.accounts[place].ledgers[side]) = *saved;
            }
        }
    }

    /// Whether it is an ACK of data whose sending has been taken back. Its own cancellation is on the
    /// way, and no sender could make sense of it.
    pub fn is_ghost(&self, cx: &Context<'_>, &Event { slot, segment, .. }: &Event) -> bool {
        let acknowledged = if segment.has_kind(SegmentKind::Ack) {
            segment.number()
        } else if segment.has_kind(SegmentKind::SelectiveAck) {
            let (number, blocks) = cx.network.selective_acks.get(segment.number());
            blocks.as_slice().iter().fold(number, |highest, block| highest.max(block.end))
        } else {
            return false;
        };
        let slot = slot as usize;
        let sent = match segment.is_of_linux() {
            true => self.linux.hosts[slot].tcp.frontier(),
            false => self.classic.senders[slot].tcp.frontier(),
        };
        acknowledged > sent
    }
}
