//! One prediction in several processes.

use crate::support::Sandbox;

const PREDICT: &str = "predict flows.parquet --capacity 50Mbps --slices 5 --alpha 0.5 --replicas 2";

#[test]
fn three_shards_give_the_tables_of_one_process() {
    let sandbox = Sandbox::with_surge();
    sandbox.run(&format!("{PREDICT} -o single"));
    sandbox.run(&format!("{PREDICT} --shard 1/3 -o merged"));
    sandbox.run(&format!("{PREDICT} --shard 3/3 -o merged --threads 1"));
    let refusal = sandbox.refusal(&format!("{PREDICT} --merge -o merged"));
    assert!(refusal.contains("lacks 3 of 10 pieces, beginning with 2, 5, 8"), "{refusal}");
    assert!(!sandbox.path("merged/metrics.parquet").exists());

    sandbox.run(&format!("{PREDICT} --shard 2/3 -o elsewhere"));
    sandbox.run(&format!("{PREDICT} --merge elsewhere -o merged"));
    assert!(sandbox.have_same_tables("single", "merged"));
}

#[test]
fn pieces_of_another_prediction_are_not_merged() {
    let sandbox = Sandbox::with_surge();
    sandbox.run(&format!("{PREDICT} --shard 1/1 -o out"));
    let is_refused = |flags: &str| {
        let refusal = sandbox.refusal(&format!("{PREDICT} {flags}--merge -o out"));
        refusal.contains("has none of this prediction's 10 pieces")
    };
    assert!(is_refused("--seed 7 ") && is_refused("--buffer 80p "));
    sandbox.run("generate --capacity 50Mbps --duration 120s --rtt 40ms -o flows.parquet");
    assert!(is_refused(""));
}

#[test]
fn a_shard_that_is_run_again_does_only_what_is_missing() {
    let sandbox = Sandbox::with_surge();
    sandbox.run(&format!("{PREDICT} --shard 1/4 -o out"));
    let again = sandbox.run(&format!("{PREDICT} --shard 1/2 -o out"));
    assert!(again.contains("2 of 5 pieces done now"), "{again}");
}
