//! Captures, from their files to their connections.

use crate::base::units::Delay;
use crate::trace::ends::tcp_flag::{ACK, FIN, RST, SYN};
use crate::trace::fixtures::*;
use crate::trace::skip::Skip;

fn sizes(dialogue: Dialogue) -> Vec<(u64, u64)> {
    read_packets(&dialogue.packets).sizes()
}

/// Little-endian.
fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

#[test]
fn a_connection_becomes_one_row() {
    let Read { flows, header, .. } = read_packets(&Dialogue::default().whole(500).packets);
    let [flow] = flows.as_slice() else { panic!("{flows:?}") };
    assert_eq!((flow.start, flow.duration), (0.0, Some(Delay(0.125))));
    assert_eq!((flow.bytes, flow.reverse_bytes), (100, 2000));
    assert_eq!((flow.src, flow.src_port), (CLIENT.parse().ok(), Some(40_000)));
    assert_eq!((flow.dst, flow.dst_port), (SERVER.parse().ok(), Some(443)));
    assert_eq!((flow.packets, flow.reverse_packets), (Some(4), Some(4)));
    assert_eq!(flow.rtt, Some(Delay(0.04)));
    assert_eq!(header.trace.origin_unix_ns, Some(1_700_000_000_500_000_000));
}

#[test]
fn ethernet_vlans_and_both_ip_versions_give_the_same_flow() {
    for addresses in [[CLIENT, SERVER], ["2001:db8::9", "2001:db8::1"]] {
        let packets = Dialogue { addresses, ..Dialogue::default() }.whole(0).packets;
        let expected = read_packets(&packets).flows;
        assert_eq!(expected[0].src, addresses[0].parse().ok());
        for tags in [&[][..], &[0x8100], &[0x88a8, 0x8100]] {
            let frames: Vec<Timed> =
                packets.iter().map(|(time, packet)| (*time, ethernet(tags, packet))).collect();
            assert_eq!(read(&pcap(1, &frames)).flows, expected);
        }
    }
}

#[test]
fn pcapng_times_follow_each_interface() {
    // Microseconds by default; then 1024ths of a second, from an offset.
    let options = bytes![9u16, 1u16, 0x8a00_0000u32, 14u16, 8u16, u64::from(EPOCH_SECONDS), 0u32];
    let datagram = |port| udp(CLIENT, SERVER, [port, 53], &[0; 30]);
    let file = bytes![
        section(),
        block(1, &bytes![RAW_IP, 0u16, 0u32]),
        block(1, &bytes![1u16, 0u16, 0u32, options]),
        packet_block(0, u64::from(EPOCH_SECONDS) * 1_000_000, &datagram(1)),
        block(0x0bad, &[1, 2, 3]),
        packet_block(1, 2048 + 256, &ethernet(&[], &datagram(2))),
    ];
    assert_eq!(read(&file).each(|flow| (flow.start, flow.bytes)), [(0.0, 30), (2.25, 30)]);
}

#[test]
fn pcapng_times_of_a_fine_resolution_use_all_64_bits() {
    let in_tenths_of_nanoseconds = bytes![9u16, 1u16, 0x0a00_0000u32, 0u32];
    let units = u64::from(EPOCH_SECONDS) * 10_000_000_000;
    let file = bytes![
        section(),
        block(1, &bytes![RAW_IP, 0u16, 0u32, in_tenths_of_nanoseconds]),
        packet_block(0, units, &udp(CLIENT, SERVER, [40_000, 53], &[0; 30])),
    ];
    assert_eq!(read(&file).header.trace.origin_unix_ns, Some(1_700_000_000_000_000_000));
}

