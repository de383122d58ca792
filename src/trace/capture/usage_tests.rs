//! What a capture shows of how its connections were used, and of what held them back.

use crate::base::units::{Delay, FlowRate};
use crate::model::flow::Flow;
use crate::trace::ends::tcp_flag::{ACK, SYN};
use crate::trace::fixtures::*;

const CLIENT_SIDE: usize = 0;
const SERVER_SIDE: usize = 1;
/// An MSS of 1,000, and a window scale of 2.
const OPTIONS: &[u8] = &[2, 4, 3, 232, 1, 3, 3, 2];

/// A connection that keeps count of its numbers. It is seen 10 ms from the client and 30 from the server.
struct Talk {
    dialogue: Dialogue,
    sent: [u32; 2],
}

impl Talk {
    fn new(dialogue: Dialogue) -> Self {
        Self { dialogue, sent: [1, 1] }
    }

    fn open() -> Self {
        Self::new(Dialogue { syn_options: OPTIONS, ..Dialogue::default() }.handshake(0))
    }

    /// Sends `bytes` in segments, having yet to hear the last `unheard` of the other side's.
    fn crossing(mut self, side: usize, time: u32, bytes: u32, unheard: u32) -> Self {
        for offset in (0..bytes.max(1)).step_by(1000) {
            let numbers = [self.sent[side] + offset, self.sent[1 - side] - unheard];
            self.dialogue =
                self.dialogue.send(side, time, ACK, numbers, (bytes - offset).min(1000) as u16);
        }
        self.sent[side] += bytes;
        self
    }

    fn client(self, time: u32, bytes: u32) -> Self {
        self.crossing(CLIENT_SIDE, time, bytes, 0)
    }

    fn server(self, time: u32, bytes: u32) -> Self {
        self.crossing(SERVER_SIDE, time, bytes, 0)
    }

    fn flow(self) -> Flow {
        read_packets(&self.dialogue.packets).flows.remove(0)
    }

    fn exchanges(self) -> String {
        self.flow().own.exchanges.to_string()
    }
}

#[test]
fn pauses_are_the_silences_less_the_way_to_the_speaker_and_back() {
    let talk = Talk::open().client(45, 300).server(95, 2500).client(1105, 200).server(1135, 70);
    assert_eq!(talk.exchanges(), "0.005:300:0.02:2500 1:200:0:70");
    assert_eq!(Talk::open().server(570, 80).exchanges(), "0.5:0:0:80");
    assert_eq!(
        Talk::open().client(40, 300).server(70, 5000).exchanges(),
        "",
        "nothing that the sizes do not say"
    );
}

#[test]
fn a_wait_for_the_window_or_for_a_repair_is_no_pause_but_a_wait_between_chunks_is() {
    let start = || Talk::open().client(40, 300).server(70, 10_000);
    assert_eq!(start().server(400, 500).exchanges(), "");
    assert_eq!(start().client(690, 0).server(720, 500).exchanges(), "", "its ACK was slow to come");
    let mut repaired = start();
    repaired.dialogue = repaired.dialogue.server(900, ACK, 1, 301, 1000);
    assert_eq!(repaired.server(940, 500).exchanges(), "");
    assert_eq!(
        start().client(80, 0).server(2070, 500).server(2170, 600).exchanges(),
        "0:300:0:10000 2:0:0:500 0.1:0:0:600"
    );
}

#[test]
fn remarks_in_mid_response_and_probes_that_keep_alive_do_not_split_it() {
    let start = || Talk::open().client(40, 300);
    for first_part in [5000, 4500] {
        let remarked = start().server(70, first_part).client(80, 40);
        assert_eq!(remarked.crossing(SERVER_SIDE, 85, 5000, 40).server(110, 500).exchanges(), "");
    }
    let mut idle = start().server(70, 500);
    idle.dialogue = idle.dialogue.server(30_000, ACK, 500, 301, 1);
    assert_eq!(idle.client(50_080, 9).exchanges(), "0:300:0:500 50:9:0:0");
}

