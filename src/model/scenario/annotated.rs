//! A scaled scenario as TOML, for a person to read and edit.

use std::fmt::{Display, Write};

use serde_json::Value;

use super::Scenario;
use crate::base::units::Decimal;
use crate::model::outcome::Warning;

/// Each value that differs from `original`'s has that in a comment.
pub(crate) fn to_toml(scenario: &Scenario, original: &Scenario) -> String {
    let mut text = String::from(
        "# Written by `shrink scale`. Run it with `shrink replay`, then `shrink extrapolate`.\n",
    );
    write_table(&mut text, "", &scenario.to_json(), &original.to_json());
    text
}

/// The warnings that `scale` hands on after its scenario, as the small network no longer shows their cause.
pub(crate) fn carrying<'a>(warnings: impl Iterator<Item = &'a Warning>) -> String {
    let table = |warning: &Warning| {
        let [code, message] = [&warning.code, &warning.message].map(toml_edit::Value::from);
        format!("\n[[scaled.warning]]\ncode = {code}\nmessage = {message}\n")
    };
    warnings.map(table).collect()
}

/// Plain keys come first, a line each so that each can have its comment; then the tables within.
fn write_table(out: &mut String, prefix: &str, table: &Value, original: &Value) {
    let holds_tables = |value: &Value| value.is_object() || value[0].is_object();
    let fields = || table.as_object().into_iter().flatten();
    for (key, value) in fields().filter(|(_, value)| !holds_tables(value)) {
        let line = format!("{key} = {}", toml_value(value));
        let _ = match original.get(key).filter(|was| *was != value) {
            Some(was) => writeln!(out, "{line:<31} # was {}", toml_value(was)),
            None => writeln!(out, "{line}"),
        };
    }
    for (key, value) in fields().filter(|(_, value)| holds_tables(value)) {
        let (name, gap) = (format!("{prefix}{key}"), if prefix.is_empty() { "\n" } else { "" });
        let members: Vec<_> = match value.as_array() {
            Some(members) => members
                .iter()
                .enumerate()
                .map(|(n, member)| (format!("[[{name}]]"), member, &original[key][n]))
                .collect(),
            None => vec![(format!("[{name}]"), value, &original[key])],
        };
        for (heading, member, was) in members {
            let _ = writeln!(out, "{gap}{heading}");
            write_table(out, &format!("{name}."), member, was);
        }
    }
}

fn toml_value(value: &Value) -> String {
    match value.as_f64() {
        Some(number) if value.is_f64() => Decimal(number).to_string(),
        _ => on_one_line(value),
    }
}

pub(crate) fn toml_string(text: impl Display) -> String {
    on_one_line(&text.to_string().into())
}

/// JSON's escapes are TOML's too, but TOML also needs one for DEL.
fn on_one_line(value: &Value) -> String {
    value.to_string().replace('\u{7f}', "\\u007f")
}
