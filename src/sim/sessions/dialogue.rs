//! The life of one flow: which message is next, and when it may go.

use super::{Carrier, Key, Message, Sent, SessionRun, Task};
use crate::base::error::Result;
use crate::base::units::Instant;
use crate::protocol::exchange::Exchange;
use crate::protocol::transport::UDP_HEADER;
use crate::sim::ledger::{Ending, ExchangeLog, Ledger};
use crate::sim::workload::{Load, PlacedFlow};

pub(super) struct Session {
    flow: PlacedFlow,
    start: f64,
    /// The next message, or the one under way: twice the place of its exchange, plus 1 for the response.
    turn: usize,
    /// By side: when it has heard all that came before, whether it has spoken, and the size of its message under way.
    ready: [f64; 2],
    has_spoken: [bool; 2],
    sending: [Option<f64>; 2],
    /// When the exchange under way began, with the responder's own pause added.
    began: Option<f64>,
    /// When the last message is known to have arrived.
    over_at: f64,
    /// Of payload, in all and by the end of the warm-up.
    delivered: f64,
    unmeasured: f64,
    /// With its pauses, if the carrier works it out.
    ideal: Option<f64>,
    pauses: f64,
    /// Its time at a farm.
    served: f64,
    exchanges: ExchangeLog,
}

impl Session {
    #[inline]
    fn exchange(&self) -> Option<Exchange> {
        match self.flow.load {
            Load::Transfer { bytes, .. } if self.flow.own.exchanges.is_empty() => {
                (self.turn < 2).then(|| Exchange::plain(bytes))
            }
            _ => self.flow.own.exchanges.0.get(self.turn / 2).copied(),
        }
    }

    fn next_bytes(&self) -> u64 {
        self.exchange().map_or(0, |exchange| [exchange.request, exchange.response][self.turn % 2])
    }
}

