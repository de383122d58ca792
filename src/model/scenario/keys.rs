//! Typed access to one table of a scenario, with errors that point at the line.

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::str::FromStr;

use toml_edit::{Item, TableLike, Value};

use super::Document;
use crate::base::error::{Error, Result, suggest};
use crate::base::units::{Decimal, significant};
use crate::protocol::parameters::Parameters;

pub(super) struct Keys<'a> {
    document: &'a Document,
    /// `None` for a table that the file leaves out, in which every key takes its default.
    table: Option<&'a dyn TableLike>,
    /// Its dotted name and a dot, or nothing at the top.
    prefix: String,
    span: Option<Range<usize>>,
}

impl<'a> Keys<'a> {
    pub fn top(document: &'a Document) -> Self {
        Self { document, table: Some(&document.root), prefix: String::new(), span: None }
    }

    /// Refuses any other key.
    pub fn allow(self, known: &[&str]) -> Result<Self> {
        let Some(table) = self.table else { return Ok(self) };
        let Some((unknown, _)) = table.iter().find(|(key, _)| !known.contains(key)) else {
            return Ok(self);
        };
        let error = Error::new(format!("unknown key `{}{unknown}`", self.prefix))
            .remedy(suggest(unknown, known.iter().copied()));
        Err(self.place(error, table.key(unknown).and_then(toml_edit::Key::span)))
    }

    pub fn document(&self) -> &Document {
        self.document
    }

    pub fn has(&self, key: &str) -> bool {
        self.item(key).is_some()
    }

    /// An error about a key's value or, if that is a default, about the table.
    pub fn refuse(&self, key: &str, fault: impl Display, remedy: impl Display) -> Error {
        self.blame(key, Error::new(format!("`{}{key}` {fault}", self.prefix)).remedy(remedy))
    }

    pub fn required<T>(&self, key: &str, value: Option<T>, example: &str) -> Result<T> {
        value.ok_or_else(|| {
            self.refuse(key, "is missing", format!("add a line such as {key} = {example}"))
        })
    }

