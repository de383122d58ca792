//! All five stages in one.

mod sharded;

use std::path::{Path, PathBuf};

use std::time::Instant;

use rayon::prelude::*;

use super::input::Input;
use super::replay::{Means, Traffic, replay};
use super::results::publish;
use super::source::{Planned, Source};
use super::{
    Method, Plan, Progress, Results, Setup, cost, extrapolate, on_threads, progress, scratch_in,
};
use crate::base::error::{Error, Result};
use crate::base::scale::Alpha;
use crate::base::units::human;
use crate::method::validity;
use crate::model::outcome::{ErrorSource, Goals, Metric};
use crate::model::scenario::{Scenario, fixed_work};
use crate::store::shelf::Shelf;
use crate::store::{FlowResultsWriter, Run, Stage, Workspace, results};

/// If sampling may have missed so many times the mean completion time, a budget that the user did not
/// give is raised by this factor, at most so often.
const MAX_REACH: f64 = 2.0;
const RAISE: u64 = 4;
const MAX_RAISES: u32 = 2;

/// Reads, samples, scales, replays and extrapolates, with exactly the result that the stages give.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Predict {
    /// The full-scale network and its traffic.
    pub setup: Setup,
    /// What it leaves open is planned: within 300 million link transmissions, or else with the
    /// least that is sound and gives an answer.
    pub method: Method,
    /// How many samples to replay. They share the budget.
    pub replicas: u32,
    /// How many replicas or slices run at once; 0 for as many as there are cores.
    pub threads: usize,
    /// The result folder to write.
    pub output: PathBuf,
    pub(crate) goals: Goals,
    /// If shards have run its pieces: their folders, besides the output.
    pub(crate) merge: Option<Vec<PathBuf>>,
}

impl Predict {
    pub(crate) const MAX_REPLICAS: u32 = 1000;

