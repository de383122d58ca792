//! Users and sources draw their own files, so a small network's few are no balanced sample of anything.
//! This is the scatter that comes of their number, and of the large files that carry most of the bytes.

use crate::model::outcome::{FlowResult, Metric, MetricSet, Pooling, Scope};
use crate::sim::workload::FIRST_ID_OF_USERS;

/// Of a 95% interval.
const DEVIATIONS: f64 = 2.0;
/// Queues and drops answer to the load more than in proportion.
const OF_CONGESTION: f64 = 2.0;

/// Of their flows, at full scale.
#[derive(Default)]
pub(super) struct Chance {
    rows: f64,
    weight: f64,
    bytes: f64,
    squared_bytes: f64,
}

impl Chance {
    pub fn add(&mut self, flow: &FlowResult) {
        if flow.id >= Some(FIRST_ID_OF_USERS) {
            let bytes = flow.delivered_bytes as f64;
            self.rows += 1.0;
            self.weight += flow.weight;
            self.bytes += bytes;
            self.squared_bytes += bytes * bytes;
        }
    }

    /// How far below and above `value` a full replay may lie, which has scatter of its own.
    pub fn reach(
        &self,
        subject: &MetricSet,
        metric: Metric,
        value: f64,
        seconds: f64,
    ) -> Option<[f64; 2]> {
        let kept = Some(self.rows / self.weight).filter(|_| self.bytes > 0.0)?;
        let spread = |count: f64| spread(kept, count);
        // As for a Poisson count, which may be far larger than a small one suggests.
        let of_count = |count: f64| {
            [spread(count).min(1.0), spread(count) + 3.0 / count.max(1e-3)]
                .map(|share| share * value)
        };
        let of_rate =
            if subject.scope == Scope::Link { Metric::Throughput } else { Metric::Goodput };
        let rate = subject.value(of_rate)?;
        // The bytes come in lumps. A thinned link holds the largest back, so at full scale they are larger.
        let lumps = kept * rate * seconds / 8.0 / (self.squared_bytes / self.bytes);
        let of_bytes = [of_count(lumps)[0], of_count(lumps * kept.min(1.0))[1]];
        if metric.times().is_some() {
            return of_times(subject, metric, value, kept);
        }
        Some(match (metric.unit(), metric.is_count()) {
            ("flows" | "exchanges", true) => of_count(kept * value),
            ("flows", false) => of_count(kept * subject.value(Metric::FlowsCompleted)?),
            ("bit/s", _) | (_, true) => of_bytes,
            _ if metric == Metric::Utilization => of_bytes,
            _ => of_bytes.map(|reach| OF_CONGESTION * reach),
        })
    }
}

/// For flows that were drawn by estimate: how far another draw's counts and times may lie.
pub(super) fn of_redrawing(subject: &MetricSet, metric: Metric, value: f64) -> Option<[f64; 2]> {
    match (metric.unit(), metric.is_count()) {
        ("flows" | "exchanges", true) => {
            Some([spread(1.0, value).min(1.0) * value, spread(1.0, value) * value + 3.0])
        }
        _ => of_times(subject, metric, value, 1.0),
    }
}

/// As a share, between a `count` that is the share `kept` of the flows and that of all of them.
fn spread(kept: f64, count: f64) -> f64 {
    DEVIATIONS * ((1.0 + kept) / count.max(1e-3)).sqrt()
}

fn of_times(subject: &MetricSet, metric: Metric, value: f64, kept: f64) -> Option<[f64; 2]> {
    let histogram = subject.histogram(metric.times()?)?;
    let (count, mean) = (kept * histogram.weight(), histogram.mean()?);
    let Pooling::Quantile(_, share) = metric.pooling() else {
        let deviation = histogram.variance()?.sqrt().max(mean / count.sqrt());
        return Some([spread(kept, count) * deviation; 2]);
    };
    let ranks = spread(kept, count) * (share * (1.0 - share)).sqrt();
    let quantile = histogram.quantiles();
    let unseen = if share + ranks > 1.0 { value } else { 0.0 };
    Some([
        quantile(share)? - quantile(share - ranks)?,
        quantile((share + ranks).min(1.0))? - quantile(share)? + unseen,
    ])
}
