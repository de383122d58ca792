//! The charts of one run or of several: over time, and of completion times.

use maud::Markup;

use super::ReportedRun;
use super::axis::Axis;
use super::chart::{Backdrop, Chart, Line, Point, Style, extent};
use super::compared::distinct;
use crate::base::stats::{Histogram, ratio};
use crate::base::units::human;
use crate::model::outcome::{Distribution, Metric, MetricSet};
use crate::report::text::in_units;

/// Of a line. More are merged.
const MAX_POINTS: usize = 120;
const MAX_MARKS: usize = 40;
/// A size class with fewer flows has no percentiles worth drawing.
const MIN_ROWS: u64 = 3;

/// With the least that the axis spans, so that a trifle does not look like a crisis.
const OF_LINKS: [(&str, Metric, f64); 3] = [
    ("Load", Metric::Utilization, 1.0),
    ("Queue delay", Metric::QueueDelayMean, 1e-3),
    ("Loss", Metric::DropRate, 1e-3),
];
const OF_FLOWS: [(&str, Metric, f64); 2] =
    [("Mean completion time", Metric::FctMean, 1e-3), ("Goodput", Metric::Goodput, 1e3)];

/// A subject of a run, under a label.
pub(super) type Shown<'a> = (&'a str, &'a ReportedRun, &'a MetricSet);

/// Load, delay and loss of the `links`, and one chart of the `flows`.
pub(super) fn over_time(links: &[Shown<'_>], flows: &[Shown<'_>]) -> Vec<Markup> {
    let of_links = OF_LINKS.into_iter().filter_map(|chart| time_chart(chart, links));
    of_links.chain(OF_FLOWS.into_iter().find_map(|chart| time_chart(chart, flows))).collect()
}

pub(super) fn time_caption(runs: &[ReportedRun]) -> String {
    let any = |test: &dyn Fn(&ReportedRun) -> bool| runs.iter().any(test);
    let parts = [
        (any(&|run| run.record.times()[0] > 0.0), "The shaded start is warm-up."),
        (
            any(&|run| run.outcome.times.len() > MAX_POINTS),
            "Each point is the mean of several intervals, and its band spans their lowest and highest.",
        ),
        (
            any(&|run| run.record.interval.is_some() && !run.record.is_full()),
            "Bands include the run's error bars; a single moment is less certain than they show.",
        ),
        (
            any(&|run| run.record.slices.is_some()),
            "Times that are not underlined were estimated from the slices.",
        ),
        (
            any(&|run| run.record.links().iter().any(|link| !link.changes.is_empty())),
            "Dashed lines mark where links change.",
        ),
    ];
    Vec::from_iter(parts.into_iter().filter_map(|(applies, text)| applies.then_some(text)))
        .join(" ")
}

