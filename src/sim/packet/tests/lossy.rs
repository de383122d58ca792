//! Every algorithm over every queue on a congested network: the exact test of the slow law, and delivery.

use rand::RngExt;

use super::*;
use crate::base::random::{Purpose, Seed};
use crate::base::scale::{Alpha, Law, Role};
use crate::base::units::{Delay, FlowRate, TraceTime};
use crate::model::flow::{FlowOverrides, UDP};
use crate::model::sample_design::Draw;
use crate::protocol::exchange::Exchanges;
use crate::protocol::transport::Algorithm;

/// Congested both ways, with every kind of flow, and no figure round.
fn busy_network(tcp: &str, queue: &str) -> (Scenario, Vec<Flow>) {
    let text = format!(
        r#"
        duration = "6s"
        warmup = "1s"
        interval = "1s"
        tcp = {{ mss = "1237B", min_rto = "173ms", initial_rto = "0.91s", {tcp} }}
        link = [
          {{ from = "a", to = "b", capacity = "7.7131Mbps", delay = "1.337ms", buffer = "41p", overhead = "38B", queue = {queue} }},
          {{ from = "b", to = "c", capacity = "5.31977Mbps", delay = "0.713ms", buffer = "47311B", loss = 0.003, queue = {queue} }},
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
        protocol: if id % 11 == 0 { UDP } else { crate::model::flow::TCP },
        duration: Some(Delay(0.7713)),
        is_quic: id % 22 == 0,
        own: FlowOverrides {
            mss: (id % 13 == 0).then_some(911),
            receive_window: (id % 17 == 0).then_some(7000),
            running_rate: (id % 9 == 0).then_some(FlowRate(713e3)),
            exchanges: Exchanges::parse(if id % 4 == 0 {
                "0.0131:3:0.0713:5 0.3171:0:0:9 0:4:*:4 0.0071:2:0:0"
            } else {
                ""
            })
            .unwrap(),
            ..FlowOverrides::default()
        },
        ..Flow::new(id as f64 * 0.037_131, random.random_range(0..40_000))
    });
    (Scenario::from_text(&text).unwrap(), flows.collect())
}

