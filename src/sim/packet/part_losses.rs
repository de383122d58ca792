//! Lets a part of a cut flow hear of the losses that its whole would have met.
//!
//! A tenth of a flow sends a tenth of the packets, so it would slip through most overflows that make
//! the whole cut its window. Each of its segments therefore stands for those of the other parts too.
//! If one of them would have been dropped, it arrives with a congestion mark, as under ECN.

use super::Simulation;
use super::event::Slot;
use crate::base::random::{scramble, unit_interval};
use crate::model::scenario::Scenario;
use crate::protocol::qdisc::QueueSettings;
use crate::protocol::transport::{Flags, Segment};
use crate::sim::links::Counters;

/// The packets that had arrived at a link, and those that it had dropped.
pub(super) type DropCounts = [u64; 2];

/// A full buffer drops runs of about so many packets of one flow, which cost it only one cut.
const TAIL_DROP_RUN: f64 = 4.0;

/// By hop: the loss events that one drop stands for.
pub(super) fn drop_weights(scenario: &Scenario) -> Vec<f64> {
    let links = scenario.hops().map(|hop| &scenario.links[hop.link()]);
    let is_in_runs = links.map(|link| link.queue == QueueSettings::DropTail && link.loss == 0.0);
    is_in_runs.map(|is_in_runs| if is_in_runs { 1.0 / TAIL_DROP_RUN } else { 1.0 }).collect()
}

impl Simulation<'_> {
    /// For data that has crossed its last link, on its way to the end in `slot`.
    #[inline(never)]
    pub(super) fn with_losses_of_whole(&mut self, slot: Slot, data: Segment) -> Segment {
        let Self { accounts, routing, links, scheduled_links, seed, drop_weights, .. } = self;
        let account = &mut accounts[slot as usize / 2];
        let Some((flow, _)) = &account.flow else { return data };
        let is_back = slot.is_multiple_of(2) != flow.is_reversed;
        let hops = &routing.paths[flow.route as usize].hops;
        let seen = &mut account.drop_counts[slot as usize % 2];
        let mut loss_rate = 0.0;
        for (place, &hop) in hops.iter().enumerate() {
            let index = if is_back { hop.reversed() } else { hop }.index();
            let &Counters { arrived, dropped, .. } = match &scheduled_links[index] {
                Some(link) => link.counters(),
                None => links[index].counters(),
            };
            let Some(before) = seen.get_mut(place) else {
                seen.push([arrived, dropped]);
                continue;
            };
            loss_rate += drop_weights[index] * (dropped - before[1]) as f64
                / (arrived - before[0]).max(1) as f64;
            *before = [arrived, dropped];
        }
        if loss_rate == 0.0 {
            return data;
        }
        let chance = -libm::expm1(-loss_rate * f64::from(flow.original.parts - 1.0));
        let draw = unit_interval(scramble(seed.0 ^ seen[0][0] << 24 ^ u64::from(slot)));
        data.with(Flags::CE.when(draw < chance))
    }
}
