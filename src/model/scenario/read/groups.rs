//! Gives each group its ends, its round trip and its TCP, and checks the groups against each other.

use std::sync::Arc;

use foldhash::HashSet;

use super::links::node_at;
use super::{require_members, tcp};
use crate::base::error::{Result, suggest};
use crate::base::scale::Scale;
use crate::base::units::{Delay, significant};
use crate::model::scenario::group::are_of;
use crate::model::scenario::place::Place;
use crate::model::scenario::population::MAX_LONG_LIVED;
use crate::model::scenario::routing::Ends;
use crate::model::scenario::{EndsId, Group, Scenario, Site, Sources, size};
use crate::model::topology::{Path, RoutingTable, Topology};

const GUESSED_RTT: f64 = 0.05;
const MAX_USERS: u64 = 1_000_000;

/// Returns the ends of each.
pub(super) fn complete(
    top: &Place<'_>,
    routes: &RoutingTable<'_>,
    scenario: &mut Scenario,
) -> Result<Vec<Ends>> {
    require_members(&top.at("group"), "name, from and to")?;
    let (mut farms, mut names) = (HashSet::default(), HashSet::default());
    for (farm, keys) in scenario.farms.iter().zip(top.at("farm").members()) {
        let is_taken = !farms.insert(&farm.name);
        keys.at("name").refuse_if(
            is_taken,
            "is that of an earlier farm",
            "give each farm its own name",
        )?;
    }
    let (mut groups, mut ends) =
        (Arc::unwrap_or_clone(std::mem::take(&mut scenario.groups)), Vec::new());
    let (mut long_lived, mut users, mut hops, mut defaults) = (0, 0, 0, 0);
    for (group, keys) in groups.iter_mut().zip(top.at("group").members()) {
        let nodes = find_path(&keys, routes, scenario, group)?;
        group.ends = EndsId(ends.len() as u32);
        ends.push(Ends { nodes, hops: group.path.hops.clone(), group: ends.len() });
        fill_in(&keys, scenario, group)?;
        let is_taken = !names.insert(group.name.clone());
        keys.at("name").refuse_if(
            is_taken,
            "is that of an earlier group",
            "give each group its own name",
        )?;
        keys.at("name").refuse_if(
            farms.contains(&group.name),
            "is that of a farm",
            "give each its own name",
        )?;
        defaults += u32::from(group.is_default);
        keys.at("default").refuse_if(
            defaults > 1,
            "is set on an earlier group too",
            "keep it on one",
        )?;
        hops += group.path.hops.len();
        if hops > size::MAX_HOPS {
            return Err(size::too_many_hops(top));
        }
        (long_lived, users) = (long_lived + group.long_lived_flows(), users + group.user_count());
        let batches = keys.at(if keys.has("long_lived") { "long_lived" } else { "udp" });
        let fault = "brings the long-lived flows past 10 million";
        batches.refuse_if(long_lived > MAX_LONG_LIVED, fault, "lower the counts")?;
        keys.at("users").refuse_if(
            users > MAX_USERS,
            "brings the users past a million",
            "lower the counts",
        )?;
    }
    scenario.groups = Arc::new(groups);
    Ok(ends)
}

/// Returns the nodes between which its flows are routed, unless they are held to that one path.
fn find_path(
    keys: &Place<'_>,
    routes: &RoutingTable<'_>,
    scenario: &Scenario,
    group: &mut Group,
) -> Result<Option<[usize; 2]>> {
    if let Some(classes) = &group.between {
        for key in ["from", "to", "route", "rtt", "long_lived", "udp", "users"] {
            let fault =
                "cannot go with `between`, whose flows are those of sources on their own paths";
            keys.at(key).refuse_if(keys.has(key), fault, "leave it out")?;
        }
        let fault = "cannot be set for sources' flows";
        keys.at("growth").refuse_if(group.growth != 1.0, fault, "set it under [traffic]")?;
        let sites = scenario.sources.as_ref().map_or(&[][..], |sources| &sources.sites);
        (group.path, [group.from, group.to]) = path_between(routes.topology, sites, classes)
            .ok_or_else(|| {
                keys.at("between").refuse(
                    "joins no two sites that are in different regions and have a path",
                    "check the classes under [[sources.site]]",
                )
            })?;
        return Ok(None);
    }
    if keys.has("route") {
        return follow_route(keys, routes.topology, group).map(|()| None);
    }
    let (to, Group { name, from: first, to: last, .. }) = (keys.at("to"), &group);
    let (source, sink) =
        (node_at(&keys.at("from"), routes.topology)?, node_at(&to, routes.topology)?);
    to.refuse_if(
        source == sink,
        "is where the group starts, so it would cross no link",
        "name another node",
    )?;
    group.path = routes.ecmp_paths(source, sink).into_iter().next().ok_or_else(|| {
        let fault = format!("cannot be reached: group `{name}` has no path from {first} to {last}");
        to.refuse(fault, "add a [[link]] that joins them")
    })?;
    Ok(Some([source, sink]))
}

