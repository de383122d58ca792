//! Sets results side by side: folders that exist, or variants of one scenario on one sample.

use std::path::{Path, PathBuf};
use std::time::Instant;

use rayon::prelude::*;

use super::predict::predict;
use super::results::publish;
use super::variants::{Base, Variant, plan_together};
use super::{Method, Progress, Setup, Workplace, cost, on_threads, progress, scratch_in};
use crate::base::error::{Error, Result, file_name};
use crate::model::outcome::Goals;
use crate::model::scenario::Edit;
use crate::report::html::{self, Compared, ReportedRun};
use crate::store::study::{OF_COMPARISON, refuse_replacing};
use crate::store::{RunRecord, Stage};

pub(crate) struct Compare {
    pub input: CompareInput,
    pub threads: usize,
    pub output: Option<PathBuf>,
    pub command: Option<String>,
}

pub(crate) enum CompareInput {
    Folders(Vec<PathBuf>),
    /// Each has the method's budget to itself.
    Variants(Box<Setup>, Method, Vec<Variant>),
}

impl Compare {
    /// More cannot be told apart on a page.
    pub const MAX: usize = 12;

    pub fn run_with(&self, progress: Progress<'_>) -> Result<Compared> {
        let count = match &self.input {
            CompareInput::Folders(folders) => folders.len(),
            CompareInput::Variants(.., variants) => variants.len(),
        };
        if !(2..=Self::MAX).contains(&count) {
            return Err(Error::usage(format!(
                "it compares 2 to {} things, not {count}",
                Self::MAX
            ))
            .remedy("name result folders, or give a scenario with --vary KEY=ONE,OTHER"));
        }
        let place = Workplace::new(
            self.output.as_deref().map(|path| OF_COMPARISON.stage(path)).transpose()?,
        )?;
        let (mut runs, is_paired) = match &self.input {
            CompareInput::Folders(folders) => {
                self.output.iter().try_for_each(|output| refuse_replacing(output, folders))?;
                let runs = folders
                    .iter()
                    .map(|folder| at_full_scale(folder))
                    .collect::<Result<Vec<_>>>()?;
                let is_paired =
                    runs.iter().all(|run| have_same_sample(&run.record, &runs[0].record));
                (runs, is_paired)
            }
            CompareInput::Variants(setup, method, variants) => on_threads(self.threads, || {
                self.run_variants(setup, method, variants, &place, progress)
            })?,
        };
        let compared = |runs| Compared::new(runs, is_paired, self.command.clone());
        let Workplace::Staged(folder) = place else { return Ok(compared(runs)) };
        // A page is sent on, so it numbers the folders that the terminal and the table name.
        let labels = Vec::from_iter(runs.iter().map(|run| run.label.clone()));
        if let CompareInput::Folders(_) = self.input {
            runs.iter_mut().zip(1..).for_each(|(run, n)| run.label = format!("result {n}"));
        }
        let mut page = compared(runs);
        html::write_comparison(&page, &folder.staging())?;
        page.runs.iter_mut().zip(labels).for_each(|(run, label)| run.label = label);
        let compared = compared(page.runs);
        OF_COMPARISON.write(
            &folder.staging(),
            &compared.inputs(),
            compared.to_json(),
            compared.differences.iter().cloned(),
        )?;
        folder.commit()?;
        Ok(compared)
    }

    fn run_variants(
        &self,
        setup: &Setup,
        method: &Method,
        variants: &[Variant],
        place: &Workplace,
        progress: Progress<'_>,
    ) -> Result<(Vec<ReportedRun>, bool)> {
        method.check()?;
        let mut first = setup.clone();
        first.overrides.extend(variants[0].overrides.iter().cloned());
        let base = Base::new(first, place.scratch())?;
        self.output.iter().try_for_each(|output| refuse_replacing(output, &base.files()))?;
        let rooms =
            variants.iter().map(|_| scratch_in(place.scratch())).collect::<Result<Vec<_>>>()?;
        let sources = variants.iter().zip(&rooms).map(|(variant, room)| {
            base.vary(&Vec::from_iter(variant.overrides.iter().map(Edit::set)), room.path())
        });
        let sources = sources.collect::<Result<Vec<_>>>()?;
        let (plans, is_paired) = plan_together(&sources, method)?;
        let report = progress::of_parts(progress, vec![1.0; variants.len()]);
        let run = |index: usize| {
            let (started, label) = (Instant::now(), variants[index].label.clone());
            let (goals, report) = (Goals::default(), |share| report(index, share));
            let run = predict(&sources[index], &plans[index], &goals, place.scratch(), &report)?;
            match place.kept_run(&(index + 1).to_string()) {
                Some(folder) => publish(run, None, label, &folder, || cost::since(started)),
                None => ReportedRun::new(run, None, label),
            }
        };
        let runs: Vec<Result<ReportedRun>> = (0..variants.len()).into_par_iter().map(run).collect();
        Ok((runs.into_iter().collect::<Result<_>>()?, is_paired))
    }
}

fn at_full_scale(folder: &Path) -> Result<ReportedRun> {
    let run = ReportedRun::open(folder, file_name(folder).trim_end_matches('/').into())?;
    if run.record.stage == Stage::Replay && !run.record.is_full() {
        return Err(Error::new("is the replay of a sample, and not at full scale")
            .in_file(folder)
            .remedy("run `shrink extrapolate` on it first"));
    }
    Ok(run)
}

/// Slices are chosen for each network, so those of two folders are never the same.
fn have_same_sample(one: &RunRecord, other: &RunRecord) -> bool {
    let draw = |record: &RunRecord| {
        (
            record.alpha,
            record.law,
            record.sampling,
            record.seed,
            record.drawn,
            record.slices.is_some(),
        )
    };
    one.slices.is_none() && draw(one) == draw(other) && one.trace == other.trace
}
