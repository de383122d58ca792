//! Finds a table's header under any title, and with it the separator.

use super::records::Records;
use crate::base::error::{Result, file_name};
use crate::store::flow_headings::{Headings, Naming};
use crate::trace::source::Source;

pub(super) const SNIFFED_BYTES: usize = 256 << 10;
const MAX_LINES_ABOVE: usize = 200;
const MAX_HEADER_BYTES: usize = 64 << 10;
const DELIMITERS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];

#[derive(Default)]
pub(in crate::trace) struct Header {
    pub delimiter: u8,
    pub cells: Vec<String>,
    /// The bytes and the lines through the header's own, and the titles above it.
    pub bytes: usize,
    pub lines: u64,
    pub titles: u64,
}

/// How well a line's cells would do as the header. The greater fit is the better.
#[derive(PartialEq, PartialOrd)]
pub(in crate::trace) struct Fit {
    pub is_enough: bool,
    pub known_cells: usize,
}

impl Header {
    /// The first line that fits well enough, or else the one that comes nearest.
    pub fn find(source: &mut Source, fit: impl Fn(&[String], u8) -> Fit) -> Result<Self> {
        let file = file_name(source.path());
        let head = source.fill(SNIFFED_BYTES)?;
        let head = &head[..head.len().min(SNIFFED_BYTES)];
        let line_end = if head.contains(&b'\n') { b'\n' } else { b'\r' };
        let (mut best, mut bytes, mut titles) = (None::<(Self, Fit)>, 0, 0);
        let first_lines = head.split_inclusive(|&byte| byte == line_end).take(MAX_LINES_ABOVE);
        for (lines, line) in (1..).zip(first_lines) {
            bytes += line.len();
            // Some tools put a comment sign before the header.
            let line = line.strip_prefix(b"#").unwrap_or(line);
            let is_used = |byte: &u8| line.len() <= MAX_HEADER_BYTES && line.contains(byte);
            for delimiter in DELIMITERS.into_iter().filter(is_used) {
                let mut records = Records::new(line, delimiter, &file, 0);
                records.advance()?;
                let cells: Vec<String> = records.row.iter().map(String::from).collect();
                let fit = fit(&cells, delimiter);
                if best.as_ref().is_none_or(|(_, best)| fit > *best) {
                    best = Some((Self { delimiter, cells, bytes, lines, titles }, fit));
                }
            }
            if best.as_ref().is_some_and(|(_, fit)| fit.is_enough) {
                break;
            }
            titles += u64::from(line.iter().any(u8::is_ascii_alphanumeric));
        }
        Ok(best.map(|(header, _)| header).unwrap_or_default())
    }

    pub fn of_flow_table(source: &mut Source, naming: Naming<'_>) -> Result<(Self, Headings)> {
        let header = Self::find(source, |cells, delimiter| {
            let headings = Headings::new(cells.into(), naming);
            // A title may have both words in it, but is not made of little else.
            let is_prose = delimiter == b' ' && 2 * headings.known_columns() <= cells.len();
            Fit {
                known_cells: if is_prose { 0 } else { 1 + headings.known_columns() },
                is_enough: !is_prose && headings.is_flow_table(),
            }
        })?;
        let headings = Headings::new(header.cells.clone(), naming);
        Ok((header, headings))
    }
}
