//! Gathers flows in any order, and gives them back by start time with a summary of them all.

use std::net::{IpAddr, Ipv6Addr};

use super::sort::{Decoder, Sortable, Sorted, Sorter};
use crate::error::Result;
use crate::flow::{Flow, Flows, TraceSummary, to_ipv6};
use crate::stats::Histogram;
use crate::store::flow_row::GroupNames;
use crate::units::{Delay, FlowRate};

/// A start of more than three years is taken for Unix time.
const EARLIEST_DATE_SECONDS: f64 = 1e8;

/// When a flow starts, in nanoseconds.
#[derive(Clone, Copy)]
pub(super) enum Start {
    Unix(i64),
    /// From the origin of the trace, whatever that turns out to be.
    Relative(i64),
}

impl Start {
    /// The start of a row of a table.
    pub fn of_row(seconds: f64, origin_unix_ns: Option<i64>) -> Self {
        let nanoseconds = nanoseconds(seconds);
        match origin_unix_ns {
            Some(origin) => Self::Unix(origin.saturating_add(nanoseconds)),
            None if seconds >= EARLIEST_DATE_SECONDS => Self::Unix(nanoseconds),
            None => Self::Relative(nanoseconds),
        }
    }
}

/// Whole and fractional seconds convert apart, since Unix time leaves few digits for the fraction.
pub(super) fn nanoseconds(seconds: f64) -> i64 {
    let whole = seconds as i64;
    let per_second = if seconds.abs() >= EARLIEST_DATE_SECONDS { 1_000_000 } else { 1_000_000_000 };
    let fraction = ((seconds - whole as f64) * per_second as f64).round() as i64;
    whole.saturating_mul(1_000_000_000).saturating_add(fraction * (1_000_000_000 / per_second))
}

pub(super) fn seconds(nanoseconds: i64) -> f64 {
    nanoseconds as f64 / 1e9
}

/// Sums up flows. The origin and the length are left to the caller.
#[derive(Default)]
pub(crate) struct Summarizer {
    summary: TraceSummary,
    round_trips: Histogram,
}

impl Summarizer {
    pub fn add(&mut self, flow: &Flow) {
        self.summary.flows += 1;
        self.summary.payload_bytes = self.summary.payload_bytes.saturating_add(flow.payload());
        if let Some(Delay(rtt)) = flow.rtt {
            self.summary.flows_with_rtt += 1;
            self.round_trips.add(rtt, 1.0);
        }
    }

    pub fn finish(self) -> TraceSummary {
        TraceSummary { median_rtt: self.round_trips.quantile(0.5), ..self.summary }
    }
}

#[derive(Default)]
pub(super) struct Collector {
    dated: Timeline,
    undated: Timeline,
    summarizer: Summarizer,
    /// Whether anything but the last start says where the trace ends.
    has_end: bool,
}

#[derive(Default)]
struct Timeline {
    sorter: Sorter<Entry>,
    /// The first start and the last end.
    extent: Option<(i64, i64)>,
}

impl Collector {
    /// The flow's own `start` is ignored. Flows that start together are ordered by `id`.
    pub fn push(&mut self, start: Start, flow: Flow) -> Result<()> {
        self.summarizer.add(&flow);
        self.has_end |= flow.duration.is_some();
        let (timeline, start) =
            self.stretch(start, flow.duration.map_or(0.0, |duration| duration.0));
        timeline.sorter.push(Entry { start, flow })
    }

    /// Says that the trace covers this time, whether or not flows fill it.
    pub fn cover(&mut self, start: Start, length: f64) {
        self.has_end = true;
        self.stretch(start, length);
    }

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
    pub fn finish(self, keep_ids: bool) -> Result<(TraceSummary, Flows)> {
        let Self { dated, undated, summarizer, has_end } = self;
        let mut summary = summarizer.finish();
        summary.origin_unix_ns = dated.extent.map(|(first, _)| first);
        let origins = [summary.origin_unix_ns.unwrap_or(0), 0];
        let end = |timeline: &Timeline, origin: i64| {
            timeline.extent.map_or(0, |(_, last)| last.saturating_sub(origin))
        };
        summary.length = seconds(end(&dated, origins[0]).max(end(&undated, origins[1])));
        if !has_end && summary.flows > 1 {
            // The next flow would have come one mean gap after the last.
            summary.length = seconds(nanoseconds(
                summary.length * summary.flows as f64 / (summary.flows - 1) as f64,
            ));
        }
        let mut timelines = [dated.sorter.finish()?, undated.sorter.finish()?];
        let [first, second] = &mut timelines;
        let heads = [first.next().transpose()?, second.next().transpose()?];
        let next_id = (!keep_ids).then_some(0);
        Ok((summary, Box::new(InOrder { timelines, heads, origins, next_id })))
    }
}

