//! `low` and `high` hold what a full replay of the true traffic gives.

use crate::support::{Sandbox, assert_near};
use crate::traffic::{Dice, table};

const LINK: &str = "flows.parquet --capacity 50Mbps --buffer 1000p";
const FIGURES: [(&str, &str); 6] = [
    ("all", "fct_mean"),
    ("all", "fct_p50"),
    ("all", "fct_p99"),
    ("client>server", "utilization"),
    ("client>server", "queue_delay_mean"),
    ("client>server", "drop_rate"),
];

#[test]
fn with_every_method_and_are_narrow_with_the_sound_ones() {
    let sandbox = Sandbox::with_surge();
    sandbox.run(&format!("replay {LINK} -o full"));
    let methods = [
        ("--alpha 0.4", 0.15),
        ("--slices 10", 0.15),
        ("--slices 12 --alpha 0.5", 0.15),
        ("--alpha 0.1 --sampling independent", 2.0),
    ];
    for (flags, widest) in methods {
        sandbox.run(&format!("predict {LINK} {flags} -o out"));
        for (name, metric) in FIGURES {
            let ([low, value, high], full) =
                (sandbox.estimate("out", name, metric), sandbox.metric("full", name, metric));
            assert!(
                low <= value.min(full) && value.max(full) <= high,
                "{flags}: {metric} is {full}, not {low} to {high}"
            );
        }
        let [low, value, high] = sandbox.estimate("out", "all", "fct_mean");
        assert!(high - low < 2.0 * widest * value, "{flags}: {low} to {high}");
    }
}

#[test]
fn those_of_a_full_replay_hold_other_seeds_and_cost_no_further_run() {
    let sandbox = Sandbox::with_surge();
    let run = sandbox.json(&format!("predict {LINK} -o out"));
    assert_eq!(
        (run["sensitivity_work"].as_u64(), run["main_error"]["source"].as_str()),
        (Some(0), Some("randomness"))
    );
    for seed in [2, 3] {
        sandbox.run(&format!("replay {LINK} --seed {seed} -o other"));
        FIGURES
            .iter()
            .for_each(|(name, metric)| sandbox.assert_covers("out", "other", name, metric));
    }
    let [low, value, high] = sandbox.estimate("out", "all", "fct_mean");
    assert!(high - low < 0.2 * value, "{low} to {high}");
}

#[test]
fn every_figure_of_a_sample_has_one_and_its_limit_is_stated() {
    let sandbox = Sandbox::with_network();
    let printed = sandbox.run("predict net.toml --flows trace.pcap --alpha 0.5 -o out");
    assert!(printed.contains("leaves out the model's distance from a real network"), "{printed}");
    let metrics = sandbox.table("out/metrics.parquet");
    let [lows, values, highs] = ["low", "value", "high"].map(|column| metrics.numbers(column));
    for (row, metric) in metrics.texts("metric").into_iter().enumerate() {
        assert!(
            lows[row] <= values[row]
                && values[row] <= highs[row]
                && lows[row].is_some() == values[row].is_some(),
            "{metric}"
        );
    }
}

#[test]
fn four_replicas_of_a_quarter_stand_for_every_flow_once() {
    let sandbox = Sandbox::with_network();
    sandbox.run("predict trace.pcap --capacity 20Mbps --alpha 0.25 --replicas 4 -o out");
    let flows = sandbox.json("ingest trace.pcap -o flows.parquet")["flows"].as_f64().unwrap();
    assert_near(sandbox.table("out/flows.parquet").sum("weight"), flows, 0.002);
}

#[test]
fn matching_a_link_does_not_do_away_with_a_mild_overload() {
    let sandbox = Sandbox::with_surge_of(0.5, 20);
    sandbox.run(&format!("replay {LINK} -o full"));
    let run = sandbox.json(&format!("predict {LINK} --alpha 0.2 -o out"));
    assert!(run["matched"][0]["factor"].as_f64() < Some(1.04), "{}", run["matched"]);
    let ([low, _, high], full) =
        (sandbox.estimate("out", "all", "fct_p99"), sandbox.metric("full", "all", "fct_p99"));
    assert!(low < full && full < high, "{low} {full} {high}");
}

#[test]
fn an_overloaded_link_is_full_and_no_more() {
    let sandbox = Sandbox::with_surge();
    sandbox.run("predict flows.parquet --capacity 28Mbps --buffer 1000p --alpha 0.3 -o out");
    let [load, throughput, queue] = ["utilization", "throughput", "queue_p99"]
        .map(|metric| sandbox.estimate("out", "client>server", metric));
    assert!(
        load[1] > 0.98 && throughput[2] < 28.01e6 && queue[2] < 1003.0,
        "{load:?} {throughput:?} {queue:?}"
    );
}

#[test]
fn the_parts_of_cut_flows_keep_the_queue_and_the_losses_of_their_wholes() {
    // A few big flows keep a standing queue, which is what the many small ones wait in.
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(3));
    let small = Vec::from_iter((0..20_000).map(|_| (dice.between(0.0, 20.0), 1000)));
    let big = (0..60).map(|_| (dice.between(0.0, 20.0), dice.between(1e6, 13e6) as u64));
    sandbox.write(
        "flows.csv",
        table("start,bytes", small.into_iter().chain(big), |(start, bytes)| {
            format!("{start},{bytes}")
        }),
    );
    let link = "flows.csv --capacity 200Mbps --rtt 50ms --buffer 1500p";
    sandbox.run(&format!("replay {link} -o full"));
    sandbox.run(&format!("predict {link} --alpha 0.1 -o out"));
    for (name, metric, within) in
        [("all", "fct_p50", 0.06), ("client>server", "queue_delay_mean", 0.15)]
    {
        assert_near(
            sandbox.metric("out", name, metric),
            sandbox.metric("full", name, metric),
            within,
        );
    }
    sandbox.assert_covers("out", "full", "client>server", "drop_rate");
}
