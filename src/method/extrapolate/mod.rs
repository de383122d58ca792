//! Outcomes of the small network to one estimate at full scale.

mod bars;
mod base_error;
mod chance;
mod evaluator;
mod foreground;
mod noise;
mod randomness;
mod slices;

use std::sync::Arc;

pub(crate) use bars::{ErrorBars, main_error};
pub(crate) use base_error::Ideal;
pub(crate) use evaluator::{Frame, TargetEvaluator, check_goals};
pub(crate) use noise::{ComparedRun, differences};
pub(crate) use randomness::Randomness;
pub(crate) use slices::SliceCombiner;

use crate::base::scale::{Role, Scaling};
use crate::base::stats::{Histogram, half_width, ratio};
use crate::model::outcome::{
    Distribution, ErrorPart, Estimate, Figures, FlowResult, Metric, MetricSet, Outcome, Pooling,
    Scope,
};
use crate::model::sample_design::LinkMatch;

/// `replicas` are runs of one scenario, so they have the same subjects in the same order.
/// `None` if they do not. `matched` is by link, or empty. The intervals are the
/// scatter between replicas and between slices.
pub(crate) fn outcome(
    replicas: impl Into<Vec<Outcome>>,
    scaling: Scaling,
    matched: &[LinkMatch],
) -> Option<Outcome> {
    let mut replicas = replicas.into();
    let mut subjects = Vec::from_iter(
        replicas.iter_mut().map(|run| std::mem::take(&mut run.subjects).into_iter()),
    );
    let mut outcome = replicas.into_iter().next()?;
    let mut shared = None;
    // Each subject is freed once it is pooled, as a network may have tens of thousands.
    while subjects[0].len() > 0 {
        let runs = subjects.iter_mut().map(Iterator::next).collect::<Option<Vec<_>>>()?;
        if runs.iter().any(|run| (run.scope, &run.name) != (runs[0].scope, &runs[0].name)) {
            return None;
        }
        let own = Vec::from_iter(runs.iter().map(|run| run.figures.clone()));
        let figures = match &shared {
            Some((before, pooled))
                if std::iter::zip(before, &own).all(|(a, b)| Arc::ptr_eq(a, b)) =>
            {
                Arc::clone(pooled)
            }
            _ => Arc::new(pooled_figures(&Vec::from_iter(&runs), outcome.times.len(), scaling)),
        };
        outcome.subjects.push(MetricSet { figures: figures.clone(), ..runs[0].clone() });
        drop(runs);
        if own.iter().all(|figures| Arc::strong_count(figures) > 1) {
            shared = Some((own, figures));
        }
    }
    unmatch(&mut outcome, matched.iter().copied());
    Some(outcome)
}

/// With its weight, the flows of all replicas together stand for the whole trace once.
pub(crate) fn flow(flow: FlowResult, scaling: Scaling, replicas: usize) -> FlowResult {
    let FlowResult {
        id,
        start,
        bytes,
        reverse_bytes,
        group,
        protocol,
        algorithm,
        fct,
        ideal_fct,
        mut response_times,
        exchange_starts,
        retransmissions,
        timeouts,
        loss_rate,
        delay_mean,
        delivered_bytes,
        weight,
        replica,
    } = flow;
    let (is_long_lived, full_scale) = (id.is_none(), |time| scaling.undo(Role::Delay, time));
    response_times.iter_mut().for_each(|time| *time = full_scale(*time));
    FlowResult {
        id,
        start,
        bytes,
        reverse_bytes,
        group,
        protocol,
        algorithm,
        fct: fct.map(full_scale),
        ideal_fct: ideal_fct.map(full_scale),
        response_times,
        exchange_starts,
        retransmissions,
        timeouts,
        loss_rate,
        delay_mean: delay_mean.map(full_scale),
        // A long-lived flow has no size of its own: it delivers its rate times its time.
        delivered_bytes: if is_long_lived {
            scaling.undo(Role::FlowRate, delivered_bytes as f64) as u64
        } else {
            delivered_bytes
        },
        weight: scaling.undo(if is_long_lived { Role::Occupancy } else { Role::Total }, weight)
            / replicas as f64,
        replica,
    }
}

