//! Files to flows. Only the readers here see bytes, and no input makes them panic.

mod base_rtt;
mod busy_period;
mod caps;
mod capture;
mod clock;
mod collect;
mod compression;
mod copied_files;
mod detect;
mod ends;
mod entry;
mod excerpt;
mod exporter_load;
#[cfg(test)]
mod fixtures;
mod folder;
mod format;
mod frame_sizes;
pub(crate) mod generate;
mod idle;
mod in_place;
mod options;
mod period;
mod prior;
mod read_stats;
mod reading;
mod recent;
mod records;
mod repeats;
mod replayable;
mod sharing_fit;
mod sides;
mod skip;
mod sort;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod time;
mod window;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

pub(crate) use capture::link_type;
pub(crate) use collect::Summarizer;
use copied_files::CopiedFiles;
pub(crate) use ends::tcp_flag;
pub(crate) use excerpt::Excerpt;
pub(crate) use folder::partitions;
use format::{Format, Reader};
pub use options::TraceOptions;
pub(crate) use read_stats::ReadStats;
use reading::{Finished, Reading};
use skip::Skip;
use source::Source;
use table::rows::Table;
use table::stored::{as_written, is_parquet_file};
pub(crate) use window::part_of;

use crate::base::cancel::CancelToken;
use crate::base::error::{Error, Result, file_name, is_standard_stream};
use crate::model::flow::Flows;
use crate::model::outcome::WarningCode;
use crate::store::StoredFlows;
use crate::store::flow_headings::Naming;
use crate::store::flow_table::{self, Header};

pub(crate) struct Trace {
    pub header: Header,
    pub stats: ReadStats,
    pub flows: Flows,
    /// If the input is a sorted table in a file, which is cheap to read again.
    pub stored: Option<StoredFlows>,
}

/// Reads files and folders as one trace.
pub(crate) fn read(paths: &[PathBuf], options: &TraceOptions) -> Result<Trace> {
    read_until(&CancelToken::default(), paths, options)
}

/// Likewise. Once cancelled, the reading fails, or the flows do.
pub(crate) fn read_until(
    cancel: &CancelToken,
    paths: &[PathBuf],
    options: &TraceOptions,
) -> Result<Trace> {
    if paths.iter().filter(|path| is_standard_stream(path)).count() > 1 {
        return Err(
            Error::usage("standard input can be read only once").remedy("give `-` a single time")
        );
    }
    let mut repeated = BTreeSet::new();
    loop {
        match read_without(paths, &repeated, options, cancel)? {
            Finished::Trace(trace) => {
                let (cancel, mut flows) = (cancel.clone(), trace.flows);
                let flows = Box::new(std::iter::from_fn(move || match cancel.check() {
                    Ok(()) => flows.next(),
                    Err(error) => flows.next().map(|_| Err(error)),
                }));
                return Ok(Trace { flows, ..*trace });
            }
            Finished::Repeated(files) => repeated.extend(files),
        }
    }
}

