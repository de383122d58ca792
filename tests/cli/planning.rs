//! `predict` chooses its own method.

use crate::support::{Sandbox, warning_codes};

/// Twenty minutes of a 200 Mb/s link, for plans that are never carried out.
fn long_trace() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run("generate --capacity 200Mbps --duration 1200s --rtt 100ms..200ms --sizes lognormal:mean=150kB -o flows.parquet");
    sandbox
}

#[test]
fn the_method_suits_the_budget_and_the_buffer() {
    let sandbox = long_trace();
    let cases = [
        ("--buffer 3000p --budget 1e8", "full"),
        ("--buffer 3000p --budget 2e7", "balanced"),
        ("--buffer 100p --budget 4e6", "slices"),
        ("--buffer 3000p --budget 1.5e6", "both"),
        ("--buffer 3000p --budget 4e6 --sampling independent", "independent"),
    ];
    for (flags, method) in cases {
        let plan =
            sandbox.json(&format!("predict flows.parquet --capacity 200Mbps {flags} --dry-run"));
        assert_eq!(plan["method"], method, "{flags}: {}", plan["plan"]);
        assert!(plan["link_transmissions"].as_u64() <= plan["budget"].as_u64());
    }
    assert_eq!(sandbox.list(""), ["flows.parquet"]);
}

#[test]
fn a_budget_that_is_too_small_is_refused_and_the_one_named_will_do() {
    let sandbox = Sandbox::with_surge();
    let command = "predict flows.parquet --capacity 50Mbps --buffer 100p -o out --budget";
    let refusal = sandbox.refusal(&format!("{command} 20000"));
    assert!(refusal.contains("no method is sound") && !sandbox.path("out").exists(), "{refusal}");
    let enough = refusal.split("--budget ").nth(1).unwrap().split(',').next().unwrap();
    let run = sandbox.json(&format!("{command} {enough}"));
    assert!(run["link_transmissions"].as_u64().unwrap() <= enough.parse().unwrap());
    assert!(warning_codes(&run).iter().all(|code| !["few-slices", "small-buffer"].contains(code)));
}

#[test]
fn without_a_budget_it_spends_more_than_the_default_where_it_must() {
    let sandbox = Sandbox::new();
    let flags = "--set duration=50000s --set link.buffer=1000p --set link.queue=droptail --dry-run";
    let plan = sandbox.json(&format!("predict @/scenarios/long-flows-100Mbps.toml {flags}"));
    assert!(plan["budget"].as_u64().unwrap() > 300_000_000, "{plan}");
    assert!(plan["link_transmissions"].as_u64() < plan["full_replay_transmissions"].as_u64());
    assert!(plan["plan"].as_str().unwrap().contains("the least that is sound"));
}

#[test]
fn most_of_the_budget_is_spent_and_no_more() {
    let sandbox = Sandbox::new();
    sandbox.run(
        "generate --capacity 200Mbps --duration 20s --sizes lognormal:mean=30kB -o flows.parquet",
    );
    let cases = [
        ("flows.parquet --capacity 200Mbps", 200_000.0),
        ("flows.parquet --capacity 200Mbps --rtt 50ms --replicas 3 --law slow", 200_000.0),
        ("flows.parquet --capacity 100Mbps", 200_000.0),
        ("@/scenarios/long-flows-100Mbps.toml", 300_000.0),
    ];
    for (inputs, budget) in cases {
        let run = sandbox.json(&format!("predict {inputs} --budget {budget} -o out"));
        let spent = ["link_transmissions", "sensitivity_work"]
            .map(|key| run[key].as_f64().unwrap())
            .iter()
            .sum::<f64>()
            / budget;
        assert!((0.75..=1.0).contains(&spent), "{inputs}: spent {spent} on {}", run["plan"]);
    }
    // Slowed down, the run is too short to try other round trips on a part of it.
    let run =
        sandbox.json("predict flows.parquet --capacity 200Mbps --law slow --budget 70000 -o out");
    assert!(crate::support::warning_codes(&run).contains(&"over-budget"));
}

#[test]
fn a_chosen_alpha_keeps_whole_long_lived_flows() {
    let sandbox = Sandbox::with_network();
    let run = sandbox.json("predict net.toml --flows trace.pcap --budget 60000 -o out");
    assert!(run["alpha"].as_f64().unwrap() < 1.0);
    assert!(!warning_codes(&run).contains(&"rounded-population"));
}

#[test]
fn methods_that_contradict_each_other_are_refused() {
    let sandbox = Sandbox::with_network();
    let cases = [
        ("--budget 1e6 --alpha 0.1", "cannot be used with"),
        ("--slices 3 --law slow", "thin law"),
        ("--slices 0", "1 to 10000"),
        ("--sampling balance", "did you mean `balanced`"),
    ];
    for (flags, expected) in cases {
        let refusal =
            sandbox.refusal(&format!("predict net.toml --flows trace.pcap {flags} -o out"));
        assert!(refusal.contains(expected), "{refusal}");
    }
}

#[test]
fn a_very_long_run_is_covered_by_slices_where_the_budget_allows() {
    let sandbox = Sandbox::new();
    let rows = (0..43_200).map(|row| format!("{},500000000,0.02\n", 0.0123 + 2.0 * f64::from(row)));
    sandbox.write("day.csv", String::from("start,bytes,rtt\n") + &String::from_iter(rows));
    let plan =
        |flags: &str| sandbox.json(&format!("predict day.csv --capacity 10Gbps {flags} --dry-run"));
    let covered = plan("--budget 1e13");
    assert_eq!(covered["method"], "slices", "{covered}");
    let slices = covered["planned_slices"].as_array().unwrap();
    assert!(slices.len() >= 100, "{covered}");
    assert!(slices.windows(2).all(|pair| pair[0]["to"] == pair[1]["from"]));
    assert!(slices[slices.len() - 1]["to"].as_f64().unwrap() >= 86_398.0);
    assert_eq!(plan("--alpha 1")["method"], "full");
}
