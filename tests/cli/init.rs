//! `shrink init`.

use crate::support::{Sandbox, assert_near, warning_codes};

#[test]
fn each_template_runs_and_fills_a_link() {
    let sandbox = Sandbox::new();
    for (template, nodes) in [("dumbbell", 6), ("parking-lot", 4), ("fat-tree", 20)] {
        sandbox.run(&format!("init --template {template} --capacity 10Mbps -o net.toml --force"));
        let run = sandbox.json("replay net.toml -o out");
        assert!(
            run["nodes"] == nodes && warning_codes(&run).is_empty(),
            "{template}: {}",
            run["warnings"]
        );
        let metrics = run["metrics"].as_array().unwrap();
        assert!(
            metrics
                .iter()
                .any(|row| row["metric"] == "utilization" && row["value"].as_f64() > Some(0.95))
        );
    }
    assert!(sandbox.refusal("init --template dumbbell -o net.toml").contains("--force"));
    assert!(sandbox.refusal("init --template fat-tree --size 5").contains("even"));
}

#[test]
fn a_trace_gets_a_group_for_each_busy_prefix() {
    let sandbox = Sandbox::new();
    let servers = ["192.0.2.1", "192.0.2.9", "2001:db8:1::5", "198.51.100.7"];
    let row = |flow: usize| {
        format!(
            "{},{},{},0.03\n",
            flow as f64 / 50.0,
            if flow % 4 == 3 { 10 } else { 40_000 },
            servers[flow % 4]
        )
    };
    sandbox.write(
        "flows.csv",
        format!("start,bytes,dst,rtt\n{}", (0..500).map(row).collect::<String>()),
    );
    sandbox.run("init flows.csv -o plans/net.toml");
    let run = sandbox.json("replay plans/net.toml -o out");
    let groups = run["settings"]["group"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(groups.iter().map(|group| &group["name"])),
        ["192_0_2_0_24", "2001_db8_1___48", "other"]
    );
    assert_near(
        sandbox.metric("out", "192_0_2_0_24", "flows_completed"),
        2.0 * sandbox.metric("out", "other", "flows_completed"),
        0.05,
    );
    assert_eq!(sandbox.list("plans"), ["net.toml", "scenario.schema.json"]);
}

#[test]
fn a_capture_runs_as_it_does_on_a_single_link() {
    let sandbox = Sandbox::new();
    sandbox.run("init @/traces/web.pcap.zst -o net.toml");
    sandbox.run("replay net.toml -o drafted");
    sandbox.run("replay @/traces/web.pcap.zst --capacity 100Mbps -o plain");
    for (name, metric) in [("server>client", "utilization"), ("all", "fct_mean")] {
        assert_near(
            sandbox.metric("drafted", name, metric),
            sandbox.metric("plain", name, metric),
            0.005,
        );
    }
}

#[test]
fn a_topology_is_known_by_its_content() {
    let sandbox = Sandbox::new();
    let text = "Creator \"x\"\r\ngraph\r\n[ node [ id 1 label \"Zürich\" ] node [ id 2 ] edge [ source 1 target 2 ] ]";
    sandbox.write(
        "map.txt",
        [0xff, 0xfe]
            .into_iter()
            .chain(text.encode_utf16().flat_map(u16::to_le_bytes))
            .collect::<Vec<_>>(),
    );
    sandbox.pipe("init map.txt --capacity 1Mbps | replay - -o out");
    assert!(sandbox.metric("out", "2>Zürich", "utilization") > 0.9);
}

#[test]
fn each_scenario_of_the_project_is_an_example_with_its_trace() {
    let scenarios = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/scenarios")).unwrap();
    for file in scenarios.map(|entry| entry.unwrap().file_name().into_string().unwrap()) {
        let sandbox = Sandbox::new();
        sandbox.run(&format!("init --example {} -o new/", file.trim_end_matches(".toml")));
        let text = sandbox.text(&format!("new/{file}"));
        for trace in text.lines().filter_map(|line| line.strip_prefix("flows = ")) {
            assert!(sandbox.list("new").contains(&trace.replace('"', "")), "{file}");
        }
    }
}

#[test]
fn an_example_runs_and_keeps_off_the_users_files() {
    let sandbox = Sandbox::new();
    sandbox.write("web.pcap.zst", "mine");
    assert!(sandbox.refusal("init --example web").contains("web.pcap.zst: exists already"));
    assert_eq!(sandbox.list(""), ["web.pcap.zst"]);
    sandbox.run("init --example web --force");
    sandbox.run("init --example web");
    sandbox.run("predict web.toml -o scenario");
    sandbox.run("predict web.pcap.zst --capacity 100Mbps -o flags");
    let [one, other] =
        ["scenario", "flags"].map(|folder| sandbox.metric(folder, "all", "fct_mean"));
    assert_near(one, other, 0.01);
    assert!(sandbox.refusal("init web").contains("give --example web"));
}
