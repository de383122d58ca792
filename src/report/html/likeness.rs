//! The section that sets a replay beside its trace.

use maud::{Markup, html};

use super::axis::Axis;
use super::chart::{Backdrop, Chart, Line, Point, Style, extent};
use super::page;
use crate::base::units::human;
use crate::model::outcome::Likeness;
use crate::report::text;

const MAX_POINTS: usize = 120;

pub(super) fn of(likeness: &Likeness) -> Markup {
    let body = html! {
        (page::table(&text::likeness::table(likeness)))
        p.caption { "Burstiness is the standard deviation of the goodput over its mean." }
        div.figures { @for figure in [over_time(likeness), completion_times(likeness)].iter().flatten() { (figure) } }
    };
    page::section("Beside the trace", body)
}

fn lines(points: impl Fn(usize) -> Vec<Point>) -> Vec<Line> {
    vec![
        Line::new("trace", Style::Plain(0), points(0)),
        Line::new("replay", Style::Plain(1), points(1)),
    ]
}

fn over_time(Likeness { goodput, interval, .. }: &Likeness) -> Option<Markup> {
    let merged = goodput[0].len().div_ceil(MAX_POINTS).max(1);
    let lines = lines(|place| {
        let point = |(step, rates): (usize, &[f64])| {
            let middle = (step * merged) as f64 + rates.len() as f64 / 2.0;
            Point::at(middle * interval, rates.iter().sum::<f64>() / rates.len() as f64)
        };
        goodput[place].chunks(merged).enumerate().map(point).collect()
    });
    let chart = Chart {
        title: "Goodput over time",
        x: (Axis::linear(goodput[0].len() as f64 * interval, false), &human::time),
        y: (Axis::linear(extent(&lines)?[1].max(1e3), true), &human::rate),
        lines,
        backdrop: Backdrop::default(),
    };
    Some(chart.draw())
}

fn completion_times(Likeness { fct_percentiles, .. }: &Likeness) -> Option<Markup> {
    let times = || fct_percentiles.iter().flatten().map(|time| time.max(1e-6));
    let lines = lines(|place| {
        let point =
            |(&time, percent): (&f64, u32)| Point::at(time.max(1e-6), f64::from(percent) / 100.0);
        fct_percentiles[place].iter().zip(1..).map(point).collect()
    });
    let x = Axis::logarithmic([times().reduce(f64::min)?, times().reduce(f64::max)?]);
    let chart = Chart {
        title: "Flows that finish within a time",
        x: (x, &human::time),
        y: (Axis::linear(1.0, true), &human::percent),
        lines,
        backdrop: Backdrop::default(),
    };
    Some(chart.draw())
}
