//! Writes pcap and pcapng, as the drafts of the IETF's OPSAWG describe them.

mod compressor;
mod mark;

use std::path::{Path, PathBuf};

use foldhash::HashMap;
pub(crate) use mark::SampleMark;

use super::atomic::Output;
use crate::base::PROGRAM_VERSION;
use crate::base::error::{Error, Result};
use crate::base::settings::{apply, words};
use compressor::Compressor;

/// What tcpdump states by default. Each record has its own length.
const SNAP_LENGTH: u32 = 262_144;
const BUFFER_BYTES: usize = 128 << 10;
const NANOSECONDS: u64 = 1_000_000_000;
const PCAP_OF_MICROSECONDS: u32 = 0xa1b2_c3d4;
const PCAP_OF_NANOSECONDS: u32 = 0xa1b2_3c4d;
pub(crate) const SECTION_HEADER: u32 = 0x0a0d_0d0a;
pub(crate) const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
pub(crate) const INTERFACE_DESCRIPTION: u32 = 1;
pub(crate) const ENHANCED_PACKET: u32 = 6;
const OPT_COMMENT: u16 = 1;
const SHB_USERAPPL: u16 = 4;
const IF_TSRESOL: u16 = 9;

#[apply(words)]
pub(crate) enum CaptureFormat {
    Pcap,
    Pcapng,
}

impl CaptureFormat {
    /// That which a name promises, before any ending of a compression.
    pub fn of_name(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        match name.rsplit('.').find(|ending| !compressor::ENDINGS.contains(ending))? {
            _ if !name.contains('.') => None,
            "pcap" | "cap" => Some(Self::Pcap),
            "pcapng" => Some(Self::Pcapng),
            _ => None,
        }
    }
}

/// A frame as a capture stores it.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    /// Nanoseconds of Unix time.
    pub time: Option<i64>,
    pub link_type: u16,
    /// In a capture that has several.
    pub interface: Option<u32>,
    pub data: &'a [u8],
    /// Its length on the wire, of which `data` may be only the start.
    pub length: u32,
}

/// What a capture says of itself.
#[derive(Clone, Copy)]
pub(crate) struct CaptureHeader {
    pub format: CaptureFormat,
    /// Otherwise its times are microseconds, which older tools need.
    pub has_nanoseconds: bool,
    pub mark: Option<SampleMark>,
}

/// Dropped without [`Self::finish`], it leaves no file behind.
pub(crate) struct CaptureWriter {
    header: CaptureHeader,
    path: PathBuf,
    sink: Compressor,
    buffer: Vec<u8>,
    /// By link type and number in the source.
    interfaces: HashMap<(u16, Option<u32>), u32>,
    pub packets: u64,
    flushed_bytes: u64,
}

impl CaptureWriter {
    pub fn create(path: &Path, header: CaptureHeader) -> Result<Self> {
        let output = Output::create(path)?;
        let path = output.path().to_owned();
        let (sink, interfaces) = (Compressor::for_name(&path, output)?, HashMap::default());
        Ok(Self {
            header,
            path,
            sink,
            buffer: Vec::new(),
            interfaces,
            packets: 0,
            flushed_bytes: 0,
        })
    }

    /// Before any compression.
    pub fn bytes(&self) -> u64 {
        self.flushed_bytes + self.buffer.len() as u64
    }