#[test]
fn bulk_both_ways_at_once_stays_at_once() {
    let both = (1..10).fold(Talk::open().client(40, 5000), |talk, round| {
        talk.crossing(SERVER_SIDE, 40 + 10 * round, 5000, 5000).client(45 + 10 * round, 5000)
    });
    assert_eq!(both.exchanges(), "0:50000:*:45000");
}

#[test]
fn the_acks_of_one_side_show_the_responses_of_the_other() {
    let mut talk = Talk::open()
        .client(40, 300)
        .server(100, 900)
        .client(110, 0)
        .client(2110, 200)
        .server(2140, 700)
        .client(2150, 0);
    talk.dialogue.packets.retain(|(_, packet)| packet[12..16] == address(CLIENT));
    assert_eq!(talk.exchanges(), "0:300:0.03:900 2:200:0:700");
}

#[test]
fn past_the_limit_exchanges_are_merged_evenly_and_keep_their_bytes_and_their_time() {
    let turn = |talk: Talk, n: u32| talk.client(1000 * n + 40, 10).server(1000 * n + 70, 50);
    let exchanges = (0..1000).fold(Talk::open(), turn).flow().own.exchanges;
    assert!((8..=32).contains(&exchanges.0.len()), "{exchanges}");
    assert!(exchanges.0.iter().all(|exchange| exchange.response < 7000), "{exchanges}");
    assert_eq!(exchanges.totals(), [10_000, 50_000]);
    assert!((exchanges.pauses() - 999.0).abs() < 2.0, "{}", exchanges.pauses());
}

#[test]
fn the_segment_size_comes_from_the_syns_or_from_the_segments_even_if_offloaded() {
    let own = Talk::open().client(40, 300).flow().own;
    assert_eq!((own.mss, own.header, own.running_rate), (Some(1000), Some(40), None));
    for (size, expected) in
        [(1380, Some(1380)), (2 * 1448, Some(1448)), (8948, Some(8948)), (300, None)]
    {
        let dialogue = (0..3).fold(Dialogue::default(), |dialogue, n| {
            dialogue.server(n, ACK, 1 + n * u32::from(size), 1, size)
        });
        assert_eq!(Talk::new(dialogue).flow().own.mss, expected);
    }
}

#[test]
fn a_receive_window_counts_if_it_was_filled_or_cannot_grow() {
    let window = |syn_options, burst| {
        let open =
            Talk::new(Dialogue { syn_options, window: 5000, ..Dialogue::default() }.handshake(0));
        let round = |talk: Talk, n: u32| talk.server(70 + 40 * n, burst).client(80 + 40 * n, 0);
        (0..8).fold(open, round).flow().own.receive_window
    };
    assert_eq!(
        [window(OPTIONS, 20_000), window(OPTIONS, 9000), window(&OPTIONS[..4], 1000)],
        [Some(20_000), None, Some(5000)]
    );
}

#[test]
fn a_connection_without_a_handshake_was_running_or_resting() {
    let running = |start: u32| {
        let mut talk = (0..=50)
            .fold(Talk::new(Dialogue::default()), |talk, n| talk.server(start + 10 * n, 1000));
        talk.dialogue.packets.insert(0, (0, udp(CLIENT, SERVER, [9999, 53], &[0; 10])));
        read_packets(&talk.dialogue.packets).flows[1].own.running_rate
    };
    assert_eq!(
        [running(5), running(9000)],
        [Some(FlowRate(51.0 * 1040.0 * 8.0 / 0.5)), Some(FlowRate(0.0))]
    );
}

