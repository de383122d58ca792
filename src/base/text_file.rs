//! Turns bytes into text, however they were saved. Nothing else in the crate decodes text.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::base::error::{Error, Result, is_standard_stream};

const MAX_BYTES: u64 = 16 << 20;
const SAMPLE_BYTES: u64 = 64 << 10;

/// `kind` is what the file should be, as in "a scenario", and `remedy` what to do if it cannot be.
pub(crate) fn read(path: &Path, kind: &str, remedy: &str) -> Result<String> {
    let mut bytes = Vec::new();
    let read = if is_standard_stream(path) {
        std::io::stdin().take(MAX_BYTES + 1).read_to_end(&mut bytes)
    } else {
        File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
    };
    read.map_err(|cause| Error::reading(path, &cause))?;
    let refuse = |fault: String| Err(Error::new(fault).in_file(path).remedy(remedy));
    if bytes.len() as u64 > MAX_BYTES {
        return refuse(format!("is larger than 16 MiB, the limit for {kind}"));
    }
    let text = decode(&bytes);
    if text.contains('\0') {
        return refuse(format!("is not {kind}: it is not text"));
    }
    Ok(text)
}

pub(crate) fn decode(bytes: &[u8]) -> String {
    io::read_to_string(Utf8::new(bytes)).unwrap_or_default()
}

/// A stream of text as UTF-8. A long table may have its first accent in its last row, so the
/// decoder starts at the first byte that is not ASCII.
pub(crate) struct Utf8<'a> {
    input: Box<dyn BufRead + Send + 'a>,
    is_decoding: bool,
}

impl<'a> Utf8<'a> {
    pub fn new(input: impl Read + Send + 'a) -> Self {
        Self { input: Box::new(BufReader::new(input)), is_decoding: false }
    }

    fn start_decoding(&mut self) -> io::Result<()> {
        let (mut rest, mut sample) =
            (std::mem::replace(&mut self.input, Box::new(io::empty())), Vec::new());
        let is_whole = match rest.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample) {
            // A file that is cut off says so again once the sample has been passed on.
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => false,
            outcome => (outcome? as u64) < SAMPLE_BYTES,
        };
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&sample, is_whole);
        // A Western domain tips a guess from a few letters toward Windows-1252.
        let decoder = DecodeReaderBytesBuilder::new()
            .encoding(Some(detector.guess(Some(b"fr"), Utf8Detection::Allow)))
            .bom_override(true)
            .build(io::Cursor::new(sample).chain(rest));
        (self.input, self.is_decoding) = (Box::new(BufReader::new(decoder)), true);
        Ok(())
    }
}

impl Read for Utf8<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut length = buffer.len();
        if !self.is_decoding {
            let ahead = self.input.fill_buf()?;
            match (!ahead.is_ascii()).then(|| ahead.iter().take_while(|b| b.is_ascii()).count()) {
                Some(0) => self.start_decoding()?,
                Some(ascii) => length = length.min(ascii),
                None => {}
            }
        }
        self.input.read(&mut buffer[..length])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spreadsheets_encodings_give_the_same_text() {
        for text in
            ["café", "Zürich, São Paulo\n", "5 µs", "£ 1\u{a0}000", "Ålesund;Tromsø", "niño"]
        {
            let text = format!("{}{text}", "a long run of ASCII\n".repeat(10_000));
            let marked = || "\u{feff}".encode_utf16().chain(text.encode_utf16());
            let files: [Vec<u8>; 5] = [
                text.clone().into(),
                format!("\u{feff}{text}").into(),
                marked().flat_map(u16::to_le_bytes).collect(),
                marked().flat_map(u16::to_be_bytes).collect(),
                text.chars().map(|letter| letter as u8).collect(),
            ];
            files.iter().for_each(|file| assert!(decode(file) == text, "{}", &text[200_000..]));
        }
    }
}
