//! The name and version that every stored file carries.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::{Value, json};

use crate::base::PROGRAM_VERSION;
use crate::base::error::{Error, Result};

pub(super) type Metadata = BTreeMap<String, String>;

const NAME_KEY: &str = "shrink.format";
const VERSION_KEY: &str = "shrink.format_version";
pub(super) const INPUTS_KEY: &str = "shrink.inputs";

#[derive(Clone, Copy)]
pub(super) struct Format {
    pub name: &'static str,
    pub version: u32,
}

pub(super) const FLOW_TABLE: Format = Format { name: "flow-table", version: 1 };
pub(super) const RESULTS: Format = Format { name: "shrink-results", version: 1 };
pub(super) const VALIDATION: Format = Format { name: "shrink-validation", version: 1 };
pub(super) const COMPARISON: Format = Format { name: "shrink-comparison", version: 1 };
pub(super) const SEARCH: Format = Format { name: "shrink-search", version: 1 };
pub(super) const SWEEP: Format = Format { name: "shrink-sweep", version: 1 };

impl Format {
    pub fn metadata(self, inputs: &[String]) -> Metadata {
        Metadata::from([
            (NAME_KEY.into(), self.name.into()),
            (VERSION_KEY.into(), self.version.to_string()),
            ("shrink.version".into(), PROGRAM_VERSION.into()),
            (INPUTS_KEY.into(), json!(inputs).to_string()),
        ])
    }

    /// A JSON object, with the format before its own fields.
    pub fn stamped(self, fields: Value) -> Value {
        let mut object = json!({"format": self.name, "format_version": self.version, "version": PROGRAM_VERSION});
        if let (Some(object), Value::Object(fields)) = (object.as_object_mut(), fields) {
            object.extend(fields);
        }
        object
    }

    /// `None` unless the file is a JSON object of this format.
    pub fn read_json(self, path: &Path) -> Option<Value> {
        let object: Value = serde_json::from_slice(&std::fs::read(path).ok()?).ok()?;
        (object["format"] == self.name).then_some(object)
    }

    /// Whether the file is a JSON object of this format. Fails if it is of a later version.
    pub fn is_stamped_on(self, path: &Path) -> Result<bool> {
        let Some(object) = self.read_json(path) else { return Ok(false) };
        self.check_version(object["format_version"].as_u64().unwrap_or(u64::MAX), path)
            .map(|()| true)
    }

    /// Whether a table says that it is of this format. Fails if it is of a later version.
    pub fn is_named_in(self, metadata: &Metadata, path: &Path) -> Result<bool> {
        if metadata.get(NAME_KEY).is_none_or(|name| name != self.name) {
            return Ok(false);
        }
        let version = metadata.get(VERSION_KEY).and_then(|text| text.parse().ok());
        self.check_version(version.unwrap_or(u64::MAX), path).map(|()| true)
    }

    pub fn check_version(self, found: u64, path: &Path) -> Result<()> {
        if found <= u64::from(self.version) {
            return Ok(());
        }
        Err(Error::new(format!(
            "written in version {found} of its format, and shrink {PROGRAM_VERSION} reads up to {}",
            self.version
        ))
        .in_file(path)
        .remedy("upgrade shrink"))
    }
}
