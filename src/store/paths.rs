//! Where one path lies, as seen from another.

use std::io;
use std::path::{Component, Path, PathBuf};

use crate::base::error::{Error, Result, is_standard_stream};

/// Refuses an output that would replace one of the inputs, or be read with them the next time.
pub(crate) fn refuse_overwriting(output: &Path, inputs: &[PathBuf]) -> Result<()> {
    let Some(target) = resolve(output).ok().filter(|_| !is_standard_stream(output)) else {
        return Ok(());
    };
    let mut places = inputs.iter().filter_map(|input| Some((input, input.canonicalize().ok()?)));
    let (fault, remedy) = match places.find(|(_, place)| target.starts_with(place)) {
        None => return Ok(()),
        Some((_, place)) if place == target => {
            ("is an input too, and would be lost".to_owned(), "give -o another name")
        }
        Some((folder, _)) => (
            format!("is inside {}, all of which is an input", folder.display()),
            "give -o a place outside that folder",
        ),
    };
    Err(Error::usage(fault).in_file(output).remedy(remedy))
}

/// Refuses a name that promises another format than `what`, which also guards such a file against a slip of `-o`.
pub(crate) fn refuse_misnamed(output: &Path, what: &str, endings: &[&str]) -> Result<()> {
    const KNOWN: [&str; 16] = [
        "pcap", "pcapng", "cap", "ipfix", "log", "csv", "tsv", "json", "parquet", "toml", "html",
        "gz", "zst", "xz", "bz2", "lz4",
    ];
    let ending = output.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if !KNOWN.contains(&&*ending) || endings.contains(&&*ending) {
        return Ok(());
    }
    Err(Error::usage(format!("would hold {what}, and not what .{ending} promises"))
        .in_file(output)
        .remedy(format!("give -o a name that ends in .{}", endings.join(" or ."))))
}

/// One that exists, or one that ends in a slash.
pub(crate) fn names_a_folder(path: &Path) -> bool {
    path.is_dir() || path.as_os_str().to_string_lossy().ends_with(std::path::is_separator)
}

/// An absolute path with its links followed, so that a rename replaces what they lead to.
pub(super) fn resolve(path: &Path) -> io::Result<PathBuf> {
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
    let ups = folder.components().skip(shared).map(|_| Component::ParentDir);
    Ok(ups.chain(target.components().skip(shared)).collect())
}
