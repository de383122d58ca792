//! The columns of a flow table, and the checks that turn a row's cells into a flow.

use std::fmt::Display;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use foldhash::HashSet;

use crate::base::error::{Error, Result};
use crate::base::units::{Decimal, Delay, FlowRate};
use crate::model::burst::Bursts;
use crate::model::flow::{Flow, FlowOverrides, Observed, Part, TCP, UDP, protocol_number};
use crate::protocol::exchange::{Exchange, Exchanges};
use crate::protocol::transport::TcpSettings;

macro_rules! columns {
    ($($variant:ident: $name:literal),*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Column { $($variant),* }

        impl Column {
            pub const EVERY: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }
        }
    };
}

columns!(
    Flow: "flow", Start: "start", Bytes: "bytes", ReverseBytes: "reverse_bytes", Duration: "duration",
    Src: "src", Dst: "dst", SrcPort: "src_port", DstPort: "dst_port", Protocol: "protocol",
    Packets: "packets", ReversePackets: "reverse_packets", Group: "group", Rtt: "rtt",
    MaxRate: "max_rate", Weight: "weight", Exporter: "exporter", Interface: "interface", Side: "side",
    Mss: "mss", HeaderBytes: "header_bytes", ReceiveWindow: "receive_window",
    RunningRate: "running_rate", Quic: "quic", Exchanges: "exchanges", Bursts: "bursts",
    Estimated: "estimated", RateInDoubt: "rate_in_doubt",
    ObservedFct: "observed_fct", ObservedResponseTime: "observed_response_time",
    ObservedRetransmissions: "observed_retransmissions",
    SampleParts: "sample_parts", SampleSlice: "sample_slice", SampleLeft: "sample_left",
    TraceOrigin: "trace_origin"
);

impl Column {
    pub fn is_number(self) -> bool {
        !matches!(
            self,
            Self::Src
                | Self::Dst
                | Self::Exporter
                | Self::Group
                | Self::Protocol
                | Self::Flow
                | Self::Exchanges
                | Self::Bursts
        )
    }

    pub fn is_count(self) -> bool {
        self.is_number()
            && !matches!(
                self,
                Self::Start
                    | Self::Duration
                    | Self::Rtt
                    | Self::ObservedFct
                    | Self::ObservedResponseTime
                    | Self::MaxRate
                    | Self::RunningRate
                    | Self::Weight
                    | Self::SampleParts
                    | Self::SampleLeft
                    | Self::TraceOrigin
            )
    }

    pub fn is_of_samples(self) -> bool {
        matches!(self, Self::SampleParts | Self::SampleSlice | Self::SampleLeft)
    }

    /// A start too large to be in seconds is a Unix time in milli-, micro- or nanoseconds.
    pub fn unix_seconds(self, value: f64) -> f64 {
        let fits = |per_second: &f64| self == Self::Start && value >= 1e8 * per_second;
        let per_second = [1e9, 1e6, 1e3].into_iter().find(fits);
        value / per_second.unwrap_or(1.0)
    }
}

/// The last second that nanoseconds of Unix time can count.
pub(super) const LATEST_START: f64 = 9e9;

const BURSTS: &str = "up to 2,048 of START:LENGTH:BYTES:REVERSE_BYTES, in seconds and bytes, with spaces between, as in 0:5:0:9000";

/// One row, in whatever form its file holds it. An empty or missing cell is `None`.
pub(crate) trait Cells {
    /// False if the cell is sure to be empty. Most tables lack most columns.
    fn has(&self, column: Column) -> bool;
    fn number(&self, column: Column) -> Result<Option<f64>>;
    fn text(&self, column: Column) -> Option<&str>;
}

/// Shares one copy of each group's name among its flows.
#[derive(Default)]
pub(crate) struct GroupNames(HashSet<Arc<str>>);

impl GroupNames {
    const MAX: usize = 100_000;
    const MAX_LENGTH: usize = 1024;

    /// For a name from a user's table.
    #[inline]
    pub(super) fn checked(&mut self, name: &str) -> Result<Arc<str>> {
        match self.0.get(name) {
            Some(known) => Ok(known.clone()),
            None if name.len() > Self::MAX_LENGTH => {
                Err(Error::new("`group` is longer than the limit of 1,024 bytes")
                    .remedy("shorten the name"))
            }
            None if self.0.len() >= Self::MAX => Err(Error::new("`group` has over 100,000 names")
                .remedy("merge groups, or rename the column so that it is not read")),
            None => Ok(self.shared(name)),
        }
    }

