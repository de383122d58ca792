//! One side's kernel TCP: a namespace whose only way out is a TUN device of ours.
//!
//! An address is 10, then a bit for the side, 14 for the profile and 9 for the flow's number. The rest of
//! the number is in the opener's port. Each profile has a route, which carries its settings.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::AsRawFd;

use foldhash::HashMap;
use mio::Interest;
use mio::net::{TcpListener, TcpStream};
use mio::unix::SourceFd;
use netlink_packet_route::link::LinkAttribute;
use netlink_packet_route::route::RouteMetric;
use nix::libc;
use socket2::SockRef;

use super::namespace::Namespace;
use super::netlink::{LOOPBACK, Netlink};
use crate::base::error::{Error, Result};
use crate::base::scale::Role;
use crate::model::scenario::Scenario;
use crate::testbed::medium::Terms;
use crate::testbed::reactor::{Reactor, WAKE, ready};
use crate::testbed::{kernel, sockets};

/// Of IP and TCP, with timestamps.
pub(super) const HEADER: u16 = 52;
/// In seconds. A flow may have one, whatever its group has.
const LONG_ROUND_TRIP: f64 = 0.5;
const TUN: u32 = 100;
const RESPONDERS_PORT: u16 = 5001;
const FIRST_PORT: u32 = 1024;
const PORTS: u32 = 64_000;
const NUMBER_BITS: u32 = 9;
const MAX_PROFILES: u32 = 1 << 14;
/// The bit that makes a route's `rto_min` binding, and the one that turns ECN on.
const LOCK_RTO_MIN: u32 = 1 << 13;
const FEATURE_ECN: u32 = 1;

nix::ioctl_write_ptr_bad!(set_index, libc::TUNSETIFINDEX, u32);
nix::ioctl_write_ptr_bad!(attach, libc::TUNSETIFF, [u8; size_of::<libc::ifreq>()]);

pub(super) struct Host {
    /// 0 for the openers.
    side: u32,
    tun: File,
    netlink: Netlink,
    namespace: Namespace,
    /// By their settings.
    profiles: HashMap<[u32; 5], u32>,
}

fn address(side: u32, profile: u32, rest: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(10 << 24 | side << 23 | profile << NUMBER_BITS | rest)
}

/// Of the flow that has this opener.
pub(super) fn number_of(opener: SocketAddrV4) -> u32 {
    opener.ip().to_bits() % (1 << NUMBER_BITS) * PORTS
        + u32::from(opener.port()).saturating_sub(FIRST_PORT)
}

impl Host {
    pub fn new(side: u32, scenario: &Scenario, reactor: &Reactor) -> Result<Self> {
        let loaded = kernel::loaded();
        let is_missing = |name: &&str| loaded.iter().all(|known| known != name);
        if let Some(name) = kernel::names_in(scenario).into_iter().find(is_missing) {
            let (fault, known) =
                (format!("this kernel has no congestion control `{name}`"), loaded.join(", "));
            let remedy = format!(
                "have root run `modprobe tcp_{name}`, or set tcp.algorithm to one of: {known}"
            );
            return Err(Error::new(fault).remedy(remedy));
        }
        let needs = |what: &'static str, remedy: &'static str| {
            move |cause: io::Error| Error::new(format!("cannot {what}: {cause}")).remedy(remedy)
        };
        let rights = "run it as root, or allow user namespaces (the sysctls user.max_user_namespaces, kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns); a container needs CAP_SYS_ADMIN and CAP_NET_ADMIN";
        let mut namespace = Namespace::new().map_err(needs("make a network namespace", rights))?;
        let tun = namespace.open("/dev/net/tun").map_err(needs(
            "open /dev/net/tun",
            "it must be there (`modprobe tun`), and all must be allowed to read and write it",
        ))?;
        let netlink =
            Netlink(namespace.netlink().map_err(needs("reach a network namespace", rights))?);
        let mut host = Self { side, tun, netlink, namespace, profiles: HashMap::default() };
        host.plug_in(reactor)
            .and_then(|()| host.set_sysctls(scenario))
            .map_err(needs("set up a network namespace", rights))?;
        Ok(host)
    }

    fn plug_in(&mut self, reactor: &Reactor) -> io::Result<()> {
        // An `ifreq` with a name, and then flags.
        let mut request = [0; _];
        request[..3].copy_from_slice(b"tun");
        request[libc::IFNAMSIZ..][..2]
            .copy_from_slice(&((libc::IFF_TUN | libc::IFF_NO_PI) as i16).to_ne_bytes());
        // SAFETY: the file is open, and each request has the size that the kernel copies. The second is written back.
        unsafe {
            set_index(self.tun.as_raw_fd(), &TUN)
                .and_then(|_| attach(self.tun.as_raw_fd(), &raw mut request))
        }?;
        self.netlink.bring_up(LOOPBACK, Vec::new())?;
        // The longest queue that is allowed holds a burst until our next turn.
        self.netlink.bring_up(
            TUN,
            vec![LinkAttribute::Mtu(u16::MAX.into()), LinkAttribute::TxQueueLen(i16::MAX as u32)],
        )?;
        self.netlink.add_route((address(self.side, 0, 0), 9), LOOPBACK, Vec::new())?;
        reactor.watch(&mut SourceFd(&self.tun.as_raw_fd()), WAKE, Interest::READABLE)
    }

