//! Runs the two endpoints of flows that keep their rate, whatever befalls their packets.

use super::{ClassicHosts, Transfer};
use crate::base::stats::ratio;
use crate::base::units::Instant;
use crate::protocol::transport::{Datagrams, Segment};
use crate::sim::packet::context::Context;
use crate::sim::packet::event::{Slot, Task};

/// One direction. Its slot is not reused while any of its packets is on the way.
#[derive(Clone, Default)]
pub(in crate::sim::packet) struct DatagramTransfer {
    pub source: Datagrams,
    pub in_flight: u64,
    /// When the last of its packets so far arrives or, if it is dropped, could first have arrived.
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

impl ClassicHosts {
    pub fn send_datagram(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant) {
        let port = &mut self.senders[slot as usize].port;
        let transfer = self.transfers[slot as usize].datagrams.get_or_insert_default();
        if transfer.source.deadline() <= now {
            let key = cx.network.datagram_departures.insert(now);
            port.send(&mut cx.events, now, slot, transfer.source.on_timer().with_number(key));
            transfer.in_flight += 1;
            cx.recorder.work.data_packets += 1;
        }
        if transfer.source.deadline() < cx.timeline.end {
            port.schedule(&mut cx.events, transfer.source.deadline(), slot, Task::SendDatagram);
        }
    }

    /// `exit` is when the packet leaves the last link, or `None` if it is dropped `now`.
    #[inline(never)]
    pub fn settle_datagram(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        now: Instant,
        exit: Option<Instant>,
        datagram: Segment,
    ) {
        let sent = cx.network.datagram_departures.remove(datagram.number());
        let access = self.senders[slot as usize].port.access;
        let arrival = exit.map(|exit| exit + access);
        if arrival.is_some_and(|arrival| arrival >= cx.timeline.end) {
            return;
        }
        let Transfer { ledger, datagrams: Some(datagrams), .. } =
            &mut self.transfers[slot as usize]
        else {
            return;
        };
        match arrival {
            Some(arrival) => {
                let payload = datagrams.source.payload_of(&datagram);
                ledger.book(payload, arrival, &mut cx.recorder.meters);
                datagrams.arrived += 1;
                datagrams.delay_ticks += u128::from((arrival - sent).0);
            }
            None => datagrams.lost += 1,
        }
        cx.recorder.meters.settled_datagram(ledger.group, sent, arrival);
        datagrams.in_flight -= 1;
        datagrams.settled_at = datagrams.settled_at.max(arrival.unwrap_or(now + access));
        self.finish_datagrams_if_over(cx, slot);
    }

    /// The share of a flow's datagrams that were lost, and the mean delay of the others.
    pub fn loss_and_delay(&self, cx: &mut Context<'_>, first: Slot) -> (Option<f64>, Option<f64>) {
        let [mut lost, mut arrived, mut ticks] = [0.0; 3];
        for direction in self.directions(first) {
            lost += direction.lost as f64;
            arrived += direction.arrived as f64;
            ticks += direction.delay_ticks as f64;
        }
        let delay = ratio(ticks, arrived).map(|ticks| cx.timeline.clock.ticks_to_seconds(ticks));
        (ratio(lost, lost + arrived), delay)
    }

    /// The one in that slot, and then any that runs the other way.
    fn directions(&self, slot: Slot) -> impl Iterator<Item = &DatagramTransfer> {
        let slots = [slot].into_iter().chain(self.transfers[slot as usize].other);
        slots.filter_map(|slot| self.transfers[slot as usize].datagrams.as_deref())
    }

    pub fn finish_datagrams_if_over(&mut self, cx: &mut Context<'_>, slot: Slot) {
        let (first, directions) = (self.transfers[slot as usize].first, || self.directions(slot));
        if directions().all(DatagramTransfer::is_over) && self.transfers[first as usize].ends_flow {
            let time =
                directions().fold(Instant::START, |time, direction| time.max(direction.settled_at));
            self.transfers[first as usize].ends_flow = false;
            self.senders[first as usize].port.schedule(&mut cx.events, time, first, Task::Finish);
        }
    }
}
