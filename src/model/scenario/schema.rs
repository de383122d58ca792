//! The JSON Schema of scenario files, derived from their types. Editors use it, and so does the reader.

use std::sync::LazyLock;

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema};
use serde_json::{Map, Value, json};

use super::mesonet::MesoNet;
use super::{Scenario, SweepTable};

/// A network and its traffic.
#[derive(JsonSchema)]
#[schemars(title = "shrink scenario")]
#[expect(dead_code, reason = "its parts are read one at a time")]
struct File {
    #[serde(flatten)]
    scenario: Scenario,
    /// MesoNet's 20 parameters, which make the whole network.
    mesonet: Option<MesoNet>,
    /// What `shrink sweep` varies.
    sweep: Option<SweepTable>,
}

pub(super) static SCHEMA: LazyLock<Value> = LazyLock::new(|| {
    let mut settings = SchemaSettings::draft07();
    settings.transforms = vec![Box::new(RecursiveTransform(|schema: &mut Schema| {
        if let Some(schema) = schema.as_object_mut() {
            remove_null(schema);
            list_choices(schema);
            tighten(schema);
        }
    }))];
    settings.into_generator().into_root_schema_for::<File>().into()
});

pub(crate) fn schema_text() -> String {
    format!("{:#}\n", *SCHEMA)
}

/// TOML has none.
fn remove_null(schema: &mut Map<String, Value>) {
    if let Some([Value::Object(own), null]) = list(schema.get("anyOf"))
        && null["type"] == "null"
    {
        let mut own = own.clone();
        schema.shift_remove("anyOf");
        own.append(schema);
        *schema = own;
    }
    if let Some([own, null]) = list(schema.get("type"))
        && null == "null"
    {
        schema["type"] = own.clone();
    }
    if let Some(Value::Array(words)) = schema.get_mut("enum") {
        words.retain(|word| !word.is_null());
    }
}

fn list(value: Option<&Value>) -> Option<&[Value]> {
    Some(value?.as_array()?)
}

/// An enum becomes a list of words, or `oneOf` its names and a table for each `kind`.
fn list_choices(schema: &mut Map<String, Value>) {
    fn leaves(schema: &Value) -> Vec<Value> {
        let inner = list(schema.get("oneOf").or(schema.get("anyOf")));
        inner.map_or_else(|| vec![schema.clone()], |inner| inner.iter().flat_map(leaves).collect())
    }
    let Some(key) = ["oneOf", "anyOf"].into_iter().find(|key| schema.contains_key(*key)) else {
        return;
    };
    let mut variants = leaves(&json!({key: schema[key]}));
    let names = |pointer| {
        variants.iter().map(|own| own.pointer(pointer).cloned()).collect::<Option<Value>>()
    };
    if let Some(words) = names("/const") {
        schema.shift_remove(key);
        schema.insert("enum".into(), words);
    } else if let Some(kinds) = names("/properties/kind/const") {
        let shared = schema.shift_remove("properties");
        for (key, value) in shared.iter().filter_map(Value::as_object).flatten() {
            variants.iter_mut().for_each(|own| own["properties"][key] = value.clone());
        }
        variants.insert(0, json!({"enum": kinds}));
        schema.retain(|own, _| own != key && own != "type");
        schema.insert("oneOf".into(), variants.into());
    }
}

fn tighten(schema: &mut Map<String, Value>) {
    // Such as `uint32`, which editors do not know.
    schema.shift_remove("format");
    if let Some(Value::Object(keys)) = schema.get("properties") {
        let is_required = |key: &&String| *key == "kind" || keys[*key].get("examples").is_some();
        let required = json!(Vec::from_iter(keys.keys().filter(is_required)));
        schema.extend((required != json!([])).then(|| ("required".into(), required)));
        schema.insert("additionalProperties".into(), false.into());
    }
    // One text may stand for a list of one.
    let members = schema.get("items").map(|items| json!(items["type"]));
    if let Some(members) = members.filter(|kind| kind == "string" || kind[0] == "string") {
        let kinds = members.as_array().cloned().unwrap_or(vec![members]);
        schema["type"] = [vec![json!("array")], kinds].concat().into();
    }
    // The type's own default is a placeholder if the description names another, or if there is none.
    let names_one = schema
        .get("description")
        .and_then(Value::as_str)
        .is_some_and(|text| text.contains("Default"));
    let is_plain =
        |value: &Value| value.is_number() || value.is_boolean() || value.as_str() > Some("");
    if names_one || schema.contains_key("examples") || !schema.get("default").is_some_and(is_plain)
    {
        schema.shift_remove("default");
    }
}
