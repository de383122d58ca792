//! Whose templates apply to a record, and what its elements mean.

use super::*;
use crate::base::units::Delay;
use crate::trace::skip::Skip;

fn from_ports(messages: &[(u16, Vec<u8>)]) -> Vec<u8> {
    let datagram = |(port, message): &(u16, Vec<u8>)| {
        (100_000, udp("192.0.2.1", "192.0.2.2", [*port, 4739], message))
    };
    pcap(RAW_IP, &messages.iter().map(datagram).collect::<Vec<_>>())
}

/// The specifier of a reverse element, which takes the room of two.
fn reverse(number: u16, length: u16) -> [[u16; 2]; 2] {
    [[0x8000 | number, length], [0, 29305]]
}

/// Of UDP, with 100 B of payload from its source and 200 B to it.
fn biflow(ports: [u16; 2], fields: &[[u16; 2]], values: &[u8]) -> Vec<u8> {
    let fields = [&FIELDS[..5], &[[1, 2]], &reverse(1, 2), fields].concat();
    let count = fields.iter().filter(|[number, _]| *number != 0).count() as u16;
    let record = bytes![address(CLIENT), address(SERVER), ports, 17u8, [128u16, 228], values];
    ipfix(1, &[set(2, &bytes![256u16, count, fields]), set(256, &record)])
}

#[test]
fn ipfix_keeps_templates_per_pair_of_ports() {
    let (narrow, wide) =
        (lone_record(&[[1, 2]], &bytes![128u16]), lone_record(&[[1, 8]], &bytes![1028u64]));
    let file = from_ports(&[
        (5000, ipfix(1, &narrow[..1])),
        (5001, ipfix(1, &wide)),
        (5000, ipfix(1, &narrow[1..])),
    ]);
    assert_eq!(read(&file).stats.exports.bytes, 1028 + 128);
}

#[test]
fn a_withdrawal_holds_in_a_file_but_not_over_udp() {
    let sets = lone_record(&[[1, 2]], &bytes![128u16]);
    for withdrawn in [256, 2] {
        let message =
            ipfix(1, &[sets[0].clone(), set(2, &template(withdrawn, &[])), sets[1].clone()]);
        assert_eq!(read(&message).stats.sets_without_template(), 1);
        assert_eq!(read(&export_capture(&[message])).sizes(), [(100, 0)]);
    }
}

#[test]
fn a_set_of_a_reserved_kind_is_counted_and_the_next_is_read() {
    let mut sets = lone_record(&[[1, 2]], &bytes![128u16]);
    sets.insert(1, set(200, &[7; 4]));
    let read = read(&ipfix(1, &sets));
    assert_eq!((read.sizes(), read.stats.skipped[&Skip::MalformedExport]), (vec![(100, 0)], 1));
}

#[test]
fn a_datagram_that_was_captured_only_to_the_end_of_a_set_is_counted() {
    let message = ipfix_of(&[REQUEST]);
    let (captured, lost) = message.split_at(16 + dated_template().len());
    let datagram = bytes![[5000, 4739, 8 + message.len() as u16, 0], captured];
    let packet = ip("192.0.2.1", "192.0.2.2", 17, &datagram, lost.len() as u16);
    let skipped = read(&pcap(RAW_IP, &[(0, packet)])).stats.skipped;
    assert_eq!(Vec::from_iter(skipped), [(Skip::MalformedExport, 1)]);
}

#[test]
fn of_a_repeated_element_the_outer_one_counts() {
    let sets = lone_record(&[[1, 2], [8, 4]], &bytes![128u16, address("172.16.0.1")]);
    assert_eq!(read(&ipfix(1, &sets)).flows[0].src, CLIENT.parse().ok());
}

#[test]
fn the_ports_of_another_protocol_do_not_hide_a_records_own() {
    let fields = [[8, 4], [12, 4], [4, 1], [1, 2], [180, 2], [181, 2], [182, 2], [183, 2]];
    for (protocol, ports) in [(17u8, [40_000u16, 53, 0, 0]), (6, [0, 0, 40_000, 53])] {
        let record = bytes![address(CLIENT), address(SERVER), protocol, 128u16, ports];
        let flows = read(&ipfix(1, &sets_of(&fields, &record))).flows;
        assert_eq!((flows[0].src_port, flows[0].dst_port), (Some(40_000), Some(53)));
    }
}

#[test]
fn a_biflow_says_whether_its_source_opened_it() {
    let (arbitrary, initiator, reverse_initiator, perimeter) = (0, 1, 2, 3);
    for (direction, ports, sizes) in [
        (initiator, [53, 40_000], (100, 200)),
        (reverse_initiator, [40_000, 53], (200, 100)),
        (arbitrary, [53, 40_000], (200, 100)),
        (perimeter, [40_000, 53], (100, 200)),
    ] {
        let read = read(&biflow(ports, &[[239, 1]], &[direction]));
        assert_eq!((read.sizes(), read.stats.exports.reverse_bytes), (vec![sizes], 228));
    }
}

#[test]
fn a_biflow_lasts_through_both_its_directions() {
    let fields = [[[150, 4], [151, 4]], reverse(150, 4), reverse(151, 4)].concat();
    let times = [2, 3, 1, 7].map(|seconds| EPOCH_SECONDS + seconds);
    let flows = read(&biflow([40_000, 53], &fields, &bytes![times])).flows;
    assert_eq!(flows[0].duration, Some(Delay(6.0)));
}

#[test]
fn the_initiators_counters_are_payload_and_its_own_whatever_else_the_record_says() {
    for (other, value) in [([1, 1], 128u8), ([239, 1], 2)] {
        let fields = [[231, 4], [232, 4], [299, 1], other];
        let record = lone_record(&fields, &bytes![100u32, 9000u32, 9u8, value]);
        assert_eq!(read(&ipfix(1, &record)).sizes(), [(100, 9000)], "{other:?}");
    }
}

#[test]
fn the_ports_of_one_protocol_name_it() {
    let fields = [[8, 4], [12, 4], [182, 2], [183, 2], [1, 4]];
    let record = bytes![address(CLIENT), address(SERVER), 40_000u16, 443u16, 900u32];
    let flow = &read(&ipfix(1, &sets_of(&fields, &record))).flows[0];
    assert_eq!((flow.protocol, flow.dst_port), (6, Some(443)));
}

#[test]
fn counters_that_are_left_at_zero_give_way_to_those_that_are_filled() {
    let fields = [[1, 4], [2, 4], [231, 4], [232, 4], [298, 4], [299, 4]];
    let flow = &read(&ipfix(1, &lone_record(&fields, &bytes![[2056u32, 2, 0, 0, 0, 0]]))).flows[0];
    assert_eq!((flow.bytes, flow.packets), (2000, Some(2)));
}
