//! NetFlow, IPFIX and sFlow, which all begin with a zero, and the joining of records.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shrink::fuzz::read_trace(&[0], bytes));