    pub fn text(&self, key: &str) -> Result<Option<&'a str>> {
        self.typed(key, Item::as_str, "text in quotes")
    }

    /// A text that must be there, and not empty.
    pub fn name(&self, key: &str, example: &str) -> Result<&'a str> {
        let name = self.required(key, self.text(key)?, example)?;
        if name.is_empty() {
            return Err(self.refuse(key, "is empty", format!("give a name, such as {example}")));
        }
        Ok(name)
    }

    pub fn flag(&self, key: &str) -> Result<Option<bool>> {
        self.typed(key, Item::as_bool, "true or false, without quotes")
    }

    /// What one of some names stands for.
    pub fn one_of<T: Copy>(&self, key: &str, named: &[(&str, T)]) -> Result<Option<T>> {
        let find = |text: &str| {
            let known =
                named.iter().find(|(name, _)| name.eq_ignore_ascii_case(&text.replace('_', "-")));
            known.map(|&(_, value)| value).ok_or_else(|| {
                self.refuse(
                    key,
                    format!("cannot be `{text}`"),
                    suggest(text, named.iter().map(|(name, _)| *name)),
                )
            })
        };
        self.text(key)?.map(find).transpose()
    }

    /// A value with a unit, or a word from a fixed set.
    pub fn parsed<T: FromStr<Err = Error>>(&self, key: &str) -> Result<Option<T>> {
        let bare_number =
            self.item(key).and_then(as_number).map(|number| Decimal(number).to_string());
        let text = match &bare_number {
            Some(number) => Some(number.as_str()),
            None => self.text(key)?,
        };
        text.map(|text| {
            text.parse().map_err(|error: Error| {
                self.blame(key, error.about(&format!("{}{key}", self.prefix)))
            })
        })
        .transpose()
    }

    pub fn positive<T: FromStr<Err = Error>>(
        &self,
        key: &str,
        usual: T,
        is_enough: impl Fn(&T) -> bool,
    ) -> Result<T> {
        Some(self.parsed(key)?.unwrap_or(usual))
            .filter(is_enough)
            .ok_or_else(|| self.refuse(key, "is too small", "make it more than 0"))
    }

    pub fn number(&self, key: &str, range: RangeInclusive<f64>) -> Result<Option<f64>> {
        match self.typed(key, as_number, "a number")? {
            Some(number) if !range.contains(&number) => {
                Err(self.out_of_range(key, Decimal(*range.start()), Decimal(*range.end())))
            }
            number => Ok(number),
        }
    }

    /// A number from 0 to 1, or a percentage.
    pub fn share(&self, key: &str) -> Result<Option<f64>> {
        let percentage = self
            .item(key)
            .and_then(Item::as_str)
            .and_then(|text| text.trim().strip_suffix('%')?.trim().parse::<f64>().ok());
        match percentage {
            Some(percent) if (0.0..=100.0).contains(&percent) => {
                Ok(Some(significant(percent / 100.0, 15)))
            }
            Some(_) => Err(self.out_of_range(key, "0%", "100%")),
            None => self.number(key, 0.0..=1.0),
        }
    }

    pub fn is_number(&self, key: &str) -> bool {
        self.item(key).and_then(as_number).is_some()
    }

    pub fn is_text(&self, key: &str) -> bool {
        self.item(key).is_some_and(Item::is_str)
    }

    pub fn is_list(&self, key: &str) -> bool {
        self.item(key).is_some_and(|item| item.is_array() || item.is_array_of_tables())
    }

    pub fn whole(&self, key: &str, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        let as_whole = |item: &Item| {
            item.as_integer()
                .or_else(|| as_number(item).filter(|n| n.fract() == 0.0).map(|n| n as i64))
        };
        let in_range =
            |number: i64| u64::try_from(number).ok().filter(|number| range.contains(number));
        let number = self.typed(key, as_whole, "a whole number")?;
        number
            .map(|number| {
                in_range(number).ok_or_else(|| self.out_of_range(key, range.start(), range.end()))
            })
            .transpose()
    }

    /// One text, or a list of them.
    pub fn texts(&self, key: &str) -> Result<Vec<&'a str>> {
        let as_texts = |item: &'a Item| match item.as_array() {
            Some(list) => list.iter().map(Value::as_str).collect(),
            None => item.as_str().map(|text| vec![text]),
        };
        Ok(self.typed(key, as_texts, "text in quotes, or a list of such")?.unwrap_or_default())
    }

    /// The members of a list, each as `--set` would take it.
    pub fn written(&self, key: &str) -> Result<Option<Vec<String>>> {
        let write =
            |value: &Value| match value.as_str().filter(|text| text.parse::<Value>().is_err()) {
                Some(text) => text.into(),
                None => plain(value),
            };
        self.typed(
            key,
            |item| Some(item.as_array()?.iter().map(write).collect()),
            "a list, in brackets",
        )
    }

    /// Hands over a text or a whole number, or each in a list of them.
    pub fn each_word(&self, key: &str, mut take: impl FnMut(&str) -> Result<()>) -> Result<()> {
        let word = |value: &Value| {
            value.as_str().map(String::from).or(value.as_integer().map(|number| number.to_string()))
        };
        let as_words = |item: &Item| match item.as_array() {
            Some(list) => {
                list.iter().map(word).collect::<Option<Vec<_>>>().filter(|words| !words.is_empty())
            }
            None => word(item.as_value()?).map(|word| vec![word]),
        };
        let words = self
            .typed(key, as_words, "text in quotes, a number, or a list of at least one")?
            .unwrap_or_default();
        words.iter().try_for_each(|word| take(word)).map_err(|error| self.blame(key, error))
    }

    pub fn table(&self, key: &str) -> Result<Self> {
        let table = self.typed(
            key,
            Item::as_table_like,
            &format!("a table, as in [{}{key}]", self.prefix),
        )?;
        Ok(self.child(key, table, self.item(key).and_then(Item::span)))
    }

    /// A choice with parameters: its name alone, or a table that has the name under `kind`.
    /// The name comes in lower case.
    pub fn choice(&self, key: &str) -> Result<(Option<String>, Self)> {
        match self.item(key).filter(|item| item.is_str()) {
            Some(item) => {
                Ok((item.as_str().map(str::to_lowercase), self.child(key, None, item.span())))
            }
            None => {
                let table = self.table(key)?;
                let kind = table.text("kind")?;
                let kind = if self.has(key) {
                    Some(table.required("kind", kind, "\"...\"")?)
                } else {
                    None
                };
                Ok((kind.map(str::to_lowercase), table))
            }
        }
    }

    pub fn tables(&self, key: &str) -> Result<Vec<Self>> {
        let as_tables = |item: &'a Item| match item {
            Item::ArrayOfTables(tables) => Some(
                tables.iter().map(|table| self.child(key, Some(table), table.span())).collect(),
            ),
            _ => (item.as_array()?.iter())
                .map(|value| Some(self.child(key, Some(value.as_inline_table()?), value.span())))
                .collect(),
        };
        Ok(self
            .typed(key, as_tables, &format!("a list of tables, as in [[{}{key}]]", self.prefix))?
            .unwrap_or_default())
    }

    /// At least one, and each with only `known` keys.
    pub fn required_tables(&self, key: &str, known: &[&str]) -> Result<Vec<Self>> {
        let tables = self.tables(key)?;
        if tables.is_empty() {
            let remedy = format!("add a [[{key}]] table, with the keys {}", known.join(", "));
            return Err(self.refuse(key, "is missing", remedy));
        }
        tables.into_iter().map(|table| table.allow(known)).collect()
    }

    fn item(&self, key: &str) -> Option<&'a Item> {
        self.table?.get(key)
    }

    fn child(
        &self,
        key: &str,
        table: Option<&'a dyn TableLike>,
        span: Option<Range<usize>>,
    ) -> Self {
        Self { document: self.document, table, prefix: format!("{}{key}.", self.prefix), span }
    }

    fn typed<T>(
        &self,
        key: &str,
        convert: impl Fn(&'a Item) -> Option<T>,
        expected: &str,
    ) -> Result<Option<T>> {
        let refuse = |item: &Item| {
            self.refuse(
                key,
                format!("cannot be of type {}", item.type_name()),
                format!("write {expected}"),
            )
        };
        self.item(key).map(|item| convert(item).ok_or_else(|| refuse(item))).transpose()
    }

    fn out_of_range(&self, key: &str, least: impl Display, most: impl Display) -> Error {
        self.refuse(key, "is out of range", format!("give a value from {least} to {most}"))
    }

    pub fn blame(&self, key: &str, error: Error) -> Error {
        match self.item(key) {
            Some(item) => self.place(
                error,
                item.span().or_else(|| self.table?.key(key)?.span().filter(|_| !item.is_value())),
            ),
            None => self.document.locate(error, self.span.clone()),
        }
    }

    /// What has no place in the file came from a flag.
    fn place(&self, error: Error, span: Option<Range<usize>>) -> Error {
        match span {
            Some(_) => self.document.locate(error.with_usage(false), span),
            None => error.with_usage(true).at("the command line"),
        }
    }
}

