//! Changes to a scenario. They are made before its defaults are filled in, so those follow them.

use serde_json::{Value, json};

use super::document::to_json;
use super::write::shortened;
use super::{Document, Edit, Scenario};
use crate::base::error::{Error, ErrorKind, Result};

const MAX_KEY_PARTS: usize = 8;

impl Edit {
    pub fn set((key, value): &(String, String)) -> Self {
        Self::Set(key.clone(), value.clone())
    }

    pub(super) fn apply(&self, scenario: &mut Scenario) {
        let links = &mut scenario.links;
        match *self {
            Self::Capacity { link, capacity } if link < links.count() => {
                links.both_ways_mut(link).iter_mut().for_each(|own| own.capacity = capacity)
            }
            Self::Buffer { link, buffer } if link < links.count() => {
                links.both_ways_mut(link).iter_mut().for_each(|own| own.buffer = buffer)
            }
            Self::Growth(growth) => scenario.traffic.growth = growth,
            _ => {}
        }
    }
}

impl Document {
    pub fn edit(&mut self, edit: Edit) -> Result<()> {
        self.routed.take();
        if let Edit::Set(key, text) = &edit {
            self.set(key, text)?;
        }
        self.edits.push(edit);
        Ok(())
    }

    fn set(&mut self, key: &str, text: &str) -> Result<()> {
        let value =
            text.parse().map_or(json!(text), |value| to_json(&toml_edit::Item::Value(value), 0));
        let parts: Vec<&str> = key.split('.').collect();
        if parts.len() > MAX_KEY_PARTS
            || parts.contains(&"")
            || set_in(&mut self.root, &parts, &value) == 0
        {
            return Err(no_such_place(&format!("--set {key}")).of_kind(ErrorKind::Usage));
        }
        Ok(())
    }

    /// By link, whether its buffer is given.
    pub(super) fn given_buffers(&self) -> Vec<bool> {
        let links = self.root["link"].as_array().into_iter().flatten();
        let mut given = Vec::from_iter(links.map(|link| link.get("buffer").is_some()));
        for edit in &self.edits {
            if let Edit::Buffer { link, .. } = *edit {
                given.get_mut(link).into_iter().for_each(|is_given| *is_given = true);
            }
        }
        given
    }

    /// With the keys of `defaults` wherever it has none of its own. Its own groups come last.
    pub(super) fn with_defaults(&self, defaults: Value) -> Result<Self> {
        let mut filled = self.clone();
        filled.routed.take();
        filled.added_groups = defaults["group"].as_array().map_or(0, Vec::len);
        let mut missed = Vec::new();
        fill(&mut filled.root, &shortened(defaults), &mut missed);
        // Once more, now that the members are there, so that the last of two wins.
        for edit in &self.edits {
            if let Edit::Set(key, text) = edit
                && key.starts_with("link.") | key.starts_with("group.")
                && self.root[key.split('.').next().unwrap_or(key)].is_object()
            {
                filled.set(key, text)?;
            }
        }
        missed
            .first()
            .map_or(Ok(filled), |key| Err(self.locate(no_such_place(&format!("`{key}`")), None)))
    }
}

fn no_such_place(subject: &str) -> Error {
    Error::new(format!("{subject}: the scenario has no such place")).remedy(
        "write keys as in tcp.mss, link.capacity, link.0.buffer, link.FROM>TO.delay (both directions) or group.NAME.rtt",
    )
}

/// Adds the keys that name no member to `missed`.
fn fill(table: &mut Value, defaults: &Value, missed: &mut Vec<String>) {
    for (key, default) in defaults.as_object().into_iter().flatten() {
        match (&mut table[key], default) {
            (own @ Value::Null, _) => *own = default.clone(),
            // Overrides of members that were not there yet.
            (own @ Value::Object(_), _) if key == "group" || key == "link" => {
                let overrides = std::mem::replace(own, default.clone());
                set_leaves(table, &[key], &overrides, missed);
            }
            (Value::Array(own), Value::Array(first)) if key == "group" => {
                drop(own.splice(..0, first.clone()))
            }
            (own @ Value::Object(_), _) => fill(own, default, missed),
            _ => {}
        }
    }
}

fn set_leaves(table: &mut Value, path: &[&str], value: &Value, missed: &mut Vec<String>) {
    match value.as_object() {
        Some(inner) => inner
            .iter()
            .for_each(|(key, value)| set_leaves(table, &[path, &[key]].concat(), value, missed)),
        None if set_in(table, path, value) == 0 => missed.push(path.join(".")),
        None => {}
    }
}

/// Returns how many places were set.
fn set_in(table: &mut Value, parts: &[&str], value: &Value) -> usize {
    let (Some(table), [key, rest @ ..]) = (table.as_object_mut(), parts) else { return 0 };
    let item = table.entry(*key).or_insert(json!({}));
    if rest.is_empty() {
        *item = value.clone();
        return 1;
    }
    // `queue = "red"` is short for a table with that kind.
    if item.is_string() {
        *item = json!({"kind": item});
    }
    let Value::Array(members) = item else { return set_in(item, rest, value) };
    let is_chosen = |position: usize, member: &Value| {
        let ends = member["from"].as_str().zip(member["to"].as_str()).filter(|_| *key == "link");
        let is_named = member["name"] == rest[0] || position.to_string() == rest[0];
        rest.len() > 1 && (is_named || ends.is_some() && ends == rest[0].split_once('>'))
    };
    let chooses = members.iter().enumerate().any(|(position, member)| is_chosen(position, member));
    if !chooses && rest.len() > 1 && rest[0].contains('>') {
        return 0;
    }
    let chosen = members
        .iter_mut()
        .enumerate()
        .filter(|(position, own)| !chooses || is_chosen(*position, own));
    chosen.map(|(_, member)| set_in(member, &rest[usize::from(chooses)..], value)).sum()
}
