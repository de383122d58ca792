//! A link's `queue`.

use crate::base::error::{Result, suggest};
use crate::base::scale::{Role, Scaling};
use crate::model::scenario::Link;
use crate::model::scenario::keys::Keys;
use crate::protocol::qdisc::{Dimensions, QueueSettings};

/// The queue, and whether it marks.
pub(super) fn read(
    link_keys: &Keys<'_>,
    link: &Link,
    packet_size: u32,
    scaling: Scaling,
) -> Result<(QueueSettings, bool)> {
    let (kind, keys) = link_keys.choice("queue")?;
    let Some(kind) = kind.filter(|kind| kind != QueueSettings::DropTail.name()) else {
        return keys.allow(&["kind"]).map(|_| (QueueSettings::DropTail, false));
    };
    let kind = kind.replace('-', "_");
    let (own_keys, read) = QueueSettings::reader(&kind).ok_or_else(|| {
        let remedy = suggest(&kind, QueueSettings::NAMES.iter().copied());
        link_keys.refuse("queue", format!("cannot be `{kind}`"), remedy)
    })?;
    let keys = keys.allow(&[own_keys, &["kind", "ecn"]].concat())?;
    let dimensions = Dimensions {
        buffer_packets: link.buffer.in_packets(packet_size),
        packets_per_second: scaling.undo(Role::FlowRate, link.capacity.0)
            / 8.0
            / f64::from(packet_size),
        scaling,
    };
    Ok((read(&keys, &dimensions)?, keys.flag("ecn")?.unwrap_or(true)))
}
