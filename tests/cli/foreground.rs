//! Groups that are exempt from thinning, and what is said of a scaled link.

use crate::support::{Sandbox, assert_near, number};

const NETWORK: &str = r#"
duration = "30s"
warmup = "5s"
traffic.flows = "rest.parquet"
link = [{ from = "a", to = "b", capacity = "200Mbps", buffer = "3000p" }]
group = [
  { name = "rest", from = "a", to = "b", default = true },
  { name = "backup", from = "a", to = "b", rtt = "40ms", foreground = true, long_lived = [{}] },
  { name = "call", from = "a", to = "b", rtt = "40ms", foreground = true, udp = [{ rate = "1Mbps" }] },
  { name = "mine", from = "a", to = "b", rtt = "40ms", foreground = true, match.port = [22] },
]
"#;

fn with_foreground() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("net.toml", NETWORK);
    sandbox.run("generate --capacity 200Mbps --load 0.6 --duration 30s --rtt 20ms..80ms --sizes lognormal:mean=20kB -o rest.parquet");
    let rows = (6..26).map(|start| format!("{start}.5,200000,22,0.04\n"));
    sandbox.write("mine.csv", format!("start,bytes,dst_port,rtt\n{}", String::from_iter(rows)));
    sandbox
}

#[test]
fn a_thinned_link_gives_them_their_share_at_full_scale_and_their_own_counts() {
    let sandbox = with_foreground();
    sandbox.run("replay net.toml --flows rest.parquet --flows mine.csv -o whole");
    sandbox.run("predict net.toml --flows rest.parquet --flows mine.csv --alpha 0.1 -o thin");
    for (name, metric, share) in [
        ("backup", "flow_throughput_mean", 0.1),
        ("backup", "goodput", 0.1),
        ("call", "datagrams_sent", 0.01),
        ("call", "goodput", 0.01),
        ("mine", "flows_completed", 1e-9),
        ("mine", "fct_mean", 0.25),
        ("all", "goodput", 0.03),
        ("a>b", "throughput", 0.03),
    ] {
        assert_near(
            sandbox.metric("thin", name, metric),
            sandbox.metric("whole", name, metric),
            share,
        );
        sandbox.assert_covers("thin", "whole", name, metric);
    }
    assert_eq!(sandbox.metric("whole", "mine", "flows_completed"), 20.0);
    sandbox.assert_covers("thin", "whole", "a>b", "queue_delay_mean");
    sandbox.assert_covers("thin", "whole", "call", "datagram_delay_mean");
}

#[test]
fn the_bar_of_a_large_transfer_reaches_its_time_at_full_scale() {
    let sandbox = with_foreground();
    sandbox.write("net.toml", NETWORK.replace(", long_lived = [{}]", ""));
    let rows = (2..9).map(|turn| format!("{},5000000,22,0.04\n", 3 * turn));
    sandbox.write("mine.csv", format!("start,bytes,dst_port,rtt\n{}", String::from_iter(rows)));
    let inputs = "net.toml --flows rest.parquet --flows mine.csv --capacity 400Mbps";
    sandbox.run(&format!("replay {inputs} -o whole"));
    for seed in 1..4 {
        sandbox.run(&format!("predict {inputs} --alpha 0.05 --seed {seed} -o thin"));
        ["fct_mean", "fct_p50", "response_time_mean"]
            .iter()
            .for_each(|metric| sandbox.assert_covers("thin", "whole", "mine", metric));
    }
}

#[test]
fn where_that_would_not_hold_they_are_refused() {
    let sandbox = with_foreground();
    sandbox.run("sample rest.parquet --alpha 0.1 -o sample.parquet");
    for (flags, expected) in [
        ("--alpha 0.02", "too few for foreground flows"),
        ("--alpha 0.5 --queue fq_codel", "the fq_codel queue of link a>b cannot allow for"),
        ("--alpha 0.5 --law slow", "only the thin law"),
        ("--alpha 0.5 --engine flow", "the flow engine cannot allow for"),
        ("--alpha 0.5 --sampling independent", "only in a balanced sample"),
        ("--flows sample.parquet", "drawn for this network"),
        ("--slices 5", "slices could miss"),
    ] {
        let refusal = sandbox.refusal(&format!("predict net.toml {flags} -o out"));
        assert!(refusal.contains(expected), "{flags}: {refusal}");
    }
}

#[test]
fn scale_export_and_a_dry_run_state_the_link_that_is_run() {
    let sandbox = Sandbox::new();
    sandbox.run("generate --capacity 1Gbps --duration 5s --rtt 40ms..100ms --sizes lognormal:mean=30kB,sigma=1.2 -o flows.parquet");
    let flags = "flows.parquet --capacity 1Gbps --alpha 0.05 --engine testbed";
    let commands = [
        format!("scale {flags} -o small.toml"),
        format!("predict {flags} --dry-run"),
        "export small.toml --for tc -o net.sh".into(),
    ];
    let links = commands.each_ref().map(|command| sandbox.json(command)["scaled_links"][0].clone());
    assert!(links.iter().all(|link| *link == links[0]), "{links:?}");
    let [capacity, packets, widening] =
        ["capacity", "buffer_packets", "widening"].map(|key| number(&links[0][key]));
    assert!(widening > 1.2);
    assert_near(capacity, 50e6 * widening, 1e-6);
    let script = sandbox.text("net.sh");
    assert!(
        script.contains(&format!("rate {capacity:.0}bit"))
            && script.contains(&format!("pfifo limit {packets}"))
    );
    assert!(script.contains("flows' own round trips"));
    assert!(
        commands.iter().all(|command| sandbox.run(command).contains("0.05 of 1 Gbps, widened"))
    );
}
