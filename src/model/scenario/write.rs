//! A scenario as JSON, with the keys of its file.

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};

use super::{Engines, Group, Scenario};
use crate::base::random::{Purpose, Seed};

/// It makes the JSON of one group at a time, as there may be tens of thousands.
pub(crate) struct Written<'a>(pub &'a Scenario);

struct Groups<'a>(&'a Scenario);

impl Serialize for Written<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let groupless = shortened(json!(Scenario { groups: Default::default(), ..self.0.clone() }));
        let mut table = to.serialize_map(None)?;
        for (key, value) in groupless.as_object().into_iter().flatten() {
            match key.as_str() {
                "group" => table.serialize_entry(key, &Groups(self.0))?,
                _ => table.serialize_entry(key, value)?,
            }
        }
        table.end()
    }
}

impl Serialize for Groups<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(self.0.groups.iter().map(|group| group_json(group, self.0)))
    }
}

impl Scenario {
    pub fn to_json(&self) -> Value {
        json!(Written(self))
    }

    /// The same for two scenarios just if they have the same network, times and TCP. A sample serves any engine.
    pub fn fingerprint(&self) -> String {
        let mut plain = Self { seed: 0, engines: Engines::default(), ..self.clone() };
        plain.traffic.flows.clear();
        format!("{:016x}", Seed(0).hash(Purpose::Sampling, plain.to_json().to_string().as_bytes()))
    }
}

/// Without nulls, and with a choice that has no parameters as just its name.
pub(super) fn shortened(value: Value) -> Value {
    match value {
        Value::Object(table) if table.len() == 1 && table.contains_key("kind") => {
            table["kind"].clone()
        }
        Value::Object(table) => {
            let kept = table.into_iter().filter(|(_, value)| !value.is_null());
            kept.map(|(key, value)| (key, shortened(value))).collect()
        }
        Value::Array(members) => members.into_iter().map(shortened).collect(),
        plain => plain,
    }
}

/// Without what it inherits, or has from its sites.
fn group_json(group: &Group, scenario: &Scenario) -> Value {
    let mut written = json!(group);
    if group.tcp != scenario.tcp {
        let [own, inherited] = [&group.tcp, &scenario.tcp].map(|tcp| shortened(json!(tcp)));
        // Naming an algorithm can change the default of `sack`, and naming a stack that of any key.
        let differs = |key: &str| own[key] != inherited[key];
        for (key, value) in own.as_object().into_iter().flatten() {
            if differs(key) || differs("stack") || (key == "sack" && differs("algorithm")) {
                written["tcp"][key] = value.clone();
            }
        }
    }
    for key in ["from", "to", "rtt"].into_iter().filter(|_| group.between.is_some()) {
        written[key].take();
    }
    shortened(written)
}