    /// With every option at its default.
    pub fn new(setup: Setup, output: impl Into<PathBuf>) -> Self {
        Self {
            setup,
            method: Method::default(),
            replicas: 1,
            threads: 0,
            output: output.into(),
            goals: Goals::default(),
            merge: None,
        }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Results> {
        self.run_with(|_| {}, &|_| {})
    }

    /// Reads the trace, and writes nothing. The scenario is the scaled one.
    pub(crate) fn plan(&self) -> Result<(Plan, Input, Scenario)> {
        self.check()?;
        let scratch = Workspace::temporary()?;
        let source = Source::new(self.setup.load_for(&self.method)?, scratch.path())?;
        let planned = source.plan(&self.method, self.replicas)?;
        let Plan { law, draw, .. } = planned.plan;
        // Links are matched only once the sample is drawn.
        let small = match draw.alpha < Alpha::WHOLE {
            true => source.draw(&planned, 0, scratch.path())?.1.input.shrunk(law, draw)?.scenario,
            false => source.input.scenario.shrunk(law, draw)?,
        };
        let mut input = source.input;
        let doubts = validity::of_scaling(&small, input.trace(), None);
        input
            .warnings
            .extend(doubts.into_iter().chain(validity::of_rounding(&input.scenario, &small)));
        Ok((planned.plan, input, small))
    }

    /// `announce` hears each plan before it is carried out.
    pub(crate) fn run_with(
        &self,
        announce: impl Fn(&Plan),
        progress: Progress<'_>,
    ) -> Result<Results> {
        let started = Instant::now();
        self.check()?;
        let folder = results::stage(&self.output)?;
        let loaded = self.setup.load_for(&self.method)?;
        results::refuse_replacing(&self.output, &loaded.input.files)?;
        loaded.input.check(&self.goals)?;
        let source = Source::new(loaded, folder.scratch())?;
        let mut planned = source.plan(&self.method, self.replicas)?;
        let mut raises_left = MAX_RAISES;
        // A raised budget has other pieces, which are run here.
        let mut shelf =
            self.merge.as_ref().map(|_| self.full_shelf(&source, &planned.plan)).transpose()?;
        let run = loop {
            let shelf = shelf.take();
            if shelf.is_none() {
                announce(&planned.plan);
            }
            let run = on_threads(self.threads, || {
                predict_from(
                    shelf.as_ref(),
                    &source,
                    &planned,
                    &self.goals,
                    folder.scratch(),
                    progress,
                )
            })?;
            let is_ours = self.method == Method::default() && planned.plan.real_time.is_none();
            let spent = planned
                .plan
                .budget
                .zip(planned.profile.clone())
                .filter(|_| is_ours && is_no_answer(&run));
            let Some((budget, profile)) = spent else { break run };
            let method = Method { budget: Some(budget.saturating_mul(RAISE)), ..self.method };
            if raises_left == 0 {
                let fault = format!(
                    "{} link transmissions leave the mean completion time unknown to within a factor of {}",
                    human::count(budget),
                    1.0 + MAX_REACH
                );
                return Err(source.input.blame(Error::new(fault)).remedy(format!(
                    "give --budget {}, or take a part with --from and --to",
                    budget.saturating_mul(RAISE)
                )));
            }
            (planned, raises_left) =
                (source.plan_on(profile, &method, self.replicas)?, raises_left - 1);
        };
        drop((source, planned));
        let run = publish(run, None, String::new(), &folder.staging(), || cost::since(started))?;
        folder.commit().map(|()| run.into())
    }

    fn check(&self) -> Result<()> {
        if !(1..=Self::MAX_REPLICAS).contains(&self.replicas) {
            return Err(Error::usage(format!("{} replicas cannot be run", self.replicas))
                .remedy("ask for 1 to 1000"));
        }
        self.method.check()
    }
}

fn is_no_answer(run: &Run) -> bool {
    let all = run.outcome.all_flows();
    let mean = all.and_then(|all| {
        all.value(Metric::FctMean).zip(all.error(Metric::FctMean, ErrorSource::Sampling))
    });
    mean.is_some_and(|(value, [_, above])| above > MAX_REACH * value)
}

/// Samples, scales, replays and extrapolates, as planned.
pub(super) fn predict(
    source: &Source,
    planned: &Planned,
    goals: &Goals,
    scratch: &Path,
    progress: Progress<'_>,
) -> Result<Run> {
    predict_from(None, source, planned, goals, scratch, progress)
}

fn predict_from(
    shelf: Option<&Shelf>,
    source: &Source,
    planned: &Planned,
    goals: &Goals,
    scratch: &Path,
    progress: Progress<'_>,
) -> Result<Run> {
    let (plan, samples) = (&planned.plan, scratch_in(scratch)?);
    let report = progress::of_parts(progress, vec![1.0; plan.replicas as usize]);
    let run = |replica: u32| {
        let (draw, Source { input, table }) = source.draw(planned, replica, samples.path())?;
        let means = match shelf {
            Some(shelf) => Means::Shelf(shelf, replica as usize * plan.pieces_per_replica()),
            None if plan.replicas > 1 => Means::OneThread,
            None => Means::Pool,
        };
        let writer = FlowResultsWriter::spool(scratch)?;
        let report = |share| report(replica as usize, share);
        replay(
            input.shrunk(plan.law, draw)?,
            Traffic::Stored(table),
            means,
            writer,
            scratch,
            &report,
        )
    };
    // The error is that of the first replica that has one, whichever thread met it first.
    let runs: Vec<Result<Run>> = (0..plan.replicas).into_par_iter().map(run).collect();
    let runs = runs.into_iter().collect::<Result<_>>()?;
    extrapolate::pool(runs, goals, scratch, &source.input.setup.cancel, |record| {
        (record.stage, record.inputs) = (Stage::Predict, source.input.file_names());
        (record.plan, record.assumed) = (Some(plan.line()), source.input.assumed());
        record.full_replay_transmissions = (planned.profile.is_some()
            && fixed_work(&source.input.scenario).is_none())
        .then_some(plan.full_work as u64);
        if !source.input.is_taken_as_exact {
            record.warnings.extend(validity::unvaried_input(record));
        }
        record.warnings.extend(plan.budget.and_then(|budget| validity::of_work(record, budget)));
    })
}
