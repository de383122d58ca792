//! What a server does for the player that it has let in.

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use foldhash::HashMap;
use mio::net::{TcpStream, UdpSocket};
use socket2::SockRef;

use super::ServerLimits;
use super::gauge::ProbeRate;
use super::token::Token;
use super::uplink::stalled;
use super::wire::{Channel, Order, PROBE, Reply, Request, Stamper, garbled};
use crate::base::units::{Clock, Instant, human};
use crate::protocol::transport::{Datagrams, UDP_HEADER};
use crate::sim::event_queue::EventQueue;
use crate::testbed::medium::Cadence;
use crate::testbed::reactor::Stopwatch;
use crate::testbed::script::Script;
use crate::testbed::talk::ScriptedSocket;

/// Of timers, and of datagrams, before the connections have their turn.
const MAX_IN_A_TURN: usize = 256;
/// As many as a frame holds.
const MAX_IN_A_PONG: usize = 20_000;
const MAX_UNREPORTED: usize = 10_000_000;

enum Timer {
    Serve(usize),
    /// A flow's number, and the place of its next datagram.
    Send([u32; 2], Datagrams),
}

pub(super) struct Session {
    pub player: SocketAddr,
    control: Channel<TcpStream>,
    key: Token,
    stamper: Stamper,
    limits: ServerLimits,
    timeout: Duration,
    watch: Stopwatch,
    heard_at: Instant,
    /// By token, each with when it is next woken.
    endpoints: HashMap<usize, (ScriptedSocket, Instant)>,
    streams: usize,
    timers: EventQueue<Timer, Instant>,
    /// Where the player's datagrams come from, which alone is sent any.
    return_address: Option<SocketAddr>,
    arrived: Vec<[u32; 2]>,
    gauge: ProbeRate,
    has_more_datagrams: bool,
    held: Duration,
    room: Vec<u8>,
    /// How many flows it has served, and turned away.
    served: u64,
    refused: u64,
}

impl Session {
    pub fn new(
        control: Channel<TcpStream>,
        player: SocketAddr,
        key: Token,
        limits: ServerLimits,
        timeout: f64,
    ) -> Self {
        Self {
            player,
            control,
            stamper: Stamper::new(&key),
            key,
            limits,
            timeout: Duration::from_secs_f64(if timeout > 1.0 { timeout.min(3600.0) } else { 1.0 }),
            watch: Stopwatch::start(Clock::at_speed(1.0)),
            heard_at: Instant::START,
            endpoints: HashMap::default(),
            streams: 0,
            timers: EventQueue::new(),
            return_address: None,
            arrived: Vec::new(),
            gauge: ProbeRate::default(),
            has_more_datagrams: false,
            held: Duration::ZERO,
            room: vec![0; 256 << 10],
            served: 0,
            refused: 0,
        }
    }

    pub fn flows(&self) -> usize {
        self.endpoints.len() + self.streams
    }

    pub fn idle_time(&self) -> Duration {
        if self.has_more_datagrams {
            Duration::ZERO
        } else {
            self.watch.until(self.timers.next_time())
        }
    }

    fn has_room(&mut self, fits: bool) -> bool {
        let has_room = fits && (self.flows() as u64) < self.limits.connections;
        *if has_room { &mut self.served } else { &mut self.refused } += 1;
        has_room
    }

    pub fn admit(
        &mut self,
        token: usize,
        channel: Channel<TcpStream>,
        tag: [u8; 12],
        order: &[u8],
    ) {
        if !self.key.has_signed("flow", order, tag) {
            return;
        }
        let Ok(order @ Order { side: 0 | 1, .. }) = postcard::from_bytes(order) else { return };
        let script = Script::new(&order.exchanges(), self.watch.clock);
        let side = usize::from(order.side);
        // An endless flow is cut off when it reaches the limit.
        let fits = [0, 1]
            .into_iter()
            .all(|side| script.total(side) <= self.limits.bytes || script.total(side) == u64::MAX);
        if self.has_room(fits) && order.tuning.apply(SockRef::from(&channel.socket)).is_ok() {
            let mut endpoint =
                ScriptedSocket::new(channel.socket, Rc::new(script), side, Vec::new())
                    .paced(&order.tuning, self.watch.clock);
            endpoint.heard = endpoint.script.covered(1 - side, channel.last_length);
            self.endpoints.insert(token, (endpoint, Instant::NEVER));
            self.serve(token);
        }
    }

