//! The retransmission timeout: Jacobson's estimator on a coarse clock, with Karn's backoff.

use crate::base::units::{Clock, Instant, Span};
use crate::protocol::transport::TcpSettings;

/// The clock beats every millisecond when `min_rto` is 200 ms, and slows down with it.
const BEATS_PER_MIN_RTO: u64 = 200;
/// After this many timeouts in a row, the old estimate says nothing about the path.
const DOUBLINGS_TO_FORGET: u8 = 4;
/// Keeps the fixed-point sums within 32 bits.
const MAX_SAMPLE_LENGTH: i64 = 1 << 27;

#[derive(Clone, Debug)]
pub(super) struct RtoBounds {
    min: Span,
    initial: Span,
    max: Span,
    beat: Span,
    beats_per_tick: f64,
}

impl RtoBounds {
    pub fn new(settings: &TcpSettings, clock: Clock) -> Self {
        let [min, initial, max] = [settings.min_rto, settings.initial_rto, settings.max_rto]
            .map(|delay| clock.span(delay.0).max(Span(BEATS_PER_MIN_RTO)));
        let beat = Span(min.0 / BEATS_PER_MIN_RTO);
        Self { min, initial, max, beat, beats_per_tick: 1.0 / beat.0 as f64 }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Rto {
    /// The timeout as it stands, backoff included.
    current: Span,
    /// In eighths of a beat; 0 before the first sample.
    smoothed: u32,
    /// In quarters of a beat.
    variation: u32,
    /// The last estimate in beats; 0 before the first sample.
    estimate: u32,
    doublings: u8,
    /// Where this host's clock stands within a beat, in 256ths.
    phase: u8,
}

impl Rto {
    pub fn new(limits: &RtoBounds, phase: u8) -> Self {
        let mut rto = Self { phase, ..Self::default() };
        rto.clear_backoff(limits);
        rto
    }

    #[inline]
    pub fn current(&self) -> Span {
        self.current
    }

    /// Takes in the round trip of a segment that was sent only once.
    #[inline]
    pub fn measure(&mut self, limits: &RtoBounds, sent: Instant, now: Instant) {
        let phase = f64::from(self.phase) / 256.0;
        let beats = |time: Instant| (time.0 as i64 as f64 * limits.beats_per_tick + phase) as i64;
        let sample = (beats(now) - beats(sent)).clamp(1, MAX_SAMPLE_LENGTH) as u32;
        if self.smoothed == 0 {
            (self.smoothed, self.variation) = (8 * sample, 2 * sample);
        } else {
            let mean = self.smoothed / 8;
            self.smoothed = self.smoothed - mean + sample;
            self.variation = self.variation - self.variation / 4 + sample.abs_diff(mean);
        }
        self.estimate = self.smoothed / 8 + self.variation;
        self.clear_backoff(limits);
    }

    #[inline]
    pub fn clear_backoff(&mut self, limits: &RtoBounds) {
        let base = match self.estimate {
            0 => limits.initial,
            beats => Span(limits.beat.0.saturating_mul(beats.into())),
        };
        self.current = base.max(limits.min).min(limits.max);
        self.doublings = 0;
    }

    pub fn back_off(&mut self, limits: &RtoBounds) {
        self.current = Span(self.current.0.saturating_mul(2)).min(limits.max);
        self.doublings = self.doublings.saturating_add(1);
        if self.doublings >= DOUBLINGS_TO_FORGET {
            self.smoothed = 0;
        }
    }
}
