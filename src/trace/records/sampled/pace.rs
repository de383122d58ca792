//! How long a flow lasted, from the span of its own samples and from the flows around it.
//!
//! Most seen flows have one sample, and no span. Those of their time that have several show how fast
//! flows went then. Without that, a surge would seem to start as late as its packets got through.

/// A duration grows with this power of the size: between slow start's logarithm and a steady rate.
const SIZE_POWER: f64 = 0.7;
/// The variance of the logarithm of a duration, among flows of one size and time.
const VARIANCE: f64 = 0.3;
/// The mean is over about so many flows of two samples.
const MEMORY: f64 = 12.0;
/// In seconds. Longer flows are streams or sessions, and say little of the quick ones.
const MAX_TELLING_SPAN: f64 = 20.0;

/// Flows come in order of their first sample.
#[derive(Default)]
pub(super) struct Pace {
    /// Sums that fade: of the logarithms of the durations that 1 B would take, and of their weights.
    sum: f64,
    weight: f64,
}

impl Pace {
    /// In seconds, for a flow of `bytes` with so many `samples` in `span` seconds.
    pub fn duration(&mut self, bytes: u64, samples: u32, span: f64) -> f64 {
        let (of_size, usual) = (SIZE_POWER * libm::log(bytes.max(1) as f64), self.usual());
        if samples < 2 || span <= 0.0 {
            return usual.map_or(0.0, |usual| libm::exp(usual + of_size));
        }
        // The mean and the variance of the logarithm of the range of so many uniform points.
        let [one, other] = [samples - 1, samples].map(|count| 1.0 / f64::from(count));
        let (own, noise) = (libm::log(span) + one + other - of_size, one * one + other * other);
        if span > MAX_TELLING_SPAN {
            return span * (1.0 + 2.0 * one);
        }
        let (weight, fading) = (1.0 / (VARIANCE + noise), 1.0 - 1.0 / MEMORY);
        (self.sum, self.weight) = (fading * self.sum + weight * own, fading * self.weight + weight);
        let trust = VARIANCE * weight;
        libm::exp(of_size + usual.map_or(own, |usual| trust * own + (1.0 - trust) * usual))
            .max(span)
    }

    fn usual(&self) -> Option<f64> {
        (self.weight > 0.0).then(|| self.sum / self.weight)
    }
}

/// The duration of a flow of `bytes` that is as fast as one of `like_bytes` and `like_duration`.
pub(super) fn duration_like(bytes: u64, like_bytes: u64, like_duration: f64) -> f64 {
    like_duration * libm::pow(bytes as f64 / like_bytes.max(1) as f64, SIZE_POWER)
}
