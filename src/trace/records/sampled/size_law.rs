//! The distribution of flow sizes that best explains how many packets were sampled of each flow.
//!
//! The likelihood is that of Duffield, Lund and Thorup ("Estimating flow distributions from sampled flow
//! statistics"): each full segment is sampled with one chance, and so is each handshake. A penalty on
//! bends keeps the distribution near a prior where the samples say little. Their EM would take
//! thousands of rounds when 999 packets in 1,000 are missing, so the maximum is found by Fisher scoring.

use nalgebra::{DMatrix, DVector};

use crate::model::flow::USUAL_MSS;
use crate::trace::prior::Prior;

/// Flows are classed by their sampled segments. With this many, scaling them up is close enough.
pub(super) const LARGE: usize = 32;
/// Sizes lie on a grid from 32 B to 8 GB.
const CELLS_PER_OCTAVE: usize = 3;
const FIRST_OCTAVE: usize = 5;
const CELLS: usize = 28 * CELLS_PER_OCTAVE;
const CELL_WIDTH: f64 = std::f64::consts::LN_2 / CELLS_PER_OCTAVE as f64;

/// How far the logarithm of the density may stray from the prior's, against that of the size: the
/// standard deviations of its slope, its curvature and the change in that.
const LEEWAY: [f64; 3] = [0.5, 1.0, 0.5];
/// A prior from the same link leaves this share of it, at sizes that it has many flows above.
const LEEWAY_WITH_PRIOR: f64 = 0.1;
const MIN_FLOWS_ABOVE: f64 = 30.0;
/// Chance seldom costs a right prior more.
const MAX_MERIT_LOSS: f64 = 8.0;
const MAX_ROUNDS: usize = 60;
const PULL_ROUNDS: usize = 4;
const MAX_STEP: f64 = 2.0;
/// In standard errors. It is more than 2, since real sizes are less smooth than the penalty assumes.
const OTHER_MIX_DISTANCE: f64 = 3.0;
/// Ten segments: a flow of more takes another round trip.
const INITIAL_WINDOW: f64 = 10.0;

/// What was sampled, at one rate.
pub(super) struct Samples {
    pub rate: f64,
    /// By sampled segments, from 0, which is not used.
    pub flows: [f64; LARGE + 1],
    /// Where flags are exported: the sampled handshake packets, and how many a connection shows.
    pub handshakes: Option<[f64; 2]>,
    /// Whether sizes count whole packets, so that none is under 1.
    pub is_of_packets: bool,
}

pub(super) struct SizeLaw {
    /// By cell.
    pub flows: DVector<f64>,
    /// By class and cell: the chance that a flow of that size is of that class.
    chances: DMatrix<f64>,
    likelihood: Likelihood,
    best: Fit,
    pub follows_prior: bool,
}

/// Of a distribution, which is given as the logarithms of its departure from `shape`.
struct Likelihood {
    /// By class and cell, what one flow adds to the expected count; and by class, the count that was seen.
    kernel: DMatrix<f64>,
    seen: DVector<f64>,
    shape: DVector<f64>,
    penalty: DMatrix<f64>,
}

struct Fit {
    departure: DVector<f64>,
    /// The inverse of the covariance of that.
    precision: DMatrix<f64>,
    merit: f64,
}

impl Likelihood {
    fn flows(&self, departure: &DVector<f64>) -> DVector<f64> {
        self.shape.component_mul(&departure.map(libm::exp))
    }

    fn expected(&self, flows: &DVector<f64>) -> DVector<f64> {
        (&self.kernel * flows).add_scalar(1e-9)
    }

    /// Its logarithm, less the penalty.
    fn merit(&self, departure: &DVector<f64>) -> f64 {
        let means = self.expected(&self.flows(departure));
        self.seen.dot(&means.map(libm::log))
            - means.sum()
            - departure.dot(&(&self.penalty * departure)) / 2.0
    }

