//! What each queue does to long-lived flows, against what its RFC promises.

use super::*;

const EIGHT_FLOWS: &str = r#"long_lived = [{ count = 8, spread = "1s" }]"#;

fn outcome(tcp: &str, queue: &str, group: &str) -> Outcome {
    simulate(&dumbbell(tcp, &format!("queue = {queue}"), group))
}

#[test]
fn codel_and_pie_hold_the_delay_near_their_targets_on_a_busy_link() {
    for (queue, delay) in [
        (r#""codel""#, 0.005..0.015),
        (r#""fq_codel""#, 0.003..0.015),
        (r#""pie""#, 0.0135..0.017),
        (r#"{ kind = "pie", target = "40ms" }"#, 0.037..0.043),
    ] {
        let outcome = outcome("", queue, EIGHT_FLOWS);
        assert_within(link_metric(&outcome, "a>b", Metric::QueueDelayMean), delay);
        assert_within(link_metric(&outcome, "a>b", Metric::Utilization), 0.93..1.01);
    }
}

#[test]
fn with_ecn_each_queue_marks_instead_of_dropping_unless_told_not_to() {
    for kind in ["step", "red", "pi", "pie", "codel", "fq_codel"] {
        let rates = |ecn| {
            let queue = format!(r#"{{ kind = "{kind}", ecn = {ecn} }}"#);
            let outcome = outcome(r#"algorithm = "newreno", ecn = true"#, &queue, EIGHT_FLOWS);
            [Metric::MarkRate, Metric::DropRate]
                .map(|metric| link_metric(&outcome, "a>b", metric) > 0.0)
        };
        assert_eq!((rates(true), rates(false)[0]), ([true, false], false), "{kind}");
    }
}

#[test]
fn fq_codel_spares_a_sparse_flow_and_holds_a_flood_to_its_share() {
    let sparse = format!(r#"{EIGHT_FLOWS}, udp = [{{ rate = "64kbps", packet_size = "200B" }}]"#);
    let delay =
        |queue| outcome("", queue, &sparse).overall(Metric::DatagramDelayMean).unwrap() - 0.02;
    // It waits for the packet being sent, and for other queues that have only just become busy.
    assert_within(delay(r#""fq_codel""#), 0.0..0.002);
    assert_within(delay(r#""codel""#), 0.005..0.015);
    let flood = r#"long_lived = [{ count = 3 }], udp = [{ rate = "24Mbps" }]"#;
    let flows = replay(&dumbbell("", r#"queue = "fq_codel""#, flood), Vec::new()).2;
    let total: u64 = flows.iter().map(|flow| flow.delivered_bytes).sum();
    for flow in flows {
        assert_within(flow.delivered_bytes as f64 / total as f64, 0.2..0.4);
    }
}

#[test]
fn framing_takes_capacity_and_random_loss_takes_its_share_on_either_kind_of_link() {
    for queue in ["droptail", "codel"] {
        let link = format!(r#"queue = "{queue}", overhead = "50B", loss = 0.1"#);
        let group = r#"udp = [{ rate = "3Mbps", packet_size = "100B" }]"#;
        let outcome = simulate(&dumbbell("", &link, group));
        assert_within(link_metric(&outcome, "a>b", Metric::DropRate), 0.097..0.103);
        let utilization = link_metric(&outcome, "a>b", Metric::Utilization);
        assert_within(utilization / (0.25 * 1.5 * 0.9), 0.995..1.005);
    }
}

#[test]
fn a_codel_that_never_acts_is_a_drop_tail_queue() {
    let runs = [r#""droptail""#, r#"{ kind = "codel", target = "1h" }"#]
        .map(|queue| outcome("", queue, EIGHT_FLOWS));
    for metric in [
        Metric::Utilization,
        Metric::DropRate,
        Metric::QueueMean,
        Metric::QueueDelayMean,
        Metric::QueueP90,
    ] {
        let [plain, scheduled] = runs.each_ref().map(|outcome| link_metric(outcome, "a>b", metric));
        assert!(plain > 0.0 && plain == scheduled, "{metric:?}: {plain} {scheduled}");
    }
}
