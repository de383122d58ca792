//! Networks that are too large to list: routers in levels, with hosts under the lowest, and the next hop toward each host.
//!
//! Links between routers come first, each from its lower end, and then one from each host. As with any
//! link, the hop from its first end is twice its number.

mod isp;
#[cfg(test)]
mod tests;
mod tree;

use rand::seq::SliceRandom;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use crate::base::random::{Purpose, Seed};
use crate::base::scale::never_scales;
use crate::model::topology::DirectedLinkId;

pub(crate) const MAX_ROUTERS: u32 = 50_000;
pub(crate) const MAX_HOSTS: u32 = 20_000_000;

#[derive(Clone, Debug, PartialEq, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum Shape {
    /// Three levels of routers. Those of the top are all linked.
    #[default]
    Tree {
        /// The routers of the top, and the nodes under each router.
        #[schemars(example = 8, range(min = 2, max = 64))]
        fanout: u32,
    },
    Isp {
        /// By level, from the top. Default: as in the paper.
        #[serde(default)]
        #[schemars(inner(range(min = 1, max = MAX_ROUTERS)))]
        routers: Vec<u32>,
        /// The routers that have one link up, and the hosts. Default: the paper's share.
        #[serde(default, deserialize_with = "saturating")]
        #[schemars(range(min = 0, max = i64::MAX))]
        pops: u32,
        /// Default: 10.
        #[serde(default, deserialize_with = "saturating")]
        #[schemars(range(min = 0, max = i64::MAX))]
        hosts_per_pop: u32,
    },
}

never_scales!(Shape);

/// For a count whose limits depend on other keys, and are checked once those are read.
fn saturating<'de, D: serde::Deserializer<'de>>(from: D) -> Result<u32, D::Error> {
    u64::deserialize(from).map(|count| count.try_into().unwrap_or(u32::MAX))
}

impl Shape {
    /// By level.
    pub fn routers(&self) -> Vec<u32> {
        match self {
            Self::Tree { fanout } => (1..=3).map(|power| fanout.pow(power)).collect(),
            Self::Isp { routers, .. } => routers.clone(),
        }
    }

    pub fn hosts(&self) -> u64 {
        match *self {
            Self::Tree { fanout } => u64::from(fanout).pow(4),
            Self::Isp { pops, hosts_per_pop, .. } => u64::from(pops) * u64::from(hosts_per_pop),
        }
    }

    pub fn nodes(&self) -> u64 {
        self.hosts() + self.routers().into_iter().map(u64::from).sum::<u64>()
    }

    /// What its tables of next hops take, at most.
    pub fn routing_bytes(&self) -> u64 {
        match self {
            Self::Tree { .. } => 0,
            Self::Isp { pops, .. } => 2 * (self.nodes() - self.hosts() - u64::from(*pops)).pow(2),
        }
    }
}

pub(crate) struct GeneratedTopology {
    /// By level, its first router; and then the number of all.
    firsts: Vec<u32>,
    /// Between routers. The first ones are those that lead up from each router below the top, in order.
    links: Vec<[u32; 2]>,
    /// The routers that have hosts, and how many each has.
    pops: Vec<u32>,
    hosts_per_pop: u32,
    routes: ForwardingTables,
    /// For each flow, its opener and then its responder.
    pub ends: Vec<u32>,
}

enum ForwardingTables {
    /// The hops between each two routers of the top. All else follows from addresses.
    Tree(Vec<DirectedLinkId>),
    Isp(isp::Tables),
}

impl GeneratedTopology {
    /// A share of the flows is `local`, and stays under one router of the top.
    pub fn new(shape: &Shape, local: f64, seed: Seed) -> Self {
        let mut topology = match *shape {
            Shape::Tree { fanout } => tree::build(shape, fanout),
            Shape::Isp { pops, hosts_per_pop, .. } => isp::build(shape, pops, hosts_per_pop, seed),
        };
        topology.pair_hosts(local, seed);
        if let Shape::Isp { .. } = shape {
            topology.routes = ForwardingTables::Isp(isp::Tables::new(&topology));
        }
        topology
    }

    fn without_links(shape: &Shape, hosts_per_pop: u32) -> Self {
        let firsts = [0].into_iter().chain(shape.routers().into_iter().scan(0, |all, count| {
            *all += count;
            Some(*all)
        }));
        Self {
            firsts: firsts.collect(),
            links: Vec::new(),
            pops: Vec::new(),
            hosts_per_pop,
            routes: ForwardingTables::Tree(Vec::new()),
            ends: Vec::new(),
        }
    }

