//! A connection, and what is known about a table of them.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::scale::Alpha;
use crate::stats::ratio;
use crate::units::{Delay, FlowRate};

pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;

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
}

impl Flow {
    /// The most payload in one direction: a petabyte, so that sums of bytes stay exact.
    pub const MOST_BYTES: u64 = 1_000_000_000_000_000;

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
        }
    }

    pub fn payload(&self) -> u64 {
        self.bytes + self.reverse_bytes
    }
}

pub(crate) fn to_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// Flows in order of their start, read as they are needed.
pub(crate) type Flows = Box<dyn Iterator<Item = Result<Flow>> + Send>;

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
}

/// Which flows a sample holds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Draw {
    pub alpha: Alpha,
    pub seed: u64,
    pub replica: u32,
}

/// How much of a trace a sample holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Drawn {
    pub flows: u64,
    pub payload_bytes: u64,
}

impl Drawn {
    pub fn add(&mut self, flow: &Flow) {
        self.flows += 1;
        self.payload_bytes = self.payload_bytes.saturating_add(flow.payload());
    }

    pub fn share_of_flows(&self, trace: &TraceSummary) -> f64 {
        ratio(self.flows as f64, trace.flows as f64).unwrap_or(0.0)
    }

    /// `None` if the trace has no payload.
    pub fn share_of_bytes(&self, trace: &TraceSummary) -> Option<f64> {
        ratio(self.payload_bytes as f64, trace.payload_bytes as f64)
    }
}
