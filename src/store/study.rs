//! The folders that `compare` and `capacity` write: a table, a record in JSON, a page and result folders.

use std::fs;
use std::path::{Path, PathBuf};

use arrow_array::ArrayRef;
use serde_json::Value;

use super::atomic::StagedFolder;
use super::format::{COMPARISON, Format, SEARCH};
use super::table::{Layout, TableWriter, flags, floats, texts};
use crate::base::error::{Error, Result};
use crate::model::outcome::{Difference, Verdict};

/// Holds the result folders. It is replaced whole, so that none is left from an earlier study.
pub(crate) const RUNS: &str = "runs";

pub(crate) struct Study<Row> {
    format: Format,
    /// Of the table and of the record.
    stem: &'static str,
    layout: Layout<Row>,
}

pub(crate) const OF_COMPARISON: Study<Difference> =
    Study { format: COMPARISON, stem: "comparison", layout: comparison_layout };
/// A row for each target at each value that was tried.
pub(crate) const OF_SEARCH: Study<(f64, Verdict)> =
    Study { format: SEARCH, stem: "search", layout: search_layout };

/// Refuses a folder whose result folders, which are replaced, hold one of the inputs.
pub(crate) fn refuse_replacing(folder: &Path, inputs: &[PathBuf]) -> Result<()> {
    let Ok(runs) = folder.join(RUNS).canonicalize() else { return Ok(()) };
    let is_inside = |input: &&PathBuf| input.canonicalize().is_ok_and(|at| at.starts_with(&runs));
    match inputs.iter().find(is_inside) {
        Some(input) => Err(Error::usage("is inside the output, and would be lost")
            .in_file(input)
            .remedy("give -o another name")),
        None => Ok(()),
    }
}

impl<Row: 'static> Study<Row> {
    pub fn is_in(&self, folder: &Path) -> bool {
        self.format.read_json(&self.record_in(folder)).is_some()
    }

    fn record_in(&self, folder: &Path) -> PathBuf {
        folder.join(self.stem).with_extension("json")
    }

    pub fn stage(&self, path: &Path) -> Result<StagedFolder> {
        let folder = StagedFolder::create(path, |folder| {
            self.format.is_stamped_on(&self.record_in(folder))
        })?;
        fs::create_dir(folder.staging().join(RUNS)).map_err(|cause| Error::writing(path, cause))?;
        Ok(folder)
    }

    /// Fills an existing folder.
    pub fn write(
        &self,
        folder: &Path,
        inputs: &[String],
        record: Value,
        rows: impl IntoIterator<Item = Row>,
    ) -> Result<()> {
        let [table, json] =
            ["parquet", "json"].map(|kind| folder.join(self.stem).with_extension(kind));
        let mut table = TableWriter::create(&table, self.layout, self.format.metadata(inputs))?;
        rows.into_iter().try_for_each(|row| table.push(row))?;
        table.commit()?;
        fs::write(&json, format!("{:#}\n", self.format.stamped(record)))
            .map_err(|cause| Error::writing(&json, cause))
    }
}

fn comparison_layout(rows: &[Difference]) -> Vec<(&'static str, ArrayRef)> {
    vec![
        ("variant", texts(rows, |row| Some(&row.variant))),
        ("scope", texts(rows, |row| Some(row.scope.name()))),
        ("name", texts(rows, |row| Some(&row.name))),
        ("metric", texts(rows, |row| Some(row.estimate.metric.name()))),
        ("value", floats(rows, |row| row.estimate.value)),
        ("low", floats(rows, |row| row.estimate.interval.map(|(low, _)| low))),
        ("high", floats(rows, |row| row.estimate.interval.map(|(_, high)| high))),
        ("unit", texts(rows, |row| Some(row.estimate.metric.unit()))),
        ("difference", floats(rows, |row| row.change.map(|(change, _)| change))),
        ("noise", floats(rows, |row| row.change.map(|(_, noise)| noise))),
        ("within_noise", flags(rows, Difference::is_within_noise)),
    ]
}

fn search_layout(rows: &[(f64, Verdict)]) -> Vec<(&'static str, ArrayRef)> {
    vec![
        ("tried", floats(rows, |row| row.0)),
        ("target", texts(rows, |row| Some(&row.1.target.text))),
        ("name", texts(rows, |row| Some(&row.1.name))),
        ("from", floats(rows, |row| row.1.from)),
        ("to", floats(rows, |row| row.1.to)),
        ("value", floats(rows, |row| row.1.value)),
        ("low", floats(rows, |row| row.1.low)),
        ("high", floats(rows, |row| row.1.high)),
        ("unit", texts(rows, |row| Some(row.1.target.metric.unit()))),
        ("met", flags(rows, |row| row.1.is_met)),
    ]
}
