//! The main job.

use crate::support::{Sandbox, assert_near};

#[test]
fn the_readme_command_replays_its_small_trace_whole() {
    let sandbox = Sandbox::new();
    let readme = include_str!("../../README.md");
    let command = readme
        .lines()
        .find_map(|line| line.trim().strip_prefix("cargo run --release -- "))
        .unwrap();
    let printed = sandbox.run(&command.replace("traces/", "@/traces/"));
    let shown = readme.split("```text\n").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(printed, shown, "the README shows what the command prints");
    assert_eq!(
        sandbox.list("out"),
        [
            "distributions.parquet",
            "errors.parquet",
            "flows.parquet",
            "metrics.parquet",
            "report.html",
            "run.json",
            "series.parquet"
        ]
    );
}

#[test]
fn on_an_ample_link_every_download_arrives_in_full() {
    let sandbox = Sandbox::new();
    let trace = sandbox.json("generate --rate 100 --duration 3s --download --sizes lognormal:mean=30kB -o trace.pcap.zst");
    let run = sandbox.json("predict trace.pcap.zst --capacity 10Gbps -o out");
    assert_eq!(
        (&run["delivered_bytes"], &run["flows"]),
        (&trace["payload_bytes"], &trace["flows"])
    );
    assert!(
        sandbox.metric("out", "server>client", "throughput")
            > 20.0 * sandbox.metric("out", "client>server", "throughput")
    );
}

#[test]
fn flags_set_what_is_otherwise_assumed() {
    let sandbox = Sandbox::new();
    sandbox.write("hand.csv", "start,bytes,rtt\n1,1448,0.2\n0.5,1448,\n10,0,\n");
    let fcts = |flags: &str| {
        sandbox
            .run(&format!("predict hand.csv --capacity 1Tbps --set tcp.jitter=0s{flags} -o out"));
        let flows = sandbox.table("out/flows.parquet");
        let fcts = flows.numbers("fct").into_iter().map(|fct| (fct.unwrap() * 1e3).round());
        flows.numbers("flow").into_iter().flatten().zip(fcts).take(2).collect::<Vec<_>>()
    };
    assert_eq!(fcts(""), [(1.0, 100.0), (0.0, 400.0)]);
    assert_eq!(fcts(" --rtt 10ms"), [(1.0, 20.0), (0.0, 20.0)]);
    assert_eq!(fcts(" --rtt 10ms --set tcp.handshake=false"), [(1.0, 10.0), (0.0, 10.0)]);
}

#[test]
fn every_scenario_runs() {
    let sandbox = Sandbox::new();
    let names = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/scenarios")).unwrap();
    for name in names.map(|entry| entry.unwrap().file_name().into_string().unwrap()) {
        if ["million-nodes.toml", "tree-16.toml", "isp-large.toml"].contains(&name.as_str()) {
            let smaller = if name.starts_with("isp") { "routers=[3,9,20]" } else { "fanout=3" };
            sandbox.run(&format!("predict @/scenarios/{name} --set topology.{smaller} -o out"));
            assert!(sandbox.metric("out", "pairs", "flow_throughput_mean") > 0.5 * 70e3, "{name}");
            continue;
        }
        let alpha = if name.contains("farm") { 0.25 } else { 0.02 };
        let shorter =
            if name.starts_with("mesonet") { " --set duration=2s --set warmup=1s" } else { "" };
        let run =
            sandbox.json(&format!("predict @/scenarios/{name} --alpha {alpha}{shorter} -o out"));
        let mut loads =
            run["metrics"].as_array().unwrap().iter().filter(|row| row["metric"] == "utilization");
        assert!(loads.any(|row| row["value"].as_f64() > Some(0.2)), "{name}");
    }
}

#[test]
fn the_tables_agree_with_each_other() {
    let sandbox = Sandbox::with_network();
    sandbox.run("predict net.toml --flows trace.pcap --alpha 0.5 --law slow --set duration=10s --set warmup=0s -o out");
    let [flows, series, distributions] = ["flows", "series", "distributions"]
        .map(|table| sandbox.table(&format!("out/{table}.parquet")));
    let mut fcts: Vec<f64> = flows.numbers("fct").into_iter().flatten().collect();
    fcts.sort_by(f64::total_cmp);
    let metric = |name, metric| sandbox.metric("out", name, metric);
    assert_near(metric("all", "fct_mean"), fcts.iter().sum::<f64>() / fcts.len() as f64, 1e-9);
    assert_near(metric("all", "fct_p90"), fcts[(fcts.len() * 9).div_ceil(10) - 1], 0.002);
    assert_eq!(metric("all", "flows_completed"), 2.0 * fcts.len() as f64);
    assert_eq!(
        distributions.of("all", "fct", "weight").into_iter().flatten().sum::<f64>(),
        2.0 * fcts.len() as f64
    );
    assert_eq!(
        series.of("a>b", "utilization", "time"),
        (0..10).map(|second| Some(f64::from(second))).collect::<Vec<_>>()
    );
    for (name, of) in [
        ("a>b", "utilization"),
        ("b>c", "queue_mean"),
        ("all", "active_flows_mean"),
        ("bulk", "goodput"),
    ] {
        assert_near(
            series.of(name, of, "value").into_iter().flatten().sum::<f64>() / 10.0,
            metric(name, of),
            1e-9,
        );
    }
    let [lengths, shares] =
        ["value", "weight"].map(|column| distributions.of("b>c", "queue_length", column));
    let mean_length =
        lengths.iter().zip(shares).map(|(length, share)| length.unwrap() * share.unwrap()).sum();
    assert_near(mean_length, metric("b>c", "queue_mean"), 1e-9);
}
