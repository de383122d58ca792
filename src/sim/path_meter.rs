//! The load of each link, for engines that know only the bytes on each path.

use super::paths::Paths;
use crate::base::stats::ratio;
use crate::model::outcome::{Metric, MetricSet};
use crate::model::topology::DirectedLinkId;

/// By hop: the bytes sent, and the seconds that they kept it busy.
type Sums = Vec<[f64; 2]>;

pub(super) struct PathMeter {
    measured: Sums,
    in_interval: Sums,
    /// By hop and interval.
    loads: Vec<Vec<Option<f64>>>,
}

impl PathMeter {
    pub fn new(hops: usize) -> Self {
        let sums = vec![[0.0; 2]; hops];
        Self { measured: sums.clone(), in_interval: sums, loads: vec![Vec::new(); hops] }
    }

    /// Before the link next changes. `framing` gives what a hop makes of a byte.
    pub fn add(
        &mut self,
        paths: &Paths<'_>,
        path_id: usize,
        bytes: f64,
        framing: impl Fn(usize) -> f64,
        is_measured: bool,
    ) {
        for &hop in &paths.network.hops[path_id] {
            let own = [1.0, 8.0 / paths.states[hop].capacity.0]
                .map(|factor| factor * bytes * framing(hop));
            let measured = is_measured.then(|| &mut self.measured[hop]);
            for sums in [&mut self.in_interval[hop]].into_iter().chain(measured) {
                *sums = [sums[0] + own[0], sums[1] + own[1]];
            }
        }
    }

    pub fn end_interval(&mut self, seconds: f64) {
        for (loads, sums) in self.loads.iter_mut().zip(&mut self.in_interval) {
            loads.push(ratio(std::mem::take(sums)[1], seconds));
        }
    }

    /// A fatpipe has no utilization, as its capacity is each flow's.
    pub fn finish(self, paths: &Paths<'_>, measured_seconds: f64) -> Vec<MetricSet> {
        let subject = |((hop, [bytes, busy]), loads): ((DirectedLinkId, [f64; 2]), _)| {
            let known = [
                (Metric::Utilization, Some(busy / measured_seconds)),
                (Metric::Throughput, Some(8.0 * bytes / measured_seconds)),
            ];
            let mut subject = MetricSet::of_link(paths.scenario.hop_name(hop), &known);
            subject.series = vec![(Metric::Utilization, loads)];
            subject
                .leave_out(|metric| metric == Metric::Utilization && paths.is_fatpipe(hop.index()));
            subject
        };
        paths.scenario.hops().zip(self.measured).zip(self.loads).map(subject).collect()
    }
}
