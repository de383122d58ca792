//! The `link` tables, and the keys that wires and routers share with them.

pub(super) mod changes;

use crate::base::error::Result;
use crate::base::scale::{Role, Scaling};
use crate::base::units::{Buffer, Capacity};
use crate::model::sample_design::LinkMatch;
use crate::model::scenario::keys::Keys;
use crate::model::scenario::{Group, Link, Routing};
use crate::model::topology::Topology;
use crate::protocol::parameters::Parameters;

pub(super) const KEYS: [&str; 12] = [
    "from", "to", "capacity", "delay", "buffer", "queue", "overhead", "loss", "cost", "changes",
    "matched", "sharing",
];
/// In bits per second.
pub(super) const FASTEST: f64 = 1e15;
/// As in IS-IS.
const MAX_COST: u64 = (1 << 24) - 1;
/// A default buffer holds at least an initial window, however short the round trip.
pub(crate) const MIN_DEFAULT_BUFFER: u64 = 10;

/// The buffer and the queue come later, as their defaults depend on the groups.
pub(super) fn read(keys: &Keys<'_>, scaling: Scaling, topology: &mut Topology) -> Result<Link> {
    let link = join(keys, topology)?;
    Ok(Link {
        capacity: keys.required("capacity", read_capacity(keys, scaling)?, "\"100Mbps\"")?,
        overhead: keys.size("overhead", 0..=1000)?.unwrap_or(0),
        loss: keys.share("loss")?.unwrap_or(0.0),
        matched: read_matched(keys, scaling)?,
        is_fatpipe: keys
            .one_of("sharing", &[("shared", false), ("fatpipe", true)])?
            .unwrap_or(false),
        changes: changes::read(keys, scaling)?,
        ..link
    })
}

/// Its ends, delay and cost, which it adds to the topology.
pub(super) fn join(keys: &Keys<'_>, topology: &mut Topology) -> Result<Link> {
    let (from, to) = (keys.name("from", "\"r1\"")?, keys.name("to", "\"r2\"")?);
    if let Some((key, _)) =
        [("from", from), ("to", to)].into_iter().find(|(_, name)| name.contains('>'))
    {
        return Err(keys.refuse(
            key,
            "contains `>`, which joins the names of a link's ends",
            "rename the node",
        ));
    }
    let delay = keys.parsed("delay")?.unwrap_or_default();
    if from == to {
        return Err(keys.refuse("to", "is the node that the link comes from", "name another node"));
    }
    let cost = keys.whole("cost", 1..=MAX_COST)?.unwrap_or(1) as u32;
    if !topology.link(from, to, delay, cost) {
        return Err(keys.refuse(
            "to",
            format!("links {from} and {to} a second time"),
            "remove one: a link carries both directions",
        ));
    }
    Ok(Link { delay, cost, ..Link::between(from, to) })
}

pub(super) fn read_capacity(keys: &Keys<'_>, scaling: Scaling) -> Result<Option<Capacity>> {
    match keys.parsed::<Capacity>("capacity")? {
        Some(capacity) if !(1.0..=FASTEST).contains(&scaling.undo(Role::FlowRate, capacity.0)) => {
            Err(keys.refuse("capacity", "is out of range", "give a rate from 1bps to 1000Tbps"))
        }
        capacity => Ok(capacity),
    }
}

fn read_matched(link: &Keys<'_>, scaling: Scaling) -> Result<Option<LinkMatch>> {
    if !link.has("matched") {
        return Ok(None);
    }
    if scaling == Scaling::NONE {
        return Err(link.refuse("matched", "belongs in a scaled scenario", "leave it out"));
    }
    let keys = link.table("matched")?.allow(&["factor", "waits"])?;
    let number = |key| Ok(keys.number(key, 0.01..=100.0)?.unwrap_or(1.0));
    Ok(Some(LinkMatch { factor: number("factor")?, waits: number("waits")? }))
}

pub(super) fn read_buffer(
    keys: &Keys<'_>,
    capacity: Capacity,
    rtt: f64,
    packet_size: u32,
) -> Result<Buffer> {
    match keys.parsed::<Buffer>("buffer")? {
        Some(buffer) if buffer.in_packets(packet_size) < 1.0 => Err(keys.refuse(
            "buffer",
            "is smaller than one packet",
            format!("make it at least \"1p\" or \"{packet_size}B\""),
        )),
        Some(buffer) => Ok(buffer),
        None => {
            let product = capacity.0 * rtt / 8.0 / f64::from(packet_size);
            Ok(Buffer::Packets((product.round() as u64).max(MIN_DEFAULT_BUFFER)))
        }
    }
}

/// For each link, over the routes that cross it.
pub(super) fn mean_round_trips(
    groups: &[Group],
    routing: &Routing,
    links: usize,
) -> impl Iterator<Item = f64> {
    let mut sums = vec![(0.0, 0.0f64); links];
    for way in &routing.paths {
        for hop in &way.hops {
            let (sum, count) = &mut sums[hop.link()];
            (*sum, *count) = (*sum + groups[way.group].rtt.0, *count + 1.0);
        }
    }
    sums.into_iter().map(|(sum, count)| sum / count.max(1.0))
}
