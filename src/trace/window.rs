//! The part of a trace between `--from` and `--to`.

use super::TraceOptions;
use super::collect::{Collector, Start, nanoseconds, seconds};
use super::tally::{Skip, Tally};
use crate::error::{Error, Result};
use crate::flow::{Flow, Flows, TraceSummary};
use crate::units::{Delay, human};

/// Keeps the flows that start within the window. One that is already running enters with the
/// share of its bytes that its remaining time stands for.
pub(super) fn cut(
    whole: TraceSummary,
    flows: Flows,
    options: &TraceOptions,
    tally: &mut Tally,
) -> Result<(TraceSummary, Flows)> {
    let offset = |moment: Start| match (moment, whole.origin_unix_ns) {
        (Start::Relative(offset), _) => Ok(offset),
        (Start::Unix(time), Some(origin)) => Ok(time.saturating_sub(origin)),
        (Start::Unix(_), None) => Err(Error::usage("the trace has no dates")
            .remedy("give --from and --to as times into it, such as 10min")),
    };
    let from = options.from.map_or(Ok(0), offset)?.max(0);
    let to = options.to.map_or(Ok(i64::MAX), offset)?;
    let end = to.min(nanoseconds(whole.length));
    if from >= end {
        return Err(Error::new(format!(
            "--from and --to leave nothing of the trace, which lasts {}",
            human::time(whole.length)
        ))
        .remedy("`shrink inspect` shows when it begins and ends"));
    }
    let start_at = |offset: i64| {
        whole.origin_unix_ns.map_or(Start::Relative(offset - from), |origin| {
            Start::Unix(origin.saturating_add(offset))
        })
    };
    let mut collector = Collector::new(&TraceOptions::default());
    collector.cover(start_at(from), 0.0);
    for flow in flows {
        let flow = flow?;
        let (start, duration) =
            (nanoseconds(flow.start), flow.duration.map_or(0.0, |duration| duration.0));
        let remaining = duration - seconds(from - start);
        if (from..to).contains(&start) {
            collector.push(start_at(start), flow)?;
        } else if start < from && remaining > 0.0 {
            collector.push(start_at(from), rest_of(flow, remaining, remaining / duration))?;
        } else {
            tally.skip(Skip::OutsideWindow);
        }
    }
    let (summary, flows) = collector.finish(true, tally)?;
    Ok((TraceSummary { length: seconds(end - from), sides: whole.sides, ..summary }, flows))
}

fn rest_of(flow: Flow, remaining: f64, share: f64) -> Flow {
    let part = |count: u64| (count as f64 * share).ceil() as u64;
    Flow {
        bytes: part(flow.bytes),
        reverse_bytes: part(flow.reverse_bytes),
        packets: flow.packets.map(part),
        reverse_packets: flow.reverse_packets.map(part),
        duration: Some(Delay(remaining)),
        ..flow
    }
}