    /// Of the hosts that are not paired locally, the first half sends to the second.
    fn pair_hosts(&mut self, local: f64, seed: Seed) {
        let (mut random, regions) = (seed.stream(Purpose::Pairs, 0), self.regions());
        let mut by_region = vec![Vec::new(); self.firsts[1] as usize];
        let mut pairs = Vec::new();
        let mut others = Vec::new();
        (0..self.hosts())
            .for_each(|host| by_region[regions[self.pop_of(host) as usize] as usize].push(host));
        for mut hosts in by_region {
            hosts.shuffle(&mut random);
            let (near, far) = hosts.split_at(
                2 * ((local * hosts.len() as f64 / 2.0).round() as usize).min(hosts.len() / 2),
            );
            pairs.extend_from_slice(near.as_chunks::<2>().0);
            others.extend_from_slice(far);
        }
        others.sort_unstable();
        let half = others.len() / 2;
        let (senders, receivers) = others.split_at_mut(half);
        receivers.shuffle(&mut random);
        pairs.extend(senders.iter().zip(receivers).map(|(&from, &mut to)| [from, to]));
        // Flows are numbered as they start, which must not follow the addresses.
        pairs.shuffle(&mut random);
        self.ends = pairs.into_flattened();
    }

    pub fn hosts(&self) -> u32 {
        self.pops.len() as u32 * self.hosts_per_pop
    }

    #[inline]
    pub fn pop_of(&self, host: u32) -> u32 {
        self.pops[(host / self.hosts_per_pop) as usize]
    }

    /// The hops between routers are those below this.
    #[inline]
    pub fn first_of_hosts(&self) -> u32 {
        2 * self.links.len() as u32
    }

    pub fn hops(&self) -> u32 {
        self.first_of_hosts() + 2 * self.hosts()
    }

    #[inline]
    pub fn up_from_host(&self, host: u32) -> DirectedLinkId {
        DirectedLinkId(self.first_of_hosts() + 2 * host)
    }

    /// For a router below the top.
    #[inline]
    pub fn up_from(&self, router: u32) -> DirectedLinkId {
        DirectedLinkId(2 * (router - self.firsts[1]))
    }

    /// The router that a hop leads to; `None` for a host.
    #[inline(always)]
    pub fn head(&self, hop: DirectedLinkId) -> Option<u32> {
        match self.links.get(hop.link()) {
            Some(ends) => Some(ends[1 - hop.index() % 2]),
            None => {
                hop.0.is_multiple_of(2).then(|| self.pop_of((hop.0 - self.first_of_hosts()) / 2))
            }
        }
    }

    #[inline(always)]
    pub fn onward(&self, router: u32, host: u32) -> DirectedLinkId {
        match &self.routes {
            ForwardingTables::Tree(mesh) => tree::onward(self, mesh, router, host),
            ForwardingTables::Isp(tables) => tables.onward(self, router, host),
        }
    }

    fn level_of_router(&self, router: u32) -> usize {
        self.firsts.partition_point(|&first| first <= router) - 1
    }

    /// That of a link's lower end. The hosts' is the last.
    pub fn level(&self, hop: DirectedLinkId) -> usize {
        self.links
            .get(hop.link())
            .map_or(self.firsts.len() - 1, |ends| self.level_of_router(ends[0]))
    }

    /// By router, the one of the top that it is under.
    pub fn regions(&self) -> Vec<u32> {
        let mut regions = Vec::from_iter(0..self.firsts[1]);
        for &[_, parent] in
            &self.links[..(self.firsts[self.firsts.len() - 1] - self.firsts[1]) as usize]
        {
            regions.push(regions[parent as usize]);
        }
        regions
    }

    /// As in `r2.17>h544`: a router has its level and its place in that.
    pub fn name(&self, hop: DirectedLinkId) -> String {
        let head = |hop: DirectedLinkId| match self.head(hop) {
            Some(router) => format!(
                "r{}.{}",
                self.level_of_router(router),
                router - self.firsts[self.level_of_router(router)]
            ),
            None => format!("h{}", (hop.0 - self.first_of_hosts()) / 2),
        };
        format!("{}>{}", head(hop.reversed()), head(hop))
    }

    pub fn hop_named(&self, name: &str) -> Option<DirectedLinkId> {
        let host = name
            .split('>')
            .find_map(|end| end.strip_prefix('h')?.parse().ok())
            .filter(|&host| host < self.hosts());
        let likely = host.map_or(0..self.first_of_hosts(), |host| {
            self.up_from_host(host).0..self.up_from_host(host + 1).0
        });
        likely.map(DirectedLinkId).find(|&hop| self.name(hop) == name)
    }
}
