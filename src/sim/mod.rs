//! Workload to outcome. No engine knows of another.

pub(crate) mod capture;
pub(crate) mod event_queue;
pub(crate) mod flow;
pub(crate) mod flow_meter;
pub(crate) mod fluid;
pub(crate) mod fluid_network;
pub(crate) mod footprint;
pub(crate) mod ledger;
pub(crate) mod links;
pub(crate) mod offered_load;
pub(crate) mod packet;
mod path_meter;
mod paths;
pub(crate) mod sessions;
pub(crate) mod timeline;
pub(crate) mod transfer;
pub(crate) mod workload;

use crate::base::error::Result;
use crate::model::outcome::{Diagnostics, FlowResult};

/// Hears from an engine while it runs.
pub(crate) trait Observer {
    fn flow_ended(&mut self, flow: FlowResult) -> Result<()>;
    /// With the share of the run that is done. An error ends the run.
    fn progressed(&mut self, _share: f64) -> Result<()> {
        Ok(())
    }
    /// In order of time, if the workload has a `captured_link`.
    fn captured(&mut self, _: capture::CapturedFrame) -> Result<()> {
        Ok(())
    }
    /// At the end, from an engine that has something to say.
    fn remarked(&mut self, _: Diagnostics) {}
}
