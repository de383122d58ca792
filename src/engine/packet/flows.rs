//! The life of a flow: its transfers take slots when it starts, and give them back when it ends.

use std::num::NonZeroU32;

use super::Run;
use super::datagram_hosts::DatagramTransfer;
use super::event::{Slot, Task};
use super::port::Port;
use super::tcp_hosts::{Handshake, ReceivingEnd};
use crate::error::{Error, Result};
use crate::flow::TCP;
use crate::outcome::FlowResult;
use crate::random::Purpose;
use crate::transport::classic::MOST_SEGMENTS;
use crate::transport::{Datagrams, UDP_HEADER};
use crate::units::{ByteTime, FlowRate, Instant, Span};
use crate::workload::{Load, Placed};

/// Sources repeat after this many transfers, long after any straggler has gone.
const SOURCE_PAIRS: u64 = (1 << 31) - 1;

/// What a slot holds besides its two ends. TCP's packets seldom need it.
#[derive(Clone, Default)]
pub(super) struct Transfer {
    /// The slot of its flow's first transfer, which is from the opener.
    pub first: Slot,
    /// The transfer that runs the other way, if there is one.
    pub other: Option<Slot>,
    /// Kept with the first transfer.
    pub flow: Option<(Placed, Instant)>,
    pub group: u32,
    /// Whether its flow ends when it does.
    pub ends_flow: bool,
    /// When a long-lived flow stops; `NEVER` for any other.
    pub stop: Instant,
    /// Booked so far, and the part of that after the warm-up and before `stop`.
    pub delivered_bytes: u64,
    pub measured_bytes: u64,
    pub handshake: Handshake,
    pub datagrams: DatagramTransfer,
}

