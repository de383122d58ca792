//! The estimate of the round trip (RFC 6298), and the timeouts that follow from it.

use crate::base::units::{Clock, Span};
use crate::protocol::transport::TcpSettings;

/// A kernel's timers fire about one beat of its clock late: 4 ms, where `min_rto` is 200 ms.
const BEATS_PER_MIN_RTO: u64 = 50;
/// So many SYNs are resent at even intervals, before the backoff begins.
const EVENLY_RESENT_SYNS: u8 = 4;

/// Over three days. With no longer times, the sums of a few cannot overflow.
const MAX_SPAN: Span = Span(1 << 58);

#[derive(Clone, Debug)]
pub(super) struct RtoLimits {
    min: Span,
    initial: Span,
    max: Span,
    pub lateness: Span,
}

impl RtoLimits {
    pub fn new(settings: &TcpSettings, clock: Clock) -> Self {
        let [min, initial, max] = [settings.min_rto, settings.initial_rto, settings.max_rto]
            .map(|delay| clock.span(delay.0).clamp(Span(BEATS_PER_MIN_RTO), MAX_SPAN));
        Self { min, initial, max, lateness: Span(min.0 / BEATS_PER_MIN_RTO) }
    }

    /// The wait for an answer to a SYN that has been resent so many times.
    pub fn after_syn(&self, resent: u8) -> Span {
        self.backed_off(self.initial, resent.saturating_sub(EVENLY_RESENT_SYNS))
    }

    #[inline(always)]
    pub fn backed_off(&self, timeout: Span, backoffs: u8) -> Span {
        Span(timeout.0.saturating_mul(1 << backoffs.min(40)).min(self.max.0) + self.lateness.0)
    }

    /// No retransmission timeout is shorter.
    pub fn floor(&self) -> Span {
        self.min.min(self.initial).min(self.max)
    }

    pub fn initial(&self) -> Span {
        self.initial
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct RttEstimator {
    /// 0 before the first sample.
    pub srtt: Span,
    rttvar: u64,
    pub least: Span,
    backoffs: u8,
    /// The retransmission timeout as it stands, backoff included.
    pub timeout: Span,
}

impl RttEstimator {
    pub fn new(limits: &RtoLimits) -> Self {
        Self { timeout: limits.backed_off(limits.initial, 0), ..Self::default() }
    }

    #[inline(always)]
    pub fn measure(&mut self, limits: &RtoLimits, sample: Span) {
        let Span(sample) = sample.clamp(Span(1), MAX_SPAN);
        let Span(srtt) = self.srtt;
        if srtt == 0 {
            (self.srtt, self.rttvar, self.least) = (Span(sample), sample / 2, Span(sample));
        } else {
            self.rttvar = self.rttvar - self.rttvar / 4 + sample.abs_diff(srtt) / 4;
            self.srtt = Span(srtt - srtt / 8 + sample / 8);
            self.least = self.least.min(Span(sample));
        }
        self.backoffs = 0;
        self.update_timeout(limits);
    }

    /// Unlike the RFC's, the floor is on the margin, and not on the sum.
    #[inline(always)]
    fn update_timeout(&mut self, limits: &RtoLimits) {
        let base = match self.srtt {
            Span(0) => limits.initial,
            Span(srtt) => Span(srtt + (4 * self.rttvar).max(limits.min.0)),
        };
        self.timeout = limits.backed_off(base, self.backoffs);
    }

    /// The wait before a tail loss probe (RFC 8985, 7.2). A lone segment's ACK may be delayed.
    #[inline(always)]
    pub fn probe_timeout(&self, limits: &RtoLimits, is_lone_segment: bool) -> Span {
        let allowance = if is_lone_segment { limits.min } else { limits.lateness };
        match self.srtt {
            Span(0) => limits.initial,
            Span(srtt) => Span(2 * srtt + allowance.0),
        }
    }

    pub fn back_off(&mut self, limits: &RtoLimits) {
        self.backoffs = self.backoffs.saturating_add(1);
        self.update_timeout(limits);
    }
}
