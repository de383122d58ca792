//! The scenario that a result keeps: whole, and typed as far as later stages need it.

use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Value, json};

use crate::base::scale::{Role, Scaling};
use crate::base::units::{Buffer, TraceTime};
use crate::model::scenario::{DirectedLink, LinkKind, Links, Scenario, Written};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RecordedScenario {
    whole: Arc<Whole>,
    /// The warm-up, the duration and the interval of the series.
    pub times: [TraceTime; 3],
    pub links: Links,
    /// Whether each link stands for a level of a generated network.
    pub has_levels: bool,
    /// The names of the groups that are exempt from thinning.
    pub foreground: Vec<String>,
}

/// With every default filled in.
#[derive(Debug, PartialEq)]
enum Whole {
    InMemory(Box<Scenario>),
    Stored(Value),
}

impl From<&Scenario> for RecordedScenario {
    fn from(scenario: &Scenario) -> Self {
        Self {
            whole: Arc::new(Whole::InMemory(Box::new(scenario.clone()))),
            times: [scenario.warmup, scenario.duration, scenario.interval],
            links: scenario.links.clone(),
            has_levels: scenario.generated.is_some(),
            foreground: scenario
                .groups
                .iter()
                .filter(|group| group.is_foreground)
                .map(|group| group.name.clone())
                .collect(),
        }
    }
}

impl Serialize for RecordedScenario {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match &*self.whole {
            Whole::InMemory(scenario) => Written(scenario).serialize(to),
            Whole::Stored(json) => json.serialize(to),
        }
    }
}

impl<'de> Deserialize<'de> for RecordedScenario {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let json = Value::deserialize(from)?;
        let times = <[TraceTime; 3]>::deserialize(json!(
            ["warmup", "duration", "interval"].map(|key| &json[key])
        ));
        let is_sound = |[warmup, duration, interval]: &[TraceTime; 3]| {
            warmup < duration && duration.0 / interval.0 < 1e6
        };
        let times = times
            .ok()
            .filter(is_sound)
            .ok_or(Error::custom("its settings lack the times of the run"))?;
        let list = |key: &str| json[key].as_array().cloned().unwrap_or_default();
        let mut links = list("link");
        for queue in
            links.iter_mut().filter_map(|link| link.get_mut("queue")).filter(|own| own.is_string())
        {
            *queue = json!({"kind": queue});
        }
        let lists = json!({"link": links, "wire": list("wire"), "router": list("router")});
        let links = Links::deserialize(lists).map_err(Error::custom)?;
        let foreground = json["group"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(|group| group["foreground"] == true);
        Ok(Self {
            foreground: foreground
                .filter_map(|group| group["name"].as_str())
                .map(String::from)
                .collect(),
            times,
            links,
            has_levels: json["topology"].is_object(),
            whole: Arc::new(Whole::Stored(json)),
        })
    }
}

/// A link at the scale of a result's figures.
pub(crate) struct LinkRecord<'a> {
    pub ends: [&'a str; 2],
    /// Infinite for a wire.
    pub capacity: f64,
    /// Its buffer, if that counts packets.
    pub packets: Option<f64>,
    /// When it changes, and whether it fails then.
    pub changes: Vec<(f64, bool)>,
}

impl<'a> LinkRecord<'a> {
    pub(super) fn new(link: &'a DirectedLink, scaling: Scaling) -> Self {
        let factor =
            link.matched.filter(|_| scaling != Scaling::NONE).map_or(1.0, |own| own.factor);
        let factor = if link.kind == LinkKind::Wire { 0.0 } else { factor };
        Self {
            ends: [&link.from, &link.to],
            capacity: scaling.undo(Role::Total, link.capacity.0) / factor,
            packets: matches!(link.buffer, Buffer::Packets(_))
                .then(|| scaling.undo(Role::Occupancy, link.buffer.in_packets(1)) / factor),
            changes: Vec::from_iter(
                link.changes.iter().map(|own| (own.at.0, own.is_up() == Some(false))),
            ),
        }
    }
}
