//! MesoNet's three tiers of routers, with their speeds, buffers and hosts.

use serde_json::{Value, json};

use super::backbones::NAMED;
use crate::base::error::Result;
use crate::base::units::{Buffer, Capacity, Delay, significant};
use crate::model::scenario::keys::Keys;
use crate::model::scenario::read::sources::{MAX_SOURCES, check_shares};
use crate::model::scenario::text;
use crate::model::scenario::{Site, Sources};
use crate::model::topology::Topology;

pub(super) const KEYS: [&str; 9] = [
    "topology",
    "delay_factor",
    "speed",
    "speed_ratios",
    "buffer",
    "buffer_factor",
    "base_sources",
    "sources_factor",
    "placement",
];
/// The first three are the classes of access routers.
const TIERS: [&str; 5] = ["N", "F", "D", "PoP", "backbone"];
const DIRECT: usize = 2;
const POP: usize = 3;
const BACKBONE: usize = 4;
const RECEIVERS_PER_SOURCE: f64 = 4.0;

pub(super) struct Network {
    topology: Topology,
    wires: Vec<Value>,
    /// By node, in the order of the topology: its tier.
    tiers: Vec<usize>,
    backbone: Vec<String>,
    pub sites: Vec<Site>,
}

impl Network {
    pub fn read(keys: &Keys<'_>) -> Result<Self> {
        let backbone = keys.one_of("topology", &NAMED)?.unwrap_or(NAMED[0].1);
        let factor = keys.number("delay_factor", 1e-3..=1e3)?.unwrap_or(1.0);
        let mut network = Self {
            topology: Topology::default(),
            wires: Vec::new(),
            tiers: Vec::new(),
            backbone: Vec::new(),
            sites: Vec::new(),
        };
        for &(from, to, cost, milliseconds) in backbone.trunks {
            network.wire(
                [from, to],
                BACKBONE,
                Delay(significant(factor * milliseconds / 1e3, 12)),
                cost,
            );
        }
        network.backbone = network.topology.names().map(String::from).collect();
        network.backbone.sort();
        network.add_access(backbone.access, hosts(keys)?);
        Ok(network)
    }

    /// A node that is new is of that tier.
    fn wire(&mut self, [from, to]: [&str; 2], tier: usize, delay: Delay, cost: u32) {
        self.topology.link(from, to, delay, cost);
        self.tiers.resize(self.topology.names().len(), tier);
        self.wires.push(json!({"from": from, "to": to, "delay": text(delay), "cost": cost}));
    }

    /// Each class is spread evenly: D under the backbone's routers, and F and then N under their PoPs, in turn.
    fn add_access(&mut self, [normal, fast, direct]: [u64; 3], hosts: [[u64; 2]; 3]) {
        let regions = self.backbone.clone();
        let pops = Vec::from_iter((1..=2).flat_map(|number| {
            regions.iter().map(move |region| (region, format!("{region}{number}")))
        }));
        pops.iter().for_each(|(region, pop)| self.wire([region, pop], POP, Delay(0.0), 1));
        let under_pops = (0..(fast + normal) as usize).map(|place| {
            let ((region, pop), letter) =
                (&pops[place % pops.len()], char::from(b'a' + (place / pops.len()) as u8));
            (*region, pop, format!("{pop}{letter}"), usize::from((place as u64) < fast))
        });
        let under_backbone = (0..direct as usize).map(|place| {
            let region = &regions[place * regions.len() / direct as usize];
            (region, region, format!("{region}0a"), DIRECT)
        });
        for (region, parent, node, class) in under_pops.chain(under_backbone) {
            self.wire([parent, &node], class, Delay(0.0), 1);
            let [sources, receivers] = hosts[class];
            self.sites.push(Site {
                node,
                class: TIERS[class].into(),
                region: region.clone(),
                sources,
                receivers,
            });
        }
    }

    pub fn wires(&self) -> Value {
        self.wires.as_slice().into()
    }

