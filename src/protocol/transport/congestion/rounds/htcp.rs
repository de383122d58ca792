//! H-TCP (Leith and Shorten, 2004): gains more the longer there has been no loss, and then backs off by
//! just enough to empty the queue.

use super::{PathState, Rule};
use crate::base::settings::{apply, unscaled_table};

/// In seconds. For so long after a loss it is as gentle as Reno.
const LOW_SPEED_TIME: f64 = 1.0;
/// A throughput that moves by more than this share shows other flows coming or going.
const STEADY: f64 = 0.2;

#[apply(unscaled_table)]
#[derive(Copy)]
pub(crate) struct Htcp {
    /// The share of the window that the last loss left.
    #[default(0.5)]
    #[serde(skip)]
    beta: f64,
    /// The time of that loss, or of the end of slow start, and what had been delivered by then.
    #[serde(skip)]
    epoch: Option<(f64, f64)>,
    /// Between the last two losses.
    #[serde(skip)]
    throughput: f64,
}

impl Rule for Htcp {
    fn gain(&mut self, _: f64, path: &PathState) -> f64 {
        let (since, _) = *self.epoch.get_or_insert((path.now, path.delivered));
        let past = (path.now - since - LOW_SPEED_TIME).max(0.0);
        2.0 * (1.0 - self.beta) * (1.0 + 10.0 * past + past * past / 4.0)
    }

    fn after_loss(&mut self, window: f64, path: &PathState) -> f64 {
        let epoch =
            self.epoch.replace((path.now, path.delivered)).filter(|(since, _)| *since < path.now);
        let throughput =
            epoch.map_or(0.0, |(since, before)| (path.delivered - before) / (path.now - since));
        let is_steady = (throughput - self.throughput).abs() < STEADY * self.throughput;
        self.beta = if is_steady && path.max_rtt > 0.0 {
            (path.min_rtt / path.max_rtt).clamp(0.5, 0.8)
        } else {
            0.5
        };
        self.throughput = throughput;
        window * self.beta
    }
}
