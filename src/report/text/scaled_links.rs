//! What the links of a scaled network have become, and why.

use serde::Serialize;

use crate::base::scale::{Alpha, Law};
use crate::base::units::human;
use crate::model::scenario::{DirectedLink, LinkKind, Scenario};

const MAX_LISTED: usize = 8;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct ScaledLink {
    name: String,
    /// In bit/s.
    capacity: f64,
    buffer_packets: f64,
    /// How many times wider it is than alpha alone would make it.
    widening: f64,
    #[serde(skip)]
    reason: String,
}

impl ScaledLink {
    /// None at full scale.
    pub fn all_of(small: &Scenario) -> Vec<Self> {
        let (scaling, is_sliced) =
            (small.scaling(), small.scaled.is_some_and(|own| own.draw.slices > 0));
        let links = small
            .links
            .forward()
            .filter(|link| scaling.alpha < Alpha::WHOLE && link.kind != LinkKind::Wire);
        let describe = |link: &DirectedLink| {
            let widening = link.matched.map_or(1.0, |matched| matched.factor);
            let whole = human::rate(link.capacity.0 / scaling.alpha.get() / widening);
            let (factor, load) = (human::number(widening), human::percent(1.0 / widening));
            let change = if widening > 1.0 { "widened" } else { "narrowed" };
            let why = match scaling.law {
                Law::Slow => ", with the same buffer and longer delays".into(),
                _ if widening == 1.0 => ", and likewise the buffer".into(),
                _ if is_sliced => format!(
                    ", {change} about {factor} times, by each slice's own factor, so that the sample queues as the whole trace does"
                ),
                _ => format!(
                    ", {change} {factor} times so that the sample queues as the whole trace does; its utilization is thus {load} of the real link's"
                ),
            };
            Self {
                name: link.name(),
                capacity: link.capacity.0,
                buffer_packets: link.buffer.in_packets(small.tcp.packet_size()).floor(),
                widening,
                reason: format!("{} of {whole}{why}", scaling.alpha),
            }
        };
        links.map(describe).collect()
    }

    /// With a label for each line.
    pub fn notes(links: &[Self]) -> Vec<(&'static str, String)> {
        let line = |Self { name, capacity, buffer_packets, reason, .. }: &Self| {
            let buffer = human::counted(*buffer_packets as u64, "packet");
            format!("{name} is {} with a buffer of {buffer}: {reason}", human::rate(*capacity))
        };
        let more = (links.len() > MAX_LISTED)
            .then(|| format!("and {} more, which --json lists", links.len() - MAX_LISTED));
        links
            .iter()
            .take(MAX_LISTED)
            .map(line)
            .chain(more)
            .map(|line| ("Scaled link", line))
            .collect()
    }
}