    /// The maximum of the merit plus the mean over flows of `reward`, which is by cell.
    fn maximize(&self, mut departure: DVector<f64>, reward: &DVector<f64>) -> Fit {
        let Self { kernel, seen, penalty, .. } = self;
        let aim = |departure: &DVector<f64>| {
            self.merit(departure) + mean_of(reward, &self.flows(departure)).0
        };
        let mut precision = penalty.clone();
        for _ in 0..MAX_ROUNDS {
            let flows = self.flows(&departure);
            let means = self.expected(&flows);
            let slopes = DMatrix::from_fn(LARGE + 1, CELLS, |class, cell| {
                kernel[(class, cell)] * flows[cell] / means[class].sqrt()
            });
            let residuals = (seen - &means).component_div(&means.map(f64::sqrt));
            precision = slopes.tr_mul(&slopes) + penalty;
            let gradient =
                slopes.tr_mul(&residuals) - penalty * &departure + mean_of(reward, &flows).1;
            let Some(factors) = precision.clone().cholesky() else { break };
            let step = factors.solve(&gradient);
            let (before, longest) = (aim(&departure), (MAX_STEP / step.amax()).min(1.0));
            let mut tried =
                (0..12).map(|halvings| &departure + &step * (longest / f64::from(1 << halvings)));
            let Some(better) = tried.find(|next| aim(next) > before + 1e-4) else { break };
            departure = better;
        }
        Fit { merit: self.merit(&departure), departure, precision }
    }
}

/// The mean of a value that is given by cell, and its gradient in the logarithms of the `flows`.
fn mean_of(values: &DVector<f64>, flows: &DVector<f64>) -> (f64, DVector<f64>) {
    let mean = flows.dot(values) / flows.sum();
    (mean, flows.component_mul(&values.add_scalar(-mean)) / flows.sum())
}

/// The size at a place on the grid, where the middle of the first cell is 0.5.
pub(super) fn segments_at(place: f64) -> f64 {
    libm::exp2(FIRST_OCTAVE as f64 + place / CELLS_PER_OCTAVE as f64) / f64::from(USUAL_MSS)
}

fn by_cell(value: impl Fn(f64) -> f64) -> DVector<f64> {
    DVector::from_fn(CELLS, |cell, _| value(segments_at(cell as f64 + 0.5)))
}

impl SizeLaw {
    /// A `prior` that the samples contradict is set aside.
    pub fn fit(samples: &Samples, prior: Option<&Prior>) -> Self {
        let plain = Self::fit_near(samples, None);
        let Some(prior) = prior.filter(|_| !samples.is_of_packets) else { return plain };
        let informed = Self::fit_near(samples, Some(prior));
        if informed.best.merit > plain.best.merit - MAX_MERIT_LOSS { informed } else { plain }
    }

    fn fit_near(samples: &Samples, prior: Option<&Prior>) -> Self {
        let min_segments = if samples.is_of_packets { 1.0 } else { 0.0 };
        let sizes = by_cell(|segments| segments.max(min_segments));
        let columns = sizes.iter().map(|&segments| class_chances(segments, 1.0 / samples.rate));
        let chances = DMatrix::from_columns(&Vec::from_iter(columns));
        // Hidden flows cannot be counted, so their row is that of the handshakes.
        let (mut kernel, mut seen) = (chances.clone(), DVector::from_column_slice(&samples.flows));
        let [handshakes, each] = samples.handshakes.unwrap_or_default();
        kernel.row_mut(0).fill(each / samples.rate);
        seen[0] = handshakes;

        let (shape, penalty) = prior_of(prior);
        let likelihood = Likelihood { kernel, seen, shape, penalty };
        let expected = likelihood.expected(&likelihood.shape).sum();
        let level = libm::log(likelihood.seen.sum().max(0.5) / expected);
        let best = likelihood.maximize(DVector::repeat(CELLS, level), &DVector::zeros(CELLS));
        let flows = likelihood.flows(&best.departure);
        Self { flows, chances, likelihood, best, follows_prior: prior.is_some() }
    }

