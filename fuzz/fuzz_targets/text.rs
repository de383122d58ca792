//! Tables in CSV, nfdump's CSV and JSON, and Zeek's logs.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shrink::fuzz::read_trace(&[], bytes));
