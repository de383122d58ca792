//! Named nodes, the duplex links between them, and shortest paths.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::units::Delay;

/// One direction of a link: twice the link's index, plus one for the way back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Hop(pub u32);

impl Hop {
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

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Path {
    pub hops: Vec<Hop>,
    /// Propagation, there and back.
    pub round_trip: Delay,
}

#[derive(Default)]
pub(crate) struct Topology {
    names: Vec<String>,
    nodes: HashMap<String, usize>,
    leaving: Vec<Vec<Hop>>,
    /// By hop: the node that it leads to, and how long that takes.
    arrivals: Vec<(usize, Delay)>,
}

impl Topology {
    /// Returns false, and adds nothing, if the two are linked already.
    pub fn link(&mut self, from: &str, to: &str, delay: Delay) -> bool {
        let (from, to) = (self.add_node(from), self.add_node(to));
        let (sparser, other) = if self.leaving[from].len() <= self.leaving[to].len() {
            (from, to)
        } else {
            (to, from)
        };
        if self.leaving[sparser].iter().any(|hop| self.arrivals[hop.index()].0 == other) {
            return false;
        }
        for (tail, head) in [(from, to), (to, from)] {
            self.leaving[tail].push(Hop(self.arrivals.len() as u32));
            self.arrivals.push((head, delay));
        }
        true
    }

    pub fn node(&self, name: &str) -> Option<usize> {
        self.nodes.get(name).copied()
    }

    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.names.iter().map(String::as_str)
    }

    /// The path of fewest hops. Among those, the least delay wins, then the link declared first.
    pub fn shortest_path(&self, from: usize, to: usize) -> Option<Path> {
        #[derive(Clone, Copy)]
        struct Reached {
            hops: u32,
            delay: f64,
            by: Option<Hop>,
        }
        let mut reached: Vec<Option<Reached>> = vec![None; self.names.len()];
        reached[from] = Some(Reached { hops: 0, delay: 0.0, by: None });
        let mut frontier = VecDeque::from([from]);
        while let Some(node) = frontier.pop_front().filter(|&node| node != to) {
            let here = reached[node]?;
            for &hop in &self.leaving[node] {
                let (next, Delay(delay)) = self.arrivals[hop.index()];
                let offer =
                    Reached { hops: here.hops + 1, delay: here.delay + delay, by: Some(hop) };
                match reached[next] {
                    None => frontier.push_back(next),
                    // The margin keeps equal sums equal once their terms are scaled and rounded.
                    Some(best)
                        if best.hops == offer.hops && offer.delay < best.delay * (1.0 - 1e-9) => {}
                    Some(_) => continue,
                }
                reached[next] = Some(offer);
            }
        }
        let end = reached[to]?;
        let tail = |hop: &Hop| self.arrivals[hop.reversed().index()].0;
        let mut hops: Vec<Hop> =
            std::iter::successors(end.by, |hop| reached[tail(hop)]?.by).collect();
        hops.reverse();
        Some(Path { hops, round_trip: Delay(2.0 * end.delay) })
    }

    fn add_node(&mut self, name: &str) -> usize {
        self.node(name).unwrap_or_else(|| {
            self.nodes.insert(name.to_owned(), self.names.len());
            self.names.push(name.to_owned());
            self.leaving.push(Vec::new());
            self.names.len() - 1
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(links: &[(&str, &str, f64)], from: &str, to: &str) -> Option<Path> {
        let mut topology = Topology::default();
        for &(a, b, delay) in links {
            assert!(topology.link(a, b, Delay(delay)));
        }
        topology.shortest_path(topology.node(from)?, topology.node(to)?)
    }

    #[test]
    fn fewer_hops_beat_less_delay() {
        let found = path(&[("a", "b", 1.0), ("b", "c", 1.0), ("c", "a", 9.0)], "a", "c");
        assert_eq!(found, Some(Path { hops: vec![Hop(5)], round_trip: Delay(18.0) }));
    }

    #[test]
    fn delay_breaks_ties() {
        let links = [("a", "b", 2.0), ("b", "d", 2.0), ("a", "c", 1.0), ("d", "c", 1.0)];
        assert_eq!(path(&links, "a", "d").unwrap().hops, [Hop(4), Hop(7)]);
    }

    #[test]
    fn islands_have_no_path() {
        assert_eq!(path(&[("a", "b", 1.0), ("c", "d", 1.0)], "a", "d"), None);
    }
}
