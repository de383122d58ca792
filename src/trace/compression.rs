//! Compression, told from a file's first bytes.

use std::io::{self, BufReader, Read};
use std::sync::mpsc::{Receiver, sync_channel};

use crate::base::error::PastLimit;

/// xz's highest preset needs 65 MiB.
const MAX_DECODER_KIBIBYTES: u32 = 256 << 10;
const CHUNK_BYTES: u64 = 256 << 10;
const CHUNKS_AHEAD: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Compression {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    Lz4,
}

impl Compression {
    pub const MAGIC_BYTES: usize = 6;

    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // The second is a skippable frame, with which parallel compressors begin.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => Some(Self::Bzip2),
            [0x04, 0x22, 0x4d, 0x18, ..] => Some(Self::Lz4),
            _ => None,
        }
    }

    /// Each decoder reads on through streams that were joined end to end.
    pub fn decoder(self, input: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::read::MultiGzDecoder::new(input)),
            Self::Zstd => Box::new(Limited {
                decoder: zstd::Decoder::new(input)?,
                is_limit: |cause| cause.to_string().contains("requires too much memory"),
                fault: "is compressed with a zstd window over the limit of 128 MiB",
            }),
            Self::Xz => Box::new(Limited {
                decoder: lzma_rust2::XzReader::new_mem_limit(input, true, MAX_DECODER_KIBIBYTES),
                is_limit: |cause| cause.kind() == io::ErrorKind::OutOfMemory,
                fault: "is compressed with an xz dictionary that takes over the limit of 256 MiB",
            }),
            Self::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(input)),
            Self::Lz4 => {
                Box::new(Lz4Frames(lz4_flex::frame::FrameDecoder::new(BufReader::new(input))))
            }
        })
    }
}

/// Tells a decoder's limit of memory from damage.
struct Limited<R> {
    decoder: R,
    is_limit: fn(&io::Error) -> bool,
    fault: &'static str,
}

impl<R: Read> Read for Limited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|cause| {
            let limit = PastLimit { fault: self.fault, remedy: "decompress it first" };
            if (self.is_limit)(&cause) { io::Error::other(limit) } else { cause }
        })
    }
}

/// `lz4_flex` reports the end of each frame as the end of the input.
struct Lz4Frames<R: Read>(lz4_flex::frame::FrameDecoder<BufReader<R>>);

impl<R: Read> Read for Lz4Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.0.read(buffer)?;
            if count > 0 || buffer.is_empty() || io::BufRead::fill_buf(self.0.get_mut())?.is_empty()
            {
                return Ok(count);
            }
        }
    }
}

/// Runs a decoder on a thread of its own, a few chunks ahead of the parser.
pub(super) struct ReadAhead {
    chunks: Receiver<io::Result<Vec<u8>>>,
    current: io::Cursor<Vec<u8>>,
}

impl ReadAhead {
    pub fn spawn(mut decoder: Box<dyn Read + Send>) -> io::Result<Self> {
        let (sender, chunks) = sync_channel(CHUNKS_AHEAD);
        std::thread::Builder::new().name("decompress".into()).spawn(move || {
            loop {
                let mut chunk = Vec::with_capacity(CHUNK_BYTES as usize);
                let outcome = decoder.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk);
                // Sending fails once the parser has gone, which ends the thread.
                match (sender.send(Ok(chunk)), outcome) {
                    (Ok(()), Ok(1..)) => {}
                    (Ok(()), Err(cause)) => return drop(sender.send(Err(cause))),
                    _ => return,
                }
            }
        })?;
        Ok(Self { chunks, current: io::Cursor::default() })
    }
}

impl Read for ReadAhead {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            let Ok(chunk) = self.chunks.recv() else { return Ok(0) };
            self.current = io::Cursor::new(chunk?);
        }
        self.current.read(buffer)
    }
}
