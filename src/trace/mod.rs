//! Files to flows. Only the readers here see bytes, and no input makes them panic.

mod capture;
mod collect;
mod compression;
mod csv;
mod ends;
mod export;
#[cfg(test)]
mod fixtures;
mod format;
mod sort;
mod source;
mod tally;

use std::path::{Path, PathBuf};

use capture::{Capture, Tracker};
pub(crate) use collect::Summarizer;
use collect::{Collector, Start};
pub(crate) use ends::tcp_flag;
use export::Exports;
use format::Format;
use source::Source;
pub(crate) use tally::Tally;

use crate::error::{Error, Result, file_name, is_standard_stream};
use crate::flow::Flows;
use crate::store::flow_row::check_columns;
use crate::store::flow_table::{self, Header};
use crate::units::human;

/// A conversation that falls silent for longer has ended.
const IDLE_TIMEOUT_NS: i64 = 60_000_000_000;

pub(crate) struct Trace {
    pub header: Header,
    pub tally: Tally,
    pub flows: Flows,
    /// Whether the input is a flow table as shrink wrote it, which is cheap to read again.
    pub is_stored: bool,
}

/// Reads the files as one trace.
pub(crate) fn read(paths: &[PathBuf]) -> Result<Trace> {
    if paths.iter().filter(|path| is_standard_stream(path)).count() > 1 {
        return Err(
            Error::usage("standard input can be read only once").remedy("give `-` a single time")
        );
    }
    let mut reading = Reading::new(paths);
    let mut captures = Vec::new();
    for path in paths {
        let mut source = Source::open(path)?;
        match Format::of(&mut source)? {
            format @ (Format::Pcap | Format::Pcapng) => {
                let mut capture = Capture::open(source, format)?;
                if capture.holds_exports()? {
                    reading.exports.read_capture(capture, &mut reading.tally)?;
                } else {
                    captures.push(capture);
                }
            }
            Format::Ipfix => reading.exports.read_file(source, &mut reading.tally)?,
            Format::Csv => {
                csv::read(source, &mut reading.collector, &mut reading.tally)?;
                reading.keeps_ids = paths.len() == 1;
            }
            format @ (Format::Parquet | Format::ArrowStream) => {
                let table = open_table(source, format)?;
                if paths.len() == 1 && table.is_untouched() {
                    return Ok(as_written(table, path, format));
                }
                reading.add_table(table, path)?;
            }
        }
    }
    reading.track(captures)?;
    reading.finish()
}

/// `None`, at once, for anything but a flow table as shrink wrote it.
pub(crate) fn read_if_table(path: &Path) -> Result<Option<Trace>> {
    let mut source = Source::open(path)?;
    let format @ (Format::Parquet | Format::ArrowStream) = Format::of(&mut source)? else {
        return Ok(None);
    };
    let table = open_table(source, format)?;
    Ok(table.is_untouched().then(|| as_written(table, path, format)))
}

fn open_table(source: Source, format: Format) -> Result<flow_table::Reader> {
    let path = source.path().to_owned();
    match format {
        Format::Parquet => flow_table::Reader::parquet(source.into_file()?, &path),
        _ => flow_table::Reader::stream(source, &path),
    }
}

/// Passes on a table that claims to be sorted, and holds it to that.
fn as_written(table: flow_table::Reader, path: &Path, format: Format) -> Trace {
    let (header, file, mut latest) =
        (table.header().cloned().unwrap_or_default(), file_name(path), 0.0);
    let flows = Box::new(table.map(move |flow| {
        match flow {
            Ok(flow) if std::mem::replace(&mut latest, flow.start) > flow.start => {
                Err(Error::new(format!("flow {} is out of order", flow.id))
                    .at(&file)
                    .remedy("sort the rows by `start`"))
            }
            flow => flow,
        }
    }));
    Trace {
        header,
        tally: Tally::default(),
        flows,
        is_stored: format == Format::Parquet && path.is_file(),
    }
}

struct Reading {
    header: Header,
    collector: Collector,
    exports: Exports,
    tally: Tally,
    /// Whether flows are numbered by their rows in the one table that they come from.
    keeps_ids: bool,
}

impl Reading {
    fn new(paths: &[PathBuf]) -> Self {
        Self {
            header: Header {
                inputs: paths.iter().map(|path| file_name(path)).collect(),
                ..Header::default()
            },
            collector: Collector::default(),
            exports: Exports::default(),
            tally: Tally::default(),
            keeps_ids: false,
        }
    }

    fn add_table(&mut self, mut table: flow_table::Reader, path: &Path) -> Result<()> {
        self.tally.warnings.extend(check_columns(&table.column_names(), &file_name(path))?);
        self.keeps_ids = self.header.inputs.len() == 1;
        let stored = table.header().cloned().unwrap_or_default();
        if stored.sample.is_some() && !self.keeps_ids {
            return Err(Error::new("is a sample, which cannot be joined with other traces")
                .in_file(path)
                .remedy("join the whole traces with `shrink ingest`, then sample the result"));
        }
        self.header.sample = stored.sample;
        self.tally.warnings.extend(stored.warnings);
        let origin = stored.trace.origin_unix_ns;
        if table.is_untouched() {
            self.collector.cover(Start::of_row(0.0, origin), stored.trace.length);
        }
        for flow in &mut table {
            let flow = flow?;
            self.collector.push(Start::of_row(flow.start, origin), flow)?;
        }
        if table.may_be_a_sample() {
            let message = "its `flow` column has gaps; if it is a sample that lost its metadata, it now counts as the whole traffic";
            self.tally.warn("maybe-a-sample", format!("{}: {message}", file_name(path)));
        }
        Ok(())
    }

    fn track(&mut self, captures: Vec<Capture>) -> Result<()> {
        let mut tracker = Tracker::new(IDLE_TIMEOUT_NS, &mut self.collector);
        capture::each_packet(captures, &mut self.tally, |packet, tally| {
            tracker.add(packet, tally)
        })?;
        tracker.finish(&mut self.tally)
    }

    fn finish(self) -> Result<Trace> {
        let Self { mut header, mut collector, exports, mut tally, keeps_ids } = self;
        exports.finish(IDLE_TIMEOUT_NS, &mut collector, &mut tally)?;
        let (summary, flows) = collector.finish(keeps_ids)?;
        (header.trace, header.warnings) = (summary, tally.take_warnings());
        Ok(Trace { header, tally, flows, is_stored: false })
    }
}

impl Trace {
    /// Refuses a trace without flows, saying what it held instead.
    pub fn require_flows(self) -> Result<Self> {
        if self.header.trace.flows > 0 {
            return Ok(self);
        }
        let skipped = self.tally.skipped.iter().map(|(reason, &count)| {
            format!("; skipped {} {}", human::count(count), reason.labels().1)
        });
        Err(Error::new(format!("holds no flows{}", skipped.collect::<String>()))
            .at(self.header.inputs.join(", "))
            .remedy("give a trace with IP traffic, or a table with at least one row"))
    }
}
