//! The modified pcap, whose records have longer headers.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shrink::fuzz::read_trace(
    &[0x34, 0xcd, 0xb2, 0xa1],
    bytes
));