#[test]
fn a_pcapng_section_of_another_major_version_is_skipped_and_counted() {
    let file = bytes![
        block(0x0a0d_0d0a, &bytes![0x1a2b_3c4du32, 2u16, 0u16]),
        block(6, &[9; 8]),
        section(),
        block(1, &bytes![RAW_IP, 0u16, 0u32]),
        packet_block(0, 0, &udp(CLIENT, SERVER, [40_000, 53], &[0; 30])),
    ];
    let read = read(&file);
    assert_eq!((read.sizes(), read.warning_codes()), (vec![(30, 0)], vec!["skipped-input"]));
}

#[test]
fn the_padding_of_a_simple_packet_block_is_not_its_packet() {
    let segment = Dialogue::default().client(0, ACK, 1, 1, 500).packets.remove(0).1;
    // One byte short of TCP's flags.
    let snap_length = 33;
    let file = bytes![
        section(),
        block(1, &bytes![RAW_IP, 0u16, snap_length as u32]),
        packet_block(0, 0, &udp(CLIENT, SERVER, [40_000, 53], &[0; 4])),
        block(3, &bytes![540u32, &segment[..snap_length]]),
    ];
    assert_eq!(Vec::from_iter(read(&file).stats.skipped), [(Skip::MalformedPacket, 1)]);
}

#[test]
fn each_byte_counts_once() {
    let resent = (Dialogue::default().handshake(0))
        .client(50, ACK, 1, 1, 1000)
        .client(50, ACK, 2001, 1, 1000)
        .client(300, ACK, 1, 1, 1000)
        .client(310, ACK, 501, 1, 2000);
    assert_eq!(sizes(resent), [(3000, 0)]);
}

#[test]
fn a_round_trip_is_not_taken_from_a_resent_syn() {
    let packets = Dialogue::default().client(0, SYN, 0, 0, 0).handshake(1000).packets;
    let flows = read_packets(&packets).flows;
    assert_eq!((flows.len(), flows[0].start, flows[0].rtt), (1, 0.0, Some(Delay(0.04))));
}

#[test]
fn flows_come_out_by_their_start_whenever_they_end() {
    let long =
        Dialogue::default().handshake(0).client(50_000, ACK, 1, 1, 5).client(100_000, ACK, 6, 1, 5);
    let short = Dialogue { ports: [40_001, 443], ..Dialogue::default() }.whole(1000);
    let mut packets = [long.packets, short.packets].concat();
    packets.sort_by_key(|(time, _)| *time);
    let rows = read_packets(&packets).each(|flow| (flow.id, flow.start, flow.bytes));
    assert_eq!(rows, [(0, 0.0, 10), (1, 1.0, 100)]);
}

#[test]
fn what_is_left_out_is_counted() {
    let packets = Dialogue::default().whole(0).packets;
    let mut frames = Vec::from_iter(packets.iter().map(|(time, ip)| (*time, ethernet(&[], ip))));
    frames.push((200, bytes![[2u8; 12], 0x0806u16, [0u8; 28]]));
    frames.push((200, frames[0].1[..40].to_vec()));
    let read = read(&pcap(1, &frames));
    assert_eq!(
        Vec::from_iter(read.stats.skipped.clone()),
        [(Skip::NotIp, 1), (Skip::MalformedPacket, 1)]
    );
    assert_eq!(read.warning_codes(), ["skipped-input"]);
}

#[test]
fn a_cut_file_gives_what_came_before() {
    let file = pcap(RAW_IP, &Dialogue::default().whole(0).packets[..6]);
    let read = read(&file[..file.len() - 5]);
    assert_eq!((read.sizes(), read.warning_codes()), (vec![(100, 1400)], vec!["cut-off"]));
}

#[test]
fn a_damaged_length_is_refused_with_its_place() {
    let mut file = pcap(RAW_IP, &Dialogue::default().whole(0).packets);
    file[24 + 56 + 8] = 0x7f;
    assert!(refusal(&file).contains("trace0, byte 80: the capture is damaged"));
}

#[test]
fn a_cut_file_is_an_error_when_strict() {
    let file = pcap(RAW_IP, &Dialogue::default().whole(0).packets);
    let error = try_read_with(&[&file[..file.len() - 1]], "strict=true").err().unwrap();
    assert!(error.to_string().contains("breaks off"));
    assert_eq!(read_with(&file, "strict=true").flows.len(), 1);
}

