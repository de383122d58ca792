//! The part of a trace that is replayed: between `--from` and `--to`, and without years of silence.

use super::TraceOptions;
use super::busy_period::{BusyPeriod, MIN_TELLING_BYTES};
use super::collect::Collector;
use super::read_stats::ReadStats;
use super::skip::Skip;
use super::time::{Start, nanoseconds, seconds};
use crate::base::error::{Error, Result};
use crate::base::units::{Delay, FlowRate, human};
use crate::model::flow::{Flow, Flows, TraceSummary};
use crate::model::outcome::WarningCode;

/// Keeps the flows that start within the window. One that is already running enters with the
/// share of its bytes that its remaining time stands for.
pub(super) fn cut(
    whole: TraceSummary,
    flows: Flows,
    options: &TraceOptions,
    stats: &mut ReadStats,
) -> Result<(TraceSummary, Flows)> {
    // An end that the user leaves open is that of the period, if that leaves anything.
    let ([from, to], observed) =
        (offsets(&whole, options)?, whole.period.map(|period| period.map(nanoseconds)));
    let is_within = |[first, last]: &[i64; 2]| {
        from.or(to).is_some_and(|time| (*first + 1..*last).contains(&time))
    };
    let [first, last] = observed.filter(is_within).unwrap_or([0, i64::MAX]);
    between(whole, flows, [from.unwrap_or(first).max(0), to.unwrap_or(last)], stats)
}

/// Of `--from` and `--to`, in nanoseconds into the trace.
pub(super) fn offsets(whole: &TraceSummary, options: &TraceOptions) -> Result<[Option<i64>; 2]> {
    let offset = |moment: Start| match (moment, whole.origin_unix_ns) {
        (Start::Relative(offset), _) => Ok(offset),
        (Start::Unix(time), Some(origin)) => Ok(time.saturating_sub(origin)),
        (Start::Unix(_), None) => Err(Error::usage("the trace has no dates")
            .remedy("give --from and --to as times into it, such as 10min")),
    };
    Ok([options.from.map(offset).transpose()?, options.to.map(offset).transpose()?])
}

/// The flows of some seconds of a trace, with those that are running carried in.
pub(crate) fn part_of(whole: TraceSummary, flows: Flows, seconds: [f64; 2]) -> Result<Flows> {
    let flows = super::idle::without_idle_time(flows, &whole);
    let endless = TraceSummary { length: seconds[1], ..whole };
    Ok(between(endless, flows, seconds.map(nanoseconds), &mut ReadStats::default())?.1)
}

/// `from` and `to` are nanoseconds into the trace.
pub(super) fn between(
    whole: TraceSummary,
    flows: Flows,
    [from, to]: [i64; 2],
    stats: &mut ReadStats,
) -> Result<(TraceSummary, Flows)> {
    let end = to.min(nanoseconds(whole.length));
    if from >= end {
        let length = human::time(whole.length);
        let fault = format!("--from and --to leave nothing of the trace, which lasts {length}");
        return Err(Error::new(fault).remedy("`shrink inspect` shows when it begins and ends"));
    }
    let start_at = |offset: i64| {
        whole.origin_unix_ns.map_or(Start::Relative(offset - from), |origin| {
            Start::Unix(origin.saturating_add(offset))
        })
    };
    let mut collector = Collector::default();
    collector.cover(start_at(from), 0.0);
    for flow in flows {
        let flow = flow?;
        let (start, duration) =
            (nanoseconds(flow.start), flow.duration.map_or(0.0, |duration| duration.0));
        let remaining = duration - seconds(from - start);
        if (from..to).contains(&start) {
            collector.push(start_at(start), flow)?;
        } else if start < from && remaining > 0.0 {
            collector.push(start_at(from), rest_of(flow, remaining, duration))?;
        } else {
            stats.skip(Skip::OutsideWindow);
        }
    }
    let (summary, flows) = collector.finish(true, stats)?;
    Ok((summary_of_part(whole, summary, seconds(end - from)), flows))
}

fn summary_of_part(whole: TraceSummary, part: TraceSummary, length: f64) -> TraceSummary {
    let origin_unix_ns = part.origin_unix_ns;
    TraceSummary { length, origin_unix_ns, period: None, ..whole.recounted(part) }
}

