//! Outputs that appear whole or not at all: written beside their place, then renamed into it.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tempfile::{Builder, TempPath};

use super::paths::{names_a_folder, resolve};
use super::staging::{
    EARLIER_RESULT, Listed, STAGING_PREFIX, Workspace, hold, swept_ancestor, unfinished,
};
use crate::base::error::{Error, Result, STANDARD_OUTPUT, is_standard_stream};

/// The page in a result folder. Unlike the user's own files, it goes when the result is replaced.
pub(crate) const REPORT: &str = "report.html";
/// Like the report, it is about one run, and goes with that.
pub(super) const LIKENESS: &str = "against_trace.json";

/// For another run to put its result in place.
const MAX_TURN: Duration = Duration::from_secs(2);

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
            return Ok(Self { path: STANDARD_OUTPUT.into(), sink, staged: None });
        }
        if names_a_folder(path) {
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
        let sink = Box::new(io::BufWriter::new(file));
        Ok(Self { path: path.into(), sink, staged: Some((temporary, target, listed)) })
    }

    /// Writes a whole file.
    pub fn save(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
        Self::holding(path, contents)?.commit()
    }

    /// Likewise, but for the commit.
    pub fn holding(path: &Path, contents: impl AsRef<[u8]>) -> Result<Self> {
        let mut output = Self::create(path)?;
        let written = output.write_all(contents.as_ref()).and_then(|()| output.flush());
        written.map_err(|cause| Error::writing(output.path(), cause))?;
        Ok(output)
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
    /// Holds the new folder and, for an instant, the old one.
    workspace: Workspace,
}

impl StagedFolder {
    /// `is_ours` says whether an existing folder that is not empty may be replaced.
    pub fn create(path: &Path, is_ours: impl Fn(&Path) -> Result<bool>) -> Result<Self> {
        let refuse =
            |fault: &str, remedy: &str| Err(Error::new(fault).in_file(path).remedy(remedy));
        if is_standard_stream(path) {
            return Err(Error::usage("results are a folder, which cannot go to standard output")
                .remedy("give -o the name of a folder, and add --json to print the figures"));
        }
        let failed = |cause| Error::writing(path, cause);
        let target = resolve(path).map_err(failed)?;
        let give_another = "give -o a new or an empty folder";
        if target.is_dir() {
            if std::env::current_dir().is_ok_and(|current| current.starts_with(&target)) {
                let remedy = "give -o a folder inside it, such as out/";
                return refuse("is or holds the current folder", remedy);
            }
            if fs::read_dir(&target).map_err(failed)?.next().is_some() && !is_ours(path)? {
                let fault = "holds files that are not a result of shrink, so it is left alone";
                return refuse(fault, give_another);
            }
        } else if target.exists() {
            return refuse("is a file, and results are a folder", give_another);
        }
        let workspace = Workspace::beside(&target).map_err(failed)?;
        let folder = Self { path: path.into(), target, workspace };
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
        let (new, old) = (self.staging(), self.workspace.path().join(EARLIER_RESULT));
        let failed = |cause| Error::writing(&self.path, cause);
        create_parent(&self.target).map_err(failed)?;
        let (_turn, _uninterrupted) = (self.target.parent().and_then(take_turn), unfinished());
        if !self.target.exists() {
            return fs::rename(new, &self.target).map_err(failed);
        }
        fs::rename(&self.target, &old).map_err(|cause| {
            failed(cause).remedy("if it is a mount point, give -o a folder inside it")
        })?;
        let replaced =
            fs::rename(new, &self.target).and_then(|()| move_missing(&old, &self.target));
        replaced.map_err(|cause| {
            self.workspace.keep();
            failed(cause).remedy(format!("the earlier result is kept in {}", old.display()))
        })
    }
}

/// Keeps two runs from swapping results in one folder at once, where it can be locked.
fn take_turn(folder: &Path) -> Option<File> {
    let (folder, began) = (File::open(folder).ok()?, Instant::now());
    while matches!(folder.try_lock(), Err(TryLockError::WouldBlock)) && began.elapsed() < MAX_TURN {
        std::thread::sleep(Duration::from_millis(1));
    }
    Some(folder)
}

fn create_parent(target: &Path) -> io::Result<()> {
    target.parent().map_or(Ok(()), fs::create_dir_all)
}

fn move_missing(from: &Path, to: &Path) -> io::Result<()> {
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        if name != REPORT && name != LIKENESS && to.join(&name).symlink_metadata().is_err() {
            fs::rename(from.join(&name), to.join(&name))?;
        }
    }
    Ok(())
}
