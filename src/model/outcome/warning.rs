//! A reason to doubt a result.

use serde::{Deserialize, Serialize};

/// Something that did not stop a stage, but that whoever uses its result should know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// A name for the kind of warning, which stays the same between releases.
    pub code: String,
    /// The cause, and what to try.
    pub message: String,
}

impl Warning {
    pub(crate) fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.to_owned(), message: message.into() }
    }
}
