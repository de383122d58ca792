//! The fifth stage: runs of the small network to figures at full scale.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::Value;

use super::{Results, cost};
use crate::base::error::{Error, Result, file_name};
use crate::base::scale::Alpha;
use crate::method::extrapolate::{ErrorBars, Frame, Ideal, TargetEvaluator, check_goals};
use crate::method::{extrapolate, validity};
use crate::model::outcome::{FlowResult, Goals, Scope};
use crate::store::paths::refuse_overwriting;
use crate::store::results::{self, ResultWriter, StoredResult};
use crate::store::{RECORD_FILE, RunRecord, Stage};

/// The settings in which replicas may differ: the first three say which replica it is.
const OWN_SETTINGS: [&str; 4] =
    ["/seed", "/scaled/sample_seed", "/scaled/replica", "/traffic/flows"];

const INTERVAL: &str = "95% error bars for the true traffic on the modelled network; not for the model's distance from a real network";

/// Converts one run, or several replicas of it, to full scale.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Extrapolate {
    /// Result folders that [`Replay`](super::Replay) wrote.
    pub runs: Vec<PathBuf>,
    /// The result folder to write.
    pub output: PathBuf,
    pub(crate) goals: Goals,
    pub(crate) command: Option<String>,
}

impl Extrapolate {
    /// With every option at its default.
    pub fn new(
        runs: impl IntoIterator<Item = impl Into<PathBuf>>,
        output: impl Into<PathBuf>,
    ) -> Self {
        Self {
            runs: runs.into_iter().map(Into::into).collect(),
            output: output.into(),
            goals: Goals::default(),
            command: None,
        }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Results> {
        let started = Instant::now();
        let records = Vec::from_iter(self.runs.iter().map(|run| run.join(RECORD_FILE)));
        refuse_overwriting(&self.output.join(RECORD_FILE), &records)?;
        let folder = results::stage(&self.output)?;
        let results = pool(&self.runs, &folder.staging(), &self.goals, started, |record| {
            record.command = record
                .command
                .as_ref()
                .zip(self.command.as_ref())
                .map(|(replay, own)| format!("{replay}\n{own}"));
            record.warnings.extend(validity::unvaried_input(record));
            if record.alpha < Alpha::WHOLE {
                record.assumed.insert(
                    0,
                    ("Scale".into(), "the values below are those of the small network".into()),
                );
            }
        })?;
        folder.commit()?;
        Ok(results)
    }
}

/// Fills an existing folder. `amend` has the last word on its record.
pub(super) fn pool(
    runs: &[PathBuf],
    folder: &Path,
    goals: &Goals,
    started: Instant,
    amend: impl FnOnce(&mut RunRecord),
) -> Result<Results> {
    let inputs: Vec<String> = runs.iter().map(|run| file_name(run)).collect();
    let runs = runs.iter().map(|run| StoredResult::open(run)).collect::<Result<Vec<_>>>()?;
    let first = runs.first().ok_or_else(|| {
        Error::usage("there is no run to extrapolate").remedy("name a result folder")
    })?;
    for (index, run) in runs.iter().enumerate() {
        check_replica(run, &runs[..index]).map_err(|error| error.in_file(&run.folder))?;
    }
    let scaling = first.record.scaling();
    let mut outcomes = runs.iter().map(StoredResult::outcome).collect::<Result<Vec<_>>>()?;
    // Each replica of a generated network has busiest links of its own.
    for outcome in outcomes
        .iter_mut()
        .filter(|_| runs.len() > 1 && first.record.settings["topology"].is_object())
    {
        outcome.subjects.retain(|subject| !subject.series.is_empty());
    }
    let mut outcome =
        extrapolate::outcome(&outcomes, scaling, &first.record.matched).ok_or_else(|| {
            Error::new("the runs' tables do not match")
                .at(inputs.join(", "))
                .remedy("replay them again")
        })?;

    let mut record = RunRecord { stage: Stage::Extrapolate, inputs, ..pooled_record(&runs) };
    amend(&mut record);
    let [warmup, duration, interval] = record.times();
    let frame = Frame { warmup, duration, interval };
    let [links, groups] = [Scope::Link, Scope::Group].map(|scope| {
        Vec::from_iter(
            outcome
                .in_scope(scope)
                .chain(outcome.in_scope(Scope::Farm))
                .map(|subject| subject.name.clone()),
        )
    });
    check_goals(goals, frame, &links, &groups)?;
    let mut judge = TargetEvaluator::new(goals, frame, &record);
    let (mut writer, mut ideal) = (ResultWriter::create(folder, &record.inputs)?, Ideal::default());
    for (replica, run) in (0..).zip(&runs) {
        run.each_flow(|flow| {
            let flow = extrapolate::flow(FlowResult { replica, ..flow }, scaling, runs.len());
            ideal.add(&flow);
            judge.add(&flow);
            writer.push(flow)
        })?;
    }
    let bars = ErrorBars::new(&record, &outcome, ideal, duration - warmup);
    record.verdicts = judge.verdicts(&outcome, &bars, &record);
    bars.widen(&mut outcome, &record.queues());
    record.main_error = extrapolate::main_error(&record, &outcome);
    validity::judge_again(&mut record, &outcome);
    record.warnings.extend(validity::of_window(goals, duration - warmup, &outcome));
    let record = writer.finish(&outcome, || RunRecord { cost: cost::since(started), ..record })?;
    Ok(Results { record, outcome })
}

fn check_replica(run: &StoredResult, earlier: &[StoredResult]) -> Result<()> {
    if run.record.stage != Stage::Replay {
        return Err(Error::new("is at full scale already")
            .remedy("give the folders that `shrink replay` wrote"));
    }
    let split = |run: &StoredResult| {
        let mut shared = run.record.settings.clone();
        let own = OWN_SETTINGS.map(|pointer| shared.pointer_mut(pointer).map(Value::take));
        shared["traffic"].as_object_mut().map(|traffic| traffic.remove("flows"));
        (shared, own)
    };
    let (shared, own) = split(run);
    if let Some(first) = earlier
        .first()
        .filter(|first| split(first).0 != shared || first.record.trace != run.record.trace)
    {
        return Err(Error::new(format!(
            "is not a replica of {}: its network, trace, alpha or law differs",
            first.folder.display()
        ))
        .remedy("extrapolate them one at a time"));
    }
    let is_same_run = |other: &&StoredResult| {
        OWN_SETTINGS
            .iter()
            .zip(&own)
            .take(3)
            .all(|(pointer, own)| other.record.settings.pointer(pointer) == own.as_ref())
    };
    match earlier.iter().find(is_same_run) {
        Some(twin) => Err(Error::new(format!("is the same run as {}", twin.folder.display()))
            .remedy("give each run its own --replica or --seed when sampling")),
        None => Ok(()),
    }
}

fn pooled_record(runs: &[StoredResult]) -> RunRecord {
    let mut record = RunRecord { replicas: runs.len() as u32, ..runs[0].record.clone() };
    for RunRecord { work, sensitivity_work, drawn, unclaimed, warnings, .. } in
        runs[1..].iter().map(|run| &run.record)
    {
        record.work += *work;
        record.sensitivity_work =
            record.sensitivity_work.zip(*sensitivity_work).map(|(sum, own)| sum + own);
        record.drawn.merge(drawn);
        record.unclaimed.merge(unclaimed);
        let is_new = |code: &str| record.warnings.iter().all(|known| known.code != code);
        let new: Vec<_> =
            warnings.iter().filter(|warning| is_new(&warning.code)).cloned().collect();
        record.warnings.extend(new);
    }
    let latenesses = runs.iter().filter_map(|run| run.record.lateness);
    record.lateness =
        latenesses.reduce(|worst, own| if own.packet_p99 > worst.packet_p99 { own } else { worst });
    record.interval = Some(INTERVAL.into());
    record
}
