//! Units, errors, random streams, statistics, max-min sharing and the scaling laws.

pub(crate) mod cancel;
pub(crate) mod error;
pub(crate) mod max_min;
pub(crate) mod memory;
pub(crate) mod prefetch;
pub(crate) mod privacy;
pub(crate) mod random;
pub(crate) mod ranges;
pub(crate) mod scale;
pub(crate) mod settings;
pub(crate) mod sorting;
pub(crate) mod stats;
pub(crate) mod text_file;
pub(crate) mod units;

pub(crate) const PROGRAM_VERSION: &str = env!("CARGO_PKG_VERSION");
