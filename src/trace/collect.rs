//! Gathers flows in any order, and gives them back by start time with a summary of them all.

use std::sync::Arc;

use ipnet::IpNet;

use super::TraceOptions;
use super::base_rtt::BaseRtts;
use super::busy_period::BusyPeriod;
use super::caps::{Caps, LoadWatch};
use super::clock::Rounding;
use super::entry::Entry;
use super::frame_sizes::FrameSizes;
use super::period::Activity;
use super::prior::Prior;
use super::read_stats::ReadStats;
use super::repeats::Repeats;
use super::sides::{self, Rule, SideEvidence, Tag};
use super::skip::Skip;
use super::sort::{Sorted, Sorter};
use super::time::{Start, nanoseconds, seconds};
use crate::base::cancel::CancelToken;
use crate::base::error::Result;
use crate::base::stats::Histogram;
use crate::base::units::{Delay, significant};
use crate::model::filter::Filter;
use crate::model::flow::{Flow, Flows, TCP, TraceErrors, TraceSummary, USUAL_MSS};

/// As a share of the period. A shorter one is not worth cutting.
const MIN_IDLE_TAIL: f64 = 0.01;

/// Sums up flows. The origin and the length are left to the caller.
#[derive(Default)]
pub(crate) struct Summarizer {
    summary: TraceSummary,
    round_trips: Histogram,
    /// The first two are variances of the payload, and the last is bytes.
    errors: TraceErrors,
}

impl Summarizer {
    #[inline]
    pub fn add(&mut self, flow: &Flow) {
        self.summary.flows += 1;
        self.summary.flows_with.add(flow);
        self.summary.payload_bytes = self.summary.payload_bytes.saturating_add(flow.payload());
        let payload = flow.payload() as f64;
        match flow.estimated {
            0 => {}
            // Both it and the flow that it makes up for are a matter of chance.
            1 => self.errors.lost_exports += 2.0 * payload * payload,
            rate => {
                let datagram = flow.packet_payload().filter(|_| !flow.is_controlled());
                let packet = datagram.unwrap_or(USUAL_MSS.into());
                self.errors.packet_sampling += payload * packet * f64::from(rate - 1);
            }
        }
        self.errors.rate_in_doubt += if flow.is_rate_in_doubt { payload } else { 0.0 };
        if let Some(Delay(rtt)) = flow.rtt {
            self.summary.flows_with_rtt += 1;
            self.round_trips.add(rtt, 1.0);
        }
    }

    pub fn finish(self) -> TraceSummary {
        let share = |bytes: f64| significant(bytes / self.summary.payload_bytes.max(1) as f64, 3);
        let errors = TraceErrors {
            packet_sampling: share(self.errors.packet_sampling.sqrt()),
            lost_exports: share(self.errors.lost_exports.sqrt()),
            rate_in_doubt: share(self.errors.rate_in_doubt),
        };
        TraceSummary { median_rtt: self.round_trips.quantile(0.5), errors, ..self.summary }
    }
}

#[derive(Default)]
pub(super) struct Collector {
    dated: Timeline,
    undated: Timeline,
    summarizer: Summarizer,
    filter: Option<Filter>,
    filtered_out: u64,
    local: u64,
    /// Set if there may be several inputs. `input` is the one that flows now come from.
    pub repeats: Option<Repeats>,
    pub input: usize,
    inside: Vec<IpNet>,
    side_evidence: SideEvidence,
    prior: Option<Arc<Prior>>,
    base_rtts: BaseRtts,
    watch: LoadWatch,
    frames: FrameSizes,
    /// Whether anything but the last start says where the trace ends.
    has_end: bool,
    /// Whether to look for the period that was observed in full, and for a coarse clock.
    pub studies_times: bool,
    /// Whether a table's heading left the unit of its round trips open.
    pub has_plain_rtts: bool,
    pub cancel: CancelToken,
}

#[derive(Default)]
struct Timeline {
    sorter: Sorter<Entry>,
    /// The first start and the last end.
    extent: Option<(i64, i64)>,
    last_start: Option<i64>,
    activity: Activity,
    rounding: Rounding,
}

