//! Lets a part of a cut flow hear of the losses that its whole would have met.
//!
//! A tenth of a flow sends a tenth of the packets, so it would slip through most overflows that make
//! the whole cut its window. Each of its segments therefore stands for those of the other parts too.
//! If one of them would have been dropped, it arrives with a congestion mark, as under ECN.

use crate::base::random::{scramble, unit_interval};
use crate::protocol::qdisc::QueueSettings;
use crate::protocol::transport::{Flags, Segment};
use crate::sim::links::Counters;
use crate::sim::packet::event::Slot;
use crate::sim::packet::network::Network;
use crate::sim::workload::PlacedFlow;

/// A full buffer drops runs of about so many packets of one flow, which cost it only one cut.
const TAIL_DROP_RUN: f64 = 4.0;

/// By receiving endpoint and link: the packets that had arrived there by the part's last segment, and
/// those that were dropped.
#[derive(Default)]
pub(in crate::sim::packet) struct PartLosses([Vec<[u64; 2]>; 2]);

impl PartLosses {
    pub fn clear(&mut self) {
        self.0.iter_mut().for_each(Vec::clear);
    }

    /// For data that has crossed its last link, on its way to the endpoint in `slot`.
    #[inline(never)]
    pub fn mark(
        &mut self,
        flow: &PlacedFlow,
        slot: Slot,
        data: Segment,
        network: &Network<'_>,
    ) -> Segment {
        let is_back = slot.is_multiple_of(2) != flow.is_reversed;
        let hops = &network.scenario.routing.paths[flow.route as usize].hops;
        let (seen, mut loss_rate) = (&mut self.0[slot as usize % 2], 0.0);
        for (place, &hop) in hops.iter().enumerate() {
            let index = if is_back { hop.reversed() } else { hop }.index();
            let &Counters { arrived, dropped, .. } = network.links[index].counters();
            let Some(before) = seen.get_mut(place) else {
                seen.push([arrived, dropped]);
                continue;
            };
            let link = &network.scenario.links[hop];
            let is_in_runs = matches!(link.queue, QueueSettings::DropTail) && link.loss == 0.0;
            let events_per_drop = if is_in_runs { 1.0 / TAIL_DROP_RUN } else { 1.0 };
            loss_rate += events_per_drop * (dropped - before[1]) as f64
                / (arrived - before[0]).max(1) as f64;
            *before = [arrived, dropped];
        }
        if loss_rate == 0.0 {
            return data;
        }
        let chance = -libm::expm1(-loss_rate * f64::from(flow.original.parts - 1.0));
        let draw = unit_interval(scramble(network.seed.0 ^ seen[0][0] << 24 ^ u64::from(slot)));
        data.with(Flags::CE.when(draw < chance))
    }
}
