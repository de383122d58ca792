//! Lengthens the round trips of an agent's flows. They begin in a namespace of ours, wait in this process,
//! and leave by a raw socket under the host's address, so that the path still carries plain TCP.

use std::io::{self, Read};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::os::fd::AsRawFd;

use foldhash::HashMap;
use mio::Interest;
use mio::net::TcpStream;
use mio::unix::SourceFd;
use nix::libc;
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Protocol, SockFilter, Socket, Type};

use super::host::{Host, number_of};
use super::packet::{self, Headers};
use crate::base::error::{Error, Result};
use crate::base::units::{Instant, Span};
use crate::model::scenario::Scenario;
use crate::sim::event_queue::EventQueue;
use crate::testbed::medium::{MediumEvent, Terms};
use crate::testbed::reactor::{Reactor, Stopwatch, WAKE, ready};

/// Taken in turn, so that the server has long forgotten a port when it comes again.
const PORTS: std::ops::Range<u16> = 10_000..60_000;
/// So that a queue on this host fills before the socket does.
const BUFFER: usize = 64 << 20;

pub(in crate::testbed) struct Detour {
    host: Host,
    raw: Socket,
    own: Ipv4Addr,
    server: SocketAddrV4,
    last_port: u16,
    /// By the number of their flow, and those by their port on this host.
    mappings: HashMap<u32, Mapping>,
    numbers: HashMap<u16, u32>,
    /// With whether it is on its way out.
    waiting: EventQueue<(bool, Vec<u8>), Instant>,
    room: Vec<u8>,
    pub data_packets: u64,
}

struct Mapping {
    /// The opener's and the responder's addresses in the namespace.
    inner: [SocketAddrV4; 2],
    port: u16,
    /// Each way.
    delay: Span,
    /// Listens on the port and drops all, so that the host neither uses it nor answers with a reset.
    _guard: Socket,
}

impl Detour {
    /// `ends` are this host's address, and the server's.
    pub fn new(ends: [SocketAddr; 2], scenario: &Scenario, reactor: &Reactor) -> Result<Self> {
        let [SocketAddr::V4(own), SocketAddr::V4(server)] = ends else {
            return Err(Error::new("delay can be added only over IPv4")
                .remedy("give the server's IPv4 address, or lengthen the path itself"));
        };
        let open = || {
            let raw = Socket::new(Domain::IPV4, Type::from(libc::SOCK_RAW), Some(Protocol::TCP))?;
            raw.set_header_included_v4(true).and_then(|()| raw.set_nonblocking(true))?;
            raw.bind(&SocketAddrV4::new(*own.ip(), 0).into())
                .and_then(|()| raw.connect(&server.into()))?;
            setsockopt(&raw, sockopt::SndBufForce, &BUFFER)
                .or_else(|_| raw.set_send_buffer_size(BUFFER))?;
            setsockopt(&raw, sockopt::RcvBufForce, &BUFFER)
                .or_else(|_| raw.set_recv_buffer_size(BUFFER))?;
            reactor.watch(&mut SourceFd(&raw.as_raw_fd()), WAKE, Interest::READABLE).map(|()| raw)
        };
        let raw = open().map_err(|cause| {
            Error::new(format!("cannot open the raw socket that adding delay needs: {cause}"))
                .remedy("run it as root or with CAP_NET_RAW, or lengthen the path itself")
        })?;
        Ok(Self {
            host: Host::new(0, scenario, reactor)?,
            raw,
            own: *own.ip(),
            server,
            last_port: own.port().clamp(PORTS.start, PORTS.end - 1),
            mappings: HashMap::default(),
            numbers: HashMap::default(),
            waiting: EventQueue::new(),
            room: vec![0; 1 << 16],
            data_packets: 0,
        })
    }

    /// `delay` is added each way.
    pub fn dial(&mut self, number: u32, terms: &Terms, delay: Span) -> io::Result<TcpStream> {
        let guard = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        guard.attach_filter(&[SockFilter::new(libc::BPF_RET as u16, 0, 0, 0)])?;
        let mut ports = (self.last_port + 1..PORTS.end).chain(PORTS.start..=self.last_port);
        let port = ports
            .find(|&port| guard.bind(&SocketAddrV4::new(self.own, port).into()).is_ok())
            .ok_or(io::ErrorKind::AddrInUse)?;
        guard.listen(0)?;
        let (socket, inner) = self.host.dial(number, terms)?;
        self.mappings.insert(number, Mapping { inner, port, delay, _guard: guard });
        self.numbers.insert(port, number);
        self.last_port = port;
        Ok(socket)
    }

    pub fn forget(&mut self, number: u32) {
        self.mappings.remove(&number).and_then(|mapping| self.numbers.remove(&mapping.port));
    }

    pub fn deadline(&self) -> Instant {
        self.waiting.next_time()
    }

    pub fn turn(&mut self, watch: &Stopwatch, news: &mut MediumEvent) -> io::Result<()> {
        let now = watch.now();
        while let Some((time, (is_outbound, bytes))) = self.waiting.pop_before(now) {
            news.punctuality.packet_left(watch.since(time));
            // A send that fails is a drop on the path.
            if is_outbound {
                drop(self.raw.send(&bytes))
            } else {
                self.host.device.deliver(&bytes)?
            }
        }
        while let Some(bytes) = self.host.device.receive(&mut self.room)? {
            let Some(headers) = Headers::of(bytes) else { continue };
            let Some(mapping) = self.mappings.get(&number_of(headers.ends[0])) else { continue };
            self.data_packets += u64::from(headers.has_payload);
            packet::readdress(bytes, [SocketAddrV4::new(self.own, mapping.port), self.server]);
            self.waiting.push(watch.now() + mapping.delay, (true, bytes.to_vec()));
        }
        // Its errors are those that ICMP brings, of which TCP learns in its own way.
        while let Ok(Some(length)) = ready(self.raw.read(&mut self.room)) {
            let bytes = &mut self.room[..length];
            let Some(headers) = Headers::of(bytes).filter(|own| own.ends[0] == self.server) else {
                continue;
            };
            let Some(number) = self.numbers.get(&headers.ends[1].port()) else { continue };
            let mapping = &self.mappings[number];
            self.data_packets += u64::from(headers.has_payload);
            packet::readdress(bytes, [mapping.inner[1], mapping.inner[0]]);
            self.waiting.push(watch.now() + mapping.delay, (false, bytes.to_vec()));
        }
        Ok(())
    }
}