impl Timeline {
    /// What follows is only idle connections that close.
    fn end_at_last_start(&self, origin: i64, summary: &mut TraceSummary) {
        let last_start = seconds(self.last_start.unwrap_or(origin).saturating_sub(origin));
        let [from, to] = summary.period.unwrap_or([0.0, summary.length]);
        if to - last_start > MIN_IDLE_TAIL * (to - from) && last_start - from > to - last_start {
            summary.period = Some([from, last_start]);
        }
    }

    fn describe(&self, origin: i64, summary: &mut TraceSummary) {
        let elapsed = |time: i64| seconds(time.saturating_sub(origin));
        let [from, to] = self.activity.period().map(|edge| edge.map(elapsed));
        summary.period = from.or(to).map(|_| [from.unwrap_or(0.0), to.unwrap_or(summary.length)]);
        let crowds = Vec::from_iter(self.activity.crowds());
        summary.clock_step =
            self.rounding.step(summary.origin_unix_ns.is_some(), &crowds).map(seconds);
    }
}

impl Collector {
    pub fn new(options: &TraceOptions) -> Self {
        let filter = Some(options.filter.clone()).filter(|filter| !filter.is_empty());
        Self {
            filter,
            inside: options.inside.clone(),
            prior: options.prior.clone(),
            ..Self::default()
        }
    }

    /// The flow's own `start` is ignored. Flows that start together are ordered by `id`.
    pub fn push(&mut self, start: Start, flow: Flow) -> Result<()> {
        self.add(start, Entry::new(0, flow, [Tag::NONE; 2]), false)
    }

    /// For a flow as a real network carried it, with that network's queueing and limits.
    pub fn push_observed(&mut self, entry: Entry) -> Result<()> {
        self.add(Start::Unix(entry.start), entry, true)
    }

    /// For a row of a table that says how long its flow took, and not what held it back.
    pub fn push_timed(&mut self, start: Start, flow: Flow) -> Result<()> {
        let (Start::Unix(time) | Start::Relative(time)) = start;
        let is_plain = flow.own.exchanges.is_empty() && flow.own.bursts.is_empty();
        let busy_period = is_plain.then(|| BusyPeriod::of_whole(time, &flow));
        self.add(start, Entry { busy_period, ..Entry::new(time, flow, [Tag::NONE; 2]) }, true)
    }

    #[inline]
    pub fn leaves_out(&self, flow: &Flow) -> bool {
        self.filter.as_ref().is_some_and(|filter| !filter.passes(flow))
    }

    /// As [`Self::push`] without a filter, for a flow that it need not give back.
    #[inline]
    pub fn count(&mut self, start: Start, flow: &Flow) -> Result<()> {
        let length = self.note_times(start, flow)?;
        self.summarizer.add(flow);
        self.stretch(start, length);
        Ok(())
    }

    /// Returns how long it lasts, as far as that is known.
    #[inline(always)]
    fn note_times(&mut self, start: Start, flow: &Flow) -> Result<f64> {
        self.cancel.check()?;
        let length = flow.duration.unwrap_or_default().0;
        self.has_end |= flow.duration.is_some();
        if self.studies_times {
            let (timeline, start) = self.stretch(start, length);
            timeline.activity.add(start, start.saturating_add(nanoseconds(length)), flow.payload());
            timeline.rounding.add(start);
            timeline.last_start = timeline.last_start.max(Some(start));
        }
        Ok(length)
    }

    #[inline]
    fn add(&mut self, start: Start, mut entry: Entry, is_observed: bool) -> Result<()> {
        let (flow, length) = (&entry.flow, self.note_times(start, &entry.flow)?);
        let is_filtered = self.leaves_out(flow);
        if is_filtered || sides::is_local(flow, &self.inside) {
            *if is_filtered { &mut self.filtered_out } else { &mut self.local } += 1;
            // The trace is as long as it was.
            self.stretch(start, length);
            return Ok(());
        }
        if let Some(repeats) = &mut self.repeats {
            repeats.add(self.input, start, flow);
        }
        if let Some(prior) = self.prior.as_ref().filter(|_| entry.flow.rtt.is_none()) {
            entry.flow.rtt = prior.round_trip(self.summarizer.summary.flows);
        }
        if is_observed {
            self.base_rtts.lower(&mut entry);
            self.frames.add(&entry.flow);
            self.watch.add(&mut entry)?;
        }
        self.summarizer.add(&entry.flow);
        self.side_evidence.add(&entry.flow, entry.tags, &self.inside);
        let (timeline, start) = self.stretch(start, length);
        timeline.sorter.push(Entry { start, ..entry })
    }

