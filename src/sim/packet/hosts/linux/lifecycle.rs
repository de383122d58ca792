//! The life of a flow on the linux stack: it takes a place when it starts, is reported when its last
//! payload is acknowledged, and gives the place back once it has closed.

use smallvec::SmallVec;

use super::{Account, Connection, Host, Jitter, LinuxHosts};
use crate::base::error::Result;
use crate::base::random::scramble;
use crate::base::units::{ByteTime, Delay, Instant, Span};
use crate::model::flow::TCP;
use crate::protocol::exchange::Exchange;
use crate::protocol::transport::linux::{EcnFeedback, FlowLimits, Script};
use crate::protocol::transport::{QUIC_ACK_BYTES, SegmentKind, TcpSettings, UDP_HEADER};
use crate::sim::ledger::{Ending, Ledger};
use crate::sim::packet::context::Context;
use crate::sim::packet::event::{Slot, Task};
use crate::sim::packet::hosts::too_many_segments;
use crate::sim::packet::port::Port;
use crate::sim::workload::{Load, PlacedFlow};

/// Jitter is only there to break up phases, so it stays a small part of a short round trip.
const ROUND_TRIPS_PER_JITTER: u64 = 100;

impl LinuxHosts {
    pub fn open_connection(
        &mut self,
        cx: &mut Context<'_>,
        flow: PlacedFlow,
        config: u32,
        now: Instant,
    ) -> Result<()> {
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.connections.push(Connection::default());
            self.accounts.push(Account::default());
            self.accounts.len() as Slot - 1
        });
        let clock = cx.timeline.clock;
        let limits = self.limits_of(cx, &flow, config);
        let ports = cx.attach(&flow, config, false);
        let (script, stop) = match flow.load {
            Load::Transfer { bytes, .. } if cx.farms.answers(&flow) => {
                // The shortest pause gives the responder a timer, at which the farm is asked for the real one.
                let plain = [Exchange::plain(bytes)];
                let service = Some(Delay(clock.seconds(Span::NANOSECOND)));
                let given =
                    if flow.own.exchanges.is_empty() { &plain } else { &*flow.own.exchanges.0 };
                // A response is timed from its request, so each has one.
                let asked = |&exchange: &Exchange| Exchange {
                    service,
                    request: exchange.request.max(1),
                    ..exchange
                };
                let served: Vec<_> = given.iter().map(asked).collect();
                (Script::new(&served, limits.mss, clock), Instant::NEVER)
            }
            Load::Transfer { bytes, .. } if flow.own.exchanges.is_empty() => {
                (Script::new(&[Exchange::plain(bytes)], limits.mss, clock), Instant::NEVER)
            }
            Load::LongLived { stop, .. } => {
                (Some(Script::endless(limits.mss)), clock.instant(stop.0).max(now))
            }
            _ => (Script::new(&flow.own.exchanges.0, limits.mss, clock), Instant::NEVER),
        };
        let jitter = self.configs[config as usize]
            .jitter
            .min(Span(clock.span(flow.rtt.0).0 / ROUND_TRIPS_PER_JITTER));
        let connection = &mut self.connections[place as usize];
        connection.script = script.ok_or_else(|| too_many_segments(flow.id))?;
        for (side, (host, port)) in connection.hosts.iter_mut().zip(ports).enumerate() {
            let seed = scramble(cx.network.seed.0 ^ (2 * cx.network.attached_pairs + side as u64));
            host.tcp.reset(&self.configs[config as usize], &connection.script, side, limits, seed);
            (host.port, host.period_end, host.is_closing) = (port, Instant::START, false);
            host.jitter = Jitter::new(jitter, seed);
            // DCTCP goes by the share of its packets that are marked, which a part sees as it is.
            host.is_of_part =
                limits.parts > 1.0 && self.configs[config as usize].feedback != EcnFeedback::Exact;
            host.is_awaited =
                stop == Instant::NEVER && (side == 0 || connection.script.has_response());
        }
        if stop < cx.timeline.end {
            let port = &mut connection.hosts[0].port;
            port.schedule(&mut cx.events, stop, 2 * place, Task::StopConnection);
        }
        self.begin_connection(cx, 2 * place, &flow, limits, now);
        let (account, ledger) = (&mut self.accounts[place as usize], Ledger::new(flow.group, stop));
        account.flow = Some((flow, now));
        account.ledgers = [ledger; 2];
        account.is_admitted = false;
        account.part_losses.clear();
        self.watch(cx, 2 * place, now);
        Ok(())
    }

    fn limits_of(&self, cx: &mut Context<'_>, flow: &PlacedFlow, config: u32) -> FlowLimits {
        let usual = self.configs[config as usize].limits;
        let (own, clock) = (&flow.own, cx.timeline.clock);
        let is_quic = flow.protocol != TCP;
        let mss = own.mss.unwrap_or(usual.mss);
        let header = own.header.unwrap_or(if is_quic { UDP_HEADER } else { usual.header });
        let own_window = own
            .receive_window
            .map_or(TcpSettings::MAX_WINDOW, |bytes| (bytes / u32::from(mss)).max(1));
        FlowLimits {
            mss,
            header,
            ack_size: header + if is_quic { QUIC_ACK_BYTES } else { 0 },
            max_window: flow.share_of(usual.max_window).min(own_window),
            initial_window: flow.share_of(usual.initial_window),
            parts: flow.original.parts,
            access: flow
                .load
                .max_rate()
                .map_or(ByteTime::UNLIMITED, |rate| clock.byte_time(rate.0)),
            is_paced: usual.is_paced || is_quic,
        }
    }

    fn begin_connection(
        &mut self,
        cx: &mut Context<'_>,
        opener: Slot,
        flow: &PlacedFlow,
        limits: FlowLimits,
        now: Instant,
    ) {
        let config = self.host(opener).port.config as usize;
        if self.configs[config].handshake
            && flow.own.running_rate.is_none()
            && !flow.has_own_handshake()
        {
            self.with_end(cx, opener, now, |end, config, _, wire| end.connect(config, now, wire));
            return self.plan_wake(cx, opener);
        }
        let clock = cx.timeline.clock;
        let round_trip = flow.own.running_rate.map(|_| clock.span(flow.rtt.0));
        let interval = (flow.own.running_rate.filter(|rate| rate.0 > 0.0))
            .map(|rate| clock.byte_time(rate.0).of((limits.mss + limits.header).into()));
        let busier = Slot::from(
            matches!(flow.load, Load::Transfer { bytes: [there, back], .. } if back > there),
        );
        for side in 0..2 {
            self.with_end(cx, opener + side, now, |end, config, script, wire| {
                end.begin(config, now, round_trip, interval.filter(|_| side == busier));
                end.play(config, script, now, wire);
            });
            self.plan_wake(cx, opener + side);
        }
    }

    /// Endpoints run ahead of the clock, so the one that is heard of last need not be the later.
    #[inline(never)]
    pub fn on_end_done(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant) {
        let hosts = &mut self.connections[slot as usize / 2].hosts;
        let account = &mut self.accounts[slot as usize / 2];
        (hosts[slot as usize % 2].is_awaited, account.done_at) = (false, account.done_at.max(now));
        if hosts.iter().all(|host| !host.is_awaited) {
            let port = &mut hosts[0].port;
            port.schedule(&mut cx.events, account.done_at, slot & !1, Task::FinishConnection);
        }
    }

    /// Whether a response that is due `now` must first wait for a server.
    pub fn waits_for_farm(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant) -> bool {
        let Account { flow: Some((flow, _)), is_admitted, .. } =
            &mut self.accounts[slot as usize / 2]
        else {
            return false;
        };
        let Connection { hosts: [_, responder], script } = &mut self.connections[slot as usize / 2];
        let due = responder.tcp.due_message(script, now);
        let Some(bytes) = due.filter(|_| slot % 2 == 1 && cx.farms.answers(flow)) else {
            return false;
        };
        *is_admitted = !*is_admitted;
        if *is_admitted {
            let clock = cx.timeline.clock;
            let ready = cx.farms.serve(flow, bytes, clock.seconds_at(now));
            responder.tcp.put_off(clock.instant(ready).max(now));
        }
        *is_admitted
    }

    pub fn begin_end_period(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant) {
        self.book_end(cx, slot);
        let stop = self.accounts[slot as usize / 2].ledgers[0].stop;
        let host = self.host(slot);
        host.period_end = cx.period_end(now, stop);
        if now >= stop {
            host.tcp.stop();
        }
    }

    fn book_end(&mut self, cx: &mut Context<'_>, slot: Slot) {
        let Host { tcp, period_end, .. } =
            &self.connections[slot as usize / 2].hosts[slot as usize % 2];
        let ledger = &mut self.accounts[slot as usize / 2].ledgers[slot as usize % 2];
        ledger.book_up_to(tcp.acked_bytes(), *period_end, &mut cx.recorder.meters);
    }

    /// Reports a flow and begins to close it. `finish` is `None` if the run ended first.
    pub fn finish_connection(
        &mut self,
        cx: &mut Context<'_>,
        opener: Slot,
        finish: Option<Instant>,
    ) -> Result<()> {
        let Some((flow, start)) = self.accounts[opener as usize / 2].flow.take() else {
            return Ok(());
        };
        (0..2).for_each(|side| self.book_end(cx, opener + side));
        let Connection { hosts, script } = &mut self.connections[opener as usize / 2];
        if hosts[0].tcp.has_run_out_of_numbers() {
            return Err(too_many_segments(flow.id));
        }
        let mut exchanges = SmallVec::new();
        let one_way_delay = Span(cx.timeline.clock.span(flow.rtt.0).0 / 2);
        let logs = hosts.each_ref().map(|host| host.tcp.log());
        for (began, end) in script.exchanges(logs, one_way_delay).filter(|_| flow.id.is_some()) {
            exchanges.push((began, cx.recorder.meters.exchanged(&flow, began, end)));
        }
        for host in &mut *hosts {
            cx.recorder.work.data_packets += host.tcp.segments_sent();
            host.is_closing = true;
        }
        let closer = script.closer();
        let repairs =
            Some([0, 1].map(|kind| hosts.iter().map(|host| host.tcp.repairs()[kind]).sum()));
        match finish {
            Some(now) if flow.protocol == TCP => {
                let Host { port, tcp, .. } = &mut hosts[closer];
                let fin = tcp.bare_packet(SegmentKind::Fin);
                port.send(&mut cx.events, now, opener + 1 - closer as Slot, fin);
            }
            _ => self.free_connection(opener / 2),
        }
        let [there, back] = self.accounts[opener as usize / 2].ledgers;
        let ending = Ending { exchanges, repairs, ..Ending::of(there, Some(back)) };
        cx.report(flow, start, finish, ending)
    }

    pub fn free_connection(&mut self, place: Slot) {
        for host in &mut self.connections[place as usize].hosts {
            host.port = Port::default();
        }
        self.vacant.push(place);
    }
}
