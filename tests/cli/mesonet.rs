//! Routers, sources and the `[mesonet]` table.

use crate::support::{Sandbox, assert_near};

/// X2, X3, X4, X5, X8, X9, X11, the first share of X12, and X15.
const FIGURE_6: [&str; 32] = [
    "1 800 0.5 3 0.7 5s 100 0.04 0.7",
    "1 1600 0.5 2 0.3 5s 100 0.04 0.3",
    "2 800 0.5 2 0.7 5s 100 0.02 0.3",
    "2 1600 0.5 3 0.3 5s 100 0.02 0.7",
    "1 800 1 2 0.3 5s 100 0.02 0.7",
    "1 1600 1 3 0.7 5s 100 0.02 0.3",
    "2 800 1 3 0.3 5s 100 0.04 0.3",
    "2 1600 1 2 0.7 5s 100 0.04 0.7",
    "1 800 0.5 3 0.3 7.5s 100 0.02 0.3",
    "1 1600 0.5 2 0.7 7.5s 100 0.02 0.7",
    "2 800 0.5 2 0.3 7.5s 100 0.04 0.7",
    "2 1600 0.5 3 0.7 7.5s 100 0.04 0.3",
    "1 800 1 2 0.7 7.5s 100 0.04 0.3",
    "1 1600 1 3 0.3 7.5s 100 0.04 0.7",
    "2 800 1 3 0.7 7.5s 100 0.02 0.7",
    "2 1600 1 2 0.3 7.5s 100 0.02 0.3",
    "1 800 0.5 2 0.3 5s 150 0.02 0.3",
    "1 1600 0.5 3 0.7 5s 150 0.02 0.7",
    "2 800 0.5 3 0.3 5s 150 0.04 0.7",
    "2 1600 0.5 2 0.7 5s 150 0.04 0.3",
    "1 800 1 3 0.7 5s 150 0.04 0.3",
    "1 1600 1 2 0.3 5s 150 0.04 0.7",
    "2 800 1 2 0.7 5s 150 0.02 0.7",
    "2 1600 1 3 0.3 5s 150 0.02 0.3",
    "1 800 0.5 2 0.7 7.5s 150 0.04 0.7",
    "1 1600 0.5 3 0.3 7.5s 150 0.04 0.3",
    "2 800 0.5 3 0.7 7.5s 150 0.02 0.3",
    "2 1600 0.5 2 0.3 7.5s 150 0.02 0.7",
    "1 800 1 3 0.3 7.5s 150 0.02 0.7",
    "1 1600 1 2 0.7 7.5s 150 0.02 0.3",
    "2 800 1 2 0.3 7.5s 150 0.04 0.3",
    "2 1600 1 3 0.7 7.5s 150 0.04 0.7",
];

const SMALL: &str = "@/scenarios/mesonet.toml --set mesonet.base_sources=2 --set mesonet.speed=80";

#[test]
fn experiment_1_has_the_conditions_of_figure_6_under_seven_algorithms() {
    let sandbox = Sandbox::new();
    let runs =
        sandbox.json("sweep @/scenarios/mesonet-experiment-1.toml --vary algorithm=bic --set duration=11s --dry-run");
    let condition = |run: &serde_json::Value| {
        let names = [
            "delay",
            "speed",
            "buffer",
            "sources",
            "interfaces",
            "think",
            "size",
            "larger",
            "share",
        ];
        let values = names
            .map(|name| run["values"][name].as_str().unwrap().trim_start_matches("{ documents = "));
        values.map(|value| value.split(',').next().unwrap()).join(" ")
    };
    assert_eq!(Vec::from_iter(runs["runs"].as_array().unwrap().iter().map(condition)), FIGURE_6);
    let first = sandbox.json("sweep @/scenarios/mesonet-experiment-1.toml --vary speed=800 --vary sources=3 --design grid --vary delay=1 --vary buffer=1 --vary think=5s --vary size=100 --vary interfaces=0.3 --vary share=0.3 --set duration=11s --dry-run");
    assert_eq!(first["runs"].as_array().unwrap().len(), 2 * 7);
}

