//! Named nodes, and the duplex links between them.

mod ecmp;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub(crate) use ecmp::RoutingTable;
use foldhash::HashMap;

use crate::base::units::Delay;

/// One direction of a link: twice the link's index, plus one for the way back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct DirectedLinkId(pub u32);

impl DirectedLinkId {
    /// The direction that the scenario names.
    pub fn forward(link: usize) -> Self {
        Self(2 * link as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn link(self) -> usize {
        self.index() / 2
    }

    pub fn reversed(self) -> Self {
        Self(self.0 ^ 1)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Path {
    pub hops: Vec<DirectedLinkId>,
    /// Propagation, there and back.
    pub round_trip: Delay,
}

pub(crate) struct ShortestPathTree(Vec<Option<DirectedLinkId>>);

#[derive(Default)]
pub(crate) struct Topology {
    names: Vec<String>,
    nodes: HashMap<String, usize>,
    leaving: Vec<Vec<DirectedLinkId>>,
    /// By hop: the node that it leads to, and how long that takes.
    arrivals: Vec<(usize, Delay)>,
    /// By link; never 0.
    costs: Vec<u32>,
    /// By node: the queue that all its packets cross, if it has one.
    routers: Vec<Option<DirectedLinkId>>,
}

impl Topology {
    /// Returns false, and adds nothing, if the two are linked already.
    pub fn link(&mut self, from: &str, to: &str, delays: [Delay; 2], cost: u32) -> bool {
        let (from, to) = (self.add_node(from), self.add_node(to));
        let (sparser, other) = if self.leaving[from].len() <= self.leaving[to].len() {
            (from, to)
        } else {
            (to, from)
        };
        if self.leaving[sparser].iter().any(|hop| self.arrivals[hop.index()].0 == other) {
            return false;
        }
        for (tail, head, delay) in [(from, to, delays[0]), (to, from, delays[1])] {
            self.leaving[tail].push(DirectedLinkId(self.arrivals.len() as u32));
            self.arrivals.push((head, delay));
        }
        self.costs.push(cost);
        true
    }

    pub fn node(&self, name: &str) -> Option<usize> {
        self.nodes.get(name).copied()
    }

    pub fn hop(&self, from: &str, to: &str) -> Option<DirectedLinkId> {
        let to = self.node(to)?;
        self.leaving[self.node(from)?]
            .iter()
            .copied()
            .find(|hop| self.arrivals[hop.index()].0 == to)
    }

    pub fn path(&self, hops: Vec<DirectedLinkId>) -> Path {
        let delay = |hop: DirectedLinkId| self.arrivals[hop.index()].1.0;
        let there: f64 = hops.iter().copied().map(delay).sum();
        let back: f64 = hops.iter().map(|hop| delay(hop.reversed())).sum();
        let first = hops.first().and_then(|hop| self.routers[self.head(hop.reversed())]);
        let rest = hops.iter().flat_map(|&hop| [Some(hop), self.routers[self.head(hop)]]).flatten();
        Path { hops: first.into_iter().chain(rest).collect(), round_trip: Delay(there + back) }
    }

    /// Makes every path through a node cross that `queue`. Returns false if it has one already.
    pub fn route_through(&mut self, node: usize, queue: DirectedLinkId) -> bool {
        self.routers[node].replace(queue).is_none()
    }

    /// The node that a hop leads to.
    pub fn head(&self, hop: DirectedLinkId) -> usize {
        self.arrivals[hop.index()].0
    }

    /// By node, the first hop of one cheapest path to `root`: of equal ones, one with the fewest hops.
    pub fn tree_to(&self, root: usize) -> ShortestPathTree {
        let mut hops = vec![None; self.names.len()];
        let mut best = vec![(u64::MAX, 0); self.names.len()];
        best[root] = (0, 0);
        let mut frontier = BinaryHeap::from([Reverse((best[root], root))]);
        while let Some(Reverse((reach @ (cost, length), node))) = frontier.pop() {
            let is_current = reach == best[node];
            for &hop in self.leaving[node].iter().filter(|_| is_current) {
                let next = self.head(hop);
                let onward = (cost + u64::from(self.costs[hop.link()]), length + 1u32);
                if onward < best[next] {
                    (best[next], hops[next]) = (onward, Some(hop.reversed()));
                    frontier.push(Reverse((onward, next)));
                }
            }
        }
        ShortestPathTree(hops)
    }

    /// `None` at the root, and where that cannot be reached.
    pub fn path_in(&self, ShortestPathTree(hops): &ShortestPathTree, from: usize) -> Option<Path> {
        let first = Some(hops[from]?);
        Some(self.path(std::iter::successors(first, |&hop| hops[self.head(hop)]).collect()))
    }

    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.names.iter().map(String::as_str)
    }

    fn add_node(&mut self, name: &str) -> usize {
        self.node(name).unwrap_or_else(|| {
            self.nodes.insert(name.to_owned(), self.names.len());
            self.names.push(name.to_owned());
            self.leaving.push(Vec::new());
            self.routers.push(None);
            self.names.len() - 1
        })
    }
}

#[cfg(test)]
mod tests {
    use super::ecmp::MAX_PATHS;
    use super::*;

    /// The hops of each path from the first link's first node to `to`.
    fn paths(links: &[(&str, &str, f64, u32)], to: &str) -> Vec<Vec<u32>> {
        let mut topology = Topology::default();
        for &(a, b, delay, cost) in links {
            assert!(topology.link(a, b, [Delay(delay); 2], cost));
        }
        let found = RoutingTable::new(&topology, []).ecmp_paths(0, topology.node(to).unwrap());
        found.iter().map(|path| path.hops.iter().map(|hop| hop.0).collect()).collect()
    }

    #[test]
    fn cost_decides_and_not_delay_or_hops() {
        let triangle = |cost| [("a", "b", 1.0, 1), ("b", "c", 1.0, 1), ("c", "a", 9.0, cost)];
        assert_eq!(paths(&triangle(1), "c"), [[5]]);
        assert_eq!(paths(&triangle(3), "c"), [[0, 2]]);
    }

    #[test]
    fn paths_of_equal_cost_all_count_and_the_quickest_comes_first() {
        let links =
            [("a", "b", 2.0, 1), ("b", "d", 2.0, 1), ("a", "c", 1.0, 1), ("d", "c", 1.0, 1)];
        assert_eq!(paths(&links, "d"), [[4, 7], [0, 2]]);
    }

    #[test]
    fn of_a_thousand_paths_an_even_choice_is_kept() {
        let names: Vec<String> = (0..31).map(|node| node.to_string()).collect();
        let diamond = |first: usize| {
            [(0, 1), (0, 2), (1, 3), (2, 3)]
                .map(|(a, b)| (&*names[first + a], &*names[first + b], 1.0, 1))
        };
        let found = paths(&(0..10).flat_map(|stage| diamond(3 * stage)).collect::<Vec<_>>(), "30");
        assert_eq!(found.len(), MAX_PATHS);
        for stage in 0..10 {
            let upper = found.iter().filter(|hops| hops.contains(&(8 * stage))).count();
            assert!(upper.abs_diff(MAX_PATHS / 2) <= 4, "stage {stage}: {upper}");
        }
    }

    #[test]
    fn islands_have_no_path() {
        assert!(paths(&[("a", "b", 1.0, 1), ("c", "d", 1.0, 1)], "d").is_empty());
    }
}
