//! What is inferred from records, which have only sizes and times.

use super::*;
use crate::base::units::FlowRate;

/// A download of so many full packets. Times are in seconds.
fn download(port: u16, [start, end]: [u32; 2], packets: u32) -> Half {
    let times = [1000 * start, 1000 * end];
    Half { times, ..REPLY }.with_ports([443, port]).with_counts(1500 * packets + 8, packets)
}

fn caps(halves: &[Half]) -> Vec<Option<f64>> {
    let mut read = read(&ipfix_of(halves));
    read.flows.sort_by_key(|flow| flow.src_port);
    let capped = read.flows.iter().filter(|flow| flow.max_rate.is_some()).count();
    assert_eq!(read.header.trace.flows_with.max_rate as usize, capped);
    read.flows.iter().map(|flow| flow.max_rate.map(|FlowRate(rate)| (rate / 1e3).round())).collect()
}

#[test]
fn flows_that_share_a_full_link_get_no_cap_and_one_that_left_it_idle_does() {
    // 12 Mb/s: for one flow, then for four. Then a stream at a tenth of that.
    let mut halves = vec![download(5000, [0, 10], 10_000), download(5005, [50, 90], 4000)];
    halves.extend((5001..5005).map(|port| download(port, [20, 40], 5000)));
    assert_eq!(caps(&halves), [None, None, None, None, None, Some(1200.0)]);
}

#[test]
fn on_a_link_that_is_always_busy_a_flow_is_capped_if_others_far_outran_it() {
    let mut halves = vec![download(4000, [0, 30], 3000), download(4001, [0, 30], 30_000)];
    halves.extend((0..30).map(|second| download(5000 + second as u16, [second, second + 1], 4000)));
    assert_eq!(caps(&halves)[..3], [Some(1200.0), None, None]);
}

#[test]
fn a_slow_upload_is_not_held_against_fast_downloads() {
    let upload =
        Half { ports: [4000, 443], times: [0, 30_000], ..REQUEST }.with_counts(1500 * 3000, 3000);
    assert_eq!(caps(&[upload, download(5000, [0, 30], 200_000)]), [None, None]);
}

#[test]
fn a_record_without_a_syn_was_running() {
    let running = Half { flags: ACK | PSH, bytes: 1500 * 1000, ..download(5000, [0, 10], 1000) };
    let flows = read(&ipfix_of(&[running, download(5001, [1, 10], 1000)])).flows;
    let rates = Vec::from_iter(flows.iter().map(|flow| Some(flow.own.running_rate?.0.round())));
    assert!(matches!(rates[..], [Some(1_200_000.0..=1_200_001.0), None]), "{rates:?}");
}

#[test]
fn what_was_sent_beyond_the_usual_for_its_acks_is_taken_off_if_there_were_sacks() {
    let connection = |port, data: u32, sack_bytes: u32| {
        let acks = Half { flags: WHOLE, ..REQUEST }.with_counts(52 * 14 + 8 + sack_bytes, 14);
        let reply = REPLY.with_counts(52 * (data + 3) + 8 + 1448 * data, data + 3);
        [acks.with_ports([port, 443]), reply.with_ports([443, port])]
    };
    let last_size = |witnesses: u16, sack_bytes| {
        let lossless = (0..witnesses).flat_map(|n| connection(5000 + n, 10, 0));
        let halves = Vec::from_iter(lossless.chain(connection(6000, 14, sack_bytes)));
        let flows = read(&ipfix_of(&halves)).flows;
        let last = flows.iter().find(|flow| flow.src_port == Some(6000)).unwrap();
        (last.reverse_bytes as f64 / 1448.0).round()
    };
    assert_eq!([last_size(20, 36), last_size(20, 0), last_size(3, 36)], [10.0, 14.0, 14.0]);
}
