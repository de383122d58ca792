//! The `[topology]` table: a network that is generated. It expands into one link for each level, which
//! stands for all of that level's, and one group with the flows between its hosts.

use serde_json::{Value, json};

use super::place::Place;
use super::{DirectedLink, LinkKind, Scenario};
use crate::base::error::{Error, Result};
use crate::base::settings::{apply, table, words};
use crate::base::units::{Buffer, Capacity, Delay, Share};
use crate::model::generated::{MAX_HOSTS, MAX_ROUTERS, Shape};
use crate::model::outcome::Metric;
use crate::protocol::qdisc::QueueSettings;

/// In Mb/s, with the least and the most delay in ms, and the buffer in kB.
type Level = (f64, [f64; 2], u64);

/// Section 3.3 of the paper. A profile takes four in a row.
const OF_TREE: [Level; 6] = [
    (2480.0, [30.0; 2], 3000),
    (620.0, [10.0, 30.0], 750),
    (155.0, [5.0, 30.0], 200),
    (45.0, [5.0; 2], 60),
    (1.5, [5.0; 2], 20),
    (0.5, [5.0; 2], 15),
];
/// Section 3.5. The last is that of the hosts.
const OF_ISP: [Level; 9] = [
    (9920.0, [10.0, 30.0], 12_400),
    (2480.0, [10.0, 30.0], 3000),
    (620.0, [10.0, 30.0], 750),
    (155.0, [5.0; 2], 200),
    (45.0, [5.0; 2], 60),
    (1.5, [5.0; 2], 20),
    (1.5, [5.0; 2], 20),
    (0.5, [5.0; 2], 5),
    (0.07, [5.0; 2], 5),
];
const ISP_ROUTERS: [u32; 8] = [414, 4861, 5021, 1117, 118, 58, 6, 5];
/// Its two cases differ by 20 hosts at each PoP, and by 169,660 nodes.
const ISP_POPS: f64 = 8483.0;
const MAX_DETAILED: usize = 1000;

#[apply(table)]
pub(crate) struct Generated {
    #[serde(flatten)]
    pub shape: Shape,
    /// The speeds of a tree. Default: medium.
    profile: Option<Profile>,
    /// The share of the flows that stay under one router of the top.
    #[schemars(with = "Share")]
    pub local: f64,
    /// By level, the share by which a link's delay may differ from that of its level.
    #[schemars(inner(range(min = 0, max = 1)))]
    pub delay_spreads: Vec<f64>,
    /// So many of the busiest links get figures of their own.
    #[default(10)]
    #[schemars(range(min = 0, max = MAX_DETAILED))]
    pub busiest: usize,
    /// Other links that get figures and series, as in r1.0>r0.0.
    #[serde(rename = "watch")]
    pub watched: Vec<String>,
}

#[apply(words)]
enum Profile {
    High,
    Medium,
    Low,
}

/// With the levels that it has by default. Its profile goes into those.
fn read(keys: &Place<'_>) -> Result<(Generated, Vec<Level>)> {
    let mut generated: Generated = keys.read()?;
    let levels = match (&mut generated.shape, generated.profile.take()) {
        (Shape::Tree { .. }, profile) => {
            OF_TREE[profile.unwrap_or(Profile::Medium) as usize..][..4].to_vec()
        }
        (_, Some(_)) => {
            return Err(keys.at("profile").refuse("is only for a tree", "leave it out"));
        }
        (Shape::Isp { routers, pops, hosts_per_pop }, None) => {
            if !keys.has("routers") {
                *routers = ISP_ROUTERS.into();
            }
            keys.at("routers").refuse_if(
                !(2..=ISP_ROUTERS.len()).contains(&routers.len())
                    || routers.iter().sum::<u32>() > MAX_ROUTERS,
                "must have 2 to 8 levels, and at most 50,000 routers",
                "write it as in [10, 80, 200]",
            )?;
            // The last level is all PoPs, and each between needs a router that is none.
            let below = |routers: &[u32]| routers[1..].iter().sum::<u32>();
            let (min, max) =
                (routers[routers.len() - 1], below(routers) + 2 - routers.len() as u32);
            let usual =
                (ISP_POPS * f64::from(below(routers)) / f64::from(below(&ISP_ROUTERS))).round();
            *pops = within(&keys.at("pops"), [min, max], (usual as u32).clamp(min, max))?;
            *hosts_per_pop =
                within(&keys.at("hosts_per_pop"), [2u32.div_ceil(*pops), MAX_HOSTS / *pops], 10)?;
            [&OF_ISP[..routers.len()], &OF_ISP[8..]].concat()
        }
    };
    if !keys.has("delay_spreads") {
        generated.delay_spreads =
            levels.iter().map(|(_, [min, max], _)| (max - min) / (max + min)).collect();
    }
    let remedy = format!("give {}, from the top down", levels.len());
    let is_uneven = generated.delay_spreads.len() != levels.len();
    keys.at("delay_spreads").refuse_if(
        is_uneven,
        "does not have a share for each level",
        &remedy,
    )?;
    generated.watched.sort();
    generated.watched.dedup();
    keys.at("watch").refuse_if(
        generated.watched.len() > MAX_DETAILED,
        "has over 1,000 links",
        "list fewer",
    )?;
    Ok((generated, levels))
}

