//! The result folder: five tables and `run.json`.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use arrow_array::ArrayRef;
use foldhash::HashMap;

use super::atomic::StagedFolder;
use super::flow_results::{self, FlowResults, altered, each_batch};
use super::format::RESULTS;
use super::paths::refuse_overwriting;
use super::shelf::holds_only_shards;
use super::table::{Layout, TableWriter, flags, floats, repeated, texts};
use super::{Cost, RECORD_FILE, RunRecord};
use crate::base::error::{Error, Result};
use crate::base::stats::{Bin, Histogram};
use crate::model::outcome::{ErrorPart, Estimate, Metric, MetricSet, Outcome, Scope};

const METRICS: &str = "metrics.parquet";

const SERIES: &str = "series.parquet";
const DISTRIBUTIONS: &str = "distributions.parquet";
const ERRORS: &str = "errors.parquet";

/// Claims a place for a result: a new folder, an empty one, an earlier result, or its own shards.
pub(crate) fn stage(path: &Path) -> Result<StagedFolder> {
    StagedFolder::create(path, |folder| {
        Ok(holds_only_shards(folder) || RESULTS.is_stamped_on(&folder.join(RECORD_FILE))?)
    })
}

/// Refuses a result folder whose tables would replace one of the inputs.
pub(crate) fn refuse_replacing(folder: &Path, inputs: &[PathBuf]) -> Result<()> {
    [METRICS, flow_results::FILE, SERIES, DISTRIBUTIONS, ERRORS]
        .iter()
        .try_for_each(|file| refuse_overwriting(&folder.join(file), inputs))
}

/// What a replay or a prediction gives, and a result folder holds.
pub(crate) struct Run {
    pub record: RunRecord,
    pub outcome: Outcome,
    pub flows: FlowResults,
}

impl Run {
    pub fn open(folder: &Path) -> Result<Self> {
        let record = RunRecord::read(folder)?;
        Ok(Self { record, outcome: read_outcome(folder)?, flows: FlowResults::in_folder(folder) })
    }

    /// `cost` is called last, so that it includes the tables.
    pub fn save(&mut self, folder: &Path, cost: impl FnOnce() -> Cost) -> Result<()> {
        std::fs::create_dir_all(folder).map_err(|cause| Error::writing(folder, cause))?;
        self.flows.move_into(folder)?;
        let outcome = &self.outcome;
        let tables = Tables { folder, inputs: &self.record.inputs, outcome };
        tables.write(METRICS, metric_layout, |subject| {
            subject.estimates.iter().map(|estimate| (estimate.metric.name(), *estimate))
        })?;
        tables.write(SERIES, series_layout, |subject| {
            subject.series.iter().flat_map(|(metric, values)| {
                outcome.times.iter().zip(values).zip(&outcome.simulated).map(
                    |((&time, &value), &is_simulated)| (metric.name(), (time, value, is_simulated)),
                )
            })
        })?;
        tables.write(DISTRIBUTIONS, distribution_layout, |subject| {
            subject.distributions.iter().flat_map(|(distribution, histogram)| {
                histogram.bins().into_iter().map(|bin| (distribution.name(), bin))
            })
        })?;
        tables.write(ERRORS, error_layout, |subject| {
            subject.errors.iter().map(|part| (part.metric.name(), *part))
        })?;
        self.record.cost = cost();
        self.record.write(folder)
    }
}

struct Tables<'a> {
    folder: &'a Path,
    inputs: &'a [String],
    outcome: &'a Outcome,
}

