//! The page of a sweep: the effects on each response, and its value in each run.

use maud::{Markup, html};

use super::axis::Axis;
use super::chart::{Backdrop, Chart, Line, Point, Style, extent, rounded};
use super::page;
use crate::base::sorting::SortByNumber;
use crate::model::factorial::{Findings, Response};
use crate::report::text::{in_units, sweep};

const MAX_EFFECTS: usize = 14;
const MAX_INTERACTIONS: usize = 8;
const MAX_RUNS: usize = 250;
const MAX_LINES: usize = 12;
/// In pixels: of a figure, of the names in it, and of a row.
const WIDTH: f64 = 440.0;
const NAMES: f64 = 190.0;
const ROW: f64 = 17.0;

pub(super) fn of(findings: &Findings) -> String {
    let shown = || findings.shown.iter().map(|&place| &findings.responses[place]);
    let body = html! {
        h1 { (page::unbroken(&sweep::headline(findings))) }
        (page::table(&sweep::effects(findings, MAX_INTERACTIONS)))
        p.caption { "An effect is what going from a factor's first value to the other does, on average over the rest. Interactions are listed where they are clear." }
        (page::warnings(&findings.warnings, &findings.inputs))
        (page::figures("The largest effects", "A line is a 95% interval, and it is grey where it holds 0. A star marks a term that the design cannot tell from another: hover to see which.", shown().map(|response| effects(findings, response)).collect()))
        (page::figures("Against each factor", "Each dot is the mean of the runs at one value, and its band spans them.", shown().take(1).flat_map(|response| trends(findings, response)).collect()))
        (page::section("Runs", page::table(&runs(findings))))
        (page::assumed(&findings.notes))
        (page::command(findings.command.as_ref()))
    };
    page::frame("Sweep", &findings.inputs, body)
}

fn effects(Findings { model, design, .. }: &Findings, response: &Response) -> Markup {
    let terms = Vec::from_iter(response.by_size().into_iter().take(MAX_EFFECTS));
    let reach = |term: usize| response.effects[term].reach.unwrap_or(0.0);
    let size = |&term: &usize| response.effects[term].value.abs() + reach(term);
    let max = terms.iter().map(size).fold(0.0, f64::max);
    let axis = Axis::linear(if max > 0.0 { max } else { 1.0 }, true);
    let end = axis.ticks.last().copied().unwrap_or(1.0);
    let half = (WIDTH - NAMES - 34.0) / 2.0;
    let x = |value: f64| rounded(NAMES + half * (1.0 + value / end));
    let y = |row: usize| 38.0 + ROW * row as f64;
    let drawing = html! {
        @for tick in [-end, 0.0, end] {
            line class=(if tick == 0.0 { "mark" } else { "grid" }) x1=(x(tick)) x2=(x(tick)) y1="28" y2=(y(terms.len()) - 6.0) {}
            text x=(x(tick)) y=(y(terms.len()) + 8.0) text-anchor="middle" { (sweep::signed(response, tick)) }
        }
        @for (row, &term) in terms.iter().enumerate() {
            @let (effect, own, name) = (response.effects[term], &model.terms[term], sweep::name(model, design, term));
            @let colour = if effect.is_clear() || effect.reach.is_none() { "c0" } else { "plain" };
            text x=(NAMES - 8.0) y=(y(row) + 4.0) text-anchor="end" { (page::shortened(&own.name, 27)) @if name.contains(", or ") { "*" } }
            line class={ "line " (colour) } x1=(x(effect.value - reach(term))) x2=(x(effect.value + reach(term))) y1=(y(row)) y2=(y(row)) {}
            circle class={ "dot " (colour) } cx=(x(effect.value)) cy=(y(row)) r="3.2" {}
            rect.hit x="0" y=(y(row) - ROW / 2.0) width=(WIDTH) height=(ROW) data-tip=(format!("{}\n{}", page::shortened(&name, 300), sweep::effect(response, &effect))) {}
        }
    };
    page::figure(&page::shortened(&response.title(), 40), [WIDTH, y(terms.len()) + 14.0], drawing)
}

/// For each factor that is a quantity with more than two values, whose curve an effect does not show.
fn trends(Findings { design, .. }: &Findings, response: &Response) -> Vec<Markup> {
    let chart = |place: usize| {
        let factor = &design.factors[place];
        let runs = design.rows.iter().zip(&response.values);
        let runs =
            runs.map(|((row, _), &value)| Some((factor.number(row[place])?, row[place], value)));
        let mut runs = runs.collect::<Option<Vec<_>>>()?;
        runs.sort_by_number(|item| item.0);
        let point = |same: &[(f64, f64, f64)]| {
            let values = same.iter().map(|run| run.2);
            let [low, high] = [f64::min, f64::max].map(|pick| values.clone().reduce(pick));
            let band = low.zip(high).filter(|(low, high)| low < high);
            Point { x: same[0].0, y: Some(values.sum::<f64>() / same.len() as f64), band }
        };
        let points = Vec::from_iter(runs.chunk_by(|one, other| one.0 == other.0).map(point));
        let (min, max) = (points.first()?.x, points.get(2).and(points.last())?.x);
        let points = points.iter().copied().step_by(points.len().div_ceil(MAX_RUNS)).collect();
        let lines = vec![Line { label: response.title(), style: Style::Dotted(0), points }];
        let x = if min > 0.0 {
            Axis::logarithmic([min, max])
        } else {
            Axis::linear(max.max(1e-9), true)
        };
        let y = Axis::linear(extent(&lines)?[1].max(1e-9), true);
        let chart = Chart {
            title: &page::shortened(&factor.name, 40),
            x: (x, &|value| factor.written(value)),
            y: (y, &|value| in_units(response.metric, value)),
            lines,
            backdrop: Backdrop::default(),
        };
        Some(chart.draw())
    };
    (0..design.factors.len()).filter_map(chart).take(MAX_LINES).collect()
}

fn runs(Findings { design, responses, shown, .. }: &Findings) -> Vec<Vec<String>> {
    let shown = || shown.iter().map(|&place| &responses[place]);
    let headings =
        ["run".into()].into_iter().chain(design.factors.iter().map(|factor| factor.name.clone()));
    let mut rows = vec![headings.chain(shown().map(Response::title)).collect()];
    for (run, (row, _)) in design.rows.iter().enumerate().take(MAX_RUNS) {
        let settings = design.factors.iter().zip(row);
        let labels = settings.map(|(factor, &setting)| page::shortened(&factor.label(setting), 24));
        let values = shown().map(|response| in_units(response.metric, response.values[run]));
        rows.push([(run + 1).to_string()].into_iter().chain(labels).chain(values).collect());
    }
    if design.rows.len() > MAX_RUNS {
        rows.push(vec![format!("({} more)", design.rows.len() - MAX_RUNS)]);
    }
    rows
}