#[test]
fn little_endian_nanoseconds_and_a_frame_beyond_the_snap_length_are_read() {
    let frame = udp(CLIENT, SERVER, [9999, 53], &[0; 72]);
    let header = words(&[0xa1b2_3c4d, 0x0004_0002, 0, 0, 64, 101]);
    let read = read(&bytes![header, words(&[EPOCH_SECONDS, 7, 100, 100]), frame]);
    assert_eq!(read.sizes(), [(72, 0)]);
    assert_eq!(read.header.trace.origin_unix_ns, Some(1_700_000_000_000_000_007));
}

#[test]
fn each_section_has_its_own_byte_order_and_interfaces() {
    let datagram = |port| udp(CLIENT, SERVER, [port, 53], &[0; 4]);
    let header = words(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, !0, !0, 28]);
    let interface = words(&[1, 20, 101, 0, 20]);
    let packet = bytes![words(&[6, 64, 0, 0, 3_000_000, 32, 32]), datagram(2000), words(&[64])];
    let little = bytes![header, interface, packet];
    let before_1970 = (-1_000_000i64) as u64;
    let big = bytes![
        section(),
        block(1, &bytes![1u16, 0u16, 0u32]),
        packet_block(0, before_1970, &ethernet(&[], &datagram(3000)))
    ];
    let starts = read(&[big, little].concat()).each(|flow| (flow.start, flow.src_port));
    assert_eq!(starts, [(0.0, Some(3000)), (4.0, Some(2000))]);
}

#[test]
fn odd_handshakes_still_make_one_connection_from_the_client() {
    let start = Dialogue::default;
    let rest = |dialogue: Dialogue| {
        dialogue
            .client(50, ACK, 1, 1, 100)
            .server(80, ACK, 1, 101, 2000)
            .client(90, ACK, 101, 2001, 0)
    };
    let syn = || start().client(0, SYN, 0, 0, 0);
    let answered_twice = |first, second| {
        syn().server(20, SYN | ACK, first, 1, 0).server(30, SYN | ACK, second, 1, 0)
    };
    let rival = 0u32.wrapping_sub(9000);
    let cases = [
        ("repeated SYNs", syn().handshake(5)),
        (
            "the SYN-ACK stored first",
            start().server(30, SYN | ACK, 0, 1, 0).client(0, SYN, 0, 0, 0),
        ),
        ("a second SYN-ACK, which wins", answered_twice(rival, 0)),
        ("a second SYN-ACK, which loses", answered_twice(0, rival)),
        ("Fast Open", start().client(0, SYN, 0, 0, 100).server(30, SYN | ACK, 0, 101, 0)),
        (
            "numbers that wrap",
            Dialogue { initial: [u32::MAX - 50, u32::MAX], ..start() }.handshake(0),
        ),
        ("time stepping back", start().handshake(9000)),
        ("a client on the lower port", Dialogue { ports: [20, 50_000], ..start() }.handshake(0)),
        ("no handshake, and the server first", start().server(0, ACK, 1, 1, 500)),
    ];
    for (case, dialogue) in cases {
        let read = read_packets(&rest(dialogue).packets);
        assert_eq!(
            (read.sizes(), read.flows[0].src, read.stats.capture.capture_loss_bytes),
            (vec![(100, 2000)], CLIENT.parse().ok(), 0),
            "{case}"
        );
    }
}

#[test]
fn frames_captured_twice_count_once() {
    let mut datagram = udp(CLIENT, SERVER, [9999, 53], &[0; 30]);
    datagram[5] = 77;
    let packets = Dialogue::default().whole(0).packets.into_iter().chain([(200, datagram)]);
    let twice = Vec::from_iter(packets.flat_map(|packet| [packet.clone(), packet]));
    assert_eq!(read_packets(&twice).sizes(), [(100, 2000), (30, 0)]);
}

