//! The warnings that `scale` hands on in its scenario, as the small network no longer shows their cause.

use toml_edit::Value;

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
