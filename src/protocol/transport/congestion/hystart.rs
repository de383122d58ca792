//! Hybrid slow start (Ha and Rhee, "Taming the elephants"): leaves slow start before any loss, once
//! the ACKs of a round come in a long train, or its round trips have grown.

use super::Ack;
use crate::base::units::{Instant, Span};

const MIN_WINDOW: f64 = 16.0;
/// ACKs this close together belong to one train.
const TRAIN_GAP: Span = Span::millis(2);
/// A part's ACKs lie further apart than its whole's, but the gaps between its rounds do not.
const MAX_GAP_GROWTH: f64 = 10.0;
const SAMPLES_PER_ROUND: f64 = 8.0;
/// The growth that counts is an eighth of the least round trip, within these bounds.
const MIN_GROWTH: Span = Span::millis(4);
const MAX_GROWTH: Span = Span::millis(16);
/// Offloading stretches a train by about this much on a path that is not full.
const TRAIN_ALLOWANCE: Span = Span::millis(1);

#[derive(Clone, Debug, Default)]
pub(super) struct HyStart {
    /// The round is over once this segment is acknowledged.
    round_end: u32,
    samples: u32,
    round_start: Instant,
    train_end: Instant,
    /// 0 before the first sample.
    least: Span,
    min_in_round: Span,
}

impl HyStart {
    /// In a part of a flow, an ACK stands for those of all `parts`. `window` is the whole's.
    #[inline(always)]
    pub fn sees_full_path(&mut self, ack: &Ack, window: f64, parts: f64) -> bool {
        let Some(sample) = ack.rtt else { return false };
        let least = if self.least == Span(0) { sample } else { self.least.min(sample) };
        if ack.acked > self.round_end || self.least == Span(0) {
            *self = Self {
                round_end: ack.next,
                samples: 0,
                round_start: ack.now,
                train_end: ack.now,
                least,
                min_in_round: Span(u64::MAX),
            };
        }
        self.least = least;
        if (ack.now - self.train_end).0 as i64 as f64
            <= TRAIN_GAP.0 as f64 * parts.min(MAX_GAP_GROWTH)
        {
            self.train_end = ack.now;
        }
        if window < MIN_WINDOW {
            return false;
        }
        (self.samples, self.min_in_round) = (self.samples + 1, self.min_in_round.min(sample));
        // Pacing in slow start spreads a window over half the round trip anyway.
        let full_train = (least.0 + TRAIN_ALLOWANCE.0) / if ack.is_paced { 1 } else { 2 };
        let growth = Span(least.0 / 8).clamp(MIN_GROWTH, MAX_GROWTH);
        (self.train_end - self.round_start).0 > full_train
            || (f64::from(self.samples) * parts > SAMPLES_PER_ROUND
                && self.min_in_round.0 > least.0 + growth.0)
    }
}
