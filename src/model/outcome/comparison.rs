//! A figure beside that of a full replay, or of another variant.

use super::{Estimate, Metric, Scope};
use crate::base::stats::ratio;

#[derive(Clone, Debug)]
pub(crate) struct Comparison {
    pub trial: String,
    pub scope: Scope,
    pub name: String,
    pub full: f64,
    pub predicted: Estimate,
}

impl Comparison {
    pub fn error(&self) -> Option<f64> {
        self.share(self.predicted.value? - self.full)
    }

    pub fn is_covered(&self) -> Option<bool> {
        // Pooling rounds the last digit.
        let slack = 1e-9 * self.full;
        self.predicted.interval.map(|(low, high)| (low - slack..=high + slack).contains(&self.full))
    }

    /// Of the full replay's figure. Below a floor a delay or a loss hardly matters, so that stands in for it.
    pub fn share(&self, amount: f64) -> Option<f64> {
        let floor = match self.predicted.metric {
            Metric::QueueDelayMean
            | Metric::DropRate
            | Metric::MarkRate
            | Metric::DatagramLossRate => 1e-3,
            _ => 0.0,
        };
        ratio(amount, self.full.max(floor))
    }
}

/// A figure of one variant, and how far it lies from that of the first.
#[derive(Clone, Debug)]
pub(crate) struct Difference {
    pub variant: String,
    pub scope: Scope,
    pub name: String,
    pub estimate: Estimate,
    /// The difference, and the most that noise explains, 19 times in 20.
    pub change: Option<(f64, f64)>,
}

impl Difference {
    pub fn is_within_noise(&self) -> Option<bool> {
        self.change.map(|(change, noise)| change.abs() <= noise)
    }
}
