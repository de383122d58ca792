//! Captures, from their files to their connections.

use std::io::Write;

use crate::trace::ends::tcp_flag::{ACK, SYN};
use crate::trace::fixtures::*;
use crate::trace::tally::Skip;
use crate::units::Delay;

fn sizes(dialogue: Dialogue) -> Vec<(u64, u64)> {
    read(&pcap(RAW_IP, &dialogue.packets)).sizes()
}

#[test]
fn a_connection_becomes_one_row() {
    let Read { flows, header, .. } = read(&pcap(RAW_IP, &Dialogue::default().whole(500).packets));
    let [flow] = flows.as_slice() else { panic!("{flows:?}") };
    assert_eq!(
        (flow.start, flow.bytes, flow.reverse_bytes, flow.duration),
        (0.0, 100, 2000, Some(Delay(0.125)))
    );
    assert_eq!(
        (flow.src, flow.src_port, flow.dst, flow.dst_port),
        (CLIENT.parse().ok(), Some(40_000), SERVER.parse().ok(), Some(443))
    );
    assert_eq!(
        (flow.packets, flow.reverse_packets, flow.rtt),
        (Some(4), Some(4), Some(Delay(0.04)))
    );
    assert_eq!(header.trace.origin_unix_ns, Some(1_700_000_000_500_000_000));
}

#[test]
fn ethernet_vlans_and_both_ip_versions_give_the_same_flow() {
    for addresses in [[CLIENT, SERVER], ["2001:db8::9", "2001:db8::1"]] {
        let packets = Dialogue { addresses, ..Dialogue::default() }.whole(0).packets;
        let expected = read(&pcap(RAW_IP, &packets)).flows;
        assert_eq!(expected[0].src, addresses[0].parse().ok());
        for tags in [&[][..], &[0x8100], &[0x88a8, 0x8100]] {
            let frames: Vec<Timed> =
                packets.iter().map(|(time, packet)| (*time, ethernet(tags, packet))).collect();
            assert_eq!(read(&pcap(1, &frames)).flows, expected);
        }
    }
}

#[test]
fn compression_is_told_from_the_first_bytes() {
    let plain = pcap(RAW_IP, &Dialogue::default().whole(0).packets);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&plain).unwrap();
    for file in [gzip.finish().unwrap(), zstd::encode_all(&plain[..], 1).unwrap()] {
        assert_eq!(read(&file).sizes(), [(100, 2000)]);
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
    assert_eq!(
        read(&file).flows.iter().map(|flow| (flow.start, flow.bytes)).collect::<Vec<_>>(),
        [(0.0, 30), (2.25, 30)]
    );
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
    let flows = read(&pcap(RAW_IP, &packets)).flows;
    assert_eq!((flows.len(), flows[0].start, flows[0].rtt), (1, 0.0, Some(Delay(0.04))));
}

#[test]
fn flows_come_out_by_their_start_whenever_they_end() {
    let long =
        Dialogue::default().handshake(0).client(50_000, ACK, 1, 1, 5).client(100_000, ACK, 6, 1, 5);
    let short = Dialogue { ports: [40_001, 443], ..Dialogue::default() }.whole(1000);
    let mut packets = [long.packets, short.packets].concat();
    packets.sort_by_key(|(time, _)| *time);
    let flows = read(&pcap(RAW_IP, &packets)).flows;
    assert_eq!(
        flows.iter().map(|flow| (flow.id, flow.start, flow.bytes)).collect::<Vec<_>>(),
        [(0, 0.0, 10), (1, 1.0, 100)]
    );
}

#[test]
fn what_is_left_out_is_counted() {
    let mut frames: Vec<Timed> = Dialogue::default()
        .whole(0)
        .packets
        .iter()
        .map(|(time, packet)| (*time, ethernet(&[], packet)))
        .collect();
    frames.push((200, bytes![[2u8; 12], 0x0806u16, [0u8; 28]]));
    frames.push((200, frames[0].1[..40].to_vec()));
    let read = read(&pcap(1, &frames));
    assert_eq!(
        Vec::from_iter(read.tally.skipped.clone()),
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
