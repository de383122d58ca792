//! The warnings that `scale` hands on in its scenario, as the small network no longer shows their cause.

use toml_edit::Value;

use super::Document;
use super::keys::Keys;
use crate::base::error::Result;
use crate::model::outcome::Warning;

/// To follow a scenario that has `[scaled]`.
pub(crate) fn carrying<'a>(warnings: impl Iterator<Item = &'a Warning>) -> String {
    let table = |Warning { code, message }: &Warning| {
        format!(
            "\n[[scaled.warning]]\ncode = {}\nmessage = {}\n",
            Value::from(code),
            Value::from(message)
        )
    };
    warnings.map(table).collect()
}

impl Document {
    pub fn carried_warnings(&self) -> Result<Vec<Warning>> {
        let read = |keys: Keys<'_>| {
            let keys = keys.allow(&["code", "message"])?;
            let [code, message] =
                ["code", "message"].map(|key| keys.required(key, keys.text(key)?, "\"text\""));
            Ok(Warning::new(code?, message?))
        };
        self.top()?.table("scaled")?.tables("warning")?.into_iter().map(read).collect()
    }
}