    /// By cell, the flows of a class. Class 0 is hidden.
    pub fn of_class(&self, class: usize) -> Vec<f64> {
        let chances = self.chances.row(class);
        self.flows.iter().zip(&chances).map(|(flows, chance)| flows * chance).collect()
    }

    /// The distributions that are still likely and differ most from this one: each way in the mean
    /// rounds of slow start, and in the share of flows that need more than one. They are the ends
    /// of those figures' intervals by profile likelihood.
    pub fn extremes(&self) -> [DVector<f64>; 4] {
        let Self { likelihood, best, flows, .. } = self;
        let factors = best.precision.clone().cholesky();
        let along = |of_flow: DVector<f64>, sign: f64| {
            let gradient = mean_of(&of_flow, flows).1;
            let Some(factors) = &factors else { return flows.clone() };
            let variance = gradient.dot(&factors.solve(&gradient));
            // This pull would be right if the merit were a parabola. Each round corrects it.
            let mut pull = sign * OTHER_MIX_DISTANCE / variance.max(1e-12).sqrt();
            let mut nearest = (f64::INFINITY, flows.clone());
            for _ in 0..PULL_ROUNDS {
                let fit = likelihood.maximize(best.departure.clone(), &(&of_flow * pull));
                let shortfall =
                    OTHER_MIX_DISTANCE / (2.0 * (best.merit - fit.merit)).max(1e-6).sqrt();
                if libm::log(shortfall).abs() < nearest.0 {
                    nearest = (libm::log(shortfall).abs(), likelihood.flows(&fit.departure));
                }
                pull *= libm::pow(shortfall, 0.7).clamp(0.5, 2.0);
            }
            nearest.1
        };
        let rounds = || by_cell(|segments| libm::log2(1.0 + segments / INITIAL_WINDOW));
        let is_long = || by_cell(|segments| f64::from(u8::from(segments > INITIAL_WINDOW)));
        [along(rounds(), -1.0), along(rounds(), 1.0), along(is_long(), -1.0), along(is_long(), 1.0)]
    }
}

/// Sums up cells for each factor of two in bytes, from 1 B.
pub(super) fn by_octave(flows: &DVector<f64>) -> impl Iterator<Item = f64> {
    let sums = flows.as_slice().chunks(CELLS_PER_OCTAVE).map(|cells| cells.iter().sum());
    std::iter::repeat_n(flows[0], FIRST_OCTAVE).chain(sums)
}

/// The binomial chances of 0, 1, 2... sampled segments. A last one that is not full counts for its share.
fn class_chances(segments: f64, chance: f64) -> DVector<f64> {
    let mut chances = DVector::<f64>::zeros(LARGE + 1);
    for (count, share) in
        [(segments.floor(), 1.0 - segments.fract()), (segments.floor() + 1.0, segments.fract())]
    {
        let mut term = share * libm::exp(count * libm::log1p(-chance));
        for class in 0..LARGE {
            chances[class] += term;
            term *=
                (count - class as f64).max(0.0) / (class as f64 + 1.0) * chance / (1.0 - chance);
        }
    }
    chances[LARGE] = (1.0 - chances.sum()).max(0.0);
    chances
}

