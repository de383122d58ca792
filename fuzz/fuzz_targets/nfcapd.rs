//! Both layouts of nfcapd files.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shrink::fuzz::read_trace(&[0x0c, 0xa5], bytes));
