//! The `sources` table.

use super::groups::web;
use crate::base::error::{Result, suggest};
use crate::base::scale::{Scale, Scaling};
use crate::base::units::{Delay, FlowRate};
use crate::model::scenario::keys::Keys;
use crate::model::scenario::sources::{Jumbo, STARTUP, Site};
use crate::model::scenario::{Group, Link, Sources};
use crate::model::topology::Topology;

pub(crate) const MAX_SOURCES: u64 = 10_000_000;
/// Each two have a route.
const MAX_SITES: usize = 500;

pub(super) fn read(
    top: &Keys<'_>,
    topology: &Topology,
    scaling: Scaling,
    growth: f64,
) -> Result<Option<Sources>> {
    if !top.has("sources") {
        return Ok(None);
    }
    let keys = top.table("sources")?.allow(&[
        "site",
        "think",
        "sizes",
        "larger",
        "rate",
        "fast_rate",
        "fast_share",
        "impatient_share",
        "patience",
        "least_rate",
        "startup",
        "jumbo",
    ])?;
    let time = |key, usual| keys.positive(key, Delay(usual).scaled(scaling), |time| time.0 >= 1e-6);
    let rate =
        |key, usual| keys.positive(key, FlowRate(usual).scaled(scaling), |rate| rate.0 > 0.0);
    let mut sources = Sources {
        sites: read_sites(&keys, topology)?,
        think: time("think", 5.0)?,
        sizes: web::sizes(&keys, "pareto:mean=150kB,shape=1.5")?,
        larger: read_larger(&keys)?,
        rates: [rate("rate", 96e6)?, rate("fast_rate", 960e6)?],
        fast_share: keys.share("fast_share")?.unwrap_or(0.0),
        impatient_share: keys.share("impatient_share")?.unwrap_or(0.0),
        patience: time("patience", 10.0)?,
        min_rate: rate("least_rate", 120e3)?,
        startup: read_startup(&keys)?,
        jumbo: read_jumbo(&keys)?,
    };
    sources.multiply(|count| count * growth);
    if sources.count() > MAX_SOURCES {
        return Err(keys.refuse("site", "has over ten million sources in all", "lower the counts"));
    }
    Ok(Some(sources))
}

fn read_sites(sources: &Keys<'_>, topology: &Topology) -> Result<Vec<Site>> {
    let tables =
        sources.required_tables("site", &["node", "class", "region", "sources", "receivers"])?;
    if tables.len() > MAX_SITES {
        return Err(sources.refuse("site", "has over 500 members", "merge some"));
    }
    let mut sites: Vec<Site> = Vec::new();
    for keys in &tables {
        let node = keys.name("node", "\"r1\"")?;
        if topology.node(node).is_none() {
            return Err(keys.refuse(
                "node",
                format!("is `{node}`, which no link touches"),
                suggest(node, topology.names()),
            ));
        }
        if sites.iter().any(|earlier| earlier.node == node) {
            return Err(keys.refuse("node", "is that of an earlier site", "merge the two"));
        }
        let count = |key| Ok(keys.whole(key, 0..=100 * MAX_SOURCES)?.unwrap_or(0));
        sites.push(Site {
            node: node.into(),
            class: keys.name("class", "\"N\"")?.into(),
            region: keys.text("region")?.unwrap_or(node).into(),
            sources: count("sources")?,
            receivers: count("receivers")?,
        });
    }
    let is_lonely =
        |own: &Site| sites.iter().all(|other| other.region == own.region || other.receivers == 0);
    match sites.iter().position(|site| site.sources > 0 && is_lonely(site)) {
        Some(place) => Err(tables[place].refuse(
            "sources",
            "have no receiver in another region",
            "give some site there `receivers`",
        )),
        None => Ok(sites),
    }
}

fn read_larger(sources: &Keys<'_>) -> Result<Vec<[f64; 2]>> {
    let kind = |keys: Keys<'_>| {
        let keys = keys.allow(&["factor", "share"])?;
        Ok([
            keys.required("factor", keys.number("factor", 1.0..=1e9)?, "10")?,
            keys.required("share", keys.share("share")?, "0.04")?,
        ])
    };
    let larger = sources.tables("larger")?.into_iter().map(kind).collect::<Result<Vec<_>>>()?;
    check_shares(sources, "larger", larger.iter().map(|[_, share]| *share)).map(|()| larger)
}

pub(crate) fn read_startup(parent: &Keys<'_>) -> Result<[f64; 3]> {
    let (keys, mut shares) = (parent.table("startup")?.allow(&STARTUP)?, [0.25, 0.08, 0.17]);
    for (key, share) in STARTUP.into_iter().zip(&mut shares) {
        *share = keys.share(key)?.unwrap_or(*share);
    }
    check_shares(parent, "startup", shares).map(|()| shares)
}

pub(crate) fn check_shares(
    keys: &Keys<'_>,
    key: &str,
    shares: impl IntoIterator<Item = f64>,
) -> Result<()> {
    match shares.into_iter().sum::<f64>() > 1.0 + 1e-9 {
        true => Err(keys.refuse(key, "has shares that add up to more than 1", "lower them")),
        false => Ok(()),
    }
}

fn read_jumbo(sources: &Keys<'_>) -> Result<Option<Jumbo>> {
    if !sources.has("jumbo") {
        return Ok(None);
    }
    let keys = sources.table("jumbo")?.allow(&["group", "start", "stop", "factor"])?;
    Ok(Some(Jumbo {
        group: keys.name("group", "\"DD\"")?.into(),
        start: keys.parsed("start")?.unwrap_or_default(),
        stop: keys.required("stop", keys.parsed("stop")?, "\"60s\"")?,
        factor: keys.required("factor", keys.number("factor", 1.0..=1e9)?, "100")?,
    }))
}

/// What needs the groups and the links to be known.
pub(super) fn check(
    top: &Keys<'_>,
    sources: &Sources,
    groups: &[Group],
    links: &[Link],
) -> Result<()> {
    let keys = top.table("sources")?;
    let is_unclaimed = |pair: &[usize; 2]| {
        groups.iter().all(|group| !group.joins(pair.map(|site| &sources.sites[site])))
    };
    if let Some(pair) = Sources::pairs(&sources.sites).map(|(pair, _)| pair).find(is_unclaimed) {
        let classes = pair.map(|site| &sources.sites[site].class);
        return Err(keys.refuse(
            "site",
            "has classes that no group joins",
            format!("add a [[group]] with between = {classes:?}"),
        ));
    }
    if let Some(jumbo) =
        sources.jumbo.as_ref().filter(|jumbo| groups.iter().all(|group| group.name != jumbo.group))
    {
        let names = groups.iter().map(|group| group.name.as_str());
        return Err(keys.refuse(
            "jumbo",
            "names a group that there is not",
            suggest(&jumbo.group, names),
        ));
    }
    if links.iter().flat_map(|link| &link.changes).any(|change| change.is_up.is_some()) {
        return Err(top.refuse(
            "sources",
            "cannot go with links that fail",
            "leave out `state`, or use a group's `users`",
        ));
    }
    Ok(())
}