/// What a flow had sent before the time `from` of a trace, as far back as `length` seconds.
fn head_of(flow: &Flow, from: f64, length: f64) -> Option<Flow> {
    let (duration, age) = (flow.duration?.0, from - flow.start);
    if age <= 0.0 || age >= duration {
        return None;
    }
    let too_old = (age - length).max(0.0);
    let mut head = rest_of(flow.clone(), duration - too_old, duration);
    let (rest, age) = (rest_of(flow.clone(), duration - age, duration), age - too_old);
    let less = |whole: Option<u64>, rest: Option<u64>| {
        whole.zip(rest).map(|(whole, rest)| whole.saturating_sub(rest))
    };
    head.own.bursts = head.own.bursts.until(age);
    Some(Flow {
        start: from - age,
        duration: Some(Delay(age)),
        bytes: head.bytes.saturating_sub(rest.bytes),
        reverse_bytes: head.reverse_bytes.saturating_sub(rest.reverse_bytes),
        packets: less(head.packets, rest.packets),
        reverse_packets: less(head.reverse_packets, rest.reverse_packets),
        ..head
    })
}

/// A collector's file lacks the flows that were still running at its end, which are in the next.
/// They are like those that it has from the last, so what those had sent before `from` stands in.
/// The flows are then no longer in order.
pub(super) fn with_stand_ins(flows: Flows, [from, to]: [f64; 2]) -> Flows {
    /// Added to a stand-in's number. It is less than what growth adds.
    const STAND_IN_ID: u64 = 1 << 39;
    Box::new(flows.flat_map(move |flow| {
        let head = flow.as_ref().ok().and_then(|flow| head_of(flow, from, to - from));
        let stand_in = head.filter(|head| head.payload() >= MIN_TELLING_BYTES).map(|head| {
            Ok(Flow { id: head.id + STAND_IN_ID, start: head.start + (to - from), ..head })
        });
        [flow].into_iter().chain(stand_in)
    }))
}

fn rest_of(mut flow: Flow, remaining: f64, duration: f64) -> Flow {
    let whole = [flow.bytes, flow.reverse_bytes];
    let (mut shares, mut rate) = ([remaining / duration; 2], BusyPeriod::of_whole(0, &flow));
    let mut sizes = whole.map(|bytes| (bytes as f64 * remaining / duration).ceil() as u64);
    if !flow.own.bursts.is_empty() {
        flow.own.bursts = flow.own.bursts.fitted(whole).rest(duration - remaining);
        sizes = flow.own.bursts.totals();
        shares = [0, 1].map(|side| sizes[side] as f64 / whole[side].max(1) as f64);
        rate = flow.own.bursts.list().first().map_or(rate, |burst| BusyPeriod::of_burst(0, burst));
    }
    let part = |side: usize| move |count: u64| (count as f64 * shares[side]).ceil() as u64;
    let exchanges = &mut flow.own.exchanges;
    if !exchanges.is_empty() {
        exchanges.fit([flow.bytes, flow.reverse_bytes]);
        rate.length = nanoseconds((duration - exchanges.pauses()).max(0.0));
        *exchanges = exchanges.rest(duration - remaining, duration);
        sizes = exchanges.totals();
    }
    let is_resting = exchanges.0.first().is_some_and(|first| first.pause.0 > 0.0);
    if flow.is_controlled() {
        flow.own.running_rate =
            Some(if is_resting { FlowRate(0.0) } else { rate.running_rate(&flow) });
    }
    Flow {
        bytes: sizes[0],
        reverse_bytes: sizes[1],
        packets: flow.packets.map(part(0)),
        reverse_packets: flow.reverse_packets.map(part(1)),
        observed: None,
        duration: Some(Delay(remaining)),
        ..flow
    }
}

/// Shortens each long time in which no flow is open, for a trace that is too long to replay. Such
/// a trace is usually several that were joined.
pub(super) fn close_silences(
    whole: TraceSummary,
    flows: Flows,
    stats: &mut ReadStats,
) -> Result<(TraceSummary, Flows)> {
    const LONG_SILENCE: f64 = 3600.0;
    const CLOSED_SILENCE: f64 = 1.0;
    let mut collector = Collector::default();
    let (mut last_end, mut closed, mut silences) = (0.0f64, 0.0, 0);
    for flow in flows {
        let flow = flow?;
        if flow.start - last_end > LONG_SILENCE {
            (closed, silences) = (closed + flow.start - last_end - CLOSED_SILENCE, silences + 1);
        }
        last_end = last_end.max(flow.start + flow.duration.unwrap_or_default().0);
        let start = nanoseconds(flow.start - closed);
        let dated = whole.origin_unix_ns.map(|origin| Start::Unix(origin.saturating_add(start)));
        collector.push(dated.unwrap_or(Start::Relative(start)), flow)?;
    }
    if silences > 0 {
        let (length, silences) = (human::time(whole.length), human::counted(silences, "silence"));
        stats.warn(WarningCode::ClosedSilences, format!("the trace spans {length}, too long to replay, so {silences} of over an hour became a second each; --from and --to choose one part"));
    }
    let (summary, flows) = collector.finish(true, stats)?;
    let length = summary.length;
    Ok((summary_of_part(whole, summary, length), flows))
}
