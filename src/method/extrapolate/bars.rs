//! Error bars, from their parts: sampling, the simulation's randomness, and what the input leaves open.
//!
//! Scatter misses the bias of a method, so the part of sampling allows for that too: bias = the base error
//! of the metric x the multiplier of the method. `docs/error-bars.md` has a worked example.

use std::sync::Arc;

use super::base_error::{BaseError, Ideal};
use super::chance::of_redrawing;
use super::foreground::Foreground;
use super::randomness::Randomness;
use crate::base::scale::{Alpha, Law};
use crate::base::stats::ratio;
use crate::base::units::significant;
use crate::method::fitted::{bias, input, luck};
use crate::model::outcome::{
    Distribution, ErrorPart, ErrorSource, Estimate, MainError, Metric, MetricSet, Outcome, Pooling,
    Scope, WarningCode,
};
use crate::model::sample_design::{SOUND_BUFFER, Sampling};
use crate::store::{LinkRecord, RunRecord, Sliced};

/// More records in doubt than this share of the payload add no more.
const MAX_SHARE_IN_DOUBT: f64 = 0.5;

pub(crate) struct ErrorBars {
    /// In units of the bias of a sound method: how much less congested a full replay may be, and how much more.
    doubt: [f64; 2],
    randomness: Randomness,
    is_packet_sampled: bool,
    /// In base errors.
    of_rates_in_doubt: f64,
    ideal: Ideal,
    measured_seconds: f64,
    /// If flows pile up in slices of an overload: by what share, and the seconds that this lasts.
    pile_up: Option<(f64, f64)>,
    foreground: Foreground,
}

impl ErrorBars {
    pub fn new(record: &RunRecord, outcome: &Outcome, ideal: Ideal, measured_seconds: f64) -> Self {
        let [mut thinning, slicing] =
            [of_thinning(record), record.slices.map_or([0.0; 2], of_slicing)];
        let drop_rates = outcome.in_scope(Scope::Link).map(|link| link.value(Metric::DropRate));
        if drop_rates.flatten().any(|rate| rate > bias::BBR_LOSS_RATE) {
            thinning[0] *= 1.0 + bias::OF_BBR * ideal.bbr_share();
        }
        let foreground = Foreground::of(record, outcome);
        thinning[1] *= foreground.multiplier;
        Self {
            doubt: [0, 1].map(|side| libm::hypot(thinning[side], slicing[side])),
            randomness: Randomness::of(record, outcome),
            is_packet_sampled: record
                .trace
                .as_ref()
                .is_some_and(|trace| trace.errors.packet_sampling > 0.0),
            of_rates_in_doubt: record.trace.as_ref().map_or(0.0, |trace| {
                input::OF_RATES_IN_DOUBT * trace.errors.rate_in_doubt.min(MAX_SHARE_IN_DOUBT)
            }),
            ideal,
            measured_seconds,
            foreground,
            pile_up: (record.slices.map(|slices| (slices.piled_up, slices.split_overload_seconds)))
                .filter(|&(piled, seconds)| piled > bias::MAX_PILED_UP && seconds > 0.0),
        }
    }

    fn is_sampled(&self) -> bool {
        self.doubt != [0.0; 2]
    }

