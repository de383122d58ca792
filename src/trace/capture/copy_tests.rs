//! Packets that a capture has twice, merged into one, or in no certain order.

use crate::trace::ends::tcp_flag::ACK;
use crate::trace::fixtures::*;

const V6: [&str; 2] = ["2001:db8::9", "2001:db8::1"];
const LINUX_COOKED: u16 = 113;
const LINUX_COOKED_2: u16 = 276;

/// As `tcpdump -i any` has it, in either of its link types.
fn cooked(link_type: u16, interface: u32, is_outgoing: bool, packet: &[u8]) -> Vec<u8> {
    let (kind, ether_type) =
        (4 * u8::from(is_outgoing), if packet[0] >> 4 == 6 { 0x86ddu16 } else { 0x0800 });
    match link_type {
        LINUX_COOKED => bytes![0u8, kind, [0u8; 12], ether_type, packet],
        _ => bytes![ether_type, 0u16, interface, 1u16, kind, [0u8; 9], packet],
    }
}

/// 100 datagrams of 100 bytes, a millisecond apart.
fn stream([from, to]: [&str; 2], is_alike: bool) -> Vec<Timed> {
    (0..100)
        .map(|n| (n, udp(from, to, [5000, 5004], &[if is_alike { 0 } else { n as u8 }; 100])))
        .collect()
}

#[test]
fn a_router_that_captures_on_all_interfaces_counts_each_datagram_once() {
    for (link_type, ends, is_alike) in [
        (LINUX_COOKED, V6, false),
        (LINUX_COOKED_2, V6, true),
        (LINUX_COOKED_2, [CLIENT, SERVER], false),
    ] {
        // The copy waits for 30 ms in the router's queue.
        let both = |(time, packet): Timed| {
            [
                (time, cooked(link_type, 2, false, &packet)),
                (time + 30, cooked(link_type, 3, true, &packet)),
            ]
        };
        let mut frames = Vec::from_iter(stream(ends, is_alike).into_iter().flat_map(both));
        frames.sort_by_key(|frame| frame.0);
        let read = read(&pcap(link_type, &frames));
        assert_eq!((read.payload(), read.skipped("duplicate_datagrams")), (10_000, 100));
    }
}

#[test]
fn a_connection_counts_once_though_the_capture_has_it_on_both_sides_of_a_nat() {
    let inside = Dialogue { addresses: [CLIENT, "198.51.100.1"], ..Dialogue::default() };
    let outside = Dialogue {
        addresses: ["203.0.113.7", "198.51.100.1"],
        ports: [61_000, 443],
        ..inside.clone()
    };
    let both = |((time, lan), (_, wan)): (Timed, Timed)| {
        let is_request = lan[12] == 10;
        let frames = [(2, !is_request, lan), (3, is_request, wan)]
            .map(|(n, out, packet)| (out, cooked(LINUX_COOKED_2, n, out, &packet)));
        let [first, second] =
            if is_request { frames } else { [frames[1].clone(), frames[0].clone()] };
        [(time, first.1), (time, second.1)]
    };
    let frames = Vec::from_iter(
        inside.whole(0).packets.into_iter().zip(outside.whole(0).packets).flat_map(both),
    );
    let read = read(&pcap(LINUX_COOKED_2, &frames));
    assert_eq!((read.sizes(), read.flows[0].src), (vec![(100, 2000)], CLIENT.parse().ok()));
}

#[test]
fn a_mirror_ports_copies_of_ipv6_count_once_and_a_generators_equal_datagrams_all() {
    let at_once = |frames: Vec<Timed>| {
        Vec::from_iter(frames.into_iter().map(|(time, packet)| (time / 10, packet)))
    };
    let doubled =
        Vec::from_iter(stream(V6, false).into_iter().flat_map(|frame| [frame.clone(), frame]));
    for frames in [doubled, at_once(stream(V6, true))] {
        assert_eq!(read_packets(&frames).payload(), 10_000);
    }
}

#[test]
fn two_captures_of_the_same_count_once_and_a_rotated_one_in_full() {
    let frames = stream(V6, false);
    let [file, part] = [&frames[..], &frames[20..]].map(|frames| pcap(RAW_IP, frames));
    assert_eq!(try_read(&[&file, &part]).unwrap().payload(), 10_000);
    let alike = stream(V6, true);
    let [first, second] = [&alike[..50], &alike[50..]].map(|frames| pcap(RAW_IP, frames));
    assert_eq!(try_read(&[&first, &second]).unwrap().payload(), 10_000);
}

#[test]
fn datagrams_that_offload_merged_are_split_but_a_jumbo_frame_is_not() {
    let packets = |sizes: &[u16]| {
        let datagram = |(&size, n): (&u16, u32)| {
            (10 * n, ip(CLIENT, SERVER, 17, &bytes![[5000, 5004, 8 + size, 0]], size))
        };
        let flow =
            read_packets(&Vec::from_iter(sizes.iter().zip(0..).map(datagram))).flows.remove(0);
        assert_eq!(flow.bytes, sizes.iter().map(|&size| u64::from(size)).sum::<u64>());
        flow.packets.unwrap()
    };
    assert_eq!(packets(&[13_500, 2700]), 10 + 2);
    assert_eq!(packets(&[1200, 48_000, 8400, 3700]), 1 + 40 + 7 + 4);
    assert_eq!(packets(&[8972, 8972]), 2);
}

#[test]
fn with_a_file_for_each_direction_equal_timestamps_make_no_pauses() {
    // Taken at the client, which answers within the capture's clock tick.
    let mut dialogue =
        Dialogue::default().client(0, 2, 0, 0, 0).server(40, 18, 0, 1, 0).client(40, ACK, 1, 1, 0);
    for turn in 0..5 {
        let (time, asked, answered) = (40 + 40 * turn, 1 + 100 * turn, 1 + 2000 * turn);
        dialogue = (dialogue.client(time, ACK, asked, answered, 100))
            .server(time + 40, ACK, answered, asked + 100, 1400)
            .server(time + 40, ACK, answered + 1400, asked + 100, 600)
            .client(time + 40, ACK, asked + 100, answered + 2000, 0);
    }
    let whole = read_packets(&dialogue.packets).flows;
    assert_eq!((whole[0].own.exchanges.0.len(), whole[0].own.exchanges.pauses()), (5, 0.0));
    let (up, down): (Vec<_>, Vec<_>) =
        dialogue.packets.into_iter().partition(|(_, packet)| packet[15] == 9);
    let [up, down] = [up, down].map(|packets| pcap(RAW_IP, &packets));
    assert_eq!(try_read(&[&up, &down]).unwrap().flows, whole);
    assert_eq!(try_read(&[&down, &up]).unwrap().flows, whole);
}

#[test]
fn idle_flows_of_one_packet_are_let_go() {
    // Tests end connections early once 1,000 are open, and here 120 are.
    let frames = Vec::from_iter(
        (0..5000).map(|n| (500 * n, udp(CLIENT, SERVER, [2000 + n as u16, 53], &[1; 30]))),
    );
    let read = read_packets(&frames);
    assert_eq!((read.flows.len(), read.warning_codes()), (5000, vec![]));
}

#[test]
fn a_connection_counts_once_though_a_file_has_it_on_each_side_of_a_nat() {
    let files = [CLIENT, "203.0.113.7"].map(|client| {
        let dialogue = Dialogue { addresses: [client, "198.51.100.1"], ..Dialogue::default() };
        pcap(RAW_IP, &dialogue.whole(0).packets)
    });
    assert_eq!(try_read(&[&files[0], &files[1]]).unwrap().sizes(), [(100, 2000)]);
}
