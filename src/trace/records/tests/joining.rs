//! Records to connections: halves, pieces, events, and several exporters.

use super::*;
use crate::base::units::Delay;

#[test]
fn a_side_that_only_acknowledges_has_no_payload() {
    let acks = Half { bytes: 6 * 52 + 8 + 36, flags: WHOLE, ..REQUEST };
    assert_eq!(read(&ipfix_of(&[acks, REPLY])).sizes(), [(0, 9000)]);
}

#[test]
fn small_acks_show_that_there_are_no_timestamps() {
    let acks = Half { bytes: 6 * 40 + 8, flags: WHOLE, ..REQUEST };
    let data = Half { bytes: 9000 + 10 * 40 + 8, ..REPLY };
    assert_eq!(read(&ipfix_of(&[acks, data])).sizes(), [(0, 9000)]);
}

#[test]
fn a_new_handshake_on_the_same_ports_is_a_new_connection() {
    let later = |half: Half| Half { times: half.times.map(|time| time + 5000), ..half };
    let file = ipfix_of(&[REQUEST, later(REPLY), REPLY, later(REQUEST)]);
    assert_eq!(read(&file).sizes(), [(300, 9000); 2]);
}

#[test]
fn the_pieces_of_a_long_flow_become_one() {
    let piece =
        Half { times: [33_000, 60_000], flags: ACK | PSH, ..REPLY }.with_counts(5000 + 4 * 52, 4);
    let flows = read(&ipfix_of(&[REQUEST, piece, REPLY])).flows;
    let joined = Vec::from_iter(flows.iter().map(|flow| (flow.reverse_bytes, flow.duration)));
    assert_eq!(joined, [(14_000, Some(Delay(59.0)))]);
}

#[test]
fn running_totals_with_one_start_count_once() {
    let time = |seconds: u32| u64::from(EPOCH_SECONDS + seconds) * 1000;
    let total = |bytes: u32, packets: u32| {
        ipfix(1, &lone_record(&[[152, 8], [85, 4], [86, 4]], &bytes![time(0), bytes, packets]))
    };
    assert_eq!(read(&[total(128, 1), total(556, 2)].concat()).sizes(), [(500, 0)]);
}

fn from_two_exporters(messages: [Vec<u8>; 2]) -> Vec<u8> {
    let frames = ["192.0.2.1", "192.0.2.7"]
        .iter()
        .zip(messages)
        .map(|(from, message)| (0, udp(from, "192.0.2.2", [5000, 2055], &message)));
    pcap(RAW_IP, &frames.collect::<Vec<_>>())
}

#[test]
fn exporters_are_pooled_only_when_asked_and_then_count_a_flow_once() {
    let skewed = [REQUEST, REPLY].map(|half| Half { times: half.times.map(|ms| ms + 300), ..half });
    let file = from_two_exporters([ipfix_of(&[REQUEST]), ipfix_of(&skewed)]);
    let message = refusal(&file);
    for part in ["2 exporters", "192.0.2.7: 40.2 kbps, 2 records", "--exporter"] {
        assert!(message.contains(part), "{message}");
    }
    assert_eq!(read_with(&file, "exporter=192.0.2.1").sizes(), [(300, 0)]);
    assert_eq!(read_with(&file, "exporter=all").sizes(), [(300, 9000)]);
    assert!(try_read_with(&[&file], "exporter=192.0.2.9").is_err());
}

#[test]
fn halves_routed_apart_are_paired_despite_rates_and_clocks() {
    let early_reply = Half { times: [800, 2800], bytes: 3 * 1500, packets: 3, flags: ACK, ..REPLY };
    let file = from_two_exporters([netflow5_of(&[REQUEST], 0), netflow5_of(&[early_reply], 100)]);
    assert_eq!(read_with(&file, "exporter=all").sizes(), [(300, 300 * 1448)]);
}

#[test]
fn an_interface_is_chosen_and_gives_the_sides() {
    let records = [(5001, [1u16, 9]), (5002, [2, 9]), (5003, [9, 1]), (5004, [1, 2])]
        .map(|(port, interfaces)| bytes![REQUEST.with_ports([port, 443]).fields(), interfaces]);
    let file = ipfix(1, &sets_of(&[&FIELDS[..], &[[10, 2], [14, 2]]].concat(), &records.concat()));
    assert!(refusal(&file).contains("several links"));
    let read = read_with(&file, "interface=9");
    assert!(!read.warning_codes().contains(&"several-links"));
    let placed: Vec<_> =
        read.flows.iter().map(|flow| (flow.interface, flow.opens_from_far_side)).collect();
    assert_eq!(placed, [(Some(1), false), (Some(2), false), (Some(9), true)]);
}

#[test]
fn a_message_that_was_stored_twice_counts_once() {
    assert_eq!(read(&netflow5_of(&[REQUEST, REPLY], 0).repeat(2)).sizes(), [(300, 9000)]);
}

#[test]
fn totals_run_on_although_each_v9_header_dates_their_start_a_little_differently() {
    let fields = [&FIELDS[..6], &[[85, 4], [86, 4], [22, 4], [21, 4]]].concat();
    let report = |count: u32| {
        let totals = Half { bytes: count * (1000 + 52), packets: count, flags: SYN | ACK, ..REPLY };
        let record = bytes![totals.fields(), 500_000u32, 500_000 + 30_000 * count];
        netflow9(600_000 + 7 * count, &[set(0, &template(256, &fields)), set(256, &record)])
    };
    let flows = read(&[1, 2, 3].map(report).concat()).flows;
    assert_eq!(flows.iter().map(|flow| flow.reverse_packets).collect::<Vec<_>>(), [Some(3)]);
}

#[test]
fn bytes_and_packets_need_not_both_be_totals() {
    for (elements, is_total) in [([1, 86], [false, true]), ([85, 2], [true, false])] {
        let report = |count: u32| {
            let [bytes, packets] = is_total.map(|is_total| if is_total { count } else { 1 });
            let times = [0, 30 * count].map(|seconds| EPOCH_SECONDS + seconds);
            let fields = [[elements[0], 4], [elements[1], 4], [150, 4], [151, 4]];
            ipfix(1, &lone_record(&fields, &bytes![1028 * bytes, packets, times]))
        };
        let flow = &read(&[1, 2, 3].map(report).concat()).flows[0];
        assert_eq!((flow.bytes, flow.packets), (3000, Some(3)), "{elements:?}");
    }
}

#[test]
fn totals_with_exact_starts_that_differ_are_of_different_flows() {
    let report = |start: u64| {
        let times = [start, 20_000].map(|time| u64::from(EPOCH_SECONDS) * 1000 + time);
        let fields = [[85, 4], [86, 4], [152, 8], [153, 8]];
        ipfix(1, &lone_record(&fields, &bytes![1028u32, 1u32, times]))
    };
    assert_eq!(read(&[0, 400].map(report).concat()).sizes(), [(2000, 0)]);
}
