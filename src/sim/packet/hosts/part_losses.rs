//! Lets a part of a cut flow hear of the losses that its whole would have met.
//!
//! A tenth of a flow sends a tenth of the packets, so it would slip through most overflows that make
//! the whole cut its window. Each of its segments therefore stands for those of the other parts too.
//! If one of them would have been dropped, it arrives with a congestion mark, as under ECN.

use crate::base::random::{scramble, unit_interval};
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::protocol::qdisc::QueueSettings;
use crate::protocol::transport::{Flags, Segment};
use crate::sim::packet::event::LinkCounts;
use crate::sim::packet::network::Network;
use crate::sim::workload::PlacedFlow;

/// A full buffer drops runs of about so many packets of one flow, which cost it only one cut.
const TAIL_DROP_RUN: f64 = 4.0;

#[derive(Default)]
pub(in crate::sim::packet) struct PartLosses {
    route: u32,
    is_reversed: bool,
    parts: f32,
    /// If so, each packet brings its link's counts.
    has_one_link: bool,
    /// By receiving endpoint: whether it has had a segment and, on a longer path, each link's counts by then.
    has_begun: [bool; 2],
    seen: [Vec<LinkCounts>; 2],
}

impl PartLosses {
    pub fn has_one_link(flow: &PlacedFlow, Scenario { routing, .. }: &Scenario) -> bool {
        routing.paths[flow.route as usize].hops.len() == 1 && routing.topology_changes.is_empty()
    }

    pub fn reset(&mut self, flow: &PlacedFlow, scenario: &Scenario) {
        (self.route, self.is_reversed, self.parts) =
            (flow.route, flow.is_reversed, flow.original.parts);
        (self.has_one_link, self.has_begun) = (Self::has_one_link(flow, scenario), [false; 2]);
    }

    /// For data that has crossed its last link, on its way to the endpoint that is `source`. `last` are that
    /// link's counts by the segment before, and by this one.
    #[inline(always)]
    pub fn mark(
        &mut self,
        source: u32,
        data: Segment,
        last: [LinkCounts; 2],
        network: &Network<'_>,
    ) -> Segment {
        let has_begun = std::mem::replace(&mut self.has_begun[source as usize % 2], true);
        if self.has_one_link && (last[0][1] == last[1][1] || !has_begun) {
            return data;
        }
        data.with(Flags::CE.when(self.draw(source, has_begun, last, network)))
    }

    #[inline(never)]
    fn draw(
        &mut self,
        source: u32,
        has_begun: bool,
        last: [LinkCounts; 2],
        network: &Network<'_>,
    ) -> bool {
        let is_back = source.is_multiple_of(2) != self.is_reversed;
        let hops = &network.scenario.routing.paths[self.route as usize].hops;
        let seen = &mut self.seen[source as usize % 2];
        seen.resize(hops.len(), [0; 2]);
        let (mut loss_rate, mut salt) = (0.0, 0);
        for (&hop, seen) in hops.iter().zip(seen) {
            let hop = if is_back { hop.reversed() } else { hop };
            let counts = match self.has_one_link {
                true => last,
                false => [
                    std::mem::replace(seen, network.counts_of(network.scenario.queue_of(hop))),
                    *seen,
                ],
            };
            loss_rate += congestion_events(network.scenario, hop, counts);
            salt ^= counts[1][0];
        }
        let chance = -libm::expm1(-loss_rate * f64::from(self.parts - 1.0));
        let draw = scramble(scramble(network.seed.0) ^ u64::from(salt) << 32 ^ u64::from(source));
        has_begun && unit_interval(draw) < chance
    }
}

/// For each packet that arrived between two counts.
fn congestion_events(
    scenario: &Scenario,
    hop: DirectedLinkId,
    [before, after]: [LinkCounts; 2],
) -> f64 {
    let [arrived, dropped] = [0, 1].map(|kind| after[kind].wrapping_sub(before[kind]));
    let link = &scenario.links[hop];
    let is_in_runs = matches!(link.queue, QueueSettings::DropTail) && link.loss == 0.0;
    f64::from(dropped) / f64::from(arrived.max(1)) / if is_in_runs { TAIL_DROP_RUN } else { 1.0 }
}
