//! Tells a file's format from its first bytes, whatever its name.

use super::capture;
use super::format::{Format, Sign};
use super::options::Hint;
use super::records;
use super::source::Source;
use super::table::{stored, text};
use crate::base::error::{Error, Result};

const SNIFFED_BYTES: usize = 2048;

impl Format {
    /// `None` for an empty file, and for one that is no trace. Text is UTF-8 from then on.
    pub fn of(source: &mut Source, hint: Option<Hint>) -> Result<Option<&'static Self>> {
        let bytes = head(source)?;
        let has_magic = |format: &&Self| match format.sign {
            Sign::Magic(magics) => magics.iter().any(|magic| bytes.starts_with(magic)),
            Sign::Text { .. } => false,
        };
        if let Some(format) = Self::all().find(has_magic) {
            return Ok(Some(format));
        }
        source.decode_text();
        let head = head(source)?;
        let keyword = match hint {
            Some(Hint::Text(keyword)) => Some(keyword),
            Some(Hint::Table | Hint::Zeek) => text::table::FORMAT.keyword(),
            _ => None,
        };
        // People paste anything into a table, so there the user's word is enough.
        let is_text = hint == Some(Hint::Table) || head.iter().all(is_textual);
        Ok((is_text && !head.is_empty())
            .then(|| Self::of_text(&String::from_utf8_lossy(head), keyword))
            .flatten())
    }

    pub fn required(source: &mut Source, hint: Option<Hint>) -> Result<&'static Self> {
        let fault = match Self::of(source, hint)? {
            Some(format) => return Ok(format),
            None if source.fill(1)?.is_empty() => "is empty",
            None => "is not a trace: its first bytes match no known format",
        };
        let known: Vec<_> = Self::all().map(|format| format.description).collect();
        Err(Error::new(fault)
            .in_file(source.path())
            .remedy(format!("give one of these: {}", known.join(", "))))
    }

    /// The values of `--format` that name a format of text other than a table.
    pub fn keywords() -> impl Iterator<Item = &'static str> {
        Self::all().filter(|format| !format.is(&text::table::FORMAT)).filter_map(Self::keyword)
    }

    pub fn is(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }

    /// The first that fits is taken, and a table fits any text.
    fn all() -> impl DoubleEndedIterator<Item = &'static Self> + Clone {
        let captures = [&capture::pcap::FORMAT, &capture::pcapng::FORMAT].into_iter();
        let (datagrams, nfcapd) = (&records::datagrams::FORMAT, &records::nfcapd::FORMAT);
        let others = [&text::access_log::FORMAT, datagrams, nfcapd, &text::table::FORMAT];
        captures.chain(stored::FORMATS.iter().copied()).chain(others)
    }

    /// Where none of a keyword's formats fits, the last is taken.
    fn of_text(text: &str, keyword: Option<&str>) -> Option<&'static Self> {
        let text = text.trim_start();
        let mut candidates =
            Self::all().filter(|format| keyword.is_none() || format.keyword() == keyword);
        (candidates.clone())
            .find(|format| matches!(format.sign, Sign::Text { fits, .. } if fits(text)))
            .or_else(|| candidates.next_back())
    }

    fn keyword(&self) -> Option<&'static str> {
        match self.sign {
            Sign::Magic(_) => None,
            Sign::Text { keyword, .. } => Some(keyword),
        }
    }
}

/// The bytes by which a format is told. They are not consumed.
pub(super) fn head(source: &mut Source) -> Result<&[u8]> {
    let bytes = source.fill(SNIFFED_BYTES)?;
    Ok(&bytes[..bytes.len().min(SNIFFED_BYTES)])
}

/// DOS ends a text with Ctrl-Z.
fn is_textual(byte: &u8) -> bool {
    !byte.is_ascii_control() || byte.is_ascii_whitespace() || *byte == 0x1a
}
