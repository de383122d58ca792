//! Tells what a file is from its first bytes, whatever its name.

use super::source::Source;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Pcap,
    Pcapng,
    Ipfix,
    Parquet,
    ArrowStream,
    Csv,
}

impl Format {
    pub fn of(source: &mut Source) -> Result<Self> {
        const SNIFFED_BYTES: usize = 1024;
        let head = source.fill(SNIFFED_BYTES)?;
        let head = &head[..head.len().min(SNIFFED_BYTES)];
        let fault = match head {
            [0xa1, 0xb2, 0xc3, 0xd4, ..] | [0xd4, 0xc3, 0xb2, 0xa1, ..] => return Ok(Self::Pcap),
            [0xa1, 0xb2, 0x3c, 0x4d, ..] | [0x4d, 0x3c, 0xb2, 0xa1, ..] => return Ok(Self::Pcap),
            [0x0a, 0x0d, 0x0d, 0x0a, ..] => return Ok(Self::Pcapng),
            [b'P', b'A', b'R', b'1', ..] => return Ok(Self::Parquet),
            [0xff, 0xff, 0xff, 0xff, ..] => return Ok(Self::ArrowStream),
            [0, 10, ..] => return Ok(Self::Ipfix),
            [] => "is empty",
            _ if head.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace()) => {
                return Ok(Self::Csv);
            }
            _ => "is not a trace: its first bytes match no known format",
        };
        Err(Error::new(fault).in_file(source.path()).remedy(
            "give a pcap, pcapng or IPFIX file, or a flow table in CSV or Parquet; gzip and zstd are fine",
        ))
    }
}
