//! The page of a search: the answer, and the curve of each target.

use maud::{Markup, html};

use super::axis::Axis;
use super::chart::{Backdrop, Chart, Line, Point, Style, extent};
use super::page;
use crate::model::outcome::Search;
use crate::report::text::{in_units, search};

pub(super) fn of(found: &Search) -> String {
    let (headline, more) = search::answer(found);
    let curves = (0..found.targets.len()).filter_map(|target| curve(found, target)).collect();
    let body = html! {
        h1 { (page::unbroken(&headline)) }
        p { (page::unbroken(&more)) }
        p.caption { "This is the model's answer for this traffic. A real network, and another day, can differ." }
        (page::doubts(&found.warnings))
        (page::figures("The curve", "Each dot is a run, in its worst window, with a band if it has error bars. The dashed upright is the answer.", curves))
        (page::table(&search::runs(found)))
        (page::warnings(&found.warnings, &found.inputs))
        (page::assumed(&search::notes(found)))
        (page::command(found.command.as_ref()))
    };
    page::frame(&format!("Search for a {}", found.sought.name()), &found.inputs, body)
}

fn curve(found: &Search, index: usize) -> Option<Markup> {
    let runs = found.in_order().into_iter();
    let verdicts =
        Vec::from_iter(runs.filter_map(|run| Some((run.tried, run.verdicts.get(index)?))));
    let (target, range) = (&verdicts.first()?.1.target, [verdicts.first()?.0, verdicts.last()?.0]);
    let points = verdicts.iter().map(|&(x, verdict)| Point {
        x,
        y: verdict.value,
        band: verdict.low.zip(verdict.high).filter(|(low, high)| low < high),
    });
    let limits = verdicts.iter().map(|&(x, _)| Point::at(x, target.limit));
    let lines = vec![
        Line::new(target.metric.name(), Style::Dotted(0), points),
        Line::new("target", Style::Reference, limits),
    ];
    let [min, max] = extent(&lines)?;
    let y = if max > 8.0 * target.limit && target.limit > 0.0 {
        Axis::logarithmic([min.max(target.limit / 30.0), max])
    } else {
        Axis::linear(max.max(1e-6), true)
    };
    let chart = Chart {
        title: &page::shortened(&target.text, 40),
        x: (Axis::logarithmic(range), &|value| search::amount(found.sought, value)),
        y: (y, &|value| in_units(target.metric, value)),
        lines,
        backdrop: Backdrop {
            shaded: Vec::from_iter(found.low.zip(found.high).map(<[f64; 2]>::from)),
            marks: Vec::from_iter(found.value),
            underlined: Vec::new(),
        },
    };
    Some(chart.draw())
}
