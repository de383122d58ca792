//! Files and folders that are unfinished, and how they are removed after Ctrl-C or a kill.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tempfile::{Builder, TempDir};

use crate::base::error::{Error, Result};

pub(super) const STAGING_PREFIX: &str = ".shrink-staging-";
const LOCK_FILE: &str = "lock";
/// A workspace that holds this is never swept.
pub(super) const EARLIER_RESULT: &str = "old";
/// Time enough for a run to lock what it has just made.
const LOCKING_TIME: Duration = Duration::from_secs(2);

/// What this process is staging.
pub(super) fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    PATHS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps a path among the [`unfinished`] for as long as it lives.
pub(super) struct Listed(PathBuf);

impl Listed {
    pub fn new(path: &Path) -> Self {
        unfinished().push(path.into());
        Self(path.into())
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        unfinished().retain(|path| *path != self.0);
    }
}

/// Removes all that is staged, and ends the process. A folder that is taking its place gets there first.
pub(crate) fn abandon_all(status: i32) -> ! {
    let paths = unfinished();
    for path in paths.iter() {
        // Other threads may still be adding files to a folder.
        (0..3).any(|_| fs::remove_file(path).or_else(|_| fs::remove_dir_all(path)).is_ok());
    }
    std::process::exit(status)
}

/// A hidden folder, which goes when it is dropped.
pub(crate) struct Workspace {
    _held: File,
    folder: TempDir,
    _listed: Listed,
}

impl Workspace {
    /// On the disk that `target` is to be on.
    pub(super) fn beside(target: &Path) -> io::Result<Self> {
        let folder = Builder::new().prefix(STAGING_PREFIX).tempdir_in(swept_ancestor(target))?;
        let listed = Listed::new(folder.path());
        let held = File::create(folder.path().join(LOCK_FILE)).inspect(hold)?;
        Ok(Self { _held: held, folder, _listed: listed })
    }

    /// For a command that has no result folder to work beside.
    pub fn temporary() -> Result<Self> {
        Self::within(&std::env::temp_dir())
            .map_err(|error| error.remedy("set TMPDIR to a folder that has room"))
    }

    pub fn within(folder: &Path) -> Result<Self> {
        Self::beside(&folder.join(STAGING_PREFIX)).map_err(|cause| Error::writing(folder, cause))
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub(super) fn keep(&mut self) {
        self.folder.disable_cleanup(true);
    }
}

/// The folder to stage in. Missing folders are made only at the commit, so that a failure leaves
/// none. What killed runs left there is removed: their locks died with them.
pub(super) fn swept_ancestor(target: &Path) -> &Path {
    let folder = target.ancestors().skip(1).find(|ancestor| ancestor.exists()).unwrap_or(target);
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    for entry in entries.filter(is_staged) {
        let (path, is_folder) = (entry.path(), entry.file_type().is_ok_and(|kind| kind.is_dir()));
        let modified = entry.metadata().and_then(|metadata| metadata.modified());
        let is_settled = modified.is_ok_and(|at| at.elapsed().is_ok_and(|age| age > LOCKING_TIME));
        let is_unlocked = || {
            File::open(if is_folder { path.join(LOCK_FILE) } else { path.clone() })
                .is_ok_and(|file| file.try_lock().is_ok())
        };
        if is_settled && !path.join(EARLIER_RESULT).exists() && is_unlocked() {
            // Tidying up is a courtesy, and no reason to fail.
            let _ = if is_folder { fs::remove_dir_all(&path) } else { fs::remove_file(&path) };
        }
    }
    folder
}

pub(super) fn is_staged(entry: &fs::DirEntry) -> bool {
    entry.file_name().to_string_lossy().starts_with(STAGING_PREFIX)
}

/// Marks a staged output as in use. Where locks do not work, nothing is swept either.
pub(super) fn hold(file: &File) {
    let _ = file.try_lock();
}
