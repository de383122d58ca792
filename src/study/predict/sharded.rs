//! One prediction in several processes. Each makes the same plan and draws the same samples, and runs
//! its share of the pieces, which are the slices of each replica.

use super::Predict;
use crate::base::error::{Error, Result};
use crate::base::units::human;
use crate::model::scenario::SyncMode;
use crate::store::shelf::Shelf;
use crate::store::{Workspace, results};
use crate::study::identity::{self, Digests};
use crate::study::replay::shelve;
use crate::study::source::Source;
use crate::study::{Plan, Progress, Shard, on_threads};

/// So many missing pieces are named.
const MAX_NAMED: usize = 10;

impl Predict {
    /// Refuses an output that could not take the result, and inputs that only one process could read.
    pub(crate) fn check_for_shards(&self) -> Result<()> {
        self.check()?;
        self.setup
            .scenario
            .iter()
            .chain(&self.setup.flows)
            .try_for_each(|path| identity::refuse_stream(path))?;
        if self.setup.runs_in_real_time() {
            return Err(Error::usage(
                "the testbed gives other results on each machine, so it has no shards",
            )
            .remedy("run it in one process"));
        }
        results::stage(&self.output)?;
        Shelf::new([&self.output], "").claim().map(drop)
    }

    /// Returns the plan, how many of its pieces are the shard's, and how many of those were not yet done.
    pub(crate) fn run_shard(
        &self,
        shard: Shard,
        progress: Progress<'_>,
    ) -> Result<(Plan, [usize; 2])> {
        self.check_for_shards()?;
        let (loaded, scratch) = (self.setup.load_for(&self.method)?, Workspace::temporary()?);
        loaded.input.check(&self.goals)?;
        let source = Source::new(loaded, scratch.path())?;
        let planned = source.plan(&self.method, self.replicas)?;
        let (plan, shelf) = (&planned.plan, self.shelf(&source)?);
        let own = Vec::from_iter(
            (0..plan.pieces()).filter(|&piece| Shard::of(piece, shard.count) == shard),
        );
        let missing = Vec::from_iter(own.iter().copied().filter(|&piece| !shelf.has(piece)));
        let (room, each) = (Workspace::within(shelf.claim()?)?, plan.pieces_per_replica());
        let mut done = 0.0;
        for pieces in missing.chunk_by(|one, next| one / each == next / each) {
            let (replica, share) = (pieces[0] / each, pieces.len() as f64 / missing.len() as f64);
            let (draw, Source { input, table }) =
                source.draw(&planned, replica as u32, scratch.path())?;
            let (small, report) =
                (input.shrunk(plan.law, draw)?, |own| progress(done + share * own));
            on_threads(self.threads, || {
                shelve(small, table, (&shelf, replica * each), pieces, room.path(), &report)
            })
            .map_err(|error| input.blame(error))?;
            done += share;
        }
        Ok((planned.plan, [own.len(), missing.len()]))
    }

    /// Refuses unless every piece is on it.
    pub(super) fn full_shelf(&self, source: &Source, plan: &Plan) -> Result<Shelf> {
        for folder in self.merge.iter().flatten() {
            std::fs::read_dir(folder).map_err(|cause| Error::reading(folder, &cause))?;
        }
        let shelf = self.shelf(source)?;
        let missing = Vec::from_iter((1..=plan.pieces()).filter(|piece| !shelf.has(piece - 1)));
        if missing.is_empty() {
            return Ok(shelf);
        }
        let all = human::counted(plan.pieces() as u64, "piece");
        let error = if missing.len() == plan.pieces() {
            Error::new(format!("has none of this prediction's {all}"))
                .remedy("run each --shard first, with the same inputs, flags and version, or name their folders after --merge")
        } else {
            let named =
                Vec::from_iter(missing.iter().take(MAX_NAMED).map(usize::to_string)).join(", ");
            Error::new(format!("lacks {} of {all}, beginning with {named}", missing.len()))
                .remedy("run the shards again, which do only what is missing or damaged; of N shards, the first has pieces 1, N+1 and so on")
        };
        Err(error.in_file(&self.output))
    }

    /// It is named by all that decides the pieces.
    fn shelf(&self, Source { input, .. }: &Source) -> Result<Shelf> {
        let (digests, mut scenario) = (Digests::default(), input.scenario.clone());
        let traces = std::mem::take(&mut scenario.traffic.flows);
        scenario.engines.sync = SyncMode::Auto;
        let files = traces.iter().map(|path| digests.of(path)).collect::<Result<Vec<_>>>()?;
        let laws = identity::of_size_files(&scenario, &digests)?;
        let how =
            format!("{:?} {:?} {}", self.setup.options.deciding(), self.method, self.replicas);
        let id = identity::of_text(&format!("{} {files:?} {laws:?} {how}", scenario.to_json()));
        Ok(Shelf::new([&self.output].into_iter().chain(self.merge.iter().flatten()), &id))
    }
}
