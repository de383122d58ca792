//! The flows that are drawn from packet-sampled records are like the true ones.

use crate::records::{Download, LINK, RTT};
use crate::support::{Sandbox, assert_near, number, warning_codes};
use crate::traffic::{Dice, table};

#[test]
fn each_kind_of_traffic_keeps_its_load_under_sampling() {
    let mut dice = Dice::new(3);
    let small =
        dice.downloads(20e6, 120.0, 2e3).into_iter().map(|flow| Download { port: 80, ..flow });
    let calls = Vec::from_iter((0..600).map(|_| dice.between(0.0, 110.0)));
    let calls = calls.into_iter().map(|start| Download {
        busy: 10.0,
        protocol: 17,
        port: 5004,
        ..Download::quick(start, 250_000)
    });
    let quic =
        dice.downloads(10e6, 120.0, 30e3).into_iter().map(|flow| Download { protocol: 17, ..flow });
    let large =
        dice.downloads(20e6, 120.0, 100e3).into_iter().map(|flow| Download { port: 873, ..flow });
    let (flows, sandbox) =
        (Vec::from_iter(small.chain(calls).chain(quic).chain(large)), Sandbox::new());
    sandbox.write("day.nf", dice.netflow(&flows, 200));
    for port in [80, 5004, 443, 873] {
        let own = || flows.iter().filter(|flow| flow.port == port);
        let found = sandbox.json(&format!("ingest day.nf --port {port} -o flows.parquet"));
        assert_near(
            number(&found["payload_bytes"]),
            own().map(|flow| flow.bytes as f64).sum(),
            0.12,
        );
        if port == 443 {
            let table = sandbox.table("flows.parquet");
            assert_eq!(table.sum("quic"), number(&found["flows"]));
        }
    }
    // No call is squeezed into the second of its one sample.
    sandbox.run("ingest day.nf --port 5004 -o calls.parquet");
    let calls = sandbox.table("calls.parquet");
    let bytes = calls.sum("bytes") + calls.sum("reverse_bytes");
    // That would make ten times the true 25 kB/s. The smooth prior overstates the seen ones among calls of one size.
    let rate = bytes / calls.sum("duration");
    assert!((20e3..50e3).contains(&rate), "{rate}");
}

#[test]
fn a_prior_gives_the_sizes_and_the_round_trips() {
    let mut dice = Dice::new(4);
    let mut flows = |seconds| {
        Vec::from_iter(
            dice.web(50e6, [0.0, seconds])
                .into_iter()
                .map(|(start, bytes)| Download::quick(start, bytes)),
        )
    };
    let (sandbox, earlier) = (Sandbox::with_export(&flows(120.0), 1000), flows(10.0));
    sandbox.write(
        "prior.csv",
        table("start,bytes,rtt", earlier, |flow| format!("{},{},{RTT}", flow.start, flow.bytes)),
    );
    let run =
        sandbox.json("predict day.nf --capacity 100Mbps --buffer 334p --prior prior.csv -o out");
    assert!(!warning_codes(&run).contains(&"guessed-rtt"));
    for metric in ["fct_mean", "fct_p50"] {
        assert_near(
            sandbox.metric("out", "all", metric),
            sandbox.metric("true", "all", metric),
            0.06,
        );
    }
    assert!(
        sandbox.refusal("inspect day.nf --prior day.nf").contains("neither sampled nor estimated")
    );
}

#[test]
fn a_prior_that_the_samples_contradict_is_set_aside() {
    let mut dice = Dice::new(5);
    let sandbox = Sandbox::with_export(&dice.downloads(60e6, 120.0, 100e3), 100);
    let small = dice.web(1e6, [0.0, 400.0]);
    sandbox.write(
        "prior.csv",
        table("start,bytes", small, |(start, bytes)| format!("{start},{}", bytes / 20)),
    );
    let run = sandbox.json(&format!("predict day.nf {LINK} --prior prior.csv -o out"));
    assert!(run["warnings"].to_string().contains("which the samples contradict"));
    sandbox.run(&format!("predict day.nf {LINK} -o without"));
    assert!(sandbox.have_same_tables("out", "without"));
}

#[test]
fn each_port_has_sizes_of_its_own() {
    let mut dice = Dice::new(6);
    let small =
        dice.downloads(20e6, 120.0, 2e3).into_iter().map(|flow| Download { port: 80, ..flow });
    let flows = Vec::from_iter(small.chain(dice.downloads(30e6, 120.0, 100e3)));
    let sandbox = Sandbox::new();
    sandbox.write("day.nf", dice.netflow(&flows, 200));
    sandbox.run("ingest day.nf -o flows.parquet");
    let ports = sandbox.table("flows.parquet").numbers("dst_port");
    for (port, within) in [(80, 0.15), (443, 0.4)] {
        let found = ports.iter().filter(|&&own| own == Some(port.into())).count();
        let right = flows.iter().filter(|flow| flow.port == port).count();
        assert_near(found as f64, right as f64, within);
    }
}

#[test]
fn the_syns_of_a_scan_are_no_connections() {
    let mut dice = Dice::new(7);
    let flows = dice.downloads(60e6, 120.0, 10e3);
    // A flow without bytes stands for a SYN that gets no answer.
    let scan = Vec::from_iter((0..200_000).map(|_| Download::quick(dice.between(0.0, 120.0), 0)));
    let sandbox = Sandbox::new();
    sandbox.write("day.nf", dice.netflow(&[&flows[..], &scan].concat(), 200));
    let found = sandbox.json("ingest day.nf -o flows.parquet");
    assert_near(number(&found["flows"]), flows.len() as f64, 0.25);
}
