//! Runs of classic TCP and of datagrams, whose results follow by arithmetic.

use super::*;
use crate::base::units::{Delay, FlowRate};
use crate::model::flow::UDP;

/// 8 Mb/s, so that a byte takes a microsecond, and a round trip of 100 ms.
fn one_link(tcp: &str, group: &str) -> Scenario {
    let text = format!(
        r#"
        duration = "20s"
        warmup = "10s"
        tcp = {{ stack = "classic", mss = "960B", initial_window = 2, {tcp} }}
        link = [{{ from = "a", to = "b", capacity = "8Mbps", delay = "1ms", buffer = "1000p" }}]
        group = [{{ name = "g", from = "a", to = "b", rtt = "100ms", {group} }}]
        "#
    );
    Scenario::from_text(&text).unwrap()
}

fn fct_in_microseconds(tcp: &str, flow: Flow) -> u64 {
    (replay(&one_link(tcp, ""), vec![flow]).2[0].fct.unwrap() * 1e6).round() as u64
}

const HANDSHAKE: u64 = 100_000 + 2 * 40;
const ROUND: u64 = 100_000 + 1000 + 40;

#[test]
fn lone_flows_take_their_round_trips_and_transmissions() {
    let upload = |bytes| Flow::new(1.0, bytes);
    assert_eq!(fct_in_microseconds("", upload(0)), HANDSHAKE);
    assert_eq!(fct_in_microseconds("", upload(1)), HANDSHAKE + ROUND - 959);
    assert_eq!(fct_in_microseconds("", upload(2 * 960)), HANDSHAKE + ROUND + 1000);
    assert_eq!(fct_in_microseconds("", upload(3 * 960)), HANDSHAKE + 2 * ROUND);
    assert_eq!(fct_in_microseconds("handshake = false", upload(960)), ROUND);
    let delayed_ack = r#"delayed_ack = "40ms""#;
    assert_eq!(fct_in_microseconds(delayed_ack, upload(960)), HANDSHAKE + ROUND + 40_000);
    let near = Flow { rtt: Some(Delay(0.01)), ..upload(960) };
    assert_eq!(fct_in_microseconds("", near), HANDSHAKE + ROUND - 180_000);
}

#[test]
fn the_reply_follows_the_whole_request() {
    let exchange = |bytes| Flow { reverse_bytes: 960, ..Flow::new(1.0, bytes) };
    // The request goes one way, and the server's ACK of it leaves 40 us ahead of the reply.
    assert_eq!(fct_in_microseconds("", exchange(0)), HANDSHAKE + (50_000 + 40) + 40 + ROUND);
    assert_eq!(
        fct_in_microseconds("", exchange(3 * 960)),
        HANDSHAKE + ROUND + (50_000 + 1000) + 40 + ROUND
    );
}

#[test]
fn a_download_loads_the_way_back_and_its_acks_the_way_there() {
    let download = Flow { reverse_bytes: 960 * 100, ..Flow::new(11.0, 0) };
    let (outcome, work, flows) = replay(&one_link("", ""), vec![download]);
    let microseconds = |link| (link_metric(&outcome, link, Metric::Utilization) * 10e6).round();
    assert_eq!(microseconds("b>a"), 100.0 * 1000.0 + 2.0 * 40.0);
    assert_eq!(microseconds("a>b"), 102.0 * 40.0);
    assert_eq!((work.link_transmissions, flows[0].delivered_bytes), (204, 96_000));
    assert_eq!(outcome.overall(Metric::Goodput), Some(8.0 * 96_000.0 / 10.0));
}

#[test]
fn a_capped_flow_gets_its_rate() {
    let capped = Flow { max_rate: Some(FlowRate(1e6)), ..Flow::new(0.0, 1 << 30) };
    let (outcome, work, flows) = replay(&one_link("", ""), vec![capped]);
    assert!((link_metric(&outcome, "a>b", Metric::Utilization) - 0.125).abs() < 1e-3);
    assert_eq!(flows[0].fct, None);
    assert!(work.data_packets <= work.delivered_bytes / 960 + 14, "nothing is sent twice");
}

