//! The ways in for the targets in `fuzz/`. They exist only in a build for fuzzing.

use crate::model::scenario::Document;
use crate::trace::{self, TraceOptions};

/// Reads `magic` and `bytes` as one file, through to its last flow.
pub fn read_trace(magic: &[u8], bytes: &[u8]) {
    read_with(&[], [magic, bytes].concat(), None);
}

/// Reads a pcap whose frames are taken for an exporter's, without its magic number.
pub fn read_captured_exports(magic: &[u8], bytes: &[u8]) {
    read_with(&[("format", "exports")], [magic, bytes].concat(), None);
}

/// Reads a profile, and the table that it describes.
pub fn read_profiled(profile: &str, table: &[u8]) {
    read_with(&[], table.into(), Some(profile));
}

fn read_with(flags: &[(&str, &str)], bytes: Vec<u8>, profile: Option<&str>) {
    let options = ([("exporter", "all"), ("interface", "all")].iter().chain(flags))
        .try_fold(TraceOptions::default(), |options, (name, value)| options.set(name, value));
    if let Ok(flows) = options.and_then(|options| trace::read_bytes(bytes, profile, options)) {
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
