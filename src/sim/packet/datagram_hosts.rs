//! Runs the two endpoints of flows that keep their rate, whatever befalls their packets.

use super::Simulation;
use super::event::{Slot, Task};
use super::transfers::Transfer;
use crate::base::stats::ratio;
use crate::base::units::Instant;
use crate::protocol::transport::{Datagrams, Segment};

/// One direction. Its slot is not reused while any of its packets is on the way.
#[derive(Clone, Default)]
pub(super) struct DatagramTransfer {
    pub source: Datagrams,
    pub in_flight: u64,
    /// When the last of its packets so far arrives or is dropped.
    pub settled_at: Instant,
    pub lost: u64,
    pub arrived: u64,
    /// From end to end, of all that arrived.
    pub delay_ticks: u128,
}

impl DatagramTransfer {
    fn is_over(&self) -> bool {
        self.in_flight == 0 && self.source.deadline() == Instant::NEVER
    }
}

impl Simulation<'_> {
    pub(super) fn send_datagram(&mut self, slot: Slot, now: Instant) {
        let port = &mut self.senders[slot as usize].port;
        let transfer = self.transfers[slot as usize].datagrams.get_or_insert_default();
        if transfer.source.deadline() <= now {
            let key = self.datagram_departures.insert(now);
            port.send(&mut self.calendar, now, slot, transfer.source.on_timer().with_number(key));
            transfer.in_flight += 1;
            self.work.data_packets += 1;
        }
        if transfer.source.deadline() < self.timeline.end {
            port.schedule(&mut self.calendar, transfer.source.deadline(), slot, Task::SendDatagram);
        }
    }

    /// `exit` is when the packet leaves the last link, or `None` if it is dropped `now`.
    #[inline(never)]
    pub(super) fn settle_datagram(
        &mut self,
        slot: Slot,
        now: Instant,
        exit: Option<Instant>,
        datagram: Segment,
    ) {
        let sent = self.datagram_departures.remove(datagram.number());
        let arrival = exit.map(|exit| exit + self.senders[slot as usize].port.access);
        if arrival.is_some_and(|arrival| arrival >= self.timeline.end) {
            return;
        }
        let Transfer { ledger, datagrams: Some(datagrams), .. } =
            &mut self.transfers[slot as usize]
        else {
            return;
        };
        match arrival {
            Some(arrival) => {
                ledger.book(datagrams.source.payload_of(&datagram), arrival, &mut self.meters);
                datagrams.arrived += 1;
                datagrams.delay_ticks += u128::from((arrival - sent).0);
            }
            None => datagrams.lost += 1,
        }
        self.meters.settled_datagram(ledger.group, sent, arrival);
        datagrams.in_flight -= 1;
        datagrams.settled_at = datagrams.settled_at.max(arrival.unwrap_or(now));
        self.finish_datagrams_if_over(slot);
    }

    /// The share of a flow's datagrams that were lost, and the mean delay of the others.
    pub(super) fn loss_and_delay(&self, first: Slot) -> (Option<f64>, Option<f64>) {
        let slots = [first].into_iter().chain(self.transfers[first as usize].other);
        let (lost, arrived, ticks) = slots
            .filter_map(|slot| self.transfers[slot as usize].datagrams.as_deref())
            .fold((0.0, 0.0, 0.0), |(lost, arrived, ticks), direction| {
                (
                    lost + direction.lost as f64,
                    arrived + direction.arrived as f64,
                    ticks + direction.delay_ticks as f64,
                )
            });
        (
            ratio(lost, lost + arrived),
            ratio(ticks, arrived).map(|ticks| self.timeline.clock.ticks_to_seconds(ticks)),
        )
    }

    pub(super) fn finish_datagrams_if_over(&mut self, slot: Slot) {
        let Transfer { first, other, .. } = self.transfers[slot as usize];
        let directions = || {
            [slot]
                .into_iter()
                .chain(other)
                .filter_map(|slot| self.transfers[slot as usize].datagrams.as_deref())
        };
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
