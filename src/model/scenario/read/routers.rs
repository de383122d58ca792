//! The `router` and `wire` tables: a network whose nodes have the speed and the buffer, and not its links.

use super::links::{join, read_buffer, read_capacity};
use crate::base::error::{Result, suggest};
use crate::base::scale::Scaling;
use crate::base::units::{Buffer, Capacity};
use crate::model::scenario::keys::Keys;
use crate::model::scenario::{Link, LinkKind};
use crate::model::topology::{DirectedLinkId, Topology};

/// Adds them after the `links`, whose places they leave as they are.
pub(super) fn read(
    top: &Keys<'_>,
    links: &mut Vec<Link>,
    topology: &mut Topology,
    scaling: Scaling,
    packet_size: u32,
) -> Result<()> {
    for keys in top.tables("wire")? {
        let link = join(&keys.allow(&["from", "to", "delay", "cost"])?, topology)?;
        links.push(Link {
            part: LinkKind::Wire,
            capacity: Capacity(f64::from(u32::MAX).powi(2)),
            buffer: Buffer::Packets(u32::MAX.into()),
            ..link
        });
    }
    for keys in top.tables("router")? {
        let keys = keys.allow(&["name", "capacity", "buffer"])?;
        let name = keys.name("name", "\"r1\"")?;
        let Some(node) = topology.node(name) else {
            return Err(keys.refuse(
                "name",
                format!("is `{name}`, which no link or wire touches"),
                suggest(name, topology.names()),
            ));
        };
        if !topology.route_through(node, DirectedLinkId(2 * links.len() as u32)) {
            return Err(keys.refuse("name", "is that of an earlier router", "remove one"));
        }
        let capacity = keys.required("capacity", read_capacity(&keys, scaling)?, "\"240Mbps\"")?;
        keys.required("buffer", keys.has("buffer").then_some(()), "\"1000p\"")?;
        let packets = read_buffer(&keys, capacity, 0.0, packet_size)?.in_packets(packet_size);
        links.push(Link {
            part: LinkKind::Router,
            capacity,
            buffer: Buffer::Packets(packets as u64),
            ..Link::between(name, name)
        });
    }
    Ok(())
}
