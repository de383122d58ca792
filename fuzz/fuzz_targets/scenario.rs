//! Scenario files and their quantities.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| shrink::fuzz::read_scenario(text));
