//! The bytes of one input, with any compression taken off.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use memmap2::{Mmap, MmapOptions};

use super::TraceOptions;
use super::compression::{Compression, ReadAhead};
use crate::base::error::{Error, Result, file_name, is_standard_stream};
use crate::base::text_file::Utf8;

/// A plain file is mapped a window at a time, so that its pages do not pile up in memory.
const WINDOW_BYTES: usize = 2 << 20;
const READ_BYTES: usize = 128 << 10;
const MAX_COMPRESSION_LAYERS: usize = 3;

pub(super) struct Source {
    path: PathBuf,
    backing: Backing,
    /// Where the window begins in the uncompressed input.
    window_offset: u64,
    /// How much of the window has been consumed.
    position: usize,
    /// Whether compressed data broke off before its end.
    is_cut: bool,
}

enum Backing {
    Mapped { file: File, length: u64, window: Mmap },
    Streamed { reader: Box<dyn Read + Send>, window: Vec<u8>, is_exhausted: bool },
}

impl Source {
    pub fn open(path: &Path, options: &TraceOptions) -> Result<Self> {
        let mut source = if is_standard_stream(path) {
            Self::streamed(path, io::stdin())
        } else {
            Self::of_file(path).map_err(|cause| Error::reading(path, &cause))?
        };
        let mut layers = 0;
        while let Some(compression) = Compression::of(source.fill(Compression::MAGIC_BYTES)?) {
            layers += 1;
            if layers > MAX_COMPRESSION_LAYERS {
                let fault = format!("is compressed more than {MAX_COMPRESSION_LAYERS} times over");
                return Err(Error::new(fault).in_file(path).remedy("decompress it first"));
            }
            let decoder = compression.decoder(source);
            let decoder = if options.is_single_threaded {
                decoder
            } else {
                decoder.and_then(ReadAhead::spawn).map(|ahead| Box::new(ahead) as _)
            };
            source = Self::streamed(path, decoder.map_err(|cause| Error::reading(path, &cause))?);
        }
        Ok(source)
    }

    fn of_file(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        let length = metadata.len();
        // Pipes, empty files and some file systems cannot be mapped.
        let is_mappable = metadata.is_file() && length > 0;
        match is_mappable.then(|| map(&file, 0, length.min(WINDOW_BYTES as u64))) {
            Some(Ok(window)) => Ok(Self::new(path, Backing::Mapped { file, length, window })),
            _ => Ok(Self::streamed(path, file)),
        }
    }

    pub fn streamed(path: &Path, reader: impl Read + Send + 'static) -> Self {
        let (reader, window) = (Box::new(reader), Vec::new());
        Self::new(path, Backing::Streamed { reader, window, is_exhausted: false })
    }

    fn new(path: &Path, backing: Backing) -> Self {
        Self { path: path.into(), backing, window_offset: 0, position: 0, is_cut: false }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    /// The file and the byte that comes next, for messages.
    pub fn place(&self) -> String {
        format!("{}, byte {}", file_name(&self.path), self.window_offset + self.position as u64)
    }

    /// The bytes that come next: at least `wanted`, unless the input ends sooner.
    #[inline]
    pub fn fill(&mut self, wanted: usize) -> Result<&[u8]> {
        if self.available().len() < wanted {
            self.slide(wanted).map_err(|cause| Error::reading(&self.path, &cause))?;
        }
        Ok(self.available())
    }

    /// Consumes bytes that [`Self::fill`] has shown, and returns them.
    #[inline]
    pub fn take(&mut self, count: usize) -> &[u8] {
        self.position += count;
        &self.window()[self.position - count..self.position]
    }

    /// From here on, yields UTF-8 whatever the file's encoding. Nothing may have been consumed.
    pub fn decode_text(&mut self) {
        let bytes = std::mem::replace(self, Self::streamed(&self.path, io::empty()));
        *self = Self::streamed(&self.path, Utf8::new(bytes));
    }

    /// The whole input as a file that can seek. Nothing may have been consumed.
    pub fn into_file(mut self) -> Result<File> {
        if let Backing::Mapped { file, .. } = self.backing {
            return Ok(file);
        }
        let spooled =
            tempfile::tempfile().and_then(|mut file| io::copy(&mut self, &mut file).map(|_| file));
        spooled.map_err(|cause| Error::reading(&self.path, &cause))
    }

    #[inline]
    fn window(&self) -> &[u8] {
        match &self.backing {
            Backing::Mapped { window, .. } => window,
            Backing::Streamed { window, .. } => window,
        }
    }

    #[inline]
    fn available(&self) -> &[u8] {
        &self.window()[self.position..]
    }

    #[cold]
    fn slide(&mut self, wanted: usize) -> io::Result<()> {
        let offset = self.window_offset + self.position as u64;
        match &mut self.backing {
            Backing::Mapped { length, window, .. }
                if self.window_offset + window.len() as u64 == *length =>
            {
                return Ok(());
            }
            Backing::Mapped { file, length, window } => {
                *window =
                    map(file, offset, (*length - offset).min(wanted.max(WINDOW_BYTES) as u64))?;
            }
            Backing::Streamed { reader, window, is_exhausted } => {
                window.drain(..self.position);
                if !*is_exhausted {
                    // Reading well past what is wanted spares the next calls from moving the window.
                    let missing = wanted + READ_BYTES - window.len();
                    let outcome = reader.take(missing as u64).read_to_end(window);
                    self.is_cut =
                        matches!(&outcome, Err(e) if e.kind() == ErrorKind::UnexpectedEof);
                    *is_exhausted = self.is_cut || outcome? < missing;
                }
            }
        }
        (self.window_offset, self.position) = (offset, 0);
        Ok(())
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.available().is_empty() {
            self.slide(1)?;
        }
        if self.available().is_empty() && self.is_cut {
            return Err(io::Error::new(ErrorKind::UnexpectedEof, "the compressed data breaks off"));
        }
        let count = self.available().len().min(buffer.len());
        buffer[..count].copy_from_slice(self.take(count));
        Ok(count)
    }
}

fn map(file: &File, offset: u64, length: u64) -> io::Result<Mmap> {
    // SAFETY: the mapping is only read, and every parser checks its bounds against the slice's
    // fixed length. What mmap cannot rule out is another process shortening the file meanwhile,
    // which ends this one with SIGBUS before any output is in place.
    unsafe { MmapOptions::new().offset(offset).len(length as usize).populate().map(file) }
}
