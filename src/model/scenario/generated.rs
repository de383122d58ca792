//! The `[topology]` table: a network that is generated. It expands into one link for each level, which
//! stands for all of that level's, and one group with the flows between its hosts.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde_json::{Value, json};

use super::keys::Keys;
use super::text;
use super::{Link, LinkKind, Scenario};
use crate::base::error::Result;
use crate::base::units::{Buffer, Capacity, Delay};
use crate::model::generated::Shape;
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
const PROFILES: [(&str, usize); 3] = [("high", 0), ("medium", 1), ("low", 2)];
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
const MAX_ROUTERS: u32 = 50_000;
const MAX_HOSTS: u64 = 20_000_000;
const MAX_DETAILED: u64 = 1000;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Generated {
    pub shape: Shape,
    /// The share of the flows that stay under one router of the top.
    pub local: f64,
    /// By level: the share by which a link's delay may differ from that of its level.
    pub delay_spreads: Vec<f64>,
    /// How many of the busiest hops get figures of their own, and the names of others that do.
    pub busiest: usize,
    pub watched: Vec<String>,
}

/// With the levels that it has by default.
fn read_with_levels(top: &Keys<'_>) -> Result<(Generated, Vec<Level>)> {
    let keys = top.table("topology")?;
    let is_tree =
        keys.required("kind", keys.one_of("kind", &[("tree", true), ("isp", false)])?, "\"tree\"")?;
    let own: &[&str] =
        if is_tree { &["fanout", "profile"] } else { &["routers", "pops", "hosts_per_pop"] };
    let keys =
        keys.allow(&[&["kind", "local", "delay_spreads", "busiest", "watch"], own].concat())?;
    let (shape, levels) = match is_tree {
        true => {
            let fanout = keys.required("fanout", keys.whole("fanout", 2..=64)?, "8")? as u32;
            (
                Shape::Tree { fanout },
                OF_TREE[keys.one_of("profile", &PROFILES)?.unwrap_or(1)..][..4].to_vec(),
            )
        }
        false => {
            let shape = read_isp(&keys)?;
            let levels = [&OF_ISP[..shape.routers().len()], &OF_ISP[8..]].concat();
            (shape, levels)
        }
    };
    let usual =
        || levels.iter().map(|(_, [least, most], _)| (most - least) / (most + least)).collect();
    let delay_spreads: Vec<f64> = numbers(&keys, "delay_spreads", 0.0..=1.0)?.unwrap_or_else(usual);
    if delay_spreads.len() != levels.len() {
        return Err(keys.refuse(
            "delay_spreads",
            "does not have a share for each level",
            format!("give {}, from the top down", levels.len()),
        ));
    }
    let watched = Vec::from_iter(
        std::collections::BTreeSet::from_iter(keys.texts("watch")?).into_iter().map(String::from),
    );
    if watched.len() as u64 > MAX_DETAILED {
        return Err(keys.refuse("watch", "has over 1,000 links", "list fewer"));
    }
    let (local, busiest) = (
        keys.share("local")?.unwrap_or(0.0),
        keys.whole("busiest", 0..=MAX_DETAILED)?.unwrap_or(10) as usize,
    );
    Ok((Generated { shape, local, delay_spreads, busiest, watched }, levels))
}

fn numbers<T: FromStr + PartialOrd + Display>(
    keys: &Keys<'_>,
    key: &str,
    range: RangeInclusive<T>,
) -> Result<Option<Vec<T>>> {
    let refuse = || {
        keys.refuse(
            key,
            "is not a list of numbers within range",
            format!("give each from {} to {}", range.start(), range.end()),
        )
    };
    let number = |text: String| {
        text.replace('_', "")
            .parse()
            .ok()
            .filter(|number| range.contains(number))
            .ok_or_else(refuse)
    };
    keys.written(key)?.map(|texts| texts.into_iter().map(number).collect()).transpose()
}

fn read_isp(keys: &Keys<'_>) -> Result<Shape> {
    let routers = numbers(keys, "routers", 1..=MAX_ROUTERS)?.unwrap_or(ISP_ROUTERS.to_vec());
    if !(2..=ISP_ROUTERS.len()).contains(&routers.len())
        || routers.iter().sum::<u32>() > MAX_ROUTERS
    {
        return Err(keys.refuse(
            "routers",
            "must have 2 to 8 levels, and at most 50,000 routers",
            "write it as in [10, 80, 200]",
        ));
    }
    // The last level is all PoPs, and each between needs a router that is none.
    let below = |routers: &[u32]| routers[1..].iter().sum::<u32>();
    let (least, most) = (routers[routers.len() - 1], below(&routers) + 2 - routers.len() as u32);
    let usual = ((ISP_POPS * f64::from(below(&routers)) / f64::from(below(&ISP_ROUTERS))).round()
        as u32)
        .clamp(least, most);
    let pops = keys.whole("pops", least.into()..=most.into())?.map_or(usual, |pops| pops as u32);
    let hosts_per_pop = keys
        .whole("hosts_per_pop", 2u64.div_ceil(pops.into())..=MAX_HOSTS / u64::from(pops))?
        .unwrap_or(10) as u32;
    Ok(Shape::Isp { routers, pops, hosts_per_pop })
}