impl<'a> Tables<'a> {
    fn write<V: 'static, Rows>(
        &self,
        file: &str,
        layout: Layout<Keyed<V>>,
        rows: impl Fn(&'a MetricSet) -> Rows,
    ) -> Result<()>
    where
        Rows: Iterator<Item = (&'static str, V)>,
    {
        let mut table =
            TableWriter::create(&self.folder.join(file), layout, RESULTS.metadata(self.inputs))?;
        for subject in &self.outcome.subjects {
            let name = Rc::<str>::from(subject.name.as_str());
            for (metric, cells) in rows(subject) {
                table.push(Keyed { scope: subject.scope, name: name.clone(), metric, cells })?;
            }
        }
        table.commit()
    }
}

/// A row of one of the tables that begin with `scope`, `name` and `metric`.
struct Keyed<V> {
    scope: Scope,
    name: Rc<str>,
    metric: &'static str,
    cells: V,
}

type Columns = Vec<(&'static str, ArrayRef)>;

fn after_keys<V>(
    rows: &[Keyed<V>],
    rest: impl IntoIterator<Item = (&'static str, ArrayRef)>,
) -> Columns {
    let keys = [
        ("scope", repeated(rows, |row| row.scope.name())),
        ("name", repeated(rows, |row| &*row.name)),
        ("metric", repeated(rows, |row| row.metric)),
    ];
    keys.into_iter().chain(rest).collect()
}

fn metric_layout(rows: &[Keyed<Estimate>]) -> Columns {
    let rest = [
        ("value", floats(rows, |row| row.cells.value)),
        ("low", floats(rows, |row| row.cells.interval.map(|(low, _)| low))),
        ("high", floats(rows, |row| row.cells.interval.map(|(_, high)| high))),
        ("unit", texts(rows, |row| Some(row.cells.metric.unit()))),
    ];
    after_keys(rows, rest)
}

fn series_layout(rows: &[Keyed<(f64, Option<f64>, bool)>]) -> Columns {
    after_keys(
        rows,
        [
            ("time", floats(rows, |row| row.cells.0)),
            ("value", floats(rows, |row| row.cells.1)),
            ("simulated", flags(rows, |row| row.cells.2)),
        ],
    )
}

fn distribution_layout(rows: &[Keyed<Bin>]) -> Columns {
    let rest = [
        ("low", floats(rows, |row| row.cells.low)),
        ("high", floats(rows, |row| row.cells.high)),
        ("value", floats(rows, |row| row.cells.mean)),
        ("weight", floats(rows, |row| row.cells.weight)),
    ];
    after_keys(rows, rest)
}

fn error_layout(rows: &[Keyed<ErrorPart>]) -> Columns {
    let rest = [
        ("source", texts(rows, |row| Some(row.cells.source.name()))),
        ("below", floats(rows, |row| row.cells.reach[0])),
        ("above", floats(rows, |row| row.cells.reach[1])),
    ];
    after_keys(rows, rest)
}

/// Without their series and distributions.
pub(crate) fn read_metrics(folder: &Path) -> Result<Vec<MetricSet>> {
    Ok(Subjects::with_metrics(folder)?.list)
}

fn read_outcome(folder: &Path) -> Result<Outcome> {
    let (mut subjects, mut times, mut simulated) =
        (Subjects::with_metrics(folder)?, Vec::new(), Vec::new());
    let (path, columns) = (folder.join(SERIES), ["time", "value", "simulated"]);
    subjects.read(&path, columns, |subject, [name, _], [time, value, is_simulated]| {
        let values = last_entry(&mut subject.series, Metric::named(name)?);
        if values.len() == times.len() {
            times.push(time?);
            simulated.push(is_simulated != Some(0.0));
        }
        (times[values.len()] == time?).then(|| values.push(value))
    })?;
    let path = folder.join(DISTRIBUTIONS);
    subjects.read(&path, ["value", "weight"], |subject, [name, _], [value, weight]| {
        Histogram::add(last_entry(&mut subject.distributions, name.parse().ok()?), value?, weight?);
        Some(())
    })?;
    // Release 0.1 wrote none.
    if let Some(path) = Some(folder.join(ERRORS)).filter(|path| path.exists()) {
        subjects.read(&path, ["below", "above"], |subject, [name, source], [below, above]| {
            let (metric, source) = (Metric::named(name)?, source.parse().ok()?);
            subject.errors.push(ErrorPart { metric, source, reach: [below?, above?] });
            Some(())
        })?;
    }
    Ok(Outcome { times, simulated, subjects: subjects.list })
}

#[derive(Default)]
struct Subjects {
    list: Vec<MetricSet>,
    positions: [HashMap<String, usize>; Scope::EVERY.len()],
}

impl Subjects {
    fn with_metrics(folder: &Path) -> Result<Self> {
        let (mut subjects, path) = (Self::default(), folder.join(METRICS));
        subjects.read(
            &path,
            ["value", "low", "high"],
            |subject, [name, _], [value, low, high]| {
                let metric = Metric::named(name)?;
                subject.estimates.push(Estimate { metric, value, interval: low.zip(high) });
                Some(())
            },
        )?;
        Ok(subjects)
    }

    /// `take` gets a row's `metric` and any `source`, and returns `None` for a row that shrink cannot have written.
    fn read<const N: usize>(
        &mut self,
        path: &Path,
        names: [&str; N],
        mut take: impl FnMut(&mut MetricSet, [&str; 2], [Option<f64>; N]) -> Option<()>,
    ) -> Result<()> {
        each_batch(path, |batch| {
            let (scope, name) = (batch.texts("scope")?, batch.texts("name")?);
            let (metric, source) = (batch.texts("metric")?, batch.texts("source")?);
            let columns =
                names.iter().map(|name| batch.numbers(name)).collect::<Result<Vec<_>>>()?;
            let taken = (0..batch.rows()).try_for_each(|row| {
                let subject = self.find_or_add(scope.get(row)?, name.get(row)?)?;
                let cells = std::array::from_fn(|column| columns[column].get(row));
                take(subject, [metric.get(row)?, source.get(row).unwrap_or("")], cells)
            });
            taken.ok_or_else(|| altered(path))
        })
    }

    fn find_or_add(&mut self, scope: &str, name: &str) -> Option<&mut MetricSet> {
        let scope: Scope = scope.parse().ok()?;
        let positions = &mut self.positions[scope as usize];
        if !positions.contains_key(name) {
            positions.insert(name.to_owned(), self.list.len());
            self.list.push(MetricSet::new(scope, name));
        }
        self.list.get_mut(positions[name])
    }
}

/// The rows of one key follow each other.
fn last_entry<K: PartialEq, V: Default>(entries: &mut Vec<(K, V)>, key: K) -> &mut V {
    if entries.last().is_none_or(|(last, _)| *last != key) {
        entries.push((key, V::default()));
    }
    let last = entries.len() - 1;
    &mut entries[last].1
}