/// The figures of links that were matched, as they would be without their factors.
pub(crate) fn unmatch(outcome: &mut Outcome, matched: impl Iterator<Item = LinkMatch>) {
    let hops = outcome.subjects.iter_mut().filter(|subject| subject.scope == Scope::Link);
    hops.zip(matched.flat_map(|both_ways| [both_ways; 2]))
        .for_each(|(hop, matched)| unmatch_hop(hop, matched));
}

fn unmatch_hop(link: &mut MetricSet, LinkMatch { factor, waits }: LinkMatch) {
    let overshoot = link.value(Metric::Utilization).map_or(1.0, |share| (share * factor).max(1.0));
    let convert = |metric: Metric, value: f64| match metric {
        Metric::Utilization => (value * factor).min(1.0),
        Metric::Throughput => value / overshoot,
        Metric::QueueDelayMean => value * waits,
        _ if metric.role() == Role::Occupancy => value * waits / factor,
        _ => value,
    };
    for Estimate { metric, value, interval } in &mut link.estimates {
        *value = value.map(|value| convert(*metric, value));
        *interval = interval.map(|(low, high)| (convert(*metric, low), convert(*metric, high)));
    }
    for ErrorPart { metric, reach, .. } in &mut link.errors {
        *reach = reach.map(|reach| convert(*metric, reach));
    }
    for (metric, values) in &mut link.series {
        values.iter_mut().flatten().for_each(|value| *value = convert(*metric, *value));
    }
    for (_, lengths) in &mut link.distributions {
        let widened = std::mem::take(lengths);
        lengths.merge(&widened, waits / factor, 1.0);
    }
}

fn pooled_figures(runs: &[&MetricSet], intervals: usize, scaling: Scaling) -> Figures {
    let first = runs[0];
    let pooled_histogram = |distribution: Distribution| {
        let mut pooled = Histogram::default();
        for histogram in runs.iter().filter_map(|run| run.histogram(distribution)) {
            pooled.merge(histogram, 1.0, 1.0 / runs.len() as f64);
        }
        pooled
    };
    let estimates = first.estimates.iter().map(|&Estimate { metric, .. }| {
        let pooled = match metric.pooling() {
            Pooling::Quantile(distribution, share) => {
                pooled_histogram(distribution).quantile(share)
            }
            Pooling::Mean | Pooling::WeightedBy(_) => pooled_mean(runs, metric, MetricSet::value),
        };
        let full_scale = |value| scaling.undo(metric.role(), value);
        let each: Vec<f64> =
            runs.iter().filter_map(|run| run.value(metric)).map(full_scale).collect();
        let (value, scatter) = (pooled.map(full_scale), half_width(&each));
        // Replicas share their slices, so more of them do not narrow what the choice of those leaves open.
        let of_slices = runs.iter().filter_map(|run| run.estimate(metric)?.reach());
        let of_slices = of_slices.reduce(|sum, own| [sum[0] + own[0], sum[1] + own[1]]);
        let reach = of_slices.map(|sums| {
            sums.map(|sum| full_scale(sum / runs.len() as f64).max(scatter.unwrap_or(0.0)))
        });
        let interval = value
            .zip(reach.or(scatter.map(|half| [half; 2])))
            .map(|(value, reach)| metric.around(value, reach));
        Estimate { metric, value, interval }
    });
    let series = first.series.iter().map(|&(metric, _)| {
        let value_at = |interval: usize| {
            pooled_mean(runs, metric, |run, metric| *run.series_of(metric)?.get(interval)?)
        };
        (
            metric,
            (0..intervals)
                .map(|interval| Some(scaling.undo(metric.role(), value_at(interval)?)))
                .collect(),
        )
    });
    let distributions = Distribution::EVERY.iter().copied().filter_map(|distribution| {
        let (value_role, weight_role) = distribution.roles();
        let mut full_scale = Histogram::default();
        full_scale.merge(
            &pooled_histogram(distribution),
            scaling.undo(value_role, 1.0),
            scaling.undo(weight_role, 1.0),
        );
        (full_scale.weight() > 0.0).then_some((distribution, full_scale))
    });
    // Replicas share their input, so more of them do not narrow what it leaves open.
    let errors = first.errors.iter().map(|&ErrorPart { metric, source, .. }| {
        let sum = |side: usize| {
            runs.iter().filter_map(|run| Some(run.error(metric, source)?[side])).sum::<f64>()
        };
        ErrorPart {
            metric,
            source,
            reach: [0, 1].map(|side| scaling.undo(metric.role(), sum(side) / runs.len() as f64)),
        }
    });
    Figures {
        errors: errors.collect(),
        estimates: estimates.collect(),
        series: series.collect(),
        distributions: distributions.collect(),
    }
}

