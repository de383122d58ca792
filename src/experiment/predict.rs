//! All five stages in one.

use std::fs;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Instant;

use rayon::prelude::*;

use super::replay::{matching_sample, replay};
use super::setup::{Input, Loaded};
use super::{Progress, Results, Setup, budget, extrapolate};
use crate::error::{Error, Result};
use crate::flow::{Draw, Flows};
use crate::scale::{Alpha, Law};
use crate::store::atomic::StagedFolder;
use crate::store::{Stage, flow_table, results};
use crate::trace::{self, TraceOptions};
use crate::validity;

/// Reads, samples, scales, replays and extrapolates, with exactly the result that the stages give.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Predict {
    /// The full-scale network and its traffic.
    pub setup: Setup,
    /// Without one, it is the largest that stays within `budget`.
    pub alpha: Option<Alpha>,
    /// How to shrink the network.
    pub law: Law,
    /// How many samples to replay. Several give an interval.
    pub replicas: u32,
    /// Link transmissions, over all replicas.
    pub budget: u64,
    /// How many replicas run at once; 0 for as many as there are cores.
    pub threads: usize,
    /// The result folder to write.
    pub output: PathBuf,
}

/// The results, and what they were predicted from.
pub(crate) struct Prediction {
    pub results: Results,
    pub input: Input,
}

impl Predict {
    pub(crate) const DEFAULT_BUDGET: u64 = 300_000_000;
    pub(crate) const MOST_REPLICAS: u32 = 1000;

    /// With every option at its default.
    pub fn new(setup: Setup, output: impl Into<PathBuf>) -> Self {
        Self {
            setup,
            alpha: None,
            law: Law::default(),
            replicas: 1,
            budget: Self::DEFAULT_BUDGET,
            threads: 0,
            output: output.into(),
        }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Results> {
        Ok(self.run_with(&|_| {})?.results)
    }

    pub(crate) fn run_with(&self, progress: Progress<'_>) -> Result<Prediction> {
        let started = Instant::now();
        if !(1..=Self::MOST_REPLICAS).contains(&self.replicas) {
            return Err(Error::usage(format!("{} replicas cannot be run", self.replicas))
                .remedy("ask for 1 to 1000"));
        }
        let folder = results::stage(&self.output)?;
        let loaded = self.setup.load()?;
        results::refuse_replacing(&self.output, &loaded.input.files)?;
        let given = loaded.input.draw(self.alpha, 0)?;
        let (input, table) = store_flows(loaded, &folder)?;
        let replicas = Replicas { predict: self, input: &input, table };
        let first = given.map_or_else(|| replicas.plan(), Ok)?;
        let runs = replicas.run(first, &folder, progress)?;
        let budget = given.is_none().then_some(self.budget);
        let results = extrapolate::pool(&runs, &folder.staging(), started, |record| {
            (record.stage, record.inputs) = (Stage::Predict, input.file_names());
            record
                .warnings
                .extend(budget.and_then(|budget| validity::of_work(&record.work, budget)));
        })?;
        folder.commit()?;
        Ok(Prediction { results, input })
    }
}

/// Planning and each replica read the flows anew, so a capture is read once into a table.
fn store_flows(loaded: Loaded, folder: &StagedFolder) -> Result<(Input, Option<PathBuf>)> {
    let Loaded { input, flows, is_stored, .. } = loaded;
    let mut table = input.scenario.traffic.flows.first().cloned();
    if let Some(header) = input.header.as_ref().filter(|_| !is_stored) {
        flow_table::write(table.insert(folder.scratch().join("flows.parquet")), header, flows)?;
    }
    Ok((input, table))
}

struct Replicas<'a> {
    predict: &'a Predict,
    input: &'a Input,
    table: Option<PathBuf>,
}

impl Replicas<'_> {
    fn draw(&self, alpha: Alpha) -> Draw {
        Draw { alpha, seed: self.input.scenario.seed, replica: 0 }
    }

    fn plan(&self) -> Result<Draw> {
        let (full, &Predict { budget, law, .. }) = (&self.input.scenario, self.predict);
        let is_even = |alpha| {
            full.shrunk(law, self.draw(alpha))
                .is_ok_and(|small| validity::of_rounding(full, &small).is_none())
        };
        Ok(self.draw(budget::choose_alpha(budget, full.limit(law), is_even, |alpha| {
            self.estimate(alpha)
        })?))
    }

    /// The small network of one replica, and the flows to sample for it.
    fn prepare(&self, first: Draw, replica: u32) -> Result<(Input, Flows)> {
        if replica > 0 && self.input.header.as_ref().is_some_and(|header| header.sample.is_some()) {
            return Err(Error::usage("the flows are one sample, and each replica needs its own")
                .remedy("give the whole trace, with --alpha"));
        }
        let draw = Draw { replica: first.replica + replica, ..first };
        let small = self.input.shrunk(&self.predict.setup, self.predict.law, draw)?;
        let flows = match &self.table {
            Some(table) => {
                trace::read(std::slice::from_ref(table), &TraceOptions::default())?.flows
            }
            None => Box::new(std::iter::empty()),
        };
        Ok((small, flows))
    }

    fn estimate(&self, alpha: Alpha) -> Result<f64> {
        let estimate = |replica| {
            let (mut small, flows) = self.prepare(self.draw(alpha), replica)?;
            let sample = matching_sample(&mut small, flows)?;
            budget::estimate(&small.scenario, sample)
                .map_err(|error| error.at(small.file_names().join(", ")))
        };
        match alpha {
            Alpha::WHOLE => Ok(estimate(0)? * f64::from(self.predict.replicas)),
            _ => Ok(self.in_parallel(estimate)?.iter().sum()),
        }
    }

    /// Returns each replica's result folder.
    fn run(
        &self,
        first: Draw,
        folder: &StagedFolder,
        progress: Progress<'_>,
    ) -> Result<Vec<PathBuf>> {
        let shares = Mutex::new(vec![0.0; self.predict.replicas as usize]);
        self.in_parallel(|replica| {
            let report = |share| {
                if let Ok(mut shares) = shares.lock() {
                    shares[replica as usize] = share;
                    progress(shares.iter().sum::<f64>() / shares.len() as f64);
                }
            };
            let (small, flows) = self.prepare(first, replica)?;
            let run = folder.scratch().join(format!("replica-{replica}"));
            fs::create_dir(&run).map_err(|cause| Error::writing(&run, cause))?;
            replay(small, flows, &run, &report, Instant::now()).map(|_| run)
        })
    }

    /// The error of the first replica that has one, whichever thread met it first.
    fn in_parallel<T: Send>(&self, job: impl Fn(u32) -> Result<T> + Send + Sync) -> Result<Vec<T>> {
        let Predict { threads, replicas, .. } = *self.predict;
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(threads.min(replicas as usize)).build();
        let pool = pool.map_err(|cause| {
            Error::new(format!("cannot start threads: {cause}")).remedy("lower --threads")
        })?;
        pool.install(|| (0..replicas).into_par_iter().map(job).collect::<Vec<_>>())
            .into_iter()
            .collect()
    }
}
