//! Refuses a run that cannot fit in memory, before any of it is taken, and words the end of one that outgrows it.

use super::packet;
use crate::base::error::{Error, Result};
use crate::base::memory;
use crate::base::units::human;
use crate::model::scenario::{Engine, Scenario};
use crate::sim::workload::PlacedFlow;

/// In bytes: the program and its writers; a user or a source; a hop of a route, there and back.
const BASE: f64 = 30e6;
const WAITING: f64 = 80.0;
const HOP: f64 = 48.0;
/// About the most that any engine keeps for an open flow without exchanges.
const OPEN_FLOW: usize = 4096;

/// In bytes, what every engine and all its threads share.
pub(super) fn shared(scenario: &Scenario) -> f64 {
    let hops: usize = scenario.routing.paths.iter().map(|way| way.hops.len()).sum();
    BASE + WAITING * scenario.waiting_population() as f64 + HOP * hops as f64
}

/// In bytes, for long-lived flows and the network. What a trace's flows take is not known in advance.
fn estimate(scenario: &Scenario) -> f64 {
    // As measured: a long-lived flow, and an interval of a link's direction and of a group.
    let [flow, direction, group] = match scenario.engines.chosen {
        Engine::Packet => return packet::memory_needed(scenario, 1),
        Engine::Flow => [950.0, 32.0, 112.0],
        Engine::Transfer | Engine::Testbed => [600.0, 32.0, 112.0],
        Engine::Fluid => [0.0, 160.0, 120.0],
    };
    let series =
        direction * 2.0 * scenario.links.len() as f64 + group * scenario.groups.len() as f64;
    shared(scenario)
        + flow * scenario.expected_long_lived_flows()
        + series * (scenario.duration.0 / scenario.interval.0).ceil()
}

pub(crate) fn check(scenario: &Scenario) -> Result<()> {
    packet::check_counts(scenario)?;
    let needed = estimate(scenario);
    match memory::available().filter(|&room| needed > room) {
        Some(room) => Err(memory::shortage("it", needed, room)
            .remedy("use fewer flows or nodes, or a longer `interval`")),
        None => Ok(()),
    }
}

/// In bytes, and on the high side.
#[inline]
pub(super) fn of_open(flow: &PlacedFlow) -> usize {
    OPEN_FLOW + 3 * flow.own.exchanges.heap_bytes()
}

#[cold]
pub(super) fn outgrown(seconds: f64, open_flows: usize, remedy: &str) -> Error {
    let (time, flows) = (human::time(seconds), human::counted(open_flows as u64, "flow"));
    Error::new(format!("out of memory {time} into the run, with {flows} open")).remedy(remedy)
}

pub(super) const FEWER_FLOWS: &str = "flows open faster than they end: lower the load, raise the capacity, shorten `duration`, or give it more memory";
