//! How quantities stand in a scenario and in its JSON Schema. The unit structs are for `#[serde(with = "...")]`.

use schemars::json_schema;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serializer};

use super::Delay;
use super::text::{BYTES, TIME};

/// Implements `JsonSchema` by an expression, which may use the generator.
macro_rules! inline_schema {
    ($name:ty, |$generator:pat_param| $schema:expr) => {
        impl schemars::JsonSchema for $name {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema($generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
                $schema
            }
        }
    };
}

/// Reads and writes a type by its `FromStr` and its `Display`.
macro_rules! as_text {
    ($name:ty, $schema:expr) => {
        $crate::base::units::inline_schema!($name, |_| $schema);

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

pub(crate) use {as_text, inline_schema};

/// For `#[schemars(with = "Share")]`: a number from 0 to 1, or a percentage.
pub(crate) struct Share;

inline_schema!(Share, |_| json_schema!({
    "type": ["number", "string"], "x-form": "share", "minimum": 0, "maximum": 1,
}));

/// The bytes of a packet, or of a part of one.
pub(crate) struct WholeBytes;

inline_schema!(WholeBytes, |_| {
    let mut schema = BYTES.schema();
    schema.insert("multipleOf".into(), 1.into());
    schema
});

impl WholeBytes {
    pub fn serialize<S: Serializer>(bytes: &u16, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&format_args!("{bytes}B"))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<u16, D::Error> {
        super::Size::deserialize(from).map(|bytes| bytes.0 as u16)
    }
}

/// A timeout, or `"off"` for `None`.
pub(crate) struct TimeOrOff;

inline_schema!(TimeOrOff, |_| json_schema!({"anyOf": [{"enum": ["off"]}, TIME.schema()]}));

impl TimeOrOff {
    pub fn serialize<S: Serializer>(time: &Option<Delay>, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&time.map_or("off".into(), |time| time.to_string()))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Delay>, D::Error> {
        let text = String::deserialize(from)?;
        (text != "off").then(|| text.parse()).transpose().map_err(Error::custom)
    }
}
