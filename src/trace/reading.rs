//! One trace in the making: hands each file to its reader, and gathers the flows of all.

use std::path::{Path, PathBuf};

use super::capture::sampled::SampledCapture;
use super::capture::{self, Queued, Tracker};
use super::collect::Collector;
use super::format::{Format, Reader};
use super::idle;
use super::options::{Hint, LostExports};
use super::read_stats::{FLOW_TABLE, ReadStats};
use super::records::{Exports, datagrams};
use super::repeats::Verdict;
use super::skip::Skip;
use super::source::Source;
use super::table::flows::{SampleSigns, TableRow, Tables};
use super::table::kind::TableKind;
use super::table::rows::Table;
use super::table::zeek::{self, Zeek};
use super::table::{profile, text};
use super::time::{Start, nanoseconds};
use super::{Trace, TraceOptions, window};
use crate::base::cancel::CancelToken;
use crate::base::error::{Error, Result, file_name, is_standard_stream};
use crate::base::units::Clock;
use crate::model::flow::{Sides, TraceSummary};
use crate::model::outcome::WarningCode;
use crate::store::flow_headings::Naming;
use crate::store::flow_row::Column;
use crate::store::flow_table::{self, Doubt, Header};

/// In seconds.
const MAX_LIKELY_RTT: f64 = 5.0;

/// Files of one kind make one input, since a connection may span them. Each flow table is an input
/// of its own, after these. Of two with the same traffic, the first is kept.
const CAPTURES: usize = 0;
const EXPORTS: usize = 1;
const LOGS: usize = 2;

pub(super) struct Reading<'a> {
    options: &'a TraceOptions,
    header: Header,
    collector: Collector,
    exports: Exports<'a>,
    zeek: Zeek,
    /// Read last, all together, so that their packets can be merged in time.
    captures: Vec<Queued>,
    sampled: Option<SampledCapture>,
    pub stats: ReadStats,
    /// The files of each input.
    inputs: Vec<Vec<PathBuf>>,
    sample_signs: SampleSigns,
    /// Of the one table that has them.
    stored_sides: Option<Sides>,
    /// Of the last table that is as shrink wrote it.
    stored_summary: Option<TraceSummary>,
    stored_unread_share: Option<f64>,
}

pub(super) enum Finished {
    Trace(Box<Trace>),
    /// These files hold traffic that others do too, and the rest must be read again without them.
    Repeated(Vec<PathBuf>),
}

impl<'a> Reading<'a> {
    pub fn new(
        inputs: Vec<String>,
        has_several_files: bool,
        options: &'a TraceOptions,
        cancel: &CancelToken,
    ) -> Self {
        let mut collector = Collector::new(options);
        collector.repeats = has_several_files.then(Default::default);
        (collector.studies_times, collector.cancel) = (true, cancel.clone());
        Self {
            options,
            header: Header { inputs, ..Header::default() },
            collector,
            exports: Exports::new(options),
            zeek: Zeek::default(),
            captures: Vec::new(),
            sampled: None,
            stats: ReadStats { is_strict: options.is_strict, ..ReadStats::default() },
            inputs: vec![Vec::new(); LOGS + 1],
            sample_signs: SampleSigns::default(),
            stored_sides: None,
            stored_summary: None,
            stored_unread_share: None,
        }
    }

    /// A folder may hold notes and checksums too.
    pub fn add_if_trace(
        &mut self,
        mut source: Source,
        partitions: &[(String, String)],
    ) -> Result<()> {
        match Format::of(&mut source, self.options.hint)? {
            Some(format) => self.add_file(source, format, Some(partitions))?,
            None if source.fill(1)?.is_empty() => {}
            None => self.stats.skip(Skip::UnknownFile),
        }
        Ok(())
    }

    pub fn add(&mut self, source: Source, format: &Format) -> Result<()> {
        self.add_file(source, format, None)
    }