impl Parameters for Keys<'_> {
    fn flag(&self, key: &str) -> Result<Option<bool>> {
        Keys::flag(self, key)
    }

    fn number(&self, key: &str, range: RangeInclusive<f64>) -> Result<Option<f64>> {
        Keys::number(self, key, range)
    }

    fn whole(&self, key: &str, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        Keys::whole(self, key, range)
    }

    fn parsed<T: FromStr<Err = Error>>(&self, key: &str) -> Result<Option<T>> {
        Keys::parsed(self, key)
    }

    fn is_number(&self, key: &str) -> bool {
        Keys::is_number(self, key)
    }

    fn refuse(&self, key: &str, fault: impl Display, remedy: impl Display) -> Error {
        Keys::refuse(self, key, fault, remedy)
    }
}

/// On one line, without comments.
fn plain(value: &Value) -> String {
    match value {
        Value::Array(members) => {
            format!("[{}]", Vec::from_iter(members.iter().map(plain)).join(", "))
        }
        Value::InlineTable(table) => {
            let fields = table
                .iter()
                .map(|(key, value)| format!("{} = {}", toml_edit::Key::new(key), plain(value)));
            format!("{{ {} }}", Vec::from_iter(fields).join(", "))
        }
        Value::String(text) => Value::from(text.value()).to_string(),
        Value::Float(number) => Decimal(*number.value()).to_string(),
        other => other.clone().decorated("", "").to_string(),
    }
}

fn as_number(item: &Item) -> Option<f64> {
    let quoted = || item.as_str()?.trim().parse().ok();
    item.as_float().or_else(|| item.as_integer().map(|number| number as f64)).or_else(quoted)
}
