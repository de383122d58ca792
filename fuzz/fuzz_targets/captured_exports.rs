//! Exports in a capture: IP fragments, IPFIX over TCP, and several exporters.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shrink::fuzz::read_captured_exports(
    &[0xd4, 0xc3, 0xb2, 0xa1],
    bytes
));
