//! Packet captures to connections.

mod connections;
mod link;
mod packet;
mod pcap;
mod pcapng;
mod sequence;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub(super) use connections::Tracker;
pub(super) use packet::{Decoded, Packet, decode};

use super::export::looks_like_export;
use super::format::Format;
use super::source::Source;
use super::tally::{Skip, Tally};
use crate::error::{Error, Result};
use crate::flow::UDP;
use crate::units::human;

/// The largest frame or block. Past it a length is taken for damage.
const MOST_RECORD_BYTES: usize = 16 << 20;

/// A frame as the capture stored it.
pub(super) struct Frame<'a> {
    /// Nanoseconds of Unix time.
    pub time: Option<i64>,
    pub link_type: u16,
    pub data: &'a [u8],
    /// Its length on the wire, of which `data` may be only the start.
    pub length: u32,
}

/// What a format makes of the bytes that come next.
enum Step<'a> {
    Frame(Frame<'a>),
    /// Something that is not a frame, such as the description of an interface.
    Other,
}

#[derive(Clone)]
enum Layout {
    Pcap(pcap::Layout),
    Pcapng(pcapng::Layout),
}

impl Layout {
    /// Enough of any record to tell its length.
    const HEAD_BYTES: usize = 16;

    #[inline]
    fn record_length(&self, head: &[u8]) -> Option<usize> {
        match self {
            Self::Pcap(layout) => layout.record_length(head),
            Self::Pcapng(layout) => layout.block_length(head),
        }
    }

    /// `None` if the record is malformed.
    #[inline]
    fn parse<'a>(&mut self, record: &'a [u8]) -> Option<Step<'a>> {
        match self {
            Self::Pcap(layout) => layout.parse(record).map(Step::Frame),
            Self::Pcapng(layout) => layout.parse(record),
        }
    }
}

pub(super) struct Capture {
    source: Source,
    layout: Layout,
}

impl Capture {
    pub fn open(mut source: Source, format: Format) -> Result<Self> {
        let layout = match format {
            Format::Pcap => Layout::Pcap(pcap::Layout::read(&mut source)?),
            _ => Layout::Pcapng(pcapng::Layout::default()),
        };
        Ok(Self { source, layout })
    }

    /// Whether most of the first IP packets are the datagrams of a flow exporter.
    pub fn holds_exports(&mut self) -> Result<bool> {
        const SNIFFED_BYTES: usize = 256 << 10;
        const SNIFFED_PACKETS: usize = 200;
        let (mut rest, mut layout) = (self.source.fill(SNIFFED_BYTES)?, self.layout.clone());
        let (mut packets, mut exports) = (0, 0);
        while let Some((record, after)) =
            layout.record_length(rest).and_then(|length| rest.split_at_checked(length))
        {
            match layout.parse(record) {
                Some(Step::Frame(frame)) => {
                    if let Ok(Decoded { packet, payload }) = decode(&frame) {
                        packets += 1;
                        exports +=
                            usize::from(packet.ends.protocol == UDP && looks_like_export(payload));
                    }
                }
                Some(Step::Other) => {}
                None => break,
            }
            if packets == SNIFFED_PACKETS {
                break;
            }
            rest = after;
        }
        Ok(2 * exports > packets)
    }

    /// Hands each frame to `take`, until that returns something or the capture ends.
    #[inline]
    pub fn find_frame<T>(
        &mut self,
        tally: &mut Tally,
        mut take: impl FnMut(&Frame<'_>, &mut Tally) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        loop {
            let head = self.source.fill(Layout::HEAD_BYTES)?;
            let length = self.layout.record_length(head).unwrap_or(Layout::HEAD_BYTES);
            if length > MOST_RECORD_BYTES {
                let (claimed, most) =
                    (human::bytes(length as f64), human::bytes(MOST_RECORD_BYTES as f64));
                return Err(self.damaged(&format!(
                    "a record claims to be {claimed} long, and the limit is {most}"
                )));
            }
            let bytes = self.source.fill(length)?;
            let Some(record) = bytes.get(..length) else {
                let left = bytes.len();
                tally.end_of(&self.source, left);
                return Ok(None);
            };
            let found = match self.layout.parse(record) {
                Some(Step::Frame(frame)) => {
                    tally.frames += 1;
                    take(&frame, tally)?
                }
                Some(Step::Other) => None,
                None => return Err(self.damaged("a block is malformed")),
            };
            self.source.take(length);
            if found.is_some() {
                return Ok(found);
            }
        }
    }

    /// Hands packets to `take` while they are no later than `limit`, and returns the first that is.
    #[inline]
    fn packets_until(
        &mut self,
        limit: i64,
        tally: &mut Tally,
        take: &mut impl FnMut(&Packet, &mut Tally) -> Result<()>,
    ) -> Result<Option<Packet>> {
        self.find_frame(tally, |frame, tally| match decode(frame) {
            Ok(_) if frame.time.is_none() => {
                tally.skip(Skip::UndatedPacket);
                Ok(None)
            }
            Ok(Decoded { packet, .. }) if packet.time > limit => Ok(Some(packet)),
            Ok(Decoded { packet, .. }) => take(&packet, tally).map(|()| None),
            Err(reason) => {
                tally.skip(reason);
                Ok(None)
            }
        })
    }

    fn damaged(&self, fault: &str) -> Error {
        Error::new(format!("the capture is damaged: {fault}")).at(self.source.place()).remedy(
            "cut the file off at that byte to read what comes before, or mend it with pcapfix",
        )
    }
}

/// Hands over the packets of all the captures, merged in time.
pub(super) fn each_packet(
    mut captures: Vec<Capture>,
    tally: &mut Tally,
    mut take: impl FnMut(&Packet, &mut Tally) -> Result<()>,
) -> Result<()> {
    let mut heads: Vec<Option<Packet>> = vec![None; captures.len()];
    let mut queue: BinaryHeap<_> =
        (0..captures.len()).map(|index| Reverse((i64::MIN, index))).collect();
    while let Some(Reverse((_, index))) = queue.pop() {
        if let Some(packet) = &heads[index] {
            take(packet, tally)?;
        }
        let limit = queue.peek().map_or(i64::MAX, |Reverse((time, _))| *time);
        heads[index] = captures[index].packets_until(limit, tally, &mut take)?;
        queue.extend(heads[index].map(|packet| Reverse((packet.time, index))));
    }
    Ok(())
}
