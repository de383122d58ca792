//! The `group` tables.

pub(super) mod web;

use super::{links, tcp};
use crate::base::error::{Result, suggest};
use crate::base::scale::Scaling;
use crate::base::units::{Delay, FlowRate, significant};
use crate::model::filter::{Filter, FilterField};
use crate::model::growth::GROWTHS;
use crate::model::scenario::group::are_of;
use crate::model::scenario::keys::Keys;
use crate::model::scenario::{ConstantRate, Farm, Group, Population, Site, Sources, size};
use crate::model::topology::{Path, RoutingTable, Topology};
use crate::protocol::parameters::Parameters;
use crate::protocol::transport::{TcpSettings, UDP_HEADER};

const GUESSED_RTT: f64 = 0.05;
const MAX_LONG_LIVED: u64 = 10_000_000;
const MAX_USERS: u64 = 1_000_000;

/// What groups refer to.
pub(super) struct Context<'a> {
    pub routes: &'a RoutingTable<'a>,
    pub tcp: &'a TcpSettings,
    pub farms: &'a [Farm],
    pub sites: &'a [Site],
    pub scaling: Scaling,
    pub growth: f64,
    /// Then the populations have grown already.
    pub is_scaled: bool,
}

pub(super) fn read(top: &Keys<'_>, context: &Context<'_>) -> Result<Vec<Group>> {
    let known = [
        "name",
        "from",
        "to",
        "rtt",
        "default",
        "match",
        "tcp",
        "long_lived",
        "udp",
        "users",
        "farm",
        "route",
        "between",
        "detail",
        "growth",
    ];
    let (mut groups, mut names) = (Vec::<Group>::new(), foldhash::HashSet::default());
    let (mut long_lived, mut users, mut hops) = (0, 0, 0);
    for keys in top.required_tables("group", &known)? {
        let mut group = read_group(&keys, context)?;
        let growth = if context.is_scaled { 1.0 } else { context.growth * group.growth };
        group.multiply_populations(|count| count * growth);
        if !names.insert(group.name.clone()) {
            return Err(keys.refuse(
                "name",
                "is that of an earlier group",
                "give each group its own name",
            ));
        }
        if group.is_default && groups.iter().any(|earlier| earlier.is_default) {
            return Err(keys.refuse("default", "is set on an earlier group too", "keep it on one"));
        }
        hops += group.path.hops.len();
        if hops > size::MAX_HOPS {
            return Err(size::too_many_hops(top));
        }
        long_lived += group.long_lived_flows();
        if long_lived > MAX_LONG_LIVED {
            return Err(keys.refuse(
                if keys.has("long_lived") { "long_lived" } else { "udp" },
                "brings the long-lived flows past 10 million",
                "lower the counts",
            ));
        }
        users += group.user_count();
        if users > MAX_USERS {
            return Err(keys.refuse(
                "users",
                "brings the users past a million",
                "lower the counts",
            ));
        }
        if context.farms.iter().any(|farm| farm.name == group.name) {
            return Err(keys.refuse("name", "is that of a farm", "give each its own name"));
        }
        groups.push(group);
    }
    Ok(groups)
}

/// With the names of its ends.
fn find_path(
    keys: &Keys<'_>,
    routes: &RoutingTable<'_>,
    name: &str,
) -> Result<(Path, [String; 2])> {
    let topology = routes.topology;
    let node = |key: &str| {
        let name = keys.name(key, "\"r1\"")?;
        let unknown = || {
            keys.refuse(
                key,
                format!("is `{name}`, which no link touches"),
                suggest(name, topology.names()),
            )
        };
        topology.node(name).map(|node| (name, node)).ok_or_else(unknown)
    };
    let ((from, source), (to, sink)) = (node("from")?, node("to")?);
    if source == sink {
        return Err(keys.refuse(
            "to",
            "is where the group starts, so it would cross no link",
            "name another node",
        ));
    }
    let path = routes.ecmp_paths(source, sink).into_iter().next().ok_or_else(|| {
        keys.refuse(
            "to",
            format!("cannot be reached: group `{name}` has no path from {from} to {to}"),
            "add a [[link]] that joins them",
        )
    })?;
    Ok((path, [from, to].map(String::from)))
}