impl Run<'_> {
    pub(super) fn start_flow(&mut self, flow: Placed, now: Instant) -> Result<()> {
        self.work.flows += 1;
        self.meters.started(flow.group, now, flow.weight);
        let first = self.open_transfer(&flow, None);
        let has_reverse = matches!(flow.load, Load::Transfer { bytes: [_, back], .. } | Load::Datagrams { packets: [_, back], .. } if back > 0);
        let reverse = has_reverse.then(|| self.open_transfer(&flow, Some(first)));
        let (load, id) = (flow.load, flow.id);
        let transfer = &mut self.transfers[first as usize];
        (transfer.other, transfer.flow) = (reverse, Some((flow, now)));
        let slots = [first].into_iter().chain(reverse);

        match load {
            Load::Transfer { bytes, max_rate } => {
                for (slot, bytes) in slots.zip(bytes) {
                    self.prepare_tcp(slot, Some(bytes), max_rate)
                        .ok_or_else(|| too_many_segments(id))?;
                }
                self.couple(first, reverse, bytes == [0, 0]);
                self.start_sender(first, now);
            }
            Load::Datagrams { bytes, packets, rates } => {
                for (side, slot) in slots.enumerate() {
                    let pace = self.timeline.clock.byte_time(rates[side].0);
                    self.start_datagrams(
                        slot,
                        now,
                        Datagrams::new(now, Instant::NEVER, bytes[side], packets[side], pace),
                    );
                }
                self.transfers[first as usize].ends_flow = true;
                self.finish_datagrams_if_over(first);
            }
            Load::LongLived { stop, udp } => {
                let stop = self.timeline.clock.instant(stop.0).max(now);
                self.transfers[first as usize].stop = stop;
                self.senders[first as usize].port.schedule(
                    &mut self.calendar,
                    stop,
                    first,
                    Task::Stop,
                );
                if let Some(udp) = udp {
                    let (payload, pace) = (
                        u64::from(udp.packet_size - UDP_HEADER),
                        self.timeline.clock.byte_time(udp.rate.0),
                    );
                    let packets = u64::MAX / payload;
                    self.start_datagrams(
                        first,
                        now,
                        Datagrams::new(now, stop, packets * payload, packets, pace),
                    );
                } else {
                    self.prepare_tcp(first, None, None);
                    self.start_sender(first, now);
                }
            }
        }
        Ok(())
    }

    /// A transfer from the opener or, given the slot of that, the one back to it.
    fn open_transfer(&mut self, flow: &Placed, first: Option<Slot>) -> Slot {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.senders.push(Default::default());
            self.receivers.push(Default::default());
            self.transfers.push(Default::default());
            self.transfers.len() as Slot - 1
        });
        let source = 2 * (self.opened_transfers % SOURCE_PAIRS) as u32;
        self.opened_transfers += 1;
        let access = Span(self.timeline.clock.span(flow.access_rtt.0).0 / 4);
        let mut steps = self.routes.entries(flow.route);
        if first.is_some() != flow.is_reversed {
            steps.reverse();
        }
        let sender = &mut self.senders[slot as usize];
        sender.port = Port::new(source, access, steps[0], flow.tcp);
        sender.period_end = Instant::START;
        self.receivers[slot as usize] = ReceivingEnd {
            port: Port::new(source + 1, access, steps[1], flow.tcp),
            ..Default::default()
        };
        self.transfers[slot as usize] = Transfer {
            first: first.unwrap_or(slot),
            other: first,
            group: flow.group,
            stop: Instant::NEVER,
            ..Transfer::default()
        };
        slot
    }

    /// `None` if the payload has more segments than can be numbered.
    fn prepare_tcp(
        &mut self,
        slot: Slot,
        bytes: Option<u64>,
        max_rate: Option<FlowRate>,
    ) -> Option<()> {
        let end = &mut self.senders[slot as usize];
        let pace =
            max_rate.map_or(ByteTime::UNLIMITED, |rate| self.timeline.clock.byte_time(rate.0));
        let clock_phase = self.seed.derive(Purpose::TcpClock, self.opened_transfers).0 as u8;
        end.tcp.reset(&self.rules[end.port.rules as usize], bytes, pace, clock_phase)
    }

    fn couple(&mut self, request: Slot, reply: Option<Slot>, is_empty: bool) {
        let end = &mut self.senders[request as usize];
        if is_empty {
            end.tcp.send_nothing(&self.rules[end.port.rules as usize]);
        }
        if let Some(reply) = reply {
            self.receivers[request as usize].turning_point = NonZeroU32::new(end.tcp.segments());
            self.receivers[reply as usize].turning_point = Some(NonZeroU32::MIN);
        }
        self.transfers[reply.unwrap_or(request) as usize].ends_flow = true;
    }

    fn start_datagrams(&mut self, slot: Slot, now: Instant, source: Datagrams) {
        self.transfers[slot as usize].datagrams =
            DatagramTransfer { source, settled_at: now, ..Default::default() };
        self.send_datagram(slot, now);
    }

    /// For a long-lived flow, whose slot is kept until the end of the run.
    pub(super) fn stop_flow(&mut self, first: Slot, now: Instant) {
        if let Some((flow, _)) = &self.transfers[first as usize].flow {
            self.meters.ended(flow.group, now, flow.weight);
        }
    }

    /// Reports a flow and frees its slots. `finish` is `None` if the run ended first.
    pub(super) fn close_flow(&mut self, first: Slot, finish: Option<Instant>) -> Result<()> {
        let Some((flow, start)) = self.transfers[first as usize].flow.take() else { return Ok(()) };
        let Placed { id, group, weight, protocol, .. } = flow;
        if let Some(now) = finish {
            self.meters.ended(group, now, weight);
        }
        let slots = [first].into_iter().chain(self.transfers[first as usize].other);
        let delivered_bytes = slots.map(|slot| self.free_slot(slot, protocol)).sum();
        self.work.delivered_bytes += delivered_bytes;
        let (mut fct, end, transfer) =
            (None, &self.senders[first as usize], &self.transfers[first as usize]);
        match (flow.load, finish) {
            (Load::Transfer { .. }, Some(now)) => {
                fct = Some(self.meters.completed(group, start, now, weight))
            }
            (Load::Transfer { .. }, None) => self.meters.left_unfinished(group, start, weight),
            (Load::Datagrams { .. }, _) => {}
            (Load::LongLived { udp: None, .. }, _) if end.tcp.has_run_out_of_numbers() => {
                return Err(too_many_segments(id));
            }
            (Load::LongLived { .. }, _) => {
                self.meters.long_lived(group, start, transfer.stop, transfer.measured_bytes, weight)
            }
        }
        let sizes = match flow.load {
            Load::Transfer { bytes, .. } | Load::Datagrams { bytes, .. } => bytes.map(Some),
            Load::LongLived { .. } => [None; 2],
        };
        self.observer.flow_ended(FlowResult {
            id,
            start: flow.start,
            bytes: sizes[0],
            reverse_bytes: sizes[1],
            group: self.group_names[group as usize].clone(),
            protocol,
            fct,
            delivered_bytes,
            weight,
            replica: self.replica,
        })
    }

    /// Returns the payload that its transfer delivered.
    fn free_slot(&mut self, slot: Slot, protocol: u8) -> u64 {
        if protocol == TCP {
            self.book_acked_bytes(slot);
            self.work.data_packets += self.senders[slot as usize].tcp.segments_sent();
        }
        self.senders[slot as usize].port = Port::default();
        self.receivers[slot as usize].port = Port::default();
        self.vacant.push(slot);
        self.transfers[slot as usize].delivered_bytes
    }

    pub(super) fn book_delivery(&mut self, slot: Slot, time: Instant, bytes: u64) {
        let transfer = &mut self.transfers[slot as usize];
        transfer.delivered_bytes += bytes;
        if (self.timeline.warmup..transfer.stop).contains(&time) {
            transfer.measured_bytes += bytes;
        }
        self.meters.delivered(transfer.group, time, bytes);
    }
}

fn too_many_segments(id: Option<u64>) -> Error {
    let flow = id.map_or("a long-lived flow".into(), |id| format!("flow {id}"));
    Error::new(format!(
        "{flow} has more than the {MOST_SEGMENTS} segments that one connection can number"
    ))
    .remedy("split it into several flows, or raise `mss`")
}
