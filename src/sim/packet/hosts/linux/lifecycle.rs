//! The life of a flow on the linux stack: it takes a place when it starts, is reported when its last
//! payload is acknowledged, and gives the place back once it has closed.

use super::host::{Host, Jitter, PartPath, Phase};
use super::{Account, LinuxHosts, Report};
use crate::base::error::Result;
use crate::base::random::scramble;
use crate::base::units::{ByteTime, Delay, Instant, Span};
use crate::model::flow::TCP;
use crate::protocol::exchange::Exchange;
use crate::protocol::transport::linux::{Config, EcnFeedback, FlowLimits, Script};
use crate::protocol::transport::{QUIC_ACK_BYTES, SegmentKind, TcpSettings, UDP_HEADER};
use crate::sim::ledger::Ledger;
use crate::sim::packet::context::Context;
use crate::sim::packet::event::{Slot, Task};
use crate::sim::packet::hosts::part_losses::PartLosses;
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
            self.hosts.extend([Host::default(), Host::default()]);
            self.scripts.push(Script::default());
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
        self.scripts[place as usize] = script.ok_or_else(|| too_many_segments(flow.id))?;
        let (script, settings) = (&self.scripts[place as usize], &self.configs[config as usize]);
        cx.tap
            .iter_mut()
            .for_each(|tap| tap.on_open(&flow, now, ports[0].source(), None, Some(script)));
        let hosts = &mut self.hosts[2 * place as usize..][..2];
        // One that stops as it starts must hear of that at once.
        let period_end = if now < stop { cx.period_end(now, stop) } else { Instant::START };
        let part = part_path(settings, &flow, cx);
        for (side, (host, port)) in hosts.iter_mut().zip(ports).enumerate() {
            let seed = scramble(cx.network.seed.0 ^ (2 * cx.network.attached_pairs + side as u64));
            host.tcp.reset(settings, script, side, limits, seed);
            (host.port, host.settled, host.phase) = (port, 0, Phase::Open);
            (host.period_end, host.part) = (period_end, part);
            (host.jitter, host.done_at) = (Jitter::new(jitter, seed), now);
            host.is_awaited = stop == Instant::NEVER && (side == 0 || script.has_response());
            host.note_deadline();
        }
        if stop < cx.timeline.end {
            hosts[0].port.remind(&mut cx.events, stop, 2 * place, Task::StopConnection);
        }
        let access = if self.needs_order(cx, &flow, config) { Span(0) } else { ports[0].access };
        let (account, ledger) = (&mut self.accounts[place as usize], Ledger::new(flow.group, stop));
        account.allowance = cx.lookahead.open(now, access);
        (account.ledgers, account.is_admitted) = ([ledger; 2], false);
        if part.is_some() {
            self.has_had_parts = true;
            account.part_losses.reset(&flow, cx.network.scenario);
        }
        self.begin_connection(cx, 2 * place, &flow, limits, now);
        self.accounts[place as usize].flow = Some((flow, now));
        self.watch(cx, 2 * place, now);
        self.vacant.last().inspect(|&&next| self.prefetch_place(next));
        Ok(())
    }

    /// Whether it looks at more than its own packets, and so must meet all events in their order.
    #[inline]
    pub fn needs_order(&self, cx: &Context<'_>, flow: &PlacedFlow, config: u32) -> bool {
        cx.farms.are_any()
            || cx.users.patience_with(flow).is_some()
            || part_path(&self.configs[config as usize], flow, cx) == Some(PartPath::Longer)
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
        let hosts = &mut self.hosts[slot as usize & !1..][..2];
        (hosts[slot as usize % 2].is_awaited, hosts[slot as usize % 2].done_at) = (false, now);
        if hosts.iter().all(|host| !host.is_awaited) {
            let end = hosts[0].done_at.max(hosts[1].done_at);
            hosts[0].port.remind(&mut cx.events, end, slot & !1, Task::FinishConnection);
        }
    }

    /// Whether a response that is due `now` must first wait for a server.
    pub fn waits_for_farm(&mut self, cx: &mut Context<'_>, slot: Slot, now: Instant) -> bool {
        let Account { flow: Some((flow, _)), is_admitted, .. } =
            &mut self.accounts[slot as usize / 2]
        else {
            return false;
        };
        let (responder, script) =
            (&mut self.hosts[slot as usize | 1], &self.scripts[slot as usize / 2]);
        let due = responder.tcp.due_message(script, now);
        let Some(bytes) = due.filter(|_| slot % 2 == 1 && cx.farms.answers(flow)) else {
            return false;
        };
        *is_admitted = !*is_admitted;
        if *is_admitted {
            let clock = cx.timeline.clock;
            let ready = cx.farms.serve(flow, bytes, clock.seconds_at(now));
            responder.tcp.put_off(clock.instant(ready).max(now));
            responder.note_deadline();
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
        host.note_deadline();
    }

    fn book_end(&mut self, cx: &mut Context<'_>, slot: Slot) {
        let Host { tcp, period_end, .. } = &self.hosts[slot as usize];
        let ledger = &mut self.accounts[slot as usize / 2].ledgers[slot as usize % 2];
        ledger.book_up_to(tcp.acked_bytes(), *period_end, &mut cx.recorder.meters);
    }

    /// Ends a flow and begins to close it. `finish` is `None` if the run ended first, or its source gave up.
    #[inline]
    pub fn finish_connection(
        &mut self,
        cx: &mut Context<'_>,
        opener: Slot,
        finish: Option<Instant>,
    ) -> Result<Option<Report>> {
        let place = opener as usize / 2;
        let Some((flow, start)) = self.accounts[place].flow.take() else { return Ok(None) };
        (0..2).for_each(|side| self.book_end(cx, opener + side));
        let (hosts, script) = (&mut self.hosts[opener as usize..][..2], &self.scripts[place]);
        if hosts[0].tcp.has_run_out_of_numbers() {
            return Err(too_many_segments(flow.id));
        }
        let one_way_delay = Span(cx.timeline.clock.span(flow.rtt.0).0 / 2);
        let logs = [0, 1].map(|side| hosts[side].tcp.log());
        let exchanges =
            script.exchanges(logs, one_way_delay).filter(|_| flow.id.is_some()).collect();
        let segments_sent = hosts.iter().map(|host| host.tcp.segments_sent()).sum();
        let repairs = [0, 1].map(|kind| hosts.iter().map(|host| host.tcp.repairs()[kind]).sum());
        for host in hosts {
            host.phase = if finish.is_some() { Phase::Closing } else { Phase::Deaf };
            if finish.is_none() {
                host.quiet_until = Instant::START;
            }
        }
        match finish {
            Some(now) if flow.protocol == TCP => {
                self.send_closing(cx, opener + script.closer() as Slot, now, SegmentKind::Fin)
            }
            Some(_) => self.free_if_silent(cx, opener),
            None => {}
        }
        let ledgers = self.accounts[place].ledgers;
        Ok(Some(Report { flow, start, ledgers, exchanges, segments_sent, repairs }))
    }

    /// When the run ends. Timers that were due before may not have been woken for.
    pub fn cut_off(&mut self, cx: &mut Context<'_>, opener: Slot) -> Result<Option<Report>> {
        let last = Instant(cx.timeline.end.0 - 1);
        (0..2).for_each(|side| self.run_ahead(cx, opener + side, last));
        self.finish_connection(cx, opener, None)
    }

    /// The openers of the flows that have not ended, each with its number as a source.
    pub fn open_flows(&self) -> impl Iterator<Item = (u32, Slot)> {
        let open =
            (0..).step_by(2).zip(&self.accounts).filter(|(_, account)| account.flow.is_some());
        open.map(|(opener, _)| (self.hosts[opener as usize].port.source(), opener))
    }

    pub fn send_closing(
        &mut self,
        cx: &mut Context<'_>,
        slot: Slot,
        now: Instant,
        kind: SegmentKind,
    ) {
        let Host { port, tcp, settled, .. } = self.host(slot);
        port.send_last(&mut cx.events, now, slot ^ 1, tcp.bare_packet(kind));
        *settled = settled.wrapping_sub(1);
    }

    /// Gives a place back if its flow has ended, and nothing more can come of it.
    #[inline(always)]
    pub fn free_if_silent(&mut self, cx: &mut Context<'_>, slot: Slot) {
        if self.host(slot).phase == Phase::Open {
            return;
        }
        let hosts = &mut self.hosts[slot as usize & !1..][..2];
        let in_flight = hosts.iter().map(|host| host.port.count().wrapping_sub(host.settled));
        let is_idle =
            |host: &Host| host.phase == Phase::Deaf || host.tcp.ack_due() == Instant::NEVER;
        if in_flight.fold(0, u32::wrapping_add) == 0 && hosts.iter().all(is_idle) {
            hosts
                .iter_mut()
                .for_each(|host| (host.port, host.phase) = (Port::default(), Phase::Deaf));
            cx.lookahead.close(self.accounts[slot as usize / 2].allowance);
            self.vacant.push(slot / 2);
        }
    }
}

/// DCTCP goes by the share of its packets that are marked, which a part sees as it is.
fn part_path(config: &Config, flow: &PlacedFlow, cx: &Context<'_>) -> Option<PartPath> {
    (flow.original.parts > 1.0 && config.feedback != EcnFeedback::Exact).then(|| {
        if PartLosses::has_one_link(flow, cx.network.scenario) {
            PartPath::OneLink
        } else {
            PartPath::Longer
        }
    })
}
