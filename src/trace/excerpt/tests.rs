//! Which frames an excerpt keeps.

use super::*;
use crate::trace::ends::tcp_flag::{ACK, FIN, RST};
use crate::trace::fixtures::*;

/// The frames of the flows that pass `test`, as the files' excerpt holds them.
fn kept(files: &[&[u8]], test: impl Fn(&Flow) -> bool) -> Vec<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    let paths =
        Vec::from_iter((0..files.len()).map(|number| folder.path().join(format!("{number}.pcap"))));
    paths.iter().zip(files).for_each(|(path, file)| std::fs::write(path, file).unwrap());
    let (options, output) = (TraceOptions::default(), folder.path().join("out.pcapng"));
    let mut excerpt =
        Excerpt::survey(&CancelToken::default(), &paths, &options, |flow| test(flow).into())
            .unwrap();
    excerpt.retain(|tag| tag == 1).unwrap();
    excerpt.write(&output, CaptureFormat::Pcapng, None).unwrap();
    let mut frames = Vec::new();
    let Reader::Packets(open) = crate::trace::capture::pcapng::FORMAT.reader else { panic!() };
    let mut capture = open(Source::open(&output, &options).unwrap()).unwrap();
    let mut keep = |frame: &Frame<'_>, _: &mut ReadStats| {
        frames.push(frame.data.to_vec());
        Ok(())
    };
    capture.each_frame(&mut ReadStats::default(), &mut keep).unwrap();
    frames
}

fn frames(packets: &[Timed]) -> Vec<Vec<u8>> {
    packets.iter().map(|(_, frame)| frame.clone()).collect()
}

fn in_order(mut packets: Vec<Timed>) -> Vec<u8> {
    packets.sort_by_key(|(time, _)| *time);
    pcap(RAW_IP, &packets)
}

/// An IPv4 packet in two pieces, the first with 32 bytes of its payload.
fn fragments(packet: &[u8], id: u16) -> [Vec<u8>; 2] {
    let (header, payload) = packet.split_at(20);
    [(0x2000u16, &payload[..32]), (4, &payload[32..])].map(|(offset, part)| {
        bytes![header[..2].to_vec(), 20 + part.len() as u16, id, offset, header[8..].to_vec(), part]
    })
}

#[test]
fn of_two_connections_on_the_same_ports_only_the_chosen_one_is_kept() {
    let first = Dialogue::default().whole(0).packets;
    let second = Dialogue { initial: [5, 6], ..Dialogue::default() }.whole(200).packets;
    let file = in_order([first.clone(), second.clone()].concat());
    assert_eq!(kept(&[&file], |flow| flow.start == 0.0), frames(&first));
    assert_eq!(kept(&[&file], |flow| flow.start > 0.0), frames(&second));
}

#[test]
fn fragments_go_with_their_datagram_in_either_order_and_within_a_tunnel() {
    let datagram = |port: u16| udp(CLIENT, SERVER, [port, 9], &[port as u8; 60]);
    let in_tunnel = |inner: &[u8]| ip("192.0.2.1", "192.0.2.2", 4, inner, 0);
    let of_port = |port: u16| {
        let ([head, tail], [late_head, early_tail]) =
            (fragments(&datagram(port), port), fragments(&datagram(port), 10 + port));
        let inner_pieces = fragments(&datagram(port), 20 + port).map(|piece| in_tunnel(&piece));
        let outer_pieces = fragments(&in_tunnel(&datagram(port)), 30 + port);
        let all = [[head, tail], [early_tail, late_head], inner_pieces, outer_pieces].concat();
        Vec::from_iter((0..).step_by(5).zip(all))
    };
    let file = in_order([of_port(1), of_port(2)].concat());
    assert_eq!(kept(&[&file], |flow| flow.src_port == Some(2)), frames(&of_port(2)));
}

#[test]
fn a_file_for_each_direction_is_merged_and_times_may_run_backwards() {
    let whole = Dialogue::default().whole(0).packets;
    let (there, back): (Vec<_>, Vec<_>) =
        whole.iter().cloned().partition(|(_, packet)| packet[12..16] == address(CLIENT));
    assert_eq!(kept(&[&pcap(RAW_IP, &back), &pcap(RAW_IP, &there)], |_| true), frames(&whole));

    let many = (0..3000).flat_map(|port| {
        Dialogue { ports: [port, 80], ..Dialogue::default() }
            .whole(9000 + 10 * u32::from(port))
            .packets
    });
    let joined = Vec::from_iter(many.chain(whole));
    assert_eq!(kept(&[&pcap(RAW_IP, &joined)], |_| true).len(), joined.len());
}

#[test]
fn a_connection_stays_whole_through_long_pauses_and_late_packets() {
    let paused =
        Dialogue::default().handshake(0).client(50, ACK, 1, 1, 100).client(75_000, ACK, 100, 1, 0);
    let resumed =
        paused.client(900_000, ACK | FIN, 101, 1, 100).server(900_030, ACK | FIN, 1, 202, 0);
    let whole =
        resumed.server(909_000, ACK | FIN, 1, 202, 0).client(909_010, RST, 202, 0, 0).packets;
    assert_eq!(kept(&[&pcap(RAW_IP, &whole)], |flow| flow.start == 0.0), frames(&whole));
}

#[test]
fn a_stray_date_costs_no_connection_its_first_or_last_packet() {
    let many = (0..50).flat_map(|port| {
        Dialogue { ports: [port, 80], ..Dialogue::default() }.whole(137 * u32::from(port)).packets
    });
    let packets =
        Vec::from_iter([(0, udp(CLIENT, SERVER, [1, 2], &[0; 9]))].into_iter().chain(many));
    let mut file = pcap(RAW_IP, &packets);
    // As a file of nanoseconds, whose first packet is from 1970.
    file[2..4].copy_from_slice(&[0x3c, 0x4d]);
    file[24..28].fill(0);
    file[31] = 77;
    assert_eq!(kept(&[&file], |_| true).len(), packets.len());
}
