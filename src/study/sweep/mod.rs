//! Runs a scenario at many combinations of values. A run is named by all that decides its result, so
//! whatever has been done, by any process, is never done again.

mod merge;
mod task;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Shard;
use super::identity::{self, Digests};
use task::Task;

use super::{Method, Plan, Progress, Setup};
use crate::base::error::{Error, Result, suggest};
use crate::base::random::Seed;
use crate::base::units::human::counted;
use crate::model::factorial::{Design, DesignRequest};
use crate::model::outcome::{Metric, Warning};
use crate::model::scenario::{Document, Edit, SweepTable};
use crate::store::RunRecord;
use crate::store::Workspace;
use crate::store::sweep::{OWN_COLUMNS, SweepFolder};

/// So many failures or missing runs are named.
const MAX_NAMED: usize = 10;

/// What is given here overrides the scenario's `[sweep]` table.
pub(crate) struct Sweep {
    pub setup: Setup,
    pub request: DesignRequest,
    pub method: Method,
    pub replicas: u32,
    pub is_replay: bool,
    pub has_own_seeds: bool,
    pub responses: Vec<String>,
    pub threads: usize,
}

/// A sweep, run by run.
pub(crate) struct SweepPlan {
    sweep: Sweep,
    pub design: Design,
    pub tasks: Vec<Task>,
    pub warnings: Vec<Warning>,
}

impl Sweep {
    /// Checks every run's scenario, and reads each input once, to name the runs.
    pub fn plan(mut self) -> Result<SweepPlan> {
        if let Some(path) = &self.setup.scenario {
            identity::refuse_stream(path)?;
            let mut document = Document::open(path)?;
            self.setup
                .overrides
                .iter()
                .filter(|(key, _)| key.starts_with("sweep."))
                .try_for_each(|pair| document.edit(Edit::set(pair)))?;
            self.take(SweepTable::read(&document)?);
        }
        self.check()?;
        task::mark_whole_ranges(&mut self);
        let design = Design::new(
            std::mem::take(&mut self.request),
            Seed(self.document(&self.setup)?.head()?.seed),
        )?;
        let (digests, runs) = (Digests::default(), Vec::from_iter(0..design.rows.len()));
        let tasks = self
            .each(&runs, |&run| Task::new(&self, &design, run, &digests))
            .into_iter()
            .collect::<Result<_>>()?;
        let warnings = task::idle_factors(&self, &design, &digests);
        Ok(SweepPlan { sweep: self, design, tasks, warnings })
    }

    /// A factor of ours takes the place of the file's that has its name or its key.
    fn take(&mut self, (table, mut in_file): (SweepTable, DesignRequest)) {
        let SweepTable {
            replay: is_replay,
            own_seeds: has_own_seeds,
            alpha,
            law,
            budget,
            responses,
            ..
        } = table;
        for own in std::mem::take(&mut self.request.factors) {
            match in_file
                .factors
                .iter_mut()
                .find(|known| known.key == own.key || known.name == own.key)
            {
                Some(known) => (known.values, known.range) = (own.values, own.range),
                None => in_file.factors.push(own),
            }
        }
        let (own, method) = (&mut self.request, &mut self.method);
        (own.factors, own.repeats) = (in_file.factors, own.repeats.or(in_file.repeats));
        if own.kind.is_none() && own.generators.is_empty() {
            own.generators = if own.runs.is_none() { in_file.generators } else { Vec::new() };
            (own.kind, own.runs) = (in_file.kind, own.runs.or(in_file.runs));
        }
        if !self.is_replay {
            self.is_replay = is_replay && *method == Method::default();
            (method.alpha, method.budget) = if method.says_how_much() {
                (method.alpha, method.budget)
            } else {
                (alpha, budget)
            };
            method.law = method.law.or(law);
        }
        self.has_own_seeds |= has_own_seeds;
        self.responses =
            if self.responses.is_empty() { responses } else { std::mem::take(&mut self.responses) };
    }

    fn check(&self) -> Result<()> {
        let factors = &self.request.factors;
        if factors.is_empty() {
            return Err(Error::usage("there is nothing to vary")
                .remedy("add --vary KEY=ONE,OTHER, or a [sweep] table to the scenario"));
        }
        let mut metrics = self.responses.iter().filter_map(|title| title.rsplit('.').next());
        if let Some(unknown) = metrics.find(|name| Metric::named(name).is_none()) {
            return Err(Error::usage(format!("the response `{unknown}` is no metric"))
                .remedy(suggest(unknown, Metric::EVERY.iter().map(|metric| metric.name()))));
        }
        for (place, factor) in factors.iter().enumerate() {
            let is_twice = factors[..place]
                .iter()
                .any(|earlier| earlier.key == factor.key || earlier.name == factor.name);
            let (fault, remedy) = match super::overrides_of(&factor.key, "").first() {
                _ if is_twice => ("is varied twice", "give all its values at once"),
                _ if OWN_COLUMNS.contains(&factor.name.as_str()) => {
                    ("is the name of a column of the results", "give the factor another `name`")
                }
                Some((key, _)) if self.setup.sets(key) => {
                    ("is both set and varied", "to hold it still, give --vary one value")
                }
                _ => continue,
            };
            return Err(Error::usage(format!("`{}` {fault}", factor.name)).remedy(remedy));
        }
        Ok(())
    }

