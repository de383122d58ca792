//! Flow tables in CSV, collectors' tables in CSV and JSON, Zeek's logs and access logs.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shrink::fuzz::read_trace(&[], bytes));
