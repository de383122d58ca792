//! Packet captures to connections.

mod bursts;
mod connection;
mod copies;
#[cfg(test)]
mod copy_tests;
mod datagrams;
mod dialogue;
mod frames;
mod kept_frame;
mod link;
#[cfg(test)]
mod link_tests;
mod load;
mod merge;
mod packet;
pub(super) mod pcap;
pub(super) mod pcapng;
pub(super) mod picking;
pub(super) mod sampled;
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

pub(super) use kept_frame::KeptFrame;
pub(crate) use link::link_type;
pub(super) use merge::{Queued, each_packet};
pub(super) use packet::{Fragment, Ip, Packet};
pub(super) use tracker::Tracker;
pub(super) use tunnel::Tunnel;

use super::TraceOptions;
use super::read_stats::ReadStats;
use super::source::Source;
use crate::base::error::Result;
pub(super) use crate::store::capture_file::Frame;
use crate::store::capture_file::SampleMark;

pub(super) struct CaptureScan {
    /// Whether the packets are mostly the datagrams of a flow exporter.
    pub holds_exports: bool,
    pub mark: Option<SampleMark>,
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

    /// Hands on frames, and returns the first that is later than `limit`.
    fn frames_until(
        &mut self,
        limit: i64,
        stats: &mut ReadStats,
        take: TakeFrame<'_>,
    ) -> Result<Option<KeptFrame>>;

    fn each_frame(&mut self, stats: &mut ReadStats, take: TakeFrame<'_>) -> Result<()> {
        self.frames_until(i64::MAX, stats, take).map(drop)
    }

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
