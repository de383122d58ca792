//! The file in a result folder that sets the replay beside its trace.

use std::fs;
use std::path::Path;

use super::atomic::LIKENESS;
use crate::base::error::{Error, Result};
use crate::model::outcome::Likeness;

pub(crate) fn write(folder: &Path, likeness: &Likeness) -> Result<()> {
    let path = folder.join(LIKENESS);
    fs::write(&path, serde_json::json!(likeness).to_string())
        .map_err(|cause| Error::writing(&path, cause))
}

/// `None` for any other result.
pub(crate) fn read(folder: &Path) -> Result<Option<Likeness>> {
    let path = folder.join(LIKENESS);
    if !path.exists() {
        return Ok(None);
    }
    let bytes = fs::read(&path).map_err(|cause| Error::reading(&path, &cause))?;
    serde_json::from_slice(&bytes).map_err(|_| super::flow_results::altered(&path))
}
