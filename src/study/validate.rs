//! Holds predictions against a full replay of as much of a trace as can be afforded.

use std::path::{Path, PathBuf};
use std::time::Instant;

use super::input::Input;
use super::part::{Part, affordable_part};
use super::predict::predict;
use super::replay::{Means, Traffic, replay};
use super::source::Source;
use super::{Method, Progress, Results, Setup, cost, on_threads};
use crate::base::error::{Error, Result};
use crate::base::scale::Alpha;
use crate::base::units::human;
use crate::model::outcome::{Comparison, Estimate, Goals};
use crate::model::scenario::Use;
use crate::store::paths::refuse_overwriting;
use crate::store::validation;
use crate::store::{Run, Workspace};

pub(crate) struct Validate {
    pub setup: Setup,
    /// The most link transmissions for the full replay.
    pub budget: u64,
    pub sizes: Vec<Size>,
    /// Its law, sampling and slices apply to each size.
    pub method: Method,
    pub threads: usize,
    /// A table of every metric.
    pub output: Option<PathBuf>,
}

/// How much one prediction may simulate.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Size {
    /// As a share of the full replay.
    Budget(f64),
    Alpha(Alpha),
}

pub(crate) struct Validation {
    pub input: Input,
    pub part: Part,
    pub full: Timed,
    pub trials: Vec<Trial>,
}

pub(crate) struct Trial {
    pub size: Size,
    /// Or the reason why it was refused.
    pub predicted: Result<Timed, String>,
}

pub(crate) struct Timed {
    pub results: Results,
    pub cpu_seconds: f64,
}

impl Validate {
    pub fn run_with(&self, progress: Progress<'_>) -> Result<Validation> {
        self.sizes.iter().try_for_each(|&size| self.method_at(size, 1).check())?;
        let (loaded, scratch) = (self.setup.load()?, Workspace::temporary()?);
        if loaded.input.given_draw(&Method::default())?.is_some() {
            return Err(loaded
                .input
                .blame(Error::new("the flows are a sample, so they cannot be replayed in full"))
                .remedy("give the whole trace"));
        }
        Use::Validation.check(&loaded.input.scenario).map_err(|error| loaded.input.blame(error))?;
        self.output.iter().try_for_each(|path| refuse_overwriting(path, &loaded.input.files))?;
        let names = loaded.input.file_names();
        let table =
            self.output.as_deref().map(|path| validation::create(path, &names)).transpose()?;
        let mut whole = Source::new(loaded, scratch.path())?;
        // The full replay shares whatever the input leaves open.
        whole.input.is_taken_as_exact = true;
        let (part, source) = affordable_part(&whole, self.budget, scratch.path())?;
        let (full, trials) =
            on_threads(self.threads, || self.run_all(&source, scratch.path(), progress))?;
        let validation = Validation { input: whole.input, part, full, trials };
        if let Some(mut table) = table {
            for trial in &validation.trials {
                validation.comparisons(trial).into_iter().try_for_each(|row| table.push(row))?;
            }
            table.commit()?;
        }
        Ok(validation)
    }

    fn run_all(
        &self,
        source: &Source,
        scratch: &Path,
        progress: Progress<'_>,
    ) -> Result<(Timed, Vec<Trial>)> {
        let total = 1.0 + self.sizes.iter().map(|size| size.share()).sum::<f64>();
        let full = timed(|| {
            let (input, traffic) = (source.input.clone(), Traffic::Stored(source.table.clone()));
            replay(
                input,
                traffic,
                Means::OneThread,
                crate::store::FlowResultsWriter::spool(scratch)?,
                scratch,
                &|share| progress(share / total),
            )
        })?;
        // A budget counts what the packet engine would take, whichever engine runs.
        let full_work = match full.results.record.work.link_transmissions {
            0 => source.profile()?.work() as u64,
            counted => counted,
        };
        let (mut trials, mut done) = (Vec::new(), 1.0);
        for &size in &self.sizes {
            let method = self.method_at(size, full_work);
            let report = |share: f64| progress((done + share * size.share()) / total);
            let predicted = timed(|| {
                predict(source, &source.plan(&method, 1)?, &Goals::default(), scratch, &report)
            });
            self.setup.cancel.check()?;
            // That one size is too small is a finding, and the others are still worth having.
            trials
                .push(Trial { size, predicted: predicted.map_err(|error| error.message().into()) });
            done += size.share();
        }
        Ok((full, trials))
    }

    fn method_at(&self, size: Size, full_work: u64) -> Method {
        match size {
            Size::Budget(share) => {
                Method { budget: Some((share * full_work as f64).ceil() as u64), ..self.method }
            }
            Size::Alpha(alpha) => Method { alpha: Some(alpha), ..self.method },
        }
    }
}

fn timed(job: impl FnOnce() -> Result<Run>) -> Result<Timed> {
    let started = Instant::now();
    let before = cost::since(started);
    let results = job()?.into();
    let after = cost::since(started);
    let cpu_seconds = after
        .cpu_seconds
        .zip(before.cpu_seconds)
        .map_or(after.wall_seconds, |(to, from)| to - from);
    Ok(Timed { results, cpu_seconds })
}

impl Size {
    fn share(self) -> f64 {
        match self {
            Self::Budget(share) => share,
            Self::Alpha(alpha) => alpha.get(),
        }
    }

    pub fn name(self) -> String {
        match self {
            Self::Budget(share) => format!("budget {}", human::percent(share)),
            Self::Alpha(alpha) => format!("alpha {alpha}"),
        }
    }
}

impl Validation {
    /// For every metric that the full replay measured; none if the trial was refused.
    pub fn comparisons(&self, trial: &Trial) -> Vec<Comparison> {
        let Ok(Timed { results, .. }) = &trial.predicted else { return Vec::new() };
        let subjects = self.full.results.outcome.subjects.iter().zip(&results.outcome.subjects);
        let rows = subjects.flat_map(|(full, predicted)| {
            full.estimates.iter().filter_map(move |&Estimate { metric, value, .. }| {
                Some(Comparison {
                    trial: trial.size.name(),
                    scope: full.scope,
                    name: full.name.clone(),
                    full: value?,
                    predicted: *predicted.estimate(metric)?,
                })
            })
        });
        rows.collect()
    }
}