    fn document(&self, setup: &Setup) -> Result<Document> {
        let mut document =
            self.setup.scenario.as_deref().map_or_else(Document::single_link, Document::open)?;
        setup.apply_overrides(&mut document).map(|()| document)
    }

    /// On plain threads: a pool would start another run whenever one waits for its own pool.
    fn each<T: Sync, U: Send>(&self, items: &[T], job: impl Fn(&T) -> U + Sync) -> Vec<U> {
        let next = AtomicUsize::new(0);
        let work = || {
            let places = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                .take_while(|&place| place < items.len());
            Vec::from_iter(places.map(|place| (place, job(&items[place]))))
        };
        let mut done = std::thread::scope(|scope| {
            // This thread works too, so all is done even if no other can be started.
            let helpers = Vec::from_iter(
                (1..self.workers().min(items.len()))
                    .map_while(|_| std::thread::Builder::new().spawn_scoped(scope, work).ok()),
            );
            Vec::from_iter(work().into_iter().chain(helpers.into_iter().flat_map(|helper| {
                helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })))
        });
        done.sort_by_cached_key(|(place, _)| *place);
        done.into_iter().map(|(_, result)| result).collect()
    }

    fn workers(&self) -> usize {
        // Each starts a pool for its run, and so takes two threads.
        super::count_threads(self.threads).min(crate::base::memory::room_for_threads() / 2).max(1)
    }
}

impl SweepPlan {
    pub fn workers(&self) -> usize {
        self.sweep.workers()
    }

    /// Those of a shard, or all.
    pub fn part(&self, shard: Option<Shard>) -> impl Iterator<Item = &Task> {
        self.tasks
            .iter()
            .filter(move |task| shard.is_none_or(|shard| Shard::of(task.run, shard.count) == shard))
    }

    /// Of runs that are the same, only the first.
    fn missing(&self, shard: Option<Shard>, folder: Option<&SweepFolder>) -> Vec<&Task> {
        let (mut seen, is_done) = (foldhash::HashSet::default(), |task: &Task| {
            folder.is_some_and(|folder| RunRecord::read(&folder.run(&task.id)).is_ok())
        });
        self.part(shard).filter(|task| seen.insert(&task.id) && !is_done(task)).collect()
    }

    /// For each run that is missing, its place and its plan. It writes nothing.
    pub fn plans(
        &self,
        shard: Option<Shard>,
        output: Option<&Path>,
    ) -> Result<Vec<(usize, Result<Plan>)>> {
        let (folder, room) = (output.map(SweepFolder::at).transpose()?, Workspace::temporary()?);
        let (missing, room) =
            (self.missing(shard, folder.as_ref()), SweepFolder(room.path().into()));
        let tables = tables(&missing, &room, folder.as_ref());
        Ok(self.sweep.each(&missing, |task| (task.run, task.plan(&self.sweep, &tables))))
    }

    /// Does what is missing, and returns how much that was. A run that fails does not stop the others.
    pub fn run(
        &self,
        shard: Option<Shard>,
        output: &Path,
        progress: Progress<'_>,
    ) -> Result<usize> {
        let folder = SweepFolder::at(output)?;
        folder.claim(shard.map(|shard| shard.count))?;
        let (missing, done) = (self.missing(shard, Some(&folder)), AtomicUsize::new(0));
        let (tables, threads) = (
            tables(&missing, &folder, Some(&folder)),
            (self.workers() / missing.len().max(1)).max(1),
        );
        let failures = self.sweep.each(&missing, |task| {
            let outcome = task.carry_out(&self.sweep, &tables, folder.run(&task.id), threads);
            progress((done.fetch_add(1, Ordering::Relaxed) + 1) as f64 / missing.len() as f64);
            outcome.err().map(|error| {
                format!(
                    "\n  run {} ({}): {}",
                    task.run + 1,
                    task.label,
                    error.to_string().replace("\n  ", "; ")
                )
            })
        });
        self.sweep.setup.cancel.check()?;
        let failures = Vec::from_iter(failures.into_iter().flatten());
        if failures.is_empty() {
            return Ok(missing.len());
        }
        let named = failures[..failures.len().min(MAX_NAMED)].concat();
        Err(Error::new(format!(
            "{} of {} failed:{named}",
            failures.len(),
            counted(missing.len() as u64, "run")
        ))
        .remedy("the others are kept, so the same command will do only these"))
    }
}

/// By digest: a flow table of that trace, or why there is none.
type Tables = foldhash::HashMap<String, Result<PathBuf, String>>;

/// Reads each trace once, into `room`, unless it is a flow table already or `earlier` has it.
fn tables(tasks: &[&Task], room: &SweepFolder, earlier: Option<&SweepFolder>) -> Tables {
    let mut tables = Tables::default();
    for (task, digest) in tasks.iter().filter_map(|task| Some((task, task.digest.as_ref()?))) {
        let kept = || earlier.map(|folder| folder.trace(digest)).filter(|path| path.is_file());
        let read = || task.store_trace(room.trace(digest)).map_err(|error| error.to_string());
        tables.entry(digest.clone()).or_insert_with(|| kept().map_or_else(read, Ok));
    }
    tables
}