#[test]
fn reused_ports_make_a_new_connection() {
    let again =
        Dialogue { initial: [5_000_000, 12], ..Dialogue::default().whole(0) }.whole(200).whole(400);
    assert_eq!(sizes(again), [(100, 2000); 3]);
}

#[test]
fn one_direction_gives_the_other_by_its_acks() {
    // Nothing shows that the last number acknowledged was a FIN, unless it came alone.
    for (sender, sizes, uncaptured) in [(CLIENT, (100, 2001), 2001), (SERVER, (100, 2000), 100)] {
        let mut seen = Dialogue::default().whole(0).packets;
        seen.retain(|(_, packet)| packet[12..16] == address(sender));
        let read = read_packets(&seen);
        assert_eq!(read.sizes(), [sizes], "{sender}");
        assert_eq!(read.stats.capture.capture_loss_bytes, 0, "{sender}");
        assert_eq!(read.stats.capture.uncaptured_direction_bytes, uncaptured);
    }
}

#[test]
fn what_the_capture_missed_counts_once_it_is_acknowledged() {
    for gap in [5000, 2_000_000, 50_000_000] {
        let start = Dialogue::default().handshake(0).client(50, ACK, 1, 1, 1000);
        let gapped = start.client(900, ACK, 1001 + gap, 1, 1000);
        assert_eq!(sizes(gapped.clone()), [(2000, 0)]);
        let read = read_packets(&gapped.server(930, ACK, 1, 2001 + gap, 0).packets);
        assert_eq!(read.sizes(), [(2000 + u64::from(gap), 0)]);
        assert_eq!(read.stats.capture.capture_loss_bytes, u64::from(gap));
    }
}

#[test]
fn a_stray_number_never_turns_into_gigabytes() {
    const FAR: u32 = 900_000_000;
    let open = || {
        Dialogue::default().handshake(0).client(50, ACK, 1, 1, 1000).server(60, ACK, 1, 1001, 10)
    };
    assert_eq!(sizes(open().client(70, ACK, FAR, 11, 5)), [(1005, 10)]);
    assert_eq!(sizes(open().server(70, ACK, 11, FAR, 0).server(71, ACK, 11, FAR, 0)), [(1000, 10)]);
    assert_eq!(
        sizes(open().server(70, RST | ACK, FAR, FAR, 0).client(80, ACK | FIN, FAR, 11, 0)),
        [(1000, 10)]
    );
    assert_eq!(sizes(open().client(70, ACK, 1001, 15_000_000, 0)), [(1000, 10)]);
    let taken_over_unseen = open()
        .client(9000, ACK, FAR, FAR, 100)
        .server(9030, ACK, FAR, FAR + 100, 20)
        .client(9040, ACK, FAR + 100, FAR + 20, 0);
    assert_eq!(sizes(taken_over_unseen), [(1100, 30)]);
}

#[test]
fn udp_is_a_flow_each_way_until_it_falls_silent() {
    let query = udp(CLIENT, SERVER, [50_000, 443], &[0; 1200]);
    let answer = udp(SERVER, CLIENT, [443, 50_000], &[0; 300]);
    let file =
        pcap(RAW_IP, &[(0, answer.clone()), (10, query.clone()), (20, answer), (90_000, query)]);
    assert_eq!(read(&file).sizes(), [(1200, 600), (1200, 0)]);
    assert_eq!(read_with(&file, "idle-timeout=off").sizes(), [(2400, 600)]);
}

#[test]
fn past_the_limit_the_quietest_connections_are_ended_and_nothing_is_lost() {
    let packets: Vec<Timed> =
        (0..1600).map(|n| (n, udp(CLIENT, SERVER, [2000 + n as u16, 53], &[0; 10]))).collect();
    let read = read_packets(&packets);
    assert_eq!((read.header.trace.payload_bytes, read.warning_codes()), (16_000, vec!["evicted"]));
}
