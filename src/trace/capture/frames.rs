//! The records of one capture file. The loop over them is compiled for each [`Layout`], so that a
//! packet costs no virtual call.

use std::path::Path;

use super::packet::{Ip, Packet};
use super::{Capture, CaptureScan, Frame, KeptFrame, TakeFrame, TakePackets, Tunnel};
use crate::base::error::{Error, Result};
use crate::base::units::human;
use crate::model::flow::TCP;
use crate::store::capture_file::SampleMark;
use crate::trace::TraceOptions;
use crate::trace::read_stats::ReadStats;
use crate::trace::records::carries_export;
use crate::trace::skip::Skip;
use crate::trace::source::Source;

/// The largest frame or block. Past it a length is taken for damage.
const MAX_RECORD_BYTES: usize = 16 << 20;
/// Packets are handed on this many at a time, so that the waits for their connections' memory overlap.
pub(super) const BATCH: usize = 32;

/// How a format stores frames, and what the file has said so far.
pub(super) trait Layout: Clone + 'static {
    /// Enough of any record to tell its length.
    const HEAD_BYTES: usize;

    fn record_length(&self, head: &[u8]) -> Option<usize>;

    /// `None` if the record is malformed.
    fn parse<'a>(&mut self, record: &'a [u8]) -> Option<Step<'a>>;

    /// If it says that it is a sample.
    fn mark(&self) -> Option<SampleMark>;

    /// Set if it was a limit that made a record fail to parse.
    fn limit_met(&self) -> Option<Error> {
        None
    }
}

/// What a record turns out to be.
pub(super) enum Step<'a> {
    Frame(Frame<'a>),
    /// Something that is not a frame, such as the description of an interface.
    Other,
    Skipped(Skip),
}

/// `source` is at the first record.
pub(super) fn capture(source: Source, layout: impl Layout) -> Box<dyn Capture> {
    Box::new(Frames { source, layout })
}

struct Frames<L> {
    source: Source,
    layout: L,
}

impl<L: Layout> Capture for Frames<L> {
    fn path(&self) -> &Path {
        self.source.path()
    }

    fn scan(&mut self, tunnels: &[Tunnel]) -> Result<CaptureScan> {
        const SNIFFED_BYTES: usize = 256 << 10;
        const SNIFFED_PACKETS: usize = 200;
        let (mut rest, mut layout) = (self.source.fill(SNIFFED_BYTES)?, self.layout.clone());
        let (mut packets, mut streams, mut first_time) = (Vec::new(), Vec::new(), None);
        while packets.len() < SNIFFED_PACKETS
            && let Some((record, after)) =
                layout.record_length(rest).and_then(|length| rest.split_at_checked(length))
            && let Some(step) = layout.parse(record)
        {
            if let Step::Frame(frame) = step {
                first_time = first_time.or(frame.time);
                if let Ok((packet, payload)) =
                    Ip::outermost(&frame).and_then(|ip| ip.decode(tunnels))
                {
                    // Over TCP, few segments begin a message, and the collector sends only ACKs.
                    let connection =
                        (packet.ends.protocol == TCP).then(|| packet.ends.canonical().0);
                    let is_export = carries_export(&packet, payload);
                    streams.extend(connection.filter(|_| is_export));
                    packets.push((is_export, connection));
                }
            }
            rest = after;
        }
        let exports = (packets.iter())
            .filter(|(is_export, connection)| {
                *is_export || connection.is_some_and(|ends| streams.contains(&ends))
            })
            .count();
        // A collector that is not listening answers each datagram with an ICMP error.
        Ok(CaptureScan {
            holds_exports: exports > 0 && 2 * exports >= packets.len(),
            mark: layout.mark(),
            first_time,
        })
    }

