//! Compresses a capture by its name's ending, at levels that keep up with reading one.

use std::io::{self, Write};
use std::path::Path;

use crate::base::error::{Error, Result};
use crate::store::atomic::Output;

pub(super) const ENDINGS: [&str; 5] = ["gz", "zst", "lz4", "bz2", "xz"];

pub(super) enum Compressor {
    None(Output),
    Gzip(flate2::write::GzEncoder<Output>),
    Zstd(zstd::Encoder<'static, Output>),
    Lz4(Box<lz4_flex::frame::FrameEncoder<Output>>),
    Bzip2(bzip2::write::BzEncoder<Output>),
}

impl Compressor {
    pub fn for_name(path: &Path, output: Output) -> Result<Self> {
        let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        Ok(match ending.as_str() {
            "gz" => Self::Gzip(flate2::write::GzEncoder::new(output, flate2::Compression::fast())),
            "zst" => Self::Zstd(
                zstd::Encoder::new(output, 1).map_err(|cause| Error::writing(path, cause))?,
            ),
            "lz4" => Self::Lz4(Box::new(lz4_flex::frame::FrameEncoder::new(output))),
            "bz2" => Self::Bzip2(bzip2::write::BzEncoder::new(output, bzip2::Compression::fast())),
            "xz" => {
                return Err(Error::usage("xz is read, but not written")
                    .in_file(path)
                    .remedy("end the name in .zst, .gz, .lz4 or .bz2"));
            }
            _ => Self::None(output),
        })
    }

    pub fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::None(writer) => writer,
            Self::Gzip(writer) => writer,
            Self::Zstd(writer) => writer,
            Self::Lz4(writer) => writer,
            Self::Bzip2(writer) => writer,
        }
    }

    pub fn finish(self) -> io::Result<Output> {
        let mut output = match self {
            Self::None(output) => output,
            Self::Gzip(encoder) => encoder.finish()?,
            Self::Zstd(encoder) => encoder.finish()?,
            Self::Lz4(encoder) => encoder.finish()?,
            Self::Bzip2(encoder) => encoder.finish()?,
        };
        output.flush().map(|()| output)
    }
}
