//! A histogram with real-valued weights and bins of constant relative width.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::ratio;

/// Bins are at most 0.2% wide, and whole numbers below 1024 each have their own.
const MANTISSA_BITS: u32 = 9;
const DROPPED_BITS: u32 = f64::MANTISSA_DIGITS - 1 - MANTISSA_BITS;
/// With so many bins it gets a row, for so many around their middle: a factor of 16 either way.
const MIN_DENSE_BINS: usize = 768;
const DENSE_BINS: u32 = 8 << MANTISSA_BITS;

/// The distribution of a quantity that is never negative.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Histogram {
    /// Once it has many bins, those from `first_dense` on are in a row, which is quicker to reach.
    dense: Vec<Cell>,
    first_dense: u32,
    others: HashMap<u32, Cell>,
}

impl PartialEq for Histogram {
    fn eq(&self, other: &Self) -> bool {
        self.bins() == other.bins()
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Cell {
    weight: f64,
    /// Keeping the mean makes a quantile exact wherever a bin holds one value.
    mean: f64,
}

/// The values from `low` up to, but not including, `high`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bin {
    pub low: f64,
    pub high: f64,
    pub mean: f64,
    pub weight: f64,
}

impl Histogram {
    #[inline]
    pub fn add(&mut self, value: f64, weight: f64) {
        if weight > 0.0 {
            let value = if value > 0.0 { value } else { 0.0 };
            let bin = Self::bin_of(value);
            let cell = match bin.wrapping_sub(self.first_dense) as usize {
                place if place < self.dense.len() => &mut self.dense[place],
                _ => self.other_cell(bin),
            };
            cell.weight += weight;
            cell.mean += (value - cell.mean) * (weight / cell.weight);
        }
    }

    #[inline(never)]
    fn other_cell(&mut self, bin: u32) -> &mut Cell {
        if self.others.len() == MIN_DENSE_BINS && self.dense.is_empty() {
            self.first_dense = self.cells()[MIN_DENSE_BINS / 2].0.saturating_sub(DENSE_BINS / 2);
            let bins = self.first_dense..self.first_dense + DENSE_BINS;
            self.dense = bins.map(|bin| self.others.remove(&bin).unwrap_or_default()).collect();
        }
        match self.dense.get_mut(bin.wrapping_sub(self.first_dense) as usize) {
            Some(cell) => cell,
            None => self.others.entry(bin).or_default(),
        }
    }

    /// Those that hold anything, in rising order.
    fn cells(&self) -> Vec<(u32, Cell)> {
        let mut cells = Vec::from_iter(self.others.iter().map(|(&bin, &cell)| (bin, cell)));
        cells.sort_unstable_by_key(|&(bin, _)| bin);
        let place = cells.partition_point(|&(bin, _)| bin < self.first_dense);
        let dense = (self.first_dense..).zip(self.dense.iter().copied());
        cells.splice(place..place, dense.filter(|(_, cell)| cell.weight > 0.0));
        cells
    }

    #[inline]
    pub fn bin_of(value: f64) -> u32 {
        (value.to_bits() >> DROPPED_BITS) as u32
    }

    pub fn absorb(&mut self, other: &Self) {
        self.merge(other, 1.0, 1.0);
    }

    /// Adds `other`, with its values and weights multiplied by the given factors.
    pub fn merge(&mut self, other: &Self, value_factor: f64, weight_factor: f64) {
        for bin in other.bins() {
            self.add(bin.mean * value_factor, bin.weight * weight_factor);
        }
    }

    /// The bins that hold anything, in rising order.
    pub fn bins(&self) -> Vec<Bin> {
        let edge = |index: u32| f64::from_bits(u64::from(index) << DROPPED_BITS);
        (self.cells().into_iter())
            .map(|(index, Cell { weight, mean })| Bin {
                low: edge(index),
                high: if index == 0 { 0.0 } else { edge(index + 1) },
                mean,
                weight,
            })
            .collect()
    }

    pub fn weight(&self) -> f64 {
        self.bins().iter().fold(0.0, |sum, bin| sum + bin.weight)
    }

    pub fn mean(&self) -> Option<f64> {
        ratio(self.bins().iter().map(|bin| bin.mean * bin.weight).sum(), self.weight())
    }

    pub fn variance(&self) -> Option<f64> {
        let mean = self.mean()?;
        ratio(
            self.bins().iter().map(|bin| bin.weight * (bin.mean - mean).powi(2)).sum(),
            self.weight(),
        )
    }

    /// The weights of the bins up to the one that holds `value`, and of those above.
    pub fn split_at(&self, value: f64) -> [f64; 2] {
        let add = |[below, above]: [f64; 2], bin: &Bin| {
            if bin.low <= value { [below + bin.weight, above] } else { [below, above + bin.weight] }
        };
        self.bins().iter().fold([0.0; 2], add)
    }

    /// By nearest rank.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        self.quantiles()(share)
    }

    /// For several, which sorts the bins only once.
    pub fn quantiles(&self) -> impl Fn(f64) -> Option<f64> + use<> {
        let bins = self.bins();
        let weight = bins.iter().fold(0.0, |sum, bin| sum + bin.weight);
        move |share| {
            // The allowance keeps a rank that is whole on paper from slipping to the next value.
            let (rank, mut below) = (share * weight * (1.0 - 1e-12), 0.0);
            bins.iter().find_map(|bin| {
                below += bin.weight;
                (below >= rank).then_some(bin.mean)
            })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(values: impl IntoIterator<Item = (f64, f64)>) -> Histogram {
        let mut histogram = Histogram::default();
        values.into_iter().for_each(|(value, weight)| histogram.add(value, weight));
        histogram
    }

    #[test]
    fn quantiles_are_nearest_rank() {
        let histogram = of((1..=100).map(|n| (f64::from(n), 0.1)));
        assert_eq!(histogram.quantile(0.5), Some(50.0));
        assert_eq!(histogram.quantile(0.9), Some(90.0));
        assert_eq!(histogram.quantile(0.991), Some(100.0));
        assert_eq!(Histogram::default().quantile(0.5), None);
    }

    #[test]
    fn many_bins_stay_in_order_on_both_sides_of_the_row() {
        let values = Vec::from_iter((0..5000).map(|n| 1.01f64.powi(n * 7919 % 5000 - 2500)));
        let histogram = of(values.iter().chain(&values).map(|&value| (value, 1.0)));
        let bins = Vec::from_iter(histogram.bins().iter().map(|bin| (bin.mean, bin.weight)));
        assert!(!histogram.dense.is_empty());
        assert_eq!(bins, Vec::from_iter((-2500..2500).map(|n| (1.01f64.powi(n), 2.0))));
    }

    #[test]
    fn weights_count() {
        let histogram = of([(0.0, 3.0), (8.0, 1.0)]);
        assert_eq!(histogram.mean(), Some(2.0));
        assert_eq!(histogram.quantile(0.75), Some(0.0));
        assert_eq!(histogram.quantile(0.76), Some(8.0));
    }

    #[test]
    fn merging_scales_values_and_weights() {
        let mut pooled = of([(10.0, 1.0)]);
        pooled.merge(&of([(1.0, 2.0), (3.0, 4.0)]), 10.0, 0.5);
        assert_eq!(pooled, of([(10.0, 2.0), (30.0, 2.0)]));
    }
}
