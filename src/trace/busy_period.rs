//! The stretch of a flow that shows what rate it could get.

use super::time::{SECOND, nanoseconds, seconds};
use crate::base::units::FlowRate;
use crate::model::burst::Burst;
use crate::model::flow::Flow;

/// A smaller flow says little of the rate that was to be had.
pub(super) const MIN_TELLING_BYTES: u64 = 100_000;
const MIN_BUSY_BYTES: u64 = 15_000;
const MIN_TELLING_TIME: i64 = SECOND / 20;
/// A busy period must outlast slow start and, if it may have lost packets, a few timeouts.
const MIN_LOSSLESS_TIME: i64 = 2 * SECOND;
const MIN_TIME: i64 = 5 * SECOND;
const MIN_ROUND_TRIPS: f64 = 15.0;

/// A time in which one end had data to send throughout. Times are nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct BusyPeriod {
    pub is_reverse: bool,
    pub start: i64,
    pub length: i64,
    pub bytes: u64,
    pub evidence: Evidence,
}

/// What a busy period's own packets show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::FromRepr)]
pub(super) enum Evidence {
    #[default]
    None,
    Lossless,
    /// It met no queue, unless there was one before the capture.
    Steady,
    /// Its sender kept running out of data, or it met no queue anywhere.
    Unhindered,
    /// The flow's other messages went much faster, so this one's rate is no limit.
    Untypical,
}

impl BusyPeriod {
    /// For a record, which has only sizes and times.
    pub fn of_whole(start: i64, flow: &Flow) -> Self {
        let length = nanoseconds(flow.duration.unwrap_or_default().0);
        Self {
            is_reverse: flow.reverse_bytes > flow.bytes,
            start,
            length,
            bytes: flow.bytes.max(flow.reverse_bytes),
            evidence: Evidence::None,
        }
    }

    /// For a flow that began at `start`.
    pub fn of_burst(start: i64, burst: &Burst) -> Self {
        Self {
            is_reverse: burst.bytes[1] > burst.bytes[0],
            start: start.saturating_add(nanoseconds(burst.start)),
            length: nanoseconds(burst.length),
            bytes: burst.bytes[0].max(burst.bytes[1]),
            evidence: Evidence::None,
        }
    }

    /// With headers. Its last segment is timed as it leaves, so a round trip may be missing.
    pub fn rate(&self, flow: &Flow) -> FlowRate {
        let (mss, header) = (flow.own.mss.unwrap_or(1448), flow.own.header.unwrap_or(52));
        let length = seconds(self.length).max(flow.rtt.unwrap_or_default().0).max(1e-3);
        let overhead = 1.0 + f64::from(header) / f64::from(mss);
        FlowRate((8.0 * self.bytes as f64 * overhead / length).ceil())
    }

    /// For a connection that was open before it. What fits in one initial window shows no rate.
    pub fn running_rate(&self, flow: &Flow) -> FlowRate {
        let shows_rate = self.bytes >= MIN_BUSY_BYTES && self.length > 0;
        if shows_rate { self.rate(flow) } else { FlowRate(0.0) }
    }

    pub fn is_telling(&self) -> bool {
        self.bytes >= MIN_TELLING_BYTES && self.length >= MIN_TELLING_TIME
    }

    pub fn may_be_capped(&self, flow: &Flow) -> bool {
        let is_long = match self.evidence {
            Evidence::Untypical => false,
            Evidence::None => self.length >= MIN_TIME && self.bytes >= MIN_TELLING_BYTES,
            Evidence::Lossless | Evidence::Steady | Evidence::Unhindered => {
                self.length >= MIN_LOSSLESS_TIME && self.bytes >= MIN_BUSY_BYTES
            }
        };
        is_long
            && flow.is_controlled()
            && seconds(self.length) >= MIN_ROUND_TRIPS * flow.rtt.unwrap_or_default().0
    }
}