pub(super) fn read(top: &Keys<'_>) -> Result<Option<Generated>> {
    top.has("topology").then(|| Ok(read_with_levels(top)?.0)).transpose()
}

/// The keys that it stands for. Where the file has one of its own, that wins.
pub(super) fn expand(top: &Keys<'_>) -> Result<Value> {
    let (generated, levels) = read_with_levels(top)?;
    let node = |level: usize| {
        if level + 1 == levels.len() { "hosts".into() } else { format!("level{level}") }
    };
    let links = levels.iter().enumerate().map(|(level, &(megabits, [least, most], kilobytes))| {
        let (capacity, delay, buffer) = (Capacity(1e6 * megabits), Delay((least + most) / 2e3), Buffer::Bytes(1000 * kilobytes));
        json!({"from": node(level), "to": level.checked_sub(1).map_or("peers".into(), node), "capacity": text(capacity), "delay": text(delay), "buffer": text(buffer)})
    });
    let batch = json!({"count": generated.shape.hosts() / 2, "spread": "1s"});
    let groups = (!top.is_list("group"))
        .then(|| json!([{"name": "pairs", "from": "hosts", "to": "peers", "long_lived": [batch]}]));
    Ok(json!({"link": links.collect::<Value>(), "group": groups}))
}

/// That the links and the groups are still what a generated network can have.
pub(super) fn check(top: &Keys<'_>, scenario: &Scenario) -> Result<()> {
    let Some(generated) = &scenario.generated else { return Ok(()) };
    let is_plain = |link: &Link| {
        link.part == LinkKind::Duplex
            && link.queue == QueueSettings::DropTail
            && link.loss == 0.0
            && link.cost == 1
            && link.changes.is_empty()
    };
    let is_long_lived = scenario.waiting_population() == 0
        && scenario.farms.is_empty()
        && scenario
            .groups
            .iter()
            .all(|group| group.populations.iter().all(|batch| batch.udp.is_none()));
    if scenario.links.len() != generated.delay_spreads.len() || !scenario.links.iter().all(is_plain)
    {
        Err(top.refuse(
            "topology",
            "needs one link for each level, with a drop-tail queue and neither loss nor changes",
            "set only `capacity`, `delay`, `buffer` and `overhead`, as in link.0.buffer = \"1MB\"",
        ))
    } else if !is_long_lived || !scenario.traffic.flows.is_empty() {
        Err(top.refuse(
            "topology",
            "carries only long-lived TCP flows",
            "leave out the trace, and any users, farms, sources and `udp`",
        ))
    } else if scenario.groups.iter().any(|group| group.path.hops.len() != scenario.links.len()) {
        Err(top.refuse(
            "topology",
            "has a group that does not run from `hosts` to `peers`",
            "leave its ends so, and set `topology.local` for flows that stay near",
        ))
    } else {
        Ok(())
    }
}

impl Generated {
    /// Roughly, those of a run: half the links of the tightest level are full, and a packet and its ACK each cross seven links.
    pub fn transmissions(&self, scenario: &Scenario) -> f64 {
        let (routers, links) = (self.shape.routers(), &scenario.links);
        let upper = routers
            .iter()
            .zip(links)
            .skip(1)
            .take(2)
            .map(|(&count, link)| f64::from(count) / 2.0 * link.capacity.0);
        let rate = upper
            .fold(scenario.long_lived_flows() as f64 * links[links.len() - 1].capacity.0, f64::min);
        14.0 * rate / 8.0 / f64::from(scenario.tcp.packet_size()) * scenario.duration.0
    }

    pub(super) fn to_json(&self) -> Value {
        let Self { shape, local, delay_spreads, busiest, watched } = self;
        let mut table = match shape {
            Shape::Tree { fanout } => json!({"kind": "tree", "fanout": fanout}),
            Shape::Isp { routers, pops, hosts_per_pop } => {
                json!({"kind": "isp", "routers": routers, "pops": pops, "hosts_per_pop": hosts_per_pop})
            }
        };
        for (key, value) in [
            ("local", json!(local)),
            ("delay_spreads", json!(delay_spreads)),
            ("busiest", json!(busiest)),
            ("watch", json!(watched)),
        ] {
            table[key] = value;
        }
        table
    }
}
