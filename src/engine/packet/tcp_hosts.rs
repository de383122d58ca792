//! Runs the two ends of TCP transfers.
//!
//! All of an end's packets come over one link, in order, and their times of arrival are known when
//! they join its queue. So the end handles each packet at once, ahead of the run's clock, after
//! any timer of its own that would have come first. That leaves one event per link transmission.

use super::Run;
use super::event::{Action, Slot, Stamp};
use super::port::Port;
use crate::transport::classic::{Receiver, Sender};
use crate::transport::{Kind, Segment};
use crate::units::Instant;

#[derive(Clone, Default)]
pub(super) struct SendingEnd {
    pub port: Port,
    pub tcp: Sender,
    pub group: u32,
    /// Whether its flow ends once all that it sends is acknowledged.
    pub ends_flow: bool,
    /// When a long-lived flow stops; `NEVER` for any other.
    pub stop: Instant,
    /// Delivered after the warm-up and before `stop`.
    pub measured_bytes: u64,
}

#[derive(Clone, Default)]
pub(super) struct ReceivingEnd {
    pub port: Port,
    pub tcp: Receiver,
    /// With this many segments in order, it tells the transfer that runs the other way.
    pub turning_point: Option<std::num::NonZeroU32>,
}

impl Run<'_> {
    /// `exit` is when the packet leaves the last link.
    #[inline(always)]
    pub(super) fn reach_sender(
        &mut self,
        slot: Slot,
        stamp: Stamp,
        exit: Instant,
        segment: &Segment,
    ) {
        let port = &self.senders[slot as usize].port;
        let now = exit + port.access;
        if port.hears(stamp) && now < self.timeline.end {
            self.acknowledge(slot, now, segment);
        }
    }

    #[inline(always)]
    fn acknowledge(&mut self, slot: Slot, now: Instant, segment: &Segment) {
        let end = &self.senders[slot as usize];
        if end.tcp.deadline().min(end.stop) <= now {
            self.catch_up_sender(slot, now);
        }
        let SendingEnd { port, tcp, group, ends_flow, stop, measured_bytes } =
            &mut self.senders[slot as usize];
        let (rules, calendar) = (&self.rules[port.rules as usize], &mut self.calendar);
        let acked_before = tcp.acked_bytes(rules);
        let mut wire = |segment| port.send(calendar, now, slot, segment);
        if segment.kind == Kind::Ack {
            tcp.on_ack(rules, now, segment, &mut wire);
        } else {
            tcp.on_syn_ack(rules, now, &mut wire);
        }
        port.wake_by(calendar, tcp.deadline(), Action::WakeSender(slot));

        let bytes = tcp.acked_bytes(rules) - acked_before;
        self.meters.delivered(*group, now, bytes);
        *measured_bytes += if (self.timeline.warmup..*stop).contains(&now) { bytes } else { 0 };
        if tcp.is_done() && std::mem::take(ends_flow) {
            port.schedule(calendar, now, Action::Finish(self.transfers[slot as usize].first));
        }
    }

    pub(super) fn wake_sender(&mut self, slot: Slot, stamp: Stamp, now: Instant) {
        if self.senders[slot as usize].port.wakes(now, stamp) {
            self.catch_up_sender(slot, now);
            let SendingEnd { port, tcp, .. } = &mut self.senders[slot as usize];
            port.wake_by(&mut self.calendar, tcp.deadline(), Action::WakeSender(slot));
        }
    }

    /// Runs the timers, and the stop, that are due by `now`.
    #[inline(never)]
    fn catch_up_sender(&mut self, slot: Slot, now: Instant) {
        let SendingEnd { port, tcp, stop, .. } = &mut self.senders[slot as usize];
        let rules = &self.rules[port.rules as usize];
        loop {
            let deadline = tcp.deadline();
            if *stop <= deadline.min(now) {
                tcp.stop(rules);
            }
            if deadline > now {
                return;
            }
            tcp.on_timer(rules, deadline, &mut |segment| {
                port.send(&mut self.calendar, deadline, slot, segment)
            });
        }
    }

    /// Opens the connection or, for a reply, starts to send on it.
    pub(super) fn start_sender(&mut self, slot: Slot, now: Instant) {
        let SendingEnd { port, tcp, .. } = &mut self.senders[slot as usize];
        let (rules, transfer) = (&self.rules[port.rules as usize], &self.transfers[slot as usize]);
        let mut wire = |segment| port.send(&mut self.calendar, now, slot, segment);
        if transfer.first == slot {
            tcp.connect(rules, now, &mut wire);
        } else {
            tcp.begin(rules, now, &mut wire);
        }
        port.wake_by(&mut self.calendar, tcp.deadline(), Action::WakeSender(slot));
    }

    #[inline(always)]
    pub(super) fn reach_receiver(
        &mut self,
        slot: Slot,
        stamp: Stamp,
        exit: Instant,
        segment: &Segment,
    ) {
        let ReceivingEnd { port, tcp, turning_point } = &mut self.receivers[slot as usize];
        let now = exit + port.access;
        if !port.hears(stamp) || now >= self.timeline.end {
            return;
        }
        let (rules, calendar) = (&self.rules[port.rules as usize], &mut self.calendar);
        if tcp.deadline() <= now {
            port.send(calendar, tcp.deadline(), slot, tcp.acknowledge(rules));
        }
        let answer = match segment.kind {
            Kind::Syn => Some(tcp.on_syn(rules)),
            _ => tcp.on_data(rules, now, segment.number),
        };
        match answer {
            Some(answer) => port.send(calendar, now, slot, answer),
            None => port.wake_by(calendar, tcp.deadline(), Action::WakeReceiver(slot)),
        }
        if turning_point.is_some() {
            self.turn(slot, now, segment.kind);
        }
    }

    pub(super) fn wake_receiver(&mut self, slot: Slot, stamp: Stamp, now: Instant) {
        let ReceivingEnd { port, tcp, .. } = &mut self.receivers[slot as usize];
        if port.wakes(now, stamp) {
            if tcp.deadline() <= now {
                port.send(
                    &mut self.calendar,
                    now,
                    slot,
                    tcp.acknowledge(&self.rules[port.rules as usize]),
                );
            }
            port.wake_by(&mut self.calendar, tcp.deadline(), Action::WakeReceiver(slot));
        }
    }

    /// Couples a request and its reply: the whole request sets the reply off, and the first
    /// segment of the reply acknowledges the whole request.
    #[inline(never)]
    fn turn(&mut self, slot: Slot, now: Instant, arrived: Kind) {
        let (end, transfer) =
            (&mut self.receivers[slot as usize], &mut self.transfers[slot as usize]);
        let Some(other) = transfer.other else { return };
        let rules = &self.rules[end.port.rules as usize];
        let is_request = transfer.first == slot;
        if arrived == Kind::Syn {
            transfer.handshake.answered(now);
        } else if let Some(answered) = transfer.handshake.complete() {
            self.senders[other as usize].tcp.learn_round_trip(rules, answered, now);
        }
        if end.turning_point.take_if(|segments| end.tcp.in_order() >= segments.get()).is_none() {
            return;
        }
        if is_request {
            // The reply carries any ACK that was being delayed.
            end.tcp.acknowledge(rules);
            self.start_sender(other, now);
        } else {
            let whole_request = self.senders[other as usize].tcp.segments();
            self.acknowledge(other, now, &Segment::new(Kind::Ack, whole_request, 0));
        }
    }
}

/// The server's view of the handshake, which gives it a first round trip.
#[derive(Clone, Copy, Default)]
pub(super) enum Handshake {
    #[default]
    Unanswered,
    Answered(Instant),
    /// Complete, or answered twice and so of no use for timing.
    Spent,
}

impl Handshake {
    fn answered(&mut self, now: Instant) {
        *self = if matches!(self, Self::Unanswered) { Self::Answered(now) } else { Self::Spent };
    }

    fn complete(&mut self) -> Option<Instant> {
        match std::mem::replace(self, Self::Spent) {
            Self::Answered(time) => Some(time),
            Self::Unanswered | Self::Spent => None,
        }
    }
}