/// The shape that sizes are expected to have, and the penalty for leaving it.
fn prior_of(prior: Option<&Prior>) -> (DVector<f64>, DMatrix<f64>) {
    // Rounded from the measurements of Jurkiewicz and others on a university's uplink ("Flow length and
    // size distributions in campus Internet traffic"): level up to 3 kB, and then two power laws.
    let usual = by_cell(|segments| {
        let bytes = segments * f64::from(USUAL_MSS);
        libm::pow(1.0 + bytes / 3e3, -0.65) * libm::pow(1.0 + bytes / 1e8, -0.6)
            / (1.0 + 100.0 / bytes)
    });
    let sizes = prior.map_or(&[][..], |prior| &prior.sizes);
    let in_segments =
        || sizes.iter().map(|&(bytes, flows)| (bytes.max(32.0) / f64::from(USUAL_MSS), flows));
    let near = |one: f64, other: f64| {
        libm::exp(-0.5 * (libm::log(one / other) / CELL_WIDTH).powi(2)) * 0.4
    };
    let measured =
        by_cell(|own| in_segments().map(|(segments, flows)| flows * near(own, segments)).sum());
    let leeway = by_cell(|own| {
        let above: f64 =
            in_segments().filter(|&(segments, _)| segments > own).map(|(_, flows)| flows).sum();
        if above >= MIN_FLOWS_ABOVE { LEEWAY_WITH_PRIOR } else { 1.0 }
    });
    let (mut derivative, mut penalty) =
        (DMatrix::<f64>::identity(CELLS, CELLS), DMatrix::zeros(CELLS, CELLS));
    for (order, deviation) in LEEWAY.into_iter().enumerate() {
        derivative = DMatrix::from_fn(derivative.nrows() - 1, CELLS, |row, cell| {
            (derivative[(row + 1, cell)] - derivative[(row, cell)]) / CELL_WIDTH
        });
        // The slope counts by its mean square, and the others by their integral.
        let weight = if order == 0 { 1.0 / CELLS as f64 } else { CELL_WIDTH };
        let weighted = DMatrix::from_fn(derivative.nrows(), CELLS, |row, cell| {
            derivative[(row, cell)] * weight.sqrt() / (deviation * leeway[row])
        });
        penalty += weighted.tr_mul(&weighted);
    }
    (measured + &usual * (MIN_FLOWS_ABOVE / usual.sum()), penalty)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What 1 in 1,000 shows on average of 200,000 flows with a median of 8 kB.
    fn of_lognormal(has_flags: bool) -> (DVector<f64>, Samples) {
        let density =
            by_cell(|segments| libm::exp(-0.5 * (libm::log(segments / 5.5) / 1.8).powi(2)));
        let (truth, sizes) = (&density * (2e5 / density.sum()), by_cell(|segments| segments));
        let flows = std::array::from_fn(|class| {
            sizes.map(|size| class_chances(size, 1e-3)[class]).dot(&truth)
        });
        let handshakes = has_flags.then_some([400.0, 2.0]);
        (truth, Samples { rate: 1000.0, flows, handshakes, is_of_packets: false })
    }

    fn share_over_a_window(flows: &DVector<f64>) -> f64 {
        by_cell(|segments| f64::from(u8::from(segments > INITIAL_WINDOW))).dot(flows) / flows.sum()
    }

    #[test]
    fn the_hidden_sizes_are_found_and_lie_between_the_extremes() {
        let (truth, samples) = of_lognormal(true);
        let law = SizeLaw::fit(&samples, None);
        assert!((law.flows.sum() / 2e5 - 1.0).abs() < 0.02, "{}", law.flows.sum());
        let [_, _, low, high] = law.extremes().map(|flows| share_over_a_window(&flows));
        let (found, right) = (share_over_a_window(&law.flows), share_over_a_window(&truth));
        assert!((found - right).abs() < 0.06, "{found}, not {right}");
        assert!(low < right && right < high, "{right} is not between {low} and {high}");
    }

    /// 400 handshakes give the number of flows to 5%.
    #[test]
    fn the_extremes_keep_to_the_handshakes_and_stray_both_ways() {
        let law = SizeLaw::fit(&of_lognormal(true).1, None);
        let [more, fewer, ..] = law.extremes().map(|flows| flows.sum() / law.flows.sum());
        assert!((1.02..1.16).contains(&more) && (0.84..0.98).contains(&fewer), "{more} {fewer}");
    }

    #[test]
    fn without_flags_the_extremes_lie_further_apart() {
        let width = |has_flags| {
            let [_, _, low, high] = SizeLaw::fit(&of_lognormal(has_flags).1, None).extremes();
            share_over_a_window(&high) - share_over_a_window(&low)
        };
        assert!(width(false) > 1.5 * width(true), "{} {}", width(false), width(true));
    }
}
