//! Refuses a run that cannot fit in memory, before any of it is taken.

use crate::base::error::Result;
use crate::base::memory;
use crate::model::scenario::{Engine, Scenario};
use crate::sim::footprint::shared;
use crate::sim::packet;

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
        direction * 2.0 * scenario.links.count() as f64 + group * scenario.groups.len() as f64;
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
