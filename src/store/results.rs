//! The result folder: five tables and `run.json`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::ArrayRef;
use foldhash::HashMap;

use super::atomic::StagedFolder;
use super::flow_results::{self, altered, each_batch};
use super::format::RESULTS;
use super::paths::refuse_overwriting;
use super::table::{Layout, TableWriter, flags, floats, texts};
use super::{RECORD_FILE, RunRecord};
use crate::base::error::Result;
use crate::base::stats::{Bin, Histogram};
use crate::model::outcome::{
    Distribution, ErrorPart, ErrorSource, Estimate, FlowResult, Metric, MetricSet, Outcome, Scope,
};

const METRICS: &str = "metrics.parquet";
const FLOWS: &str = "flows.parquet";
const SERIES: &str = "series.parquet";
const DISTRIBUTIONS: &str = "distributions.parquet";
const ERRORS: &str = "errors.parquet";

/// Claims a place for a result: a new folder, an empty one, or an earlier result.
pub(crate) fn stage(path: &Path) -> Result<StagedFolder> {
    StagedFolder::create(path, |folder| RESULTS.is_stamped_on(&folder.join(RECORD_FILE)))
}

/// Refuses a result folder whose tables would replace one of the inputs.
pub(crate) fn refuse_replacing(folder: &Path, inputs: &[PathBuf]) -> Result<()> {
    [METRICS, FLOWS, SERIES, DISTRIBUTIONS, ERRORS]
        .iter()
        .try_for_each(|file| refuse_overwriting(&folder.join(file), inputs))
}

/// Fills an existing folder: first the flows, as they come, then all the rest.
pub(crate) struct ResultWriter {
    folder: PathBuf,
    inputs: Vec<String>,
    /// Until they are read back.
    flows: Option<TableWriter<FlowResult>>,
}

impl ResultWriter {
    pub fn create(folder: &Path, inputs: &[String]) -> Result<Self> {
        let flows = flow_results::create(&folder.join(FLOWS), inputs)?;
        Ok(Self { folder: folder.into(), inputs: inputs.into(), flows: Some(flows) })
    }

    pub fn push(&mut self, flow: FlowResult) -> Result<()> {
        self.flows.as_mut().map_or(Ok(()), |flows| flows.push(flow))
    }

    /// Once the last has been pushed.
    pub fn each_flow(&mut self, take: impl FnMut(FlowResult) -> Result<()>) -> Result<()> {
        self.flows.take().map(TableWriter::commit).transpose()?;
        flow_results::each(&self.folder.join(FLOWS), take)
    }

