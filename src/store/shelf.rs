//! Where the shards of a prediction leave their pieces for the merge. A piece is one slice or one replica.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::atomic::Output;
use super::flow_results::FlowResults;
use crate::base::error::{Error, Result};

/// Within the result folder.
const SHARDS: &str = "shards";
pub(crate) const LOGS: &str = "logs";
const CHECKSUM_BYTES: usize = blake3::OUT_LEN;

/// Whether a folder holds nothing but what shards and their jobs leave.
pub(super) fn holds_only_shards(folder: &Path) -> bool {
    fs::read_dir(folder).is_ok_and(|entries| {
        entries.flatten().all(|entry| entry.file_name() == SHARDS || entry.file_name() == LOGS)
    }) && folder.join(SHARDS).is_dir()
}

pub(crate) struct Shelf {
    /// Pieces are put in the first, and looked for in all.
    folders: Vec<PathBuf>,
}

impl Shelf {
    /// `id` names all that decides the pieces, so those of another prediction are never taken for them.
    pub fn new<'a>(outputs: impl IntoIterator<Item = &'a PathBuf>, id: &str) -> Self {
        Self { folders: outputs.into_iter().map(|output| output.join(SHARDS).join(id)).collect() }
    }

    /// Returns a place for files that will be put on it.
    pub fn claim(&self) -> Result<&Path> {
        let folder = &self.folders[0];
        fs::create_dir_all(folder)
            .map(|()| &**folder)
            .map_err(|cause| Error::writing(folder, cause))
    }

    fn find(&self, piece: usize) -> Option<PathBuf> {
        self.folders
            .iter()
            .map(|folder| folder.join(format!("{piece}.figures")))
            .find(|path| path.is_file())
    }

    pub fn has(&self, piece: usize) -> bool {
        self.find(piece).is_some()
    }

    /// Its figures come last, so a piece is there whole or not at all. `flows` are a spool.
    pub fn put(
        &self,
        piece: usize,
        figures: &impl Serialize,
        mut flows: FlowResults,
    ) -> Result<()> {
        let path = self.folders[0].join(format!("{piece}.figures"));
        flows.move_to(path.with_extension("flows"))?;
        let mut bytes =
            postcard::to_stdvec(figures).map_err(|cause| Error::writing(&path, cause))?;
        bytes.extend(blake3::hash(&bytes).as_bytes());
        Output::save(&path, bytes)
    }

    pub fn take<T: DeserializeOwned>(&self, piece: usize) -> Result<Option<(T, FlowResults)>> {
        let Some(path) = self.find(piece) else { return Ok(None) };
        let bytes = fs::read(&path).map_err(|cause| Error::reading(&path, &cause))?;
        let whole = bytes
            .split_last_chunk::<CHECKSUM_BYTES>()
            .filter(|(own, sum)| blake3::hash(own) == **sum);
        let figures =
            whole.and_then(|(own, _)| postcard::from_bytes(own).ok()).ok_or_else(|| {
                Error::new("is not as shrink wrote it")
                    .in_file(&path)
                    .remedy("remove it, and run its shard again")
            })?;
        Ok(Some((figures, FlowResults::spooled_at(path.with_extension("flows")))))
    }
}
