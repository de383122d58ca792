//! What a format of traces is: how to know it, and what reads it. `detect` lists them all.

use super::TraceOptions;
use super::capture::Open;
use super::collect::Collector;
use super::read_stats::ReadStats;
use super::records::Exports;
use super::source::Source;
use crate::base::error::Result;
use crate::store::columns::TableReader;

pub(super) struct Format {
    /// As `inspect` shows it.
    pub name: &'static str,
    /// As the list of what can be read has it.
    pub description: &'static str,
    pub sign: Sign,
    pub reader: Reader,
}

pub(super) enum Sign {
    /// A file begins with one of these.
    Magic(&'static [&'static [u8]]),
    /// `--format KEYWORD` overrides the guess that `fits` makes from the first lines.
    Text { keyword: &'static str, fits: fn(&str) -> bool },
}

/// By what a file holds, which decides the stages that follow.
#[derive(Clone, Copy)]
pub(super) enum Reader {
    /// To be merged in time and tracked.
    Packets(Open),
    /// Of an exporter, to be joined into connections.
    Records(fn(Source, &mut Exports<'_>, &mut ReadStats) -> Result<()>),
    /// Whole connections, in any order.
    Flows(fn(Source, &TraceOptions, &mut Collector, &mut ReadStats) -> Result<()>),
    /// Rows in text, whose headings say whose they are.
    Text,
    /// Rows in columns, which may have shrink's own metadata.
    Stored(fn(Source) -> Result<TableReader>),
}
