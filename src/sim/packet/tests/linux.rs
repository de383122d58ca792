//! Flows on the linux stack, with what they bring of their own.

use super::*;
use crate::base::units::FlowRate;
use crate::model::flow::{FlowOverrides, UDP};
use crate::protocol::exchange::Exchanges;

const STEADY: &str = r#"jitter = "0s""#;

fn upload(bytes: u64, own: FlowOverrides) -> Flow {
    Flow { own, ..Flow::new(10.0, bytes) }
}

#[test]
fn a_lone_flow_opens_sends_and_closes() {
    let (outcome, work, flows) =
        replay(&dumbbell(STEADY, "", ""), vec![upload(1448, FlowOverrides::default())]);
    // Two SYNs of 60 bytes; then the handshake's ACK, the segment and its ACK.
    let bytes_in_turn = (2 * 60 + 52 + 1500 + 52) as f64;
    assert!((flows[0].fct.unwrap() - (0.08 + bytes_in_turn * 8.0 / 12e6)).abs() < 1e-9);
    assert_eq!(work.link_transmissions, 8);
    assert_eq!(link_metric(&outcome, "a>b", Metric::PacketsSent), 5.0);
}

#[test]
fn places_are_given_back_whether_or_not_the_close_gets_through() {
    let linux = hosts_after_tiny_flows(&dumbbell("", "loss = 0.02", "")).linux;
    assert!(linux.accounts.len() < 30 && linux.vacant.len() == linux.accounts.len());
}

#[test]
fn a_stream_keeps_its_pauses_and_its_response_times_leave_them_out() {
    let exchanges =
        Exchanges::parse(&format!("0:300:0.5:1000{}", " 2:0:0:1000".repeat(20))).unwrap();
    let own = FlowOverrides { exchanges, ..FlowOverrides::default() };
    let stream = Flow { reverse_bytes: 21_000, ..upload(300, own) };
    let (outcome, _, flows) = replay(&dumbbell(STEADY, "", ""), vec![stream]);
    assert_eq!(flows[0].fct, None);
    assert_eq!((flows[0].response_times.len(), flows[0].delivered_bytes), (15, 15_300));
    assert_within(outcome.overall(Metric::ResponseTimeMean).unwrap(), 0.040..0.041);
    assert_eq!(outcome.overall(Metric::ExchangesCompleted), Some(15.0));
}

#[test]
fn a_flow_keeps_to_its_own_window_rate_and_segment_size() {
    let link = |flow: Flow, metric| {
        link_metric(&replay(&dumbbell("", "", ""), vec![flow]).0, "a>b", metric)
    };
    // Ten packets in a round trip of 40 ms, and two more for sending the pair that an ACK waits for.
    let windowed =
        upload(1 << 30, FlowOverrides { receive_window: Some(14_480), ..FlowOverrides::default() });
    assert_within(link(windowed, Metric::Utilization), 0.23..0.245);
    let capped = Flow { max_rate: Some(FlowRate(3e6)), ..Flow::new(10.0, 1 << 30) };
    assert_within(link(capped, Metric::Utilization), 0.248..0.25);
    let small_segments = upload(50_000, FlowOverrides { mss: Some(500), ..Default::default() });
    assert_eq!(link(small_segments, Metric::PacketsSent), 104.0);
}

#[test]
fn flows_that_were_running_carry_on_at_their_rate_without_a_burst() {
    let busiest = |running_rate| {
        let flows = (0..4)
            .map(|_| upload(1 << 30, FlowOverrides { running_rate, ..FlowOverrides::default() }))
            .collect();
        let mut scenario = dumbbell("", "", "");
        scenario.duration.0 = 10.2;
        let outcome = replay(&scenario, flows).0;
        [Metric::Utilization, Metric::QueueP99].map(|metric| link_metric(&outcome, "a>b", metric))
    };
    let [utilization, queue] = busiest(Some(FlowRate(1.5e6)));
    assert_within(utilization, 0.5..0.7);
    assert!(queue < 10.0 && busiest(None)[1] > 40.0, "{queue}");
}

