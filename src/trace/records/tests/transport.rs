//! Messages that reach a capture in fragments, over TCP or twice.

use super::router::*;
use crate::trace::ends::tcp_flag::ACK;
use crate::trace::fixtures::*;

fn capture(packets: Vec<Vec<u8>>) -> Vec<u8> {
    pcap(RAW_IP, &Vec::from_iter(packets.into_iter().map(|packet| (0, packet))))
}

fn fragments(message: &[u8], id: u16) -> Vec<Vec<u8>> {
    let datagram = bytes![[5000, 4739, 8 + message.len() as u16, 0], message];
    let count = datagram.len().div_ceil(480) as u16;
    let fragment = |(piece, n): (&[u8], u16)| {
        let mut packet = ip("192.0.2.1", "192.0.2.2", 17, piece, 0);
        packet[4..8]
            .copy_from_slice(&bytes![id, (60 * n) | if n + 1 < count { 0x2000 } else { 0 }]);
        packet
    };
    datagram.chunks(480).zip(0..).map(fragment).collect()
}

#[test]
fn datagrams_are_put_together_from_their_fragments_in_any_order() {
    let truth = downloads(60, 300, 1);
    let mut packets =
        Vec::from_iter(messages(1, &truth).iter().zip(1..).flat_map(|(m, id)| fragments(m, id)));
    packets.swap(4, 8);
    assert_eq!(read(&capture(packets.clone())).payload(), payload(&truth));
    packets.pop();
    let short = read(&capture(packets));
    assert_eq!((short.flows.len(), short.skipped("malformed_exports")), (50, 1));
}

#[test]
fn ipfix_over_tcp_is_read_despite_resent_reordered_and_missing_segments() {
    let truth = downloads(600, 300, 2);
    let segment = |(bytes, n): (&[u8], u32)| {
        let seq = (u32::MAX - 3000).wrapping_add(700 * n);
        let header = bytes![[5000u16, 9000], seq, 0u32, 0x50u8, ACK, [0u16; 3]];
        ip("192.0.2.1", "192.0.2.2", 6, &bytes![header, bytes], 0)
    };
    let mut packets = Vec::from_iter(export(&truth).chunks(700).zip(0..).map(segment));
    packets.swap(5, 7);
    packets.insert(20, packets[12].clone());
    assert_eq!(read(&capture(packets.clone())).payload(), payload(&truth));
    packets.remove(40);
    assert_near(read(&capture(packets)).flows.len() as u64, 600, 0.02);
}

#[test]
fn a_datagram_that_the_capture_saw_twice_counts_once() {
    let brief = each(&sampled(&downloads(10, 300, 3), 10, 1), |r| r.lasting(0));
    let once = messages(1, &brief);
    let twice = Vec::from_iter(once.iter().flat_map(|message| [message.clone(), message.clone()]));
    assert_eq!(read(&export_capture(&twice)).flows, read(&export_capture(&once)).flows);
}
