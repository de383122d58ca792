//! What carries real flows: links of our own, or the path to another agent.

use std::io;

use mio::net::TcpStream;
use serde::{Deserialize, Serialize};

use super::punctuality::Punctuality;
use super::reactor::Stopwatch;
use super::sockets::Tuning;
use crate::base::error::Result;
use crate::base::units::{Clock, Delay, Instant, Span};
use crate::model::outcome::{Diagnostics, MetricSet, Work};
use crate::protocol::exchange::Exchange;
use crate::protocol::transport::{Algorithm, Datagrams, TcpSettings};
use crate::sim::capture::CapturedFrame;
use crate::sim::flow_meter::FlowMeters;
use crate::sim::ledger::Reporter;
use crate::sim::workload::PlacedFlow;

/// Flows are numbered below this, and then from 0 again.
pub(super) const NUMBERS: u32 = 64_000 * 512;

pub(super) trait Medium {
    /// Whether both ends of a connection are here.
    const HAS_BOTH_ENDS: bool;

    fn dial(
        &mut self,
        number: u32,
        flow: &PlacedFlow,
        terms: &Terms,
        exchanges: &[Exchange],
    ) -> io::Result<Dialled>;
    /// The other end of a connection, and its flow's number.
    fn answer(&mut self) -> io::Result<Option<(u32, TcpStream)>>;
    fn open_stream(&mut self, number: u32, flow: &PlacedFlow, cadences: [Cadence; 2]);
    fn send(&mut self, now: Instant, datagram: Datagram);
    fn forget(&mut self, number: u32);

    /// Does what has come due, short of `limit`.
    fn turn(&mut self, watch: &Stopwatch, limit: Instant, news: &mut MediumEvent) -> Result<()>;
    /// When it next has something to do.
    fn deadline(&self) -> Instant;
    /// Takes readings at the end of an interval or, without one, of the warm-up.
    fn measure(&mut self, interval: Option<usize>);
    /// Once the run is over: hears the last news, which fails only if its peer is lost.
    fn settle(&mut self, news: &mut MediumEvent) -> Result<()>;
    /// Reports what a user's own program has sent. `is_last` says that the run is over.
    fn book_guest(
        &mut self,
        _: Instant,
        _: &mut FlowMeters,
        _: &mut Reporter<'_>,
        _: &mut Work,
        _is_last: bool,
    ) -> Result<()> {
        Ok(())
    }
    /// Whether that program has ended. If so, the run ends at `end`.
    fn ends_with_guest(&mut self, _end: Instant) -> bool {
        false
    }
    /// Whether its failure leaves a result that is worth keeping.
    fn has_lost_its_peer(&self) -> bool;
    /// The figures of the links, and how many packets with payload it saw and its links sent.
    fn finish(self, diagnostics: &mut Diagnostics) -> (Vec<MetricSet>, [u64; 2]);
}

pub(super) struct Dialled {
    pub socket: TcpStream,
    /// Which side of the script it plays, and what it sends ahead of that.
    pub side: usize,
    pub preface: Vec<u8>,
}

#[derive(Default)]
pub(super) struct MediumEvent {
    pub punctuality: Punctuality,
    /// What has become of datagrams: how long each took, or `None` if it was lost.
    pub fates: Vec<(Datagram, Option<Span>)>,
    pub captured: Vec<CapturedFrame>,
}

#[derive(Clone, Copy)]
pub(super) struct Datagram {
    pub number: u32,
    pub side: usize,
    /// Its place in its direction.
    pub sequence: u32,
    /// With its headers.
    pub size: u16,
    pub sent: Instant,
}

/// One direction of a flow of datagrams.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Cadence {
    pub bytes: u64,
    pub packets: u64,
    pub bits_per_second: f64,
    /// The longest that it lasts.
    pub seconds: f64,
}

impl Cadence {
    pub fn begin(self, now: Instant, clock: Clock) -> Datagrams {
        let (stop, pace) = (now + clock.span(self.seconds), clock.byte_time(self.bits_per_second));
        Datagrams::new(now, stop, self.bytes, self.packets, pace)
    }
}

/// One flow's TCP.
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub(super) struct Terms {
    pub tuning: Tuning,
    pub header: u16,
    pub initial_window: u32,
    /// In bytes.
    pub max_cwnd: u64,
    pub min_rto: Delay,
    pub delays_acks: bool,
    pub has_ecn: bool,
}

impl Terms {
    pub fn new(flow: &PlacedFlow, tcp: &TcpSettings, algorithm: &Algorithm) -> Self {
        let (mss, header) =
            (flow.own.mss.unwrap_or(tcp.mss), flow.own.header.unwrap_or(tcp.header));
        let of_access = flow
            .load
            .max_rate()
            .map(|rate| (rate.0 / 8.0 * f64::from(mss) / f64::from(mss + header)) as u64);
        let own_window =
            flow.own.receive_window.map_or(u32::MAX, |bytes| (bytes / u32::from(mss)).max(1));
        Self {
            tuning: Tuning {
                algorithm: algorithm.name_in_linux().unwrap_or_default().into(),
                // Any limit turns pacing on.
                max_rate: of_access.map(|rate| rate.max(1)).or(tcp.pacing.then_some(1 << 40)),
                mss,
            },
            header,
            initial_window: flow.share_of(tcp.initial_window),
            max_cwnd: u64::from(flow.share_of(tcp.max_window).min(own_window)) * u64::from(mss),
            min_rto: tcp.min_rto,
            delays_acks: tcp.delayed_ack.is_some(),
            has_ecn: tcp.ecn || matches!(algorithm, Algorithm::Dctcp(_)),
        }
    }
}
