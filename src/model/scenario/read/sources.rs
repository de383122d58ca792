//! Checks the `sources` table against the network and the groups.

use super::links::node_at;
use super::require_members;
use crate::base::error::{Result, suggest};
use crate::base::scale::Scale;
use crate::model::scenario::place::Place;
use crate::model::scenario::routing::Ends;
use crate::model::scenario::sources::MAX_SOURCES;
use crate::model::scenario::{Scenario, Site, Sources};
use crate::model::topology::Topology;

pub(super) fn complete(
    keys: &Place<'_>,
    topology: &Topology,
    scenario: &mut Scenario,
) -> Result<()> {
    if scenario.sources.is_none() {
        return Ok(());
    }
    let (mut sources, list) =
        (keys.over(&Sources::default().scaled(scenario.scaling()))?, keys.at("site"));
    require_members(&list, "node, class, sources and receivers")?;

    for (site, keys) in sources.sites.iter_mut().zip(list.clone().members()) {
        if !keys.has("region") {
            site.region = site.node.clone();
        }
    }
    for (index, (site, keys)) in sources.sites.iter().zip(list.clone().members()).enumerate() {
        node_at(&keys.at("node"), topology)?;
        let is_taken = sources.sites[..index].iter().any(|earlier| earlier.node == site.node);
        keys.at("node").refuse_if(is_taken, "is that of an earlier site", "merge the two")?;
        let receives = |other: &Site| other.region != site.region && other.receivers > 0;
        let is_lonely = site.sources > 0 && !sources.sites.iter().any(receives);
        keys.at("sources").refuse_if(
            is_lonely,
            "have no receiver in another region",
            "give some site there `receivers`",
        )?;
    }
    check_shares(&keys.at("larger"), sources.larger.iter().map(|kind| kind.share))?;
    check_shares(&keys.at("startup"), sources.startup.shares())?;
    // In a scaled scenario they have grown already.
    sources.multiply(|count| {
        count * if scenario.scaled.is_some() { 1.0 } else { scenario.traffic.growth }
    });
    list.refuse_if(
        sources.count() > MAX_SOURCES,
        "has over ten million sources in all",
        "lower the counts",
    )?;
    let names = || scenario.groups.iter().map(|group| group.name.as_str());
    if let Some(jumbo) =
        sources.jumbo.as_ref().filter(|jumbo| names().all(|name| name != jumbo.group))
    {
        return Err(keys
            .at("jumbo")
            .refuse("names a group that there is not", suggest(&jumbo.group, names())));
    }
    let has_failures =
        scenario.links.any(|link| link.changes.iter().any(|change| change.state.is_some()));
    scenario.sources = Some(sources);
    keys.refuse_if(
        has_failures,
        "cannot go with links that fail",
        "leave out `state`, or use a group's `users`",
    )
}

pub(in crate::model::scenario) fn check_shares(
    place: &Place<'_>,
    shares: impl IntoIterator<Item = f64>,
) -> Result<()> {
    let sum: f64 = shares.into_iter().sum();
    place.refuse_if(sum > 1.0 + 1e-9, "has shares that add up to more than 1", "lower them")
}

/// Of each two sites between which a flow may run, with their places.
pub(super) fn ends(
    keys: &Place<'_>,
    topology: &Topology,
    scenario: &Scenario,
) -> Result<Vec<([usize; 2], Ends)>> {
    let sites = scenario.sources.as_ref().map_or(&[][..], |sources| &sources.sites);
    let nodes = Vec::from_iter(sites.iter().filter_map(|site| topology.node(&site.node)));
    let trees = Vec::from_iter(nodes.iter().map(|&node| topology.tree_to(node)));
    let ends = |(pair, _): ([usize; 2], f64)| {
        let [from, to] = pair.map(|site| &sites[site]);
        let group =
            scenario.groups.iter().position(|group| group.joins([from, to])).ok_or_else(|| {
                let remedy =
                    format!("add a [[group]] with between = {:?}", [&from.class, &to.class]);
                keys.at("site").refuse("has classes that no group joins", remedy)
            })?;
        let path = topology.path_in(&trees[pair[1]], nodes[pair[0]]).ok_or_else(|| {
            let fault =
                format!("has sites at {} and {}, with no path between them", from.node, to.node);
            keys.refuse(fault, "add a [[link]] that joins them")
        })?;
        Ok((pair, Ends { nodes: None, hops: path.hops, group }))
    };
    Sources::pairs(sites).map(ends).collect()
}
