//! A connection, and what is known about a table of them.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::error::Result;
use crate::base::stats::ratio;
use crate::base::units::{Delay, FlowRate};
use crate::model::burst::{Burst, Bursts};
use crate::protocol::exchange::Exchanges;

pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;
pub(crate) const QUIC_PORT: u16 = 443;
/// The payload of a full segment, where a flow does not state its own.
pub(crate) const USUAL_MSS: u16 = 1448;

/// A row of a flow table. `src` opened the connection, and `reverse_*` is what came back to it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Flow {
    /// Its row in the table that was first read, which sampling keeps.
    pub id: u64,
    /// Seconds from the trace's origin.
    pub start: f64,
    pub bytes: u64,
    pub reverse_bytes: u64,
    pub duration: Option<Delay>,
    pub src: Option<IpAddr>,
    pub dst: Option<IpAddr>,
    pub src_port: Option<u16>,
    pub dst_port: Option<u16>,
    pub protocol: u8,
    pub packets: Option<u64>,
    pub reverse_packets: Option<u64>,
    pub group: Option<Arc<str>>,
    pub rtt: Option<Delay>,
    pub max_rate: Option<FlowRate>,
    /// How many flows this one counts for in the statistics.
    pub weight: f64,
    pub exporter: Option<IpAddr>,
    /// Where the opener's packets entered the exporter.
    pub interface: Option<u32>,
    /// Whether it was opened from the second of the link's [`Sides`].
    pub opens_from_far_side: bool,
    /// Whether it is UDP with congestion control.
    pub is_quic: bool,
    /// 0 if it was measured, N if it was estimated from 1 packet in N, and 1 if it makes up for a lost record.
    pub estimated: u32,
    /// Whether its record also reads the other way: as a quick download if it has a `max_rate`, and
    /// else as paced by its sender.
    pub is_rate_in_doubt: bool,
    pub own: FlowOverrides,
    pub part: Part,
    pub observed: Option<Observed>,
}

/// How a connection fared in its capture. No replay uses it, so that one can be held against it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Observed {
    /// In seconds, as the results define them. The second is the mean of its exchanges.
    pub fct: f64,
    pub response_time: f64,
    pub retransmissions: u32,
}

/// What a row of a sample is of the flow that it stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Part {
    /// The flow was cut into so many parts, in size and in rate, and this is one.
    pub parts: f32,
    /// The slice that it is replayed in, and the share of its payload that is left when that begins.
    pub slice: Option<u32>,
    pub left: f32,
}

impl Part {
    pub const WHOLE: Self = Self { parts: 1.0, slice: None, left: 1.0 };
}

/// What a connection brings with it, in place of what its group's TCP would do.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct FlowOverrides {
    pub mss: Option<u16>,
    /// The bytes of IP and transport header on each packet.
    pub header: Option<u16>,
    /// In bytes, where it held the sender back.
    pub receive_window: Option<u32>,
    /// If the connection was open before its start: the rate at which it was going, or 0 if idle.
    pub running_rate: Option<FlowRate>,
    pub exchanges: Exchanges,
    pub bursts: Bursts,
}

impl FlowOverrides {
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.exchanges.heap_bytes() + self.bursts.heap_bytes()
    }
}

/// How many flows bring each of those.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct OverrideCounts {
    pub mss: u64,
    pub receive_window: u64,
    pub running_rate: u64,
    pub exchanges: u64,
    pub max_rate: u64,
    pub quic: u64,
    #[serde(default)]
    pub bursts: u64,
}

impl OverrideCounts {
    pub fn add(&mut self, flow: &Flow) {
        self.mss += u64::from(flow.own.mss.is_some());
        self.receive_window += u64::from(flow.own.receive_window.is_some());
        self.running_rate += u64::from(flow.own.running_rate.is_some());
        self.exchanges += u64::from(!flow.own.exchanges.is_empty());
        self.max_rate += u64::from(flow.max_rate.is_some());
        self.bursts += u64::from(!flow.own.bursts.is_empty());
        self.quic += u64::from(flow.is_quic);
    }
}

