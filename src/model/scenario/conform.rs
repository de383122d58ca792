//! Holds a scenario as people type it to the schema, and rewrites it in the one form that its types read.
//!
//! `x-form` in a schema says what kind of text it takes. Numbers may be in quotes, words in any case, a list of one without brackets, and a choice just its name.

use serde_json::{Map, Value, json};

use super::place::Place;
use super::schema::SCHEMA;
use crate::base::error::{Error, Result, suggest};
use crate::base::scale::{Role, Scaling};
use crate::base::units::{Buffer, Decimal, Delay, FlowRate, Size, significant};
use crate::model::filter::{Filter, FilterField};
use crate::model::sizes::Sizes;

/// Limits hold at full scale, and values are at this one.
pub(super) struct Conformer(pub Scaling);

impl Conformer {
    /// Of the keys that are known, it passes over those that are not `is_wanted`.
    pub fn table(
        &self,
        place: &Place<'_>,
        schema: &Value,
        is_wanted: &dyn Fn(&str) -> bool,
    ) -> Result<Value> {
        let known = &schema["properties"];
        let given = place
            .value
            .as_object()
            .ok_or_else(|| mistyped(place, &format!("a table, as in [{place}]")))?;
        if let Some(key) = given.keys().find(|key| known.get(key).is_none()) {
            let known = known.as_object().into_iter().flat_map(Map::keys).map(String::as_str);
            let unknown = place.at(key);
            let error = Error::new(format!("unknown key `{unknown}`"));
            return Err(unknown.blame_key(error.remedy(suggest(key, known))));
        }
        for key in texts(&schema["required"]) {
            let example = &known[key]["examples"][0];
            match given.get(key) {
                None => return Err(place.at(key).missing(example)),
                Some(name) if name == "" => {
                    return Err(place
                        .at(key)
                        .refuse("is empty", format!("write it as in {example}")));
                }
                Some(_) => {}
            }
        }
        let mut table = Map::with_capacity(given.len());
        for key in given.keys().filter(|key| is_wanted(key)) {
            table.insert(key.clone(), self.value(&place.at(key), &known[key])?);
        }
        Ok(table.into())
    }

    fn value(&self, place: &Place<'_>, schema: &Value) -> Result<Value> {
        if let Some(definition) =
            schema["$ref"].as_str().and_then(|name| SCHEMA.pointer(&name[1..]))
        {
            return self.value(place, definition);
        }
        if let Some([first, second]) = schema["anyOf"].as_array().map(Vec::as_slice) {
            let is_first = match first["type"].as_str() {
                Some("array") if second["type"] == "string" => !place.value.is_string(),
                Some("array") => place.value.is_array(),
                Some("number") => number(place.value).is_some(),
                _ => find_word(place.value, first).is_some(),
            };
            return self.value(place, if is_first { first } else { second });
        }
        let form = schema["x-form"].as_str().unwrap_or_default();
        match schema["type"].as_str().or(schema["type"][0].as_str()) {
            _ if schema["oneOf"].is_array() => self.choice(place, &schema["oneOf"]),
            _ if schema["enum"].is_array() => word(place, place, schema).map(Value::from),
            Some("object") => self.table(place, schema, &|_| true),
            Some("array") => self.list(place, schema),
            Some("boolean") if place.value.is_boolean() => Ok(place.value.clone()),
            Some("boolean") => Err(mistyped(place, "true or false, without quotes")),
            Some("integer") => whole_number(place, schema),
            Some("number") => fraction(place, schema, form == "share"),
            Some("string") => self.text(place, schema, form),
            _ => Ok(place.value.clone()),
        }
    }

    /// The first of the `forms` lists the kinds, and then each has its table.
    fn choice(&self, place: &Place<'_>, forms: &Value) -> Result<Value> {
        if place.value.is_array() {
            return Err(mistyped(place, &format!("a name or one table, as in [{place}]")));
        }
        let name = if place.value.is_object() { place.at("kind") } else { place.clone() };
        if name.value.is_null() {
            return Err(name.missing(&forms[0]["enum"][0]));
        }
        let kind = word(&name, place, &forms[0])?;
        let schema = &forms[1 + texts(&forms[0]["enum"]).take_while(|own| *own != kind).count()];
        let (mut as_table, short) = (place.clone(), json!({"kind": kind}));
        as_table.value = if place.value.is_object() { place.value } else { &short };
        let mut table = self.table(&as_table, schema, &|_| true)?;
        table["kind"] = kind.into();
        Ok(table)
    }