/// Its links need not meet, as those of a SimGrid platform do not.
fn given_path(keys: &Keys<'_>, topology: &Topology) -> Result<(Path, [String; 2])> {
    let (names, mut hops) = (keys.texts("route")?, Vec::new());
    let refuse = |fault: String| {
        keys.refuse(
            "route",
            fault,
            "list links in the direction of travel, as in [\"a>b\", \"b>c\"]",
        )
    };
    for name in &names {
        let hop = name.split_once('>').and_then(|(from, to)| topology.hop(from, to));
        let hop = hop.ok_or_else(|| refuse(format!("has `{name}`, which is no link")))?;
        if hops.contains(&hop) {
            return Err(refuse(format!("has `{name}` twice")));
        }
        hops.push(hop);
    }
    let ends = names
        .first()
        .and_then(|first| first.split('>').next())
        .zip(names.last().and_then(|last| last.rsplit('>').next()));
    let (first, last) = ends.ok_or_else(|| refuse("is empty".into()))?;
    Ok((
        topology.path(hops),
        [keys.text("from")?.unwrap_or(first), keys.text("to")?.unwrap_or(last)].map(String::from),
    ))
}

fn read_between(keys: &Keys<'_>) -> Result<Option<[String; 2]>> {
    let own = ["from", "to", "route", "rtt", "long_lived", "udp", "users"]
        .into_iter()
        .find(|key| keys.has(key));
    match (keys.texts("between")?.as_slice(), own) {
        _ if !keys.has("between") => Ok(None),
        (_, Some(key)) => Err(keys.refuse(
            key,
            "cannot go with `between`, whose flows are those of sources on their own paths",
            "leave it out",
        )),
        (&[one, other], None) => Ok(Some([one, other].map(String::from))),
        _ => Err(keys.refuse(
            "between",
            "is not two classes of sites",
            "write it as in [\"F\", \"N\"]",
        )),
    }
}

/// That of the first two sites of those classes.
fn path_between(
    keys: &Keys<'_>,
    topology: &Topology,
    sites: &[Site],
    classes: &[String; 2],
) -> Result<(Path, [String; 2])> {
    let mut pairs = Sources::pairs(sites).map(|(pair, _)| pair.map(|site| &sites[site]));
    let found = pairs.find(|&pair| are_of(pair, classes)).and_then(|[from, to]| {
        let path = topology
            .path_in(&topology.tree_to(topology.node(&to.node)?), topology.node(&from.node)?)?;
        Some((path, [from.node.clone(), to.node.clone()]))
    });
    found.ok_or_else(|| {
        keys.refuse(
            "between",
            "joins no two sites that are in different regions and have a path",
            "check the classes under [[sources.site]]",
        )
    })
}

