//! What an exact trace of the same link says of sizes and round trips, for one that does not show them.

use std::path::Path;

use super::Trace;
use crate::base::error::{Error, Result};
use crate::base::random::GOLDEN;
use crate::base::stats::Histogram;
use crate::base::units::Delay;

const MIN_FLOWS: f64 = 100.0;
const ROUND_TRIP_QUANTILES: usize = 200;

#[derive(Debug, PartialEq)]
pub(super) struct Prior {
    /// Payloads of TCP and QUIC flows, and how many flows have each.
    pub sizes: Vec<(f64, f64)>,
    /// Evenly spaced quantiles. Empty unless many flows have one.
    round_trips: Vec<Delay>,
}

impl Prior {
    pub fn of(trace: Trace, path: &Path) -> Result<Self> {
        let (mut sizes, mut round_trips) = (Histogram::default(), Histogram::default());
        for flow in trace.flows {
            let flow = flow?;
            if flow.is_controlled() && flow.estimated <= 1 && trace.header.sample.is_none() {
                sizes.add(flow.payload() as f64, 1.0);
                flow.rtt.inspect(|rtt| round_trips.add(rtt.0, 1.0));
            }
        }
        if sizes.weight() < MIN_FLOWS {
            let fault = format!(
                "has {} TCP or QUIC flows that are neither sampled nor estimated, and a prior needs {MIN_FLOWS}",
                sizes.weight()
            );
            return Err(Error::new(fault)
                .in_file(path)
                .remedy("give a longer capture, or an unsampled table"));
        }
        let (quantile, has_many) =
            (round_trips.quantiles(), 2.0 * round_trips.weight() >= MIN_FLOWS);
        let shares =
            (0..ROUND_TRIP_QUANTILES).map(|n| (n as f64 + 0.5) / ROUND_TRIP_QUANTILES as f64);
        Ok(Self {
            sizes: sizes.bins().iter().map(|bin| (bin.mean, bin.weight)).collect(),
            round_trips: shares.filter(|_| has_many).filter_map(quantile).map(Delay).collect(),
        })
    }

    /// For the flow of that number. Any run of numbers gets them in their true proportions.
    pub fn round_trip(&self, number: u64) -> Option<Delay> {
        let share = (number as f64 * GOLDEN).fract();
        self.round_trips.get((share * self.round_trips.len() as f64) as usize).copied()
    }
}
