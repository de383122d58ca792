//! Versioned Parquet tables and result folders, written whole or not at all.

pub(crate) mod atomic;
mod columns;
pub(crate) mod flow_csv;
pub(crate) mod flow_row;
pub(crate) mod flow_table;
mod format;
pub(crate) mod results;
mod run_record;
mod table;

pub(crate) use format::PROGRAM_VERSION;
pub(crate) use run_record::{Cost, RunRecord, Stage};
