//! The memory that the packet engine will take.

use super::event::Event;
use super::hosts::classic::{ReceivingEnd, SendingEnd, Transfer};
use super::hosts::linux::{Account, Host};
use super::level_meter::LevelMeter;
use super::network::compact;
use crate::base::memory::{available, room_for_threads};
use crate::model::scenario::{Group, Scenario};
use crate::protocol::transport::Stack;
use crate::protocol::transport::linux::Script;
use crate::sim::footprint;

/// In bytes: the series of a link or a group, for each interval.
const SERIES: f64 = 7.0 * 16.0;
/// What a sender of the linux stack keeps of its segments, with a usual window.
const SCOREBOARD: usize = 2500;
/// Besides its event, a packet takes room in a calendar that is being filed anew.
const PACKET: f64 = 2.0 * size_of::<Event>() as f64;

/// In bytes, for long-lived flows and the network. What a trace's flows take is not known in advance.
pub(crate) fn estimate(scenario: &Scenario, threads: usize) -> f64 {
    let of_flow = |group: &Group| match group.tcp.stack {
        Stack::Classic => {
            size_of::<SendingEnd>() + size_of::<ReceivingEnd>() + size_of::<Transfer>()
        }
        Stack::Linux => {
            2 * size_of::<Host>() + size_of::<Script>() + size_of::<Account>() + SCOREBOARD
        }
    };
    let size = scenario.tcp.packet_size();
    let in_flight = |group: &Group| {
        let links = group.path.hops.iter().map(|hop| &scenario.links[hop]);
        let of_path = scenario.bottleneck(&group.path.hops).0 * group.rtt.0 / 8.0 / f64::from(size)
            + links.map(|link| link.buffer.in_packets(size)).fold(f64::INFINITY, f64::min);
        let flows = group.long_lived_flows() as f64;
        (flows * f64::from(group.tcp.max_window))
            .min(compact::in_flight(scenario, flows, of_path) + flows)
    };
    let of_group = |group: &Group| group.long_lived_flows() as f64 * of_flow(group) as f64;
    let flows: f64 = scenario.groups.iter().map(of_group).sum();
    let watched = LevelMeter::extra_series(scenario);
    let subjects = (scenario.links.directions().len() + scenario.groups.len() + watched) as f64;
    let series = subjects * SERIES * (scenario.duration.0 / scenario.interval.0).ceil();
    let [links, routes] = compact::memory_needed(scenario);
    let shared = footprint::shared(scenario)
        + routes
        + PACKET * scenario.groups.iter().map(in_flight).sum::<f64>();
    shared + threads as f64 * (flows + series + links)
}

pub(super) fn fits(scenario: &Scenario, threads: usize) -> bool {
    available().is_none_or(|room| estimate(scenario, threads) <= room)
        && threads - 1 <= room_for_threads()
}
