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

#[test]
fn a_damaged_piece_is_run_again() {
    let sandbox = Sandbox::with_surge();
    sandbox.run(&format!("{PREDICT} --shard 1/1 -o out"));
    let shelf = sandbox.path("out/shards").join(&sandbox.list("out/shards")[0]);
    std::fs::copy(shelf.join("4.flows"), shelf.join("3.flows")).unwrap();
    std::fs::write(shelf.join("7.figures"), "").unwrap();
    let refusal = sandbox.refusal(&format!("{PREDICT} --merge -o out"));
    assert!(refusal.contains("lacks 2 of 10 pieces, beginning with 3, 7"), "{refusal}");
    assert!(
        sandbox.run(&format!("{PREDICT} --shard 1/1 -o out")).contains("2 of 10 pieces done now")
    );
    sandbox.run(&format!("{PREDICT} --sync conservative --merge -o out"));
}

#[test]
fn a_file_that_moves_to_another_partition_makes_another_prediction() {
    let sandbox = Sandbox::new();
    sandbox.write("days/side=0/a.csv", "start,bytes\n0,90000\n1,90000\n2,90000\n");
    sandbox.run("predict days --capacity 10Mbps --rtt 20ms --shard 1/1 -o out");
    std::fs::rename(sandbox.path("days/side=0"), sandbox.path("days/side=1")).unwrap();
    let refusal = sandbox.refusal("predict days --capacity 10Mbps --rtt 20ms --merge -o out");
    assert!(refusal.contains("has none of this prediction's"), "{refusal}");
}
