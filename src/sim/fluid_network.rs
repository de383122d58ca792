//! A scenario's network as the fluid models see it. Rates are in bytes per second.

use crate::model::scenario::{Population, Scenario};
use crate::sim::workload::PlacedFlow;
use crate::sim::workload::schedule::Route;

/// A path is one direction of a route: twice the route's number, plus one for the way back.
pub(crate) struct FluidNetwork {
    /// By path.
    pub hops: Vec<Vec<usize>>,
    pub routes: Vec<Route>,
    /// By hop: what framing leaves of the capacity.
    pub capacities: Vec<f64>,
    /// By hop: when its capacity changes, and to how many times the first.
    changes: Vec<Vec<(f64, f64)>>,
}

impl FluidNetwork {
    pub fn new(scenario: &Scenario) -> Self {
        let size = f64::from(scenario.tcp.packet_size());
        let capacities = scenario.hops().map(|hop| {
            let link = &scenario.links[hop];
            link.capacity.0 / 8.0 * size / (size + f64::from(link.overhead))
        });
        let hops = scenario.routing.paths.iter().flat_map(|path| {
            [0, 1].map(|back| path.hops.iter().map(|hop| hop.index() ^ back).collect())
        });
        let changes = scenario.links.directions().iter().map(|link| {
            link.changes
                .iter()
                .filter_map(|change| Some((change.at.0, change.capacity?.0 / link.capacity.0)))
                .collect()
        });
        Self {
            hops: hops.collect(),
            routes: scenario.routing.paths.iter().map(|path| Route::of(scenario, path)).collect(),
            capacities: capacities.collect(),
            changes: changes.collect(),
        }
    }

    #[inline]
    pub fn capacity_at(&self, hop: usize, time: f64) -> f64 {
        let changes = &self.changes[hop];
        let last = changes[..changes.partition_point(|&(at, _)| at <= time)].last();
        last.map_or(1.0, |(_, factor)| *factor) * self.capacities[hop]
    }

    /// Each batch of long-lived flows, spread evenly over its group's routes: the path, the number
    /// of flows on it, their round trip, and the batch.
    pub fn populations(
        scenario: &Scenario,
    ) -> impl Iterator<Item = (usize, f64, f64, &Population)> {
        scenario.groups.iter().flat_map(|group| {
            let ecmp_paths = scenario.routing.ecmp_paths(group.ends);
            group.populations().filter(|batch| batch.count > 0).flat_map(move |batch| {
                let flows = batch.count as f64 / ecmp_paths.len() as f64;
                ecmp_paths.iter().map(move |&route| (2 * route as usize, flows, group.rtt.0, batch))
            })
        })
    }

    /// The path of what the opener sends, for `side` 0, or of what comes back.
    #[inline(always)]
    pub fn of(flow: &PlacedFlow, side: usize) -> usize {
        2 * flow.route as usize + (side ^ usize::from(flow.is_reversed))
    }

    #[inline(always)]
    pub fn route_of(&self, flow: &PlacedFlow) -> &Route {
        &self.routes[flow.route as usize]
    }
}