    fn set_sysctls(&mut self, scenario: &Scenario) -> io::Result<()> {
        let tcp = &scenario.tcp;
        let slowed = |usual: f64| scenario.scaling().apply(Role::Delay, usual) as u64;
        // A larger buffer takes a larger shift, in whose steps small windows are then rounded up.
        let room = scenario.links.forward().map(|link| link.room(tcp.packet_size())).sum::<f64>();
        let windows = scenario.groups.iter().map(|group| {
            let usable = 2.0
                * (scenario.bottleneck(&group.path.hops).0 / 8.0
                    * group.rtt.0.max(LONG_ROUND_TRIP)
                    + room);
            (u64::from(group.tcp.max_window) * u64::from(group.tcp.packet_size()))
                .min(usable as u64)
        });
        let max_buffer = (2 * windows.max().unwrap_or(0)).clamp(8 << 20, 1 << 30);
        // Linux acknowledges at once while its window grows, so delayed ACKs need its usual buffer.
        let first = if tcp.delayed_ack.is_some() { 128 << 10 } else { max_buffer };
        let settings = [
            ("core/somaxconn", "65535".to_owned()),
            ("ipv4/tcp_max_syn_backlog", "65535".into()),
            ("ipv4/tcp_congestion_control", "reno".into()),
            ("ipv4/tcp_no_metrics_save", "1".into()),
            ("ipv4/tcp_timestamps", "1".into()),
            ("ipv4/tcp_sack", u8::from(tcp.sack).to_string()),
            ("ipv4/tcp_slow_start_after_idle", u8::from(tcp.slow_start_after_idle).to_string()),
            ("ipv4/tcp_syn_retries", "127".into()),
            ("ipv4/tcp_synack_retries", "30".into()),
            ("ipv4/tcp_rmem", format!("4096 {first} {max_buffer}")),
            ("ipv4/tcp_wmem", format!("4096 {max_buffer} {max_buffer}")),
            ("ipv4/tcp_comp_sack_delay_ns", slowed(1e6).to_string()),
            ("ipv4/tcp_comp_sack_slack_ns", slowed(1e4).to_string()),
            (
                "ipv4/tcp_rto_max_ms",
                ((1e3 * tcp.max_rto.0) as u64).clamp(1000, 120_000).to_string(),
            ),
        ];
        for (name, value) in settings {
            match self.namespace.open(&format!("/proc/sys/net/{name}")) {
                // Older kernels lack a few, and then keep their fixed values.
                Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
                file => file
                    .and_then(|mut file| file.write_all(value.as_bytes()))
                    .map_err(|cause| io::Error::other(format!("{name}: {cause}")))?,
            }
        }
        Ok(())
    }

    /// Both sides number profiles alike, as they hear of the same flows.
    pub fn profile_of(&mut self, terms: &Terms) -> io::Result<u32> {
        let settings @ [mtu, window, rto, acks_at_once, ecn] = [
            u32::from(terms.tuning.mss.max(48) + HEADER),
            terms.initial_window,
            (1e3 * terms.min_rto.0).ceil() as u32,
            u32::from(!terms.delays_acks),
            u32::from(terms.has_ecn),
        ];
        if let Some(&known) = self.profiles.get(&settings) {
            return Ok(known);
        }
        let profile = self.profiles.len() as u32 + 1;
        if profile == MAX_PROFILES {
            return Err(io::Error::other(
                "they have over 16,000 kinds of TCP; set traffic.own_mss to false",
            ));
        }
        use RouteMetric::*;
        let metrics = vec![
            Mtu(mtu),
            InitCwnd(window),
            Lock(LOCK_RTO_MIN),
            RtoMin(rto),
            QuickAck(acks_at_once),
            Features(ecn * FEATURE_ECN),
        ];
        let prefix = (address(1 - self.side, profile, 0), 32 - NUMBER_BITS as u8);
        self.netlink.add_route(prefix, TUN, metrics)?;
        self.profiles.insert(settings, profile);
        Ok(profile)
    }

    /// With the addresses of its two ends.
    pub fn dial(
        &mut self,
        number: u32,
        terms: &Terms,
    ) -> io::Result<(TcpStream, [SocketAddrV4; 2])> {
        let (profile, socket) = (self.profile_of(terms)?, self.namespace.tcp_socket()?);
        let port = (FIRST_PORT + number % PORTS) as u16;
        let opener = SocketAddrV4::new(address(0, profile, number / PORTS), port);
        let responder = SocketAddrV4::new(address(1, profile, 1), RESPONDERS_PORT);
        terms.tuning.apply(SockRef::from(&socket))?;
        socket.bind(&opener.into())?;
        Ok((sockets::connect(socket, responder.into())?, [opener, responder]))
    }

    pub fn listen(&mut self) -> io::Result<TcpListener> {
        let socket = self.namespace.tcp_socket()?;
        socket.set_linger(Some(Default::default()))?;
        socket.bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, RESPONDERS_PORT).into())?;
        socket.listen(65_535).map(|()| TcpListener::from_std(socket.into()))
    }

    /// The next packet that its kernel has sent.
    pub fn receive<'a>(&mut self, room: &'a mut [u8]) -> io::Result<Option<&'a mut [u8]>> {
        Ok(ready(self.tun.read(room))?.map(|length| &mut room[..length]))
    }

    pub fn deliver(&mut self, packet: &[u8]) -> io::Result<()> {
        self.tun.write(packet).map(drop)
    }
}