    /// `partitions` are given for a file in a folder.
    fn add_file(
        &mut self,
        source: Source,
        format: &Format,
        partitions: Option<&[(String, String)]>,
    ) -> Result<()> {
        let Self { options, collector, exports, stats, .. } = self;
        let path = source.path().to_owned();
        let (name, input) = match format.reader {
            Reader::Packets(open) => {
                let mut capture = open(source)?;
                let scan = capture.scan(options.tunnels())?;
                if options.hint.map_or(scan.holds_exports, |hint| hint == Hint::Exports) {
                    exports.read_capture(capture.as_mut(), stats)?;
                    (datagrams::FORMAT.name, EXPORTS)
                } else {
                    if let Some(mark) = scan.mark.filter(|_| options.hint.is_none()) {
                        let sampled = self.sampled.insert(SampledCapture::new(mark));
                        (self.header.sample, self.header.law) =
                            (Some(sampled.draw()), Some(mark.law));
                    }
                    let may_close = !self.captures.is_empty();
                    self.captures.push(Queued::new(capture, scan, open, may_close));
                    (format.name, CAPTURES)
                }
            }
            Reader::Records(read) => {
                read(source, exports, stats).map(|()| (format.name, EXPORTS))?
            }
            Reader::Flows(read) => {
                collector.input = LOGS;
                read(source, options, collector, stats).map(|()| (format.name, LOGS))?
            }
            Reader::Text => return self.add_table(Table::of_text(source)?, &path, partitions),
            Reader::Stored(open) => {
                return self.add_table(Table::Columnar(Box::new(open(source)?)), &path, partitions);
            }
        };
        self.count_file(name, input, &path);
        Ok(())
    }

    pub fn add_table(
        &mut self,
        mut table: Table,
        path: &Path,
        partitions: Option<&[(String, String)]>,
    ) -> Result<()> {
        let Self { options, collector, exports, stats, .. } = self;
        let naming =
            Naming { renamed: &options.columns, partitions: partitions.unwrap_or_default() };
        let kind = match TableKind::of(&mut table, naming, options)? {
            Ok(kind) => kind,
            Err(other) if partitions.is_some() => {
                stats.skip(other.reason());
                return Ok(());
            }
            Err(other) => return Err(other.refusal(table, naming, options)),
        };
        let (name, input) = match kind {
            TableKind::Profile(profile) => {
                let name =
                    profile::read(table, &profile, naming.partitions, options, exports, stats)?;
                (name, EXPORTS)
            }
            TableKind::Zeek => {
                collector.input = LOGS;
                self.zeek.read(table, collector, stats)?;
                (zeek::FORMAT_NAME.into(), LOGS)
            }
            TableKind::Flows => {
                collector.input = self.inputs.len();
                self.inputs.push(Vec::new());
                match table {
                    Table::Columnar(table) => {
                        self.add_stored(flow_table::Reader::new(*table, naming)?, naming, path)?
                    }
                    Table::Delimited(source) | Table::Json(source) => {
                        let mut tables = Tables::new(collector, &mut self.sample_signs);
                        text::table::read(source, options, naming, stats, &mut tables)?
                    }
                }
                (FLOW_TABLE.into(), self.inputs.len() - 1)
            }
        };
        self.count_file(&name, input, path);
        Ok(())
    }

