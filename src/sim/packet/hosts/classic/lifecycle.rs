//! The life of a flow of classic TCP or of datagrams: its transfers, one for each direction, take
//! slots when it starts, and give them back when it ends.

use std::num::NonZeroU32;

use super::datagrams::DatagramTransfer;
use super::{ClassicHosts, ReceivingEnd, Transfer};
use crate::base::error::{Error, Result};
use crate::base::random::Purpose;
use crate::base::units::{ByteTime, FlowRate, Instant, Span};
use crate::protocol::transport::{Datagrams, UDP_HEADER};
use crate::sim::ledger::{Ending, Ledger};
use crate::sim::packet::context::Context;
use crate::sim::packet::event::{Slot, Task};
use crate::sim::packet::hosts::too_many_segments;
use crate::sim::packet::port::Port;
use crate::sim::workload::{Load, PlacedFlow};

impl ClassicHosts {
    pub fn start_transfers(
        &mut self,
        cx: &mut Context<'_>,
        flow: PlacedFlow,
        config: u32,
        now: Instant,
    ) -> Result<()> {
        let first = self.open_transfer(cx, &flow, config, None);
        let header = flow.datagram_header();
        let has_reverse = matches!(flow.load, Load::Transfer { bytes: [_, back], .. } | Load::Datagrams { packets: [_, back], .. } if back > 0);
        let reverse = has_reverse.then(|| self.open_transfer(cx, &flow, config, Some(first)));
        if let Some(tap) = &mut cx.tap {
            let source = |slot: Slot| self.senders[slot as usize].port.source();
            tap.on_open(&flow, now, source(first), reverse.map(source), None);
        }
        let (load, id, parts) = (flow.load, flow.id, flow.original.parts);
        // A transfer falls deaf at the instant of its end, which its packets must not pass.
        let access =
            if matches!(load, Load::Transfer { .. }) { Span(0) } else { cx.access_of(&flow) };
        let transfer = &mut self.transfers[first as usize];
        transfer.allowance = cx.lookahead.open(now, access);
        (transfer.other, transfer.flow) = (reverse, Some((flow, now)));
        let slots = [first].into_iter().chain(reverse);

        match load {
            Load::Transfer { bytes, max_rate } => {
                for (slot, bytes) in slots.zip(bytes) {
                    self.prepare_tcp(cx, slot, Some(bytes), max_rate)
                        .ok_or_else(|| too_many_segments(id))?;
                    if parts > 1.0 {
                        self.senders[slot as usize].tcp.cut(parts.into());
                    }
                }
                self.couple(first, reverse, bytes == [0, 0]);
                self.start_sender(cx, first, now);
            }
            Load::Datagrams { bytes, packets, rates } => {
                for (side, slot) in slots.enumerate() {
                    let pace = cx.timeline.clock.byte_time(rates[side].0);
                    let source =
                        Datagrams::new(now, Instant::NEVER, bytes[side], packets[side], pace);
                    self.start_datagrams(cx, slot, now, source.with_header(header));
                }
                self.transfers[first as usize].ends_flow = true;
                self.finish_datagrams_if_over(cx, first);
            }
            Load::LongLived { stop, max_rate, udp } => {
                let stop = cx.timeline.clock.instant(stop.0).max(now);
                self.transfers[first as usize].ledger.stop = stop;
                if stop < cx.timeline.end {
                    let port = &mut self.senders[first as usize].port;
                    port.schedule(&mut cx.events, stop, first, Task::Stop);
                }
                if let Some(udp) = udp {
                    let payload = u64::from(udp.packet_size - UDP_HEADER);
                    let pace = cx.timeline.clock.byte_time(udp.rate.0);
                    if pace.of(udp.packet_size.into()) == Span(0) {
                        let fault = "a UDP flow's packets leave faster than the clock ticks";
                        return Err(Error::new(fault)
                            .remedy("lower its `rate`, or raise its `packet_size`"));
                    }
                    let packets = u64::MAX / payload;
                    let source = Datagrams::new(now, stop, packets * payload, packets, pace);
                    self.start_datagrams(cx, first, now, source);
                } else {
                    self.prepare_tcp(cx, first, None, max_rate);
                    self.start_sender(cx, first, now);
                }
            }
        }
        Ok(())
    }

