//! The head of one sampled packet, as sFlow and IPFIX's frame sections carry it.

use super::record::{Record, Reported, Unit};
use crate::model::flow::UDP;
use crate::trace::capture::{Frame, Ip, Tunnel};
use crate::trace::ends::header_bytes;
use crate::trace::read_stats::ReadStats;
use crate::trace::skip::Skip;

/// Where the records of a message go.
pub(super) struct Output<'a> {
    pub tunnels: &'a [Tunnel],
    pub records: &'a mut Vec<Reported>,
    pub stats: &'a mut ReadStats,
}

/// `frame_bytes` is what the exporter says that the whole frame had.
#[derive(Clone, Copy)]
pub(super) struct PacketSample<'a> {
    pub link_type: u16,
    pub data: &'a [u8],
    pub frame_bytes: u32,
}

impl PacketSample<'_> {
    /// Makes `around`, which has the sample's times and interfaces, the record of one packet. One
    /// that gives no record is counted.
    pub fn report(self, around: Reported, out: &mut Output<'_>) {
        let Self { link_type, data, frame_bytes } = self;
        let frame = Frame { time: None, link_type, interface: None, data, length: frame_bytes };
        let packet = match Ip::outermost(&frame).and_then(|ip| ip.decode(out.tunnels)) {
            Ok((packet, _)) => packet,
            Err(reason) => return skip(reason, frame_bytes, &around, out.stats),
        };
        let transport =
            if packet.ends.protocol == UDP { header_bytes::UDP } else { packet.header_bytes };
        let bytes =
            packet.payload_bytes.saturating_add((packet.ends.ip_header_bytes() + transport).into());
        let record = Record {
            ends: packet.ends,
            bytes: [bytes.into(), 0],
            packets: [1, 0],
            flags: [packet.flags, 0],
            tunnel_bytes: packet.tunnel_bytes,
            ..around.record
        };
        let framing_bytes =
            if frame_bytes == 0 { 0 } else { frame_bytes.wrapping_sub(bytes) as i32 };
        let mut reported = Reported { record, framing_bytes, ..around };
        reported.meter.counters.unit = Unit::PacketSample;
        out.records.push(reported);
    }
}

pub(super) fn skip(reason: Skip, frame_bytes: u32, around: &Reported, stats: &mut ReadStats) {
    stats.exports.add([frame_bytes.into(), 0], [1, 0], Some(around.record.start));
    stats.skip(reason);
}