    fn add_stored(
        &mut self,
        mut table: flow_table::Reader,
        naming: Naming<'_>,
        path: &Path,
    ) -> Result<()> {
        self.stats.warnings.extend(table.headings().check(naming, &file_name(path))?);
        let stored = table.header().cloned().unwrap_or_default();
        self.header.sample = self.header.sample.or(stored.sample);
        self.header.law = self.header.law.or(stored.law);
        if stored.sample.is_some_and(|draw| draw.slices > 0) && !self.options.is_survey {
            return Err(Error::new("holds slices, which cannot be filtered, joined or rewritten")
                .in_file(path)
                .remedy("do that to the whole trace, and then sample it again"));
        }
        self.header.design = self.header.design.take().or(stored.design);
        self.stored_sides.clone_from(&stored.trace.sides);
        let unread_shares = self.stored_unread_share.into_iter().chain(stored.trace.unread_share);
        self.stored_unread_share = unread_shares.reduce(f64::max);
        self.stats.warnings.extend(stored.warnings);
        if !stored.other_mixes.is_empty() {
            self.stats.other_mixes = stored.other_mixes;
        }
        self.stats.doubts.extend(stored.doubts.into_iter().map(Doubt::of_stored_table));
        let (origin, is_untouched) = (stored.trace.origin_unix_ns, table.is_untouched());
        if is_untouched {
            self.collector.cover(Start::of_row(0.0, origin), stored.trace.length);
            self.stored_summary = Some(stored.trace);
        }
        // With its metadata, a table says itself whether it is a sample.
        let mut ignored_signs = SampleSigns::default();
        let signs =
            if table.header().is_some() { &mut ignored_signs } else { &mut self.sample_signs };
        let mut tables = Tables::new(&mut self.collector, signs);
        tables.begin(table.headings());
        while let Some(flow) = table.next().transpose()? {
            // An edit may have turned the starts into dates, and kept the metadata.
            let start = match Start::of_row(flow.start, None) {
                Start::Unix(_) if !is_untouched => Start::of_row(flow.start, None),
                _ => Start::of_row(flow.start, origin),
            };
            let origin = table.last_number(Column::TraceOrigin).map(nanoseconds);
            let number = table.last_number(Column::Flow);
            tables.push(TableRow { start, origin, number, flow })?;
        }
        Ok(())
    }

    fn count_file(&mut self, format: &str, input: usize, path: &Path) {
        self.stats.files += 1;
        self.stats.formats.insert(format.into());
        self.inputs[input].push(path.into());
    }

    /// Refuses flags that would do nothing, since the user would think that they had.
    fn check_flags(&self) -> Result<()> {
        let (options, has_tables) = (self.options, self.inputs.len() > LOGS + 1);
        let (flag, inputs) = match options.flag_for_exports() {
            Some(flag) if self.inputs[EXPORTS].is_empty() => (flag, "flow exports"),
            _ if !options.columns.is_empty() && !has_tables => ("--column", "flow tables"),
            _ if options.profile.is_some() && self.inputs[EXPORTS].is_empty() => {
                ("--profile", "collectors' tables")
            }
            _ => return Ok(()),
        };
        let remedy = match (flag, has_tables) {
            ("--column", _) => "check the names, or leave it out",
            (_, true) => "give it with the exports that the table was made from, or leave it out",
            _ => "leave it out",
        };
        Err(Error::usage(format!("{flag} is for {inputs}, and there are none here")).remedy(remedy))
    }

    pub fn finish(self) -> Result<Finished> {
        let names = self.header.inputs.join(", ");
        self.gather().map_err(|error| error.at(names))
    }

