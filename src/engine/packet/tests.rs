//! Whole runs whose results follow by arithmetic, and the exact test of the slow law.

use rand::RngExt;

use super::*;
use crate::flow::{Draw, Flow, UDP};
use crate::outcome::{FlowResult, Metric, Scope};
use crate::scale::{Alpha, Law, Role};
use crate::scenario::Scenario;
use crate::units::{Delay, FlowRate, TraceTime};

impl Observer for Vec<FlowResult> {
    fn flow_ended(&mut self, flow: FlowResult) -> Result<()> {
        self.push(flow);
        Ok(())
    }

    fn progressed(&mut self, _: f64) {}
}

fn replay(scenario: &Scenario, flows: Vec<Flow>) -> (Outcome, Work, Vec<FlowResult>) {
    let mut results = Vec::new();
    let (outcome, work) =
        run(&mut Workload::new(scenario, Box::new(flows.into_iter().map(Ok))), &mut results)
            .unwrap();
    (outcome, work, results)
}

/// 8 Mb/s, so that a byte takes a microsecond, and a round trip of 100 ms.
fn one_link(tcp: &str, group: &str) -> Scenario {
    let text = format!(
        r#"
        duration = "20s"
        warmup = "10s"
        tcp = {{ mss = "960B", initial_window = 2, {tcp} }}
        link = [{{ from = "a", to = "b", capacity = "8Mbps", delay = "1ms", buffer = "1000p" }}]
        group = [{{ name = "g", from = "a", to = "b", rtt = "100ms", {group} }}]
        "#
    );
    Scenario::from_text(&text).unwrap()
}

fn fct_in_microseconds(tcp: &str, flow: Flow) -> u64 {
    (replay(&one_link(tcp, ""), vec![flow]).2[0].fct.unwrap() * 1e6).round() as u64
}

