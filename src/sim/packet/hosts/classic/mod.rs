//! Runs the two endpoints of transfers on the classic stack.
//!
//! All of an endpoint's packets come over one link, in order, and their times of arrival are known when
//! they join its queue. So the end handles each packet at once, ahead of the run's clock, after
//! any timer of its own that would have come first. That leaves one event per link transmission.

mod datagrams;
mod lifecycle;

use datagrams::DatagramTransfer;

use crate::base::ranges::Block;
use crate::base::units::Instant;
use crate::protocol::transport::classic::{Config, Receiver, Sender};
use crate::protocol::transport::{Segment, SegmentKind};
use crate::sim::ledger::Ledger;
use crate::sim::packet::context::Context;
use crate::sim::packet::event::{Event, Slot, Task};
use crate::sim::packet::lookahead::Allowance;
use crate::sim::packet::port::Port;
use crate::sim::workload::PlacedFlow;

/// A transfer is one direction of a flow. It has the same slot in each of the three tables.
#[derive(Default)]
pub(in crate::sim::packet) struct ClassicHosts {
    pub configs: Vec<Config>,
    pub senders: Vec<SendingEnd>,
    pub receivers: Vec<ReceivingEnd>,
    pub transfers: Vec<Transfer>,
    vacant: Vec<Slot>,
}

/// What a slot holds besides its two endpoints. TCP's packets seldom need it.
#[derive(Clone, Default)]
pub(in crate::sim::packet) struct Transfer {
    /// The slot of its flow's first transfer, which is from the opener.
    pub first: Slot,
    /// The transfer that runs the other way, if there is one.
    pub other: Option<Slot>,
    /// Kept with the first transfer.
    pub flow: Option<(PlacedFlow, Instant)>,
    /// Whether its flow ends when it does.
    pub ends_flow: bool,
    pub allowance: Allowance,
    pub ledger: Ledger,
    pub handshake: Handshake,
    /// Apart, as a million TCP transfers have no use for it.
    pub datagrams: Option<Box<DatagramTransfer>>,
}

#[derive(Clone, Default)]
pub(in crate::sim::packet) struct SendingEnd {
    pub port: Port,
    pub tcp: Sender,
    /// The next time that matters to the statistics. Its bytes are booked only then, not per ACK.
    pub period_end: Instant,
}

/// What comes back to a sender.
#[derive(Clone, Copy)]
enum Reply<'a> {
    Ack(u32, &'a [Block<u32>]),
    SynAck,
}

#[derive(Clone, Default)]
pub(in crate::sim::packet) struct ReceivingEnd {
    pub port: Port,
    pub tcp: Receiver,
    /// With this many segments in order, it tells the transfer that runs the other way.
    pub turning_point: Option<std::num::NonZeroU32>,
}

impl ClassicHosts {
    #[inline(always)]
    pub fn reach(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        source: u32,
        exit: Instant,
        segment: Segment,
    ) {
        if segment.is(SegmentKind::Data) {
            self.reach_receiver(cx, slot, source, exit, segment)
        } else if segment.is(SegmentKind::Ack) {
            self.reach_sender(cx, slot, source, exit, Reply::Ack(segment.number(), &[]))
        } else {
            self.reach_otherwise(cx, slot, source, exit, segment)
        }
    }

    /// `exit` is when the packet leaves the last link.
    #[inline(always)]
    fn reach_sender(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        source: u32,
        exit: Instant,
        reply: Reply<'_>,
    ) {
        let port = &self.senders[slot as usize].port;
        if port.hears(source) {
            self.take_reply(cx, slot, exit + port.access, reply);
        }
    }

    /// For a packet that is neither data nor a plain ACK.
    #[inline(never)]
    fn reach_otherwise(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        source: u32,
        exit: Instant,
        segment: Segment,
    ) {
        if segment.is(SegmentKind::Datagram) {
            self.settle_datagram(cx, slot, exit, Some(exit), segment)
        } else if segment.is(SegmentKind::SelectiveAck) {
            let (ack, blocks) = cx.network.selective_acks.remove(segment.number());
            self.reach_sender(cx, slot, source, exit, Reply::Ack(ack, blocks.as_slice()))
        } else if segment.is(SegmentKind::Syn) {
            self.reach_receiver(cx, slot, source, exit, segment)
        } else {
            self.reach_sender(cx, slot, source, exit, Reply::SynAck)
        }
    }

    #[inline(always)]
    fn take_reply(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant, reply: Reply<'_>) {
        let end = &self.senders[slot as usize];
        if end.tcp.deadline().min(end.period_end) <= now {
            if now >= cx.timeline.end {
                return;
            }
            self.catch_up_sender(cx, slot, now);
        }
        let SendingEnd { port, tcp, .. } = &mut self.senders[slot as usize];
        let (config, calendar) = (&self.configs[port.config as usize], &mut cx.events);
        let mut wire = port.wire(calendar, now, slot);
        match reply {
            Reply::Ack(number, sack) => tcp.on_ack(config, now, number, sack, &mut wire),
            Reply::SynAck => tcp.on_syn_ack(config, now, &mut wire),
        }
        port.wake_by(calendar, tcp.deadline(), slot, Task::WakeSender);
        if tcp.is_done() {
            let transfer = &mut self.transfers[slot as usize];
            if std::mem::take(&mut transfer.ends_flow) {
                port.schedule(calendar, now, transfer.first, Task::Finish);
            }
        }
    }