/// Its links need not meet, as those of a SimGrid platform do not.
fn follow_route(keys: &Place<'_>, topology: &Topology, group: &mut Group) -> Result<()> {
    const REMEDY: &str = "list links in the direction of travel, as in [\"a>b\", \"b>c\"]";
    let (route, mut hops) = (keys.at("route"), Vec::new());
    route.refuse_if(group.route.is_empty(), "is empty", REMEDY)?;
    for name in &group.route {
        let link =
            name.split_once('>').and_then(|(from, to)| Some((from, to, topology.hop(from, to)?)));
        let (from, to, hop) =
            link.ok_or_else(|| route.refuse(format!("has `{name}`, which is no link"), REMEDY))?;
        if hops.contains(&hop) {
            return Err(route.refuse(format!("has `{name}` twice"), REMEDY));
        }
        if hops.is_empty() && !keys.has("from") {
            group.from = from.into();
        }
        if !keys.has("to") {
            group.to = to.into();
        }
        hops.push(hop);
    }
    group.path = topology.path(hops);
    Ok(())
}

/// That of the first two sites of those classes, with their nodes.
fn path_between(
    topology: &Topology,
    sites: &[Site],
    classes: &[String; 2],
) -> Option<(Path, [String; 2])> {
    let mut pairs = Sources::pairs(sites).map(|(pair, _)| pair.map(|site| &sites[site]));
    let [from, to] = pairs.find(|&pair| are_of(pair, classes))?;
    let path = topology
        .path_in(&topology.tree_to(topology.node(&to.node)?), topology.node(&from.node)?)?;
    Some((path, [from.node.clone(), to.node.clone()]))
}

fn fill_in(keys: &Place<'_>, scenario: &Scenario, group: &mut Group) -> Result<()> {
    let min_rtt = Delay(significant(group.path.round_trip.0, 15));
    if !keys.has("rtt") {
        // Links without delays say nothing of the round trip.
        let is_guess =
            group.between.is_none() && (keys.document.is_single_link() || min_rtt.0 == 0.0);
        group.rtt = if is_guess { Delay(min_rtt.0.max(GUESSED_RTT)) } else { min_rtt };
    } else if group.rtt.0 < min_rtt.0 * (1.0 - 1e-9) {
        return Err(keys.at("rtt").refuse(
            "is shorter than the group's path",
            format!("make it at least \"{min_rtt}\""),
        ));
    }
    group.tcp = tcp::read(&keys.at("tcp"), &scenario.tcp, scenario.scaling())?;
    if let Some(name) = &group.farm_name {
        let names = || scenario.farms.iter().map(|farm| farm.name.as_str());
        let unknown = || {
            keys.at("farm")
                .refuse(format!("is `{name}`, which no [[farm]] is"), suggest(name, names()))
        };
        group.farm = Some(names().position(|known| known == name).ok_or_else(unknown)?);
    }
    let places = ["long_lived", "udp", "users"].into_iter().flat_map(|key| keys.at(key).members());
    for (batch, keys) in
        group.populations().chain(group.users.iter().map(|users| &users.batch)).zip(places)
    {
        let is_early = batch.stop.is_some_and(|stop| stop <= batch.start);
        keys.at("stop").refuse_if(
            is_early,
            "is not after `start`",
            "make it later, or leave it out",
        )?;
    }
    // In a scaled scenario the populations have grown already.
    let growth =
        if scenario.scaled.is_some() { 1.0 } else { scenario.traffic.growth * group.growth };
    group.multiply_populations(|count| count * growth);
    for (users, keys) in group.users.iter_mut().zip(keys.at("users").members()) {
        users.batch.count = (users.batch.count as f64 * growth).round() as u64;
        if !keys.has("think") {
            users.think = users.think.scaled(scenario.scaling());
        }
    }
    Ok(())
}
