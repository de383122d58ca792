//! Batches of long-lived flows or of users, which need no trace.

use super::text;
use crate::base::units::{FlowRate, TraceTime};
use serde_json::{Value, json};

/// Flows that are on from their start until their stop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Population {
    pub count: u64,
    pub start: TraceTime,
    /// Each flow starts at a random time within this long after `start`.
    pub spread: TraceTime,
    pub stop: Option<TraceTime>,
    /// Of each TCP flow.
    pub max_rate: Option<FlowRate>,
    /// `None` for TCP.
    pub udp: Option<ConstantRate>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ConstantRate {
    /// Headers included, as in `packet_size`.
    pub rate: FlowRate,
    pub packet_size: u16,
}

/// Rounding the running total keeps their sum right when the counts are small.
pub(super) fn multiply_counts<'a>(
    counts: impl Iterator<Item = &'a mut u64>,
    multiply: impl Fn(f64) -> f64,
) {
    let (mut total, mut kept) = (0, 0);
    for count in counts {
        total += *count;
        *count = multiply(total as f64).round() as u64 - kept;
        kept += *count;
    }
}

impl Population {
    /// In seconds: its mean start, and its stop, within a run.
    pub fn time_on(&self, duration: TraceTime) -> [f64; 2] {
        let stop = self.stop.map_or(duration.0, |stop| stop.0.min(duration.0));
        [(self.start.0 + self.spread.0 / 2.0).min(stop), stop]
    }
}

pub(super) fn population_json(
    &Population { count, start, spread, stop, max_rate, udp }: &Population,
) -> Value {
    json!({
        "count": count,
        "rate": udp.map(|udp| text(udp.rate)),
        "packet_size": udp.map(|udp| format!("{}B", udp.packet_size)),
        "start": text(start),
        "spread": text(spread),
        "stop": stop.map(text),
        "max_rate": max_rate.map(text),
    })
}