    /// Turns the intervals from scatter into error bars, which end where the links' `queues` do.
    pub fn widen(&self, outcome: &mut Outcome, queues: &[LinkRecord<'_>]) {
        let mut shared = None;
        for subject in &mut outcome.subjects {
            if let Some([_, after]) = shared
                .as_ref()
                .filter(|[before, _]: &&[_; 2]| Arc::ptr_eq(before, &subject.figures))
            {
                subject.figures = Arc::clone(after);
                continue;
            }
            let before = subject.is_shared().then(|| subject.figures.clone());
            let (mut estimates, mut errors) = (subject.estimates.clone(), Vec::new());
            for Estimate { metric, value, interval } in &mut estimates {
                let parts = value.and_then(|value| self.parts(subject, *metric, value, 1.0));
                *interval =
                    value.zip(parts.as_ref()).map(|(value, parts)| bar(*metric, value, parts));
                errors.extend(parts.into_iter().flatten().filter(|part| part.reach != [0.0; 2]));
            }
            (subject.estimates, subject.errors) = (estimates, errors);
            shared = before.map(|before| [before, subject.figures.clone()]).or(shared);
        }
        let hops = outcome.subjects.iter_mut().zip(queues);
        for (hop, link) in hops.filter(|(_, link)| link.changes.is_empty()) {
            for Estimate { metric, value, interval } in &mut hop.estimates {
                let most = match metric.unit() {
                    "bit/s" => Some(link.capacity),
                    "packets" if !metric.is_count() => link.packets,
                    _ => None,
                };
                // What a full replay measured stands.
                let most = most.map(|most| {
                    value.filter(|_| !self.is_sampled()).map_or(most, |value| value.max(most))
                });
                let within = |figure: f64| figure.min(most.unwrap_or(figure));
                *value = value.map(within);
                *interval = interval.map(|(low, high)| (within(low), within(high)));
            }
        }
    }

    /// For the `value` that a metric has in a part of the run, which holds that `share` of what was simulated.
    pub fn of_part(
        &self,
        subject: &MetricSet,
        metric: Metric,
        value: f64,
        share: f64,
    ) -> Option<(f64, f64)> {
        Some(bar(metric, value, &self.parts(subject, metric, value, share)?))
    }

    fn parts(
        &self,
        subject: &MetricSet,
        metric: Metric,
        value: f64,
        share: f64,
    ) -> Option<Vec<ErrorPart>> {
        let whole = subject.estimate(metric)?;
        let brevity = (bias::MIN_SECONDS.min(self.measured_seconds)
            / (share * self.measured_seconds))
            .max(1.0)
            .sqrt();
        let unit = BaseError::of(subject, &self.ideal, metric, value);
        let mut bias = self.doubt.map(|units| units * brevity * unit.total());
        if metric.falls_with_congestion() {
            bias.reverse();
        }
        let of_foreground = self.foreground.reach(subject, &self.ideal, metric, value);
        let bias = [0, 1].map(|side| {
            if of_foreground[side] > 0.0 {
                libm::hypot(bias[side], of_foreground[side])
            } else {
                bias[side]
            }
        });
        let growth = whole.value.and_then(|whole| ratio(value, whole)).unwrap_or(1.0);
        let chance = whole.value.and_then(|whole| {
            self.ideal.chance.reach(subject, metric, whole, self.measured_seconds)
        });
        let [seen, chance] = [whole.reach(), chance].map(Option::unwrap_or_default);
        let scatter = [0, 1].map(|side| growth / share.sqrt() * seen[side].max(chance[side]));
        // Where every flow is replayed, replicas and users differ only by their luck.
        let [of_sample, of_luck] =
            if self.is_sampled() { [scatter, [0.0; 2]] } else { [[0.0; 2], scatter] };
        let [below, above] = [0, 1].map(|side| libm::hypot(bias[side], of_sample[side]));
        let luck = brevity.min(luck::MAX_OF_A_PART) * self.randomness.reach(metric, value, unit);
        let own = [
            (ErrorSource::Sampling, [below, above.max(self.if_piling_on(subject, metric))]),
            (ErrorSource::Randomness, of_luck.map(|reach| reach.max(luck))),
        ];
        let of_input = ErrorSource::EVERY
            .iter()
            .copied()
            .filter(|source| source.is_of_input())
            .map(|source| {
                let mut reach = subject.error(metric, source).unwrap_or_default();
                if source == ErrorSource::PacketSampling && self.is_packet_sampled {
                    let redrawn = whole
                        .value
                        .and_then(|whole| of_redrawing(subject, metric, whole))
                        .unwrap_or_default();
                    reach = [0, 1].map(|side| libm::hypot(reach[side], redrawn[side]));
                }
                if source == ErrorSource::SenderRate && !metric.is_of_load() && growth > 0.0 {
                    let unseen = self.of_rates_in_doubt * (unit.total() - unit.floor) / growth;
                    reach = reach.map(|reach| libm::hypot(reach, unseen));
                }
                // Fewer samples lie behind the load of a shorter time.
                let is_noise =
                    matches!(source, ErrorSource::PacketSampling | ErrorSource::LostExports);
                let factor =
                    if is_noise && metric.is_of_load() { growth / share.sqrt() } else { growth };
                (source, reach.map(|reach| factor * reach))
            });
        Some(
            own.into_iter()
                .chain(of_input)
                .map(|(source, reach)| ErrorPart { metric, source, reach })
                .collect(),
        )
    }

    /// What a figure may gain if flows go on piling up: some of them wait until the overload is over.
    fn if_piling_on(&self, subject: &MetricSet, metric: Metric) -> f64 {
        let Some((piled, seconds)) = self.pile_up else { return 0.0 };
        let share = piled.min(1.0) * seconds / self.measured_seconds;
        match (metric, metric.times(), metric.pooling()) {
            (Metric::FlowsUnfinished, ..) => {
                share * subject.value(Metric::FlowsCompleted).unwrap_or(0.0)
            }
            (Metric::SlowdownMean | Metric::SlowdownP99, ..) => {
                let fct =
                    if metric == Metric::SlowdownMean { Metric::FctMean } else { Metric::FctP99 };
                self.if_piling_on(subject, fct)
                    / self
                        .ideal
                        .of(subject)
                        .and_then(|ideal| ideal.quantile(0.5))
                        .unwrap_or(1.0)
                        .max(1e-9)
            }
            (_, Some(_), Pooling::Quantile(_, below)) if share > 1.0 - below => seconds,
            (_, Some(_), Pooling::WeightedBy(_)) => share * seconds / 2.0,
            _ => 0.0,
        }
    }
}

fn bar(metric: Metric, value: f64, parts: &[ErrorPart]) -> (f64, f64) {
    let [mut below, above] =
        [0, 1].map(|side| parts.iter().fold(0.0, |sum, part| libm::hypot(sum, part.reach[side])));
    if metric.times().is_some() && below > value / 2.0 {
        // A time can be several times shorter than it seems, but it cannot vanish.
        let most = parts
            .iter()
            .filter(|part| part.source.is_of_input())
            .map(|part| part.reach[0])
            .fold(0.0, f64::max);
        below = (value - value * value / (4.0 * below)).max(most);
    }
    if metric.times() == Some(Distribution::Slowdown) {
        below = below.min((value - 1.0).max(0.0));
    }
    // A rate of loss is off by a factor, which reaches further up than down.
    let stretch =
        if metric.is_loss() && value > 0.0 { 1.0 + (below / value).min(1.0) } else { 1.0 };
    metric.around(value, [below, stretch * above])
}

fn of_thinning(record: &RunRecord) -> [f64; 2] {
    if record.alpha == Alpha::WHOLE {
        return [0.0; 2];
    }
    let cramped =
        record.least_buffer.map_or(1.0, |packets| (SOUND_BUFFER / packets).sqrt().max(1.0));
    let is_warned = |code: WarningCode| record.warnings.iter().any(|warning| warning.is(code));
    let cramped =
        if [WarningCode::UnscaledQueue, WarningCode::UnscaledFarm, WarningCode::ShortWarmup]
            .into_iter()
            .any(is_warned)
        {
            cramped.max(bias::OF_UNSCALED)
        } else {
            cramped
        };
    let has_trace = record.trace.as_ref().is_some_and(|trace| trace.flows > 0);
    let widest = record.matched.iter().map(|matched| matched.factor).reduce(f64::max);
    let units = match (record.law, record.sampling, widest) {
        _ if !has_trace => [cramped; 2],
        (Law::Slow, ..) => bias::OF_SLOW_LAW,
        (Law::Thin, Sampling::Independent | Sampling::Users, _) | (Law::Thin, _, None) => {
            bias::OF_INDEPENDENT.map(|units| units * cramped)
        }
        (Law::Thin, ..) if record.slices.is_some() => {
            bias::OF_BALANCED_SLICES.map(|units| units * cramped)
        }
        // No scatter is measured in one piece, and a widened link can hide congestion.
        (Law::Thin, _, Some(factor)) => {
            let ([less, more], widening) = (bias::OF_BALANCED_WHOLE, libm::log(factor.max(1.0)));
            [
                less * libm::pow(cramped, bias::SHORTAGE_POWER),
                more * cramped.sqrt() + bias::PER_WIDENING * widening,
            ]
        }
    };
    // They were fitted on small samples, and a sample of nearly all has next to no bias.
    units.map(|units| units * (1.0 - record.alpha.get().powi(2)))
}

fn of_slicing(Sliced { split_overload_seconds, piled_up, missing_load, .. }: Sliced) -> [f64; 2] {
    let split = if split_overload_seconds > 0.0 { bias::OF_SPLIT_OVERLOAD } else { 0.0 };
    [-1.0, 1.0].map(|sign: f64| {
        let [piled, missing] = [piled_up, missing_load].map(|share| (sign * share).max(0.0));
        // Flows that pile up fast may go on doing so for far longer than a slice.
        1.0 + split
            + bias::PER_MISSING * (piled + missing)
            + bias::PER_PILED_SQUARED * piled * piled
    })
}

/// Of the first target's figure, or else of the one that a reader looks at first.
pub(crate) fn main_error(record: &RunRecord, outcome: &Outcome) -> Option<MainError> {
    let of_target = record.verdicts.iter().filter_map(|verdict| {
        let metric = verdict.target.metric;
        let is_judged = |subject: &&MetricSet| {
            subject.name == verdict.name && subject.estimate(metric).is_some()
        };
        Some((outcome.subjects.iter().find(is_judged)?, metric))
    });
    let of_flows = outcome
        .all_flows()
        .into_iter()
        .flat_map(|all| [(all, Metric::FctMean), (all, Metric::FlowThroughputMean)]);
    let of_link = outcome
        .links_by_congestion()
        .into_iter()
        .take(1)
        .map(|link| (link, Metric::QueueDelayMean));
    of_target.chain(of_flows).chain(of_link).find_map(|(subject, metric)| {
        let parts = subject.errors.iter().filter(|part| part.metric == metric);
        let squares = parts.map(|ErrorPart { source, reach: [below, above], .. }| {
            (*source, below * below + above * above)
        });
        let (source, largest) = squares.clone().max_by(|one, other| one.1.total_cmp(&other.1))?;
        Some(MainError {
            name: subject.name.clone(),
            metric: metric.name().into(),
            source,
            share: significant(ratio(largest, squares.map(|(_, square)| square).sum())?, 3),
            remedy: match source {
                ErrorSource::Sampling if is_covered(record) => {
                    "replay it in one piece, with --alpha 1 alone".into()
                }
                _ => source.remedy().into(),
            },
        })
    })
}

/// Whether slices at full scale leave next to nothing out, so that only their joins cause an error.
fn is_covered(record: &RunRecord) -> bool {
    let [warmup, duration, _] = record.times();
    let measured = record.slices.map_or(0.0, |slices| slices.measured_seconds);
    record.alpha == Alpha::WHOLE && measured >= 0.99 * (duration - warmup)
}
