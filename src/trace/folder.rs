//! The files of a folder of rotated traces.

use std::fs;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

const DEEPEST: usize = 8;

/// In the order of their names, with those of the folders within.
pub(super) fn files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    gather(folder, 0, &mut files)?;
    Ok(files)
}

fn gather(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    if depth > DEEPEST {
        return Err(Error::new(format!("lies more than {DEEPEST} folders deep"))
            .in_file(folder)
            .remedy("name a folder nearer to the traces"));
    }
    let entries = fs::read_dir(folder).and_then(|entries| {
        entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()
    });
    let mut paths = entries.map_err(|cause| Error::reading(folder, &cause))?;
    paths.sort();
    for path in paths.into_iter().filter(|path| {
        !path.file_name().is_some_and(|name| name.to_string_lossy().starts_with('.'))
    }) {
        if path.is_dir() {
            gather(&path, depth + 1, files)?;
        } else if path.is_file() {
            files.push(path);
        }
    }
    Ok(())
}
