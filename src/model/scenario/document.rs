//! A scenario file as parsed TOML, with the command line's overrides laid over it.

use std::ops::Range;
use std::path::{Path, PathBuf};

use toml_edit::{InlineTable, Item, Table, TableLike, Value};

use super::outline::{self, MAX_DEPTH};
use crate::base::error::{Error, Result, file_name};
use crate::base::{memory, text_file};

const MAX_KEY_PARTS: usize = 8;
const EXCERPT_CHARACTERS: usize = 100;

/// The network when only a link's flags are given. Connections are opened from `client`.
const SINGLE_LINK: &str = r#"
link = [{ from = "client", to = "server" }]
group = [{ name = "trace", from = "client", to = "server", default = true }]
"#;

#[derive(Clone)]
pub(crate) struct Document {
    /// `None` for the single link, which has no file.
    path: Option<PathBuf>,
    text: String,
    pub(super) root: Table,
}

impl Document {
    pub fn open(path: &Path) -> Result<Self> {
        Self::parse(text_file::read(path, "a scenario", "give traces with --flows")?, path)
    }

    pub fn single_link() -> Result<Self> {
        Ok(Self { path: None, ..Self::parse(SINGLE_LINK.into(), Path::new(""))? })
    }

    pub fn parse(text: String, path: &Path) -> Result<Self> {
        let mut document = Self { path: Some(path.into()), text, root: Table::new() };
        let needed = outline::memory_to_parse(&document.text)
            .map_err(|place| document.locate(too_deep(), Some(place..place)))?;
        memory::require("reading it", needed).map_err(|error| {
            error.in_file(path).remedy("write fewer tables and values, or give it more memory")
        })?;
        match toml_edit::Document::parse(document.text.as_str()) {
            Ok(parsed) => document.root = parsed.into_table(),
            // Of a dotted key.
            Err(fault) if fault.message().contains("recursion") => {
                return Err(document.locate(too_deep(), fault.span()));
            }
            Err(fault) => {
                let error = Error::new(format!("not valid TOML: {}", fault.message()))
                    .remedy("put text and quantities in quotes, as in capacity = \"100Mbps\"");
                return Err(document.locate(error, fault.span()).in_file(path));
            }
        }
        Ok(document)
    }

    pub fn is_single_link(&self) -> bool {
        self.path.is_none()
    }

    /// The folder that its paths are relative to.
    pub(super) fn folder(&self) -> &Path {
        self.path.as_deref().and_then(Path::parent).unwrap_or(Path::new(""))
    }

    /// Says where in the file an error lies.
    pub(super) fn locate(&self, error: Error, span: Option<Range<usize>>) -> Error {
        let Some(path) = &self.path else { return error };
        let Some((before, after)) = span.and_then(|span| self.text.split_at_checked(span.start))
        else {
            return error.in_file(path);
        };
        let number = before.matches('\n').count() + 1;
        let lead = before.rsplit('\n').next().unwrap_or("");
        let column = lead.chars().count();
        let error = error.at(format!("{}:{number}:{}", file_name(path), column + 1));
        if column >= EXCERPT_CHARACTERS {
            return error;
        }
        let line =
            lead.chars().chain(after.chars()).take_while(|&c| c != '\n').take(EXCERPT_CHARACTERS);
        let line: String = line.map(|c| if c.is_control() { ' ' } else { c }).collect();
        error.excerpt(format!("  | {}\n  | {}^", line.trim_end(), " ".repeat(column)))
    }

    /// With the keys of a JSON object wherever it has none of its own. Its own members of a list come last.
    pub(super) fn with_defaults(&self, defaults: &serde_json::Value) -> Self {
        let mut filled = self.clone();
        fill(&mut filled.root, defaults);
        filled
    }

    /// Sets a dotted key. In a list it sets every member, unless the next part is a member's
    /// position or name.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let value = value.parse::<Value>().unwrap_or_else(|_| value.into());
        let parts: Vec<&str> = key.split('.').collect();
        if parts.len() > MAX_KEY_PARTS
            || parts.contains(&"")
            || set_in(&mut self.root, &parts, &value) == 0
        {
            return Err(Error::usage(format!("--set {key}: the scenario has no such place"))
                .remedy(
                    "write keys as in tcp.mss, link.capacity, link.FROM>TO.delay (both directions) or group.NAME.rtt",
                ));
        }
        Ok(())
    }
}

