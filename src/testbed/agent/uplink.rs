//! A player's session with its server, and the measuring of the path between them.

use std::io;
use std::net::{SocketAddr, TcpStream, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

use socket2::SockRef;

use super::gauge::ProbeRate;
use super::token::{Token, nonce};
use super::wire::{Channel, PROBE, Reply, Request, Stamper, VERSION, garbled};
use super::{IF_LOST, Remote, ServerLimits};
use crate::base::error::{Error, Result};
use crate::base::units::human;
use crate::protocol::transport::UDP_HEADER;
use crate::testbed::medium::Cadence;
use crate::testbed::reactor::ready;

/// With its headers. It fits a tunnel.
pub(super) const PROBE_SIZE: u16 = 1400;
/// Probes are sent so much faster than the path should be.
pub(super) const OVERDRIVE: f64 = 1.5;
/// At least so many, and for long enough to outlast a moment in which a host is busy.
const PINGS: u64 = 5;
const PING_FOR: Duration = Duration::from_millis(100);

pub(super) struct Uplink {
    pub control: Channel<TcpStream>,
    pub datagrams: UdpSocket,
    pub key: Token,
    pub stamper: Stamper,
    /// This host's, and the server's.
    pub ends: [SocketAddr; 2],
    pub limits: ServerLimits,
    pub timeout: Duration,
}

fn connect(remote: &Remote, timeout: Duration) -> io::Result<TcpStream> {
    let mut connected = Err(io::Error::other("the name has no address"));
    for address in remote.address.to_socket_addrs()? {
        connected = connected.or_else(|_| TcpStream::connect_timeout(&address, timeout));
    }
    let socket = connected?;
    socket
        .set_nodelay(true)
        .and(socket.set_read_timeout(Some(timeout)))
        .and(socket.set_write_timeout(Some(timeout)))
        .map(|()| socket)
}

pub(super) fn stalled(timeout: Duration) -> io::Error {
    let silence = human::time(timeout.as_secs_f64());
    io::Error::new(io::ErrorKind::TimedOut, format!("it has said nothing for {silence}"))
}

/// Waits for the next reply.
fn hear(control: &mut Channel<TcpStream>, timeout: Duration) -> io::Result<Reply> {
    let began = Instant::now();
    while began.elapsed() < timeout {
        match control.flush().and_then(|()| control.receive()) {
            // Suspending the process, as Ctrl-Z does, cuts a wait short.
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            heard => return heard?.ok_or_else(|| stalled(timeout)),
        }
    }
    Err(stalled(timeout))
}

impl Uplink {
    pub fn open(remote: &Remote, algorithms: Vec<String>) -> Result<Self> {
        let (timeout, server) = (Duration::from_secs_f64(remote.timeout), &remote.address);
        let unreachable = |cause| {
            Error::new(format!("cannot reach an agent at {server}: {cause}")).remedy(
                "start `shrink agent serve --listen ADDRESS:PORT` there, and give that to --server",
            )
        };
        let mut control = Channel::new(connect(remote, timeout).map_err(unreachable)?);
        let mut ask = |request: Request| {
            control.post(&request);
            match hear(&mut control, timeout).map_err(unreachable)? {
                Reply::Refusal(fault, remedy) => {
                    Err(Error::new(format!("the agent at {server} refuses: {fault}"))
                        .remedy(remedy))
                }
                reply => Ok(reply),
            }
        };
        let own = nonce().map_err(unreachable)?;
        let Reply::Challenge(other) = ask(Request::Hello { version: VERSION, nonce: own })? else {
            return Err(unreachable(garbled()));
        };
        let key = remote.token.for_session([own, other]);
        let tag = key.sign("player", &[]);
        let limits = match ask(Request::Proof { tag, algorithms, timeout: remote.timeout })? {
            Reply::Welcome { tag, limits } if key.has_signed("server", &[], tag) => limits,
            _ => {
                let fault = format!("what answers at {server} does not hold the token");
                return Err(Error::new(fault).remedy("check --server"));
            }
        };
        let finish = || {
            let ends = [control.socket.local_addr()?, control.socket.peer_addr()?];
            let datagrams = UdpSocket::bind((ends[0].ip(), 0))?;
            datagrams.connect(ends[1])?;
            // A system that allows less keeps its own.
            let _ = SockRef::from(&datagrams).set_recv_buffer_size(4 << 20);
            Ok(Self { control, datagrams, stamper: Stamper::new(&key), key, ends, limits, timeout })
        };
        finish().map_err(unreachable)
    }

    pub fn lost(&self, cause: io::Error) -> Error {
        Error::new(format!("lost the agent at {}: {cause}", self.ends[1])).remedy(IF_LOST)
    }

    pub fn hear(&mut self) -> io::Result<Reply> {
        hear(&mut self.control, self.timeout)
    }

    /// In seconds: the least of several.
    pub fn round_trip(&mut self) -> io::Result<f64> {
        let began = Instant::now();
        let mut pings = (0..).take_while(|&ping| ping < PINGS || began.elapsed() < PING_FOR);
        pings.try_fold(f64::INFINITY, |min_rtt, ping| {
            let sent = Instant::now();
            self.control.post(&Request::Ping(ping));
            self.hear().map(|_| min_rtt.min(sent.elapsed().as_secs_f64()))
        })
    }

    /// In bits per second of IP, to the server or back: what arrives of more than the `expected`.
    pub fn capacity(&mut self, expected: f64, is_back: bool) -> io::Result<f64> {
        let (rate, bits) = (OVERDRIVE * expected, 8.0 * f64::from(PROBE_SIZE));
        let seconds = (100.0 * bits / expected).max(1.0);
        let packets = (rate * seconds / bits) as u64;
        if is_back {
            let bytes = packets * u64::from(PROBE_SIZE - UDP_HEADER);
            let cadence = Cadence { bytes, packets, bits_per_second: rate, seconds };
            self.control.post(&Request::Stream(PROBE, cadence));
            return self.receive_probes(seconds);
        }
        self.datagrams.set_nonblocking(true)?;
        let start = Instant::now();
        let probe = self.stamper.datagram([PROBE, 0], PROBE_SIZE);
        let mut sent = 0;
        while start.elapsed().as_secs_f64() < seconds {
            if (sent as f64) < start.elapsed().as_secs_f64() * rate / bits {
                // A send that fails is a drop on the path.
                let _ = self.datagrams.send(&probe);
                sent += 1;
            } else {
                std::thread::sleep(Duration::from_micros(100));
            }
        }
        self.control.post(&Request::Gauge);
        if let Reply::Rate(rate) = self.hear()? { Ok(rate) } else { Err(garbled()) }
    }

    /// Until they stop coming.
    fn receive_probes(&mut self, seconds: f64) -> io::Result<f64> {
        let (start, mut gauge, mut room) = (Instant::now(), ProbeRate::default(), [0; 2048]);
        self.control.flush()?;
        self.datagrams.set_nonblocking(false)?;
        let silence = Duration::from_secs_f64(0.2 * seconds);
        self.datagrams.set_read_timeout(Some(silence))?;
        let (mut unanswered, mut came_at) = (0, start);
        loop {
            let elapsed = start.elapsed().as_secs_f64();
            // The server must hear from us meanwhile.
            if elapsed > f64::from(unanswered + 1) * self.timeout.as_secs_f64() / 4.0 {
                self.control.post(&Request::Ping(0));
                unanswered += self.control.flush().map(|()| 1)?;
            }
            match ready(self.datagrams.recv(&mut room)).ok().flatten() {
                Some(length)
                    if self.stamper.read(&room[..length]).is_some() && elapsed < 20.0 * seconds =>
                {
                    came_at = Instant::now();
                    gauge.add(came_at, length + usize::from(UDP_HEADER))
                }
                _ if elapsed > seconds && came_at.elapsed() >= silence => break,
                _ => {}
            }
        }
        (0..unanswered).try_for_each(|_| self.hear().map(drop)).map(|()| gauge.rate())
    }
}
