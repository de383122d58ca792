//! The five stages; `predict`, which runs them all; and the commands that run several predictions.
//!
//! A stage takes a value and returns the next: a `Trace`, a `Source`, its sample, the `Input` that is
//! shrunk to match, and a `Run`. The public structs read the files before that, and write them after.

mod against_trace;
mod capacity;
mod compare;
mod cost;
mod engine;
mod export;
mod extrapolate;
mod identity;
mod ingest;
mod input;
mod inspect;
mod loading;
mod method;
mod part;
mod planning;
mod predict;
mod progress;
mod replay;
mod results;
mod root_finder;
mod sample;
mod scale;
mod search_variable;
mod setup;
mod shard;
#[cfg(target_os = "linux")]
mod shell;
mod source;
mod sweep;
#[cfg(test)]
mod tests;
mod validate;
mod variants;

use std::path::{Path, PathBuf};

pub(crate) use against_trace::AgainstTrace;
pub(crate) use capacity::CapacitySearch;
pub(crate) use compare::{Compare, CompareInput};
pub(crate) use export::Export;
pub use extrapolate::Extrapolate;
pub use ingest::Ingest;
pub(crate) use inspect::Overview;
pub use method::Method;
pub(crate) use method::Plan;
pub use predict::Predict;
pub(crate) use progress::Progress;
pub use replay::Replay;
pub(crate) use replay::{CaptureOptions, Captured};
pub use results::{Results, Summary};
pub use sample::Sample;
pub use scale::Scale;
pub use setup::Setup;
pub(crate) use setup::overrides_of;
pub(crate) use shard::Shard;
#[cfg(target_os = "linux")]
pub(crate) use shell::{Shell, ShellEnding};
pub(crate) use sweep::{Sweep, SweepPlan};
pub(crate) use validate::{Size, Timed, Trial, Validate, Validation};
pub(crate) use variants::Variant;

use crate::base::error::{Error, Result};
use crate::store::Workspace;
use crate::store::atomic::StagedFolder;
use crate::store::study::RUNS;

/// `threads` is 0 for as many as there are cores.
fn count_threads(threads: usize) -> usize {
    match threads {
        0 => std::thread::available_parallelism().map_or(1, usize::from),
        asked => asked,
    }
}

/// On fewer, where a limit on addresses has no room for so many.
fn on_threads<T: Send>(threads: usize, job: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let threads = count_threads(threads).min(crate::base::memory::room_for_threads()).max(1);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(Error::starting_threads)?.install(job)
}

fn scratch_in(folder: &Path) -> Result<tempfile::TempDir> {
    tempfile::tempdir_in(folder).map_err(|cause| Error::writing(folder, cause))
}

/// Where a command works whose output folder is optional.
enum Workplace {
    Staged(StagedFolder),
    Temporary(Workspace),
}

impl Workplace {
    fn new(staged: Option<StagedFolder>) -> Result<Self> {
        staged.map_or_else(
            || Workspace::temporary().map(Self::Temporary),
            |folder| Ok(Self::Staged(folder)),
        )
    }

    fn scratch(&self) -> &Path {
        match self {
            Self::Staged(folder) => folder.scratch(),
            Self::Temporary(folder) => folder.path(),
        }
    }

    /// Where the result of that name is kept, if any is.
    fn kept_run(&self, name: &str) -> Option<PathBuf> {
        let Self::Staged(folder) = self else { return None };
        Some(folder.staging().join(RUNS).join(name))
    }
}