    fn list(&self, place: &Place<'_>, schema: &Value) -> Result<Value> {
        let members: Vec<Place<'_>> = match place.value {
            Value::Array(_) => place.clone().members().collect(),
            _ if schema["type"].is_array() => vec![place.clone()],
            _ if schema["items"]["type"] == "object" => {
                return Err(mistyped(place, &format!("a list of tables, as in [[{place}]]")));
            }
            _ => return Err(mistyped(place, "a list, in brackets")),
        };
        let [min, max] = ["minItems", "maxItems"].map(|key| schema[key].as_u64());
        if min > Some(members.len() as u64) || max.is_some_and(|max| max < members.len() as u64) {
            let needed =
                format!("{}{}", if max.is_some() { "" } else { "at least " }, schema["minItems"]);
            return Err(place.refuse(
                if members.is_empty() {
                    "is empty".into()
                } else {
                    format!("is not a list of {needed}")
                },
                format!("give {needed}, in brackets"),
            ));
        }
        members.iter().map(|member| self.value(member, &schema["items"])).collect()
    }

    fn text(&self, place: &Place<'_>, schema: &Value, form: &str) -> Result<Value> {
        let (has_unit, field) = (schema["pattern"].is_string(), form.parse::<FilterField>());
        let mut text = match place.value {
            Value::String(text) => text.clone(),
            Value::Number(bare) if has_unit || field.is_ok() => bare.to_string(),
            _ => return Err(mistyped(place, "text in quotes")),
        };
        let about = |error: Error| place.blame(error.about(&place.to_string()));
        let at_full_scale = |role, value| significant(self.0.undo(role, value), 14);
        match form {
            "time" => {
                let Delay(time) = text.parse().map_err(about)?;
                in_range(place, schema, at_full_scale(Role::Delay, time), |end| {
                    Delay(end).to_string()
                })?;
            }
            "rate" => {
                let FlowRate(rate) = text.parse().map_err(about)?;
                in_range(place, schema, at_full_scale(Role::FlowRate, rate), |end| {
                    FlowRate(end).to_string()
                })?;
            }
            "size" => {
                let Size(bytes) = text.parse().map_err(about)?;
                let is_broken = schema["multipleOf"] == 1 && bytes.fract() != 0.0;
                place.refuse_if(is_broken, "has a fraction of a byte", "give whole bytes")?;
                in_range(place, schema, bytes, |end| format!("{end}B"))?;
            }
            "buffer" => drop(text.parse::<Buffer>().map_err(about)?),
            "sizes" => {
                // A scaled scenario may be written to another folder.
                if let Some(path) =
                    text.strip_prefix("cdf:").map(|path| place.document.folder().join(path))
                {
                    text = format!("cdf:{}", std::path::absolute(&path).unwrap_or(path).display());
                }
                text.parse::<Sizes>().map_err(|error| place.blame(error))?;
            }
            // The reader of links loads the file.
            "time-series" => return Ok(json!([])),
            _ => field
                .iter()
                .try_for_each(|&of| Filter::default().add(of, &text))
                .map_err(|error| place.blame(error))?,
        }
        Ok(text.into())
    }
}

fn texts(list: &Value) -> impl Iterator<Item = &str> {
    list.as_array().into_iter().flatten().filter_map(Value::as_str)
}

fn find_word<'a>(value: &Value, schema: &'a Value) -> Option<&'a str> {
    let given = value.as_str()?.replace('_', "-");
    texts(&schema["enum"]).find(|known| known.replace('_', "-").eq_ignore_ascii_case(&given))
}

/// An error is about the `setting`, and points at the `place` of its word.
fn word<'a>(place: &Place<'_>, setting: &Place<'_>, schema: &'a Value) -> Result<&'a str> {
    let given = place.value.as_str().ok_or_else(|| mistyped(place, "text in quotes"))?;
    find_word(place.value, schema).ok_or_else(|| {
        let error = Error::new(format!("`{setting}` cannot be `{given}`"));
        place.blame(error.remedy(suggest(given, texts(&schema["enum"]))))
    })
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

fn whole_number(place: &Place<'_>, schema: &Value) -> Result<Value> {
    let rounded =
        || number(place.value).filter(|number| number.fract() == 0.0).map(|number| number as i64);
    let whole =
        place.value.as_i64().or_else(rounded).ok_or_else(|| mistyped(place, "a whole number"))?;
    in_range(place, schema, whole as f64, |end| (end as i64).to_string()).map(|()| whole.into())
}

fn fraction(place: &Place<'_>, schema: &Value, is_share: bool) -> Result<Value> {
    let percent = place
        .value
        .as_str()
        .and_then(|text| text.trim().strip_suffix('%')?.trim().parse::<f64>().ok());
    if let Some(share) =
        percent.filter(|_| is_share).map(|percent| significant(percent / 100.0, 15))
    {
        return in_range(place, schema, share, |end| format!("{}%", 100.0 * end))
            .map(|()| share.into());
    }
    let number = number(place.value).ok_or_else(|| mistyped(place, "a number"))?;
    in_range(place, schema, number, |end| Decimal(end).to_string()).map(|()| number.into())
}

fn in_range(place: &Place<'_>, schema: &Value, value: f64, write: fn(f64) -> String) -> Result<()> {
    let [above, min, max] =
        ["exclusiveMinimum", "minimum", "maximum"].map(|key| schema[key].as_f64());
    if above.is_none_or(|end| value > end)
        && min.is_none_or(|end| value >= end)
        && max.is_none_or(|end| value <= end)
        && value.is_finite()
    {
        return Ok(());
    }
    let from = if max.is_some() { "from" } else { "of at least" };
    let ends =
        [("above", above), (from, min), (if min.is_some() { "to" } else { "and up to" }, max)];
    let ends = ends.into_iter().filter_map(|(side, end)| Some(format!(" {side} {}", write(end?))));
    Err(place.refuse("is out of range", format!("give a value{}", String::from_iter(ends))))
}

fn mistyped(place: &Place<'_>, expected: &str) -> Error {
    let kind = match place.value {
        Value::String(_) => "string",
        Value::Number(number) if number.is_f64() => "float",
        Value::Number(_) => "integer",
        Value::Bool(_) => "boolean",
        Value::Array(_) => "array",
        Value::Object(_) | Value::Null => "table",
    };
    place.refuse(format!("cannot be of type {kind}"), format!("write {expected}"))
}
