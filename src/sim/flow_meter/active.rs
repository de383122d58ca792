//! How many flows are active at once.

use crate::base::stats::Histogram;
use crate::base::units::{Instant, Span};

const SMALL_COUNTS: usize = 1 << 14;

/// The weight of the flows that are active, over time.
#[derive(Clone, Default)]
pub(super) struct ActiveFlows {
    flows: i64,
    weight: f64,
    since: Instant,
    /// Integrated since the interval began.
    weight_ticks: f64,
    ticks_at_weight: Histogram,
    /// Kept apart for speed: the time at small counts, while each flow has a weight of 1.
    ticks_at_count: Vec<f64>,
}

impl ActiveFlows {
    pub fn change(&mut self, now: Instant, flows: i64, weight: f64) {
        let ticks = (now - self.since).0 as f64;
        self.weight_ticks += self.weight * ticks;
        match self.flows as usize {
            count @ ..SMALL_COUNTS if self.weight == self.flows as f64 => {
                if self.ticks_at_count.len() <= count {
                    self.ticks_at_count.resize(count + 1, 0.0);
                }
                self.ticks_at_count[count] += ticks;
            }
            _ => self.ticks_at_weight.add(self.weight, ticks),
        }
        self.since = now;
        self.flows += flows;
        // Rounding must not leave a trace of flows that have all gone.
        self.weight = if self.flows == 0 { 0.0 } else { self.weight + weight };
    }

    pub fn end_warmup(&mut self, now: Instant) {
        self.change(now, 0, 0.0);
        self.ticks_at_weight = Histogram::default();
        self.ticks_at_count.clear();
    }

    /// Returns the weight, integrated over the interval's ticks.
    pub fn end_interval(&mut self, now: Instant) -> f64 {
        self.change(now, 0, 0.0);
        std::mem::take(&mut self.weight_ticks)
    }

    /// The share of the `measured` time that was spent at each weight.
    pub fn distribution(&self, measured: Span) -> Histogram {
        let (mut shares, per_tick) = (Histogram::default(), 1.0 / measured.0 as f64);
        shares.merge(&self.ticks_at_weight, 1.0, per_tick);
        for (count, ticks) in self.ticks_at_count.iter().enumerate() {
            shares.add(count as f64, ticks * per_tick);
        }
        shares
    }
}
