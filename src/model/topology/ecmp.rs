//! Shortest paths by Dijkstra's algorithm, with equal-cost multipath (ECMP). They are found per destination,
//! so all sources share one search, and a failure needs only a new table.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::{DirectedLinkId, Path, Topology};
use crate::base::random::GOLDEN;

/// Where more paths than this cost the same, an even choice of them stands for all.
pub(super) const MAX_PATHS: usize = 64;
/// Over all destinations. Past it, a table forgets them and searches again.
const MAX_KEPT_DISTANCES: usize = 1 << 20;

/// By node: its cost to a destination, and how many paths have that cost.
type Distances = Rc<[(u64, f64)]>;

/// The routes of a topology while some of its links are down.
pub(crate) struct RoutingTable<'a> {
    pub topology: &'a Topology,
    failed_links: HashSet<usize>,
    by_destination: RefCell<HashMap<usize, Distances>>,
}

impl<'a> RoutingTable<'a> {
    pub fn new(topology: &'a Topology, failed_links: impl IntoIterator<Item = usize>) -> Self {
        Self {
            topology,
            failed_links: failed_links.into_iter().collect(),
            by_destination: RefCell::default(),
        }
    }

    pub fn is_up(&self, hop: DirectedLinkId) -> bool {
        self.failed_links.is_empty() || !self.failed_links.contains(&hop.link())
    }

    /// The links that leave a node and are up, each with the node that it leads to and its cost.
    fn onward(&self, node: usize) -> impl Iterator<Item = (DirectedLinkId, usize, u64)> {
        let up = self.topology.leaving[node].iter().copied().filter(|&hop| self.is_up(hop));
        up.map(|hop| (hop, self.topology.head(hop), self.topology.costs[hop.link()].into()))
    }

    fn distances_to(&self, to: usize) -> Distances {
        let mut known = self.by_destination.borrow_mut();
        if !known.contains_key(&to) && known.len() * self.topology.names.len() > MAX_KEPT_DISTANCES
        {
            known.clear();
        }
        known.entry(to).or_insert_with(|| self.search(to)).clone()
    }

    fn search(&self, to: usize) -> Distances {
        let mut reached = vec![(u64::MAX, 0.0); self.topology.names.len()];
        reached[to] = (0, 1.0);
        let mut frontier = BinaryHeap::from([Reverse((0, to))]);
        while let Some(Reverse((cost, node))) = frontier.pop() {
            let (least, paths) = reached[node];
            for (_, next, step) in self.onward(node).filter(|_| cost == least) {
                if cost + step < reached[next].0 {
                    reached[next] = (cost + step, 0.0);
                    frontier.push(Reverse((cost + step, next)));
                }
                if cost + step == reached[next].0 {
                    reached[next].1 = f64::min(reached[next].1 + paths, 1e100);
                }
            }
        }
        reached.into()
    }

    /// How many have the least total cost.
    pub fn path_count(&self, from: usize, to: usize) -> f64 {
        self.distances_to(to)[from].1
    }

    /// Those of the least total cost, the one of least delay first.
    pub fn ecmp_paths(&self, from: usize, to: usize) -> Vec<Path> {
        let reached = self.distances_to(to);
        let count = reached[from].1;
        // Steps of the golden ratio fall evenly on every stage of a long choice.
        let point = |index: usize| {
            if count <= MAX_PATHS as f64 {
                (index as f64 + 0.5) / count
            } else {
                ((index + 1) as f64 * GOLDEN).fract()
            }
        };
        let walk = |mut point: f64| {
            let (mut node, mut hops) = (from, Vec::new());
            while node != to {
                let mut choices = self
                    .onward(node)
                    .filter(|&(_, next, step)| {
                        reached[next].0.saturating_add(step) == reached[node].0
                    })
                    .peekable();
                point *= reached[node].1;
                let (hop, next) = loop {
                    let (hop, next, _) = choices.next()?;
                    if point < reached[next].1 || choices.peek().is_none() {
                        break (hop, next);
                    }
                    point -= reached[next].1;
                };
                (node, point) = (next, point / reached[next].1);
                hops.push(hop);
            }
            Some(self.topology.path(hops))
        };
        let mut paths: Vec<Path> =
            (0..(count as usize).min(MAX_PATHS)).map(point).filter_map(walk).collect();
        // The margin keeps equal sums equal once their terms are scaled and rounded.
        let is_quicker = |one: usize, other: usize| {
            paths[one].round_trip.0 < paths[other].round_trip.0 * (1.0 - 1e-9)
        };
        if let Some(quickest) =
            (0..paths.len()).reduce(|best, next| if is_quicker(next, best) { next } else { best })
        {
            paths.swap(0, quickest);
        }
        paths
    }
}
