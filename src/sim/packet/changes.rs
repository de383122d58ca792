//! Links that change in mid-run, and the routes that follow them.

use super::Simulation;
use super::event::{Event, Stamp};
use crate::base::random::scramble;
use crate::base::units::Instant;
use crate::model::scenario::LinkState;
use crate::model::topology::DirectedLinkId;
use crate::sim::links::LinkMeter;

impl Simulation<'_> {
    /// Ahead of the events at `now`.
    pub(super) fn change_link(
        &mut self,
        now: Instant,
        hop: DirectedLinkId,
        state: LinkState,
        meter: &mut LinkMeter,
    ) {
        let byte_time = self.timeline.clock.byte_time(state.capacity.0);
        match &mut self.scheduled_links[hop.index()] {
            Some(link) => {
                meter.change(&mut **link, now, state.capacity);
                for Event { stamp, slot, segment, .. } in link.change(now, byte_time, state.is_up) {
                    self.leave(now, stamp, slot, None, segment);
                }
            }
            None => {
                let link = &mut self.links[hop.index()];
                meter.change(link, now, state.capacity);
                if !state.is_up {
                    link.fail(now);
                }
            }
        }
    }

    /// The first link of a packet that enters the network. Both endpoints of a connection get the same route.
    pub(super) fn first_link(&self, now: Instant, stamp: Stamp, home: u32, is_back: bool) -> u32 {
        let epoch = self.changes.epoch_at(now);
        let route = self.routing.route_in(
            epoch,
            home,
            scramble(self.seed.0 ^ u64::from(stamp.source() / 2)),
        );
        self.routes.entries(route)[usize::from(is_back)] + 1
    }
}
