//! Whatever wraps a packet, the same flow comes out.

use crate::trace::ends::tcp_flag::ACK;
use crate::trace::fixtures::*;
use crate::trace::skip::Skip;

const MACS: [u8; 12] = [2; 12];
const IPV4: u16 = 0x0800;

fn wrapped(link_type: u16, wrap: impl Fn(&[u8]) -> Vec<u8>) -> Vec<u8> {
    let packets = Dialogue::default().whole(0).packets;
    pcap(link_type, &packets.iter().map(|(time, packet)| (*time, wrap(packet))).collect::<Vec<_>>())
}

#[test]
fn every_link_type() {
    let snap = bytes![0xaaaa_0300u32, 0u16, IPV4];
    let headers: [(&str, u16, Vec<u8>); 25] = [
        ("VN-Tag", 1, bytes![MACS, 0x8926u16, 0x8005_0000u32, [0x8100u16, 7, IPV4]]),
        ("802.1ah", 1, bytes![MACS, [0x88a8u16, 1, 0x88e7], 9u32, MACS, IPV4]),
        ("NFLOG", 239, bytes![0x0200_0005u32, 0x0500_0a00u32, 0u32, 0x4000_0900u32]),
        ("big-endian NFLOG", 239, bytes![0x0200_0005u32, [8u16, 4], 2u32, [64u16, 9]]),
        ("ERF", 197, bytes![0u64, 2u8, [0u8; 9], MACS, IPV4]),
        (
            "ERF with extensions",
            197,
            bytes![0u64, 0x90u8, [0u8; 7], 1u64 << 63, 0u64, 0u16, MACS, IPV4],
        ),
        ("ERF of IP", 197, bytes![0u64, 22u8, [0u8; 7]]),
        ("PPI", 192, bytes![0x0000_0c00u32, 0x0100_0000u32, 0u32, MACS, IPV4]),
        ("pktap", 258, bytes![[0x6c00_0000u32, 0x0100_0000, 0x0100_0000], [0u8; 96], MACS, IPV4]),
        ("Juniper", 178, bytes![b"MGC\x81", 3u16, [1u8, 1, 0], MACS, IPV4]),
        ("Juniper without Ethernet", 178, bytes![b"MGC\x02", 0x0200_0000u32]),
        ("null", 0, bytes![0x0200_0000u32]),
        ("loop", 108, bytes![2u32]),
        ("old raw", 12, bytes![[0u8; 0]]),
        ("cooked", 113, bytes![[0u8; 14], IPV4]),
        ("cooked v2", 276, bytes![IPV4, [0u8; 18]]),
        ("PPP", 9, bytes![0xff03u16, 0x0021u16]),
        ("compressed PPP", 9, bytes![0x21u8]),
        ("Cisco HDLC", 104, bytes![0x0f00u16, IPV4]),
        ("PPPoE in QinQ", 1, bytes![MACS, [0x88a8u16, 1, 0x8100, 2, 0x8864, 0x1100, 7, 0, 0x0021]]),
        ("two MPLS labels", 1, bytes![MACS, 0x8847u16, 0x0001_0040u32, 0x0002_0140u32]),
        ("a pseudowire", 1, bytes![MACS, 0x8847u16, 0x0002_0140u32, 0u32, MACS, IPV4]),
        ("SNAP", 1, bytes![MACS, 100u16, snap]),
        ("radiotap", 127, bytes![0x0000_0800u32, 0u32, 0x8801u16, [0u8; 24], snap]),
        (
            "padded radiotap",
            127,
            bytes![0x0000_0900u32, 0x0200_0000u32, 0x20u8, 0x8801u16, [0u8; 26], snap],
        ),
    ];
    for (name, link_type, header) in headers {
        let file = wrapped(link_type, |packet| bytes![header, packet]);
        assert_eq!(read(&file).sizes(), [(100, 2000)], "{name}");
    }
}

#[test]
fn an_unknown_link_type_is_named() {
    let read = read(&wrapped(147, <[u8]>::to_vec));
    assert!(read.header.warnings[0].message.contains("link type 147"));
}

#[test]
fn the_modified_pcap_is_read_in_either_byte_order() {
    for is_big_endian in [true, false] {
        let words = |words: &[u32]| {
            Vec::from_iter(words.iter().map(|&w| if is_big_endian { w } else { w.swap_bytes() }))
        };
        let record = |(time, packet): &Timed| {
            bytes![words(&[EPOCH_SECONDS, 1000 * time, packet.len() as u32, 1500, 0, 0]), packet]
        };
        let records = Vec::from_iter(Dialogue::default().whole(0).packets.iter().map(record));
        let file = bytes![words(&[0xa1b2_cd34, 0x0002_0004, 0, 0, 65_535, RAW_IP.into()]), records];
        assert_eq!(read(&file).sizes(), [(100, 2000)]);
    }
}

/// The capture has only the inner packet's headers.
fn tunnelled(protocol: u8, header: &[u8], packet: &[u8]) -> Vec<u8> {
    let uncaptured = u16::from_be_bytes([packet[2], packet[3]]) - packet.len() as u16;
    ip("192.0.2.1", "192.0.2.2", protocol, &bytes![header, packet], uncaptured)
}