/// A count whose limits depend on other keys.
fn within(key: &Place<'_>, [min, max]: [u32; 2], usual: u32) -> Result<u32> {
    let count = key.value.as_u64().unwrap_or(usual.into());
    let remedy = format!("give a value from {min} to {max}");
    key.refuse_if(!(min.into()..=max.into()).contains(&count), "is out of range", &remedy)
        .map(|()| count as u32)
}

/// The keys that it stands for. Where the file has one of its own, that wins.
pub(super) fn expand(keys: &Place<'_>) -> Result<Value> {
    let (generated, levels) = read(keys)?;
    let node = |level: usize| {
        if level + 1 == levels.len() { "hosts".into() } else { format!("level{level}") }
    };
    let links = levels.iter().enumerate().map(|(level, &(megabits, [least, most], kilobytes))| {
        let (capacity, delay, buffer) = (Capacity(1e6 * megabits), Delay((least + most) / 2e3), Buffer::Bytes(1000 * kilobytes));
        json!({"from": node(level), "to": level.checked_sub(1).map_or("peers".into(), node), "capacity": capacity, "delay": delay, "buffer": buffer})
    });
    let batch = json!({"count": generated.shape.hosts() / 2, "spread": "1s"});
    let groups = (!keys.document.root["group"].is_array())
        .then(|| json!([{"name": "pairs", "from": "hosts", "to": "peers", "long_lived": [batch]}]));
    Ok(json!({"link": links.collect::<Value>(), "group": groups}))
}

/// Checks that the links and the groups are still what a generated network can have.
pub(super) fn complete(keys: &Place<'_>, scenario: &mut Scenario) -> Result<()> {
    if scenario.generated.is_none() {
        return Ok(());
    }
    let (generated, levels) = read(keys)?;
    scenario.nodes = generated.shape.nodes() as usize;
    scenario.generated = Some(generated);
    let is_plain = |link: &DirectedLink| {
        (link.kind, link.queue, link.cost) == (LinkKind::Duplex, QueueSettings::DropTail, 1)
            && link.loss == 0.0
            && link.changes.is_empty()
    };
    keys.refuse_if(
        scenario.links.count() != levels.len() || scenario.links.any(|link| !is_plain(link)),
        "needs one link for each level, with a drop-tail queue and neither loss nor changes",
        "set only `capacity`, `delay`, `buffer` and `overhead`, as in link.0.buffer = \"1MB\"",
    )?;
    keys.refuse_if(
        scenario.has_finite_flows()
            || !scenario.farms.is_empty()
            || scenario.groups.iter().any(|group| !group.udp.is_empty()),
        "carries only long-lived TCP flows",
        "leave out the trace, and any users, farms, sources and `udp`",
    )?;
    keys.refuse_if(
        scenario.groups.iter().any(|group| group.path.hops.len() != levels.len()),
        "has a group that does not run from `hosts` to `peers`",
        "leave its ends so, and set `topology.local` for flows that stay near",
    )
}

/// What a stage may need of a network, and only one whose links are listed can give.
#[derive(Clone, Copy)]
pub(crate) enum Use {
    Trace,
    TargetOnEveryLink(Metric),
    Validation,
    Export,
}

impl Use {
    pub fn check(self, scenario: &Scenario) -> Result<()> {
        let is_listed = scenario.generated.is_none();
        Err(match self {
            Use::Export if !is_listed || scenario.has_routers() || scenario.sources.is_some() => {
                Error::new("routers, wires, sources and generated networks cannot be exported").remedy("describe the network with [[link]] and [[group]]")
            }
            Use::Trace if !is_listed => {
                Error::new("cannot run on a generated network, which carries only long-lived TCP flows").remedy("leave the trace out")
            }
            Use::TargetOnEveryLink(metric) if !is_listed => {
                Error::usage("most links of a generated network have no figures, so a target cannot be for all")
                    .remedy(format!("name a level, whose mean link is then judged, as in level1>level0.{}", metric.name()))
            }
            Use::Validation if !is_listed => {
                Error::new("a generated network is always replayed in full, so there is no prediction to validate").remedy("use `shrink replay`")
            }
            _ => return Ok(()),
        })
    }
}

/// Where a load profile cannot tell them, roughly the link transmissions of a run, and why it is run in full.
/// Half the links of the tightest level are full, and a packet and its ACK each cross seven links.
pub(crate) fn fixed_work(scenario: &Scenario) -> Option<(f64, &'static str)> {
    let routers = scenario.generated.as_ref()?.shape.routers();
    let capacities = Vec::from_iter(scenario.links.forward().map(|link| link.capacity.0));
    let upper = routers.iter().zip(&capacities).skip(1).take(2);
    let upper = upper.map(|(&count, capacity)| f64::from(count) / 2.0 * capacity);
    let rate = upper.fold(scenario.long_lived_flows() as f64 * capacities.last()?, f64::min);
    let work = 14.0 * rate / 8.0 / f64::from(scenario.tcp.packet_size()) * scenario.duration.0;
    Some((work, "a generated network cannot be thinned"))
}
