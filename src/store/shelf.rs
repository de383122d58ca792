//! Where the shards of a prediction leave their pieces for the merge. A piece is one slice or one replica.

use std::path::{Path, PathBuf};
use std::{fs, io};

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

    /// The first copy that is intact: its figures, and where its flows are.
    fn find(&self, piece: usize) -> Option<(Vec<u8>, PathBuf)> {
        self.folders.iter().find_map(|folder| {
            let [figures, flows] = paths_of(folder, piece);
            let bytes = fs::read(figures).ok()?;
            let (own, sum) = bytes.split_last_chunk::<CHECKSUM_BYTES>()?;
            (checksum(piece, own, &flows).ok()? == *sum).then(|| (own.to_vec(), flows))
        })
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
        let [path, of_flows] = paths_of(&self.folders[0], piece);
        flows.move_to(of_flows.clone())?;
        let mut bytes =
            postcard::to_stdvec(figures).map_err(|cause| Error::writing(&path, cause))?;
        let sum = checksum(piece, &bytes, &of_flows)
            .map_err(|cause| Error::reading(&of_flows, &cause))?;
        bytes.extend(sum.as_bytes());
        Output::save(&path, bytes)
    }

    /// `None` if it is missing or damaged.
    pub fn take<T: DeserializeOwned>(&self, piece: usize) -> Option<(T, FlowResults)> {
        let (figures, flows) = self.find(piece)?;
        Some((postcard::from_bytes(&figures).ok()?, FlowResults::spooled_at(flows)))
    }
}

/// Names count from 1, as messages do.
fn paths_of(folder: &Path, piece: usize) -> [PathBuf; 2] {
    ["figures", "flows"].map(|ending| folder.join(format!("{}.{ending}", piece + 1)))
}

fn checksum(piece: usize, figures: &[u8], flows: &Path) -> io::Result<blake3::Hash> {
    let (mut hasher, mut flows) = (blake3::Hasher::new(), fs::File::open(flows)?);
    hasher.update(&(piece as u64).to_le_bytes()).update(figures);
    io::copy(&mut flows, &mut hasher).map(|_| hasher.finalize())
}
