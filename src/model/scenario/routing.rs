//! Every route that a flow may take: its group's equal-cost (ECMP) paths, and the detours while links are down.

use foldhash::HashMap;

use super::size::MAX_HOPS;
use super::{Group, Link, Site, Sources};
use crate::model::topology::{DirectedLinkId, RoutingTable, Topology};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Routing {
    /// By route. They begin with each group's own `path`, in the order of the groups.
    pub paths: Vec<GroupPath>,
    /// By group, its routes while every link is up.
    ecmp_paths: Vec<Vec<u32>>,
    /// In seconds: when a link fails or returns, and so the next epoch begins.
    pub topology_changes: Vec<f64>,
    /// By group and by epoch after the first, the routes that are open. Empty for a group that no failure touches.
    open: Vec<Vec<Vec<u32>>>,
    /// By the sites that they run from and to, the routes of sources.
    of_sites: Vec<Vec<u32>>,
    /// By link, the routes that cross it.
    by_link: Vec<Vec<u32>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct GroupPath {
    pub group: usize,
    pub hops: Vec<DirectedLinkId>,
}

impl Routing {
    /// `None` if the routes have too many hops.
    pub(super) fn new(intact: &RoutingTable<'_>, links: &[Link], groups: &[Group]) -> Option<Self> {
        let changes = links.iter().flat_map(|link| &link.changes);
        let mut topology_changes: Vec<f64> =
            changes.filter(|change| change.is_up.is_some()).map(|change| change.at.0).collect();
        topology_changes.sort_by(f64::total_cmp);
        topology_changes.dedup();
        let paths = groups
            .iter()
            .enumerate()
            .map(|(group, own)| GroupPath { group, hops: own.path.hops.clone() });
        let mut routing = Self { paths: paths.collect(), topology_changes, ..Self::default() };
        let switching =
            Vec::from_iter(links.iter().enumerate().filter(|(_, link)| !link.changes.is_empty()));
        let table_at = |&time: &f64| {
            let is_down = |link: &Link| {
                let past = link.changes.iter().filter(|change| change.at.0 <= time);
                past.filter_map(|change| change.is_up).next_back() == Some(false)
            };
            let failed =
                switching.iter().filter(|(_, link)| is_down(link)).map(|&(index, _)| index);
            RoutingTable::new(intact.topology, failed)
        };
        let epochs = Vec::from_iter(routing.topology_changes.iter().map(table_at));
        let (mut hops, mut counted) = (0, 0);
        for (index, group) in groups.iter().enumerate() {
            routing.add_group(index, group, intact, &epochs);
            hops += routing.paths[counted..].iter().map(|path| path.hops.len()).sum::<usize>();
            counted = routing.paths.len();
            if hops > MAX_HOPS {
                return None;
            }
        }
        routing.by_link = vec![Vec::new(); links.len()];
        routing.index_from(0);
        Some(routing)
    }

    fn index_from(&mut self, first_route: usize) {
        for (route, path) in (0..).zip(&self.paths).skip(first_route) {
            for hop in &path.hops {
                let routes = &mut self.by_link[hop.link()];
                routes.extend((routes.last() != Some(&route)).then_some(route));
            }
        }
    }

    pub fn over_link(&self, link: usize) -> impl Iterator<Item = &GroupPath> {
        self.by_link[link].iter().map(|&route| &self.paths[route as usize])
    }

    /// Fails with the nodes of two sites that have no path.
    pub(super) fn with_sites<'a>(
        mut self,
        topology: &Topology,
        groups: &[Group],
        sites: &'a [Site],
    ) -> Result<Self, [&'a str; 2]> {
        let nodes = Vec::from_iter(sites.iter().filter_map(|site| topology.node(&site.node)));
        let trees = Vec::from_iter(nodes.iter().map(|&node| topology.tree_to(node)));
        let first_route = self.paths.len();
        self.of_sites = vec![vec![0; sites.len()]; sites.len()];
        for (pair @ [from, to], _) in Sources::pairs(sites) {
            let group = groups.iter().position(|group| group.joins(pair.map(|site| &sites[site])));
            let (group, path) = group
                .zip(topology.path_in(&trees[to], nodes[from]))
                .ok_or(pair.map(|site| &*sites[site].node))?;
            self.of_sites[from][to] = self.paths.len() as u32;
            self.paths.push(GroupPath { group, hops: path.hops });
        }
        self.index_from(first_route);
        Ok(self)
    }

    /// How many routes a trace's or a long-lived flow may take. They come before those of sources.
    pub fn of_groups(&self) -> usize {
        let of_sources = self.of_sites.iter().flatten().filter(|&&route| route > 0);
        self.paths.len() - of_sources.count()
    }

    /// For two sites in different regions.
    pub fn between(&self, [from, to]: [usize; 2]) -> u32 {
        self.of_sites[from][to]
    }

    /// `epochs` has a table for the time after each change of the topology.
    fn add_group(
        &mut self,
        index: usize,
        group: &Group,
        intact: &RoutingTable<'_>,
        epochs: &[RoutingTable<'_>],
    ) {
        let mut known = HashMap::from_iter([(group.path.hops.clone(), index as u32)]);
        let mut routes = |paths: &mut Vec<GroupPath>, table: &RoutingTable<'_>| -> Vec<u32> {
            if group.has_route || group.between.is_some() {
                return Vec::from_iter(
                    group.path.hops.iter().all(|&hop| table.is_up(hop)).then_some(index as u32),
                );
            }
            let ends = table.topology.node(&group.from).zip(table.topology.node(&group.to));
            let cheapest = ends.into_iter().flat_map(|(from, to)| table.ecmp_paths(from, to));
            let add = |hops: &Vec<DirectedLinkId>, paths: &mut Vec<GroupPath>| {
                paths.push(GroupPath { group: index, hops: hops.clone() });
                paths.len() as u32 - 1
            };
            cheapest
                .map(|path| *known.entry(path.hops).or_insert_with_key(|hops| add(hops, paths)))
                .collect()
        };
        let home = routes(&mut self.paths, intact);
        let mut open = Vec::new();
        for table in epochs {
            let is_whole =
                |route: &u32| self.paths[*route as usize].hops.iter().all(|&hop| table.is_up(hop));
            let whole: Vec<u32> = home.iter().copied().filter(is_whole).collect();
            open.push(if whole.is_empty() { routes(&mut self.paths, table) } else { whole });
        }
        self.open.push(if open.iter().all(|routes| *routes == home) { Vec::new() } else { open });
        self.ecmp_paths.push(home);
    }

    #[inline]
    pub fn ecmp_paths(&self, group: usize) -> &[u32] {
        &self.ecmp_paths[group]
    }

    /// Whether a failure ever moves the flows of its group.
    #[inline]
    pub fn moves(&self, route: u32) -> bool {
        !self.open[self.paths[route as usize].group].is_empty()
    }

    /// A flow stays at `home` while that is open. It also does if nothing is, and loses its packets there.
    pub fn route_in(&self, epoch: usize, home: u32, hash: u64) -> u32 {
        match self.open[self.paths[home as usize].group].get(epoch.wrapping_sub(1)) {
            Some(open) if !open.is_empty() && !open.contains(&home) => {
                open[(hash % open.len() as u64) as usize]
            }
            _ => home,
        }
    }

    /// Whether a group has no route at that time.
    #[inline]
    pub fn is_cut_off(&self, group: usize, time: f64) -> bool {
        let epoch = self.topology_changes.partition_point(|&at| at <= time);
        self.open[group].get(epoch.wrapping_sub(1)).is_some_and(Vec::is_empty)
    }

    /// The seconds between `from` and `to` in which it has none.
    pub fn time_cut_off(&self, group: usize, [from, to]: [f64; 2]) -> f64 {
        let ends = self.topology_changes.iter().skip(1).chain([&f64::INFINITY]);
        let epochs = self.topology_changes.iter().zip(ends).zip(&self.open[group]);
        epochs
            .filter(|(_, open)| open.is_empty())
            .map(|((begin, end), _)| (end.min(to) - begin.max(from)).max(0.0))
            .sum()
    }

    /// When a group is first left with no route.
    pub fn cut_off(&self, group: usize) -> Option<f64> {
        self.open[group].iter().position(Vec::is_empty).map(|epoch| self.topology_changes[epoch])
    }
}