fn link_metric(outcome: &Outcome, name: &str, metric: Metric) -> f64 {
    outcome.in_scope(Scope::Link).find(|link| link.name == name).unwrap().value(metric).unwrap()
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
    assert_eq!(
        fct_in_microseconds("delayed_ack = \"40ms\"", upload(960)),
        HANDSHAKE + ROUND + 40_000
    );
    assert_eq!(
        fct_in_microseconds("", Flow { rtt: Some(Delay(0.01)), ..upload(960) }),
        HANDSHAKE + ROUND - 180_000
    );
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
    assert_eq!(
        (microseconds("b>a"), microseconds("a>b")),
        (100.0 * 1000.0 + 2.0 * 40.0, 102.0 * 40.0)
    );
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
    let (outcome, ..) = replay(
        &one_link("", r#"udp = [{ count = 2, rate = "5Mbps", spread = "1s" }]"#),
        Vec::new(),
    );
    assert!((link_metric(&outcome, "a>b", Metric::DropRate) - 0.2).abs() < 1e-3);
    assert!(
        (outcome.overall(Metric::FlowThroughputMean).unwrap() / (4e6 * 0.972) - 1.0).abs() < 1e-3
    );
    assert_eq!(link_metric(&outcome, "b>a", Metric::PacketsArrived), 0.0);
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
    assert_eq!(
        (work.link_transmissions, flows[0].delivered_bytes, flows[0].fct),
        (101, 17_207, None)
    );
    assert_eq!(link_metric(&outcome, "a>b", Metric::PacketsSent), 50.0);
    assert_eq!(outcome.overall(Metric::FlowsUnfinished), Some(0.0));
}

#[test]
fn long_lived_flows_count_while_they_are_on() {
    let scenario = one_link(
        "max_window = 10",
        r#"long_lived = [{ count = 1, stop = "14s" }, { count = 1, start = "18s" }]"#,
    );
    let (outcome, ..) = replay(&scenario, Vec::new());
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
    assert_eq!(
        (overall(Metric::FlowsCompleted), overall(Metric::FlowsUnfinished), work.flows),
        (4.0, 0.5, 4)
    );
    assert!((overall(Metric::FctMean) * 1e6 - (4 * HANDSHAKE + ROUND) as f64 / 4.0).abs() < 1e-6);
}

/// Congested both ways, with every kind of flow, and no figure round.
fn busy_network(tcp: &str, queue: &str) -> (Scenario, Vec<Flow>) {
    let text = format!(
        r#"
        duration = "6s"
        warmup = "1s"
        interval = "1s"
        tcp = {{ mss = "1237B", min_rto = "173ms", initial_rto = "0.91s", {tcp} }}
        link = [
          {{ from = "a", to = "b", capacity = "7.7131Mbps", delay = "1.337ms", buffer = "41p", queue = {queue} }},
          {{ from = "b", to = "c", capacity = "5.31977Mbps", delay = "0.713ms", buffer = "47311B", queue = {queue} }},
        ]
        group = [
          {{ name = "far", from = "a", to = "c", rtt = "61.7ms", long_lived = [{{ count = 3, stop = "4s" }}] }},
          {{ name = "back", from = "c", to = "b", rtt = "23.3ms", udp = [{{ rate = "613.7kbps", packet_size = "517B" }}] }},
        ]
        "#
    );
    let mut random = Seed(1).stream(Purpose::Sizes, 0);
    let flows = (0..150).map(|id| Flow {
        id,
        reverse_bytes: if id % 2 == 0 { random.random_range(0..60_000) } else { 0 },
        group: Some(if id % 3 == 0 { "back" } else { "far" }.into()),
        rtt: (id % 5 == 0).then(|| Delay(random.random_range(0.01..0.1))),
        max_rate: (id % 7 == 0).then_some(FlowRate(1.2347e6)),
        protocol: if id % 11 == 0 { UDP } else { crate::flow::TCP },
        duration: Some(Delay(0.7713)),
        ..Flow::new(id as f64 * 0.037_131, random.random_range(0..40_000))
    });
    (Scenario::from_text(&text).unwrap(), flows.collect())
}

/// The paper's equation 7: with every flow kept and every start divided by alpha, the slowed
/// network does what the original does, event for event.
fn assert_slow_law_is_exact(tcp: &str, queue: &str, alpha: f64) {
    let (full, flows) = busy_network(tcp, queue);
    let mut slow = full
        .shrunk(Law::Slow, Draw { alpha: Alpha::new(alpha).unwrap(), seed: full.seed, replica: 0 })
        .unwrap();
    let stretch = |time: &mut TraceTime| time.0 /= alpha;
    [&mut slow.duration, &mut slow.warmup, &mut slow.interval].into_iter().for_each(stretch);
    slow.groups
        .iter_mut()
        .flat_map(|group| &mut group.populations)
        .flat_map(|batch| &mut batch.stop)
        .for_each(stretch);
    let stretched =
        flows.iter().map(|flow| Flow { start: flow.start / alpha, ..flow.clone() }).collect();
    let ((expected, expected_work, expected_flows), (outcome, work, flows)) =
        (replay(&full, flows), replay(&slow, stretched));

    let case = format!("{tcp} over {queue} at {alpha}");
    assert!(
        link_metric(&expected, "b>c", Metric::DropRate) > 0.005,
        "{case}: there is no loss to repair"
    );
    assert_eq!(work, expected_work, "{case}");
    let in_ticks = |flows: &[FlowResult], speed: f64| -> Vec<_> {
        flows
            .iter()
            .map(|flow| {
                (
                    flow.id,
                    flow.delivered_bytes,
                    flow.fct.map(|fct| (fct * speed * 1e12).round() as u64),
                )
            })
            .collect()
    };
    assert_eq!(in_ticks(&flows, alpha), in_ticks(&expected_flows, 1.0), "{case}");
    for (subject, original) in outcome.subjects.iter().zip(&expected.subjects) {
        for metric in [
            Metric::Utilization,
            Metric::DropRate,
            Metric::QueueMean,
            Metric::QueueDelayMean,
            Metric::ActiveFlowsMean,
        ] {
            let back = subject.value(metric).map_or(0.0, |value| {
                if metric.role() == Role::Delay { value * alpha } else { value }
            });
            assert!(
                (back - original.value(metric).unwrap_or(0.0)).abs() <= 1e-12 * back,
                "{case}: {metric:?} of {}",
                subject.name
            );
        }
    }
}

#[test]
fn the_slow_law_is_exact_for_every_algorithm_and_queue() {
    let algorithms = [
        r#"algorithm = "tahoe""#,
        r#"algorithm = "reno""#,
        r#"algorithm = "newreno", sack = false"#,
        r#"algorithm = "newreno", sack = false, delayed_ack = "37ms""#,
        r#"algorithm = "newreno", sack = true"#,
        r#"algorithm = { kind = "aimd", a = 1.7, b = 0.31 }, sack = false"#,
        r#"algorithm = { kind = "binomial", a = 1.3, b = 0.6, k = 0.4, l = 0.6 }"#,
    ];
    let queues = [
        r#""droptail""#,
        r#"{ kind = "red", min_th = 5.3, max_th = 23.1, max_p = 0.13, w = 0.0071 }"#,
        r#"{ kind = "pi", a = 1.83e-4, b = 1.71e-4, target = 11.3, interval = "6.1ms" }"#,
    ];
    let mut alphas = [0.1, 0.037, 0.713_9, 0.000_31].into_iter().cycle();
    for tcp in algorithms {
        for (queue, alpha) in queues.into_iter().zip(&mut alphas) {
            assert_slow_law_is_exact(tcp, queue, alpha);
        }
    }
}

#[test]
fn under_heavy_loss_every_flow_still_delivers_exactly_its_payload() {
    for tcp in [
        r#"algorithm = "tahoe""#,
        r#"algorithm = "reno""#,
        "sack = false",
        "sack = true",
        "delayed_ack = \"40ms\"",
    ] {
        let (mut scenario, mut flows) =
            busy_network(tcp, r#"{ kind = "red", min_th = 1, max_th = 4, max_p = 0.5, w = 0.3 }"#);
        scenario.duration = TraceTime(3000.0);
        scenario.groups[1].populations.clear();
        flows.retain(|flow| flow.protocol != UDP);
        for result in replay(&scenario, flows).2.iter().filter(|result| result.id.is_some()) {
            assert!(result.fct.is_some(), "{tcp}: {result:?}");
            assert_eq!(
                Some(result.delivered_bytes),
                result.bytes.zip(result.reverse_bytes).map(|(there, back)| there + back)
            );
        }
    }
}

#[test]
fn finished_flows_give_their_slots_back() {
    let scenario = one_link("", "");
    let flows =
        (0..1000).map(|n| Ok(Flow { reverse_bytes: 1, ..Flow::new(f64::from(n) * 0.02, 1) }));
    let (mut workload, mut results) = (Workload::new(&scenario, Box::new(flows)), Vec::new());
    let mut run = Run::new(&workload, &mut results);
    run.advance(run.timeline.end, &mut workload.next().unwrap(), &mut workload).unwrap();
    // A flow lasts just over 250 ms, so 13 overlap, with two transfers each.
    assert_eq!(run.transfers.len(), 26);
}
