//! `validate --against-trace`.

use crate::support::{Sandbox, assert_near, number};

const TRAFFIC: &str = "generate --rate 40 --duration 20s --rtt 40ms --sizes lognormal:mean=20kB";

#[test]
fn a_capture_matches_its_replay_on_an_ample_link_and_not_on_a_narrow_one() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("{TRAFFIC} -o day.pcap"));
    sandbox.run("ingest day.pcap -o day.parquet");
    let figure = |found: &serde_json::Value, name: &str| {
        let figure = found["figures"]
            .as_array()
            .unwrap()
            .iter()
            .find(|figure| figure["name"] == name)
            .unwrap();
        ["trace", "replay"].map(|side| number(&figure[side]))
    };
    let ample = sandbox.json("validate day.pcap --capacity 1Gbps --against-trace");
    assert_eq!(ample, sandbox.json("validate day.parquet --capacity 1Gbps --against-trace"));
    for name in ["goodput_mean", "fct_mean", "response_time_p50"] {
        let [trace, replay] = figure(&ample, name);
        assert_near(replay, trace, 0.1);
    }
    assert_eq!(
        (ample["matches"].as_bool(), figure(&ample, "retransmissions")),
        (Some(true), [0.0; 2])
    );

    let narrow =
        sandbox.json("validate day.pcap --capacity 7Mbps --buffer 20p --against-trace -o out");
    assert_eq!(narrow["matches"], false);
    let flows = sandbox.table("out/flows.parquet");
    assert!(
        flows.sum("timeouts") > 0.0
            && flows.sum("retransmissions") == figure(&narrow, "retransmissions")[1]
    );
    let page = sandbox.run("report out -o -");
    assert!(
        page.contains("does not match the trace")
            && page.contains("Flows that finish within a time")
    );
    sandbox.run("predict day.pcap --capacity 1Gbps -o out");
    assert!(!sandbox.run("report out -o -").contains("match the trace"));
}

#[test]
fn a_table_shows_only_its_load_and_a_sample_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("{TRAFFIC} -o day.parquet"));
    let said = sandbox.run("validate day.parquet --capacity 1Gbps --against-trace");
    assert!(
        said.contains("matches the trace's load") && !said.contains("completion time"),
        "{said}"
    );
    sandbox.run("sample day.parquet --alpha 0.5 -o half.parquet");
    assert!(
        sandbox
            .refusal("validate half.parquet --capacity 1Gbps --against-trace")
            .contains("whole trace")
    );
}