fn time_chart((title, metric, min): (&str, Metric, f64), shown: &[Shown<'_>]) -> Option<Markup> {
    let duration = shown.iter().map(|(_, run, _)| run.record.times()[1]).reduce(f64::max)?;
    let (unit, name) = match duration {
        ..1.0 => (1e-3, "ms"),
        ..400.0 => (1.0, "s"),
        ..10_800.0 => (60.0, "min"),
        ..345_600.0 => (3600.0, "h"),
        _ => (86_400.0, "d"),
    };
    let line = |(index, &(label, run, subject)): (usize, &Shown<'_>)| {
        let points = series(run, subject, metric).into_iter();
        Line::new(
            label,
            Style::Plain(index),
            points.map(|point| Point { x: point.x / unit, ..point }),
        )
    };
    let lines: Vec<Line> =
        shown.iter().enumerate().map(line).filter(|line| !line.points.is_empty()).collect();
    let changes =
        shown.iter().flat_map(|(_, run, _)| run.record.links()).flat_map(|link| link.changes);
    let marks = distinct(changes.map(|(at, _)| at / unit).filter(|at| *at < duration / unit));
    let first = shown[0].1;
    let x = Axis::linear(duration / unit, false);
    let y = Axis::linear(extent(&lines)?[1].min(metric.most()).max(min), true);
    let spans = simulated(first).into_iter().map(|span| span.map(|time| time / unit));
    let chart = Chart {
        title,
        x: (x, &|time| format!("{} {name}", human::number(time))),
        y: (y, &|value| in_units(metric, value)),
        backdrop: Backdrop {
            shaded: vec![[0.0, first.record.times()[0] / unit]],
            underlined: spans.collect(),
            marks: marks.into_iter().take(MAX_MARKS).collect(),
        },
        lines,
    };
    Some(chart.draw())
}

/// Nothing, unless some times were not simulated.
fn simulated(run: &ReportedRun) -> Vec<[f64; 2]> {
    let ([_, duration, interval], mut spans) = (run.record.times(), Vec::<[f64; 2]>::new());
    let times = run.outcome.times.iter().zip(&run.outcome.simulated);
    for (&time, _) in
        times.filter(|(_, is_simulated)| **is_simulated && run.record.slices.is_some())
    {
        match spans.last_mut() {
            Some([_, end]) if time - *end < duration / 1000.0 => *end = time + interval,
            _ => spans.push([time, time + interval]),
        }
    }
    spans
}

fn series(run: &ReportedRun, subject: &MetricSet, metric: Metric) -> Vec<Point> {
    let (times, values) = (&run.outcome.times, subject.series_of(metric).unwrap_or_default());
    let weights = subject.weights_of(metric);
    let shares = subject.estimate(metric).and_then(|whole| {
        let ([below, above], value) = (whole.reach()?, whole.value?);
        ratio(below, value).zip(ratio(above, value))
    });
    // A floor in the error bar of a figure near 0 says nothing of its peaks.
    let (below, above) = shares.map_or((0.0, 0.0), |(below, above)| (below, above.min(2.0)));
    let [_, duration, interval] = run.record.times();
    let merged = times.len().div_ceil(MAX_POINTS).max(1);
    let point = |(chunk, own): (usize, &[Option<f64>])| {
        let (mut sum, mut total, mut range) = (0.0, 0.0, (f64::INFINITY, 0.0f64));
        for (index, value) in
            (chunk * merged..).zip(own).filter_map(|(index, value)| Some((index, (*value)?)))
        {
            let weight = weights.and_then(|weights| *weights.get(index)?).unwrap_or(1.0).max(1e-9);
            sum += weight * value;
            total += weight;
            range = (range.0.min(value), range.1.max(value));
        }
        let from = (chunk * merged) as f64 * interval;
        let band = (range.0 * (1.0 - below), (range.1 * (1.0 + above)).min(metric.most()));
        Point {
            x: (from + (from + merged as f64 * interval).min(duration)) / 2.0,
            y: ratio(sum, total),
            band: (band.0 < band.1).then_some(band),
        }
    };
    values.chunks(merged).enumerate().map(point).collect()
}

/// The share of flows that are done within each time. A lone run also gets that of an empty network.
pub(super) fn distribution(runs: &[ReportedRun]) -> Option<Markup> {
    let mut shown: Vec<((&str, Style, f64), &Histogram)> = Vec::new();
    for (index, run) in runs.iter().enumerate() {
        let all = run.outcome.all_flows()?;
        let finished = 1.0 - all.unfinished_share().unwrap_or(0.0);
        let label = if runs.len() == 1 { "on this network" } else { &run.label };
        let fct = all.histogram(Distribution::Fct);
        shown.extend(fct.map(|fct| ((label, Style::Plain(index), finished), fct)));
    }
    if let [only] = runs {
        let ideal = only.ideal.of(only.outcome.all_flows()?);
        shown.extend(ideal.map(|ideal| (("on an empty one", Style::Reference, 1.0), ideal)));
    }
    let min =
        shown.iter().filter_map(|(.., times)| times.quantile(0.002)).reduce(f64::min)?.max(1e-9);
    let max =
        shown.iter().filter_map(|(.., times)| times.quantile(0.998)).fold(1.2 * min, f64::max);
    let line = |((label, style, finished), times): ((&str, Style, f64), &Histogram)| {
        let whole = times.weight();
        let mut bins = times.bins().into_iter().peekable();
        let mut below = 0.0;
        let points = (0..=80).map(|step| {
            let time = min * (max / min).powf(f64::from(step) / 80.0);
            while let Some(bin) = bins.next_if(|bin| bin.mean <= time * (1.0 + 1e-9)) {
                below += bin.weight;
            }
            Point::at(time, ratio(finished * below, whole))
        });
        Line::new(label, style, points)
    };
    let chart = Chart {
        title: "Flows completed within a time",
        x: (Axis::logarithmic([min, max]), &human::time),
        y: (Axis::linear(1.0, true), &human::percent),
        lines: shown.into_iter().map(line).collect(),
        backdrop: Backdrop::default(),
    };
    Some(chart.draw())
}

pub(super) fn by_size(runs: &[ReportedRun]) -> Option<Markup> {
    let line = |run: &ReportedRun, label: &str, style: Style, is_banded: bool| {
        let points = run.sizes.values().filter(|class| class.rows >= MIN_ROWS).map(|class| {
            let times = if style == Style::Reference { &class.ideal } else { &class.fct };
            let band = times.quantile(0.1).zip(times.quantile(0.9)).filter(|_| is_banded);
            Point { x: class.bytes / class.rows as f64, y: times.quantile(0.5), band }
        });
        Line::new(label, style, points)
    };
    let lines: Vec<Line> = match runs {
        [only] => vec![
            line(only, "median, and 10% to 90%", Style::Plain(0), true),
            line(only, "on an empty network", Style::Reference, false),
        ],
        _ => runs
            .iter()
            .enumerate()
            .map(|(index, run)| line(run, &run.label, Style::Plain(index), false))
            .collect(),
    };
    let sizes = || lines.iter().flat_map(|line| &line.points).map(|point| point.x);
    let x = Axis::logarithmic([sizes().reduce(f64::min)?, sizes().reduce(f64::max)?]);
    let y = Axis::logarithmic(extent(&lines).filter(|[min, _]| min.is_finite())?);
    let chart = Chart {
        title: if runs.len() == 1 {
            "Completion time by flow size"
        } else {
            "Median completion time by size"
        },
        x: (x, &human::bytes),
        y: (y, &human::time),
        lines,
        backdrop: Backdrop::default(),
    };
    Some(chart.draw())
}
