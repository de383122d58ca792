//! A histogram of times whose sums are whole numbers, and so do not depend on the order of adding.

use foldhash::HashMap;

use crate::base::stats::Histogram;
use crate::base::units::{Clock, Span};

/// By the bin of a [`Histogram`]: how many times fell into it, and their ticks.
#[derive(Clone, Default)]
pub(super) struct TickHistogram(HashMap<u32, (u64, u128)>);

impl TickHistogram {
    pub fn add(&mut self, time: Span, clock: Clock) {
        self.add_to(Histogram::bin_of(clock.seconds(time)), (1, time.0.into()));
    }

    fn add_to(&mut self, bin: u32, (count, ticks): (u64, u128)) {
        let sums = self.0.entry(bin).or_default();
        *sums = (sums.0 + count, sums.1 + ticks);
    }

    pub fn absorb(&mut self, other: &Self) {
        other.0.iter().for_each(|(&bin, &sums)| self.add_to(bin, sums));
    }

    pub fn in_seconds(&self, clock: Clock) -> Histogram {
        let mut histogram = Histogram::default();
        for &(count, ticks) in self.0.values() {
            // Equal times stay exact, and so within their bin.
            let (whole, rest) = (ticks / u128::from(count), ticks % u128::from(count));
            let mean = whole as f64 + rest as f64 / count as f64;
            histogram.add(clock.ticks_to_seconds(mean), count as f64);
        }
        histogram
    }
}
