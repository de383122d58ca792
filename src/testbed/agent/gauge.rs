//! The rate at which a stream of probes arrives.

use std::time::Instant;

/// A shaper lets a burst through at first, so this share of the time is left out.
const SETTLING: f64 = 0.3;
const MAX_READINGS: usize = 100_000;

/// Readings of the time, in seconds, and of the bytes so far.
#[derive(Default)]
pub(super) struct ProbeRate {
    first: Option<Instant>,
    bytes: u64,
    readings: Vec<(f64, u64)>,
}

impl ProbeRate {
    /// `size` counts the headers.
    pub fn add(&mut self, now: Instant, size: usize) {
        let time = (now - *self.first.get_or_insert(now)).as_secs_f64();
        self.bytes += size as u64;
        // What has waited in the socket is read at once, and only the last of it is on time.
        self.readings.pop_if(|(last, _)| (time * 1e3) as u64 == (*last * 1e3) as u64);
        if self.readings.len() < MAX_READINGS {
            self.readings.push((time, self.bytes));
        }
    }

    /// In bits per second; 0 if too few came.
    pub fn rate(&self) -> f64 {
        let Some(&(end, all)) = self.readings.last() else { return 0.0 };
        let (start, before) =
            self.readings[self.readings.partition_point(|(time, _)| *time < SETTLING * end)];
        crate::base::stats::ratio(8.0 * (all - before) as f64, end - start).unwrap_or(0.0)
    }
}
