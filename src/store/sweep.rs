//! The folder of a sweep. Several processes may fill it at once, so it grows a whole file or run at a time.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::ArrayRef;
use serde_json::{Value, json};

use super::atomic::Output;
use super::format::SWEEP;
use super::staging::is_staged;
use super::study::RUNS;
use super::table::{TableWriter, counts, floats, texts};
use crate::base::error::{Error, Result, is_standard_stream};
use crate::model::factorial::{Design, Effect, Findings};
use crate::model::outcome::{Estimate, Scope};

const RECORD: &str = "sweep.json";
/// Holds how many shards the sweep was last cut into.
const SHARDS: &str = "shards";
/// The columns of the table that are not factors.
pub(crate) const OWN_COLUMNS: [&str; 10] =
    ["run", "id", "repeat", "scope", "name", "metric", "value", "low", "high", "unit"];

pub(crate) struct SweepFolder(pub PathBuf);

pub(crate) struct Row {
    /// Its place in the design.
    pub run: usize,
    pub scope: Scope,
    pub name: Arc<str>,
    pub estimate: Estimate,
}

struct EffectRow {
    scope: Scope,
    /// Of the subject, the term and its aliases.
    names: [String; 3],
    order: u32,
    mean: Estimate,
    effect: Effect,
}

impl SweepFolder {
    pub fn is_in(folder: &Path) -> bool {
        SWEEP.read_json(&folder.join(RECORD)).is_some()
    }

    /// Refuses a place that holds anything else. It writes nothing.
    pub fn at(path: &Path) -> Result<Self> {
        // The record comes before all else, so it is looked for last.
        let is_empty = fs::read_dir(path)
            .map_or(!path.exists(), |entries| entries.flatten().all(|e| is_staged(&e)));
        if !SWEEP.is_stamped_on(&path.join(RECORD))? && (!is_empty || is_standard_stream(path)) {
            return Err(Error::new("is not the folder of a sweep, so it is left alone")
                .in_file(path)
                .remedy("give -o a new or an empty folder"));
        }
        Ok(Self(path.into()))
    }

    pub fn claim(&self, shards: Option<usize>) -> Result<()> {
        if !Self::is_in(&self.0) {
            self.write_record(json!({"complete": false}))?;
        }
        fs::create_dir_all(self.0.join(RUNS)).map_err(|cause| Error::writing(&self.0, cause))?;
        shards.map_or(Ok(()), |count| Output::save(&self.0.join(SHARDS), format!("{count}\n")))
    }

    pub fn shards(&self) -> Option<usize> {
        fs::read_to_string(self.0.join(SHARDS)).ok()?.trim().parse().ok().filter(|&count| count > 0)
    }

    pub fn run(&self, id: &str) -> PathBuf {
        self.0.join(RUNS).join(id)
    }

    /// Where a trace is kept once it has been read.
    pub fn trace(&self, digest: &str) -> PathBuf {
        self.0.join("traces").join(digest).with_extension("parquet")
    }

    pub fn write_record(&self, record: Value) -> Result<()> {
        Output::save(&self.0.join(RECORD), format!("{:#}\n", SWEEP.stamped(record)))
    }

    /// A factor whose values are all quantities is a column of numbers, in the units of the tables.
    pub fn table(
        &self,
        design: &Design,
        ids: &[String],
        inputs: &[String],
    ) -> Result<TableWriter<Row>> {
        let factors = Vec::from_iter(design.factors.iter().enumerate().map(|(place, factor)| {
            let settings = design.rows.iter().map(|(row, _)| row[place]);
            let numbers: Option<Vec<f64>> =
                settings.clone().map(|setting| factor.number(setting)).collect();
            let labels = Vec::from_iter(settings.map(|setting| factor.label(setting)));
            (factor.name.clone(), numbers, labels)
        }));
        let (ids, repeats) =
            (ids.to_vec(), Vec::from_iter(design.rows.iter().map(|(_, repeat)| *repeat as u64)));
        let layout = move |rows: &[Row]| {
            let own = [
                counts(rows, |row| row.run as u64 + 1),
                texts(rows, |row| Some(&ids[row.run])),
                counts(rows, |row| repeats[row.run] + 1),
                texts(rows, |row| Some(row.scope.name())),
                texts(rows, |row| Some(&row.name)),
                texts(rows, |row| Some(row.estimate.metric.name())),
                floats(rows, |row| row.estimate.value),
                floats(rows, |row| row.estimate.interval.map(|(low, _)| low)),
                floats(rows, |row| row.estimate.interval.map(|(_, high)| high)),
                texts(rows, |row| Some(row.estimate.metric.unit())),
            ];
            let varied = factors.iter().map(|(name, numbers, labels)| match numbers {
                Some(numbers) => (name.clone(), floats(rows, |row| numbers[row.run])),
                None => (name.clone(), texts(rows, |row| Some(&labels[row.run]))),
            });
            let mut columns = Vec::from_iter(OWN_COLUMNS.map(String::from).into_iter().zip(own));
            columns.splice(3..3, varied);
            columns
        };
        TableWriter::create(&self.0.join("sweep.parquet"), layout, SWEEP.metadata(inputs))
    }

    pub fn write_effects(&self, findings: &Findings) -> Result<()> {
        let Findings { model, responses, inputs, .. } = findings;
        let path = self.0.join("effects.parquet");
        let mut table = TableWriter::create(&path, effect_layout, SWEEP.metadata(inputs))?;
        for response in responses {
            let mean =
                Estimate { metric: response.metric, value: Some(response.mean()), interval: None };
            for (term, &effect) in model.terms.iter().zip(&response.effects) {
                let names = [response.name.clone(), term.name.clone(), term.aliases.join(", ")];
                let (scope, order) = (response.scope, term.order);
                table.push(EffectRow { scope, names, order, mean, effect })?;
            }
        }
        table.commit()
    }
}

fn effect_layout(rows: &[EffectRow]) -> Vec<(&'static str, ArrayRef)> {
    vec![
        ("scope", texts(rows, |row| Some(row.scope.name()))),
        ("name", texts(rows, |row| Some(&row.names[0]))),
        ("metric", texts(rows, |row| Some(row.mean.metric.name()))),
        ("term", texts(rows, |row| Some(&row.names[1]))),
        ("order", counts(rows, |row| u64::from(row.order))),
        ("effect", floats(rows, |row| row.effect.value)),
        ("low", floats(rows, |row| row.effect.reach.map(|reach| row.effect.value - reach))),
        ("high", floats(rows, |row| row.effect.reach.map(|reach| row.effect.value + reach))),
        ("mean", floats(rows, |row| row.mean.value)),
        ("unit", texts(rows, |row| Some(row.mean.metric.unit()))),
        ("aliases", texts(rows, |row| Some(&row.names[2]).filter(|aliases| !aliases.is_empty()))),
    ]
}
