//! A group's populations, as flows.

use super::{Load, PlacedFlow};
use crate::base::random::{Purpose, Seed, uniform};
use crate::base::scale::Role;
use crate::base::units::TraceTime;
use crate::model::flow::{TCP, UDP};
use crate::model::scenario::{Group, Scenario};

pub(super) fn of_group(
    scenario: &Scenario,
    index: u32,
    group: &Group,
    first_choice: u32,
    seed: Seed,
) -> Vec<PlacedFlow> {
    let mut flows = Vec::new();
    for (batch, population) in (0..).zip(group.populations()) {
        let mut random = seed.stream(Purpose::Starts, u64::from(index) << 32 | batch);
        let stop = TraceTime(
            population.stop.map_or(f64::INFINITY, |stop| stop.0).min(scenario.duration.0),
        );
        let load = Load::LongLived { stop, max_rate: population.max_rate, udp: population.udp };
        let protocol = if population.udp.is_some() { UDP } else { TCP };
        let starts = (0..population.count)
            .map(|_| population.start.0 + population.spread.0 * uniform(&mut random));
        flows.extend((starts.filter(|start| *start < stop.0)).map(|start| PlacedFlow {
            protocol,
            weight: scenario.weight_of(group),
            ..PlacedFlow::between(scenario, group.ends, start, group.rtt, load)
        }));
    }
    // Each flow gets the algorithm that is furthest behind its share, so that a few are dealt exactly.
    let mut dealt = vec![0.0; group.tcp.algorithms.len()];
    for (number, flow) in (0..).zip(&mut flows) {
        // The few flows of a thinned network stand for many, which a hash would spread evenly.
        let is_thinned = scenario.scaling().apply(Role::Occupancy, 1.0) < 1.0;
        let hash = || seed.derive(Purpose::Routing, u64::from(index) << 32 | number).0;
        flow.spread(scenario, if is_thinned { number } else { hash() });
        let turn = |choice: usize| (dealt[choice] + 0.5) / group.tcp.algorithms[choice].1;
        let choice = (0..dealt.len()).min_by(|&a, &b| turn(a).total_cmp(&turn(b))).unwrap_or(0);
        dealt[choice] += f64::from(flow.is_controlled());
        flow.tcp = first_choice + choice as u32;
    }
    flows
}
