//! The life of a flow over real TCP.

use std::io;
use std::rc::Rc;

use mio::Interest;
use smallvec::SmallVec;
use socket2::SockRef;

use super::{EventLoop, Timer};
use crate::base::error::Result;
use crate::base::units::{Instant, Span};
use crate::protocol::exchange::Exchange;
use crate::sim::ledger::{Ending, Ledger};
use crate::sim::workload::{Load, PlacedFlow};
use crate::testbed::medium::{Dialled, Medium, Terms};
use crate::testbed::reactor::failed;
use crate::testbed::script::Script;
use crate::testbed::sockets::Tuning;
use crate::testbed::talk::ScriptedSocket;

pub(crate) const BOTH_WAYS: Interest = Interest::READABLE.add(Interest::WRITABLE);

pub(super) struct Connection {
    /// `None` once it has been reported, while it closes.
    flow: Option<PlacedFlow>,
    start: Instant,
    dialler: ScriptedSocket,
    /// The other end, if that is here and has answered.
    answerer: Option<ScriptedSocket>,
    tuning: Tuning,
    /// By end, when it is next woken.
    wakes: [Instant; 2],
    one_way: Span,
    is_done: bool,
    /// When it was completed. A far end must then close in its turn, to show that it was there.
    pub finish: Option<Instant>,
    ledger: Ledger,
}

impl Connection {
    fn end(&mut self, end: usize) -> Option<&mut ScriptedSocket> {
        if end == 0 { Some(&mut self.dialler) } else { self.answerer.as_mut() }
    }

    /// The end that closes first.
    fn closer(&self) -> usize {
        if self.answerer.is_some() { self.dialler.script.closer() } else { 0 }
    }

    fn unbooked(&self) -> u64 {
        let ScriptedSocket { acknowledged, heard, script, side, .. } = &self.dialler;
        acknowledged + script.total(1 - side).min(*heard) - self.ledger.delivered_bytes
    }

    /// When a message was written, and when it had arrived. What a far end did is reckoned from what this one saw.
    fn times_of(&self, side: usize, place: usize) -> [Option<Instant>; 2] {
        let log = |side| {
            let mut ends = [&self.dialler].into_iter().chain(&self.answerer);
            ends.find(|endpoint| endpoint.side == side).map(|endpoint| &endpoint.log)
        };
        let earlier =
            |time: &Instant| Instant(time.0.saturating_sub(self.one_way.0)).max(self.start);
        let (sender, receiver) = (log(side), log(1 - side));
        [
            sender.map_or_else(
                || receiver?.heard[0].get(place).map(earlier),
                |log| log.begun.get(place).copied(),
            ),
            receiver.map_or_else(
                || sender?.acknowledged.get(place).map(earlier),
                |log| log.heard[1].get(place).copied(),
            ),
        ]
    }

    /// As the simulator counts them: without the responder's pause, and with the way back if they go only one way.
    fn exchanges(&self) -> impl Iterator<Item = (Instant, Option<(Instant, Span)>)> {
        let script = &self.dialler.script;
        script.exchanges.iter().map_while(|places| {
            let mut times =
                (0..2).filter_map(|side| Some(self.times_of(side, places[side]?))).peekable();
            let start = times.peek()?[0]?;
            let finish = times.try_fold(start, |latest, [_, arrival]| Some(latest.max(arrival?)));
            let length = |finish: Instant| match *places {
                [Some(_), Some(response)] => {
                    (finish - start).0.saturating_sub(script.messages[1][response].pause.0)
                }
                _ => (finish - start).0 + self.one_way.0,
            };
            Some((start, finish.map(|finish| (finish, Span(length(finish))))))
        })
    }
}

