//! The files that nfcapd writes, in layout 1 (nfdump 1.6) and layout 2 (1.7): a header, then blocks
//! of records, each block compressed by itself. Numbers are little-endian.

use std::io;

use super::Exports;
use super::nfcapd_records::Records;
use crate::base::error::{Error, Result};
use crate::trace::format::{Format, Reader, Sign};
use crate::trace::read_stats::ReadStats;
use crate::trace::skip::Skip;
use crate::trace::source::Source;

pub(in crate::trace) static FORMAT: Format = Format {
    name: "nfcapd",
    description: "nfcapd's files",
    sign: Sign::Magic(&[&[0x0c, 0xa5]]),
    reader: Reader::Records(read),
};

/// With the statistics that follow it.
const LAYOUT_1_HEADER_BYTES: usize = 276;
const LAYOUT_2_HEADER_BYTES: usize = 40;
const BLOCK_HEADER_BYTES: usize = 12;
/// Compressed or not. nfdump's own limit is 5 MiB.
const MAX_BLOCK_BYTES: usize = 16 << 20;

/// As layout 2 numbers them.
#[derive(Clone, Copy, PartialEq, Eq, strum::FromRepr)]
enum Codec {
    None,
    Lzo,
    Bzip2,
    Lz4,
    Zstd,
}

fn read(mut source: Source, exports: &mut Exports<'_>, stats: &mut ReadStats) -> Result<()> {
    let (is_layout_2, codec) = read_header(&mut source)?;
    let (mut records, mut plain) = (Records::default(), Vec::new());
    loop {
        let head = source.fill(BLOCK_HEADER_BYTES)?;
        let Some(&[_, _, _, _, s0, s1, s2, s3, kind, _, flags, _]) = head.first_chunk() else {
            let left = head.len();
            return stats.end_of(&source, left);
        };
        let stored_bytes = u32::from_le_bytes([s0, s1, s2, s3]) as usize;
        if stored_bytes > MAX_BLOCK_BYTES {
            return Err(damaged(&source, "a block claims to be larger than the limit of 16 MiB"));
        }
        let codec = if is_layout_2 && flags & 1 == 1 { Codec::None } else { codec };
        let bytes = &source.fill(BLOCK_HEADER_BYTES + stored_bytes)?[BLOCK_HEADER_BYTES..];
        let (is_whole, stored) =
            (bytes.len() >= stored_bytes, &bytes[..bytes.len().min(stored_bytes)]);
        match decompress(codec, stored, &mut plain) {
            // Other kinds of block hold no flows.
            Some(block) if matches!(kind, 2 | 3) => {
                let add = |address, record| exports.add_stored(address, record, stats);
                let is_sound = records.read_block(block, add)?;
                stats.skip_many(Skip::MalformedExport, (is_whole && !is_sound).into());
            }
            None if is_whole => return Err(damaged(&source, "a block does not decompress")),
            _ => {}
        }
        if !is_whole {
            return stats.cut_off(source.place());
        }
        source.take(BLOCK_HEADER_BYTES + stored_bytes);
    }
}

fn read_header(source: &mut Source) -> Result<(bool, Codec)> {
    let head = source.fill(LAYOUT_1_HEADER_BYTES)?;
    let (length, codec) = match *head {
        [_, _, 1, 0, flags, ..] => {
            let codecs = [(0x01, Codec::Lzo), (0x08, Codec::Bzip2), (0x10, Codec::Lz4)];
            let flagged = codecs.into_iter().find(|(bit, _)| flags & bit != 0);
            (LAYOUT_1_HEADER_BYTES, Some(flagged.map_or(Codec::None, |(_, codec)| codec)))
        }
        [_, _, 2, 0, _, _, _, _, _, _, _, _, _, _, _, _, codec, 0, ..] => {
            (LAYOUT_2_HEADER_BYTES, Codec::from_repr(codec.into()))
        }
        _ => (0, None),
    };
    let Some(codec) = codec.filter(|_| head.len() >= length) else {
        let fault = "is an nfcapd file that is cut short, encrypted, or of an unknown layout";
        let remedy = "convert it with `nfdump -r FILE -o json`";
        return Err(Error::new(fault).in_file(source.path()).remedy(remedy));
    };
    source.take(length);
    Ok((length == LAYOUT_2_HEADER_BYTES, codec))
}

fn decompress<'a>(codec: Codec, stored: &'a [u8], plain: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    if codec != Codec::None && plain.is_empty() {
        // Zeroed pages take no memory until they are written.
        *plain = vec![0; MAX_BLOCK_BYTES];
    }
    let length = match codec {
        Codec::None => return Some(stored),
        Codec::Lzo => lzo::decompress_into(stored, plain).ok()?,
        Codec::Lz4 => lz4_flex::block::decompress_into(stored, plain).ok()?,
        Codec::Zstd => zstd::bulk::decompress_to_buffer(stored, plain.as_mut_slice()).ok()?,
        Codec::Bzip2 => {
            io::copy(&mut bzip2::read::BzDecoder::new(stored), &mut plain.as_mut_slice()).ok()?
                as usize
        }
    };
    plain.get(..length)
}

fn damaged(source: &Source, fault: &str) -> Error {
    Error::new(format!("the nfcapd file is damaged: {fault}"))
        .at(source.place())
        .remedy("cut the file off at that byte to read what comes before")
}
