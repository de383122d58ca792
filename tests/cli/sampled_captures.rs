//! `sample` to a capture, and what the other commands make of one.

use std::collections::BTreeMap;

use crate::support::{Sandbox, assert_near, number};

fn with_capture() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run("generate --capacity 50Mbps --duration 20s --rtt 20ms..80ms --sizes lognormal:mean=30kB,sigma=1.6 -o all.pcap");
    sandbox
}

/// By source port: the sizes and packets, and then the start and the duration.
fn flows(sandbox: &Sandbox, capture: &str) -> BTreeMap<u32, ([u64; 4], [f64; 2])> {
    let origin = sandbox.json(&format!("ingest {capture} -o flows.parquet"))["origin_unix_ns"]
        .as_i64()
        .unwrap();
    let (table, origin) =
        (sandbox.table("flows.parquet"), (origin % 1_000_000_000_000) as f64 / 1e9);
    let names =
        ["src_port", "bytes", "reverse_bytes", "packets", "reverse_packets", "start", "duration"];
    let columns = names.map(|name| table.numbers(name));
    let row = |row: usize| {
        let [port, counts @ .., start, duration] =
            columns.each_ref().map(|column| column[row].unwrap());
        (port as u32, (counts.map(|count| count as u64), [origin + start, duration]))
    };
    (0..table.0.num_rows()).map(row).collect()
}

#[test]
fn it_holds_exactly_the_chosen_connections_in_every_format_and_under_both_laws() {
    let sandbox = with_capture();
    let all = flows(&sandbox, "all.pcap");
    let outputs = ["s.pcap", "s.pcapng", "s.pcap.gz", "s.pcapng.zst", "s.pcap.lz4", "s.cap.bz2"];
    for (output, law) in outputs.into_iter().zip(["thin", "slow", "slow"].into_iter().cycle()) {
        let summary = sandbox.json(&format!("sample all.pcap --alpha 0.2 --law {law} -o {output}"));
        assert_near(number(&summary["share_of_bytes"]), 0.2, 0.05);
        assert_near(number(&summary["share_of_flows"]), 0.2, 0.1);
        let kept = flows(&sandbox, output);
        assert_eq!(kept.len() as f64, number(&summary["flows"]));
        assert_eq!(
            kept.values().map(|(counts, _)| counts[2] + counts[3]).sum::<u64>() as f64,
            number(&summary["packets"])
        );
        for (port, (counts, times)) in kept {
            assert_eq!(counts, all[&port].0, "{output}");
            assert!(
                (0..2).all(|kind| (times[kind] - all[&port].1[kind]).abs() < 1e-5),
                "{output}: {times:?}"
            );
        }
    }
}

#[test]
fn the_slow_law_stretches_each_connection_from_its_own_start() {
    let sandbox = with_capture();
    sandbox.run("sample all.pcap --alpha 0.25 --law slow -o slow.pcap");
    let all = flows(&sandbox, "all.pcap");
    for (port, (_, [start, duration])) in flows(&sandbox, "slow.pcap --format packets") {
        assert!((start - all[&port].1[0]).abs() < 1e-6);
        assert_near(duration, 4.0 * all[&port].1[1], 1e-6);
    }
}

#[test]
fn scale_takes_it_as_its_sample_and_it_is_not_sampled_twice() {
    let sandbox = with_capture();
    sandbox.run("sample all.pcap --alpha 0.2 -o small.pcap");
    let scaled = sandbox.json("scale small.pcap --capacity 50Mbps --buffer 2000p -o small.toml");
    let link = &scaled["scaled_links"][0];
    assert_eq!(
        [&scaled["alpha"], &link["capacity"], &link["buffer_packets"]].map(number),
        [0.2, 10e6, 400.0]
    );
    sandbox.run("replay small.toml -o small");
    sandbox.run("replay all.pcap --capacity 50Mbps --buffer 2000p -o whole");
    let [small, whole] =
        ["small", "whole"].map(|run| sandbox.metric(run, "client>server", "utilization"));
    assert_near(small, whole, 0.1);
    assert!(
        sandbox
            .refusal("sample small.pcap --alpha 0.5 -o again.pcap")
            .contains("is a sample already, at alpha 0.2")
    );
}

#[test]
fn pipes_filters_and_a_window_apply() {
    let sandbox = with_capture();
    sandbox.run("sample all.pcap --alpha 0.3 -o file.pcapng");
    let piped = sandbox.attempt(
        "sample - --alpha 0.3 --packets pcapng -o -",
        std::fs::read(sandbox.path("all.pcap")).unwrap(),
    );
    assert!(piped.stdout == std::fs::read(sandbox.path("file.pcapng")).unwrap());

    let mut expected = flows(&sandbox, "all.pcap");
    let origin = expected.values().map(|(_, [start, _])| *start).fold(f64::INFINITY, f64::min);
    expected.retain(|_, (_, [start, _])| (5.0..8.0).contains(&(*start - origin)));
    sandbox.run("sample all.pcap --alpha 1 --from 5s --to 8s -o part.pcap");
    let counts = |flows: BTreeMap<u32, ([u64; 4], _)>| {
        Vec::from_iter(flows.into_iter().map(|(port, (counts, _))| (port, counts)))
    };
    assert_eq!(counts(flows(&sandbox, "part.pcap")), counts(expected));
    sandbox.run("sample all.pcap --alpha 1 --port 32770 -o one.pcap");
    assert_eq!(Vec::from_iter(flows(&sandbox, "one.pcap").into_keys()), [32_770]);
}

#[test]
fn what_has_no_packets_or_cannot_be_whole_is_refused_and_nothing_is_written() {
    let sandbox = with_capture();
    sandbox.run("ingest all.pcap -o flows.parquet");
    let before = sandbox.contents();
    for (arguments, expected) in [
        ("flows.parquet --alpha 0.1 -o s.pcap", "has flows and not their packets"),
        ("all.pcap --slices 3 --capacity 50Mbps -o s.pcap", "give --alpha"),
        ("all.pcap --alpha 0.1 --growth 2 -o s.pcap", "cannot be grown"),
        ("all.pcap --alpha 0.1 --from 1h -o s.pcap", "no connection begins"),
        ("all.pcap --alpha 0.1 -o s.pcap.xz", "xz is read, but not written"),
        ("all.pcap --alpha 0.1 -o all.pcap", "is an input too"),
    ] {
        let refusal = sandbox.refusal(&format!("sample {arguments}"));
        assert!(refusal.contains(expected) && sandbox.contents() == before, "{refusal}");
    }
}