    fn frames_until(
        &mut self,
        limit: i64,
        stats: &mut ReadStats,
        take: TakeFrame<'_>,
    ) -> Result<Option<KeptFrame>> {
        self.find_frame(stats, |frame, stats| match frame.time > Some(limit) {
            true => Ok(Some(KeptFrame::of(frame))),
            false => take(frame, stats).map(|()| None),
        })
    }

    fn packets_until(
        &mut self,
        limit: i64,
        file: u16,
        options: &TraceOptions,
        stats: &mut ReadStats,
        take: TakePackets<'_>,
    ) -> Result<Option<Packet>> {
        let (mut batch, mut count) = ([Packet::default(); BATCH], 0);
        let is_later = self.find_frame(stats, |frame, stats| {
            stats.capture.packets += 1;
            let packet = &mut batch[count];
            if let Some(ip_bytes) = packet.read_if_plain(frame) {
                stats.capture.add_ip_packet(ip_bytes);
            } else if let Err(reason) = read_any(frame, options, stats).map(|read| *packet = read) {
                stats.skip(reason);
                return Ok(None);
            }
            packet.file = file;
            if packet.time > limit {
                return Ok(Some(()));
            }
            count = (count + 1) % BATCH;
            if count == 0 { take(&batch, stats).map(|()| None) } else { Ok(None) }
        })?;
        take(&batch[..count], stats)?;
        Ok(is_later.map(|()| batch[count]))
    }
}

impl<L: Layout> Frames<L> {
    /// Hands each frame to `take`, until that returns something or the capture ends.
    #[inline]
    fn find_frame<T>(
        &mut self,
        stats: &mut ReadStats,
        mut take: impl FnMut(&Frame<'_>, &mut ReadStats) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        loop {
            let head = self.source.fill(L::HEAD_BYTES)?;
            let length = self.layout.record_length(head).unwrap_or(L::HEAD_BYTES);
            if length > MAX_RECORD_BYTES {
                let [claimed, max] = [length, MAX_RECORD_BYTES].map(|n| human::count(n as u64));
                let fault =
                    format!("a record claims to be {claimed} bytes long, and the limit is {max}");
                return Err(self.damaged(&fault));
            }
            let bytes = self.source.fill(length)?;
            if bytes.len() < length {
                let left = bytes.len();
                return stats.end_of(&self.source, left).map(|()| None);
            }
            // The records that are there already need no more of the source's care.
            let (mut rest, mut found, mut is_sound) = (bytes, None, true);
            let mut next_length = Some(length);
            while found.is_none()
                && let Some((record, after)) = next_length.and_then(|n| rest.split_at_checked(n))
            {
                match self.layout.parse(record) {
                    Some(Step::Frame(frame)) => found = take(&frame, stats)?,
                    Some(Step::Other) => {}
                    Some(Step::Skipped(reason)) => stats.skip(reason),
                    None => {
                        is_sound = false;
                        break;
                    }
                }
                rest = after;
                next_length =
                    self.layout.record_length(rest).filter(|_| rest.len() >= L::HEAD_BYTES);
            }
            let consumed = bytes.len() - rest.len();
            self.source.take(consumed);
            if !is_sound {
                let limit = self.layout.limit_met().map(|error| error.at(self.source.place()));
                return Err(limit.unwrap_or_else(|| self.damaged("a block is malformed")));
            }
            if found.is_some() {
                return Ok(found);
            }
        }
    }

    fn damaged(&self, fault: &str) -> Error {
        Error::new(format!("the capture is damaged: {fault}")).at(self.source.place()).remedy(
            "cut the file off at that byte to read what comes before, or mend it with pcapfix",
        )
    }
}

#[inline(never)]
fn read_any(
    frame: &Frame<'_>,
    options: &TraceOptions,
    stats: &mut ReadStats,
) -> Result<Packet, Skip> {
    let ip = Ip::outermost(frame)?;
    stats.capture.add_ip_packet(ip.total_bytes);
    let (packet, _) = ip.decode(options.tunnels())?;
    frame.time.map(|_| packet).ok_or(Skip::UndatedPacket)
}