#[test]
fn quic_yields_to_congestion_and_other_udp_does_not() {
    let drop_rate = |is_quic| {
        let flow = Flow {
            protocol: UDP,
            is_quic,
            duration: Some(crate::base::units::Delay(10.0)),
            ..upload(30_000_000, FlowOverrides::default())
        };
        let (outcome, _, flows) = replay(&dumbbell("", "", ""), vec![flow]);
        assert_eq!(flows[0].fct.is_some(), is_quic);
        link_metric(&outcome, "a>b", Metric::DropRate)
    };
    assert!(drop_rate(true) < 0.02 && drop_rate(false) > 0.4);
}

#[test]
fn a_group_deals_its_algorithms_in_their_shares() {
    let scenario = dumbbell(
        r#"algorithm = [{ kind = "cubic", share = 3 }, { kind = "bbr" }]"#,
        "",
        r#"long_lived = [{ count = 8, stop = "1s" }]"#,
    );
    let trace = (0..2000).map(|id| Flow { id, ..Flow::new(id as f64 / 100.0, 0) });
    let flows = replay(&scenario, trace.collect()).2;
    let on_bbr = |is_long_lived| {
        let of_kind = flows.iter().filter(|flow| flow.id.is_none() == is_long_lived);
        of_kind.filter(|flow| flow.algorithm == Some("bbr")).count()
    };
    assert_eq!(on_bbr(true), 2);
    assert_within(on_bbr(false) as f64, 440.0..560.0);
}

#[test]
fn bbr_fills_a_deep_buffered_link_without_a_queue_and_drains_it_every_ten_seconds() {
    let mut scenario = dumbbell(r#"algorithm = "bbr""#, "", "long_lived = [{}]");
    scenario.interval.0 = 0.1;
    let outcome = simulate(&scenario);
    // The draft puts the cost of ProbeRTT at 2%. The path holds 40 packets.
    assert_within(link_metric(&outcome, "a>b", Metric::Utilization), 0.965..0.99);
    assert_within(link_metric(&outcome, "a>b", Metric::QueueMean), 0.0..8.0);
    let series = outcome.subjects[0].series_of(Metric::Utilization).unwrap();
    let dips = series[10..].windows(2).filter(|pair| pair[0] > Some(0.3) && pair[1] <= Some(0.3));
    assert_eq!(dips.count(), 3);
}

#[test]
fn at_one_percent_of_random_loss_bbr_keeps_its_rate_and_reno_follows_the_square_root_law() {
    let utilization = |algorithm| {
        let tcp = format!(r#"algorithm = "{algorithm}""#);
        let scenario = dumbbell(&tcp, r#"loss = "1%""#, "long_lived = [{}]");
        link_metric(&simulate(&scenario), "a>b", Metric::Utilization)
    };
    assert_within(utilization("bbr"), 0.9..1.0);
    // A window of about 1.22 / sqrt(p), on a path that holds 41.
    assert_within(41.0 * utilization("newreno"), 10.5..14.0);
}

#[test]
fn dctcp_keeps_the_link_full_with_the_queue_at_its_threshold() {
    let scenario = dumbbell(
        r#"algorithm = "dctcp""#,
        r#"queue = { kind = "step", threshold = 20 }"#,
        "long_lived = [{ count = 2 }]",
    );
    let outcome = simulate(&scenario);
    let link = |metric| link_metric(&outcome, "a>b", metric);
    // Alizadeh and others: the queue peaks at K + N, and swings by sqrt(2 N (C RTT + K)) / 2, or 8.
    assert_eq!((link(Metric::Utilization), link(Metric::DropRate)), (1.0, 0.0));
    assert_within(link(Metric::QueueP99), 21.0..26.0);
    assert_within(link(Metric::QueueMean), 14.0..22.0);
}

#[test]
fn bbr_leaves_its_startup_though_the_peers_window_holds_it_back() {
    // The path holds 40 packets, so a window of 110 would keep 70 ms of them waiting.
    let scenario =
        dumbbell(r#"algorithm = "bbr", max_window = 110"#, "", "long_lived = [{ count = 1 }]");
    assert_within(link_metric(&simulate(&scenario), "a>b", Metric::QueueDelayMean), 0.0..0.01);
}
