//! The `[mesonet]` table: the 20 parameters of Mills, Schwartz and Yuan's model, which expand into the
//! routers, wires, sources and groups of an ordinary scenario.

mod backbones;
mod network;
#[cfg(test)]
mod tests;

use network::Network;
use serde_json::{Value, json};

use super::keys::Keys;
use super::read::sources::{check_shares, read_startup};
use super::read::tcp;
use super::sources::STARTUP;
use super::text;
use super::write::algorithm_json;
use crate::base::error::{Result, suggest};
use crate::base::scale::Scaling;
use crate::base::units::{Delay, FlowRate, TraceTime, significant};
use crate::protocol::parameters::Parameters;
use crate::protocol::transport::{Algorithm, TcpSettings};

const KEYS: [&str; 21] = [
    "fast_interfaces",
    "interface_speed",
    "fast_interface_speed",
    "think",
    "impatient_share",
    "patience",
    "least_rate",
    "object_size",
    "object_shape",
    "larger_shares",
    "larger_factors",
    "jumbo",
    "long_lived",
    "algorithm",
    "algorithm_share",
    "initial_window",
    "initial_threshold",
    "interval",
    "intervals",
    "startup",
    "packet_size",
];
const LARGER: [&str; 3] = ["documents", "updates", "movies"];
const FLOW_CLASSES: [[&str; 2]; 6] =
    [["N", "N"], ["F", "N"], ["F", "F"], ["D", "N"], ["D", "F"], ["D", "D"]];
const HEADER: u16 = 40;

/// The keys that it stands for. Where the file has one of its own, that wins.
pub(super) fn expand(top: &Keys<'_>) -> Result<Value> {
    if let Some(key) = ["link", "router", "wire", "sources", "topology", "scaled"]
        .into_iter()
        .find(|key| top.has(key))
    {
        return Err(top.refuse(
            key,
            "cannot go with [mesonet], which makes the network",
            "set mesonet.speed or mesonet.buffer, or edit what `shrink scale --alpha 1` writes",
        ));
    }
    let keys = top.table("mesonet")?.allow(&[&network::KEYS[..], &KEYS].concat())?;
    let size = keys.size("packet_size", HEADER + 1..=9000)?.unwrap_or(1500);
    if top.table("tcp")?.has("mss") || top.table("tcp")?.has("header") {
        return Err(top.refuse(
            "tcp",
            "sets the size of packets, by which [mesonet] counts",
            "set mesonet.packet_size",
        ));
    }
    let interval = keys.positive("interval", TraceTime(0.2), |time| time.0 > 0.0)?;
    let intervals = keys.whole("intervals", 1..=100_000)?.unwrap_or(300);
    let duration = top
        .parsed("duration")?
        .unwrap_or(TraceTime(significant(interval.0 * intervals as f64, 12)));
    let model = MesoNet { network: Network::read(&keys)?, keys, size, duration };
    let classes = FLOW_CLASSES.map(|classes| json!({"name": classes.concat(), "between": classes}));
    Ok(json!({
        "duration": text(duration),
        "interval": text(interval),
        "tcp": model.tcp()?,
        "wire": model.network.wires(),
        "router": model.network.routers(&model.keys, 8.0 * f64::from(size))?,
        "sources": model.sources()?,
        "group": ([classes.to_vec(), model.long_lived()?].concat()),
    }))
}

struct MesoNet<'a> {
    keys: Keys<'a>,
    network: Network,
    /// Of a packet, in bytes.
    size: u16,
    duration: TraceTime,
}

