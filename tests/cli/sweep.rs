//! `shrink sweep`.

use std::fs;
use std::process::{Command, Stdio};

use crate::support::{Sandbox, assert_near, warning_codes};

const SWEEP: &str = "sweep trace.pcap --vary capacity=18Mbps,40Mbps --vary queue=droptail,red,codel --vary growth=0.5,1";

fn assert_same(sandbox: &Sandbox, one: &str, other: &str) {
    for table in ["sweep", "effects"] {
        let [one, other] =
            [one, other].map(|folder| sandbox.table(&format!("{folder}/{table}.parquet")).0);
        assert!(one.num_rows() > 0 && one == other, "{table}");
    }
}

#[test]
fn each_run_is_what_predict_gives_and_an_effect_is_a_difference_of_means() {
    let sandbox = Sandbox::with_network();
    sandbox.run(&format!("{SWEEP} --alpha 0.5 -o out"));
    sandbox.run("predict trace.pcap --capacity 18Mbps --queue red --growth 1 --alpha 0.5 -o one");
    let table = sandbox.table("out/sweep.parquet");
    let [times, capacities] =
        ["value", "capacity"].map(|column| table.of("all", "fct_mean", column));
    assert_eq!(
        (times[3], capacities[3], times.len()),
        (Some(sandbox.metric("one", "all", "fct_mean")), Some(18e6), 12)
    );
    let mean = |runs: &[Option<f64>]| runs.iter().flatten().sum::<f64>() / 6.0;
    let effects = sandbox.table("out/effects.parquet");
    assert_near(
        effects.of("all", "fct_mean", "effect")[0].unwrap(),
        mean(&times[6..]) - mean(&times[..6]),
        1e-9,
    );
    assert_eq!(
        effects.texts("term")[..5],
        ["capacity", "queue=red", "queue=codel", "growth", "capacity × queue=red"]
    );
}

#[test]
fn a_sweep_that_is_killed_or_cut_into_shards_gives_the_same_tables() {
    let sandbox = Sandbox::with_network();
    sandbox.run(&format!("{SWEEP} -o whole"));
    let mut command = Command::new(env!("CARGO_BIN_EXE_shrink"));
    command
        .args(format!("{SWEEP} --threads 1 -o killed").split(' '))
        .current_dir(sandbox.path(""))
        .stdout(Stdio::null());
    let mut child = command.spawn().unwrap();
    let done = || {
        fs::read_dir(sandbox.path("killed/runs"))
            .into_iter()
            .flatten()
            .flatten()
            .filter(|run| run.path().join("run.json").exists())
            .count()
    };
    while done() < 4 && child.try_wait().unwrap().is_none() {
        std::thread::yield_now();
    }
    child.kill().and_then(|()| child.wait()).unwrap();
    let kept = done();
    assert_eq!(sandbox.json(&format!("{SWEEP} -o killed"))["done_now"], 12 - kept);
    assert_same(&sandbox, "whole", "killed");

    sandbox.run(&format!("{SWEEP} --shard 3/3 -o parts"));
    sandbox.run(&format!("{SWEEP} --shard 1/3 -o parts"));
    assert!(
        sandbox
            .refusal(&format!("{SWEEP} --merge -o parts"))
            .contains("run 2, 5, 8, 11, of shard 2/3")
    );
    sandbox.run(&format!("{SWEEP} --shard 2/3 -o elsewhere"));
    sandbox.run(&format!("{SWEEP} --merge elsewhere -o parts"));
    assert_same(&sandbox, "whole", "parts");
}

#[test]
fn only_what_has_changed_or_failed_is_run_again() {
    let sandbox = Sandbox::with_network();
    let sweep = "sweep net.toml --flows trace.pcap --set duration=2s -o out --vary";
    let refusal = sandbox.refusal(&format!("{sweep} alpha=0.01,0.5,1"));
    assert!(
        refusal.contains("1 of 3 runs failed") && refusal.contains("run 1 (alpha=0.01)"),
        "{refusal}"
    );
    let done = |values: &str| sandbox.json(&format!("{sweep} alpha={values}"))["done_now"].as_u64();
    assert_eq!([done("0.5,1"), done("1,0.3,0.5")], [Some(0), Some(1)]);
    sandbox.write("net.toml", sandbox.text("net.toml") + "# A comment changes nothing.");
    let plan = sandbox.json(&format!("{sweep} alpha=0.5,0.7 --dry-run"));
    assert!(
        plan["runs"][0]["state"] == "done"
            && plan["runs"][1]["link_transmissions"].as_u64() > Some(1000),
        "{plan}"
    );
    sandbox.run("generate --capacity 20Mbps --duration 10s --seed 2 -o trace.pcap");
    assert_eq!(done("0.5,1"), Some(2));
}

