//! Versioned Parquet tables and result folders, written whole or not at all.

pub(crate) mod atomic;
pub(crate) mod capture_file;
pub(crate) mod columns;
mod flow_cells;
pub(crate) mod flow_headings;
mod flow_results;
pub(crate) mod flow_row;
pub(crate) mod flow_table;
pub(crate) mod flow_units;
mod format;
pub(crate) mod likeness;
mod parquet_file;
pub(crate) mod paths;
mod recorded_scenario;
pub(crate) mod results;
mod run_record;
pub(crate) mod shelf;
mod spool;
mod staging;
mod stored_flows;
pub(crate) mod study;
pub(crate) mod sweep;
mod table;
pub(crate) mod validation;

pub(crate) use atomic::REPORT;
pub(crate) use flow_results::{FlowResults, FlowResultsWriter};
pub(crate) use recorded_scenario::{LinkRecord, RecordedScenario};
pub(crate) use results::Run;
pub(crate) use run_record::{Cost, RECORD_FILE, RunRecord, Sliced, Stage};
pub(crate) use staging::{Workspace, abandon_all};
pub(crate) use stored_flows::StoredFlows;
