//! pcapng: sections, each with its own byte order and interfaces.

use pcap_parser::{
    Block, InterfaceDescriptionBlock, OptionCode, parse_block_be, parse_block_le,
    parse_sectionheaderblock,
};

use super::Frame;
use super::frames::{self, Layout, Step};
use crate::base::error::Error;
use crate::store::capture_file::{
    BYTE_ORDER_MAGIC, ENHANCED_PACKET, INTERFACE_DESCRIPTION, SECTION_HEADER, SampleMark,
};
use crate::trace::format::{Format, Reader, Sign};
use crate::trace::skip::Skip;
use crate::trace::time::{MICROSECOND, SECOND};

pub(in crate::trace) static FORMAT: Format = Format {
    name: "pcapng",
    description: "pcapng",
    sign: Sign::Magic(&[&SECTION_HEADER.to_be_bytes()]),
    reader: Reader::Packets(|source| Ok(frames::capture(source, Pcapng::default()))),
};

const MAJOR_VERSION: u16 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
/// The type, and the length before and after the body.
const MIN_BLOCK: usize = 12;
const MAX_INTERFACES: usize = 65_536;

#[derive(Clone, Default)]
struct Pcapng {
    is_big_endian: bool,
    /// Of a section under another major version, only the lengths of the blocks can be read.
    is_foreign: bool,
    interfaces: Vec<Interface>,
    has_too_many_interfaces: bool,
    /// Stands in for the time that a simple packet block lacks.
    last_time: Option<i64>,
    mark: Option<SampleMark>,
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u16,
    /// 0 for no limit.
    snap_length: u32,
    units_per_second: i128,
    offset_seconds: i64,
}

impl Layout for Pcapng {
    const HEAD_BYTES: usize = 16;

    fn mark(&self) -> Option<SampleMark> {
        self.mark
    }

    #[inline]
    fn limit_met(&self) -> Option<Error> {
        self.has_too_many_interfaces.then(|| {
            Error::new("a section of the capture has over 65,536 interfaces")
                .remedy("merge fewer captures into one file, and give their folder instead")
        })
    }

    fn record_length(&self, head: &[u8]) -> Option<usize> {
        let is_big_endian = match word(head, 0, true)? {
            SECTION_HEADER => word(head, 8, true)? == BYTE_ORDER_MAGIC,
            _ => self.is_big_endian,
        };
        word(head, 4, is_big_endian).map(|length| length as usize)
    }

    /// Blocks that say nothing of packets are passed over unread.
    fn parse<'a>(&mut self, block: &'a [u8]) -> Option<Step<'a>> {
        let is_big_endian = self.is_big_endian;
        if block.len() < MIN_BLOCK || block[4..8] != block[block.len() - 4..] {
            return None;
        }
        let kind = word(block, 0, is_big_endian)?;
        match kind {
            SECTION_HEADER => return self.begin_section(block),
            _ if self.is_foreign => return Some(Step::Other),
            ENHANCED_PACKET | OBSOLETE_PACKET => return self.packet(block, kind).map(Step::Frame),
            INTERFACE_DESCRIPTION | SIMPLE_PACKET => {}
            _ => return Some(Step::Other),
        }
        match if is_big_endian { parse_block_be(block) } else { parse_block_le(block) }.ok()?.1 {
            Block::InterfaceDescription(description) if self.interfaces.len() < MAX_INTERFACES => {
                self.interfaces.push(Interface::new(&description, is_big_endian)?);
            }
            Block::InterfaceDescription(_) => {
                self.has_too_many_interfaces = true;
                return None;
            }
            Block::SimplePacket(packet) => {
                let &Interface { link_type, snap_length, .. } = self.interfaces.first()?;
                let (time, length) = (self.last_time, packet.origlen);
                let stored = if snap_length == 0 { length } else { length.min(snap_length) };
                let data = packet.data.get(..stored as usize).unwrap_or(packet.data);
                return Some(Step::Frame(Frame { time, link_type, interface: None, data, length }));
            }
            _ => return None,
        }
        Some(Step::Other)
    }
}

impl Pcapng {
    /// Reads only the fields that every version keeps in place.
    fn begin_section(&mut self, block: &[u8]) -> Option<Step<'static>> {
        let &version = block[..block.len() - 4].get(12..)?.first_chunk()?;
        self.is_big_endian = [true, false]
            .into_iter()
            .find(|&order| word(block, 8, order) == Some(BYTE_ORDER_MAGIC))?;
        let decode = if self.is_big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        self.is_foreign = decode(version) != MAJOR_VERSION;
        self.interfaces.clear();
        if let Ok((_, section)) = parse_sectionheaderblock(block) {
            let comments =
                section.options.iter().filter(|option| option.code == OptionCode::Comment);
            self.mark =
                comments.filter_map(|option| option.as_str().ok()).find_map(SampleMark::of_comment);
        }
        Some(if self.is_foreign { Step::Skipped(Skip::UnknownSection) } else { Step::Other })
    }

    /// Read here, since `pcap-parser` allocates for a packet's options and lacks the obsolete block.
    #[inline]
    fn packet<'a>(&mut self, block: &'a [u8], kind: u32) -> Option<Frame<'a>> {
        let field = |offset| word(block, offset, self.is_big_endian);
        let number = match kind {
            ENHANCED_PACKET => field(8)?,
            // Only the first two bytes name the interface.
            _ if self.is_big_endian => field(8)? >> 16,
            _ => field(8)? & 0xffff,
        };
        let interface = self.interfaces.get(number as usize)?;
        let units = u64::from(field(12)?) << 32 | u64::from(field(16)?);
        let (stored, length) = (field(20)?, field(24)?);
        let data = block[..block.len() - 4].get(28..)?.get(..stored as usize)?;
        let time = interface.unix_time(units);
        self.last_time = time.or(self.last_time);
        let number = (self.interfaces.len() > 1).then_some(number);
        Some(Frame { time, link_type: interface.link_type, interface: number, data, length })
    }
}

impl Interface {
    fn new(description: &InterfaceDescriptionBlock<'_>, is_big_endian: bool) -> Option<Self> {
        let (resolution, offset) = (description.if_tsresol, description.if_tsoffset);
        let base: i128 = if resolution & 0x80 == 0 { 10 } else { 2 };
        Some(Self {
            link_type: description.linktype.0 as u16,
            snap_length: description.snaplen,
            units_per_second: base.checked_pow((resolution & 0x7f).into())?,
            // `pcap-parser` reads this option as little-endian in every section.
            offset_seconds: if is_big_endian { offset.swap_bytes() } else { offset },
        })
    }

    /// Some writers store times before 1970 as negative numbers. `None` for one so far off that
    /// the distance between two could overflow.
    #[inline]
    fn unix_time(&self, units: u64) -> Option<i64> {
        let (signed, second) = (i128::from(units as i64), i128::from(SECOND));
        let nanoseconds = match self.units_per_second {
            1_000_000 => signed * i128::from(MICROSECOND),
            1_000_000_000 => signed,
            // Finer units need the top bit for today's dates.
            fine @ 1_000_000_001.. => i128::from(units) * second / fine,
            coarse => signed * second / coarse,
        };
        let time = nanoseconds + i128::from(self.offset_seconds) * second;
        (time.abs() < 1 << 62).then_some(time as i64)
    }
}

#[inline]
fn word(bytes: &[u8], offset: usize, is_big_endian: bool) -> Option<u32> {
    let bytes = *bytes.get(offset..)?.first_chunk()?;
    Some(if is_big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
}
