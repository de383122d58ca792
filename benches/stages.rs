//! How fast the stages run, for comparing one commit with another. `tools/` compares with peers.
#![allow(missing_docs, reason = "criterion's macros make a public function")]

use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use shrink::{Ingest, Replay, Setup};

fn replay(criterion: &mut Criterion) {
    let scratch = tempfile::tempdir().unwrap();
    let output = scratch.path().join("run");
    let cases = [
        ("long flows", Setup::scenario("scenarios/long-flows-100Mbps.toml").set("duration", "30s")),
        ("short flows", Setup::scenario("scenarios/short-flows-red.toml")),
    ];
    let mut group = criterion.benchmark_group("replay");
    for (name, setup) in cases {
        let replay = Replay::new(setup, &output);
        replay.run().unwrap();
        let record: serde_json::Value =
            serde_json::from_slice(&std::fs::read(output.join("run.json")).unwrap()).unwrap();
        group.throughput(Throughput::Elements(record["link_transmissions"].as_u64().unwrap()));
        group.bench_function(name, |bencher| bencher.iter(|| replay.run().unwrap()));
    }
}

fn ingest(criterion: &mut Criterion) {
    let scratch = tempfile::tempdir().unwrap();
    let ingest = Ingest::new(["traces/web.pcap.zst"], scratch.path().join("flows.parquet"));
    let mut group = criterion.benchmark_group("ingest");
    group.throughput(Throughput::Elements(ingest.run().unwrap().flows()));
    group.bench_function("capture", |bencher| bencher.iter(|| ingest.run().unwrap()));
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).measurement_time(Duration::from_secs(10));
    targets = replay, ingest
}
criterion_main!(benches);