/// Ratios are pooled by their denominators, as if the replicas were one long run.
fn pooled_mean(
    runs: &[&MetricSet],
    metric: Metric,
    read: impl Fn(&MetricSet, Metric) -> Option<f64>,
) -> Option<f64> {
    if let [only] = runs {
        return read(only, metric);
    }
    let mean = |weight: &dyn Fn(&MetricSet) -> Option<f64>| {
        let terms = runs.iter().filter_map(|run| Some((read(run, metric)?, weight(run)?)));
        let (sum, weights) = terms.fold((0.0, 0.0), |(sum, weights), (value, weight)| {
            (sum + value * weight, weights + weight)
        });
        ratio(sum, weights)
    };
    let weighted = match metric.pooling() {
        Pooling::WeightedBy(denominator) => mean(&|run| read(run, denominator)),
        Pooling::Mean | Pooling::Quantile(..) => None,
    };
    weighted.or_else(|| mean(&|_| Some(1.0)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::scale::{Alpha, Law};
    use crate::model::outcome::Scope;

    fn run(fcts: &[f64], active: f64) -> Outcome {
        let (mut subject, mut histogram) =
            (MetricSet::new(Scope::All, "all"), Histogram::default());
        fcts.iter().for_each(|&fct| histogram.add(fct, 1.0));
        subject.set(Metric::FlowsCompleted, histogram.weight());
        subject.set(Metric::FctMean, histogram.mean());
        subject.set(Metric::ActiveFlowsMean, active);
        subject.set_distribution(Distribution::Fct, histogram);
        Outcome { subjects: vec![subject], ..Outcome::default() }
    }

    #[test]
    fn pools_flows_and_then_scales_back() {
        let runs = [run(&[4.0], 2.0), run(&[8.0, 8.0, 12.0], 4.0)];
        let metrics =
            [Metric::FlowsCompleted, Metric::FctMean, Metric::FctP90, Metric::ActiveFlowsMean];
        for (law, expected) in
            [(Law::Thin, [8.0, 8.0, 12.0, 12.0]), (Law::Slow, [8.0, 2.0, 3.0, 3.0])]
        {
            let full =
                outcome(&runs, Scaling { alpha: Alpha::new(0.25).unwrap(), law }, &[]).unwrap();
            assert_eq!(metrics.map(|metric| full.overall(metric).unwrap()), expected, "{law}");
            assert_eq!(full.subjects[0].histogram(Distribution::Fct).unwrap().weight(), 8.0);
        }
    }

    #[test]
    fn only_several_replicas_give_an_interval() {
        let interval = |runs: &[Outcome]| {
            outcome(runs, Scaling::NONE, &[]).unwrap().subjects[0]
                .estimate(Metric::ActiveFlowsMean)
                .unwrap()
                .interval
        };
        assert_eq!(interval(&[run(&[], 20.0)]), None);
        // The standard error is 1, and t with one degree of freedom is 12.706.
        let (low, high) = interval(&[run(&[], 20.0), run(&[], 22.0)]).unwrap();
        assert!((low - 8.294).abs() < 1e-3 && (high - 33.706).abs() < 1e-3, "{low} {high}");
    }
}