fn read_without(
    paths: &[PathBuf],
    repeated: &BTreeSet<PathBuf>,
    options: &TraceOptions,
    cancel: &CancelToken,
) -> Result<Finished> {
    let has_several_files = paths.len() > 1 || paths.iter().any(|path| path.is_dir());
    let names = paths.iter().map(|path| file_name(path)).collect();
    let mut reading = Reading::new(names, has_several_files, options, cancel);
    if let Some(first) = repeated.first() {
        let more = match repeated.len() - 1 {
            0 => String::new(),
            others => format!(" and {others} more"),
        };
        let message =
            format!("left out {}{more}, whose flows another input has too", file_name(first));
        reading.stats.warn(WarningCode::RepeatedFiles, message);
        reading.stats.skip_many(Skip::RepeatedFile, repeated.len() as u64);
    }
    let mut copies = CopiedFiles::default();
    let mut open =
        |path: &Path, partitions: &[(String, String)], reading: &mut Reading<'_>| -> Result<_> {
            let mut source = Source::open(path, options)?;
            let is_copy = has_several_files && copies.is_copy(&mut source, partitions, options)?;
            reading.stats.skip_many(Skip::RepeatedFile, is_copy.into());
            Ok((!is_copy && !repeated.contains(path)).then_some(source))
        };
    for path in paths {
        if path.is_dir() {
            let listing = folder::list(path)?;
            reading.stats.skip_many(Skip::WorkFolder, listing.skipped_folders);
            for file in &listing.files {
                let partitions = folder::partitions(file, path);
                if let Some(source) = open(file, &partitions, &mut reading)? {
                    reading.add_if_trace(source, &partitions)?;
                }
            }
        } else if let Some(mut source) = open(path, &[], &mut reading)? {
            let format = Format::required(&mut source, options.hint)?;
            let Reader::Stored(open) = format.reader else {
                reading.add(source, format)?;
                continue;
            };
            let table = open(source)?;
            let is_as_written = table.is_flow_table() && table.is_untouched;
            if !has_several_files && is_as_written && options.are_default() {
                let table = flow_table::Reader::new(table, Naming::default())?;
                return Ok(Finished::Trace(Box::new(as_written(table, path, format)?)));
            }
            if !has_several_files
                && is_parquet_file(path, format)
                && let Some(trace) = in_place::read(path, options, cancel)
            {
                return Ok(Finished::Trace(Box::new(trace)));
            }
            reading.add_table(Table::Columnar(Box::new(table)), path, None)?;
        }
    }
    reading.finish()
}

/// The files that a path stands for.
pub(crate) fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if path.is_dir() { Ok(folder::list(path)?.files) } else { Ok(vec![path.into()]) }
}

/// `None`, at once, for anything but a flow table as shrink wrote it.
pub(crate) fn read_if_table(path: &Path) -> Result<Option<Trace>> {
    if path.is_dir() {
        return Ok(None);
    }
    let mut source = Source::open(path, &TraceOptions::default())?;
    let format = Format::required(&mut source, None)?;
    let Reader::Stored(open) = format.reader else { return Ok(None) };
    let table = flow_table::Reader::new(open(source)?, Naming::default())?;
    table.is_untouched().then(|| as_written(table, path, format)).transpose()
}

/// Reads bytes that are not a Parquet or an Arrow table.
#[cfg(fuzzing)]
pub(crate) fn read_bytes(
    bytes: Vec<u8>,
    profile: Option<&str>,
    mut options: TraceOptions,
) -> Result<Flows> {
    if let Some(text) = profile {
        options.profile = Some(table::profile::Profile::parse(text, "profile")?.into());
    }
    let mut source = Source::streamed(Path::new("bytes"), std::io::Cursor::new(bytes));
    let mut reading = Reading::new(Vec::new(), false, &options, &CancelToken::default());
    let format = Format::required(&mut source, None)?;
    if !matches!(format.reader, Reader::Stored(_)) {
        reading.add(source, format)?;
    }
    Ok(match reading.finish()? {
        Finished::Trace(trace) => trace.flows,
        Finished::Repeated(_) => crate::model::flow::no_flows(),
    })
}

impl Trace {
    /// Refuses a trace whose flows may not be the traffic of one link, with the flag that settles that.
    pub fn require_settled(self) -> Result<Self> {
        match self.header.doubts.first() {
            Some(doubt) => Err(doubt.refusal().at(self.header.inputs.join(", "))),
            None => Ok(self),
        }
    }

    /// Refuses a trace without flows, saying what it held instead.
    pub fn require_flows(self) -> Result<Self> {
        if self.header.trace.flows > 0 {
            return Ok(self);
        }
        let reasons = self.stats.describe_skipped(|_| true);
        let skipped: String = reasons.iter().map(|reason| format!("; skipped {reason}")).collect();
        Err(Error::new(format!("holds no flows{skipped}"))
            .at(self.header.inputs.join(", "))
            .remedy("give a trace with IP traffic, or a table with at least one row"))
    }
}

fn read_prior(path: &Path) -> Result<prior::Prior> {
    prior::Prior::of(read(&[path.into()], &TraceOptions::default())?.require_settled()?, path)
}

/// The values of `--format` that name a format of text other than a table.
fn text_formats() -> impl Iterator<Item = &'static str> {
    Format::keywords()
}
