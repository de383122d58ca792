//! Hashes of what decides a run. They go by the contents of files and their Hive partitions, and not by names or times.

use std::fs::File;
use std::hash::{Hash, Hasher};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;
use siphasher::sip::SipHasher13;

use crate::base::PROGRAM_VERSION;
use crate::base::error::{Error, Result, is_standard_stream};
use crate::model::scenario::Scenario;
use crate::trace;

/// Of each file or folder that has been read.
#[derive(Default)]
pub(super) struct Digests(Mutex<HashMap<PathBuf, u64>>);

/// With the version of the program, whose results may differ from an earlier one's.
pub(super) fn of_text(text: &str) -> String {
    format!("{:016x}", SipHasher13::new().hash(format!("{PROGRAM_VERSION} {text}").as_bytes()))
}

/// Of the files of sizes that a scenario names.
pub(super) fn of_size_files(scenario: &Scenario, digests: &Digests) -> Result<Vec<u64>> {
    let laws = scenario.groups.iter().flat_map(|group| &group.users).map(|users| &users.sizes);
    let laws = laws.chain(scenario.sources.as_ref().map(|sources| &sources.sizes));
    let paths = laws.map(|law| Path::new(law.0.strip_prefix("cdf:").unwrap_or(&law.0)));
    paths.filter(|path| path.is_file()).map(|path| digests.of(path)).collect()
}

pub(super) fn refuse_stream(path: &Path) -> Result<()> {
    match is_standard_stream(path) || path.exists() && !path.is_file() && !path.is_dir() {
        true => Err(Error::usage("can be read only once, and each run or shard reads it again")
            .in_file(path)
            .remedy("save it as a file")),
        false => Ok(()),
    }
}

impl Digests {
    pub fn of(&self, path: &Path) -> Result<u64> {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !known.contains_key(path) {
            refuse_stream(path)?;
            let mut hasher = SipHasher13::new();
            for file in trace::files_at(path)? {
                trace::partitions(&file, path).hash(&mut hasher);
                feed(&file, &mut hasher).map_err(|cause| Error::reading(&file, &cause))?;
            }
            known.insert(path.into(), hasher.finish());
        }
        Ok(known[path])
    }
}

fn feed(path: &Path, hasher: &mut SipHasher13) -> std::io::Result<()> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    hasher.write(&file.get_ref().metadata()?.len().to_le_bytes());
    while let bytes @ [_, ..] = file.fill_buf()? {
        hasher.write(bytes);
        let length = bytes.len();
        file.consume(length);
    }
    Ok(())
}
