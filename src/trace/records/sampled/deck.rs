//! Deals sizes from a distribution in random order, but in its exact proportions. Drawing each by
//! itself would add an error to the load that the samples do not have.

use rand::seq::SliceRandom;

use super::size_law::segments_at;
use crate::base::random::RandomStream;

/// A larger deck is shuffled in parts.
const MAX_CARDS: u64 = 1 << 16;

pub(super) struct Deck {
    /// By cell of the size grid, the share of flows up to its end.
    shares: Vec<f64>,
    /// The sizes that are yet to be dealt: those in hand, and how many more.
    hand: Vec<f64>,
    undealt: u64,
}

impl Deck {
    /// `flows` are by cell, in any unit.
    pub fn new(flows: &[f64], cards: u64) -> Self {
        let (total, mut sum) = (flows.iter().sum::<f64>().max(f64::MIN_POSITIVE), 0.0);
        let shares = flows.iter().map(|flows| {
            sum += flows;
            sum / total
        });
        Self { shares: shares.collect(), hand: Vec::new(), undealt: cards }
    }

    fn quantiles(&self, count: u64) -> impl Iterator<Item = f64> {
        (0..count).map(move |card| {
            let share = (card as f64 + 0.5) / count as f64;
            let cell = self.shares.partition_point(|&end| end < share).min(self.shares.len() - 1);
            let start = cell.checked_sub(1).map_or(0.0, |before| self.shares[before]);
            segments_at(cell as f64 + ((share - start) / (self.shares[cell] - start)).min(1.0))
        })
    }

    /// In segments, before any is dealt.
    pub fn total(&self) -> f64 {
        let [full, rest] = [self.undealt.min(MAX_CARDS), self.undealt % MAX_CARDS]
            .map(|count| self.quantiles(count).sum::<f64>());
        (self.undealt / MAX_CARDS) as f64 * full + rest
    }

    /// In segments.
    pub fn deal(&mut self, random: &mut RandomStream) -> f64 {
        if self.hand.is_empty() {
            let count = self.undealt.min(MAX_CARDS);
            (self.hand, self.undealt) = (self.quantiles(count).collect(), self.undealt - count);
            self.hand.shuffle(random);
        }
        self.hand.pop().unwrap_or(0.0)
    }
}
