//! How like its own trace a replay is.

use serde::{Deserialize, Serialize};

/// Arrays hold the trace's own, then the replay's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Likeness {
    pub matches: bool,
    pub figures: Vec<PairedFigure>,
    /// Goodput over time, in bit/s, and the seconds of each of its values.
    pub goodput: [Vec<f64>; 2],
    pub interval: f64,
    /// Completion times at each percentile from 1 to 99. Only a capture has them.
    pub fct_percentiles: [Vec<f64>; 2],
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PairedFigure {
    pub name: String,
    /// Of a figure of the load: the seconds over which that is averaged.
    pub scale: Option<f64>,
    pub unit: String,
    pub trace: f64,
    pub replay: f64,
    /// `None` where the trace is too coarse to say.
    pub matches: Option<bool>,
}
