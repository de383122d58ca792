//! Every route that a flow may take: the equal-cost (ECMP) paths between its ends, and the detours while links are down.

use foldhash::HashMap;

use super::size::MAX_HOPS;
use super::{Change, DirectedLink, Scenario};
use crate::base::sorting::SortByNumber;
use crate::model::topology::{DirectedLinkId, RoutingTable};

/// Where some flows enter and leave the network: a group's `from` and `to`, or two sites of sources.
pub(super) struct Ends {
    /// `None` if they are held to `hops`.
    pub nodes: Option<[usize; 2]>,
    /// The quickest of their cheapest paths.
    pub hops: Vec<DirectedLinkId>,
    /// In whose statistics they count. One group may have flows between many ends.
    pub group: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct EndsId(pub u32);

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Routing {
    /// By route.
    pub paths: Vec<RoutedPath>,
    /// In seconds: when a link fails or returns, and so the next epoch begins.
    pub topology_changes: Vec<f64>,
    by_ends: Vec<Routes>,
    /// By the sites that they run from and to.
    of_sites: HashMap<[usize; 2], EndsId>,
    /// By link, the routes that cross it.
    by_link: Vec<Vec<u32>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RoutedPath {
    pub ends: EndsId,
    pub group: usize,
    pub hops: Vec<DirectedLinkId>,
}

#[derive(Clone, Debug, PartialEq)]
struct Routes {
    /// While every link is up. The quickest is first.
    ecmp_paths: Vec<u32>,
    /// By epoch after the first, those that are open. Empty if no failure touches them.
    open: Vec<Vec<u32>>,
}

impl Routing {
    /// `None` if the groups' routes have too many hops.
    pub(super) fn new(
        intact: &RoutingTable<'_>,
        scenario: &Scenario,
        of_groups: Vec<Ends>,
        of_sites: Vec<([usize; 2], Ends)>,
    ) -> Option<Self> {
        let switching = Vec::from_iter(
            scenario.links.forward().enumerate().filter(|(_, link)| !link.changes.is_empty()),
        );
        let changes = switching.iter().flat_map(|(_, link)| &link.changes);
        let mut topology_changes =
            Vec::from_iter(changes.filter_map(|change| change.state.and(Some(change.at.0))));
        topology_changes.sort_by_number(|&value| value);
        topology_changes.dedup();
        let table_at = |&time: &f64| {
            let is_down = |link: &DirectedLink| {
                let past = link.changes.iter().filter(|change| change.at.0 <= time);
                past.filter_map(Change::is_up).next_back() == Some(false)
            };
            let failed = switching.iter().filter(|(_, link)| is_down(link));
            RoutingTable::new(intact.topology, failed.map(|&(index, _)| index))
        };
        let epochs = Vec::from_iter(topology_changes.iter().map(table_at));
        let by_link = vec![Vec::new(); scenario.links.count()];
        let mut routing = Self { topology_changes, by_link, ..Self::default() };
        // The quickest routes come first, so that flows on a network without a choice of paths need no search.
        for (id, ends) in (0..).map(EndsId).zip(&of_groups) {
            routing.push(id, ends.group, ends.hops.clone());
        }
        let mut hops = 0;
        for (quickest, ends) in (0..).zip(&of_groups) {
            let known = routing.paths.len();
            routing.add_routes(quickest, ends.nodes, intact, &epochs);
            hops += ends.hops.len()
                + routing.paths[known..].iter().map(|path| path.hops.len()).sum::<usize>();
            if hops > MAX_HOPS {
                return None;
            }
        }

        for (sites, Ends { nodes, hops, group }) in of_sites {
            let id = EndsId(routing.by_ends.len() as u32);
            let quickest = routing.push(id, group, hops);
            routing.add_routes(quickest, nodes, intact, &epochs);
            routing.of_sites.insert(sites, id);
        }
        Some(routing)
    }

    fn push(&mut self, ends: EndsId, group: usize, hops: Vec<DirectedLinkId>) -> u32 {
        let route = self.paths.len() as u32;
        for hop in &hops {
            let routes = &mut self.by_link[hop.link()];
            routes.extend((routes.last() != Some(&route)).then_some(route));
        }
        self.paths.push(RoutedPath { ends, group, hops });
        route
    }

    /// For the next ends. `epochs` has a table for the time after each change of the topology.
    fn add_routes(
        &mut self,
        quickest: u32,
        nodes: Option<[usize; 2]>,
        intact: &RoutingTable<'_>,
        epochs: &[RoutingTable<'_>],
    ) {
        if epochs.is_empty() && nodes.is_none_or(|[from, to]| intact.path_count(from, to) == 1.0) {
            return self.by_ends.push(Routes { ecmp_paths: vec![quickest], open: Vec::new() });
        }
        let RoutedPath { ends, group, hops } = self.paths[quickest as usize].clone();
        let mut known = HashMap::from_iter([(hops.clone(), quickest)]);
        let mut routes = |routing: &mut Self, table: &RoutingTable<'_>| -> Vec<u32> {
            let Some([from, to]) = nodes else {
                return Vec::from_iter(
                    hops.iter().all(|&hop| table.is_up(hop)).then_some(quickest),
                );
            };
            let cheapest = table.ecmp_paths(from, to).into_iter();
            cheapest
                .map(|path| {
                    *known
                        .entry(path.hops)
                        .or_insert_with_key(|hops| routing.push(ends, group, hops.clone()))
                })
                .collect()
        };
        let (ecmp_paths, mut open) = (routes(self, intact), Vec::new());
        for table in epochs {
            let is_whole =
                |route: &u32| self.paths[*route as usize].hops.iter().all(|&hop| table.is_up(hop));
            let whole: Vec<u32> = ecmp_paths.iter().copied().filter(is_whole).collect();
            open.push(if whole.is_empty() { routes(self, table) } else { whole });
        }
        if open.iter().all(|routes| *routes == ecmp_paths) {
            open = Vec::new();
        }
        self.by_ends.push(Routes { ecmp_paths, open });
    }

    pub fn over_link(&self, link: usize) -> impl Iterator<Item = &RoutedPath> {
        self.by_link[link].iter().map(|&route| &self.paths[route as usize])
    }

    /// For two sites in different regions.
    pub fn between(&self, sites: [usize; 2]) -> EndsId {
        self.of_sites[&sites]
    }

    #[inline]
    pub fn ecmp_paths(&self, ends: EndsId) -> &[u32] {
        &self.by_ends[ends.0 as usize].ecmp_paths
    }

    #[inline]
    pub fn quickest(&self, ends: EndsId) -> &RoutedPath {
        &self.paths[self.ecmp_paths(ends)[0] as usize]
    }

    #[inline]
    fn open(&self, ends: EndsId) -> &[Vec<u32>] {
        &self.by_ends[ends.0 as usize].open
    }

    /// Whether a failure ever moves the flows between its ends.
    #[inline]
    pub fn moves(&self, route: u32) -> bool {
        !self.open(self.paths[route as usize].ends).is_empty()
    }

    /// A flow stays at `home` while that is open. It also does if nothing is, and loses its packets there.
    pub fn route_in(&self, epoch: usize, home: u32, hash: u64) -> u32 {
        match self.open(self.paths[home as usize].ends).get(epoch.wrapping_sub(1)) {
            Some(open) if !open.is_empty() && !open.contains(&home) => {
                open[(hash % open.len() as u64) as usize]
            }
            _ => home,
        }
    }

    /// Whether they have no route at that time.
    #[inline]
    pub fn is_cut_off(&self, ends: EndsId, time: f64) -> bool {
        let epoch = self.topology_changes.partition_point(|&at| at <= time);
        self.open(ends).get(epoch.wrapping_sub(1)).is_some_and(Vec::is_empty)
    }

    /// The seconds between `from` and `to` in which they have none.
    pub fn time_cut_off(&self, ends: EndsId, [from, to]: [f64; 2]) -> f64 {
        let later = self.topology_changes.iter().skip(1).chain([&f64::INFINITY]);
        let epochs = self.topology_changes.iter().zip(later).zip(self.open(ends));
        let cut_off = epochs.filter(|(_, open)| open.is_empty());
        cut_off.map(|((begin, end), _)| (end.min(to) - begin.max(from)).max(0.0)).sum()
    }

    /// When they are first left with no route.
    pub fn cut_off(&self, ends: EndsId) -> Option<f64> {
        self.open(ends).iter().position(Vec::is_empty).map(|epoch| self.topology_changes[epoch])
    }
}