    pub fn serve(&mut self, token: usize) {
        let Some((endpoint, wake)) = self.endpoints.get_mut(&token) else { return };
        let is_sound = endpoint.serve(self.watch.now(), &mut self.room).is_ok()
            && endpoint.heard.max(endpoint.acknowledged) <= self.limits.bytes;
        if endpoint.has_ended && endpoint.has_heard_all() {
            // Closing in order tells the player that all was read.
            let _ = SockRef::from(&endpoint.socket).set_linger(None);
        }
        if endpoint.has_ended || !is_sound {
            self.endpoints.remove(&token);
        } else if endpoint.deadline < *wake {
            *wake = endpoint.deadline;
            self.timers.push(endpoint.deadline, Timer::Serve(token));
        }
    }

    /// `held` is how much longer the last turn took than it meant to wait. It fails when the session is over.
    pub fn turn(&mut self, datagrams: &UdpSocket, held: Duration) -> io::Result<()> {
        let now = self.watch.now();
        self.held = self.held.max(held);
        self.take_datagrams(datagrams, now);
        while let Some(request) = self.control.receive()? {
            self.heard_at = now;
            self.heed(request, now)?;
        }
        self.control.flush()?;
        for _ in 0..MAX_IN_A_TURN {
            match self.timers.pop_before(Instant(now.0 + 1)) {
                Some((due, Timer::Serve(token))) => {
                    if let Some((_, wake)) =
                        self.endpoints.get_mut(&token).filter(|(_, wake)| *wake == due)
                    {
                        *wake = Instant::NEVER;
                        self.serve(token);
                    }
                }
                Some((_, Timer::Send([number, sequence], mut source))) => {
                    let payload =
                        self.stamper.datagram([number, sequence], source.on_timer().size());
                    // A send that fails is a drop on the path.
                    let _ = self.return_address.map(|address| datagrams.send_to(&payload, address));
                    self.streams -= 1;
                    self.plan_datagram([number, sequence.wrapping_add(1)], source);
                }
                None => break,
            }
        }
        if self.watch.since(self.heard_at) > self.timeout.as_secs_f64() {
            Err(stalled(self.timeout))
        } else {
            Ok(())
        }
    }

    fn plan_datagram(&mut self, key: [u32; 2], source: Datagrams) {
        if source.deadline() != Instant::NEVER {
            self.streams += 1;
            self.timers.push(source.deadline(), Timer::Send(key, source));
        }
    }

    fn take_datagrams(&mut self, datagrams: &UdpSocket, now: Instant) {
        self.has_more_datagrams = (0..MAX_IN_A_TURN).all(|_| {
            let Ok((length, address)) = datagrams.recv_from(&mut self.room) else { return false };
            if let Some(key) =
                self.stamper.read(&self.room[..length]).filter(|_| address.ip() == self.player.ip())
            {
                (self.return_address, self.heard_at) = (Some(address), now);
                match key {
                    [PROBE, _] => {
                        self.gauge.add(std::time::Instant::now(), length + usize::from(UDP_HEADER))
                    }
                    _ if self.arrived.len() < MAX_UNREPORTED => self.arrived.push(key),
                    _ => {}
                }
            }
            true
        });
    }

    fn heed(&mut self, request: Request, now: Instant) -> io::Result<()> {
        match request {
            Request::Ping(ping) => {
                let (arrived, held) = (std::mem::take(&mut self.arrived), self.held.as_secs_f64());
                let (parts, last) = arrived.as_chunks::<MAX_IN_A_PONG>();
                // Only the last part tells that nothing else has come.
                parts.iter().for_each(|part| {
                    self.control.post(&Reply::Pong { ping: 0, arrived: part.to_vec(), held })
                });
                self.control.post(&Reply::Pong { ping, arrived: last.to_vec(), held });
            }
            Request::Gauge => {
                self.control.post(&Reply::Rate(std::mem::take(&mut self.gauge).rate()))
            }
            Request::Stream(number, cadence) => {
                let Cadence { bytes, packets, bits_per_second, seconds } = cadence;
                let is_sane = bytes.div_ceil(packets.max(1)) <= (u16::MAX - UDP_HEADER).into()
                    && bits_per_second > 0.0
                    && seconds >= 0.0;
                // The probes have to fill the path, however small the flows.
                if is_sane
                    && (number == PROBE && self.flows() == 0
                        || self.has_room(bytes.max(packets) <= self.limits.bytes))
                {
                    self.plan_datagram([number, 0], cadence.begin(now, self.watch.clock));
                }
            }
            Request::Hello { .. } | Request::Proof { .. } | Request::Flow { .. } => {
                return Err(garbled());
            }
        }
        Ok(())
    }

    pub fn farewell(&self, cause: &io::Error) -> String {
        let refused = if self.refused > 0 {
            format!(", and {} past the limits", human::count(self.refused))
        } else {
            String::new()
        };
        let served = human::counted(self.served, "flow");
        format!("Done with {} after answering {served}{refused}: {cause}.", self.player)
    }
}
