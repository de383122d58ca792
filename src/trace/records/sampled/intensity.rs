//! How the rate of hidden flows went over time, without the noise of the samples that show it.
//!
//! The trace is halved again and again, as in Kolaczyk's multiscale model for Poisson counts. The
//! samples of two halves differ by chance, and by what is real. What is real at each scale is measured
//! over the whole trace, and each split is drawn from its posterior. A surge stands out by itself.

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::base::random::RandomStream;

const MAX_BINS: usize = 1 << 17;
const MIN_SAMPLES_PER_BIN: f64 = 4.0;
/// In standard errors: a split that is real whatever the others of its scale show.
const STANDS_OUT: f64 = 3.0;

pub(super) struct Intensity {
    /// In nanoseconds.
    first: i64,
    width: f64,
    /// For each bin, the weights of its samples and their squares.
    bins: Vec<[f64; 2]>,
}

impl Intensity {
    pub fn new([first, last]: [i64; 2], samples: f64) -> Self {
        let count = 1 << ((samples / MIN_SAMPLES_PER_BIN) as usize).clamp(1, MAX_BINS).ilog2();
        let width = last.saturating_sub(first) as f64 / count as f64;
        Self { first, width, bins: vec![[0.0; 2]; count] }
    }

    pub fn add(&mut self, time: i64, weight: f64) {
        let bin = ((time.saturating_sub(self.first) as f64 / self.width) as usize)
            .min(self.bins.len() - 1);
        self.bins[bin] = [self.bins[bin][0] + weight, self.bins[bin][1] + weight * weight];
    }

    /// Gives the time by which a share of the flows has started.
    pub fn smoothed(self, random: &mut RandomStream) -> impl Fn(f64) -> i64 + use<> {
        let mut levels = vec![self.bins];
        while let Some(finer) = levels.last().filter(|level| level.len() > 1) {
            let sums = finer.chunks(2).map(|two| [two[0][0] + two[1][0], two[0][1] + two[1][1]]);
            levels.push(sums.collect());
        }
        let mut shares = vec![1.0];
        for level in levels.iter().rev().skip(1) {
            let tilts = shares.iter().zip(tilts(level, random));
            shares = tilts
                .flat_map(|(share, tilt)| [1.0 + tilt, 1.0 - tilt].map(|half| share * half / 2.0))
                .collect();
        }
        let mut sum = 0.0;
        let ends = Vec::from_iter(shares.iter().map(|share| {
            sum += share;
            sum
        }));
        move |share| {
            let bin = ends.partition_point(|&end| end < share).min(ends.len() - 1);
            let within = 1.0 - ((ends[bin] - share) / shares[bin]).clamp(0.0, 1.0);
            self.first.saturating_add(((bin as f64 + within) * self.width) as i64)
        }
    }
}

/// For each pair of bins: how much more the first has than the second, as a share of both.
fn tilts(bins: &[[f64; 2]], random: &mut RandomStream) -> Vec<f64> {
    // As it was seen, and the variance that chance gives it.
    let seen = Vec::from_iter(bins.chunks(2).map(|two| {
        let sum = two[0][0] + two[1][0];
        (sum > 0.0).then(|| ((two[0][0] - two[1][0]) / sum, (two[0][1] + two[1][1]) / (sum * sum)))
    }));
    let stands_out = |&(tilt, noise): &(f64, f64)| tilt * tilt > STANDS_OUT * STANDS_OUT * noise;
    let (mut count, mut excess, mut information) = (0.0f64, 0.0, 0.0);
    for (tilt, noise) in seen.iter().flatten() {
        // A surge's edge must not make all the calm times rough.
        excess += (tilt * tilt / noise).min(STANDS_OUT * STANDS_OUT) - 1.0;
        (count, information) = (count + 1.0, information + 1.0 / noise);
    }
    // Less its standard error, so that chance alone seldom passes for roughness.
    let real = ((excess - (2.0 * count).sqrt()) / information).max(0.0);
    let drawn = |seen: Option<(f64, f64)>| match seen {
        None => 0.0,
        Some((tilt, _)) if tilt.abs() == 1.0 && seen.as_ref().is_some_and(stands_out) => tilt,
        Some((tilt, noise)) if stands_out(&(tilt, noise)) => tilt - noise / tilt,
        Some((tilt, noise)) => {
            let trust = real / (real + noise);
            (trust * tilt + (trust * noise).sqrt() * random.sample::<f64, _>(StandardNormal))
                .clamp(-1.0, 1.0)
        }
    };
    seen.into_iter().map(drawn).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{Purpose, Seed, uniform};

    #[test]
    fn chance_is_smoothed_away_and_a_surge_stays() {
        let mut random = Seed(1).stream(Purpose::Starts, 0);
        let mut intensity = Intensity::new([0, 64_000], 2400.0);
        // 30 samples in each 1,000, and 150 from 41,000 to 45,000.
        for (count, from, length) in [(1920, 0.0, 64e3), (480, 41e3, 4e3)] {
            (0..count)
                .for_each(|_| intensity.add((from + length * uniform(&mut random)) as i64, 1.0));
        }
        let (time_at, mut counts) = (intensity.smoothed(&mut random), [0.0f64; 64]);
        (0..2400).for_each(|n| counts[time_at(f64::from(n) / 2400.0) as usize / 1000] += 1.0);
        let calm =
            (counts[..32].iter().map(|count| (count - 30.0).powi(2)).sum::<f64>() / 32.0).sqrt();
        let surge = counts[41..45].iter().sum::<f64>() / 4.0;
        assert!(calm < 4.0 && (120.0..170.0).contains(&surge), "{calm} {counts:?}");
    }
}
