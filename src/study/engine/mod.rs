//! Hands a workload to the engine that its scenario names.

mod limits;
mod memory;
#[cfg(test)]
mod tests;

pub(crate) use limits::{check, check_metric, left_out};
pub(crate) use memory::check as check_memory;

use crate::base::error::Result;
use crate::model::outcome::{Outcome, Work};
use crate::model::scenario::Engine;
use crate::sim::workload::Workload;
use crate::sim::{Observer, flow, fluid, packet, sessions, transfer};
use crate::testbed;

pub(crate) fn run(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
) -> Result<(Outcome, Work)> {
    check(workload.scenario)?;
    match workload.scenario.engines.chosen {
        Engine::Packet => packet::run(workload, observer),
        Engine::Flow => sessions::run(flow::FlowNetwork::new(workload), workload, observer),
        Engine::Transfer => {
            sessions::run(transfer::TransferNetwork::new(workload), workload, observer)
        }
        Engine::Fluid => fluid::run(workload, observer),
        Engine::Testbed => testbed::run(workload, observer, None),
    }
}