#[test]
fn a_latin_hypercube_takes_ranges_with_units_and_keeps_counts_whole() {
    let sandbox = Sandbox::with_network();
    let ranges = "--vary group.bulk.long_lived.count=1..20 --vary group.bulk.rtt=20ms..100ms";
    let run = sandbox.json(&format!("sweep net.toml --set duration=2s --replay {ranges} --runs 8 --response bulk.active_flows_mean -o out"));
    let table = sandbox.table("out/sweep.parquet");
    let mut rtts = table.of("all", "goodput", "group.bulk.rtt");
    rtts.sort_by(|one, other| one.partial_cmp(other).unwrap());
    assert_eq!(rtts, [0.025, 0.035, 0.045, 0.055, 0.065, 0.075, 0.085, 0.095].map(Some));
    assert_near(run["effects"][0]["effect"].as_f64().unwrap(), 19.0 * 0.82, 0.15);
}

#[test]
fn mistakes_are_refused_before_anything_runs() {
    let sandbox = Sandbox::with_network();
    sandbox.write("mine/notes.txt", "keep");
    for (flags, expected) in [
        ("--vary tcp.mss=1000B,oops -o out", "run 2 (tcp.mss=oops)"),
        ("--vary tcp.heder=40B,52B -o out", "did you mean `header`"),
        ("--vary seed=1,2 --seed 3 -o out", "both set and varied"),
        ("--vary seed=1,2 --shard 0/3 -o out", "1/3, 2/3 and 3/3"),
        ("--vary rtt=1ms..3Mbps -o out", "one kind"),
        ("--vary seed=1,2 --replay --alpha 0.5 -o out", "takes no method"),
        ("--vary seed=1,2 -o mine", "left alone"),
        ("--vary seed=1,2 --response fct_men -o out", "did you mean `fct_mean`"),
        ("-o out", "nothing to vary"),
    ] {
        let refusal = sandbox.refusal(&format!("sweep net.toml --set duration=1s {flags}"));
        assert!(refusal.contains(expected), "{flags}: {refusal}");
    }
    assert!(!sandbox.path("out").exists() && sandbox.list("mine") == ["notes.txt"]);
}

const DATAGRAMS: &str = "duration='4s'\nlink=[{from='a',to='b',capacity='20Mbps'}]\ngroup=[{name='u',from='a',to='b',rtt='10ms',udp=[{count=1,rate='1Mbps'}]}]";

#[test]
fn only_ranges_of_counts_are_rounded_and_effects_are_of_the_rounded_values() {
    let sandbox = Sandbox::new();
    sandbox.write("net.toml", DATAGRAMS);
    let effect = |ranges: &str| {
        let run = sandbox
            .json(&format!("sweep net.toml --replay {ranges} --runs 12 --response goodput -o out"));
        run["effects"][0]["effect"].as_f64().unwrap()
    };
    assert_near(effect("--vary group.udp.count=1..2"), 0.972e6, 0.005);
    assert_near(
        effect("--vary link.loss=0..0.4 --vary link.capacity=0Mbps..90Mbps"),
        -0.4 * 0.972e6,
        0.15,
    );
}

#[test]
fn seeds_are_paired_kept_and_owned_up_to() {
    let sandbox = Sandbox::new();
    sandbox.write("net.toml", DATAGRAMS.replace("'1Mbps'", "'1Mbps',spread='4s'"));
    let sweep = "sweep net.toml --replay --response goodput -o out --vary group.udp.rate=";
    // When the flow starts moves its goodput by far more than its rate does.
    let paired = sandbox.json(&format!("{sweep}1Mbps,1.1Mbps --repeats 6"));
    assert!(
        paired["effects"][0]["low"].as_f64() > Some(0.0) && warning_codes(&paired).is_empty(),
        "{paired}"
    );
    let alone = sandbox.json(&format!(
        "{sweep}1Mbps,1.1Mbps --vary capacity=5Mbps,6Mbps --vary link.capacity=7Mbps,8Mbps"
    ));
    assert_eq!(warning_codes(&alone), ["idle-factor", "one-seed"]);
    let done =
        |values: &str| sandbox.json(&format!("{sweep}{values} --own-seeds"))["done_now"].as_u64();
    assert_eq!([done("2Mbps,3Mbps"), done("4Mbps,2Mbps,3Mbps")], [Some(2), Some(1)]);
}
