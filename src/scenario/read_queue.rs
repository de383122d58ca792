//! A link's `queue`.

use super::Link;
use super::keys::Keys;
use crate::error::{Result, suggest};
use crate::qdisc::{PiSettings, QueueSettings, RedSettings};
use crate::scale::{Role, Scaling};
use crate::units::{Backlog, Delay, PerPacket, significant};

const LARGEST: f64 = 1e12;

/// What a queue's defaults follow from.
struct Dimensions {
    buffer_packets: f64,
    /// At the speed of the original, if the network has been slowed.
    packets_per_second: f64,
}

pub(super) fn read(
    link_keys: &Keys<'_>,
    link: &Link,
    packet_size: u32,
    scaling: Scaling,
) -> Result<QueueSettings> {
    let dimensions = Dimensions {
        buffer_packets: link.buffer.in_packets(packet_size),
        packets_per_second: scaling.undo(Role::FlowRate, link.capacity.0)
            / 8.0
            / f64::from(packet_size),
    };
    let (kind, keys) = link_keys.choice("queue")?;
    match kind.as_deref().unwrap_or("droptail") {
        "droptail" => keys.allow(&["kind"]).map(|_| QueueSettings::DropTail),
        "red" => read_red(&keys.allow(&["kind", "min_th", "max_th", "max_p", "w"])?, &dimensions)
            .map(QueueSettings::Red),
        "pi" => {
            read_pi(&keys.allow(&["kind", "a", "b", "target", "interval"])?, &dimensions, scaling)
                .map(QueueSettings::Pi)
        }
        other => Err(link_keys.refuse(
            "queue",
            format!("cannot be `{other}`"),
            suggest(other, ["droptail", "red", "pi"]),
        )),
    }
}

/// The defaults are those of Floyd, Gummadi and Shenker: the average remembers about a second.
fn read_red(keys: &Keys<'_>, dimensions: &Dimensions) -> Result<RedSettings> {
    let given_max = keys.number("max_th", 0.0..=LARGEST)?;
    let default_min = given_max.map_or(dimensions.buffer_packets / 8.0, |max_th| max_th / 3.0);
    let min_th = keys.number("min_th", 0.0..=LARGEST)?.unwrap_or(significant(default_min, 3));
    let max_th = given_max.unwrap_or(significant(3.0 * min_th, 3));
    if max_th <= min_th {
        return Err(keys.refuse(
            "max_th",
            "is not above `min_th`",
            "raise it; three times `min_th` is usual",
        ));
    }
    let default_w = significant(-libm::expm1(-1.0 / dimensions.packets_per_second), 3);
    Ok(RedSettings {
        min_th: Backlog(min_th),
        max_th: Backlog(max_th),
        max_p: keys.number("max_p", 0.0..=1.0)?.unwrap_or(0.1),
        w: PerPacket(keys.number("w", 1e-15..=1.0)?.unwrap_or(default_w)),
    })
}

/// The default gains are the SHRiNK paper's, carried by the thin law from its 12,500 packets a second.
fn read_pi(keys: &Keys<'_>, dimensions: &Dimensions, scaling: Scaling) -> Result<PiSettings> {
    let gain = |key, of_the_paper: f64| {
        let default = significant(of_the_paper * 12_500.0 / dimensions.packets_per_second, 5);
        Ok(PerPacket(keys.number(key, 0.0..=LARGEST)?.unwrap_or(default)))
    };
    let interval = keys
        .parsed("interval")?
        .unwrap_or(Delay(significant(scaling.apply(Role::Delay, 0.01), 15)));
    if scaling.undo(Role::Delay, interval.0) < 0.999e-6 {
        return Err(keys.refuse(
            "interval",
            "is under a microsecond",
            "make it longer; 10ms is usual",
        ));
    }
    Ok(PiSettings {
        a: gain("a", 8.8681e-7)?,
        b: gain("b", 8.7427e-7)?,
        target: Backlog(
            keys.number("target", 0.0..=LARGEST)?
                .unwrap_or(significant(dimensions.buffer_packets / 5.0, 3)),
        ),
        interval,
    })
}