impl<M: Medium> EventLoop<'_, M> {
    pub fn dial(
        &mut self,
        number: u32,
        flow: PlacedFlow,
        ledger: Ledger,
        now: Instant,
    ) -> Result<()> {
        let bytes =
            if let Load::Transfer { bytes, .. } = flow.load { bytes } else { [u64::MAX, 0] };
        let plain = [Exchange::plain(bytes)];
        let exchanges = if flow.own.exchanges.is_empty() { &plain } else { &*flow.own.exchanges.0 };
        let ((tcp, algorithm), clock) = (&self.choices[flow.tcp as usize], self.timeline.clock);
        let terms = Terms::new(&flow, tcp, algorithm);
        let Dialled { mut socket, side, preface } =
            self.medium.dial(number, &flow, &terms, exchanges).map_err(failed)?;
        self.reactor.watch(&mut socket, 2 * number as usize, BOTH_WAYS).map_err(failed)?;
        if ledger.stop < self.timeline.end {
            self.timers.push(ledger.stop, Timer::Stop(number));
        }
        let script = Rc::new(Script::new(exchanges, clock));
        let connection = Connection {
            dialler: ScriptedSocket::new(socket, script, side, preface).paced(&terms.tuning, clock),
            one_way: clock.span(flow.rtt.0 / 2.0),
            flow: Some(flow),
            start: now,
            answerer: None,
            tuning: terms.tuning,
            wakes: [Instant::NEVER; 2],
            is_done: false,
            finish: None,
            ledger,
        };
        self.connections.insert(number, connection);
        Ok(())
    }

    pub fn answer(&mut self, now: Instant) -> Result<()> {
        while let Some((number, mut socket)) = self.medium.answer().map_err(failed)? {
            let Some(connection) = self.connections.get_mut(&number) else { continue };
            connection.tuning.apply(SockRef::from(&socket)).map_err(failed)?;
            self.reactor.watch(&mut socket, 2 * number as usize + 1, BOTH_WAYS).map_err(failed)?;
            let answerer =
                ScriptedSocket::new(socket, connection.dialler.script.clone(), 1, Vec::new());
            connection.answerer = Some(answerer.paced(&connection.tuning, self.timeline.clock));
            self.serve(number, 1, now)?;
        }
        Ok(())
    }

    /// Timers are never cancelled, so one that has been overtaken does nothing.
    pub fn wake(&mut self, number: u32, end: usize, due: Instant, now: Instant) -> Result<()> {
        let Some(connection) =
            self.connections.get_mut(&number).filter(|connection| connection.wakes[end] == due)
        else {
            return Ok(());
        };
        connection.wakes[end] = Instant::NEVER;
        self.serve(number, end, now)
    }

    pub fn serve(&mut self, number: u32, end: usize, now: Instant) -> Result<()> {
        let Some(connection) = self.connections.get_mut(&number) else { return Ok(()) };
        let is_closer = end == connection.closer();
        let Some(endpoint) = connection.end(end) else { return Ok(()) };
        let served = endpoint.serve(now, &mut self.room);
        let (deadline, has_ended) = (endpoint.deadline, endpoint.has_ended);
        if has_ended && !is_closer {
            endpoint.close();
        }
        if deadline < connection.wakes[end] {
            connection.wakes[end] = deadline;
            self.timers.push(deadline, Timer::Serve(number, end));
        }
        if !connection.is_done {
            connection.ledger.book(connection.unbooked(), now, &mut self.meters);
            let is_answered = connection.answerer.as_ref().map_or(
                !M::HAS_BOTH_ENDS || connection.dialler.script.exchanges.is_empty(),
                ScriptedSocket::is_done,
            );
            connection.is_done = connection.dialler.is_done() && is_answered;
            // A far end hears of its last byte's arrival a little later.
            let last_heard = connection.dialler.log.heard[1].last().filter(|_| !M::HAS_BOTH_ENDS);
            if connection.is_done {
                let time = last_heard.map_or(now, |&time| now.max(time + connection.one_way));
                self.timers.push(time, Timer::Complete(number));
            }
        }
        let is_cut_short = has_ended && !connection.is_done;
        match served.err().or(is_cut_short.then(|| io::Error::other("the peer closed it early"))) {
            Some(cause) => {
                if connection.flow.is_some() {
                    self.broken.get_or_insert((0, cause.to_string())).0 += 1;
                }
                self.drop_connection(number, now)
            }
            None if has_ended && is_closer && connection.finish.is_some() => self.hang_up(number),
            None => Ok(()),
        }
    }

    pub fn complete_connection(&mut self, number: u32, now: Instant) -> Result<()> {
        let Some(connection) = self.connections.get_mut(&number) else { return Ok(()) };
        connection.finish = Some(now);
        let clock = self.timeline.clock;
        if let Some(flow) = &connection.flow {
            self.meters.ended(flow.group, now, flow.weight);
            if let Some((time, user)) = self.users.after(flow, clock.seconds_at(now)) {
                self.timers.push(clock.instant(time), Timer::User(user));
            }
        }
        match connection.end(connection.closer()).inspect(|endpoint| endpoint.close()) {
            Some(endpoint) if endpoint.has_ended => self.hang_up(number),
            _ if M::HAS_BOTH_ENDS => self.report_connection(number),
            _ => Ok(()),
        }
    }

    /// Counts what has been acknowledged since the last full write, in the period that ends now.
    pub fn book_connections(&mut self, boundary: Instant) {
        let last = Instant(boundary.0 - 1);
        for (&number, connection) in
            self.connections.iter_mut().filter(|(_, connection)| connection.flow.is_some())
        {
            // A fault shows when it is next served.
            let _ = connection.dialler.count_acknowledged(last);
            connection.ledger.book(connection.unbooked(), last, &mut self.meters);
            // Counting has taken the note that would have woken it.
            if connection.dialler.is_done() && !connection.is_done {
                connection.wakes[0] = boundary;
                self.timers.push(boundary, Timer::Serve(number, 0));
            }
        }
    }

    /// For one that is long-lived, or broken.
    pub fn drop_connection(&mut self, number: u32, now: Instant) -> Result<()> {
        let Some(connection) = self.connections.get_mut(&number) else { return Ok(()) };
        if let (Some(flow), None) = (&connection.flow, connection.finish.take()) {
            let _ = connection.dialler.count_acknowledged(now);
            let last = Instant(connection.ledger.stop.0.saturating_sub(1));
            connection.ledger.book(connection.unbooked(), now.min(last), &mut self.meters);
            self.meters.ended(flow.group, now, flow.weight);
        }
        self.hang_up(number)
    }

    pub fn report_connection(&mut self, number: u32) -> Result<()> {
        let Some(connection) = self.connections.get_mut(&number) else { return Ok(()) };
        let Some(flow) = connection.flow.take() else { return Ok(()) };
        let exchanges = connection.exchanges().filter(|_| flow.id.is_some());
        let exchanges: SmallVec<_> = exchanges
            .map(|(began, end)| (began, self.meters.exchanged(&flow, began, end)))
            .collect();
        let Connection { start, finish, .. } = *connection;
        let ending = Ending { exchanges, ..Ending::of(connection.ledger, None) };
        self.report(&flow, start, finish, ending)
    }

    fn hang_up(&mut self, number: u32) -> Result<()> {
        self.report_connection(number)?;
        self.connections.remove(&number);
        self.medium.forget(number);
        Ok(())
    }
}