    /// Only pcapng keeps the `comment`.
    pub fn write(&mut self, frame: &Frame<'_>, comment: Option<&str>) -> Result<()> {
        let per_second = if self.header.has_nanoseconds { NANOSECONDS } else { NANOSECONDS / 1000 };
        let time = u64::try_from(frame.time.unwrap_or(0)).ok();
        let Some(time) = time.filter(|time| time / NANOSECONDS <= u32::MAX.into()) else {
            return Err(Error::new("cannot hold a packet from before 1970 or after 2106")
                .in_file(&self.path)
                .remedy("the input has such a time: leave it out with --from and --to, or shift it with editcap -t"));
        };
        let units = if self.header.has_nanoseconds { time } else { time / 1000 };
        let (interface, stored) = (self.interface_of(frame)?, frame.data.len() as u32);
        match self.header.format {
            CaptureFormat::Pcap => {
                let (seconds, fraction) = (units / per_second, units % per_second);
                self.put_words(&[seconds as u32, fraction as u32, stored, frame.length]);
                self.buffer.extend_from_slice(frame.data);
            }
            CaptureFormat::Pcapng => {
                let fields = [interface, (units >> 32) as u32, units as u32, stored, frame.length];
                let comment = comment.map(|text| (OPT_COMMENT, text.as_bytes()));
                self.put_block(ENHANCED_PACKET, &fields, frame.data, comment.as_slice());
            }
        }
        self.packets += 1;
        if self.buffer.len() >= BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    /// Returns the file, which is yet to be committed. An empty capture is of that `link_type`.
    pub fn finish(mut self, link_type: u16) -> Result<Output> {
        if self.packets == 0 {
            self.interface_of(&Frame {
                time: None,
                link_type,
                interface: None,
                data: &[],
                length: 0,
            })?;
        }
        self.flush()?;
        self.sink.finish().map_err(|cause| Error::writing(&self.path, cause))
    }

    /// Describes it, and the whole file, when it is first needed.
    fn interface_of(&mut self, frame: &Frame<'_>) -> Result<u32> {
        let CaptureHeader { format, has_nanoseconds, mark } = self.header;
        let key = (frame.link_type, frame.interface.filter(|_| format == CaptureFormat::Pcapng));
        if let Some(&known) = self.interfaces.get(&key) {
            return Ok(known);
        }
        let (number, link_type) = (self.interfaces.len() as u32, u32::from(frame.link_type));
        match format {
            CaptureFormat::Pcap if number > 0 => {
                return Err(Error::usage("pcap holds one link type, and the packets have several")
                    .in_file(&self.path)
                    .remedy("write it as .pcapng"));
            }
            CaptureFormat::Pcap => {
                let magic =
                    if has_nanoseconds { PCAP_OF_NANOSECONDS } else { PCAP_OF_MICROSECONDS };
                let (version, reserved) = (2 | 4 << 16, mark.map_or(0, SampleMark::to_word));
                self.put_words(&[magic, version, 0, reserved, SNAP_LENGTH, link_type]);
            }
            CaptureFormat::Pcapng => {
                if number == 0 {
                    self.put_section_header(mark);
                }
                let digits = [if has_nanoseconds { 9 } else { 6 }];
                self.put_block(
                    INTERFACE_DESCRIPTION,
                    &[link_type, SNAP_LENGTH],
                    &[],
                    &[(IF_TSRESOL, &digits)],
                );
            }
        }
        self.interfaces.insert(key, number);
        Ok(number)
    }

    fn put_section_header(&mut self, mark: Option<SampleMark>) {
        let (program, comment) =
            (format!("shrink {PROGRAM_VERSION}"), mark.map(SampleMark::to_comment));
        let comment = comment.as_ref().map(|text| (OPT_COMMENT, text.as_bytes()));
        let options =
            Vec::from_iter(comment.into_iter().chain([(SHB_USERAPPL, program.as_bytes())]));
        // Version 1.0, and a length that is not stated.
        self.put_block(SECTION_HEADER, &[BYTE_ORDER_MAGIC, 1, u32::MAX, u32::MAX], &[], &options);
    }

    fn put_block(&mut self, kind: u32, fields: &[u32], data: &[u8], options: &[(u16, &[u8])]) {
        let start = self.buffer.len();
        self.put_words(&[kind, 0]);
        self.put_words(fields);
        self.put_padded(data);
        for &(code, value) in options {
            self.put_words(&[u32::from(code) | (value.len() as u32) << 16]);
            self.put_padded(value);
        }
        if !options.is_empty() {
            self.put_words(&[0]);
        }
        let length = (self.buffer.len() + 4 - start) as u32;
        self.put_words(&[length]);
        self.buffer[start + 4..][..4].copy_from_slice(&length.to_le_bytes());
    }

    fn put_words(&mut self, words: &[u32]) {
        words.iter().for_each(|word| self.buffer.extend_from_slice(&word.to_le_bytes()));
    }

    fn put_padded(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
        self.buffer.resize(self.buffer.len().next_multiple_of(4), 0);
    }

    fn flush(&mut self) -> Result<()> {
        self.sink
            .writer()
            .write_all(&self.buffer)
            .map_err(|cause| Error::writing(&self.path, cause))?;
        self.flushed_bytes += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }
}
