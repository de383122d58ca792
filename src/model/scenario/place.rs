//! A place in a scenario: its value, and errors that point at its line.

use std::fmt::{self, Display};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Document;
use super::document::Step;
use crate::base::error::{Error, Result};

/// It displays as its dotted key.
#[derive(Clone)]
pub(super) struct Place<'a> {
    pub document: &'a Document,
    /// Null if the key is left out.
    pub value: &'a Value,
    path: Vec<Step<'a>>,
}

impl<'a> Place<'a> {
    pub fn top(document: &'a Document, value: &'a Value) -> Self {
        Self { document, value, path: Vec::new() }
    }

    fn then(&self, step: Step<'a>, value: &'a Value) -> Self {
        Self {
            document: self.document,
            value,
            path: self.path.iter().copied().chain([step]).collect(),
        }
    }

    pub fn at(&self, key: &'a str) -> Self {
        self.then(Step::Key(key), &self.value[key])
    }

    pub fn has(&self, key: &str) -> bool {
        !self.value[key].is_null()
    }

    /// None, unless it is a list.
    pub fn members(self) -> impl ExactSizeIterator<Item = Self> {
        let members = self.value.as_array().map_or(&[][..], Vec::as_slice).iter().enumerate();
        members.map(move |(index, member)| self.then(Step::Index(index), member))
    }

    /// For a value that conforms to the schema.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T> {
        T::deserialize(self.value).map_err(|cause| self.blame(Error::new(cause)))
    }

    /// Likewise for a table, with the values of `defaults` for the keys that it leaves out.
    pub fn over<T: Clone + Serialize + DeserializeOwned>(&self, defaults: &T) -> Result<T> {
        let Some(given) = self.value.as_object() else { return Ok(defaults.clone()) };
        let mut table = json!(defaults);
        given.iter().for_each(|(key, value)| table[key] = value.clone());
        T::deserialize(&table).map_err(|cause| self.blame(Error::new(cause)))
    }

    /// If the key is left out, the error points at its table.
    pub fn refuse(&self, fault: impl Display, remedy: impl Display) -> Error {
        self.blame(Error::new(format!("`{self}` {fault}")).remedy(remedy))
    }

    /// Refuses if `is_faulty`.
    pub fn refuse_if(&self, is_faulty: bool, fault: &str, remedy: &str) -> Result<()> {
        if is_faulty { Err(self.refuse(fault, remedy)) } else { Ok(()) }
    }

    pub fn missing(&self, example: impl Display) -> Error {
        let key = self.path.last().and_then(Step::key).unwrap_or_default();
        self.refuse("is missing", format!("add a line such as {key} = {example}"))
    }

    pub fn blame(&self, error: Error) -> Error {
        self.document.blame(error, &self.path, false)
    }

    pub fn blame_key(&self, error: Error) -> Error {
        self.document.blame(error, &self.path, true)
    }
}

impl Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.path.iter().filter_map(Step::key)).join("."))
    }
}