#[test]
fn udp_keeps_its_rate_and_loses_what_does_not_fit() {
    let outcome =
        simulate(&one_link("", r#"udp = [{ count = 2, rate = "5Mbps", spread = "1s" }]"#));
    assert!((link_metric(&outcome, "a>b", Metric::DropRate) - 0.2).abs() < 1e-3);
    let throughput = outcome.overall(Metric::FlowThroughputMean).unwrap();
    assert!((throughput / (4e6 * 0.972) - 1.0).abs() < 1e-3);
    assert_eq!(link_metric(&outcome, "b>a", Metric::PacketsArrived), 0.0);
    assert_within(outcome.overall(Metric::DatagramLossRate).unwrap(), 0.2..0.23);
    // A full buffer of 1,000 packets, and half the round trip.
    assert_within(outcome.overall(Metric::DatagramDelayMean).unwrap(), 1.049..1.052);
}

#[test]
fn recorded_datagrams_are_spread_over_their_duration() {
    let call = Flow {
        protocol: UDP,
        reverse_bytes: 7,
        packets: Some(100),
        duration: Some(Delay(4.0)),
        ..Flow::new(8.0, 17_200)
    };
    let (outcome, work, flows) = replay(&one_link("", ""), vec![call]);
    assert_eq!(work.link_transmissions, 101);
    assert_eq!((flows[0].delivered_bytes, flows[0].fct), (17_207, None));
    assert_eq!(link_metric(&outcome, "a>b", Metric::PacketsSent), 50.0);
    assert_eq!(outcome.overall(Metric::FlowsUnfinished), Some(0.0));
    assert_eq!(flows[0].loss_rate, Some(0.0));
    assert_within(flows[0].delay_mean.unwrap(), 0.050_19..0.050_21);
}

#[test]
fn long_lived_flows_count_while_they_are_on() {
    let scenario = one_link(
        "max_window = 10",
        r#"long_lived = [{ count = 1, stop = "14s" }, { count = 1, start = "18s" }]"#,
    );
    let outcome = simulate(&scenario);
    assert!((outcome.overall(Metric::ActiveFlowsMean).unwrap() - 0.6).abs() < 1e-12);
    let goodput = outcome.subjects.last().unwrap().series_of(Metric::Goodput).unwrap();
    let window_rate = 10.0 * 960.0 * 8.0 / 0.10104;
    assert!((goodput[12].unwrap() / window_rate - 1.0).abs() < 0.02);
    assert_eq!(goodput[15..18], [Some(0.0); 3]);
}

#[test]
fn weights_count_in_the_statistics_and_unfinished_flows_beside_them() {
    let flow = |start, bytes, weight| Flow { weight, ..Flow::new(start, bytes) };
    let flows = vec![
        flow(1.0, 960, 9.0),
        flow(11.0, 0, 3.0),
        flow(12.0, 960, 1.0),
        flow(19.95, 960, 0.5),
        flow(21.0, 960, 1.0),
    ];
    let (outcome, work, _) = replay(&one_link("", ""), flows);
    let overall = |metric| outcome.overall(metric).unwrap();
    assert_eq!((overall(Metric::FlowsCompleted), overall(Metric::FlowsUnfinished)), (4.0, 0.5));
    assert_eq!(work.flows, 4);
    assert!((overall(Metric::FctMean) * 1e6 - (4 * HANDSHAKE + ROUND) as f64 / 4.0).abs() < 1e-6);
}

#[test]
fn finished_flows_give_their_slots_back() {
    let hosts = hosts_after_tiny_flows(&one_link("", ""));
    // A flow lasts just over 250 ms, so 13 overlap, with two transfers each.
    assert_eq!(hosts.classic.transfers.len(), 26);
}
