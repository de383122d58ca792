//! Outputs that appear whole or not at all: written beside their place, then renamed into it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tempfile::{Builder, TempDir, TempPath};

use crate::error::{Error, Result, is_standard_stream};

/// The page in a result folder. Unlike the user's own files, it goes when the result is replaced.
pub(crate) const REPORT: &str = "report.html";

pub(super) const STAGING_PREFIX: &str = ".shrink-staging-";
const LOCK_FILE: &str = "lock";
const EARLIER_RESULT: &str = "old";
/// Time enough for a run to lock what it has just made.
const LOCKING_TIME: Duration = Duration::from_secs(2);

/// What this process is staging.
fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    PATHS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps a path among the [`unfinished`] for as long as it lives.
struct Listed(PathBuf);

impl Listed {
    fn new(path: &Path) -> Self {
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

/// A file, or standard output. Dropped without [`Self::commit`], it leaves no file behind.
pub(crate) struct Output {
    path: PathBuf,
    sink: Box<dyn Write + Send>,
    /// The file being written, and the place that it is for.
    staged: Option<(TempPath, PathBuf, Listed)>,
}

impl Output {
    pub fn create(path: &Path) -> Result<Self> {
        if is_standard_stream(path) {
            let sink = Box::new(io::BufWriter::new(io::stdout()));
            return Ok(Self { path: "standard output".into(), sink, staged: None });
        }
        if path.is_dir() || path.as_os_str().to_string_lossy().ends_with(std::path::is_separator) {
            return Err(Error::new("is a folder")
                .in_file(path)
                .remedy("give -o the name of a file"));
        }
        let failed = |cause| Error::writing(path, cause);
        // A device or a named pipe must be written to, not replaced.
        if path.exists() && !path.is_file() {
            let sink = Box::new(io::BufWriter::new(File::create(path).map_err(failed)?));
            return Ok(Self { path: path.into(), sink, staged: None });
        }
        let target = resolve(path).map_err(failed)?;
        let staging = Builder::new()
            .prefix(STAGING_PREFIX)
            .make_in(swept_ancestor(&target), |name| File::create_new(name).inspect(hold));
        let (file, temporary) = staging.map_err(failed)?.into_parts();
        let listed = Listed::new(&temporary);
        Ok(Self {
            path: path.into(),
            sink: Box::new(io::BufWriter::new(file)),
            staged: Some((temporary, target, listed)),
        })
    }

    /// Writes a whole text.
    pub fn save(path: &Path, text: &str) -> Result<()> {
        let mut output = Self::create(path)?;
        output.write_all(text.as_bytes()).map_err(|cause| Error::writing(output.path(), cause))?;
        output.commit()
    }

    /// The name to show in messages.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn commit(mut self) -> Result<()> {
        let failed = |cause| Error::writing(&self.path, cause);
        self.sink.flush().map_err(failed)?;
        drop(self.sink);
        if let Some((temporary, target, _listed)) = self.staged {
            create_parent(&target).map_err(failed)?;
            temporary.persist(target).map_err(|refused| failed(refused.error))?;
        }
        Ok(())
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.sink.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

/// A folder that takes its place, or that of an earlier one, only once it is complete.
pub(crate) struct StagedFolder {
    path: PathBuf,
    target: PathBuf,
    _held: File,
    /// Holds the new folder and, for an instant, the old one.
    workspace: TempDir,
    _listed: Listed,
}

impl StagedFolder {
    /// `is_ours` says whether an existing folder that is not empty may be replaced.
    pub fn create(path: &Path, is_ours: impl Fn(&Path) -> bool) -> Result<Self> {
        let refuse =
            |fault: &str, remedy: &str| Err(Error::new(fault).in_file(path).remedy(remedy));
        if is_standard_stream(path) {
            return Err(Error::usage("results are a folder, which cannot go to standard output")
                .remedy("give -o the name of a folder, and add --json to print the figures"));
        }
        let failed = |cause| Error::writing(path, cause);
        let target = resolve(path).map_err(failed)?;
        if target.is_dir() {
            if std::env::current_dir().is_ok_and(|current| current.starts_with(&target)) {
                return refuse(
                    "is or holds the current folder",
                    "give -o a folder inside it, such as out/",
                );
            }
            if fs::read_dir(&target).map_err(failed)?.next().is_some() && !is_ours(&target) {
                return refuse(
                    "holds files that are not a result of shrink, so it is left alone",
                    "give -o a new or an empty folder",
                );
            }
        } else if target.exists() {
            return refuse(
                "is a file, and results are a folder",
                "give -o a new or an empty folder",
            );
        }
        let workspace = Builder::new()
            .prefix(STAGING_PREFIX)
            .tempdir_in(swept_ancestor(&target))
            .map_err(failed)?;
        let held = File::create(workspace.path().join(LOCK_FILE)).inspect(hold).map_err(failed)?;
        let folder = Self {
            path: path.into(),
            target,
            _held: held,
            _listed: Listed::new(workspace.path()),
            workspace,
        };
        fs::create_dir(folder.staging()).map_err(failed)?;
        Ok(folder)
    }

    /// Where to write until [`Self::commit`].
    pub fn staging(&self) -> PathBuf {
        self.workspace.path().join("new")
    }

    /// Room for files that are needed only until then, on the same disk.
    pub fn scratch(&self) -> &Path {
        self.workspace.path()
    }

    /// Files that the user added to an earlier result move into the new one.
    pub fn commit(mut self) -> Result<()> {
        let _uninterrupted = unfinished();
        let (new, old) = (self.staging(), self.workspace.path().join(EARLIER_RESULT));
        let failed = |cause| Error::writing(&self.path, cause);
        create_parent(&self.target).map_err(failed)?;
        if !self.target.exists() {
            return fs::rename(new, &self.target).map_err(failed);
        }
        fs::rename(&self.target, &old).map_err(|cause| {
            failed(cause).remedy("if it is a mount point, give -o a folder inside it")
        })?;
        let replaced =
            fs::rename(new, &self.target).and_then(|()| move_missing(&old, &self.target));
        replaced.map_err(|cause| {
            self.workspace.disable_cleanup(true);
            failed(cause).remedy(format!("the earlier result is kept in {}", old.display()))
        })
    }
}

/// Refuses an output that would replace one of the inputs.
pub(crate) fn refuse_overwriting(output: &Path, inputs: &[PathBuf]) -> Result<()> {
    let Ok(target) = output.canonicalize() else { return Ok(()) };
    if inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == target)) {
        return Err(Error::usage("is an input too, and would be lost")
            .in_file(output)
            .remedy("give -o another name"));
    }
    Ok(())
}

/// An absolute path with its links followed, so that a rename replaces what they lead to.
pub(crate) fn resolve(path: &Path) -> io::Result<PathBuf> {
    let absolute = std::path::absolute(path)?;
    let existing = absolute.ancestors().find(|ancestor| ancestor.exists()).unwrap_or(&absolute);
    let rest = absolute.strip_prefix(existing).unwrap_or(Path::new(""));
    Ok(existing.canonicalize()?.components().chain(rest.components()).collect())
}

/// Relative if the two share a folder below the root, so that they can be moved together.
pub(crate) fn as_seen_from(scenario: &Path, trace: &Path) -> Result<PathBuf> {
    let absolute = |path: &Path| resolve(path).map_err(|cause| Error::reading(path, &cause));
    let (target, origin) = (absolute(trace)?, absolute(scenario)?);
    let folder = origin.parent().unwrap_or(&origin);
    let shared = folder.components().zip(target.components()).take_while(|(a, b)| a == b).count();
    if is_standard_stream(scenario) || shared < 2 {
        return Ok(target);
    }
    Ok(folder
        .components()
        .skip(shared)
        .map(|_| Component::ParentDir)
        .chain(target.components().skip(shared))
        .collect())
}

/// The folder to stage in. Missing folders are made only at the commit, so that a failure leaves
/// none. What killed runs left there is removed: their locks died with them.
fn swept_ancestor(target: &Path) -> &Path {
    let folder = target.ancestors().skip(1).find(|ancestor| ancestor.exists()).unwrap_or(target);
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    for entry in
        entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(STAGING_PREFIX))
    {
        let (path, is_folder) = (entry.path(), entry.file_type().is_ok_and(|kind| kind.is_dir()));
        let is_settled = entry
            .metadata()
            .and_then(|metadata| metadata.modified())
            .is_ok_and(|time| time.elapsed().is_ok_and(|age| age > LOCKING_TIME));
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

/// Marks a staged output as in use. Where locks do not work, nothing is swept either.
fn hold(file: &File) {
    let _ = file.try_lock();
}

fn create_parent(target: &Path) -> io::Result<()> {
    target.parent().map_or(Ok(()), fs::create_dir_all)
}

fn move_missing(from: &Path, to: &Path) -> io::Result<()> {
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        if name != REPORT && to.join(&name).symlink_metadata().is_err() {
            fs::rename(from.join(&name), to.join(&name))?;
        }
    }
    Ok(())
}