impl<'w, C: Carrier<'w>> SessionRun<'_, C> {
    #[inline(always)]
    pub(super) fn start(&mut self, flow: PlacedFlow, now: f64) -> Result<()> {
        self.make_room_for(&flow, now)?;
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.sessions.push(None);
            self.sessions.len() as u32 - 1
        });
        self.work.flows += 1;
        self.has_datagrams |= !flow.is_controlled();
        self.meters.started(flow.group, self.instant(now), flow.weight);
        let (load, header) = (flow.load, f64::from(flow.datagram_header()));
        let open_at =
            now + if flow.is_controlled() { self.carrier.handshake_time(&flow) } else { 0.0 };
        self.sessions[place as usize] = Some(Session {
            flow,
            start: now,
            turn: 0,
            // The responder hears that the handshake is over half a round trip after the opener.
            ready: [open_at, open_at + (open_at - now) / 2.0],
            has_spoken: [false; 2],
            sending: [None; 2],
            began: None,
            over_at: open_at,
            delivered: 0.0,
            unmeasured: 0.0,
            ideal: None,
            pauses: 0.0,
            served: 0.0,
            exchanges: ExchangeLog::new(),
        });
        let on_wire = |payload: f64, packets: f64| payload + packets * header;
        match load {
            Load::Transfer { .. } => self.plan(place, now),
            Load::Datagrams { packets: [0, 0], .. } => self.events.push(now, (Task::Finish, place)),
            Load::Datagrams { bytes, packets, rates } => {
                for side in (0..2).filter(|&side| packets[side] > 0) {
                    // They last for their own time, and what does not fit is lost.
                    let (payload, rate) = ((bytes[side] as f64).max(1e-3), rates[side].0 / 8.0);
                    let size = on_wire(payload, packets[side] as f64);
                    let key = 2 * place + side as Key;
                    self.send(key, now, f64::INFINITY, Some((rate, payload / size)));
                    self.events.push(now + size / rate, (Task::Silence, key));
                }
            }
            Load::LongLived { stop, udp, .. } => {
                let constant = udp.map(|udp| {
                    (udp.rate.0 / 8.0, 1.0 - f64::from(UDP_HEADER) / f64::from(udp.packet_size))
                });
                self.send(2 * place, now, f64::INFINITY, constant);
                self.events.push(stop.0.max(now), (Task::Stop, place));
            }
        }
        Ok(())
    }

    /// Finds the next message that has any bytes, and sends it now or has that done later.
    fn plan(&mut self, place: u32, now: f64) {
        let Some(session) = &mut self.sessions[place as usize] else { return };
        let mut pause = 0.0;
        while let Some(exchange) = session.exchange() {
            let side = session.turn % 2;
            let is_served = side == 1 && self.farms.answers(&session.flow);
            let (own, bytes) = match side {
                0 => (exchange.pause.0, exchange.request),
                _ => (
                    exchange.service.filter(|_| !is_served).map_or(0.0, |pause| pause.0),
                    exchange.response,
                ),
            };
            pause += own;
            if bytes > 0 {
                let time = session.ready[side].max(now) + pause;
                session.began = Some(session.began.map_or(time, |began| began + pause));
                session.pauses += pause;
                if is_served || time > now {
                    let task = if is_served { Task::Serve } else { Task::Send };
                    return self.events.push(time, (task, place));
                }
                return self.send(2 * place + side as Key, now, bytes as f64, None);
            }
            session.turn += 1;
        }
        self.events.push(session.over_at.max(now), (Task::Finish, place));
    }

    fn send(&mut self, key: Key, now: f64, bytes: f64, constant: Option<(f64, f64)>) {
        let (Some(session), side) = (&mut self.sessions[key as usize / 2], key as usize % 2) else {
            return;
        };
        let message = Message {
            bytes,
            constant,
            opens_flow: session.has_spoken == [false; 2],
            opens_side: !session.has_spoken[side],
        };
        (session.has_spoken[side], session.sending[side]) = (true, Some(bytes));
        self.carrier.send(now, key, &session.flow, message);
    }

    pub(super) fn perform(&mut self, task: Task, place: u32, now: f64) -> Result<()> {
        match task {
            Task::Send => self.send_next(place, now),
            Task::Serve => self.serve_next(place, now),
            Task::Finish => self.close(place, Some(now))?,
            Task::Stop => self.stop(place, now),
            Task::Wake => {
                let flow = self.users.flow_of(place, now);
                self.start(flow, now)?;
            }
            Task::Silence => self.silence(place, now)?,
        }
        Ok(())
    }

    fn send_next(&mut self, place: u32, now: f64) {
        let Some(session) = &self.sessions[place as usize] else { return };
        let (key, bytes) = (2 * place + (session.turn % 2) as Key, session.next_bytes());
        self.send(key, now, bytes as f64, None);
    }

    /// The response is sent once the farm has it ready.
    fn serve_next(&mut self, place: u32, now: f64) {
        let Some(session) = &mut self.sessions[place as usize] else { return };
        let ready = self.farms.serve(&session.flow, session.next_bytes(), now);
        session.served += ready - now;
        self.events.push(ready, (Task::Send, place));
    }

    /// A long-lived flow keeps its place until the end of the run.
    fn stop(&mut self, place: u32, now: f64) {
        let instant = self.instant(now);
        let Some(session) = &mut self.sessions[place as usize] else { return };
        session.delivered = self.carrier.progress(now, 2 * place);
        session.sending[0] = None;
        self.carrier.cancel(now, 2 * place);
        self.meters.ended(session.flow.group, instant, session.flow.weight);
    }

    fn silence(&mut self, key: Key, now: f64) -> Result<()> {
        let Some(session) = &mut self.sessions[key as usize / 2] else { return Ok(()) };
        session.delivered += self.carrier.progress(now, key);
        session.sending[key as usize % 2] = None;
        self.carrier.cancel(now, key);
        if session.sending == [None; 2] { self.close(key / 2, Some(now)) } else { Ok(()) }
    }

    pub(super) fn on_sent(
        &mut self,
        now: f64,
        &Sent { key, arrival, known_at, ideal }: &Sent,
    ) -> Result<()> {
        let (place, side, clock) = (key / 2, key as usize % 2, self.meters.timeline.clock);
        let Some(session) = &mut self.sessions[place as usize] else { return Ok(()) };
        session.delivered += session.sending[side].take().unwrap_or(0.0);
        (session.ready[side], session.ready[1 - side]) =
            (now, arrival.max(session.ready[1 - side]));
        session.over_at = session.over_at.max(known_at);
        session.ideal = ideal.map(|own| own + session.ideal.unwrap_or(0.0));
        let Some(exchange) = session.exchange() else { return Ok(()) };
        session.turn += 1;
        if side == 1 || exchange.response == 0 {
            // One that goes only one way is given the way back too, as in the packet engine.
            let began = session.began.take().unwrap_or(now);
            let over =
                if exchange.request.min(exchange.response) == 0 { known_at } else { arrival };
            let end = Some((clock.instant(arrival), clock.span(over - began)))
                .filter(|(end, _)| *end < self.meters.timeline.end);
            let began = clock.instant(began);
            session.exchanges.push((began, self.meters.exchanged(&session.flow, began, end)));
            session.turn = session.turn.next_multiple_of(2);
        }
        if session.exchange().is_none() && session.over_at <= now {
            return self.close(place, Some(now));
        }
        self.plan(place, now);
        Ok(())
    }

    pub(super) fn end_warmup(&mut self, now: f64) {
        self.is_measuring = true;
        self.meters.end_warmup();
        for (place, session) in (0..).zip(&mut self.sessions) {
            let Some(session) = session else { continue };
            session.unmeasured = session.delivered
                + session.sending[0].map_or(0.0, |_| self.carrier.progress(now, 2 * place));
        }
    }

    /// `finish` is `None` if the run ended first.
    pub(super) fn close(&mut self, place: u32, finish: Option<f64>) -> Result<()> {
        let Some(session) = &mut self.sessions[place as usize] else { return Ok(()) };
        let Session {
            start, sending, began, mut delivered, unmeasured, ideal, pauses, served, ..
        } = *session;
        let flow = &mut session.flow;
        let mut exchanges = std::mem::take(&mut session.exchanges);
        self.vacant.push(place);
        let timeline = self.meters.timeline;
        let within = |time: f64| timeline.clock.instant(time).min(Instant(timeline.end.0 - 1));
        delivered += (0..2)
            .filter(|&side| sending[side].is_some())
            .map(|side| self.carrier.progress(self.end, 2 * place + side as Key))
            .sum::<f64>();
        if let Some(began) = began.filter(|&began| began < self.end) {
            exchanges.push((within(began), self.meters.exchanged(flow, within(began), None)));
        }
        if let Some(now) = finish {
            // A flow that was carried into a slice has spent part of its time elsewhere.
            let own = ideal
                .filter(|_| flow.is_controlled())
                .map(|ideal| ideal + pauses + flow.original.age);
            flow.original.ideal_fct = own.or(flow.original.ideal_fct);
            if let Some(ideal) = own.filter(|_| timeline.measures(within(start), Some(within(now))))
            {
                self.distances[flow.group as usize][1] +=
                    flow.weight * (now - start + flow.original.age - ideal - served).max(0.0);
            }
            if let Some((time, user)) = self.users.after(flow, now) {
                self.events.push(time, (Task::Wake, user));
            }
        }
        let ledger = Ledger {
            group: flow.group,
            stop: timeline.stop_of(flow),
            delivered_bytes: delivered.round() as u64,
            measured_bytes: (delivered - unmeasured).round() as u64,
        };
        self.work.delivered_bytes += ledger.delivered_bytes;
        let ending = Ending { exchanges, ..Ending::of(ledger, None) };
        self.reporter.report(&mut self.meters, flow, within(start), finish.map(within), ending)?;
        self.sessions[place as usize] = None;
        Ok(())
    }
}
