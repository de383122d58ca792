//! A histogram with real-valued weights and bins of constant relative width.

use foldhash::HashMap;

use super::ratio;

/// Bins are at most 0.2% wide, and whole numbers below 1024 each have their own.
const MANTISSA_BITS: u32 = 9;
const DROPPED_BITS: u32 = f64::MANTISSA_DIGITS - 1 - MANTISSA_BITS;

/// The distribution of a quantity that is never negative.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Histogram {
    cells: HashMap<u32, Cell>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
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
            let cell = self.cells.entry(Self::bin_of(value)).or_default();
            cell.weight += weight;
            cell.mean += (value - cell.mean) * (weight / cell.weight);
        }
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
        let mut cells: Vec<_> = self.cells.iter().map(|(&index, cell)| (index, cell)).collect();
        cells.sort_unstable_by_key(|&(index, _)| index);
        (cells.into_iter())
            .map(|(index, &Cell { weight, mean })| Bin {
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
