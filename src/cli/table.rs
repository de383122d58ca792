//! A result as a short table in human units, or as JSON.

use std::fmt::Display;
use std::path::Path;

use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

use super::Console;
use crate::model::outcome::{Estimate, MetricSet, Scope};
use crate::report::text::{self, method, tables};
use crate::store::{REPORT, Stage};
use crate::study::Results;

const MAX_ROWS: usize = 10;

#[derive(Serialize)]
struct Summary<'a, Record> {
    #[serde(flatten)]
    record: Record,
    #[serde(flatten)]
    extras: Map<String, Value>,
    #[serde(serialize_with = "metric_rows")]
    metrics: &'a [MetricSet],
}

/// One at a time, as a large network has millions.
fn metric_rows<S: Serializer>(subjects: &[MetricSet], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(subjects.iter().flat_map(|MetricSet { scope, name, figures }| {
        figures.estimates.iter().map(|estimate| metric_row(*scope, name, estimate))
    }))
}

/// What a command adds to the summary of its results.
#[derive(Default)]
pub(super) struct Extras {
    pub notes: Vec<(&'static str, String)>,
    pub json: Map<String, Value>,
    /// Then the summary goes to standard error.
    pub is_stdout_taken: bool,
}

pub(super) fn report(console: &Console, output: &Path, results: &Results) {
    report_with(console, Some(output), results, Extras::default());
}

/// `folder` is `None` if the results are not kept.
pub(super) fn report_with(
    console: &Console,
    folder: Option<&Path>,
    results: &Results,
    extras: Extras,
) {
    let Results { record, outcome } = results;
    let assumed = record.assumed.iter().filter(|_| record.stage == Stage::Predict);
    let assumed = assumed.map(|(label, text)| (label.as_str(), text.clone()));
    let place = folder.map(|folder| match record.stage {
        Stage::Predict => ("Results", with_report(folder)),
        _ => ("Results", folder.display().to_string()),
    });
    let verdicts = record.verdicts.iter().map(|verdict| ("Required", text::verdict(verdict)));
    let notes = notes(
        assumed.chain(method::notes(record)).chain(extras.notes).chain(place).chain(verdicts),
    );
    let grids =
        [tables::links(outcome, MAX_ROWS)].into_iter().chain(tables::flows(outcome, MAX_ROWS));
    let grids: String = grids.map(|rows| aligned(&rows) + "\n").collect();

    console.report_streamed(
        Path::new(if extras.is_stdout_taken { "-" } else { "" }),
        &format!("{}\n\n{grids}{notes}", method::title(record)),
        &Summary { record: record.stamped(), extras: extras.json, metrics: &outcome.subjects },
        results.warnings(),
    );
    for verdict in record.verdicts.iter().filter(|verdict| !verdict.is_met) {
        console.miss(&text::verdict(verdict));
    }
}

pub(super) fn with_report(folder: &Path) -> String {
    format!("{}; open {}", folder.display(), folder.join(REPORT).display())
}

pub(super) fn notes(notes: impl IntoIterator<Item = (impl Display, String)>) -> String {
    notes.into_iter().map(|(label, text)| format!("{label:<11} {text}\n")).collect()
}

pub(super) fn metric_row(
    scope: Scope,
    name: &str,
    &Estimate { metric, value, interval }: &Estimate,
) -> Value {
    let (low, high) = interval.unzip();
    json!({
        "scope": scope.name(), "name": name, "metric": metric.name(),
        "value": value, "low": low, "high": high, "unit": metric.unit(),
    })
}

/// The first column to the left, and the others to the right.
pub(super) fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let padded = |(column, cell): (usize, &String)| match (column, width(column).min(200)) {
        (0, width) => format!("{cell:<width$}"),
        (_, width) => format!("  {cell:>width$}"),
    };
    let lines = rows.iter().map(|row| row.iter().enumerate().map(padded).collect::<String>());
    lines.map(|line| line.trim_end().to_owned() + "\n").collect()
}