#[test]
fn a_router_shares_one_queue_between_directions_and_an_ack_costs_it_a_packet() {
    let sandbox = Sandbox::new();
    let network = "duration='20s'\ntcp={algorithm='newreno',delayed_ack='off'}\nwire=[{from='a',to='r',delay='5ms'},{from='r',to='b',delay='10ms'}]\nrouter=[{name='r',capacity='12Mbps',buffer='60p'}]";
    let groups = "group=[{name='up',from='a',to='b',long_lived=[{}]},{name='down',from='b',to='a',long_lived=[{}]}]";
    sandbox.write("net.toml", format!("{network}\n{groups}"));
    sandbox.run("replay net.toml -o out");
    assert_near(sandbox.metric("out", "all", "goodput"), 500.0 * 1448.0 * 8.0, 0.03);
    assert_eq!(
        sandbox
            .table("out/metrics.parquet")
            .texts("scope")
            .iter()
            .filter(|scope| **scope == "link")
            .count(),
        11
    );
    // Alone, a handshake and one segment cross the router four times, and each wire as often.
    sandbox.write("flows.csv", "start,bytes,group\n11,100,up\n");
    sandbox.run(
        "replay net.toml --flows flows.csv --set group.long_lived=[] --set tcp.jitter=0s -o lone",
    );
    assert_near(sandbox.fcts("lone")[0].unwrap(), 0.064, 0.02);
    assert!(sandbox.refusal("replay net.toml --engine flow -o out").contains("router or a wire"));
}

#[test]
fn sources_think_and_send_in_turn_at_the_speed_of_their_interfaces() {
    let sandbox = Sandbox::new();
    let light = "--set mesonet.larger_shares={documents=0,updates=0,movies=0} --set mesonet.object_size=10 --set mesonet.object_shape=20";
    sandbox.run(&format!("replay {SMALL} {light} --set mesonet.interface_speed=0.01 --set mesonet.fast_interfaces=0 -o out"));
    let [flows, fct] =
        ["flows_completed", "fct_mean"].map(|metric| sandbox.metric("out", "all", metric));
    // There are 2, 11 and 5 sources under the routers of each class, and ten packets take 0.9 s.
    assert_near(flows / 54.0 * (5.0 + fct), 105.0 * 2.0 + 28.0 * 11.0 + 6.0 * 5.0, 0.04);
    assert_near(fct, 0.97, 0.1);
    let table = sandbox.table("out/flows.parquet");
    let share = |count: usize| count as f64 / table.0.num_rows() as f64;
    assert_near(
        share(table.texts("algorithm").iter().filter(|name| **name == "highspeed").count()),
        0.7,
        0.1,
    );
    assert_near(
        table.numbers("start").iter().filter(|start| **start == Some(0.0)).count() as f64,
        548.0 / 4.0,
        0.2,
    );
    assert_eq!(
        sandbox.table("out/series.parquet").of("FN", "active_flows_mean", "time").len(),
        300
    );
}

#[test]
fn impatient_sources_give_up_on_slow_flows_and_are_counted() {
    let sandbox = Sandbox::new();
    let slow = "--set mesonet.interface_speed=0.005 --set mesonet.fast_interfaces=0 --set mesonet.patience=2s --set warmup=0s";
    sandbox.run(&format!("replay {SMALL} {slow} --set mesonet.impatient_share=1 -o out"));
    let [abandoned, unfinished, completed, active] =
        ["flows_abandoned", "flows_unfinished", "flows_completed", "active_flows_mean"]
            .map(|metric| sandbox.metric("out", "all", metric));
    // No file is under 33 packets, so each is given up after 2 s.
    assert!(completed == 0.0 && unfinished > abandoned && unfinished < abandoned + 548.0);
    assert_near(active * 60.0, 2.0 * abandoned, 0.04);
    assert_near(active, 548.0 * 2.0 / 7.0, 0.08);
    sandbox.run(&format!("replay {SMALL} {slow} --set mesonet.impatient_share=1 --set mesonet.least_rate=0.002 --set duration=20s -o patient"));
    assert!(
        sandbox.metric("patient", "all", "flows_abandoned") == 0.0
            && sandbox.metric("patient", "all", "flows_completed") > 0.0
    );
}

