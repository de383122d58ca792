//! The ways in for the targets in `fuzz/`. They exist only in a build for fuzzing.

use crate::scenario::Document;
use crate::trace::{self, TraceOptions};

/// Reads `magic` and `bytes` as one file, through to its last flow.
pub fn read_trace(magic: &[u8], bytes: &[u8]) {
    let options = [("decapsulate", "all"), ("exporter", "all")]
        .iter()
        .try_fold(TraceOptions::default(), |options, (name, value)| options.set(name, value));
    if let Ok(flows) =
        options.and_then(|options| trace::read_bytes([magic, bytes].concat(), &options))
    {
        flows.for_each(drop);
    }
}

/// Reads a scenario, and writes it again.
pub fn read_scenario(text: &str) {
    if let Ok(scenario) =
        Document::parse(text.into(), "text".as_ref()).and_then(|document| document.resolve(None))
    {
        scenario.to_toml(&scenario);
    }
}
