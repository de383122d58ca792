//! The `[mesonet]` table: the 20 parameters of Mills, Schwartz and Yuan's model, which expand into the
//! routers, wires, sources and groups of an ordinary scenario.

mod backbones;
mod network;
mod parameters;
#[cfg(test)]
mod tests;

use network::Network;
pub(super) use parameters::MesoNet;
use parameters::{HEADER, LongLived};
use serde_json::{Value, json};

use super::Sources;
use super::place::Place;
use super::read::sources::check_shares;
use super::read::tcp;
use super::sources::{Jumbo, Larger};
use crate::base::error::{Result, suggest};
use crate::base::scale::Scaling;
use crate::base::units::{FlowRate, TraceTime, significant};
use crate::protocol::transport::Algorithm;

const FLOW_CLASSES: [[&str; 2]; 6] =
    [["N", "N"], ["F", "N"], ["F", "F"], ["D", "N"], ["D", "F"], ["D", "D"]];

/// The keys that it stands for. Where the file has one of its own, that wins.
pub(super) fn expand(keys: &Place<'_>) -> Result<Value> {
    let top = Place::top(keys.document, &keys.document.root);
    for key in ["link", "router", "wire", "sources", "topology", "scaled"] {
        top.at(key).refuse_if(
            top.has(key),
            "cannot go with [mesonet], which makes the network",
            "set mesonet.speed or mesonet.buffer, or edit what `shrink scale --alpha 1` writes",
        )?;
    }
    let (tcp, model) = (top.at("tcp"), keys.read::<MesoNet>()?);
    let fault = "sets the size of packets, by which [mesonet] counts";
    tcp.refuse_if(tcp.has("mss") || tcp.has("header"), fault, "set mesonet.packet_size")?;
    let usual = TraceTime(significant(model.interval.0 * f64::from(model.intervals), 12));
    let duration = keys.document.read_key::<Option<TraceTime>>("duration")?.unwrap_or(usual);
    let run = Expansion { network: Network::new(&model, keys)?, model: &model, keys, duration };
    let classes =
        FLOW_CLASSES.map(|classes| Ok(json!({"name": classes.concat(), "between": classes})));
    let long_lived = (1..).zip(&model.long_lived).zip(keys.at("long_lived").members());
    let long_lived = long_lived.map(|((number, flow), keys)| run.long_lived(number, flow, &keys));
    Ok(json!({
        "duration": duration,
        "interval": model.interval,
        "tcp": run.tcp()?,
        "wire": run.network.wires,
        "router": run.network.routers(&model, keys)?,
        "sources": run.sources()?,
        "group": classes.into_iter().chain(long_lived).collect::<Result<Value>>()?,
    }))
}

struct Expansion<'a> {
    model: &'a MesoNet,
    keys: &'a Place<'a>,
    network: Network,
    duration: TraceTime,
}

impl Expansion<'_> {
    fn rate(&self, packets_per_millisecond: f64) -> FlowRate {
        FlowRate(significant(8e3 * f64::from(self.model.packet_size) * packets_per_millisecond, 12))
    }

    fn time(&self, share_of_run: f64) -> TraceTime {
        TraceTime(significant(self.duration.0 * share_of_run, 12))
    }

    /// Each packet is acknowledged at once.
    fn tcp(&self) -> Result<Value> {
        let share = self.model.algorithm_share;
        let standard = member(Algorithm::NewReno, 1.0 - share);
        let mixed = mix(self.keys, share)?.map(|others| [others, vec![standard]].concat());
        Ok(json!({
            "algorithm": mixed.map_or(json!(Algorithm::NewReno), Value::from),
            "mss": format!("{}B", self.model.packet_size - HEADER),
            "header": format!("{HEADER}B"),
            "delayed_ack": "off",
            "initial_window": self.model.initial_window,
            "initial_threshold": self.model.initial_threshold,
        }))
    }

    fn sources(&self) -> Result<Sources> {
        let Self { model, keys, .. } = *self;
        let (factors, shares) = (&model.larger_factors, &model.larger_shares);
        let larger = [
            (factors.documents, shares.documents),
            (factors.updates, shares.updates),
            (factors.movies, shares.movies),
        ];
        check_shares(&keys.at("larger_shares"), larger.map(|(_, share)| share))?;
        check_shares(&keys.at("startup"), model.startup.shares())?;
        let is_backward = model.jumbo.as_ref().is_some_and(|jumbo| jumbo.start > jumbo.stop);
        keys.at("jumbo").at("stop").refuse_if(is_backward, "is before `start`", "make it later")?;
        let (mss, shape) = (f64::from(model.packet_size - HEADER), model.object_shape);
        let sizes = format!("pareto:mean={}B,shape={shape},step={mss}B", mss * model.object_size);
        Ok(Sources {
            think: model.think,
            sizes: sizes.parse().map_err(|error| keys.at("object_size").blame(error))?,
            rate: self.rate(model.interface_speed),
            fast_rate: self.rate(model.fast_interface_speed),
            fast_share: model.fast_interfaces,
            impatient_share: model.impatient_share,
            patience: model.patience,
            least_rate: self.rate(model.least_rate),
            startup: model.startup,
            larger: larger.map(|(factor, share)| Larger { factor, share }).into(),
            jumbo: model.jumbo.as_ref().map(|own| Jumbo {
                group: "DD".into(),
                start: self.time(own.start),
                stop: self.time(own.stop),
                factor: own.factor,
            }),
            sites: self.network.sites.clone(),
        })
    }

    /// A group of one flow, which is measured in detail. Its hosts have fast interfaces.
    fn long_lived(&self, number: u32, flow: &LongLived, keys: &Place<'_>) -> Result<Value> {
        let nodes = || self.network.sites.iter().map(|site| site.node.as_str());
        for (key, name) in [("from", &flow.from), ("to", &flow.to)] {
            if nodes().all(|node| node != name) {
                return Err(keys.at(key).refuse("is no access router", suggest(name, nodes())));
            }
        }
        keys.at("to").refuse_if(
            flow.from == flow.to,
            "is where the flow starts",
            "name another access router",
        )?;
        let batch = json!({"start": self.time(flow.start), "max_rate": self.rate(self.model.fast_interface_speed)});
        let tcp = mix(keys, 1.0)?.map(|algorithms| json!({"algorithm": algorithms}));
        Ok(json!({
            "name": format!("long-{number}"), "from": flow.from, "to": flow.to,
            "detail": true, "tcp": tcp, "long_lived": [batch],
        }))
    }
}

/// The table's `algorithm`, as a list whose shares add up to `total`.
fn mix(keys: &Place<'_>, total: f64) -> Result<Option<Vec<Value>>> {
    Ok(tcp::read_algorithms(&keys.at("algorithm"), Scaling::NONE)?.map(|algorithms| {
        let sum: f64 = algorithms.iter().map(|(_, share)| share).sum();
        algorithms
            .iter()
            .map(|&(algorithm, share)| member(algorithm, total * share / sum))
            .collect()
    }))
}

fn member(algorithm: Algorithm, share: f64) -> Value {
    let mut table = json!(algorithm);
    table["share"] = json!(significant(share, 12));
    table
}
