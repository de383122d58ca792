//! The fifth stage: runs of the small network to figures at full scale.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::{Value, json};

use super::{Results, cost};
use crate::base::cancel::CancelToken;
use crate::base::error::{Error, Result, file_name};
use crate::base::scale::Alpha;
use crate::method::extrapolate::{ErrorBars, Frame, Ideal, TargetEvaluator, check_goals};
use crate::method::{extrapolate, validity};
use crate::model::outcome::{FlowResult, Goals, Scope};
use crate::store::paths::refuse_overwriting;
use crate::store::{FlowResultsWriter, RECORD_FILE, Run, RunRecord, Stage, results};

/// The settings that say which replica a run is. Only in these and in their traces' paths may replicas differ.
const OWN_SETTINGS: [&str; 3] = ["/seed", "/scaled/sample_seed", "/scaled/replica"];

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
    pub(crate) cancel: CancelToken,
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
            cancel: CancelToken::default(),
        }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Results> {
        let started = Instant::now();
        let records = Vec::from_iter(self.runs.iter().map(|run| run.join(RECORD_FILE)));
        refuse_overwriting(&self.output.join(RECORD_FILE), &records)?;
        let folder = results::stage(&self.output)?;
        let mut runs = Vec::new();
        for path in &self.runs {
            let run = Run::open(path)?;
            check_replica(&run.record, &runs, &self.runs).map_err(|error| error.in_file(path))?;
            runs.push(run);
        }
        let mut run = pool(runs, &self.goals, folder.scratch(), &self.cancel, |record| {
            record.inputs = self.runs.iter().map(|run| file_name(run)).collect();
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
        run.save(&folder.staging(), || cost::since(started))?;
        folder.commit().map(|()| run.into())
    }
}

/// Replicas of one run, to full scale. `amend` has the last word on the record.
pub(super) fn pool(
    runs: Vec<Run>,
    goals: &Goals,
    scratch: &Path,
    cancel: &CancelToken,
    amend: impl FnOnce(&mut RunRecord),
) -> Result<Run> {
    let mut record = pooled_record(&runs)?;
    amend(&mut record);
    let (mut outcomes, flows): (Vec<_>, Vec<_>) =
        runs.into_iter().map(|run| (run.outcome, run.flows)).unzip();
    // Each replica of a generated network has busiest links of its own.
    for outcome in outcomes.iter_mut().filter(|_| flows.len() > 1 && record.settings.has_levels) {
        outcome.subjects.retain(|subject| !subject.series.is_empty());
    }
    let (scaling, inputs) = (record.scaling(), record.inputs.join(", "));
    let mut outcome =
        extrapolate::outcome(outcomes, scaling, &record.matched).ok_or_else(|| {
            Error::new("the runs' tables do not match").at(inputs).remedy("replay them again")
        })?;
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
    let mut evaluator = TargetEvaluator::new(goals, frame, &record);
    let (mut writer, mut ideal) =
        (FlowResultsWriter::new(scratch, &record.inputs)?, Ideal::default());
    for (replica, run) in (0..).zip(&flows) {
        run.each(|flow| {
            cancel.check()?;
            let flow = extrapolate::flow(FlowResult { replica, ..flow }, scaling, flows.len());
            ideal.add(&flow);
            evaluator.add(&flow);
            writer.push(flow)
        })?;
    }
    let bars = ErrorBars::new(&record, &outcome, ideal, duration - warmup);
    record.verdicts = evaluator.verdicts(&outcome, &bars, &record);
    bars.widen(&mut outcome, &record.queues());
    record.main_error = extrapolate::main_error(&record, &outcome);
    validity::judge_again(&mut record, &outcome);
    record.warnings.extend(validity::of_window(goals, duration - warmup, &outcome));
    Ok(Run { record, outcome, flows: writer.finish()? })
}

/// The `earlier` ones are from the first of the `folders`.
fn check_replica(run: &RunRecord, earlier: &[Run], folders: &[PathBuf]) -> Result<()> {
    if run.stage != Stage::Replay {
        return Err(Error::new("is at full scale already")
            .remedy("give the folders that `shrink replay` wrote"));
    }
    let shared = |run: &RunRecord| {
        let mut shared = json!(run.settings);
        OWN_SETTINGS.iter().for_each(|pointer| drop(shared.pointer_mut(pointer).map(Value::take)));
        shared.get_mut("traffic").and_then(Value::as_object_mut).map(|own| own.remove("flows"));
        (shared, run.trace.clone())
    };
    if earlier.first().is_some_and(|first| shared(&first.record) != shared(run)) {
        let first = folders[0].display();
        let fault =
            format!("is not a replica of {first}: its network, trace, alpha or law differs");
        return Err(Error::new(fault).remedy("extrapolate them one at a time"));
    }
    let own = |run: &RunRecord| {
        let settings = json!(run.settings);
        OWN_SETTINGS.map(|own| settings.pointer(own).cloned())
    };
    let of_run = own(run);
    match earlier.iter().position(|other| own(&other.record) == of_run) {
        Some(twin) => Err(Error::new(format!("is the same run as {}", folders[twin].display()))
            .remedy("give each run its own --replica or --seed when sampling")),
        None => Ok(()),
    }
}

fn pooled_record(runs: &[Run]) -> Result<RunRecord> {
    let first = runs.first().ok_or_else(|| {
        Error::usage("there is no run to extrapolate").remedy("name a result folder")
    })?;
    let mut record = RunRecord {
        stage: Stage::Extrapolate,
        replicas: runs.len() as u32,
        ..first.record.clone()
    };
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
    Ok(record)
}
