//! What an engine has to say of its own running.

use serde::{Deserialize, Serialize};

use super::Warning;

#[derive(Debug, Default)]
pub(crate) struct Conduct {
    pub warnings: Vec<Warning>,
    pub lateness: Option<Lateness>,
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
