//! One side's kernel TCP: a namespace whose only way out is a TUN device of ours.
//!
//! An address is 10, then a bit for the side, 14 for the profile and 9 for the flow's number. The rest of
//! the number is in the opener's port. Each profile has a route, which carries its settings.

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};

use foldhash::HashMap;
use mio::net::{TcpListener, TcpStream};
use netlink_packet_route::route::RouteMetric;
use socket2::SockRef;

use super::device::{self, Device, TUN};
use super::netlink::LOOPBACK;
use crate::base::error::Result;
use crate::base::scale::Role;
use crate::model::scenario::Scenario;
use crate::testbed::medium::Terms;
use crate::testbed::reactor::Reactor;
use crate::testbed::sockets;

/// Of IP and TCP, with timestamps.
pub(super) const HEADER: u16 = 52;
/// In seconds. A flow may have one, whatever its group has.
const LONG_ROUND_TRIP: f64 = 0.5;
const RESPONDERS_PORT: u16 = 5001;
const FIRST_PORT: u32 = 1024;
const PORTS: u32 = 64_000;
const NUMBER_BITS: u32 = 9;
const MAX_PROFILES: u32 = 1 << 14;
/// The bit that makes a route's `rto_min` binding, and the one that turns ECN on.
pub(super) const LOCK_RTO_MIN: u32 = 1 << 13;
pub(super) const FEATURE_ECN: u32 = 1;

pub(super) struct Host {
    /// 0 for the openers.
    side: u32,
    pub device: Device,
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
        let mut device = Device::new(scenario, u16::MAX.into(), reactor)?;
        let own = (address(side, 0, 0), 9);
        (device.netlink.add_route(own, LOOPBACK, Vec::new()))
            .and_then(|()| device.set_sysctls(Self::sysctls(scenario)))
            .map_err(device::not_set_up)?;
        Ok(Self { side, device, profiles: HashMap::default() })
    }

    fn sysctls(scenario: &Scenario) -> Vec<(&'static str, String)> {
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
        vec![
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
        ]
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
        self.device.netlink.add_route(prefix, TUN, metrics)?;
        self.profiles.insert(settings, profile);
        Ok(profile)
    }

    /// With the addresses of its two ends.
    pub fn dial(
        &mut self,
        number: u32,
        terms: &Terms,
    ) -> io::Result<(TcpStream, [SocketAddrV4; 2])> {
        let (profile, socket) = (self.profile_of(terms)?, self.device.namespace.tcp_socket()?);
        let port = (FIRST_PORT + number % PORTS) as u16;
        let opener = SocketAddrV4::new(address(0, profile, number / PORTS), port);
        let responder = SocketAddrV4::new(address(1, profile, 1), RESPONDERS_PORT);
        terms.tuning.apply(SockRef::from(&socket))?;
        socket.bind(&opener.into())?;
        Ok((sockets::connect(socket, responder.into())?, [opener, responder]))
    }

    pub fn listen(&mut self) -> io::Result<TcpListener> {
        let socket = self.device.namespace.tcp_socket()?;
        socket.set_linger(Some(Default::default()))?;
        socket.bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, RESPONDERS_PORT).into())?;
        socket.listen(65_535).map(|()| TcpListener::from_std(socket.into()))
    }
}