#[test]
fn jumbo_files_and_long_lived_flows_come_when_they_are_told_to() {
    let sandbox = Sandbox::new();
    let extras = "--set mesonet.jumbo={start=0.5,stop=0.8,factor=1e5} --set mesonet.long_lived=[{from='ATL0a',to='NYC0a',start=0.25,algorithm='htcp'}]";
    let light = "--set mesonet.larger_shares={documents=0,updates=0,movies=0} --set mesonet.object_size=3 --set mesonet.think=300ms --set duration=8s";
    sandbox.run(&format!(
        "replay {SMALL} {light} {extras} --set mesonet.fast_interface_speed=1 -o out"
    ));
    let flows = sandbox.table("out/flows.parquet");
    let rows =
        flows.texts("group").into_iter().zip(flows.numbers("start")).zip(flows.numbers("bytes"));
    let mut jumbos = 0;
    for ((group, start), bytes) in rows {
        let is_jumbo = group == "DD" && (4.0..6.4).contains(&start.unwrap());
        assert_eq!(bytes > Some(1e8), is_jumbo);
        jumbos += u32::from(is_jumbo);
    }
    let windows = sandbox.table("out/series.parquet").of("long-1", "window_mean", "value");
    assert!(
        jumbos > 0
            && windows[..10].iter().all(Option::is_none)
            && windows[11..].iter().all(|window| *window >= Some(2.0))
    );
    assert_near(sandbox.metric("out", "long-1", "flow_throughput_mean"), 1e3 * 1460.0 * 8.0, 0.1);
    assert!((0.012..0.04).contains(&sandbox.metric("out", "long-1", "round_trip_mean")));
}

#[test]
fn the_stages_equal_predict_under_both_laws() {
    let sandbox = Sandbox::new();
    for law in ["thin", "slow"] {
        let scaled = format!("{SMALL} --set duration=3s --alpha 0.5 --law {law}");
        sandbox.run(&format!("predict {scaled} -o out"));
        sandbox.run(&format!("scale {scaled} -o small.toml"));
        sandbox.run("replay small.toml -o run");
        sandbox.run("extrapolate run -o staged");
        assert!(sandbox.have_same_tables("out", "staged"), "{law}");
    }
    for (flags, expected) in [
        ("--capacity 1Gbps", "mesonet.speed"),
        ("--set mesonet.sped=1", "speed"),
        ("--set mesonet.startup.sending=0.9", "more than 1"),
    ] {
        assert!(
            sandbox.refusal(&format!("replay {SMALL} {flags} -o out")).contains(expected),
            "{flags}"
        );
    }
}

#[test]
fn error_bars_allow_for_the_few_files_that_a_sample_of_sources_draws() {
    let sandbox = Sandbox::new();
    let light = "@/scenarios/mesonet.toml --set mesonet.base_sources=4 --set duration=5s --set group.DD.tcp.algorithm=bbr";
    sandbox.run(&format!("replay {light} -o full"));
    sandbox.run(&format!("predict {light} --alpha 0.25 -o small"));
    let [full, small] =
        ["full", "small"].map(|folder| sandbox.table(&format!("{folder}/metrics.parquet")));
    let bars = small.numbers("low").into_iter().zip(small.numbers("high"));
    let rows = full.texts("metric").into_iter().zip(full.numbers("value")).zip(bars);
    let covered = Vec::from_iter(
        rows.filter(|((metric, _), _)| *metric == "throughput")
            .map(|((_, value), (low, high))| low <= value && value <= high),
    );
    assert!(covered.iter().filter(|is_covered| **is_covered).count() * 10 > covered.len() * 8);
    let flows = sandbox.table("full/flows.parquet");
    assert!(
        flows
            .texts("group")
            .into_iter()
            .zip(flows.texts("algorithm"))
            .all(|(group, name)| (group == "DD") == (name == "bbr"))
    );
}