    /// `bits` are those of a packet.
    pub fn routers(&self, keys: &Keys<'_>, bits: f64) -> Result<Value> {
        let (speeds, rtt) = (speeds(keys)?, self.mean_round_trip());
        let factor = keys.number("buffer_factor", 1e-6..=1e6)?.unwrap_or(1.0);
        let remedy = "use rtt, sqrt, average, or a size such as \"500p\"";
        // The weights of the rule's two terms, or else the packets.
        let (weights, given) = match keys
            .text("buffer")
            .map_err(|error| error.remedy(remedy))?
            .unwrap_or("rtt")
        {
            "rtt" => ([1.0, 0.0], 0.0),
            "sqrt" => ([0.0, 1.0], 0.0),
            "average" => ([0.5, 0.5], 0.0),
            other => {
                let refuse = |_| keys.refuse("buffer", format!("cannot be `{other}`"), remedy);
                ([0.0; 2], other.parse::<Buffer>().map_err(refuse)?.in_packets((bits / 8.0) as u32))
            }
        };
        let flows =
            if weights[1] > 0.0 { self.flows_through() } else { vec![1.0; self.tiers.len()] };
        let router = |((name, &tier), flows): ((&str, &usize), f64)| {
            let product = 1e3 * speeds[tier] * rtt;
            let packets =
                factor * (given + product * (weights[0] + weights[1] / flows.max(1.0).sqrt()));
            let capacity = Capacity(significant(1e3 * speeds[tier] * bits, 12));
            json!({"name": name, "capacity": text(capacity), "buffer": format!("{}p", packets.round().max(1.0))})
        };
        Ok(self.topology.names().zip(&self.tiers).zip(flows).map(router).collect())
    }

    /// Over the paths between the backbone's routers.
    fn mean_round_trip(&self) -> f64 {
        let count = self.backbone.len();
        let trees = (0..count).map(|to| self.topology.tree_to(to));
        let sum: f64 = trees
            .flat_map(|tree| {
                (0..count)
                    .filter_map(move |from| Some(self.topology.path_in(&tree, from)?.round_trip.0))
            })
            .sum();
        sum / (count * (count - 1)) as f64
    }

    /// By node: the flows that would cross it on average, if every source were sending.
    fn flows_through(&self) -> Vec<f64> {
        let nodes =
            Vec::from_iter(self.sites.iter().filter_map(|site| self.topology.node(&site.node)));
        let trees = Vec::from_iter(nodes.iter().map(|&node| self.topology.tree_to(node)));
        let mut flows = vec![0.0; self.tiers.len()];
        for ([from, to], share) in Sources::pairs(&self.sites) {
            let hops = self
                .topology
                .path_in(&trees[to], nodes[from])
                .into_iter()
                .flat_map(|path| path.hops);
            for node in hops.map(|hop| self.topology.head(hop)).chain([nodes[from]]) {
                flows[node] += share * self.sites[from].sources as f64;
            }
        }
        flows
    }
}

/// By tier, in packets per millisecond: the formulas of the paper's table 3.
fn speeds(mesonet: &Keys<'_>) -> Result<[f64; 5]> {
    let keys =
        mesonet.table("speed_ratios")?.allow(&["backbone", "pop", "access", "fast", "direct"])?;
    let ratio = |key, usual| Ok(keys.number(key, 1e-3..=1e3)?.unwrap_or(usual));
    let speed = mesonet.number("speed", 1.0..=1e7)?.unwrap_or(800.0);
    let pop = speed / ratio("pop", 4.0)?;
    let normal = pop / ratio("access", 10.0)?;
    Ok([
        normal,
        normal * ratio("fast", 2.0)?,
        normal * ratio("direct", 10.0)?,
        pop,
        speed * ratio("backbone", 2.0)?,
    ])
}

/// By class: the sources and the receivers under one access router, as in the paper's table 4. That shares out
/// the sources of three routers, but the receivers of only one.
fn hosts(mesonet: &Keys<'_>) -> Result<[[u64; 2]; 3]> {
    let base = mesonet.number("base_sources", 1.0..=MAX_SOURCES as f64)?.unwrap_or(100.0);
    let each = base * mesonet.number("sources_factor", 1e-3..=1e3)?.unwrap_or(3.0);
    let placement = mesonet.table("placement")?.allow(&["sources", "receivers"])?;
    let shares = |key, usual: [f64; 2]| {
        let keys = placement.table(key)?.allow(&["normal", "fast"])?;
        let [normal, fast] =
            [keys.share("normal")?.unwrap_or(usual[0]), keys.share("fast")?.unwrap_or(usual[1])];
        check_shares(&placement, key, [normal, fast]).map(|()| [normal, fast, 1.0 - normal - fast])
    };
    let [sources, receivers] = [shares("sources", [0.1, 0.6])?, shares("receivers", [0.6, 0.2])?];
    let counts = [0, 1, 2].map(|class| {
        [3.0 * sources[class], RECEIVERS_PER_SOURCE * receivers[class]]
            .map(|share| (share * each).round() as u64)
    });
    match counts.into_iter().reduce(|one, other| [one[0].max(other[0]), one[1].max(other[1])]) {
        Some([1..=30_000, 1..=u64::MAX]) => Ok(counts),
        _ => Err(mesonet.refuse(
            "base_sources",
            "leaves an access router no hosts, or over 30,000 sources",
            "change it, or `sources_factor`",
        )),
    }
}