    pub fn shared(&mut self, name: &str) -> Arc<str> {
        if let Some(known) = self.0.get(name) {
            return known.clone();
        }
        let name = Arc::<str>::from(name);
        self.0.insert(name.clone());
        name
    }
}

/// A row, with the checks that its cells must pass. `expected` says what would.
struct Checked<'a, C>(&'a C);

impl<C: Cells> Checked<'_, C> {
    #[inline(always)]
    fn text(&self, column: Column) -> Option<&str> {
        self.0.has(column).then(|| self.0.text(column)).flatten()
    }

    #[inline(always)]
    fn number(
        &self,
        column: Column,
        is_valid: impl Fn(f64) -> bool,
        expected: &str,
    ) -> Result<Option<f64>> {
        if !self.0.has(column) {
            return Ok(None);
        }
        match self.0.number(column)? {
            Some(value) if !is_valid(value) => Err(bad_cell(column, Decimal(value), expected)),
            value => Ok(value),
        }
    }

    #[inline(always)]
    fn whole(
        &self,
        column: Column,
        range: RangeInclusive<u64>,
        expected: &str,
    ) -> Result<Option<u64>> {
        let is_valid = |value: f64| value == value as u64 as f64 && range.contains(&(value as u64));
        Ok(self.number(column, is_valid, expected)?.map(|value| value as u64))
    }

    #[inline(always)]
    fn positive(&self, column: Column, expected: &str) -> Result<Option<f64>> {
        self.number(column, |value| value > 0.0 && value.is_finite(), expected)
    }

    #[inline(always)]
    fn seconds(&self, column: Column) -> Result<Option<f64>> {
        let is_valid = |value| (0.0..=LATEST_START).contains(&value);
        self.number(column, is_valid, "a number of seconds, from 0 to 9e9")
    }

    #[inline(always)]
    fn count(&self, column: Column) -> Result<Option<u64>> {
        self.whole(column, 0..=Flow::MAX_BYTES, "a whole number, from 0 to 1e15")
    }

    #[inline(always)]
    fn port(&self, column: Column) -> Result<Option<u16>> {
        Ok(self.whole(column, 0..=65535, "a port, from 0 to 65535")?.map(|port| port as u16))
    }

    #[inline(always)]
    fn flag(&self, column: Column) -> Result<Option<bool>> {
        Ok(self.whole(column, 0..=1, "0 or 1")?.map(|flag| flag == 1))
    }

    #[inline(always)]
    fn address(&self, column: Column) -> Result<Option<IpAddr>> {
        let Some(text) = self.text(column) else { return Ok(None) };
        let address = text.parse::<IpAddr>().map(|address| Some(address.to_canonical()));
        address.map_err(|_| bad_cell(column, text, "an IPv4 or IPv6 address"))
    }

    #[inline(always)]
    fn part(&self) -> Result<Part> {
        let is_count = |parts| (1.0..=1e12).contains(&parts);
        let parts = self.number(Column::SampleParts, is_count, "a number from 1 up")?;
        let slice =
            self.whole(Column::SampleSlice, 0..=i32::MAX as u64, "the number of a slice")?;
        let is_share = |share| (0.0..=1.0).contains(&share);
        let left = self.number(Column::SampleLeft, is_share, "a share, from 0 to 1")?;
        Ok(Part {
            parts: parts.unwrap_or(1.0) as f32,
            slice: slice.map(|slice| slice as u32),
            left: left.unwrap_or(1.0) as f32,
        })
    }

    #[inline(always)]
    fn own(&self) -> Result<FlowOverrides> {
        let [max_mss, max_header] = [TcpSettings::MAX_MSS, TcpSettings::MAX_HEADER].map(u64::from);
        let mss = self.whole(Column::Mss, 1..=max_mss, "bytes, from 1 to 65000")?;
        let header = self.whole(Column::HeaderBytes, 1..=max_header, "bytes, from 1 to 500")?;
        let window =
            self.whole(Column::ReceiveWindow, 1..=1 << 30, "bytes, from 1 to 1073741824")?;
        let is_rate = |value: f64| value >= 0.0 && value.is_finite();
        let a_rate = "bits per second, or nothing for a new connection";
        Ok(FlowOverrides {
            mss: mss.map(|bytes| bytes as u16),
            header: header.map(|bytes| bytes as u16),
            receive_window: window.map(|bytes| bytes as u32),
            running_rate: self.number(Column::RunningRate, is_rate, a_rate)?.map(FlowRate),
            exchanges: match self.text(Column::Exchanges) {
                Some(text) => Exchanges::parse(text).map_err(|part| bad_exchanges(text, part))?,
                None => Exchanges::default(),
            },
            bursts: match self.text(Column::Bursts) {
                Some(text) => {
                    Bursts::parse(text).map_err(|part| bad_cell(Column::Bursts, part, BURSTS))?
                }
                None => Bursts::default(),
            },
        })
    }

    #[inline(always)]
    fn observed(&self) -> Result<Option<Observed>> {
        let Some(fct) = self.seconds(Column::ObservedFct)? else { return Ok(None) };
        let retransmissions = self.count(Column::ObservedRetransmissions)?.unwrap_or(0);
        Ok(Some(Observed {
            fct,
            response_time: self.seconds(Column::ObservedResponseTime)?.unwrap_or(fct),
            retransmissions: retransmissions.try_into().unwrap_or(u32::MAX),
        }))
    }
}

