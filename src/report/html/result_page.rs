//! The page of one result.

use maud::html;

use super::{ReportedRun, answer, figures, likeness, page, topology};
use crate::model::outcome::{Metric, Scope};
use crate::report::text::{method, tables};

const MAX_LINES: usize = 4;
const MAX_ROWS: usize = 12;

pub(crate) fn of(run: &ReportedRun) -> String {
    let (ReportedRun { record, outcome, .. }, runs) = (run, std::slice::from_ref(run));
    let mut used = outcome.links_by_congestion();
    used.retain(|link| link.value(Metric::Throughput) > Some(0.0));
    let load = |place: &usize| used[*place].value(Metric::Utilization).unwrap_or(0.0);
    let drawable = (0..used.len()).filter(|&place| !used[place].series.is_empty());
    if let Some(fullest @ MAX_LINES..) =
        drawable.max_by(|one, other| load(one).total_cmp(&load(other)))
    {
        used.swap(fullest, MAX_LINES - 1);
    }
    let links: Vec<_> = used
        .into_iter()
        .take(MAX_LINES)
        .chain(outcome.in_scope(Scope::Farm).take(MAX_LINES))
        .map(|link| (link.name.as_str(), run, link))
        .collect();
    let flows = Vec::from_iter(run.outcome.all_flows().map(|all| ("all flows", run, all)));
    let completions = [figures::distribution(runs), figures::by_size(runs)];
    let method = method::notes(record).into_iter().map(|(label, text)| (label.to_owned(), text));
    let body = html! {
        (answer::of(run))
        @if let Some(likeness) = &run.likeness { (likeness::of(likeness)) }
        (page::figures("Over time", &figures::time_caption(runs), figures::over_time(&links, &flows)))
        (page::warnings(&record.warnings, &record.inputs))
        (page::section("Flows", html! {
            div.figures { @for figure in completions.iter().flatten() { (figure) } }
            @for rows in tables::flows(outcome, MAX_ROWS) { (page::table(&rows)) }
            @if outcome.overall(Metric::FctMean).is_some() {
                p.caption { "fct is a flow's completion time, from its first packet until its last byte is acknowledged." }
            }
        }))
        (page::section("Links, by congestion", html! {
            (topology::of(run))
            (page::table(&tables::links(outcome, MAX_ROWS)))
        }))
        (page::assumed(&Vec::from_iter(record.assumed.iter().cloned().chain(method))))
        (page::command(record.command.as_ref()))
    };
    let kind = method::title(record).split(';').next().unwrap_or_default();
    page::frame(kind, &record.inputs, body)
}
