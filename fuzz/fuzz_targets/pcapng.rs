//! pcapng.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shrink::fuzz::read_trace(
    &[0x0a, 0x0d, 0x0d, 0x0a],
    bytes
));
