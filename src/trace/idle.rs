//! Finds the timeouts after which servers close idle connections.
//!
//! A record lasts until its FIN. Where that comes a fixed time after a quick download, durations
//! cluster just past that time, whatever the size. Small flows give it away, since they are no streams.

use super::busy_period::MIN_TELLING_BYTES;
use crate::base::units::Delay;
use crate::model::flow::{Flow, Flows, TCP, TraceSummary};

const BINS_PER_SECOND: f64 = 4.0;
/// Timeouts are looked for from 2 s to 130 s, and a cluster is 1.5 s wide.
const FIRST_BIN: usize = 8;
const BINS: usize = 520;
const CLUSTER_BINS: usize = 6;
/// Exporters and cloud logs cut their records at a minute, which makes a cluster too.
const ACTIVE_TIMEOUT: std::ops::Range<f64> = 57.0..62.0;
/// A cluster has so many small flows, this share of them, and so many times as many as lie beside it.
const MIN_FLOWS: f64 = 20.0;
const MIN_SHARE: f64 = 0.01;
const MIN_CONTRAST: f64 = 4.0;
/// In seconds. A record that outlasts a timeout by more may be a stream after all.
const MAX_DOWNLOAD: f64 = 5.0;
/// Connections are known to close promptly from this many small flows.
const MIN_PROMPT_FLOWS: f64 = 100.0;
const MIN_LINGERING_SHARE: f64 = 0.2;

/// Of TCP records: the small ones and the large ones, by duration.
#[derive(Default)]
pub(super) struct Durations([Vec<f64>; 2]);

#[derive(Clone, Default)]
pub(super) struct IdleTimeouts {
    /// Rising, each with whether hardly any stream lasts about as long.
    list: Vec<(f64, bool)>,
    /// Whether so few small flows last that connections are not left open here.
    pub closes_promptly: bool,
    /// Whether so many do that a trace goes on for a while after its traffic.
    pub lingers: bool,
}

impl Durations {
    #[inline]
    pub fn add(&mut self, flow: &Flow) {
        let Some(Delay(duration)) = flow.duration.filter(|_| flow.protocol == TCP) else { return };
        let counts = &mut self.0[usize::from(flow.payload() >= MIN_TELLING_BYTES)];
        counts.resize(BINS + 2 * CLUSTER_BINS, 0.0);
        counts[((duration * BINS_PER_SECOND) as usize).min(BINS + 2 * CLUSTER_BINS - 1)] += 1.0;
    }

    /// `span` is the trace's, in seconds.
    pub fn timeouts(&self, span: f64) -> IdleTimeouts {
        let [small, large] = &self.0;
        let cluster = |counts: &[f64], first: usize| {
            counts.iter().skip(first).take(CLUSTER_BINS).sum::<f64>()
        };
        let (all, mut list, mut bin) = (small.iter().sum::<f64>(), Vec::new(), FIRST_BIN);
        while bin < BINS.min(small.len()) {
            let (seconds, flows) = (bin as f64 / BINS_PER_SECOND, cluster(small, bin));
            let beside = cluster(small, bin - CLUSTER_BINS).max(cluster(small, bin + CLUSTER_BINS));
            let is_timeout = flows >= MIN_FLOWS.max(MIN_SHARE * all).max(MIN_CONTRAST * beside)
                && small[bin] >= flows / CLUSTER_BINS as f64 / 2.0
                && !ACTIVE_TIMEOUT.contains(&seconds)
                && 2.0 * seconds < span;
            if is_timeout {
                let shorter = cluster(large, bin - CLUSTER_BINS);
                list.push((seconds, cluster(large, bin) >= MIN_CONTRAST * shorter));
            }
            bin += if is_timeout { CLUSTER_BINS } else { 1 };
        }
        let lasting: f64 = small.iter().skip(FIRST_BIN).sum();
        let lingers =
            !list.is_empty() || (all >= MIN_PROMPT_FLOWS && lasting > MIN_LINGERING_SHARE * all);
        let closes_promptly = all >= MIN_PROMPT_FLOWS && lasting < MIN_SHARE * all;
        IdleTimeouts { list, lingers, closes_promptly }
    }
}

impl IdleTimeouts {
    pub fn seconds(&self) -> Vec<f64> {
        self.list.iter().map(|&(seconds, _)| seconds).collect()
    }

    /// The timeout that ended a flow, and whether that is certain.
    pub fn of(&self, flow: &Flow) -> Option<(f64, bool)> {
        let is_plain = flow.protocol == TCP
            && flow.max_rate.is_none()
            && flow.own.bursts.is_empty()
            && flow.own.exchanges.is_empty();
        let Delay(duration) = flow.duration.filter(|_| is_plain)?;
        let ended_it = |timeout: f64| (timeout..timeout + MAX_DOWNLOAD).contains(&duration);
        self.list.iter().copied().rfind(|&(timeout, _)| ended_it(timeout))
    }
}

/// Takes the timeouts off the durations, so that a finished download is not carried into a window.
pub(super) fn without_idle_time(flows: Flows, summary: &TraceSummary) -> Flows {
    let list = Vec::from_iter(summary.idle_timeouts.iter().map(|&seconds| (seconds, true)));
    if list.is_empty() {
        return flows;
    }
    let timeouts = IdleTimeouts { list, ..IdleTimeouts::default() };
    Box::new(flows.map(move |flow| {
        let mut flow = flow?;
        if let Some((timeout, _)) = timeouts.of(&flow).filter(|_| !flow.is_rate_in_doubt) {
            flow.duration = flow.duration.map(|duration| Delay(duration.0 - timeout));
        }
        Ok(flow)
    }))
}