fn too_deep() -> Error {
    Error::new(format!("tables and lists nest over {MAX_DEPTH} deep")).remedy(
        "close each bracket, and shorten dotted keys; no scenario needs more than a few levels",
    )
}

fn fill(table: &mut dyn TableLike, defaults: &serde_json::Value) {
    for (key, default) in defaults.as_object().into_iter().flatten() {
        match (table.get_mut(key), from_json(default)) {
            (None, Some(value)) => drop(table.insert(key, Item::Value(value))),
            // Overrides of members that were not there yet.
            (Some(own), Some(members))
                if ["group", "link"].contains(&&**key) && own.is_table_like() =>
            {
                let mut overrides = std::mem::replace(own, Item::Value(members));
                overrides.make_value();
                overrides.as_value().into_iter().for_each(|value| set_leaves(table, &[key], value));
            }
            (Some(own), Some(Value::Array(mut members))) if key == "group" => {
                own.make_value();
                if let Some(own) = own.as_array_mut() {
                    members.extend(own.iter().cloned());
                    *own = members;
                }
            }
            (Some(own), _) => {
                own.as_table_like_mut().into_iter().for_each(|own| fill(own, default))
            }
            (None, None) => {}
        }
    }
}

fn set_leaves(table: &mut dyn TableLike, path: &[&str], value: &Value) {
    match value.as_inline_table() {
        Some(inner) => {
            inner.iter().for_each(|(key, value)| set_leaves(table, &[path, &[key]].concat(), value))
        }
        None => drop(set_in(table, path, value)),
    }
}

/// `None` for a null.
fn from_json(value: &serde_json::Value) -> Option<Value> {
    use serde_json::Value as Json;
    Some(match value {
        Json::Null => return None,
        Json::Bool(flag) => (*flag).into(),
        Json::Number(number) => {
            number.as_i64().map(Value::from).or(number.as_f64().map(Value::from))?
        }
        Json::String(text) => text.into(),
        Json::Array(members) => members.iter().filter_map(from_json).collect(),
        Json::Object(fields) => {
            fields.iter().filter_map(|(key, value)| Some((key, from_json(value)?))).collect()
        }
    })
}

/// Returns how many places were set.
fn set_in(table: &mut dyn TableLike, parts: &[&str], value: &Value) -> usize {
    let [key, rest @ ..] = parts else { return 0 };
    if rest.is_empty() {
        table.insert(key, Item::Value(value.clone()));
        return 1;
    }
    let item = table.entry(key).or_insert(Item::Value(InlineTable::new().into()));
    // `queue = "red"` is short for a table with that kind.
    if let Some(kind) = item.as_str() {
        *item = Item::Value(InlineTable::from_iter([("kind", kind)]).into());
    }
    let members: Vec<&mut dyn TableLike> = match item {
        Item::ArrayOfTables(tables) => tables.iter_mut().map(|table| table as _).collect(),
        Item::Value(Value::Array(values)) => values
            .iter_mut()
            .filter_map(Value::as_inline_table_mut)
            .map(|table| table as _)
            .collect(),
        other => return other.as_table_like_mut().map_or(0, |table| set_in(table, rest, value)),
    };
    let is_chosen = |position: usize, member: &dyn TableLike| {
        let text = |key| member.get(key).and_then(Item::as_str);
        let ends = text("from")
            .zip(text("to"))
            .filter(|_| *key == "link")
            .map(|(from, to)| format!("{from}>{to}"));
        rest.len() > 1
            && [Some(position.to_string().as_str()), text("name"), ends.as_deref()]
                .contains(&Some(rest[0]))
    };
    let chooses =
        members.iter().enumerate().any(|(position, member)| is_chosen(position, &**member));
    if !chooses && rest.len() > 1 && rest[0].contains('>') {
        return 0;
    }
    let set_member = |(position, member): (usize, &mut dyn TableLike)| match chooses {
        true if is_chosen(position, member) => set_in(member, &rest[1..], value),
        true => 0,
        false => set_in(member, rest, value),
    };
    members.into_iter().enumerate().map(set_member).sum()
}