    /// A transfer from the opener or, given the slot of that, the one back to it.
    fn open_transfer(
        &mut self,
        cx: &mut Context<'_>,
        flow: &PlacedFlow,
        config: u32,
        first: Option<Slot>,
    ) -> Slot {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.senders.push(Default::default());
            self.receivers.push(Default::default());
            self.transfers.push(Default::default());
            self.transfers.len() as Slot - 1
        });
        let [sending, receiving] = cx.attach(flow, config, first.is_some());
        let sender = &mut self.senders[slot as usize];
        sender.port = sending;
        sender.period_end = Instant::START;
        self.receivers[slot as usize] = ReceivingEnd { port: receiving, ..Default::default() };
        self.transfers[slot as usize] = Transfer {
            first: first.unwrap_or(slot),
            other: first,
            ledger: Ledger::new(flow.group, Instant::NEVER),
            ..Transfer::default()
        };
        slot
    }

    /// `None` if the payload has more segments than can be numbered.
    fn prepare_tcp(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        bytes: Option<u64>,
        max_rate: Option<FlowRate>,
    ) -> Option<()> {
        let end = &mut self.senders[slot as usize];
        let pace = max_rate.map_or(ByteTime::UNLIMITED, |rate| cx.timeline.clock.byte_time(rate.0));
        let clock_phase =
            cx.network.seed.derive(Purpose::TcpClock, cx.network.attached_pairs).0 as u8;
        end.tcp.reset(&self.configs[end.port.config as usize], bytes, pace, clock_phase)
    }

    fn couple(&mut self, request: Slot, reply: Option<Slot>, is_empty: bool) {
        let end = &mut self.senders[request as usize];
        if is_empty {
            end.tcp.send_nothing(&self.configs[end.port.config as usize]);
        }
        if let Some(reply) = reply {
            self.receivers[request as usize].turning_point = NonZeroU32::new(end.tcp.segments());
            self.receivers[reply as usize].turning_point = Some(NonZeroU32::MIN);
        }
        self.transfers[reply.unwrap_or(request) as usize].ends_flow = true;
    }

    fn start_datagrams(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        now: Instant,
        source: Datagrams,
    ) {
        self.transfers[slot as usize].datagrams =
            Some(Box::new(DatagramTransfer { source, settled_at: now, ..Default::default() }));
        self.send_datagram(cx, slot, now);
    }

    /// Reports a flow and frees its slots. `finish` is `None` if the run ended first.
    pub fn close_flow(
        &mut self,
        cx: &mut Context<'_>,
        first: Slot,
        finish: Option<Instant>,
    ) -> Result<()> {
        let Some((flow, start)) = self.transfers[first as usize].flow.take() else { return Ok(()) };
        let Transfer { other, allowance, .. } = self.transfers[first as usize];
        cx.lookahead.close(allowance);
        for slot in [first].into_iter().chain(other) {
            self.free_slot(cx, slot, flow.is_controlled());
        }
        if flow.id.is_none()
            && flow.is_controlled()
            && self.senders[first as usize].tcp.has_run_out_of_numbers()
        {
            return Err(too_many_segments(None));
        }
        let ledger = |slot: Slot| self.transfers[slot as usize].ledger;
        let mut ending = Ending::of(ledger(first), other.map(ledger));
        if !flow.is_controlled() {
            (ending.loss_rate, ending.delay_mean) = self.loss_and_delay(cx, first);
        }
        cx.report(&flow, start, finish, ending)
    }

    fn free_slot(&mut self, cx: &mut Context<'_>, slot: Slot, is_tcp: bool) {
        if is_tcp {
            self.book_acked_bytes(cx, slot);
            cx.recorder.work.data_packets += self.senders[slot as usize].tcp.segments_sent();
        }
        self.senders[slot as usize].port = Port::default();
        self.receivers[slot as usize].port = Port::default();
        self.vacant.push(slot);
    }
}
