//! A random graph in the likeness of an ISP's: a meshed core, and levels of routers that hang from it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashSet;
use rand::RngExt;

use super::{GeneratedTopology, Shape};
use crate::base::random::{Purpose, Seed, scramble};
use crate::model::topology::DirectedLinkId;

/// So many routers of the top are all linked, and each of the others has so many links to earlier ones.
const SUPER_CORE: u32 = 32;
const BACKBONE_LINKS: usize = 4;
/// In the first levels, a link is about this many times slower than one of the level above, and costs so much more.
const SLOWER: u64 = 4;

pub(super) fn build(shape: &Shape, pops: u32, hosts_per_pop: u32, seed: Seed) -> GeneratedTopology {
    let (mut topology, counts) =
        (GeneratedTopology::without_links(shape, hosts_per_pop), shape.routers());
    let firsts = topology.firsts.clone();
    let transits = transits(&counts, pops);
    let mut random = seed.stream(Purpose::Graph, 0);
    for level in 1..counts.len() {
        let parent = |place: u32| {
            firsts[level - 1]
                + (u64::from(place) * u64::from(transits[level - 1]) / u64::from(counts[level]))
                    as u32
        };
        // Those that pass traffic on come first in a level, so the order is mixed, lest they all hang from a few.
        let mut parents = Vec::from_iter((0..counts[level]).map(parent));
        rand::seq::SliceRandom::shuffle(&mut parents[..], &mut random);
        topology
            .links
            .extend((firsts[level]..).zip(parents).map(|(router, parent)| [router, parent]));
        topology.pops.extend(firsts[level] + transits[level]..firsts[level + 1]);
    }
    let mut known = HashSet::from_iter(topology.links.iter().copied());
    let mut link = |lower: u32, upper: u32| {
        topology.links.extend(known.insert([lower, upper]).then_some([lower, upper]))
    };
    for router in 1..counts[0] {
        match router {
            ..SUPER_CORE => (0..router).for_each(|earlier| link(router, earlier)),
            _ => (0..BACKBONE_LINKS).for_each(|nth| {
                link(router, random.random_range(0..if nth < 2 { SUPER_CORE } else { router }))
            }),
        }
    }
    // Each that passes traffic on has a second way up, and a link across.
    for (level, place) in
        (1..counts.len()).flat_map(|level| (0..transits[level]).map(move |place| (level, place)))
    {
        link(
            firsts[level] + place,
            firsts[level - 1] + random.random_range(0..transits[level - 1]),
        );
        if place > 0 {
            link(firsts[level] + place, firsts[level] + random.random_range(0..place));
        }
    }
    topology
}

/// By level, the routers that are no PoPs: all of the top, and in the others as many as suits the level below.
fn transits(counts: &[u32], pops: u32) -> Vec<u32> {
    let mut transits = [&counts[..1], &vec![1; counts.len() - 2], &[0]].concat();
    for _ in transits.iter().sum::<u32>()..counts.iter().sum::<u32>() - pops {
        let need = |level: usize| f64::from(counts[level + 1]) / f64::from(transits[level]);
        let open = (1..counts.len() - 1).filter(|&level| transits[level] < counts[level]);
        open.max_by(|&one, &other| need(one).total_cmp(&need(other)))
            .into_iter()
            .for_each(|level| transits[level] += 1);
    }
    transits
}

/// A PoP has one way up, and is reached through its parent. So next hops are kept only among the other
/// routers, and only toward the parents of PoPs that have a flow.
pub(super) struct Tables {
    /// By router, its place among those others.
    places: Vec<Option<u32>>,
    /// By place: the hops that leave it for another, and which of those leads toward it from each.
    ports: Vec<Vec<DirectedLinkId>>,
    toward: Vec<Vec<u16>>,
}

impl Tables {
    pub fn new(topology: &GeneratedTopology) -> Self {
        let mut places = vec![Some(0); topology.firsts[topology.firsts.len() - 1] as usize];
        let mut count = 0;
        topology.pops.iter().for_each(|&pop| places[pop as usize] = None);
        places.iter_mut().flatten().for_each(|place| (*place, count) = (count, count + 1));
        // By place: each neighbour, the cost of the link, and the neighbour's port for it.
        let mut ports = vec![Vec::new(); count as usize];
        let mut neighbours = vec![Vec::new(); count as usize];
        for (hop, ends) in (0..).step_by(2).map(DirectedLinkId).zip(&topology.links) {
            let [Some(one), Some(other)] =
                ends.map(|router| places[router as usize].map(|place| place as usize))
            else {
                continue;
            };
            // The small odd part spreads traffic over paths that would cost the same.
            let cost =
                1000 * SLOWER.pow(topology.level(hop).min(8) as u32) + scramble(hop.0.into()) % 100;
            for (tail, head, hop) in [(one, other, hop), (other, one, hop.reversed())] {
                neighbours[head].push((tail, cost, ports[tail].len() as u16));
                ports[tail].push(hop);
            }
        }
        let mut toward = vec![Vec::new(); count as usize];
        for target in topology
            .ends
            .iter()
            .filter_map(|&host| places[parent(topology, topology.pop_of(host)) as usize])
        {
            if toward[target as usize].is_empty() {
                toward[target as usize] = ports_toward(target as usize, &neighbours);
            }
        }
        Self { places, ports, toward }
    }

    #[inline(never)]
    pub fn onward(&self, topology: &GeneratedTopology, router: u32, host: u32) -> DirectedLinkId {
        let pop = topology.pop_of(host);
        match [router, parent(topology, pop)].map(|router| self.places[router as usize]) {
            _ if router == pop => topology.up_from_host(host).reversed(),
            [Some(place), Some(target)] if place == target => topology.up_from(pop).reversed(),
            [Some(place), Some(target)] => {
                self.ports[place as usize]
                    [usize::from(self.toward[target as usize][place as usize])]
            }
            _ => topology.up_from(router),
        }
    }
}

#[inline]
fn parent(topology: &GeneratedTopology, router: u32) -> u32 {
    topology.links[topology.up_from(router).link()][1]
}

fn ports_toward(target: usize, neighbours: &[Vec<(usize, u64, u16)>]) -> Vec<u16> {
    let (mut ports, mut costs) = (vec![0; neighbours.len()], vec![u64::MAX; neighbours.len()]);
    let mut frontier = BinaryHeap::from([Reverse((0, target))]);
    costs[target] = 0;
    while let Some(Reverse((cost, place))) = frontier.pop() {
        let is_current = cost == costs[place];
        for &(next, step, port) in neighbours[place].iter().filter(|_| is_current) {
            if cost + step < costs[next] {
                (costs[next], ports[next]) = (cost + step, port);
                frontier.push(Reverse((cost + step, next)));
            }
        }
    }
    ports
}