impl Flow {
    pub const MAX_BYTES: u64 = crate::protocol::exchange::MAX_BYTES;

    pub fn new(start: f64, bytes: u64) -> Self {
        Self {
            id: 0,
            start,
            bytes,
            reverse_bytes: 0,
            duration: None,
            src: None,
            dst: None,
            src_port: None,
            dst_port: None,
            protocol: TCP,
            packets: None,
            reverse_packets: None,
            group: None,
            rtt: None,
            max_rate: None,
            weight: 1.0,
            exporter: None,
            interface: None,
            opens_from_far_side: false,
            is_quic: false,
            estimated: 0,
            is_rate_in_doubt: false,
            own: FlowOverrides::default(),
            part: Part::WHOLE,
            observed: None,
        }
    }

    /// Where the packets themselves cannot be seen.
    pub fn looks_like_quic(protocol: u8, dst_port: Option<u16>) -> bool {
        (protocol, dst_port) == (UDP, Some(QUIC_PORT))
    }

    /// Whether it heeds congestion, as TCP and QUIC do.
    pub fn is_controlled(&self) -> bool {
        self.protocol == TCP || self.is_quic
    }

    pub fn payload(&self) -> u64 {
        self.bytes + self.reverse_bytes
    }

    /// The mean payload of a packet, in the direction that has more.
    pub fn packet_payload(&self) -> Option<f64> {
        let (bytes, packets) =
            (self.bytes, self.packets).max((self.reverse_bytes, self.reverse_packets));
        ratio(bytes as f64, packets? as f64)
    }

    /// When it sent what, as finely as the trace shows.
    pub fn each_burst(&self, mut take: impl FnMut(&Burst)) {
        let (bytes, length) =
            ([self.bytes, self.reverse_bytes], self.duration.unwrap_or_default().0);
        if self.own.bursts.is_empty() {
            take(&Burst { length, bytes, ..Burst::default() });
        } else {
            self.own.bursts.fitted(bytes).list().iter().for_each(take);
        }
    }

    /// One of so many `parts` of it, which lasts as long with that share of its size, rate and weight.
    pub fn thinned(&self, parts: f64) -> Self {
        let count = |whole: u64| (whole as f64 / parts).ceil() as u64;
        let rate = |whole: FlowRate| FlowRate(whole.0 / parts);
        let FlowOverrides { mss, header, receive_window, running_rate, mut exchanges, bursts } =
            self.own.clone();
        exchanges.fit([self.bytes, self.reverse_bytes].map(count));
        Self {
            bytes: count(self.bytes),
            reverse_bytes: count(self.reverse_bytes),
            packets: self.packets.map(count),
            reverse_packets: self.reverse_packets.map(count),
            max_rate: self.max_rate.map(rate),
            weight: self.weight / parts,
            own: FlowOverrides {
                mss,
                header,
                receive_window: receive_window.map(|bytes| count(bytes.into()) as u32),
                running_rate: running_rate.map(rate),
                exchanges,
                bursts,
            },
            group: self.group.clone(),
            ..*self
        }
    }
}

pub(crate) fn protocol_number(name: &str) -> Option<u8> {
    const NAMES: [(&str, u8); 9] = [
        ("tcp", TCP),
        ("udp", UDP),
        ("icmp", 1),
        ("gre", 47),
        ("esp", 50),
        ("icmpv6", 58),
        ("icmp6", 58),
        ("ipv6-icmp", 58),
        ("sctp", 132),
    ];
    NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|&(_, number)| number)
}

pub(crate) fn to_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// Flows in order of their start, read as they are needed.
pub(crate) type Flows = Box<dyn Iterator<Item = Result<Flow>> + Send>;

pub(crate) fn no_flows() -> Flows {
    Box::new(std::iter::empty())
}

