//! A capture's payload over time, in a bounded number of intervals.

use crate::model::flow::LoadSeries;
use crate::trace::time::{MILLISECOND, seconds};

const MIN_INTERVAL: i64 = 100 * MILLISECOND;
const MAX_INTERVALS: usize = 2048;

#[derive(Default)]
pub(super) struct LoadLog {
    origin: i64,
    interval: i64,
    bytes: Vec<u64>,
    /// When the last interval ends.
    end: i64,
}

impl LoadLog {
    /// A packet that is out of order counts in the last interval.
    #[inline]
    pub fn add(&mut self, time: i64, bytes: u64) {
        match self.bytes.last_mut() {
            Some(sum) if time < self.end => *sum += bytes,
            _ => self.begin_interval(time, bytes),
        }
    }

    #[cold]
    fn begin_interval(&mut self, time: i64, bytes: u64) {
        if self.bytes.is_empty() {
            (self.origin, self.interval) = (time, MIN_INTERVAL);
        }
        let elapsed = time.saturating_sub(self.origin);
        while elapsed / self.interval >= MAX_INTERVALS as i64 {
            self.bytes = self.bytes.chunks(2).map(|two| two.iter().sum()).collect();
            self.interval *= 2;
        }
        let place = elapsed / self.interval;
        self.bytes.resize(place as usize + 1, 0);
        self.bytes[place as usize] += bytes;
        self.end = self.origin.saturating_add((place + 1).saturating_mul(self.interval));
    }

    pub fn finish(self) -> LoadSeries {
        LoadSeries { interval: seconds(self.interval), bytes: self.bytes }
    }
}