#[test]
fn queueing_is_taken_out_of_a_round_trip_only_if_the_link_was_busy() {
    let round_trip = |bytes_meanwhile| {
        let slow = Dialogue { ports: [40_001, 443], ..Dialogue::default() }
            .client(100, SYN, 0, 0, 0)
            .server(190, SYN | ACK, 0, 1, 0)
            .client(200, ACK, 1, 1, 0);
        let other = Talk::new(Dialogue::default().handshake(110)).client(150, bytes_meanwhile);
        let mut packets = [slow.packets, other.dialogue.packets].concat();
        packets.sort_by_key(|(time, _)| *time);
        read_packets(&packets).flows[0].rtt
    };
    assert_eq!([round_trip(50_000), round_trip(500)], [Some(Delay(0.04)), Some(Delay(0.1))]);
}

/// An upload of a segment each 10 ms for four seconds, but for a `burst` of them at first. ACKs come `echo` later.
fn steady_upload(segment: u32, burst: u32, echo: impl Fn(u32) -> u32) -> Dialogue {
    let beside_client = Dialogue { syn_options: OPTIONS, ..Dialogue::default() }
        .client(0, SYN, 0, 0, 0)
        .server(40, SYN | ACK, 0, 1, 0)
        .client(40, ACK, 1, 1, 0);
    let send = |dialogue: Dialogue, n: u32| {
        let time = 40 + 10 * n.saturating_sub(burst);
        let sent = dialogue.client(time, ACK, 1 + n * segment, 1, segment as u16);
        sent.server(time + echo(n), ACK, 1, 1 + (n + 1) * segment, 0)
    };
    let mut dialogue = (0..=400 + burst).fold(beside_client, send);
    dialogue.packets.sort_by_key(|(time, _)| *time);
    dialogue
}

#[test]
fn a_lone_flow_is_capped_only_if_its_packets_show_that_no_link_held_it_back() {
    let (no_queue, queue) = (|_| 40, |n: u32| 40 + n.min(60));
    let cap = |dialogue| Talk::new(dialogue).flow().max_rate;
    assert_eq!(cap(steady_upload(1000, 9, no_queue)), Some(FlowRate(410.0 * 1040.0 * 8.0 / 4.0)));
    assert_eq!(cap(steady_upload(1000, 9, queue)), None);
    assert_eq!(
        cap(steady_upload(1000, 0, no_queue)),
        None,
        "a queue before the capture could have spaced it"
    );
    assert_eq!(
        read_packets(&steady_upload(1000, 0, no_queue).packets).warning_codes(),
        ["steady-flows"]
    );
    assert!(cap(steady_upload(200, 0, queue)).is_some(), "it writes bit by bit");
    for segment in [1000, 536] {
        let mut joined_late = steady_upload(segment, 9, |_| 0);
        joined_late.packets.drain(..3);
        assert_eq!(cap(joined_late), None, "beside the receiver, ACKs show no queue");
    }
}

#[test]
fn a_trickle_does_not_cap_the_download_that_follows_it() {
    let trickle = Talk { dialogue: steady_upload(200, 0, |_| 40), sent: [1 + 401 * 200, 1] };
    assert_eq!(trickle.server(4200, 900_000).flow().max_rate, None);
}

#[test]
fn frames_closer_than_a_round_trip_keep_their_pace_and_so_do_messages_of_one_size() {
    for (bytes, gap) in [(12_300, 16), (50_300, 16), (700, 16)] {
        let stream = (0..50)
            .fold(Talk::open().client(40, 300), |talk, frame| talk.server(70 + gap * frame, bytes));
        assert!(stream.flow().own.exchanges.pauses() > 0.016 * 45.0, "{bytes}");
    }
    let syn_options = &[2, 4, 5, 180];
    let open = Dialogue { syn_options, ..Dialogue::default() }.handshake(0);
    let polls = (0..20).fold(open, |dialogue, n| {
        let asked = dialogue.client(40 + 300 * n, ACK, 1 + 200 * n, 1 + 1200 * n, 200);
        asked.server(70 + 300 * n, ACK, 1 + 1200 * n, 201 + 200 * n, 1200)
    });
    let own = Talk::new(polls).flow().own;
    assert_eq!((own.exchanges.0.len(), own.mss), (20, Some(1460)));
}

