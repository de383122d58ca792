//! Joins links, wires and routers into a topology, and sizes their buffers and queues.

use super::{changes, require_members};
use crate::base::error::{Result, suggest};
use crate::base::scale::{Role, Scaling};
use crate::base::units::Buffer;
use crate::model::scenario::place::Place;
use crate::model::scenario::{DirectedLink, LinkKind, Scenario};
use crate::model::topology::{DirectedLinkId, Topology};
use crate::protocol::qdisc::Dimensions;

/// A default buffer holds at least an initial window, however short the round trip.
pub(crate) const MIN_DEFAULT_BUFFER: u64 = 10;

/// In the order of the links.
fn places<'a>(top: &Place<'a>) -> impl Iterator<Item = Place<'a>> + use<'a> {
    ["link", "wire", "router"].map(|key| top.at(key).members()).into_iter().flatten()
}

pub(super) fn connect(top: &Place<'_>, scenario: &mut Scenario) -> Result<Topology> {
    if top.has("link") || !top.has("wire") {
        require_members(&top.at("link"), "from, to and capacity")?;
    }
    let (mut topology, is_scaled) = (Topology::default(), scenario.scaling() != Scaling::NONE);
    for (index, keys) in places(top).enumerate() {
        let both = scenario.links.both_ways_mut(index);
        let DirectedLink { kind, ref from, ref to, capacity, cost, matched, .. } = both[0];
        if kind == LinkKind::Router {
            let node = node_at(&keys.at("name"), &topology)?;
            let is_new = topology.route_through(node, DirectedLinkId::forward(index));
            keys.at("name").refuse_if(!is_new, "is that of an earlier router", "remove one")?;
            continue;
        }
        for (key, name) in [("from", from), ("to", to)] {
            let fault = "contains `>`, which joins the names of a link's ends";
            keys.at(key).refuse_if(name.contains('>'), fault, "rename the node")?;
        }
        keys.at("to").refuse_if(
            from == to,
            "is the node that the link comes from",
            "name another node",
        )?;
        if !topology.link(from, to, [both[0].delay, both[1].delay], cost) {
            let fault = format!("links {from} and {to} a second time");
            return Err(keys.at("to").refuse(fault, "remove one: a link carries both directions"));
        }
        if capacity.0 == 0.0 {
            return Err(keys.at("capacity").missing("\"100Mbps\""));
        }
        let is_misplaced = matched.is_some() && !is_scaled;
        keys.at("matched").refuse_if(
            is_misplaced,
            "belongs in a scaled scenario",
            "leave it out",
        )?;
        changes::check(&keys.at("changes"), &both[0].changes)?;
        if let Some(path) = top.document.root["link"][index]["changes"].as_str() {
            let series = changes::read_series(&top.document.folder().join(path))?;
            both.iter_mut().for_each(|direction| direction.changes = series.clone());
        }
    }
    changes::refuse_too_many(&top.at("link"), &scenario.links).map(|()| topology)
}

/// The one that a key names.
pub(super) fn node_at(key: &Place<'_>, topology: &Topology) -> Result<usize> {
    let name = key.value.as_str().ok_or_else(|| key.missing("\"r1\""))?;
    topology.node(name).ok_or_else(|| {
        key.refuse(format!("is `{name}`, which no link touches"), suggest(name, topology.names()))
    })
}

/// Without a `measured_rtt`, a default buffer goes by the mean over the routes that cross its link.
pub(super) fn size_queues(
    top: &Place<'_>,
    measured_rtt: Option<f64>,
    scenario: &mut Scenario,
) -> Result<()> {
    let (size, scaling) = (scenario.tcp.packet_size(), scenario.scaling());
    let mut rtts = vec![(0.0, 0.0f64); scenario.links.count()];
    for path in &scenario.routing.paths {
        for hop in &path.hops {
            let (sum, count) = &mut rtts[hop.link()];
            (*sum, *count) = (*sum + scenario.groups[path.group].rtt.0, *count + 1.0);
        }
    }
    let given_buffers = top.document.given_buffers();
    for (index, (keys, (sum, count))) in places(top).zip(rtts).enumerate() {
        for link in scenario.links.both_ways_mut(index) {
            if given_buffers.get(index) == Some(&false) {
                let rtt = measured_rtt.unwrap_or(sum / count.max(1.0));
                let product = link.capacity.0 * rtt / 8.0 / f64::from(size);
                link.buffer = Buffer::Packets((product.round() as u64).max(MIN_DEFAULT_BUFFER));
            }
            let buffer_packets = link.buffer.in_packets(size);
            if buffer_packets < 1.0 {
                let remedy = format!("make it at least \"1p\" or \"{size}B\"");
                return Err(keys.at("buffer").refuse("is smaller than one packet", remedy));
            }
            if link.kind == LinkKind::Router {
                link.buffer = Buffer::Packets(buffer_packets as u64);
            }
            let queue = keys.at("queue");
            let given = queue.value.as_object().into_iter().flat_map(|table| table.keys());
            link.queue = queue.over(&link.queue.defaults(&Dimensions {
                given_keys: &Vec::from_iter(given.map(String::as_str)),
                buffer_packets,
                packets_per_second: scaling.undo(Role::FlowRate, link.capacity.0)
                    / 8.0
                    / f64::from(size),
                scaling,
            }))?;
            if let Some([key, fault, remedy]) = link.queue.conflict() {
                return Err(queue.at(key).refuse(fault, remedy));
            }
        }
    }
    Ok(())
}
