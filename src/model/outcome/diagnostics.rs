//! What an engine has to say of its own running.

use serde::{Deserialize, Serialize};

use super::Warning;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Diagnostics {
    pub warnings: Vec<Warning>,
    pub lateness: Option<Lateness>,
    pub execution: Option<Execution>,
}

/// How the packet engine ran, on which no result depends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Execution {
    pub sync: String,
    pub threads: usize,
    /// Why it was so.
    pub reason: String,
    /// In seconds: the least delay between two threads, and the real time before the first event.
    pub lookahead: Option<f64>,
    pub setup_seconds: f64,
    /// Without those that were rolled back; and for each second of real time.
    pub events: u64,
    pub events_per_second: f64,
    /// The share of them that came from another thread.
    pub remote_share: f64,
    pub rollbacks: u64,
    /// The share of all events handled that were not rolled back.
    pub efficiency: f64,
}

impl Execution {
    pub fn sequential(events: u64, reason: &str) -> Self {
        Self {
            sync: "sequential".into(),
            threads: 1,
            reason: reason.into(),
            lookahead: None,
            setup_seconds: 0.0,
            events,
            events_per_second: 0.0,
            remote_share: 0.0,
            rollbacks: 0,
            efficiency: 1.0,
        }
    }
}

/// In seconds: how late packets left their links, and how late flows started, in a run in real time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lateness {
    pub packet_mean: Option<f64>,
    pub packet_p99: Option<f64>,
    pub packet_max: Option<f64>,
    pub start_mean: Option<f64>,
    pub start_p99: Option<f64>,
    pub start_max: Option<f64>,
}