/// The paper's equation 7: with every flow kept and every start divided by alpha, the slowed
/// network does what the original does, event for event.
fn assert_slow_law_is_exact(tcp: &str, queue: &str, alpha: f64) {
    let (full, flows) = busy_network(tcp, queue);
    let (mut long, stretch) = (full.clone(), |time: &mut TraceTime| time.0 /= alpha);
    [&mut long.duration, &mut long.warmup, &mut long.interval].into_iter().for_each(stretch);
    let mut slow =
        long.shrunk(Law::Slow, Draw::plain(Alpha::new(alpha).unwrap(), full.seed)).unwrap();
    std::sync::Arc::make_mut(&mut slow.groups)
        .iter_mut()
        .flat_map(|group| group.long_lived.iter_mut().chain(&mut group.udp))
        .flat_map(|batch| &mut batch.stop)
        .for_each(stretch);
    let stretched =
        flows.iter().map(|flow| Flow { start: flow.start / alpha, ..flow.clone() }).collect();
    let ((expected, expected_work, expected_flows), (outcome, work, flows)) =
        (replay(&full, flows), replay(&slow, stretched));

    let case = format!("{tcp} over {queue} at {alpha}");
    let signals =
        [Metric::DropRate, Metric::MarkRate].map(|metric| link_metric(&expected, "b>c", metric));
    assert!(signals.iter().any(|&rate| rate > 0.005), "{case}: there is no congestion");
    assert_eq!(work, expected_work, "{case}");
    let in_ticks = |flows: &[FlowResult], speed: f64| -> Vec<_> {
        let ticks = |time: &f64| (time * speed * 1e12).round() as u64;
        let of_flow = |flow: &FlowResult| {
            let response_times = Vec::from_iter(flow.response_times.iter().map(ticks));
            (flow.id, flow.delivered_bytes, response_times, flow.fct.as_ref().map(ticks))
        };
        flows.iter().map(of_flow).collect()
    };
    assert_eq!(in_ticks(&flows, alpha), in_ticks(&expected_flows, 1.0), "{case}");
    for (subject, original) in outcome.subjects.iter().zip(&expected.subjects) {
        for metric in [
            Metric::Utilization,
            Metric::DropRate,
            Metric::MarkRate,
            Metric::DatagramDelayMean,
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

const CLASSIC: [&str; 7] = [
    r#"algorithm = "tahoe""#,
    r#"algorithm = "reno""#,
    r#"algorithm = "newreno", sack = false"#,
    r#"algorithm = "newreno", sack = false, delayed_ack = "37ms""#,
    r#"algorithm = "newreno", sack = true"#,
    r#"algorithm = { kind = "aimd", a = 1.7, b = 0.31 }, sack = false"#,
    r#"algorithm = { kind = "binomial", a = 1.3, b = 0.6, k = 0.4, l = 0.6 }"#,
];
const LINUX: [&str; 7] = [
    r#"algorithm = "cubic""#,
    r#"algorithm = { kind = "cubic", c = 371.3 }, ecn = true, pacing = true"#,
    r#"algorithm = "bbr""#,
    r#"algorithm = "dctcp""#,
    r#"algorithm = "newreno", delayed_ack = "off", handshake = false"#,
    r#"algorithm = "binomial", slow_start_after_idle = false"#,
    r#"algorithm = [{ kind = "cubic", share = 2 }, { kind = "bbr" }, { kind = "dctcp" }]"#,
];

fn every_tcp() -> impl Iterator<Item = String> {
    let classic = CLASSIC.map(|tcp| format!(r#"stack = "classic", {tcp}"#));
    let by_rounds = Algorithm::every().filter(|own| matches!(own, Algorithm::Rounds(_)));
    let on_both_stacks = by_rounds.map(|own| own.name()).flat_map(|name| {
        ["linux", "classic"].map(|stack| {
            format!(r#"stack = "{stack}", algorithm = "{name}", initial_threshold = 19"#)
        })
    });
    classic.into_iter().chain(LINUX.map(String::from)).chain(on_both_stacks)
}

#[test]
fn the_slow_law_is_exact_for_every_algorithm_and_queue() {
    let queues = [
        r#""droptail""#,
        r#"{ kind = "step", threshold = "9173B" }"#,
        r#"{ kind = "red", min_th = 5.3, max_th = 23.1, max_p = 0.13, w = 0.0071 }"#,
        r#"{ kind = "red", min_th = "3173B", max_th = "9713B", w = 0.0071, gentle = true }"#,
        r#"{ kind = "pi", a = 1.83e-4, b = 1.71e-4, target = 11.3, interval = "6.1ms" }"#,
        r#""pie""#,
        r#""codel""#,
        r#"{ kind = "fq_codel", queues = 13 }"#,
    ];
    let mut alphas = [0.1, 0.037, 0.713_9, 0.000_31, 0.25].into_iter().cycle();
    for tcp in every_tcp() {
        for (queue, alpha) in queues.into_iter().zip(&mut alphas) {
            assert_slow_law_is_exact(&tcp, queue, alpha);
        }
    }
}

#[test]
fn under_heavy_loss_every_flow_still_delivers_exactly_its_payload() {
    for (tcp, queue) in every_tcp().flat_map(|tcp| {
        [r#"{ kind = "red", min_th = 1, max_th = 4, max_p = 0.5, w = 0.3 }"#, r#""fq_codel""#]
            .map(|queue| (tcp.clone(), queue))
    }) {
        let (mut scenario, mut flows) = busy_network(&tcp, queue);
        (scenario.duration, scenario.interval) = (TraceTime(30_000.0), TraceTime(1000.0));
        scenario.links.both_ways_mut(1).iter_mut().for_each(|link| link.loss = 0.12);
        let group = &mut std::sync::Arc::make_mut(&mut scenario.groups)[1];
        (group.long_lived, group.udp) = (Vec::new(), Vec::new());
        flows.retain(|flow| flow.protocol != UDP || flow.is_quic);
        for result in replay(&scenario, flows).2.iter().filter(|result| result.id.is_some()) {
            assert!(result.fct.is_some(), "{tcp}: {result:?}");
            assert_eq!(
                Some(result.delivered_bytes),
                result.bytes.zip(result.reverse_bytes).map(|(there, back)| there + back)
            );
        }
    }
}
