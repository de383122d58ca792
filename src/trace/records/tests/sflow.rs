//! sFlow's agents, sampled headers and drops.

use super::*;

fn packet() -> Vec<u8> {
    ip(CLIENT, SERVER, 17, &bytes![[40_000u16, 53, 108, 0]], 100)
}

/// One packet in 10. `frame` is a whole number of words.
fn sample(source: u32, drops: u32, protocol: u32, frame: &[u8]) -> Vec<u8> {
    let length = frame.len() as u32;
    let header = bytes![1u32, 16 + length, [protocol, 100 + length, 0, length], frame];
    bytes![1u32, 32 + header.len() as u32, [1, source, 10, 0, drops, 3, 4, 1], header]
}

fn message(agent: &[u8], samples: &[Vec<u8>]) -> Vec<u8> {
    bytes![5u32, agent, [0, 1, 1000, samples.len() as u32], samples]
}

fn known_agent() -> Vec<u8> {
    bytes![1u32, address("192.0.2.5")]
}

#[test]
fn an_agent_without_an_address_goes_by_its_datagrams() {
    let file = export_capture(&[message(&bytes![0u32], &[sample(3, 0, 11, &packet())])]);
    let read = read(&file);
    assert_eq!((read.sizes(), read.flows[0].exporter), (vec![(1000, 0)], "192.0.2.1".parse().ok()));
}

#[test]
fn headers_of_mpls_and_of_packets_over_sonet_are_read() {
    for (protocol, link_header) in [(13, 0x0002_0140u32), (14, 0xff03_0021)] {
        let samples = [sample(3, 0, protocol, &bytes![link_header, packet()])];
        assert_eq!(read(&message(&known_agent(), &samples)).sizes(), [(1000, 0)], "{protocol}");
    }
}

#[test]
fn the_samples_after_those_that_an_agent_dropped_stand_for_them_too() {
    // Each source has dropped some before the trace, and a late sample has an old total.
    let totals = [(3, 500), (9, 20), (3, 507), (3, 505), (9, 22)]
        .into_iter()
        .chain([(3, 507), (9, 22)].repeat(4));
    let samples =
        Vec::from_iter(totals.map(|(source, drops)| sample(source, drops, 11, &packet())));
    let read = read(&message(&known_agent(), &samples));
    assert_eq!((read.payload(), read.skipped("dropped_samples")), (1000 * (13 + 7 + 2), 7 + 2));
}

#[test]
fn a_packet_that_may_be_sampled_at_either_port_counts_once() {
    let samples = [3, 4, 4, 3, 4, 3].map(|source| sample(source, 0, 11, &packet()));
    assert_eq!(read(&message(&known_agent(), &samples)).payload(), 3 * 1000);
}

#[test]
fn a_sampled_header_is_read_through_its_tunnel() {
    let outer = ip("192.0.2.1", "192.0.2.2", 4, &packet(), 100);
    let flow = &read(&message(&known_agent(), &[sample(3, 0, 11, &outer)])).flows[0];
    assert_eq!((flow.src, flow.bytes, flow.own.header), (CLIENT.parse().ok(), 1000, Some(20 + 28)));
}