impl MesoNet<'_> {
    /// From packets per millisecond.
    fn rate(&self, key: &str, usual: f64) -> Result<Value> {
        let speed = self.keys.number(key, 1e-6..=1e7)?.unwrap_or(usual);
        Ok(text(FlowRate(significant(8e3 * f64::from(self.size) * speed, 12))))
    }

    /// From a share of the run.
    fn time(&self, keys: &Keys<'_>, key: &str, usual: f64) -> Result<Value> {
        Ok(text(TraceTime(significant(self.duration.0 * keys.share(key)?.unwrap_or(usual), 12))))
    }

    /// Each packet is acknowledged at once.
    fn tcp(&self) -> Result<Value> {
        let share = self.keys.share("algorithm_share")?.unwrap_or(1.0);
        let standard =
            json!({"kind": Algorithm::NewReno.name(), "share": significant(1.0 - share, 12)});
        let mixed = mix(&self.keys, share)?.map(|others| [others, vec![standard]].concat());
        Ok(json!({
            "algorithm": mixed.map_or(json!(Algorithm::NewReno.name()), Value::from),
            "mss": format!("{}B", self.size - HEADER),
            "header": format!("{HEADER}B"),
            "delayed_ack": "off",
            "initial_window": self.keys.whole("initial_window", 1..=TcpSettings::MAX_WINDOW.into())?.unwrap_or(2),
            "initial_threshold": self.keys.whole("initial_threshold", 2..=u32::MAX.into())?.unwrap_or(1 << 30),
        }))
    }

    fn sources(&self) -> Result<Value> {
        let (keys, mss) = (&self.keys, f64::from(self.size - HEADER));
        let time = |key, usual| keys.positive(key, Delay(usual), |time| time.0 >= 1e-6).map(text);
        let mean = mss * keys.number("object_size", 1.0..=1e8)?.unwrap_or(100.0);
        let shape = keys.number("object_shape", 1.01..=100.0)?.unwrap_or(1.5);
        Ok(json!({
            "think": time("think", 5.0)?,
            "sizes": format!("pareto:mean={mean}B,shape={shape},step={mss}B"),
            "larger": self.larger()?,
            "rate": self.rate("interface_speed", 8.0)?,
            "fast_rate": self.rate("fast_interface_speed", 80.0)?,
            "fast_share": keys.share("fast_interfaces")?.unwrap_or(0.7),
            "impatient_share": keys.share("impatient_share")?.unwrap_or(0.0),
            "patience": time("patience", 10.0)?,
            "least_rate": self.rate("least_rate", 0.01)?,
            "startup": STARTUP.into_iter().zip(read_startup(keys)?).collect::<Value>(),
            "jumbo": self.jumbo()?,
            "site": self.network.sites.iter().map(|site| site.to_json()).collect::<Value>(),
        }))
    }

    fn larger(&self) -> Result<Value> {
        let (shares, factors) = (
            self.keys.table("larger_shares")?.allow(&LARGER)?,
            self.keys.table("larger_factors")?.allow(&LARGER)?,
        );
        let kind = |(key, [factor, share]): (&str, [f64; 2])| {
            Ok([
                factors.number(key, 1.0..=1e9)?.unwrap_or(factor),
                shares.share(key)?.unwrap_or(share),
            ])
        };
        let kinds = LARGER
            .into_iter()
            .zip([[10.0, 0.04], [1e3, 0.004], [1e4, 0.0004]])
            .map(kind)
            .collect::<Result<Vec<_>>>()?;
        check_shares(&self.keys, "larger_shares", kinds.iter().map(|[_, share]| *share))?;
        Ok(kinds.iter().map(|[factor, share]| json!({"factor": factor, "share": share})).collect())
    }

    fn jumbo(&self) -> Result<Value> {
        let keys = self.keys.table("jumbo")?.allow(&["start", "stop", "factor"])?;
        let (start, stop) = (self.time(&keys, "start", 0.0)?, self.time(&keys, "stop", 1.0)?);
        if keys.share("start")? > keys.share("stop")?.or(Some(1.0)) {
            return Err(keys.refuse("stop", "is before `start`", "make it later"));
        }
        let factor = keys.number("factor", 1.0..=1e9)?;
        let factor =
            self.keys.has("jumbo").then(|| keys.required("factor", factor, "100")).transpose()?;
        Ok(json!(
            factor.map(
                |factor| json!({"group": "DD", "start": start, "stop": stop, "factor": factor})
            )
        ))
    }

    /// A group for each, which is measured in detail. Their hosts have fast interfaces.
    fn long_lived(&self) -> Result<Vec<Value>> {
        let group = |(number, keys): (u32, Keys<'_>)| {
            let keys = keys.allow(&["from", "to", "start", "algorithm"])?;
            let end = |key| {
                let (nodes, name) =
                    (self.network.sites.iter().map(|site| site.node.as_str()), keys.text(key)?);
                let name = keys.required(key, name, "\"A1a\"")?;
                nodes
                    .clone()
                    .find(|node| *node == name)
                    .ok_or_else(|| keys.refuse(key, "is no access router", suggest(name, nodes)))
            };
            if end("from")? == end("to")? {
                return Err(keys.refuse(
                    "to",
                    "is where the flow starts",
                    "name another access router",
                ));
            }
            let batch = json!({"start": self.time(&keys, "start", 0.0)?, "max_rate": self.rate("fast_interface_speed", 80.0)?});
            let tcp = mix(&keys, 1.0)?.map(|algorithms| json!({"algorithm": algorithms}));
            Ok(
                json!({"name": format!("long-{number}"), "from": end("from")?, "to": end("to")?, "detail": true, "tcp": tcp, "long_lived": [batch]}),
            )
        };
        (1..).zip(self.keys.tables("long_lived")?).map(group).collect()
    }
}

/// The table's `algorithm`, as a list whose shares add up to `total`.
fn mix(keys: &Keys<'_>, total: f64) -> Result<Option<Vec<Value>>> {
    Ok(tcp::read_algorithms(keys, Scaling::NONE)?.map(|algorithms| {
        let sum: f64 = algorithms.iter().map(|(_, share)| share).sum();
        let member = |(algorithm, share): &(Algorithm, f64)| {
            let mut table = algorithm_json(algorithm);
            table["share"] = json!(significant(total * share / sum, 12));
            table
        };
        algorithms.iter().map(member).collect()
    }))
}
