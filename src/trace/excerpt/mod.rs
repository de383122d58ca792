//! Some connections of a capture, with all their packets. The capture is read twice: for its flows, among
//! which the caller chooses, and then for the frames of those.

#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use super::capture::picking::{self, Lifetime};
use super::capture::{Frame, KeptFrame, Queued, link_type};
use super::ends::Ends;
use super::format::{Format, Reader};
use super::skip::Skip;
use super::sort::Sorter;
use super::source::Source;
use super::time::{MICROSECOND, SECOND, nanoseconds};
use super::{ReadStats, Summarizer, Trace, TraceOptions, read_until, window};
use crate::base::cancel::CancelToken;
use crate::base::error::{Error, Result};
use crate::base::scale::{Role, Scaling};
use crate::model::flow::{Flow, FlowTotals, TraceSummary, to_ipv6};
use crate::store::capture_file::{CaptureFormat, CaptureHeader, CaptureWriter, SampleMark};
use crate::store::flow_table::Header;

/// A connection must stay whole for as long as a device may track it (RFC 4787 and RFC 5382).
const IDLE_TIMEOUT: i64 = 120 * SECOND;
const ESTABLISHED_TIMEOUT: i64 = 7440 * SECOND;
/// Further into a trace than this, a flow's times in seconds are no longer exact to the nanosecond.
const MAX_EXACT_TIME: i64 = 1 << 51;
const ROUNDING: i64 = 2 * MICROSECOND;

pub(crate) struct Excerpt {
    /// Of the connections that could be chosen.
    pub header: Header,
    pub stats: ReadStats,
    options: TraceOptions,
    cancel: CancelToken,
    connections: Sorter<Lifetime>,
    has_nanoseconds: bool,
}

impl Excerpt {
    /// Holds every connection that begins between `--from` and `--to`, with the tag that the caller gives it.
    pub fn survey(
        cancel: &CancelToken,
        paths: &[PathBuf],
        options: &TraceOptions,
        mut tag_of: impl FnMut(&Flow) -> u32,
    ) -> Result<Self> {
        let mut whole = options.clone();
        (whole.from, whole.to) = (None, None);
        // Otherwise a trace of over 100 days would have its silences closed.
        whole.is_survey = true;
        if options.idle_timeout == TraceOptions::default().idle_timeout {
            (whole.idle_timeout, whole.min_established_timeout) =
                (IDLE_TIMEOUT, ESTABLISHED_TIMEOUT);
        }
        let Trace { mut header, mut stats, flows, .. } =
            read_until(cancel, paths, &whole)?.require_flows()?;
        if stats.capture_files.len() as u64 != stats.files {
            return Err(Error::usage("has flows and not their packets")
                .at(header.inputs.join(", "))
                .remedy(
                    "sample it to .parquet, or have `shrink replay --capture` make packets of it",
                ));
        }
        // They add nothing to a flow, but are kept with its packets.
        stats.skipped.remove(&Skip::LaterFragment);
        let ([from, to], origin) =
            (window::offsets(&header.trace, options)?, header.trace.origin_unix_ns);
        let (mut connections, mut summarizer, mut has_nanoseconds) =
            (Sorter::default(), Summarizer::default(), false);
        for flow in flows {
            let flow = flow?;
            let start = nanoseconds(flow.start);
            if !(from.unwrap_or(0)..to.unwrap_or(i64::MAX)).contains(&start) {
                stats.skip(Skip::OutsideWindow);
                continue;
            }
            let first = origin.unwrap_or(0) + start;
            let last = first + nanoseconds(flow.duration.unwrap_or_default().0);
            has_nanoseconds |= first % MICROSECOND != 0 || last % MICROSECOND != 0;
            let margin = if last - origin.unwrap_or(0) > MAX_EXACT_TIME { ROUNDING } else { 0 };
            let (first, last) = (first - margin, last + margin);
            summarizer.add(&flow);
            let (ends, bytes, tag) = (ends_of(&flow), flow.payload(), tag_of(&flow));
            connections.push(Lifetime { ends, first, last, bytes, tag })?;
        }
        let TraceSummary { flows, payload_bytes, .. } = summarizer.finish();
        if flows == 0 {
            return Err(Error::new("no connection begins between --from and --to")
                .at(header.inputs.join(", "))
                .remedy("`shrink inspect` shows when the trace begins and ends"));
        }
        (header.trace.flows, header.trace.payload_bytes) = (flows, payload_bytes);
        Ok(Self {
            header,
            stats,
            options: whole,
            cancel: cancel.clone(),
            connections,
            has_nanoseconds,
        })
    }

    /// Shows their tags in order of their start, and returns the totals of those that it keeps.
    pub fn retain(&mut self, mut keeps: impl FnMut(u32) -> bool) -> Result<FlowTotals> {
        let mut kept = FlowTotals::default();
        for connection in std::mem::take(&mut self.connections).finish()? {
            let connection = connection?;
            if keeps(connection.tag) {
                kept.merge(&FlowTotals { flows: 1, payload_bytes: connection.bytes });
                self.connections.push(connection)?;
            }
        }
        Ok(kept)
    }

    /// Under the slow law it stretches each connection from its own start. Returns how many packets it wrote.
    pub fn write(
        self,
        path: &Path,
        format: CaptureFormat,
        mark: Option<SampleMark>,
    ) -> Result<u64> {
        let Self { stats, options, cancel, connections, has_nanoseconds, .. } = self;
        let mut writer =
            CaptureWriter::create(path, CaptureHeader { format, has_nanoseconds, mark })?;
        let scaling =
            mark.map_or(Scaling::NONE, |SampleMark { alpha, law }| Scaling { alpha, law });
        let (stretch, mut stretched) = (scaling.apply(Role::Delay, 1.0), Sorter::default());
        let captures = reopen(&stats.capture_files, &options)?;
        picking::each_frame_of(
            connections.finish()?,
            captures,
            stats.max_disorder,
            &options,
            |frame, first| {
                cancel.check()?;
                if stretch == 1.0 {
                    return writer.write(frame, None);
                }
                let age = |time: i64| (stretch * (time - first) as f64).round() as i64;
                let time = frame.time.map(|time| first.saturating_add(age(time)));
                stretched.push(KeptFrame::of(&Frame { time, ..*frame }))
            },
        )?;
        for kept in stretched.finish()? {
            cancel.check().and(kept).and_then(|kept| writer.write(&kept.frame(), None))?;
        }
        let packets = writer.packets;
        writer.finish(link_type::ETHERNET)?.commit().map(|()| packets)
    }
}

fn ends_of(flow: &Flow) -> Ends {
    let addresses =
        [flow.src, flow.dst].map(|address| address.map_or(0, |own| to_ipv6(own).to_bits()));
    let ports = [flow.src_port, flow.dst_port].map(Option::unwrap_or_default);
    Ends { addresses, ports, protocol: flow.protocol }.canonical().0
}

fn reopen(paths: &[PathBuf], options: &TraceOptions) -> Result<Vec<Queued>> {
    let queue = |path: &PathBuf| {
        let mut source = Source::open(path, options)?;
        let Reader::Packets(open) = Format::required(&mut source, options.hint)?.reader else {
            return Err(Error::new("has changed while it was read")
                .in_file(path)
                .remedy("try again"));
        };
        let mut capture = open(source)?;
        let scan = capture.scan(options.tunnels())?;
        Ok(Queued::new(capture, scan, open, true))
    };
    paths.iter().map(queue).collect()
}