/// Facts about a whole trace. A sample keeps them, so that defaults do not depend on the draw.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TraceSummary {
    /// Time 0, in nanoseconds of Unix time.
    pub origin_unix_ns: Option<i64>,
    /// In seconds.
    pub length: f64,
    pub flows: u64,
    pub payload_bytes: u64,
    pub flows_with_rtt: u64,
    /// In seconds.
    pub median_rtt: Option<f64>,
    #[serde(default)]
    pub flows_with: OverrideCounts,
    /// `None` if the trace does not show which way its connections cross the link.
    pub sides: Option<Sides>,
    /// The seconds that were observed in full, if a few flows reach beyond them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period: Option<[f64; 2]>,
    /// The seconds that its starts are rounded to, if that is coarse.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clock_step: Option<f64>,
    /// Once it has been cut to that period, its length before; and once spread over that step, the step.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uncut_length: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spread_step: Option<f64>,
    /// Of its packets or records, those that could not be read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unread_share: Option<f64>,
    /// Of its payload, what no group claimed when a balanced sample was drawn, which holds none of that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unclaimed_share: Option<f64>,
    /// The seconds after which its servers close an idle connection, as far as its durations show.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub idle_timeouts: Vec<f64>,
    /// Of records: the mean and the peak of its busier direction, in bit/s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recorded_load: Option<[f64; 2]>,
    #[serde(default)]
    pub errors: TraceErrors,
}

/// What a trace leaves uncertain, as shares of its payload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TraceErrors {
    /// The standard errors of that payload.
    pub packet_sampling: f64,
    pub lost_exports: f64,
    /// What is in flows whose records read two ways.
    pub rate_in_doubt: f64,
}

/// Payload in both directions together, over time from a trace's origin.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct LoadSeries {
    /// In seconds.
    pub interval: f64,
    pub bytes: Vec<u64>,
}

impl TraceSummary {
    /// With the counts of `fresh`, for a trace whose flows have changed.
    pub fn recounted(self, fresh: Self) -> Self {
        let Self { flows, payload_bytes, flows_with_rtt, median_rtt, flows_with, errors, .. } =
            fresh;
        Self { flows, payload_bytes, flows_with_rtt, median_rtt, flows_with, errors, ..self }
    }

    /// Whether the true traffic may differ from it.
    pub fn is_uncertain(&self) -> bool {
        self.spread_step.is_some() || self.errors != TraceErrors::default()
    }

    pub fn side_names(&self) -> [&str; 2] {
        self.sides.as_ref().map_or(Sides::USUAL, |sides| sides.names.each_ref().map(String::as_str))
    }
}

/// The two ends of the link that a trace was taken on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sides {
    pub names: [String; 2],
    /// How they were told apart, in words.
    pub basis: String,
    /// Flows that showed no side, and were put on the first.
    pub unplaced_flows: u64,
}

impl Sides {
    /// Most connections are opened from the first.
    pub const USUAL: [&str; 2] = ["client", "server"];
}

/// How much of a trace a sample holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FlowTotals {
    pub flows: u64,
    pub payload_bytes: u64,
}

impl FlowTotals {
    pub fn add(&mut self, flow: &Flow) {
        let unsent = flow.payload() as f64 * f64::from(1.0 - flow.part.left);
        self.merge(&Self { flows: 1, payload_bytes: flow.payload().saturating_sub(unsent as u64) });
    }

    pub fn merge(&mut self, other: &Self) {
        self.flows += other.flows;
        self.payload_bytes = self.payload_bytes.saturating_add(other.payload_bytes);
    }

    pub fn share_of_flows(&self, trace: &TraceSummary) -> f64 {
        ratio(self.flows as f64, trace.flows as f64).unwrap_or(0.0)
    }

    /// `None` if the trace has no payload.
    pub fn share_of_bytes(&self, trace: &TraceSummary) -> Option<f64> {
        ratio(self.payload_bytes as f64, trace.payload_bytes as f64)
    }
}
