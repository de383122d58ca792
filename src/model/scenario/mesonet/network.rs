//! MesoNet's three tiers of routers, with their speeds, buffers and hosts.

use serde_json::{Value, json};

use super::backbones;
use super::parameters::{ByClass, MesoNet};
use crate::base::error::Result;
use crate::base::units::{Buffer, Capacity, Delay, significant};
use crate::model::scenario::place::Place;
use crate::model::scenario::read::sources::check_shares;
use crate::model::scenario::{Site, Sources};
use crate::model::topology::Topology;

/// The first three are the classes of access routers.
const TIERS: [&str; 5] = ["N", "F", "D", "PoP", "backbone"];
const DIRECT: usize = 2;
const POP: usize = 3;
const BACKBONE: usize = 4;
const RECEIVERS_PER_SOURCE: f64 = 4.0;

pub(super) struct Network {
    topology: Topology,
    pub wires: Vec<Value>,
    /// By node, in the order of the topology: its tier.
    tiers: Vec<usize>,
    backbone: Vec<String>,
    pub sites: Vec<Site>,
}

impl Network {
    pub fn new(model: &MesoNet, keys: &Place<'_>) -> Result<Self> {
        let (backbone, factor) = (backbones::named(model.topology), model.delay_factor);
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
        network.add_access(backbone.access, hosts(model, keys)?);
        Ok(network)
    }

    /// A node that is new is of that tier.
    fn wire(&mut self, [from, to]: [&str; 2], tier: usize, delay: Delay, cost: u32) {
        self.topology.link(from, to, [delay; 2], cost);
        self.tiers.resize(self.topology.names().len(), tier);
        self.wires.push(json!({"from": from, "to": to, "delay": delay, "cost": cost}));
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

    pub fn routers(&self, model: &MesoNet, keys: &Place<'_>) -> Result<Value> {
        let (speeds, rtt, factor) = (speeds(model), self.mean_round_trip(), model.buffer_factor);
        let bits = 8.0 * f64::from(model.packet_size);
        let remedy = "use rtt, sqrt, average, or a size such as \"500p\"";
        // The weights of the rule's two terms, or else the packets.
        let (weights, given) = match model.buffer.as_str() {
            "rtt" => ([1.0, 0.0], 0.0),
            "sqrt" => ([0.0, 1.0], 0.0),
            "average" => ([0.5, 0.5], 0.0),
            other => {
                let refuse = |_| keys.at("buffer").refuse(format!("cannot be `{other}`"), remedy);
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
            json!({"name": name, "capacity": capacity, "buffer": format!("{}p", packets.round().max(1.0))})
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
fn speeds(MesoNet { speed, speed_ratios: ratios, .. }: &MesoNet) -> [f64; 5] {
    let pop = speed / ratios.pop;
    let normal = pop / ratios.access;
    [normal, normal * ratios.fast, normal * ratios.direct, pop, speed * ratios.backbone]
}

/// By class: the sources and the receivers under one access router, as in the paper's table 4. That shares out
/// the sources of three routers, but the receivers of only one.
fn hosts(model: &MesoNet, mesonet: &Place<'_>) -> Result<[[u64; 2]; 3]> {
    let each = model.base_sources * model.sources_factor;
    let shares = |key, own: &ByClass, usual: [f64; 2]| {
        let [normal, fast] = [own.normal.unwrap_or(usual[0]), own.fast.unwrap_or(usual[1])];
        check_shares(&mesonet.at("placement").at(key), [normal, fast])
            .map(|()| [normal, fast, 1.0 - normal - fast])
    };
    let sources = shares("sources", &model.placement.sources, [0.1, 0.6])?;
    let receivers = shares("receivers", &model.placement.receivers, [0.6, 0.2])?;
    let counts = [0, 1, 2].map(|class| {
        [3.0 * sources[class], RECEIVERS_PER_SOURCE * receivers[class]]
            .map(|share| (share * each).round() as u64)
    });
    match counts.into_iter().reduce(|one, other| [one[0].max(other[0]), one[1].max(other[1])]) {
        Some([1..=30_000, 1..=u64::MAX]) => Ok(counts),
        _ => Err(mesonet.at("base_sources").refuse(
            "leaves an access router no hosts, or over 30,000 sources",
            "change it, or `sources_factor`",
        )),
    }
}
