//! One end of a real connection, which plays its side of a script.

use std::io::{self, IoSlice, Read, Write};
use std::net::Shutdown;
use std::rc::Rc;

use mio::net::TcpStream;

use super::reactor::ready;
use super::script::Script;
use super::sockets::{self, Tuning};
use crate::base::units::{ByteTime, Clock, Instant, Span};

static ZEROS: [u8; 64 << 10] = [0; 64 << 10];
/// The most reads, and writes, before other flows have their turn.
const STEPS: usize = 16;
/// Linux paces a connection only after so many segments.
const UNPACED_SEGMENTS: u8 = 10;
/// No event tells that a message has left.
const LOOK_AGAIN: Span = Span::millis(1);

pub(super) struct ScriptedSocket {
    pub socket: TcpStream,
    pub script: Rc<Script>,
    pub side: usize,
    /// Goes ahead of the script.
    preface: Vec<u8>,
    written: u64,
    /// Until the kernel takes over: the flow's rate and segment size, the segments so far, and when the next may go.
    pace: Option<(ByteTime, u16, u8, Instant)>,
    pub acknowledged: u64,
    pub heard: u64,
    is_connected: bool,
    /// Whether the peer has closed.
    pub has_ended: bool,
    /// When the next message's pause is over, once that has begun.
    due: Option<Instant>,
    /// When it must be served, whatever its socket does.
    pub deadline: Instant,
    pub log: SocketLog,
}

/// By message.
#[derive(Default)]
pub(super) struct SocketLog {
    pub begun: Vec<Instant>,
    pub acknowledged: Vec<Instant>,
    /// Of the peer's: when the first byte came, and the last.
    pub heard: [Vec<Instant>; 2],
}

impl ScriptedSocket {
    pub fn new(socket: TcpStream, script: Rc<Script>, side: usize, preface: Vec<u8>) -> Self {
        Self {
            written: script.covered(side, preface.len()),
            socket,
            script,
            side,
            preface,
            pace: None,
            acknowledged: 0,
            heard: 0,
            is_connected: false,
            has_ended: false,
            due: None,
            deadline: Instant::NEVER,
            log: SocketLog::default(),
        }
    }

    /// Holds even its first segments to the flow's rate, if that is slow enough to tell.
    pub fn paced(self, tuning: &Tuning, clock: Clock) -> Self {
        let rate = tuning.max_rate.filter(|&rate| rate / 10_000 < tuning.mss.into());
        let pace = rate.map(|rate| clock.byte_time(8.0 * rate.max(1) as f64));
        Self { pace: pace.map(|pace| (pace, tuning.mss.max(1), 0, Instant::START)), ..self }
    }

    /// Whether all of the script has arrived, both ways.
    pub fn is_done(&self) -> bool {
        self.is_connected
            && self.acknowledged >= self.script.total(self.side)
            && self.has_heard_all()
    }

    pub fn has_heard_all(&self) -> bool {
        self.heard >= self.script.total(1 - self.side)
    }

    /// Where that fails, the peer has gone already.
    pub fn close(&self) {
        let _ = self.socket.shutdown(Shutdown::Write);
    }

    /// `room` takes what is read.
    pub fn serve(&mut self, now: Instant, room: &mut [u8]) -> io::Result<()> {
        self.deadline = Instant::NEVER;
        if !self.is_connected {
            self.socket.take_error()?.map_or(Ok(()), Err)?;
            self.is_connected = self.socket.peer_addr().is_ok();
        }
        if self.is_connected {
            self.read(now, room)?;
            self.write(now)?;
            self.count_acknowledged(now)?;
        }
        Ok(())
    }

    fn read(&mut self, now: Instant, room: &mut [u8]) -> io::Result<()> {
        for step in 1..=STEPS {
            match ready(self.socket.read(room))? {
                Some(bytes @ 1..) => self.heard += bytes as u64,
                end => {
                    self.has_ended = end.is_some();
                    break;
                }
            }
            self.deadline = if step == STEPS { now } else { self.deadline };
        }
        let messages = &self.script.messages[1 - self.side];
        let [firsts, lasts] = &mut self.log.heard;
        let whole = messages.partition_point(|message| message.end <= self.heard);
        let is_within = whole < messages.len()
            && self.heard > whole.checked_sub(1).map_or(0, |last| messages[last].end);
        lasts.resize(whole, now);
        firsts.resize(whole + usize::from(is_within), now);
        Ok(())
    }

    fn write(&mut self, now: Instant) -> io::Result<()> {
        for _ in 0..STEPS {
            while self.unwritten() == 0 && self.is_next_due(now)? {
                self.log.begun.push(now);
            }
            let max_bytes = self.pace.map_or(ZEROS.len(), |(_, mss, ..)| {
                usize::from(mss).saturating_sub(self.preface.len())
            });
            let zeros = &ZEROS[..self.unwritten().min(max_bytes as u64) as usize];
            if zeros.is_empty() && self.preface.is_empty() {
                return Ok(());
            }
            if let Some((.., next)) = self.pace.filter(|(.., next)| *next > now) {
                self.deadline = self.deadline.min(next);
                return Ok(());
            }
            let parts = [IoSlice::new(&self.preface), IoSlice::new(zeros)];
            let Some(bytes) = ready(self.socket.write_vectored(&parts))? else { return Ok(()) };
            self.pace = self
                .pace
                .filter(|&(_, _, count, _)| count < UNPACED_SEGMENTS)
                .map(|(rate, mss, count, _)| (rate, mss, count + 1, now + rate.of(bytes as u32)));
            self.written +=
                (bytes - self.preface.drain(..bytes.min(self.preface.len())).len()) as u64;
        }
        self.deadline = now;
        Ok(())
    }

    /// Of the messages that have begun.
    fn unwritten(&self) -> u64 {
        let begun = &self.script.messages[self.side][..self.log.begun.len()];
        begun.last().map_or(0, |message| message.end - self.written)
    }

    fn is_next_due(&mut self, now: Instant) -> io::Result<bool> {
        let next = self.script.messages[self.side].get(self.log.begun.len());
        let Some(message) = next.filter(|message| message.awaits <= self.heard) else {
            return Ok(false);
        };
        if self.due.is_none() && message.pause > Span(0) && sockets::has_unsent(&self.socket)? {
            self.deadline = self.deadline.min(now + LOOK_AGAIN);
            return Ok(false);
        }
        let due = *self.due.get_or_insert(now + message.pause);
        self.deadline = if due > now { self.deadline.min(due) } else { self.deadline };
        Ok(self.due.take_if(|_| due <= now).is_some())
    }

    pub fn count_acknowledged(&mut self, now: Instant) -> io::Result<()> {
        if !self.is_connected || self.acknowledged == self.written {
            return Ok(());
        }
        let known = match sockets::unacknowledged(&self.socket)? {
            Some(bytes) => self.written.saturating_sub(bytes + self.preface.len() as u64),
            None => self.inferred(),
        };
        self.acknowledged = self.acknowledged.max(known);
        let messages = &self.script.messages[self.side];
        let whole = messages.partition_point(|message| message.end <= self.acknowledged);
        self.log.acknowledged.resize(whole, now);
        Ok(())
    }

    /// Where ACKs are not seen: what the peer's messages waited for, or all once it has answered our closing.
    fn inferred(&self) -> u64 {
        if self.has_heard_all() && self.written == self.script.total(self.side) {
            self.close();
        }
        let heard = &self.script.messages[1 - self.side][..self.log.heard[0].len()];
        if self.has_ended { self.written } else { heard.last().map_or(0, |message| message.awaits) }
    }
}
