//! The rows of delimited text, of bounded length.

use std::borrow::Cow;
use std::io::{self, Read};

use csv::{ReaderBuilder, StringRecord};

use crate::base::error::{Error, Result};

const MAX_ROW_BYTES: usize = 1 << 20;

/// Refuses to read on once a row has grown too long, as it does after a quote that is never closed.
struct Bounded<R> {
    input: R,
    allowance: usize,
    last_byte: u8,
    has_ended: bool,
    is_cut: bool,
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match self.input.read(buffer) {
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
                self.is_cut = true;
                0
            }
            outcome => outcome?,
        };
        self.has_ended = count == 0;
        self.last_byte = buffer[..count].last().copied().unwrap_or(self.last_byte);
        let too_long = || io::Error::other("a row is longer than the limit of 1 MiB");
        self.allowance = self.allowance.checked_sub(count).ok_or_else(too_long)?;
        Ok(count)
    }
}

pub(in crate::trace) struct Records<R> {
    reader: csv::Reader<Bounded<R>>,
    delimiter: u8,
    raw: StringRecord,
    pub row: StringRecord,
    file: String,
    lines_before: u64,
}

impl<R: Read> Records<R> {
    /// `lines_before` have been taken from the input already.
    pub fn new(input: R, delimiter: u8, file: &str, lines_before: u64) -> Self {
        let bounded =
            Bounded { input, allowance: 0, last_byte: b'\n', has_ended: false, is_cut: false };
        let reader = ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(bounded);
        let (raw, row) = Default::default();
        Self { reader, delimiter, raw, row, file: file.into(), lines_before }
    }

    /// Reads the next row that is not blank into `row`, with its cells trimmed.
    pub fn advance(&mut self) -> Result<bool> {
        loop {
            self.reader.get_mut().allowance = MAX_ROW_BYTES;
            let outcome = self.reader.read_record(&mut self.raw);
            // The row in which compressed data breaks off is not whole.
            if !outcome.map_err(|cause| {
                Error::new(cause).at(self.place()).remedy("check that each quote is closed")
            })? || self.is_cut()
            {
                return Ok(false);
            }
            self.row.clear();
            // Most rows have nothing to trim.
            let is_bare =
                self.raw.as_slice().bytes().fold(self.delimiter != b' ', |is_bare, byte| {
                    is_bare & (b'#'..=b'~').contains(&byte)
                });
            if is_bare && !self.raw.as_slice().is_empty() {
                self.row.extend(&self.raw);
                return Ok(true);
            }
            let mut cells = self.raw.iter().map(Cow::from);
            while let Some(mut text) = cells.next() {
                // A space before the opening quote hides it from the parser.
                while text.starts_with(" \"")
                    && !text[2..].trim_end().ends_with('"')
                    && let Some(more) = cells.next()
                {
                    text.to_mut()
                        .extend([char::from(self.delimiter)].into_iter().chain(more.chars()));
                }
                let text = text.trim_matches(|c: char| {
                    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
                });
                let text =
                    text.strip_prefix('"').and_then(|text| text.strip_suffix('"')).unwrap_or(text);
                if !(text.is_empty() && self.delimiter == b' ') {
                    self.row.push_field(text);
                }
            }
            if self.row.iter().any(|cell| !cell.is_empty()) {
                return Ok(true);
            }
        }
    }

    /// Refuses a `row` that has values beyond the header's `columns`.
    pub fn check_width(&self, columns: usize) -> Result<()> {
        if self.row.iter().skip(columns).all(str::is_empty) {
            return Ok(());
        }
        Err(Error::new(format!("the row has {} cells, and the header {columns}", self.row.len()))
            .remedy("put quotes around cells that hold the separator")
            .at(self.place()))
    }

    /// Whether compressed data broke off.
    pub fn is_cut(&self) -> bool {
        self.reader.get_ref().is_cut
    }

    /// Whether `row` is the last, and lacks the line end that a program would have written.
    pub fn is_unfinished(&self) -> bool {
        self.reader.get_ref().has_ended && self.reader.get_ref().last_byte != b'\n'
    }

    pub fn place(&self) -> String {
        let line = self.lines_before + self.raw.position().map_or(1, csv::Position::line);
        format!("{}:{line}", self.file)
    }
}
