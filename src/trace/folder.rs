//! The files of a folder of rotated traces, or of a table that a data tool wrote in parts.

use std::fs;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

use crate::base::error::{Error, Result};
use crate::store::RECORD_FILE;

const MAX_DEPTH: usize = 8;
/// They look like tables, but only repeat the footers of the files beside them.
const PARQUET_SUMMARIES: [&str; 2] = ["_metadata", "_common_metadata"];
const NULL_PARTITIONS: [&str; 2] = ["__HIVE_DEFAULT_PARTITION__", "NULL"];

#[derive(Default)]
pub(super) struct Listing {
    /// In the order of their names, with those of the folders within.
    pub files: Vec<PathBuf>,
    /// Those that hold unfinished work, such as Spark's `_temporary`, or shrink's own results.
    pub skipped_folders: u64,
}

pub(super) fn list(folder: &Path) -> Result<Listing> {
    let mut listing = Listing::default();
    gather(folder, 0, &mut listing)?;
    Ok(listing)
}

/// Spark, DuckDB and pyarrow take a column out of the files, and put it in folders such as
/// `protocol=17`. These are the names and values of those from `root` down, the innermost first.
pub(crate) fn partitions(file: &Path, root: &Path) -> Vec<(String, String)> {
    let partition = |folder: &Path| {
        let (name, value) = folder.file_name()?.to_str()?.split_once('=')?;
        let value = if NULL_PARTITIONS.contains(&value) { "" } else { value };
        Some((name.to_owned(), percent_decode_str(value).decode_utf8_lossy().into_owned()))
    };
    let folders = file.ancestors().skip(1).take_while(|folder| folder.starts_with(root));
    folders.filter_map(partition).collect()
}

fn gather(folder: &Path, depth: usize, listing: &mut Listing) -> Result<()> {
    if depth > MAX_DEPTH {
        return Err(Error::new(format!("lies more than {MAX_DEPTH} folders deep"))
            .in_file(folder)
            .remedy("name a folder nearer to the traces"));
    }
    let entries = fs::read_dir(folder).and_then(|entries| {
        entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()
    });
    let mut paths = entries.map_err(|cause| Error::reading(folder, &cause))?;
    paths.sort();
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if name.starts_with('.') || PARQUET_SUMMARIES.contains(&&*name) {
            continue;
        }
        if path.is_file() {
            listing.files.push(path);
        } else if name == "_delta_log" {
            let fault = "is a Delta table, whose folder also keeps rows that were replaced";
            return Err(Error::new(fault)
                .in_file(folder)
                .remedy("export its current rows as Parquet"));
        } else if (name.starts_with('_') && !name.contains('=')) || path.join(RECORD_FILE).is_file()
        {
            listing.skipped_folders += 1;
        } else if path.is_dir() {
            gather(&path, depth + 1, listing)?;
        }
    }
    Ok(())
}