    fn gather(self) -> Result<Finished> {
        self.check_flags()?;
        let Self { options, mut header, mut collector, mut stats, inputs, mut sampled, .. } = self;
        if header.sample.is_some() && stats.files > 1 {
            return Err(Error::new("a sample cannot be joined with other traces")
                .remedy("join the whole traces with `shrink ingest`, then sample the result"));
        }
        header.sample =
            header.sample.or(self.sample_signs.settle(options.sample_alpha, &mut stats)?);
        // A capture saw all that passed between its first packet and its last, with a fine clock.
        collector.studies_times = self.captures.is_empty() && header.sample.is_none();
        collector.input = CAPTURES;
        let mut tracker = Tracker::new(options, &mut collector);
        tracker.has_several_files = self.captures.len() > 1;
        capture::each_packet(self.captures, options, &mut stats, |packets, stats| {
            tracker.add(sampled.as_mut().map_or(packets, |own| own.unstretched(packets)), stats)
        })?;
        let last_opening = tracker.last_opening();
        stats.capture_files.clone_from(&inputs[CAPTURES]);
        let load = tracker.finish(&mut stats)?;
        let is_whole_capture =
            stats.files == inputs[CAPTURES].len() as u64 && options.keeps_all_flows();
        header.load = (is_whole_capture && sampled.is_none()).then_some(load);
        collector.input = EXPORTS;
        self.exports.finish(&mut collector, &mut stats)?;
        collector.input = LOGS;
        self.zeek.finish(options, &mut collector, &mut stats)?;
        let verdicts = collector.repeats.take().map_or(Vec::new(), |repeats| repeats.verdicts());
        if !verdicts.is_empty() {
            return repeated_files(&verdicts, &inputs).map(Finished::Repeated);
        }

        // The flows of a lone table keep the numbers of their rows.
        let is_lone_table = stats.files == 1 && stats.formats.contains(FLOW_TABLE);
        let may_lack_unit = collector.has_plain_rtts && self.stored_summary.is_none();
        let (mut summary, mut flows) = collector.finish(is_lone_table, &mut stats)?;
        if let Some(sampled) = sampled {
            flows = sampled.restore(&mut summary, flows, last_opening);
        }
        summary.sides = summary.sides.or(self.stored_sides);
        if let Some(stored) = self.stored_summary.filter(|_| is_lone_table) {
            summary = TraceSummary {
                period: stored.period,
                clock_step: stored.clock_step,
                idle_timeouts: stored.idle_timeouts,
                recorded_load: stored.recorded_load,
                ..summary
            };
        }
        if !options.ignores_unread && options.lost_exports != Some(LostExports::Ignore) {
            summary.unread_share = stats.doubt_unread().or(self.stored_unread_share);
        }
        if may_lack_unit {
            doubt_round_trips(&summary, &mut stats);
        }
        if options.from.is_some() || options.to.is_some() {
            flows = idle::without_idle_time(flows, &summary);
            (summary, flows) = window::cut(summary, flows, options, &mut stats)?;
        }
        let length = summary.period.map_or(summary.length, |[from, to]| to - from);
        if length > Clock::MAX_DURATION && !options.is_survey && header.sample.is_none() {
            (summary, flows) = window::close_silences(summary, flows, &mut stats)?;
            header.load = None;
        }
        if let Some(draw) = header.sample {
            // The summary is of the whole trace, which can now only be estimated.
            let TraceSummary { flows, payload_bytes, flows_with_rtt, .. } = &mut summary;
            for total in [flows, payload_bytes, flows_with_rtt] {
                *total = (*total as f64 / draw.alpha.get()) as u64;
            }
        }
        (header.trace, header.warnings) = (summary, stats.take_warnings());
        header.other_mixes = std::mem::take(&mut stats.other_mixes);
        header.doubts = std::mem::take(&mut stats.doubts);
        Ok(Finished::Trace(Box::new(Trace { header, stats, flows, stored: None })))
    }
}

/// For a table whose heading left the unit of its round trips open.
pub(super) fn doubt_round_trips(summary: &TraceSummary, stats: &mut ReadStats) {
    if let Some(median) = summary.median_rtt.filter(|&rtt| rtt > MAX_LIKELY_RTT) {
        let cause = format!("the median round trip is {median:.0} s, if `rtt` is in seconds");
        let remedy = "put the unit in that column's name, as in `rtt_ms` or `rtt_s`";
        stats.doubt(WarningCode::LongRoundTrips, Doubt::new(cause, remedy));
    }
}

/// Refuses where leaving a file out would lose traffic, or the rest cannot be read again.
fn repeated_files(verdicts: &[(usize, Verdict)], inputs: &[Vec<PathBuf>]) -> Result<Vec<PathBuf>> {
    let can_read_again =
        inputs.iter().flatten().all(|path| !is_standard_stream(path) && path.is_file());
    match verdicts.iter().find(|&&(_, verdict)| verdict == Verdict::Overlaps || !can_read_again) {
        Some(&(input, _)) => Err(Error::new(
            "holds flows that another of the inputs has too, which would count twice",
        )
        .in_file(&inputs[input][0])
        .remedy("give only one of them, or cut them apart with --from and --to")),
        None => Ok(verdicts.iter().flat_map(|&(input, _)| inputs[input].clone()).collect()),
    }
}