    /// All its packets that arrive before `now` have reached it, and that may be later than the task.
    #[inline]
    pub fn wake_sender(
        &mut self,
        cx: &mut Context<'_>,
        &Event { time, stamp, slot, .. }: &Event,
        now: Instant,
    ) {
        let end = &mut self.senders[slot as usize];
        if end.port.wakes(time, stamp) {
            if end.tcp.deadline() <= now {
                self.catch_up_sender(cx, slot, now);
            }
            let SendingEnd { port, tcp, .. } = &mut self.senders[slot as usize];
            port.wake_by(&mut cx.events, tcp.deadline(), slot, Task::WakeSender);
        }
    }

    /// Does, in order, all that is due by `now`.
    #[inline(never)]
    fn catch_up_sender(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant) {
        loop {
            let deadline = self.senders[slot as usize].tcp.deadline();
            if self.senders[slot as usize].period_end <= deadline.min(now) {
                self.begin_period(cx, slot, deadline.min(now));
            }
            if deadline > now {
                return;
            }
            let SendingEnd { port, tcp, .. } = &mut self.senders[slot as usize];
            let config = &self.configs[port.config as usize];
            tcp.on_timer(config, deadline, &mut port.wire(&mut cx.events, deadline, slot));
        }
    }

    fn begin_period(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant) {
        self.book_acked_bytes(cx, slot);
        let end = &mut self.senders[slot as usize];
        let stop = self.transfers[slot as usize].ledger.stop;
        end.period_end = cx.period_end(now, stop);
        if now >= stop {
            end.tcp.stop(&self.configs[end.port.config as usize]);
        }
    }

    pub fn book_acked_bytes(&mut self, cx: &mut Context<'_>, slot: Slot) {
        let end = &self.senders[slot as usize];
        let total = end.tcp.acked_bytes(&self.configs[end.port.config as usize]);
        let ledger = &mut self.transfers[slot as usize].ledger;
        ledger.book_up_to(total, end.period_end, &mut cx.recorder.meters);
    }

    /// Opens the connection or, for a reply, starts to send on it.
    pub fn start_sender(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant) {
        let SendingEnd { port, tcp, .. } = &mut self.senders[slot as usize];
        let (config, transfer) =
            (&self.configs[port.config as usize], &self.transfers[slot as usize]);
        let mut wire = port.wire(&mut cx.events, now, slot);
        if transfer.first == slot {
            tcp.connect(config, now, &mut wire);
        } else {
            tcp.begin(config, now, &mut wire);
        }
        port.wake_by(&mut cx.events, tcp.deadline(), slot, Task::WakeSender);
    }

    #[inline(always)]
    fn reach_receiver(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        source: u32,
        exit: Instant,
        segment: Segment,
    ) {
        let ReceivingEnd { port, tcp, turning_point } = &mut self.receivers[slot as usize];
        let now = exit + port.access;
        if !port.hears(source) || now >= cx.timeline.end {
            return;
        }
        let (config, calendar) = (&self.configs[port.config as usize], &mut cx.events);
        if tcp.deadline() <= now {
            port.send(calendar, tcp.deadline(), slot, tcp.acknowledge(config));
        }
        let is_syn = segment.is(SegmentKind::Syn);
        let answer = if is_syn {
            Some(tcp.on_syn(config))
        } else {
            tcp.on_data(config, now, segment.number())
        };
        match answer {
            Some(mut answer) => {
                if answer.is(SegmentKind::SelectiveAck) {
                    let key =
                        cx.network.selective_acks.insert((answer.number(), tcp.sack_blocks()));
                    answer = Segment::new(SegmentKind::SelectiveAck, key, answer.size());
                }
                port.send(calendar, now, slot, answer);
            }
            None => port.wake_by(calendar, tcp.deadline(), slot, Task::WakeReceiver),
        }
        if turning_point.is_some() {
            self.turn(cx, slot, now, is_syn);
        }
    }

    pub fn wake_receiver(
        &mut self,
        cx: &mut Context<'_>,
        &Event { time, stamp, slot, .. }: &Event,
        now: Instant,
    ) {
        let ReceivingEnd { port, tcp, .. } = &mut self.receivers[slot as usize];
        if port.wakes(time, stamp) {
            if tcp.deadline() <= now {
                let config = &self.configs[port.config as usize];
                port.send(&mut cx.events, tcp.deadline(), slot, tcp.acknowledge(config));
            }
            port.wake_by(&mut cx.events, tcp.deadline(), slot, Task::WakeReceiver);
        }
    }

    /// Couples a request and its reply: the whole request sets the reply off, and the first
    /// segment of the reply acknowledges the whole request.
    #[inline(never)]
    fn turn(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant, is_syn: bool) {
        let end = &mut self.receivers[slot as usize];
        let transfer = &mut self.transfers[slot as usize];
        let Some(other) = transfer.other else { return };
        let config = &self.configs[end.port.config as usize];
        let is_request = transfer.first == slot;
        if is_syn {
            transfer.handshake.answered(now);
        } else if let Some(answered) = transfer.handshake.complete() {
            self.senders[other as usize].tcp.learn_round_trip(config, answered, now);
        }
        if end.turning_point.take_if(|segments| end.tcp.in_order() >= segments.get()).is_none() {
            return;
        }
        if is_request {
            // The reply carries any ACK that was being delayed.
            end.tcp.acknowledge(config);
            self.start_sender(cx, other, now);
        } else {
            let whole_request = self.senders[other as usize].tcp.segments();
            self.take_reply(cx, other, now, Reply::Ack(whole_request, &[]));
        }
    }
}

/// The server's view of the handshake, which gives it a first round trip.
#[derive(Clone, Copy, Default)]
pub(in crate::sim::packet) enum Handshake {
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