    /// Says that the trace covers this time, whether or not flows fill it.
    pub fn cover(&mut self, start: Start, length: f64) {
        self.has_end = true;
        self.stretch(start, length);
    }

    /// Says that the trace has begun by then.
    pub fn begin_at(&mut self, start: Start) {
        self.stretch(start, 0.0);
    }

    #[inline(always)]
    fn stretch(&mut self, start: Start, length: f64) -> (&mut Timeline, i64) {
        let (timeline, start) = match start {
            Start::Unix(start) => (&mut self.dated, start),
            Start::Relative(start) => (&mut self.undated, start),
        };
        let (first, last) = timeline.extent.unwrap_or((start, start));
        timeline.extent =
            Some((first.min(start), last.max(start.saturating_add(nanoseconds(length)))));
        (timeline, start)
    }

    /// Unless `keep_ids`, flows are numbered in the order in which they come out.
    pub fn finish(self, keep_ids: bool, stats: &mut ReadStats) -> Result<(TraceSummary, Flows)> {
        let Self {
            dated,
            undated,
            summarizer,
            filter: _,
            cancel: _,
            filtered_out,
            local,
            repeats: _,
            input: _,
            inside,
            side_evidence,
            prior: _,
            base_rtts,
            watch,
            frames,
            has_end,
            studies_times,
            has_plain_rtts: _,
        } = self;
        stats.skip_many(Skip::Filtered, filtered_out);
        stats.skip_many(Skip::Local, local);
        let mut summary = summarizer.finish();
        summary.origin_unix_ns = dated.extent.map(|(first, _)| first);
        let origins = [summary.origin_unix_ns.unwrap_or(0), 0];
        let end = |timeline: &Timeline, origin: i64| {
            timeline.extent.map_or(0, |(_, last)| last.saturating_sub(origin))
        };
        summary.length = seconds(end(&dated, origins[0]).max(end(&undated, origins[1])));
        let rows = summary.flows + filtered_out + local;
        // The next flow would have come one mean gap after the last.
        let (last, is_open_ended) = (summary.length, !has_end && rows > 1);
        let end_after = |first: f64| {
            first + seconds(nanoseconds((last - first) * rows as f64 / (rows - 1) as f64))
        };
        if is_open_ended {
            summary.length = end_after(0.0);
        }
        let lone = match (dated.extent, undated.extent) {
            (_, None) => Some((&dated, origins[0])),
            (None, _) => Some((&undated, origins[1])),
            _ => None,
        };
        if let Some((timeline, origin)) = lone.filter(|_| studies_times) {
            timeline.describe(origin, &mut summary);
        }
        if let Some([from, to]) = &mut summary.period
            && is_open_ended
            && *to == summary.length
        {
            // Strays before the period must not lengthen that gap.
            summary.length = end_after(*from);
            *to = summary.length;
        }
        let rule;
        (rule, summary.sides) = side_evidence.finish(&inside);
        let (caps, verdicts) = watch.finish(dated.extent.or(undated.extent), &rule)?;
        summary.flows_with.max_rate += verdicts.capped;
        let in_doubt = verdicts.in_doubt.share_of_bytes(&summary).unwrap_or(0.0);
        summary.errors.rate_in_doubt += significant(in_doubt, 3);
        (summary.idle_timeouts, summary.recorded_load) = (caps.timeouts.seconds(), caps.load());
        if let Some((timeline, origin)) = lone.filter(|_| studies_times && caps.timeouts.lingers) {
            timeline.end_at_last_start(origin, &mut summary);
        }
        let jumbo_mss = frames.jumbo_mss();
        summary.flows_with.mss += jumbo_mss.map_or(0, |_| frames.flows);
        verdicts.warn(summary.payload_bytes, stats);
        let mut timelines = [dated.sorter.finish()?, undated.sorter.finish()?];
        let [first, second] = &mut timelines;
        let heads = [first.next().transpose()?, second.next().transpose()?];
        let next_id = (!keep_ids).then_some(0);
        let flows =
            InOrder { timelines, heads, origins, rule, base_rtts, caps, jumbo_mss, next_id };
        Ok((summary, Box::new(flows)))
    }
}

