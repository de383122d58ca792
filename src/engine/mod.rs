//! Workload to outcome. No engine knows of another.

pub(crate) mod packet;

use crate::error::Result;
use crate::outcome::FlowResult;

/// Hears from an engine while it runs.
pub(crate) trait Observer {
    fn flow_ended(&mut self, flow: FlowResult) -> Result<()>;
    /// With the share of the run that is done.
    fn progressed(&mut self, share: f64);
}
