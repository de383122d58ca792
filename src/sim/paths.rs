//! The state of the links as a run goes on, and the path that a flow takes over them.

use crate::base::random::scramble;
use crate::base::scale::Role;
use crate::model::scenario::{LinkState, Scenario};
use crate::sim::fluid_network::FluidNetwork;
use crate::sim::workload::PlacedFlow;

pub(crate) struct Paths<'a> {
    pub scenario: &'a Scenario,
    pub network: FluidNetwork,
    /// By hop.
    pub states: Vec<LinkState>,
    /// The latest first.
    pending: Vec<(f64, usize, [LinkState; 2])>,
    epoch: usize,
    has_changes: bool,
}

/// What decides a flow's path in one direction.
#[derive(Clone, Copy, Default)]
pub(crate) struct Heading {
    home: u32,
    is_back: bool,
    hash: u64,
    rtt: f64,
    access_rtt: f64,
}

impl Heading {
    /// `side` is 0 for what the opener sends.
    #[inline]
    pub fn of(flow: &PlacedFlow, side: usize) -> Self {
        let hash = scramble(flow.id.unwrap_or(flow.start.to_bits()));
        let is_back = (side == 1) != flow.is_reversed;
        Self { home: flow.home, is_back, hash, rtt: flow.rtt.0, access_rtt: flow.access_rtt.0 }
    }
}

impl<'a> Paths<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let states = scenario.links.directions().iter().map(|link| link.first_state()).collect();
        let pending = scenario.link_states().into_iter().rev().collect();
        let (network, has_changes) = (FluidNetwork::new(scenario), scenario.has_changes());
        Self { scenario, network, states, pending, epoch: 0, has_changes }
    }

    #[inline]
    pub fn next_change(&self) -> f64 {
        let next = self.scenario.routing.topology_changes.get(self.epoch);
        let rerouting = next.map_or(f64::INFINITY, |time| time + self.scenario.reroute_after.0);
        self.pending.last().map_or(rerouting, |change| change.0.min(rerouting))
    }

    /// Makes that change. Returns the link and whether its delay changed, or `None` if it is routes that change.
    pub fn change(&mut self) -> Option<(usize, bool)> {
        let now = self.next_change();
        let Some((_, link, states)) = self.pending.pop_if(|change| change.0 <= now) else {
            self.epoch += 1;
            return None;
        };
        let before = std::mem::replace(&mut self.states.as_chunks_mut().0[link], states);
        Some((link, before.map(|state| state.delay) != states.map(|state| state.delay)))
    }

    /// The propagation over a hop, and back.
    #[inline]
    pub fn round_trip(&self, hop: usize) -> f64 {
        self.states[hop].delay.0 + self.states[hop ^ 1].delay.0
    }

    /// Its path now, and its round trip of propagation.
    #[inline]
    pub fn of(&self, heading: &Heading) -> (usize, f64) {
        if !self.has_changes {
            return (2 * heading.home as usize + usize::from(heading.is_back), heading.rtt);
        }
        let route = self.scenario.routing.route_in(self.epoch, heading.home, heading.hash);
        let path_id = 2 * route as usize + usize::from(heading.is_back);
        let hops = self.network.hops[path_id].iter();
        (path_id, heading.access_rtt + hops.map(|&hop| self.round_trip(hop)).sum::<f64>())
    }

    /// In bytes per second, framing included.
    #[inline]
    pub fn capacity(&self, hop: usize) -> f64 {
        let state = &self.states[hop];
        if state.is_up { state.capacity.0 / 8.0 } else { 0.0 }
    }

    #[inline]
    pub fn is_fatpipe(&self, hop: usize) -> bool {
        self.scenario.links.directions()[hop].is_fatpipe()
    }

    /// What a lone flow could get on a path of the full-scale network.
    pub fn unthinned_capacity(&self, path_id: usize) -> f64 {
        let thinned = self.scenario.scaling().undo(Role::Occupancy, 1.0);
        let own = |&hop: &usize| {
            self.states[hop].capacity.0 / 8.0 * if self.is_fatpipe(hop) { 1.0 } else { thinned }
        };
        self.network.hops[path_id].iter().map(own).fold(f64::INFINITY, f64::min)
    }
}
