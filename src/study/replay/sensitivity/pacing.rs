//! Whether a record is too slow for slow start and a shared link to explain, so that its sender may have paced it.

use crate::base::units::FlowRate;
use crate::model::flow::{Flow, TraceSummary, USUAL_MSS};

const INITIAL_WINDOW_BYTES: f64 = 10.0 * USUAL_MSS as f64;
const WITH_HEADERS: f64 = 1500.0 / USUAL_MSS as f64;
/// Slow start may take this many times as long as on an empty link, and that much more if the link was
/// always at its peak, since queues lengthen the round trip.
const SLOWNESS: f64 = 1.2;
const SLOWNESS_WHEN_FULL: f64 = 0.6;
/// A flow gets what the others leave of a link, on average, and may by chance get this share of that.
const MIN_SHARE_OF_SPARE: f64 = 1.0 / 3.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Pacing {
    /// In seconds, at full scale.
    usual_rtt: f64,
    /// Whether flows keep round trips of their own.
    has_own_rtts: bool,
    slowness: f64,
    seconds_per_bit: f64,
    /// Whether so many flows are slow that others may be paced without showing it.
    pub is_among_many: bool,
    /// Whether durations are as recorded, and not estimated from samples.
    is_exact: bool,
}

impl Pacing {
    pub fn new(trace: &TraceSummary, usual_rtt: f64, has_own_rtts: bool) -> Self {
        let [mean, peak] = trace.recorded_load.unwrap_or([0.0, f64::INFINITY]);
        Self {
            usual_rtt,
            has_own_rtts,
            is_exact: trace.errors.packet_sampling == 0.0,
            is_among_many: trace.recorded_load.is_some(),
            slowness: SLOWNESS + SLOWNESS_WHEN_FULL * (mean / peak).powi(4),
            seconds_per_bit: 1.0 / (MIN_SHARE_OF_SPARE * (peak - mean)).max(1.0),
        }
    }

    /// Where some senders plainly pace, any flow that is slower than slow start may have been paced too.
    pub fn lenient(self) -> Self {
        if self.is_among_many && self.is_exact {
            Self { slowness: 1.0, seconds_per_bit: 0.0, ..self }
        } else {
            self
        }
    }

    /// In seconds, for the whole flow on an ample link.
    pub fn slow_start_time(&self, flow: &Flow) -> f64 {
        let rtt = flow.rtt.filter(|_| self.has_own_rtts).map_or(self.usual_rtt, |rtt| rtt.0);
        rtt * (2.0 + libm::log2(1.0 + whole_bytes(flow) / INITIAL_WINDOW_BYTES))
    }

    /// The rate at which it would last as long as its record, unless that needs no explaining.
    pub fn paced_rate(&self, flow: &Flow) -> Option<FlowRate> {
        let (busy, unhindered) =
            (flow.duration?.0 - flow.own.exchanges.pauses(), self.slow_start_time(flow));
        let is_slow =
            busy > self.slowness * unhindered + 8.0 * whole_bytes(flow) * self.seconds_per_bit;
        let bits = 8.0 * WITH_HEADERS * flow.bytes.max(flow.reverse_bytes) as f64;
        is_slow.then(|| FlowRate(bits / (busy - unhindered / 2.0)))
    }
}

fn whole_bytes(flow: &Flow) -> f64 {
    flow.bytes.max(flow.reverse_bytes) as f64 * f64::from(flow.part.parts)
}
