//! Batches of long-lived flows or of users, which need no trace.

use serde::{Deserialize, Deserializer};

use super::link::MAX_RATE;
use crate::base::settings::{apply, table};
use crate::base::units::{FlowRate, TraceTime, WholeBytes};
use crate::protocol::transport::UDP_HEADER;

pub(super) const MAX_LONG_LIVED: u64 = 10_000_000;

/// Flows or users that are on from their start until their stop.
#[apply(table)]
#[derive(Copy)]
pub(crate) struct Population {
    /// How many there are.
    #[default(1)]
    #[schemars(range(min = 0, max = MAX_LONG_LIVED))]
    pub count: u64,
    // `None` for TCP.
    #[serde(flatten, deserialize_with = "if_it_has_a_rate")]
    pub udp: Option<ConstantRate>,
    /// When they start.
    pub start: TraceTime,
    /// Each starts at a random time within this long after `start`.
    pub spread: TraceTime,
    /// When they stop. Default: never.
    pub stop: Option<TraceTime>,
    /// Of each flow. Default: none.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub max_rate: Option<FlowRate>,
}

#[apply(table)]
#[derive(Copy)]
pub(crate) struct ConstantRate {
    /// Of each flow, headers included.
    #[schemars(example = &"1Mbps", extend("exclusiveMinimum" = 0, "maximum" = MAX_RATE))]
    pub rate: FlowRate,
    /// Headers included.
    #[default(1000)]
    #[serde(with = "WholeBytes")]
    #[schemars(extend("minimum" = UDP_HEADER + 1, "maximum" = u16::MAX))]
    pub packet_size: u16,
}

fn if_it_has_a_rate<'de, D: Deserializer<'de>>(from: D) -> Result<Option<ConstantRate>, D::Error> {
    Ok(Some(ConstantRate::deserialize(from)?).filter(|udp| udp.rate.0 > 0.0))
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
