//! The `[traffic]` table.

use std::path::PathBuf;

use serde::{Serialize, Serializer};

use crate::base::settings::{apply, is_one, unscaled_table};
use crate::base::units::FlowRate;
use crate::model::growth::{MAX_GROWTH, MIN_GROWTH};

/// It stays at full scale, as its trace does. The workload scales each flow as it places it.
#[apply(unscaled_table)]
pub(crate) struct Traffic {
    /// A trace, or a list of them, relative to this file.
    #[serde(serialize_with = "one_or_list", skip_serializing_if = "Vec::is_empty")]
    pub flows: Vec<PathBuf>,
    /// Multiplies the traffic.
    #[default(1.0)]
    #[schemars(range(min = MIN_GROWTH, max = MAX_GROWTH))]
    #[serde(skip_serializing_if = "is_one")]
    pub growth: f64,
    /// Whether a flow's `rtt` overrides its group's.
    #[default(true)]
    pub own_rtt: bool,
    /// Whether a flow on the far `side` is opened from its group's `to`.
    pub own_side: bool,
    /// Whether a flow keeps its `mss` and `header_bytes`. Default: true, unless a `tcp` table sets `mss`.
    pub own_mss: bool,
    /// Whether a flow keeps its `receive_window`.
    #[default(true)]
    pub own_window: bool,
    /// Whether a flow keeps its `max_rate`.
    #[default(true)]
    pub own_rate: bool,
    /// Whether a flow keeps its requests and pauses.
    #[default(true)]
    pub own_exchanges: bool,
    /// Whether starts that a coarse clock rounded are spread over its step.
    #[default(true)]
    #[serde(skip_serializing_if = "Clone::clone")]
    pub spread_starts: bool,
    /// The most that a trace's sender sends. Default: 10Gbps, unless the links reach the hosts.
    #[schemars(extend("minimum" = 1))]
    pub host_rate: Option<FlowRate>,
}

fn one_or_list<S: Serializer>(paths: &[PathBuf], to: S) -> Result<S::Ok, S::Error> {
    match paths {
        [only] => only.to_string_lossy().serialize(to),
        _ => to.collect_seq(paths.iter().map(|path| path.to_string_lossy())),
    }
}
