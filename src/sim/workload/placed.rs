//! A flow as an engine gets it.

use std::net::IpAddr;
use std::sync::Arc;

use crate::base::units::{Delay, FlowRate, TraceTime};
use crate::model::flow::{Flow, FlowOverrides, TCP};
use crate::model::scenario::{ConstantRate, EndsId, Scenario};
use crate::protocol::transport::UDP_HEADER;

/// The payload of a datagram, where a table does not count packets.
const DATAGRAM_PAYLOAD: u64 = 1472;

/// A flow, in the units of the network that it runs on. Its group only sorts the statistics:
/// route, round trip and TCP are its own.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PlacedFlow {
    /// `None` for a long-lived flow.
    pub id: Option<u64>,
    pub start: f64,
    pub group: u32,
    /// Its route when it starts, and while every link is up.
    pub route: u32,
    pub home: u32,
    /// Its place in the workload's `tcp_choices`.
    pub tcp: u32,
    pub rtt: Delay,
    /// What the round trip has besides the route's own propagation.
    pub access_rtt: Delay,
    /// Whether it is opened from the far end of its route.
    pub is_reversed: bool,
    pub weight: f64,
    pub protocol: u8,
    /// Tells a farm's balancer whose requests these are.
    pub client: u64,
    pub load: Load,
    /// Its exchanges and its bursts add up to its load.
    pub own: FlowOverrides,
    pub original: Original,
    /// Only while a link is captured.
    pub given_ends: Option<Arc<GivenEnds>>,
}

/// What a trace says of the opener and the responder.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct GivenEnds {
    pub addresses: [Option<IpAddr>; 2],
    pub ports: [Option<u16>; 2],
}

impl GivenEnds {
    pub(super) fn of(flow: &Flow) -> Self {
        Self { addresses: [flow.src, flow.dst], ports: [flow.src_port, flow.dst_port] }
    }
}

/// Arrays hold the way from the opener, then the way back.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Load {
    Transfer {
        bytes: [u64; 2],
        max_rate: Option<FlowRate>,
    },
    /// Both directions start at once, each at a constant rate.
    Datagrams {
        bytes: [u64; 2],
        packets: [u64; 2],
        rates: [FlowRate; 2],
    },
    LongLived {
        stop: TraceTime,
        max_rate: Option<FlowRate>,
        udp: Option<ConstantRate>,
    },
}

/// The flow of the trace that a placed one is a part of, or the rest of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Original {
    pub start: f64,
    pub bytes: [u64; 2],
    /// It was cut into so many.
    pub parts: f32,
    /// The seconds that it had been running when the slice or the piece began.
    pub age: f64,
    /// In a slice: whether it starts after the warm-up of the whole run.
    pub is_counted: bool,
    /// If it has bursts: in how many pieces an engine gets it, and the payload of those after the run.
    pub pieces: u16,
    pub unsent_bytes: f32,
    /// What it would take on an empty network.
    pub ideal_fct: Option<f64>,
}

impl Load {
    /// In bits per second: what its own access link allows a TCP flow.
    #[inline(always)]
    pub fn max_rate(&self) -> Option<FlowRate> {
        match *self {
            Self::Transfer { max_rate, .. } | Self::LongLived { max_rate, .. } => max_rate,
            Self::Datagrams { .. } => None,
        }
    }
}

impl PlacedFlow {
    /// Whether it heeds congestion, as TCP and QUIC do.
    pub fn is_controlled(&self) -> bool {
        matches!(self.load, Load::Transfer { .. } | Load::LongLived { udp: None, .. })
    }

    /// The bytes of header on each of its datagrams, with those of any tunnel.
    #[inline]
    pub fn datagram_header(&self) -> u16 {
        datagram_header(&self.own)
    }

    /// QUIC's handshake is among its exchanges, where those are known.
    #[inline]
    pub fn has_own_handshake(&self) -> bool {
        self.protocol != TCP && !self.own.exchanges.is_empty()
    }

    /// The share of a window, in segments, that falls to it as a part of its original.
    pub fn share_of(&self, window: u32) -> u32 {
        ((window as f32 / self.original.parts + 0.5) as u32).max(1)
    }

    /// Moves it from the quickest path between its ends to the one that its `hash` picks.
    pub(super) fn spread(&mut self, scenario: &Scenario, hash: u64) {
        let routing = &scenario.routing;
        let ecmp_paths = routing.ecmp_paths(routing.paths[self.home as usize].ends);
        let epoch = routing
            .topology_changes
            .partition_point(|time| time + scenario.reroute_after.0 <= self.start);
        self.home = ecmp_paths[(hash % ecmp_paths.len() as u64) as usize];
        self.route = routing.route_in(epoch, self.home, hash / ecmp_paths.len() as u64);
        if self.route != ecmp_paths[0] {
            let propagation = scenario.links.round_trip(&routing.paths[self.route as usize].hops);
            self.rtt = Delay(self.access_rtt.0 + propagation.0);
        }
    }

    /// On the quickest path between those ends, with a round trip no shorter than that path's.
    #[inline(always)]
    pub(super) fn between(
        scenario: &Scenario,
        ends: EndsId,
        start: f64,
        rtt: Delay,
        load: Load,
    ) -> Self {
        let route = scenario.routing.ecmp_paths(ends)[0];
        let path = &scenario.routing.paths[route as usize];
        let Delay(propagation) = scenario.links.round_trip(&path.hops);
        Self {
            id: None,
            start,
            group: path.group as u32,
            route,
            home: route,
            tcp: 0,
            rtt: Delay(rtt.0.max(propagation)),
            own: FlowOverrides::default(),
            access_rtt: Delay((rtt.0 - propagation).max(0.0)),
            is_reversed: false,
            weight: 1.0,
            protocol: TCP,
            client: 0,
            given_ends: None,
            load,
            original: Original {
                start,
                bytes: [0; 2],
                parts: 1.0,
                age: 0.0,
                is_counted: true,
                pieces: 0,
                unsent_bytes: 0.0,
                ideal_fct: None,
            },
        }
    }
}

/// The testbed sends real datagrams, whose headers cannot be shorter.
fn datagram_header(own: &FlowOverrides) -> u16 {
    own.header.map_or(UDP_HEADER, |header| header.max(UDP_HEADER))
}

/// Spreads each direction's packets evenly over the flow's duration.
pub(super) fn datagrams(
    bytes: [u64; 2],
    counted: [Option<u64>; 2],
    own: &FlowOverrides,
    duration: Option<f64>,
    fallback_rate: FlowRate,
) -> Load {
    let header = datagram_header(own);
    let packets = [0, 1].map(|side| match counted[side].filter(|&packets| packets > 0) {
        Some(packets) => packets.max(bytes[side].div_ceil((u16::MAX - header).into())),
        None => bytes[side].div_ceil(DATAGRAM_PAYLOAD),
    });
    let rates = [0, 1].map(|side| {
        let bits = 8.0 * (bytes[side] as f64 + packets[side] as f64 * f64::from(header));
        duration
            .filter(|&duration| duration > 0.0 && bits > 0.0)
            .map_or(fallback_rate, |duration| FlowRate(bits / duration))
    });
    Load::Datagrams { bytes, packets, rates }
}
