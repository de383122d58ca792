//! When the next segment may leave: by the flow's access link, and by its pacing rate.

use crate::base::units::{ByteTime, Instant, Span};

/// A paced sender wakes about this often, and sends what is due in one burst.
const BURST_TIME: Span = Span::millis(1);
const MIN_BURST: f64 = 2.0;
/// The 64 kB that segmentation offload takes at once.
const MAX_BURST: f64 = 44.0;

/// The segments that leave together, at a rate of one each `interval` ticks.
pub(super) fn burst(interval: f64) -> u32 {
    (BURST_TIME.0 as f64 / interval).clamp(MIN_BURST, MAX_BURST) as u32
}

#[derive(Clone, Debug, Default)]
pub(super) struct Pacer {
    access_free_at: Instant,
    next_burst_at: Instant,
    left_in_burst: u32,
}

impl Pacer {
    #[inline(always)]
    pub fn access_free_at(&self) -> Instant {
        self.access_free_at
    }

    #[inline(always)]
    pub fn free_at(&self) -> Instant {
        match self.left_in_burst {
            0 => self.access_free_at.max(self.next_burst_at),
            _ => self.access_free_at,
        }
    }

    #[inline(always)]
    pub fn cross_access_link(&mut self, now: Instant, access: ByteTime, size: u16) {
        self.access_free_at = self.access_free_at.max(now) + access.of(size.into());
    }

    /// Books a segment, at a rate of one each `interval` ticks.
    pub fn pace(&mut self, now: Instant, interval: f64) {
        if now >= self.next_burst_at {
            (self.next_burst_at, self.left_in_burst) = (now, burst(interval));
        }
        self.left_in_burst = self.left_in_burst.saturating_sub(1);
        self.next_burst_at = self.next_burst_at + Span(interval as u64);
    }
}