#[test]
fn short_segments_do_not_split_a_message_that_waits_for_a_slow_link_or_for_its_window() {
    let slow = (0..100).fold(Talk::open().client(40, 300), |talk, n| {
        talk.server(70 + 12 * n, if n % 10 == 9 { 400 } else { 1000 })
    });
    assert_eq!(slow.exchanges(), "");
    let windowed = Talk::open().client(40, 300).server(70, 16_400).server(110, 32_400);
    assert_eq!(windowed.server(150, 9000).exchanges(), "");
}

#[test]
fn a_round_trip_is_no_longer_than_the_window_and_the_rate_allow() {
    let late = Dialogue { syn_options: &OPTIONS[..4], window: 4000, ..Dialogue::default() }
        .client(0, SYN, 0, 0, 0)
        .server(1, SYN | ACK, 0, 1, 0)
        .client(50, ACK, 1, 1, 0);
    let upload = (0..100).fold(Talk::new(late), |talk, round| {
        talk.client(50 + 4 * round, 4000).server(51 + 4 * round, 0)
    });
    assert_eq!(upload.flow().rtt, Some(Delay(0.004)));
}

#[test]
fn quic_is_known_by_its_header_and_has_exchanges_too() {
    let datagram = |time, side: usize, first: &[u8], length| {
        let (ends, ports) = ([CLIENT, SERVER], [50_000, 8443]);
        let payload = bytes![first, vec![0u8; length - first.len()]];
        (time, udp(ends[side], ends[1 - side], [ports[side], ports[1 - side]], &payload))
    };
    let packets = |long: &[u8]| {
        [
            datagram(0, 0, long, 1200),
            datagram(30, 1, long, 1250),
            datagram(31, 0, &[0x40], 90),
            datagram(32, 1, long, 100),
            datagram(40, 0, &[0x40], 30),
            datagram(1040, 0, &[0x40], 200),
            datagram(1090, 1, &[0x40], 900),
        ]
    };
    let flow = read_packets(&packets(&[0xc3, 0, 0, 0, 1])).flows.remove(0);
    assert_eq!(
        (flow.is_quic, flow.rtt, flow.own.exchanges.to_string().as_str()),
        (true, Some(Delay(0.031)), "0:1200:0:1350 1.007:200:0.02:900")
    );
    assert!(!read_packets(&packets(&[0xc3, 7, 7, 7, 7])).flows[0].is_quic);
}

#[test]
fn a_window_keeps_what_is_left_of_a_flows_exchanges_and_years_of_silence_are_closed() {
    let talk = Talk::open().client(40, 300).server(70, 500).client(10_080, 200).server(10_110, 700);
    let own = read_with(&pcap(RAW_IP, &talk.dialogue.packets), "from=4s").flows.remove(0).own;
    assert_eq!(
        (own.exchanges.totals(), own.exchanges.pauses().round(), own.running_rate),
        ([200, 700], 6.0, Some(FlowRate(0.0)))
    );
    let read = read(b"start,bytes\n1500000000,1\n1500000002,2\n1700000000,3\n");
    assert_eq!(read.each(|flow| flow.start), [0.0, 2.0, 3.0]);
    assert_eq!(read.warning_codes(), ["closed-silences"]);
}

#[test]
fn an_ack_that_a_near_receiver_delayed_is_not_part_of_the_completion_time() {
    let fct = |ack_time: u32| {
        let talk = Talk::open().client(40, 300).server(70, 500);
        // As if the capture were at the client.
        let dialogue = talk.client(70, 200).server(100, 500).client(ack_time, 0);
        dialogue.flow().observed.unwrap().fct
    };
    assert!(fct(300) < fct(100) + 0.001, "{} {}", fct(300), fct(100));
}