#[inline]
pub(crate) fn to_flow(cells: &impl Cells, id: u64, groups: &mut GroupNames) -> Result<Flow> {
    let row = Checked(cells);
    let required = |column: Column| {
        Error::new(format!("`{}` is empty", column.name())).remedy("fill it in, or remove the row")
    };
    let protocol = match row.text(Column::Protocol).and_then(protocol_number) {
        Some(number) => number,
        None => row
            .whole(Column::Protocol, 0..=255, "tcp, udp or a protocol number")?
            .map_or(TCP, |number| number as u8),
    };
    let dst_port = row.port(Column::DstPort)?;
    Ok(Flow {
        id,
        start: row.seconds(Column::Start)?.ok_or_else(|| required(Column::Start))?,
        exporter: row.address(Column::Exporter)?,
        interface: row
            .whole(Column::Interface, 0..=u32::MAX.into(), "an interface's number")?
            .map(|number| number as u32),
        opens_from_far_side: row.flag(Column::Side)? == Some(true),
        bytes: row.count(Column::Bytes)?.ok_or_else(|| required(Column::Bytes))?,
        reverse_bytes: row.count(Column::ReverseBytes)?.unwrap_or(0),
        duration: row.seconds(Column::Duration)?.map(Delay),
        src: row.address(Column::Src)?,
        dst: row.address(Column::Dst)?,
        src_port: row.port(Column::SrcPort)?,
        dst_port,
        protocol,
        packets: row.count(Column::Packets)?,
        reverse_packets: row.count(Column::ReversePackets)?,
        rtt: row.seconds(Column::Rtt)?.map(Delay),
        max_rate: row
            .positive(Column::MaxRate, "bits per second, above 0, or nothing for no limit")?
            .map(FlowRate),
        weight: row.positive(Column::Weight, "a number above 0")?.unwrap_or(1.0),
        is_quic: protocol == UDP
            && row.flag(Column::Quic)?.unwrap_or(Flow::looks_like_quic(protocol, dst_port)),
        estimated: row
            .whole(Column::Estimated, 0..=u32::MAX.into(), "a sampling rate, 1 or nothing")?
            .unwrap_or(0) as u32,
        is_rate_in_doubt: row.flag(Column::RateInDoubt)? == Some(true),
        own: row.own()?,
        part: row.part()?,
        observed: row.observed()?,
        group: row.text(Column::Group).map(|name| groups.checked(name)).transpose()?,
    })
}

#[cold]
fn bad_exchanges(text: &str, part: &str) -> Error {
    const EXPECTED: &str = "up to 4,096 of PAUSE:REQUEST:SERVICE:RESPONSE, in seconds and bytes, with spaces between, as in 0:300:0.02:14000";
    if text.split_whitespace().nth(Exchange::MAX).is_some() {
        return Error::new("`exchanges` has too many members")
            .remedy("write up to 4,096: merge some, or split the connection into several rows");
    }
    bad_cell(Column::Exchanges, part, EXPECTED)
}

#[cold]
pub(crate) fn bad_cell(column: Column, value: impl Display, expected: &str) -> Error {
    let value = value.to_string();
    Error::new(format!("`{}` cannot be `{value:.60}`", column.name()))
        .remedy(format!("write {expected}"))
}