struct InOrder {
    timelines: [Sorted<Entry>; 2],
    heads: [Option<Entry>; 2],
    origins: [i64; 2],
    rule: Rule,
    base_rtts: BaseRtts,
    caps: Caps,
    jumbo_mss: Option<u16>,
    next_id: Option<u64>,
}

impl Iterator for InOrder {
    type Item = Result<Flow>;

    fn next(&mut self) -> Option<Self::Item> {
        let start_of = |side: usize| {
            Some((self.heads[side].as_ref()?.start.saturating_sub(self.origins[side]), side))
        };
        let (start, side) = start_of(0).into_iter().chain(start_of(1)).min()?;
        let following = match self.timelines[side].next().transpose() {
            Ok(following) => following,
            Err(error) => return Some(Err(error)),
        };
        let mut entry = std::mem::replace(&mut self.heads[side], following)?;
        self.rule.apply(&mut entry.flow, entry.tags);
        self.caps.apply(&mut entry);
        self.base_rtts.lower_again(&mut entry);
        let mut flow = entry.flow;
        flow.start = seconds(start);
        flow.own.mss = flow.own.mss.or(self.jumbo_mss.filter(|_| flow.protocol == TCP));
        if let Some(next_id) = &mut self.next_id {
            flow.id = *next_id;
            *next_id += 1;
        }
        Some(Ok(flow))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::units::FlowRate;
    use crate::model::burst::Bursts;
    use crate::model::flow::{FlowOverrides, Observed};
    use crate::protocol::exchange::Exchanges;

    #[test]
    fn every_column_survives_the_disk() {
        let flow = |n: u64| Flow {
            id: n,
            reverse_bytes: 2 * n,
            duration: Some(Delay(0.5)),
            src: "10.0.0.1".parse().ok(),
            dst: "2001:db8::1".parse().ok(),
            src_port: Some(n as u16),
            packets: Some(3),
            group: n.is_multiple_of(2).then(|| "même".into()),
            max_rate: Some(FlowRate(1e6)),
            weight: 0.25,
            exporter: "192.0.2.1".parse().ok(),
            interface: Some(9),
            opens_from_far_side: n.is_multiple_of(3),
            is_quic: n.is_multiple_of(5),
            estimated: n as u32,
            is_rate_in_doubt: n.is_multiple_of(11),
            own: FlowOverrides {
                mss: Some(1400),
                header: n.is_multiple_of(2).then_some(72),
                receive_window: Some(1 << 30),
                running_rate: n.is_multiple_of(7).then_some(FlowRate(0.0)),
                exchanges: Exchanges::parse("0:1:0.5:2 3:4:*:5").unwrap(),
                bursts: Bursts::parse("0:0.1:1:2 0.25:0.25*:3:4").unwrap(),
            },
            observed: Some(Observed { fct: 0.5, response_time: 0.25, retransmissions: 3 }),
            ..Flow::new(n as f64, n)
        };
        let mut collector = Collector::default();
        for n in (0..20_000).rev() {
            collector.push(Start::of_row(n as f64, None), flow(n)).unwrap();
        }
        let (summary, flows) = collector.finish(true, &mut ReadStats::default()).unwrap();
        assert_eq!((summary.flows, summary.length), (20_000, 19_999.5));
        assert!(flows.map(Result::unwrap).eq((0..20_000).map(flow)));
    }

    #[test]
    fn undated_flows_count_from_the_first_dated_one() {
        let mut collector = Collector::default();
        for (start, bytes) in [(1_700_000_002.5, 1), (1.0, 2), (1_700_000_000.1, 3)] {
            collector.push(Start::of_row(start, None), Flow::new(0.0, bytes)).unwrap();
        }
        let (summary, flows) = collector.finish(false, &mut ReadStats::default()).unwrap();
        assert_eq!(summary.origin_unix_ns, Some(1_700_000_000_100_000_000));
        let rows: Vec<_> =
            flows.map(Result::unwrap).map(|flow| (flow.id, flow.start, flow.bytes)).collect();
        assert_eq!(rows, [(0, 0.0, 3), (1, 1.0, 2), (2, 2.4, 1)]);
    }
}
