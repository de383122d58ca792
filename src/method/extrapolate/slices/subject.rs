//! The figures of one link or group over the whole run.

use super::SliceCombiner;
use super::series::SeriesEstimator;
use super::weighing::Basis;
use crate::base::stats::{Histogram, ratio};
use crate::model::outcome::{Distribution, Estimate, Metric, MetricSet, Pooling, Scope};
use crate::model::sample_design::Stretch;

/// A value, and the ends of its interval.
type Figure = (Option<f64>, Option<(f64, f64)>);

impl SliceCombiner<'_> {
    pub(super) fn subject(&self, index: usize, estimator: &SeriesEstimator<'_>) -> MetricSet {
        let first = &self.outcomes[0].subjects[index];
        let mut subject = MetricSet::new(first.scope, &*first.name);
        for &(distribution, _) in &first.distributions {
            subject.distributions.push((distribution, self.histogram(index, distribution)));
        }
        for &Estimate { metric, .. } in &first.estimates {
            let is_unknown =
                self.outcomes.iter().all(|outcome| outcome.subjects[index].value(metric).is_none());
            let (value, interval) = match metric.pooling() {
                _ if is_unknown => (None, None),
                Pooling::Quantile(of, share) => subject
                    .histogram(of)
                    .map_or((None, None), |pooled| self.quantile(index, of, pooled, share)),
                Pooling::WeightedBy(count) => self.weighted_mean(index, metric, count),
                Pooling::Mean => self.mean(index, metric),
            };
            subject.estimates.push(Estimate { metric, value, interval });
        }
        self.set_unfinished(index, &mut subject);
        for &(metric, _) in &first.series {
            let (basis, group) = (self.basis(index, metric), self.group(index));
            let density = |stretch: &Stretch| match basis {
                Basis::Flows => {
                    group.map_or(stretch.arrivals.iter().sum(), |group| stretch.arrivals[group])
                }
                _ => basis.density(stretch),
            };
            let total =
                self.measured_stretches().map(|stretch| density(stretch) * stretch.length()).sum();
            let per_unit =
                ratio(subject.value(metric).unwrap_or(0.0) * self.seconds_in(metric), total)
                    .unwrap_or(0.0);
            let estimate = |stretch: &Stretch| match basis {
                Basis::Time => self.outcomes[stretch.like].subjects[index].value(metric),
                _ => Some((per_unit * density(stretch)).min(metric.most())),
            };
            subject.series.push((metric, estimator.series(index, metric, estimate)));
        }
        subject
    }

    /// What turns a metric into an amount: the length of the run, unless it is a count.
    fn seconds_in(&self, metric: Metric) -> f64 {
        if metric.is_count() { 1.0 } else { self.scenario.duration.0 - self.scenario.warmup.0 }
    }

    /// Links come first among the subjects, then groups, then all flows.
    fn group(&self, index: usize) -> Option<usize> {
        index
            .checked_sub(self.scenario.links.directions().len())
            .filter(|&group| group < self.scenario.groups.len())
    }

    fn basis(&self, index: usize, metric: Metric) -> Basis {
        let basis = match metric {
            Metric::Utilization
            | Metric::Throughput
            | Metric::PacketsArrived
            | Metric::PacketsSent => Basis::Load(Some(index)),
            Metric::Goodput => Basis::Load(None),
            Metric::FlowsCompleted | Metric::ExchangesCompleted => return Basis::Flows,
            _ => Basis::Time,
        };
        if self.in_slices(basis) > 0.0 { basis } else { Basis::Time }
    }

    fn mean(&self, index: usize, metric: Metric) -> Figure {
        let basis = self.basis(index, metric);
        let terms = |slice: usize| {
            let seconds = if metric.is_count() { 1.0 } else { self.stretch(slice).length() };
            let value = self.outcomes[slice].subjects[index].value(metric)?;
            Some((value * seconds, self.amount(basis, slice)))
        };
        // Whatever the slices lack was sent all the same, unless it was for long-lived flows to take.
        let is_owed = matches!(basis, Basis::Load(_)) && self.scenario.long_lived_flows() == 0;
        let missing = if is_owed { self.missing_load().clamp(0.0, 0.5) } else { 0.0 };
        let factor = self.in_run(basis) / self.seconds_in(metric) / (1.0 - missing);
        let estimate = self.ratio(terms).map(|(value, half)| (factor * value, factor * half));
        around(estimate.or(metric.is_count().then_some((0.0, 0.0))), metric)
    }

    fn weighted_mean(&self, index: usize, metric: Metric, count: Metric) -> Figure {
        let terms = |slice: usize| {
            let subject = &self.outcomes[slice].subjects[index];
            Some((subject.value(metric)? * subject.value(count)?, subject.value(count)?))
        };
        let unused = || Some((self.outcomes[0].subjects[index].value(metric)?, 0.0));
        around(self.ratio(terms).or_else(unused), metric)
    }

    /// The weights of a histogram are counts, or else shares of its slice's time.
    fn own_weight(&self, distribution: Distribution, slice: usize) -> f64 {
        match distribution {
            Distribution::Fct
            | Distribution::Slowdown
            | Distribution::ResponseTime
            | Distribution::DatagramDelay => 1.0,
            Distribution::ActiveFlows | Distribution::QueueLength => {
                self.stretch(slice).length() / (self.scenario.duration.0 - self.scenario.warmup.0)
            }
        }
    }

    fn histogram(&self, index: usize, distribution: Distribution) -> Histogram {
        let is_of_flows = matches!(
            distribution,
            Distribution::Fct | Distribution::Slowdown | Distribution::ResponseTime
        );
        let expansion = self.expansion(if is_of_flows { Basis::Flows } else { Basis::Time });
        let mut pooled = Histogram::default();
        for (slice, outcome) in self.outcomes.iter().enumerate() {
            let weight = expansion * self.weight(slice) * self.own_weight(distribution, slice);
            outcome.subjects[index]
                .histogram(distribution)
                .inspect(|own| pooled.merge(own, 1.0, weight));
        }
        pooled
    }

    /// The interval is that of the share below it, read back off the distribution (Woodruff, 1952).
    fn quantile(&self, index: usize, of: Distribution, pooled: &Histogram, share: f64) -> Figure {
        let Some(value) = pooled.quantile(share) else { return (None, None) };
        let terms = |slice: usize| {
            let [below, above] =
                self.outcomes[slice].subjects[index].histogram(of)?.split_at(value);
            let weight = self.own_weight(of, slice);
            Some((weight * above, weight * (below + above)))
        };
        let half = self.ratio(terms).map_or(0.0, |(_, half)| half);
        // The tail can be several times thinner than it seems, but it cannot vanish.
        let thinner = (1.0 - share) * libm::exp(-half / (1.0 - share));
        (Some(value), pooled.quantile((share - half).max(0.0)).zip(pooled.quantile(1.0 - thinner)))
    }

    /// No slice sees what is left at the end of the run, so the flow-level pass answers for it.
    fn set_unfinished(&self, index: usize, subject: &mut MetricSet) {
        if subject.scope == Scope::Link {
            return;
        }
        let all = &self.slicing.unfinished;
        let flows = self.scenario.scaling().alpha.get()
            * self.group(index).map_or(all.iter().sum(), |group| all[group]);
        let time_in =
            |count, mean| subject.value(count).unwrap_or(0.0) * subject.value(mean).unwrap_or(0.0);
        let exchanging = ratio(
            time_in(Metric::ExchangesCompleted, Metric::ResponseTimeMean),
            time_in(Metric::FlowsCompleted, Metric::FctMean),
        );
        for estimate in &mut subject.estimates {
            let value = match estimate.metric {
                Metric::FlowsUnfinished => flows,
                Metric::ExchangesUnfinished => flows * exchanging.unwrap_or(0.0).min(1.0),
                _ => continue,
            };
            (estimate.value, estimate.interval) = (Some(value), Some((value / 2.0, value * 2.0)));
        }
    }
}

fn around(estimate: Option<(f64, f64)>, metric: Metric) -> Figure {
    let estimate = estimate.map(|(value, half)| (value.min(metric.most()), half));
    estimate.map(|(value, half)| (value, metric.around(value, [half; 2]))).unzip()
}
