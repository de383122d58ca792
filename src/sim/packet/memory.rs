//! The memory that the packet engine will take, and the end of a run that finds no more.

use super::Simulation;
use super::classic_hosts::{ReceivingEnd, SendingEnd};
use super::compact_links::CompactLink;
use super::connections::Account;
use super::event::{Event, Slot};
use super::linux_hosts::Connection;
use super::transfers::Transfer;
use crate::base::error::{Error, Result};
use crate::base::memory::{Growing, available, room_for_threads};
use crate::base::units::Instant;
use crate::model::scenario::{Group, Scenario};
use crate::protocol::transport::Stack;
use crate::sim::footprint;
use crate::sim::workload::PlacedFlow;

/// In bytes: the series of a link or a group, for each interval.
const SERIES: f64 = 7.0 * 16.0;
/// What a sender of the linux stack keeps of its segments, with a usual window.
const SCOREBOARD: usize = 2500;
/// The most that it keeps of one: its fate, and for BBR a snapshot of the rate.
pub(super) const SEGMENT: usize = 56;
/// Besides its event, a packet takes room in a calendar that is being filed anew.
const PACKET: f64 = 2.0 * size_of::<Event>() as f64;
/// For what the flows in a table keep outside it.
const HEADROOM: f64 = 0.25;
/// With fewer open, it is their packets that have filled the memory.
const MANY_FLOWS: usize = 10_000;
const FEWER_PACKETS: &str = "too many packets are on their way at once: lower the load, the windows, the buffers or the rates of UDP, or use --engine flow";

/// In bytes, for long-lived flows and the network. What a trace's flows take is not known in advance.
pub(crate) fn estimate(scenario: &Scenario, threads: usize) -> f64 {
    let of_flow = |group: &Group| match group.tcp.stack {
        Stack::Classic => {
            size_of::<SendingEnd>() + size_of::<ReceivingEnd>() + size_of::<Transfer>()
        }
        Stack::Linux => size_of::<Connection>() + size_of::<Account>() + SCOREBOARD,
    };
    let size = scenario.tcp.packet_size();
    let in_flight = |group: &Group| {
        let links = group.path.hops.iter().map(|hop| &scenario.links[hop.link()]);
        let of_path = scenario.bottleneck(&group.path.hops).0 * group.rtt.0 / 8.0 / f64::from(size)
            + links.map(|link| link.buffer.in_packets(size)).fold(f64::INFINITY, f64::min);
        // In a generated network each flow has a path, and shares its upper links with many.
        let of_paths = if scenario.generated.is_some() {
            group.long_lived_flows() as f64 * of_path.sqrt()
        } else {
            of_path
        };
        (group.long_lived_flows() as f64 * f64::from(group.tcp.max_window))
            .min(of_paths + group.long_lived_flows() as f64)
    };
    let flows: f64 = scenario
        .groups
        .iter()
        .map(|group| group.long_lived_flows() as f64 * of_flow(group) as f64)
        .sum();
    // A generated network keeps its readings as well as its series.
    let watched = scenario
        .generated
        .as_ref()
        .map_or(0, |generated| 2 * (scenario.links.len() + generated.watched.len()));
    let subjects = (2 * scenario.links.len() + scenario.groups.len() + watched) as f64;
    let series = subjects * SERIES * (scenario.duration.0 / scenario.interval.0).ceil();
    let (compact, routes) = scenario.generated.as_ref().map_or((0, 0), |generated| {
        (
            2 * generated.shape.nodes() * size_of::<CompactLink>() as u64,
            generated.shape.routing_bytes(),
        )
    });
    let shared = footprint::shared(scenario)
        + routes as f64
        + PACKET * scenario.groups.iter().map(in_flight).sum::<f64>();
    shared + threads as f64 * (flows + series + compact as f64)
}

pub(super) fn fits(scenario: &Scenario, threads: usize) -> bool {
    available().is_none_or(|room| estimate(scenario, threads) <= room)
        && threads - 1 <= room_for_threads()
}

pub(crate) fn check_counts(scenario: &Scenario) -> Result<()> {
    // The counts of a compact link have 32 bits, and at least every other packet is a full one.
    let packets = scenario.links.iter().map(|link| {
        link.capacity.0 / 8.0 / f64::from(scenario.tcp.packet_size()) * scenario.duration.0
    });
    if scenario.generated.is_some() && 4.0 * packets.fold(0.0, f64::max) > u32::MAX.into() {
        return Err(Error::new(
            "a link of a generated network can carry at most a billion packets in a run",
        )
        .remedy("shorten `duration`"));
    }
    Ok(())
}

impl Simulation<'_> {
    /// Before a flow is opened.
    #[inline]
    pub(super) fn make_room_for(&mut self, flow: &PlacedFlow, now: Instant) -> Result<()> {
        let has_room = self.memory.allows(footprint::of_open(flow))
            && self.connections.make_room(1, HEADROOM)
            && self.accounts.make_room(1, HEADROOM)
            && self.senders.make_room(2, HEADROOM)
            && self.receivers.make_room(2, HEADROOM)
            && self.transfers.make_room(2, HEADROOM);
        if has_room { Ok(()) } else { Err(self.give_up(now)) }
    }

    /// For an endpoint on the linux stack, which has a record of each segment that awaits its ACK.
    #[inline]
    pub(super) fn has_room_to_copy(&mut self, slot: Slot) -> bool {
        let host = &self.connections[slot as usize / 2].hosts[slot as usize % 2];
        let limits = self.linux_configs[host.port.config as usize].limits;
        let acked = host.tcp.acked_bytes() / u64::from(limits.mss);
        let awaited = host.tcp.segments_sent().saturating_sub(acked).min(limits.max_window.into());
        self.calendar.allows(size_of_val(host) + SEGMENT * awaited as usize)
    }

    /// After the event queue has come to a stop.
    #[inline]
    pub(super) fn check_calendar(&mut self) -> Result<()> {
        if self.calendar.is_out_of_memory() {
            Err(self.give_up(self.calendar.time()))
        } else {
            Ok(())
        }
    }

    #[cold]
    pub(super) fn give_up(&mut self, now: Instant) -> Error {
        self.calendar.give_up();
        let open = self.accounts.iter().filter(|account| account.flow.is_some()).count()
            + self.transfers.iter().filter(|transfer| transfer.flow.is_some()).count();
        let remedy = if open < MANY_FLOWS { FEWER_PACKETS } else { footprint::FEWER_FLOWS };
        footprint::outgrown(self.timeline.clock.seconds_at(now), open, remedy)
    }
}