    /// `record` is called last, so that the cost it reports includes the tables.
    pub fn finish(
        self,
        outcome: &Outcome,
        record: impl FnOnce() -> RunRecord,
    ) -> Result<RunRecord> {
        let Self { folder, inputs, flows } = self;
        flows.map(TableWriter::commit).transpose()?;
        let tables = Tables { folder: &folder, inputs: &inputs, outcome };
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
        let record = record();
        record.write(&folder)?;
        Ok(record)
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
            let name = Arc::<str>::from(subject.name.as_str());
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
    name: Arc<str>,
    metric: &'static str,
    cells: V,
}

type Columns = Vec<(&'static str, ArrayRef)>;

fn after_keys<V>(
    rows: &[Keyed<V>],
    rest: impl IntoIterator<Item = (&'static str, ArrayRef)>,
) -> Columns {
    let keys = [
        ("scope", texts(rows, |row| Some(row.scope.name()))),
        ("name", texts(rows, |row| Some(&row.name))),
        ("metric", texts(rows, |row| Some(row.metric))),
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

/// A result folder that has been written.
pub(crate) struct StoredResult {
    pub folder: PathBuf,
    pub record: RunRecord,
}

impl StoredResult {
    pub fn open(folder: &Path) -> Result<Self> {
        Ok(Self { folder: folder.into(), record: RunRecord::read(folder)? })
    }

    /// Without their series and distributions.
    pub fn subjects(&self) -> Result<Vec<MetricSet>> {
        Ok(self.metrics()?.list)
    }

    fn metrics(&self) -> Result<Subjects> {
        let mut subjects = Subjects::default();
        self.each_keyed(
            METRICS,
            ["value", "low", "high"],
            &mut subjects,
            |subject, [name, _], [value, low, high]| {
                subject.estimates.push(Estimate {
                    metric: Metric::named(name)?,
                    value,
                    interval: low.zip(high),
                });
                Some(())
            },
        )?;
        Ok(subjects)
    }

    pub fn outcome(&self) -> Result<Outcome> {
        let (mut subjects, mut times, mut simulated) = (self.metrics()?, Vec::new(), Vec::new());
        self.each_keyed(
            SERIES,
            ["time", "value", "simulated"],
            &mut subjects,
            |subject, [name, _], [time, value, is_simulated]| {
                let values = last_entry(&mut subject.series, Metric::named(name)?);
                if values.len() == times.len() {
                    times.push(time?);
                    simulated.push(is_simulated != Some(0.0));
                }
                (times[values.len()] == time?).then(|| values.push(value))
            },
        )?;
        self.each_keyed(
            DISTRIBUTIONS,
            ["value", "weight"],
            &mut subjects,
            |subject, [name, _], [value, weight]| {
                let distribution =
                    Distribution::EVERY.into_iter().find(|known| known.name() == name)?;
                Histogram::add(
                    last_entry(&mut subject.distributions, distribution),
                    value?,
                    weight?,
                );
                Some(())
            },
        )?;
        // Release 0.1 wrote none.
        if self.folder.join(ERRORS).exists() {
            self.each_keyed(
                ERRORS,
                ["below", "above"],
                &mut subjects,
                |subject, [name, source], [below, above]| {
                    let source =
                        ErrorSource::EVERY.into_iter().find(|known| known.name() == source)?;
                    subject.errors.push(ErrorPart {
                        metric: Metric::named(name)?,
                        source,
                        reach: [below?, above?],
                    });
                    Some(())
                },
            )?;
        }
        Ok(Outcome { times, simulated, subjects: subjects.list })
    }

    pub fn each_flow(&self, take: impl FnMut(FlowResult) -> Result<()>) -> Result<()> {
        flow_results::each(&self.folder.join(FLOWS), take)
    }

    /// `take` gets a row's `metric` and any `source`, and returns `None` for a row that shrink cannot have written.
    fn each_keyed<const N: usize>(
        &self,
        file: &str,
        names: [&str; N],
        subjects: &mut Subjects,
        mut take: impl FnMut(&mut MetricSet, [&str; 2], [Option<f64>; N]) -> Option<()>,
    ) -> Result<()> {
        let path = self.folder.join(file);
        each_batch(&path, |batch| {
            let (scope, name, metric) =
                (batch.texts("scope")?, batch.texts("name")?, batch.texts("metric")?);
            let source = batch.texts("source")?;
            let columns =
                names.iter().map(|name| batch.numbers(name)).collect::<Result<Vec<_>>>()?;
            let taken = (0..batch.rows()).try_for_each(|row| {
                let subject = subjects.find_or_add(scope.get(row)?, name.get(row)?)?;
                take(
                    subject,
                    [metric.get(row)?, source.get(row).unwrap_or("")],
                    std::array::from_fn(|column| columns[column].get(row)),
                )
            });
            taken.ok_or_else(|| altered(&path))
        })
    }
}

#[derive(Default)]
struct Subjects {
    list: Vec<MetricSet>,
    positions: [HashMap<String, usize>; Scope::EVERY.len()],
}

impl Subjects {
    fn find_or_add(&mut self, scope: &str, name: &str) -> Option<&mut MetricSet> {
        let scope = Scope::EVERY.into_iter().find(|known| known.name() == scope)?;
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
