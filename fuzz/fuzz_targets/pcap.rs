//! pcap, with every link layer and tunnel, and the tracking of connections.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shrink::fuzz::read_trace(
    &[0xd4, 0xc3, 0xb2, 0xa1],
    bytes
));