struct InOrder {
    timelines: [Sorted<Entry>; 2],
    heads: [Option<Entry>; 2],
    origins: [i64; 2],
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
        let mut flow = std::mem::replace(&mut self.heads[side], following)?.flow;
        flow.start = seconds(start);
        if let Some(next_id) = &mut self.next_id {
            flow.id = *next_id;
            *next_id += 1;
        }
        Some(Ok(flow))
    }
}

struct Entry {
    start: i64,
    flow: Flow,
}

/// Stands for an empty cell on disk. No count is so large, and as a float it is a NaN.
const ABSENT: u64 = u64::MAX;

impl Sortable for Entry {
    type Key = (i64, u64);
    type Context = GroupNames;

    fn key(&self) -> Self::Key {
        (self.start, self.flow.id)
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let Flow {
            id,
            start: _,
            bytes,
            reverse_bytes,
            duration,
            src,
            dst,
            src_port,
            dst_port,
            protocol,
            packets,
            reverse_packets,
            ref group,
            rtt,
            max_rate,
            weight,
        } = self.flow;
        let words = [
            Some(self.start as u64),
            Some(id),
            Some(bytes),
            Some(reverse_bytes),
            Some(weight.to_bits()),
            duration.map(|duration| duration.0.to_bits()),
            packets,
            reverse_packets,
            rtt.map(|rtt| rtt.0.to_bits()),
            max_rate.map(|rate| rate.0.to_bits()),
        ];
        for word in words {
            out.extend(word.unwrap_or(ABSENT).to_le_bytes());
        }
        for (address, port) in [(src, src_port), (dst, dst_port)] {
            out.extend([u8::from(address.is_some()), u8::from(port.is_some())]);
            out.extend(address.map_or(Ipv6Addr::UNSPECIFIED, to_ipv6).octets());
            out.extend(port.unwrap_or(0).to_le_bytes());
        }
        out.push(protocol);
        out.extend(group.as_deref().unwrap_or("").as_bytes());
    }

    fn decode(input: &mut Decoder<'_>, groups: &mut GroupNames) -> Option<Self> {
        let (start, id, bytes, reverse_bytes) =
            (input.word()? as i64, input.word()?, input.word()?, input.word()?);
        let weight = f64::from_bits(input.word()?);
        let mut cell = || input.word().map(|word| (word != ABSENT).then_some(word));
        let (duration, packets, reverse_packets, rtt, max_rate) =
            (cell()?, cell()?, cell()?, cell()?, cell()?);
        let mut end = || -> Option<(Option<IpAddr>, Option<u16>)> {
            let ([has_address, has_port], address, port) =
                (input.array()?, input.array::<16>()?, input.array()?);
            let address = (has_address == 1).then(|| Ipv6Addr::from(address).to_canonical());
            Some((address, (has_port == 1).then(|| u16::from_le_bytes(port))))
        };
        let ((src, src_port), (dst, dst_port)) = (end()?, end()?);
        let [protocol] = input.array()?;
        let group = std::str::from_utf8(input.0).ok()?;
        let flow = Flow {
            id,
            start: 0.0,
            bytes,
            reverse_bytes,
            src,
            dst,
            src_port,
            dst_port,
            protocol,
            packets,
            reverse_packets,
            weight,
            duration: duration.map(|bits| Delay(f64::from_bits(bits))),
            group: (!group.is_empty()).then(|| groups.shared(group)),
            rtt: rtt.map(|bits| Delay(f64::from_bits(bits))),
            max_rate: max_rate.map(|bits| FlowRate(f64::from_bits(bits))),
        };
        Some(Self { start, flow })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
            ..Flow::new(n as f64, n)
        };
        let mut collector = Collector::default();
        for n in (0..20_000).rev() {
            collector.push(Start::of_row(n as f64, None), flow(n)).unwrap();
        }
        let (summary, flows) = collector.finish(true).unwrap();
        assert_eq!((summary.flows, summary.length), (20_000, 19_999.5));
        assert!(flows.map(Result::unwrap).eq((0..20_000).map(flow)));
    }

    #[test]
    fn undated_flows_count_from_the_first_dated_one() {
        let mut collector = Collector::default();
        for (start, bytes) in [(1_700_000_002.5, 1), (1.0, 2), (1_700_000_000.1, 3)] {
            collector.push(Start::of_row(start, None), Flow::new(0.0, bytes)).unwrap();
        }
        let (summary, flows) = collector.finish(false).unwrap();
        assert_eq!(summary.origin_unix_ns, Some(1_700_000_000_100_000_000));
        let rows: Vec<_> =
            flows.map(Result::unwrap).map(|flow| (flow.id, flow.start, flow.bytes)).collect();
        assert_eq!(rows, [(0, 0.0, 3), (1, 1.0, 2), (2, 2.4, 1)]);
    }
}