#[test]
fn tunnels_are_opened_and_their_headers_stay_as_load() {
    let frame = bytes![MACS, IPV4];
    let udp_header = |port: u16| bytes![port, port, 1000u16, 0u16];
    let tunnels = [
        ("gre", 47, bytes![0x2000u16, IPV4, 7u32]),
        ("gre", 47, bytes![0u16, 0x6558u16, frame]),
        ("erspan", 47, bytes![0x1000u16, 0x88beu16, 1u32, 0u64, frame]),
        ("erspan", 47, bytes![0u16, 0x22ebu16, [0u8; 12], frame]),
        ("vxlan", 17, bytes![udp_header(4789), 8u64 << 56, frame]),
        ("vxlan", 17, bytes![udp_header(8472), 8u64 << 56, frame]),
        ("geneve", 17, bytes![udp_header(6081), [0x0200u16, 0x6558], [0u8; 12], frame]),
        ("gtp", 17, bytes![udp_header(2152), 0x34ffu16, [0u8; 9], 0x85u8, 0x0100_0000u32]),
        ("ipip", 4, Vec::new()),
        ("tzsp", 17, bytes![udp_header(37_008), [1u8, 0, 0, 1, 0, 10, 2, 7, 7, 1], frame]),
    ];
    for (name, protocol, header) in tunnels {
        let file = wrapped(RAW_IP, |packet| tunnelled(protocol, &header, packet));
        for opened in [read(&file), read_with(&file, &format!("decapsulate={name}"))] {
            let headers = 20 + header.len() as u16 + 40;
            assert_eq!(opened.sizes(), [(100, 2000)], "{name}");
            assert_eq!(opened.flows[0].own.header, Some(headers), "{name}");
        }
        let closed = read_with(&file, "decapsulate=none");
        assert_eq!(closed.flows[0].protocol, protocol, "{name}");
        assert_eq!(closed.warning_codes(), ["tunnels"], "{name}");
    }
}

#[test]
fn what_only_looks_like_a_tunnel_or_is_cut_short_stays_a_flow() {
    let vxlan = bytes![[50_000u16, 4789, 1008, 0], 8u64 << 56, MACS, IPV4, 0x4500u16];
    let cut_short = ip(CLIENT, SERVER, 17, &vxlan, 1008 - vxlan.len() as u16);
    let read_cut = read_packets(&[(0, cut_short)]);
    assert_eq!((read_cut.payload(), read_cut.warning_codes()), (1000, vec!["tunnels"]));
    for port in [4789, 8472, 6081, 2152, 37_008] {
        let read = read_packets(&[(0, udp(SERVER, CLIENT, [53, port], &[0x77; 90]))]);
        assert_eq!((read.payload(), read.warning_codes()), (90, vec![]), "{port}");
    }
}

#[test]
fn nesting_has_a_limit() {
    let stats = read(&wrapped(1, |packet| ethernet(&[0x8100; 17], packet))).stats;
    assert_eq!(Vec::from_iter(stats.skipped), [(Skip::TooDeep, 8)]);
}

#[test]
fn ipv6_extension_headers_are_not_payload() {
    let segment = &Dialogue::default().client(0, ACK, 1, 1, 0).packets[0].1[20..];
    let body = bytes![60u8, [0u8; 7], 6u8, 1u8, [0u8; 14], segment];
    let packet = ip("2001:db8::9", "2001:db8::1", 0, &body, 700);
    assert_eq!(read_packets(&[(0, packet)]).sizes(), [(700, 0)]);
}

#[test]
fn an_offloaded_segment_of_length_0_is_as_long_as_its_frame() {
    let mut packet = Dialogue::default().client(0, ACK, 1, 1, 0).packets.remove(0).1;
    packet[2..4].fill(0);
    let mut file = pcap(RAW_IP, &[(0, packet)]);
    file[36..40].copy_from_slice(&90_040u32.to_be_bytes());
    assert_eq!(read(&file).sizes(), [(90_000, 0)]);
}

#[test]
fn fragments_add_up_to_their_datagram_or_segment() {
    let segment = Dialogue::default().client(0, ACK, 1, 1, 0).packets[0].1[20..].to_vec();
    for (protocol, header) in [(6, segment), (17, bytes![[40_000u16, 53, 8 + 1500, 0]])] {
        let (first_payload, fragment) =
            (800 - header.len() as u16, |body: &[u8], uncaptured, flags_and_offset: u16| {
                let mut packet = ip(CLIENT, SERVER, protocol, body, uncaptured);
                packet[6..8].copy_from_slice(&flags_and_offset.to_be_bytes());
                (0, packet)
            });
        let frames =
            [fragment(&header, first_payload, 0x2000), fragment(&[], 1500 - first_payload, 100)];
        let counts = read_packets(&frames).each(|flow| (flow.bytes, flow.packets));
        assert_eq!(counts, [(1500, Some(2))], "{protocol}");
    }
}
