//! The classic pcap file, in either byte order, with microseconds or nanoseconds, and
//! the modified one with longer record headers that a FRITZ!Box writes.

use pcap_parser::parse_pcap_header;

use super::frames::{self, Layout, Step};
use super::{Capture, Frame};
use crate::base::error::{Error, Result};
use crate::store::capture_file::SampleMark;
use crate::trace::format::{Format, Reader, Sign};
use crate::trace::source::Source;
use crate::trace::time::{MICROSECOND, SECOND};

pub(in crate::trace) static FORMAT: Format = Format {
    name: "pcap",
    description: "pcap",
    sign: Sign::Magic(&[
        b"\xa1\xb2\xc3\xd4",
        b"\xd4\xc3\xb2\xa1",
        b"\xa1\xb2\x3c\x4d",
        b"\x4d\x3c\xb2\xa1",
        b"\xa1\xb2\xcd\x34",
        b"\x34\xcd\xb2\xa1",
    ]),
    reader: Reader::Packets(open),
};

const FILE_HEADER_BYTES: usize = 24;
const RECORD_HEADER_BYTES: usize = 16;
const MODIFIED_RECORD_HEADER_BYTES: usize = 24;

#[derive(Clone)]
struct Pcap {
    is_big_endian: bool,
    nanoseconds_per_unit: i64,
    link_type: u16,
    record_header_bytes: usize,
    mark: Option<SampleMark>,
}

fn open(mut source: Source) -> Result<Box<dyn Capture>> {
    let mut head = source.fill(FILE_HEADER_BYTES)?.first_chunk::<FILE_HEADER_BYTES>().copied();
    // `pcap_parser` knows the modified format in one byte order only. Its file header is the usual one.
    let record_header_bytes = match &mut head {
        Some([0xa1, 0xb2, high @ 0xcd, low @ 0x34, ..] | [low @ 0x34, high @ 0xcd, ..]) => {
            (*high, *low) = (0xc3, 0xd4);
            MODIFIED_RECORD_HEADER_BYTES
        }
        _ => RECORD_HEADER_BYTES,
    };
    let Some(Ok((_, header))) = head.as_ref().map(|head| parse_pcap_header(head)) else {
        return Err(Error::new("the capture breaks off inside its header")
            .in_file(source.path())
            .remedy("copy or capture it again"));
    };
    source.take(FILE_HEADER_BYTES);
    let layout = Pcap {
        is_big_endian: header.is_bigendian(),
        nanoseconds_per_unit: if header.is_nanosecond_precision() { 1 } else { MICROSECOND },
        // The upper half of the field describes the frame check sequence.
        link_type: header.network.0 as u16,
        record_header_bytes,
        mark: SampleMark::of_word(header.sigfigs),
    };
    Ok(frames::capture(source, layout))
}

impl Layout for Pcap {
    const HEAD_BYTES: usize = RECORD_HEADER_BYTES;

    fn mark(&self) -> Option<SampleMark> {
        self.mark
    }

    #[inline(always)]
    fn record_length(&self, head: &[u8]) -> Option<usize> {
        let [_, _, stored, _] = self.words(head)?;
        Some(self.record_header_bytes.saturating_add(stored as usize))
    }

    #[inline(always)]
    fn parse<'a>(&mut self, record: &'a [u8]) -> Option<Step<'a>> {
        let [seconds, fraction, _, length] = self.words(record)?;
        let time =
            Some(i64::from(seconds) * SECOND + i64::from(fraction) * self.nanoseconds_per_unit);
        let data = record.get(self.record_header_bytes..)?;
        Some(Step::Frame(Frame { time, link_type: self.link_type, interface: None, data, length }))
    }
}

impl Pcap {
    /// A record's header. `pcap_parser` takes a twentieth of all the time to read these four.
    #[inline(always)]
    fn words(&self, record: &[u8]) -> Option<[u32; 4]> {
        let words: &[[u8; 4]; 4] = record.as_chunks().0.first_chunk()?;
        Some(if self.is_big_endian {
            words.map(u32::from_be_bytes)
        } else {
            words.map(u32::from_le_bytes)
        })
    }
}
