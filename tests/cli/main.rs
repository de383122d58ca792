//! The `shrink` command, run as a user would run it.

mod against_trace;
mod bad_input;
mod capacity;
mod changes;
mod compare;
mod connections;
mod data_tools;
mod doubts;
mod engines;
mod error_bars;
mod extremes;
mod farms;
mod flow_engine;
mod fluid_engine;
mod foreground;
mod gates;
mod generate;
mod generated;
mod growth;
mod hidden_flows;
mod imports;
mod init;
mod leaks;
#[cfg(target_os = "linux")]
mod limits;
mod linux;
#[cfg(unix)]
mod manual;
mod mesonet;
#[cfg(unix)]
mod mishaps;
mod outputs;
mod placing;
mod planning;
mod predict;
mod records;
#[path = "../released/api.rs"]
mod released_api;
mod released_files;
mod replay_captures;
mod report;
mod require;
mod sampled_captures;
mod scaling_laws;
mod shards;
mod shell_help;
mod size_classes;
mod slices;
#[cfg(unix)]
mod slurm;
mod source;
mod stages;
mod support;
mod sweep;
mod timing;
mod traffic;
mod transfer_engine;
mod uncertain_input;
mod validate;
mod warnings;
