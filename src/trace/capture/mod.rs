//! Packet captures to connections.

mod bursts;
mod connection;
mod copies;
#[cfg(test)]
mod copy_tests;
mod datagrams;
mod dialogue;
mod frames;
mod link;
#[cfg(test)]
mod link_tests;
mod load;
mod merge;
mod packet;
pub(super) mod pcap;
pub(super) mod pcapng;
mod sequence;
mod tcp_params;
#[cfg(test)]
mod tests;
mod tracker;
mod tunnel;
mod turns;
mod usage;
#[cfg(test)]
mod usage_tests;

use std::path::Path;

pub(super) use link::link_type;
pub(super) use merge::{Queued, each_packet};
pub(super) use packet::{Fragment, Ip, Packet};
pub(super) use tracker::Tracker;
pub(super) use tunnel::Tunnel;

use super::TraceOptions;
use super::read_stats::ReadStats;
use super::source::Source;
use crate::base::error::Result;

/// A frame as the capture stored it.
pub(super) struct Frame<'a> {
    /// Nanoseconds of Unix time.
    pub time: Option<i64>,
    pub link_type: u16,
    /// In a capture that has several.
    pub interface: Option<u32>,
    pub data: &'a [u8],
    /// Its length on the wire, of which `data` may be only the start.
    pub length: u32,
}

pub(super) struct CaptureScan {
    /// Whether the packets are mostly the datagrams of a flow exporter.
    pub holds_exports: bool,
    first_time: Option<i64>,
}

/// Reads a format's file header, if it has one.
pub(super) type Open = fn(Source) -> Result<Box<dyn Capture>>;

type TakeFrame<'a> = &'a mut dyn FnMut(&Frame<'_>, &mut ReadStats) -> Result<()>;
type TakePackets<'a> = &'a mut dyn FnMut(&[Packet], &mut ReadStats) -> Result<()>;

/// An open capture of any format.
pub(super) trait Capture {
    fn path(&self) -> &Path;

    /// Looks at the first packets, without consuming them.
    fn scan(&mut self, tunnels: &[Tunnel]) -> Result<CaptureScan>;

    fn each_frame(&mut self, stats: &mut ReadStats, take: TakeFrame<'_>) -> Result<()>;

    /// Hands on packets in batches, and returns the first that is later than `limit`. `file` tells
    /// them from those of other captures.
    fn packets_until(
        &mut self,
        limit: i64,
        file: u16,
        options: &TraceOptions,
        stats: &mut ReadStats,
        take: TakePackets<'_>,
    ) -> Result<Option<Packet>>;
}
