//! Finds the files that are copies of others, as when a log lies beside its compressed self.

use std::path::{Path, PathBuf};

use foldhash::{HashMap, HashSet};

use super::TraceOptions;
use super::source::Source;
use crate::base::error::Result;

const HEAD_BYTES: usize = 4096;

/// Only files that begin alike are read to their end.
#[derive(Default)]
pub(super) struct CopiedFiles {
    /// By the hash of a head: the first file that had it, until that has been hashed in full.
    heads: HashMap<blake3::Hash, Option<PathBuf>>,
    wholes: HashSet<(blake3::Hash, blake3::Hash)>,
}

impl CopiedFiles {
    /// Two files with other `partitions` are different rows, whatever they hold.
    pub fn is_copy(
        &mut self,
        source: &mut Source,
        partitions: &[(String, String)],
        options: &TraceOptions,
    ) -> Result<bool> {
        let path = source.path().to_owned();
        let bytes = source.fill(HEAD_BYTES)?;
        if bytes.is_empty() || !path.is_file() {
            return Ok(false);
        }
        let head = (blake3::Hasher::new().update(&bytes[..bytes.len().min(HEAD_BYTES)]))
            .update(format!("{partitions:?}").as_bytes())
            .finalize();
        let Some(first) = self.heads.get_mut(&head) else {
            self.heads.insert(head, Some(path));
            return Ok(false);
        };
        if let Some(first) = first.take() {
            self.wholes.insert((head, hash(&first, options)?));
        }
        Ok(!self.wholes.insert((head, hash(&path, options)?)))
    }
}

fn hash(path: &Path, options: &TraceOptions) -> Result<blake3::Hash> {
    let mut hasher = blake3::Hasher::new();
    let mut source = Source::open(path, options)?;
    loop {
        match source.fill(1)?.len() {
            0 => return Ok(hasher.finalize()),
            length => hasher.update(source.take(length)),
        };
    }
}
