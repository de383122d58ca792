//! Workload to outcome. No engine knows of another.

mod agenda;
mod flow;
mod flow_meter;
mod fluid;
mod footprint;
mod joining;
mod lane_meter;
mod ledger;
mod limits;
mod links;
mod packet;
mod paths;
mod sessions;
mod testbed;
#[cfg(test)]
mod tests;
mod timeline;
mod transfer;

pub(crate) use footprint::check as check_memory;
pub(crate) use limits::{check, check_metric, left_out};
pub(crate) use testbed::{
    IF_LOST, Limits, PEER_LOST, Remote, Server, Token, most_at_once as most_testbeds, play,
};

use crate::error::Result;
use crate::outcome::{Conduct, FlowResult, Outcome, Work};
use crate::scenario::Engine;
use crate::workload::Workload;

/// On the engine that the workload's scenario names.
pub(crate) fn run(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
) -> Result<(Outcome, Work)> {
    check(workload.scenario)?;
    match workload.scenario.engines.chosen {
        Engine::Packet => packet::run(workload, observer),
        Engine::Flow => sessions::run(flow::Network::new(workload), workload, observer),
        Engine::Transfer => sessions::run(transfer::Network::new(workload), workload, observer),
        Engine::Fluid => fluid::run(workload, observer),
        Engine::Testbed => testbed::run(workload, observer),
    }
}

/// Hears from an engine while it runs.
pub(crate) trait Observer {
    fn flow_ended(&mut self, flow: FlowResult) -> Result<()>;
    /// With the share of the run that is done.
    fn progressed(&mut self, share: f64);
    /// At the end, from an engine that has something to say.
    fn remarked(&mut self, _: Conduct) {}
}
