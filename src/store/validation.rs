//! The table that `validate` writes.

use std::path::Path;

use arrow_array::ArrayRef;

use super::format::VALIDATION;
use super::table::{TableWriter, flags, floats, texts};
use crate::base::error::Result;
use crate::model::outcome::Comparison;

pub(crate) fn create(path: &Path, inputs: &[String]) -> Result<TableWriter<Comparison>> {
    TableWriter::create(path, layout, VALIDATION.metadata(inputs))
}

fn layout(rows: &[Comparison]) -> Vec<(&'static str, ArrayRef)> {
    vec![
        ("trial", texts(rows, |row| Some(&row.trial))),
        ("scope", texts(rows, |row| Some(row.scope.name()))),
        ("name", texts(rows, |row| Some(&row.name))),
        ("metric", texts(rows, |row| Some(row.predicted.metric.name()))),
        ("full", floats(rows, |row| row.full)),
        ("value", floats(rows, |row| row.predicted.value)),
        ("low", floats(rows, |row| row.predicted.interval.map(|(low, _)| low))),
        ("high", floats(rows, |row| row.predicted.interval.map(|(_, high)| high))),
        ("unit", texts(rows, |row| Some(row.predicted.metric.unit()))),
        ("error", floats(rows, Comparison::error)),
        ("covered", flags(rows, Comparison::is_covered)),
    ]
}