fn read_group(
    keys: &Keys<'_>,
    &Context { routes, tcp, farms, sites, scaling, growth, is_scaled }: &Context<'_>,
) -> Result<Group> {
    let own_growth = keys.number("growth", GROWTHS)?.unwrap_or(1.0);
    if own_growth != 1.0 && keys.has("between") {
        return Err(keys.refuse(
            "growth",
            "cannot be set for sources' flows",
            "set it under [traffic]",
        ));
    }
    let growth = if is_scaled { growth } else { growth * own_growth };
    let (name, has_route) = (keys.name("name", "\"web\"")?, keys.has("route"));
    let between = read_between(keys)?;
    let (path, [from, to]) = match &between {
        Some(classes) => path_between(keys, routes.topology, sites, classes),
        None if has_route => given_path(keys, routes.topology),
        None => find_path(keys, routes, name),
    }?;
    let find_farm = |name: &str| {
        let unknown = || {
            keys.refuse(
                "farm",
                format!("is `{name}`, which no [[farm]] is"),
                suggest(name, farms.iter().map(|farm| farm.name.as_str())),
            )
        };
        farms.iter().position(|farm| farm.name == name).ok_or_else(unknown)
    };
    let min_rtt = Delay(significant(path.round_trip.0, 15));
    // Links without delays say nothing of the round trip.
    let is_guess = between.is_none() && (keys.document().is_single_link() || min_rtt.0 == 0.0);
    let rtt = keys.parsed("rtt")?.unwrap_or(if is_guess {
        Delay(min_rtt.0.max(GUESSED_RTT))
    } else {
        min_rtt
    });
    if rtt.0 < min_rtt.0 * (1.0 - 1e-9) {
        return Err(keys.refuse(
            "rtt",
            "is shorter than the group's path",
            format!("make it at least \"{min_rtt}\""),
        ));
    }
    let mut populations = Vec::new();
    for batch in keys.tables("long_lived")? {
        populations.push(read_population(
            &batch.allow(&["count", "start", "stop", "spread", "max_rate"])?,
            None,
        )?);
    }
    for batch in keys.tables("udp")? {
        let batch = batch.allow(&["count", "rate", "packet_size", "start", "stop", "spread"])?;
        populations.push(read_population(&batch, Some(read_constant_rate(&batch)?))?);
    }
    Ok(Group {
        name: name.into(),
        from,
        to,
        path,
        has_route,
        rtt,
        is_default: keys.flag("default")?.unwrap_or(false),
        claims: read_claims(keys)?,
        tcp: tcp::read(keys, tcp, scaling)?,
        populations,
        users: keys
            .tables("users")?
            .into_iter()
            .map(|keys| web::users(keys, scaling, growth))
            .collect::<Result<_>>()?,
        between,
        growth: own_growth,
        has_detail: keys.flag("detail")?.unwrap_or(false),
        farm: keys.text("farm")?.map(find_farm).transpose()?,
    })
}

fn read_claims(group: &Keys<'_>) -> Result<Filter> {
    let (keys, mut filter) = (
        group.table("match")?.allow(&FilterField::EVERY.map(FilterField::name))?,
        Filter::default(),
    );
    for of in FilterField::EVERY {
        keys.each_word(of.name(), |word| filter.add(of, word))?;
    }
    Ok(filter)
}

pub(super) fn read_population(keys: &Keys<'_>, udp: Option<ConstantRate>) -> Result<Population> {
    let population = Population {
        count: keys.whole("count", 0..=MAX_LONG_LIVED)?.unwrap_or(1),
        start: keys.parsed("start")?.unwrap_or_default(),
        spread: keys.parsed("spread")?.unwrap_or_default(),
        stop: keys.parsed("stop")?,
        max_rate: keys
            .has("max_rate")
            .then(|| keys.positive("max_rate", FlowRate(0.0), |rate| rate.0 > 0.0))
            .transpose()?,
        udp,
    };
    if population.stop.is_some_and(|stop| stop <= population.start) {
        return Err(keys.refuse("stop", "is not after `start`", "make it later, or leave it out"));
    }
    Ok(population)
}

fn read_constant_rate(keys: &Keys<'_>) -> Result<ConstantRate> {
    let rate: FlowRate = keys.required("rate", keys.parsed("rate")?, "\"1Mbps\"")?;
    if rate.0 == 0.0 {
        return Err(keys.refuse("rate", "is 0", "give each flow's rate, such as \"1Mbps\""));
    }
    if rate.0 > links::FASTEST {
        return Err(keys.refuse("rate", "is out of range", "give a rate of up to 1000Tbps"));
    }
    let packet_size = keys.size("packet_size", UDP_HEADER + 1..=u16::MAX)?.unwrap_or(1000);
    Ok(ConstantRate { rate, packet_size })
}
