//! `replay --capture`. `tests/peers/test_packets.py` has tshark's opinion.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::support::{Sandbox, number, warning_codes};

/// Its sizes each way, its kind, and the port that it goes to.
type Row = ([u64; 2], u8, u16);

fn table_of(rows: &[Row]) -> String {
    let line = |(place, &([there, back], kind, port)): (usize, &Row)| {
        let (start, own_port) = (0.0137 * place as f64, 20_000 + place);
        let ends = if kind == 1 {
            format!("2001:db8::{},2001:db8:1::1", place + 1)
        } else {
            format!("10.1.0.{},192.0.2.1", place + 1)
        };
        let rest = match kind {
            2 => "udp,0.4,,,".into(),
            3 => format!(
                "tcp,,,0:{}:0.01:{} 0.2:{}:0:{},",
                there / 3,
                back / 2,
                there - there / 3,
                back - back / 2
            ),
            4 => "tcp,,536,,".into(),
            5 => format!(
                "tcp,,,,0:0.1:{}:{} 1.5:0.1:{}:{}",
                there / 2,
                back / 2,
                there - there / 2,
                back - back / 2
            ),
            _ => "tcp,,,,".into(),
        };
        format!("{start},{there},{back},{ends},{own_port},{port},{rest}\n")
    };
    let heading = "start,bytes,reverse_bytes,src,dst,src_port,dst_port,protocol,duration,mss,exchanges,bursts\n";
    heading.to_owned() + &String::from_iter(rows.iter().enumerate().map(line))
}

#[test]
fn ingest_gives_back_every_flow_with_its_size_and_ports() {
    let size = || (3..18u32, 0..1000u64).prop_map(|(bits, rest)| (1 << bits) + rest);
    let rows = prop::collection::vec(([size(), size()], 0..7u8, 1..400u16), 30..60);
    let networks = prop::sample::select(vec![
        "--buffer 12p",
        "--queue fq_codel --set link.loss=0.02",
        "--queue red --buffer 40p --set tcp.ecn=true --capture-payload",
        "--buffer 20p --set tcp.stack=classic --set tcp.sack=true --set traffic.own_rate=false",
        "--buffer 20p --set tcp.algorithm=bbr",
    ]);
    let dropped = std::cell::Cell::new(0.0);
    let check = |(rows, network): (Vec<Row>, &str)| {
        let sandbox = Sandbox::new();
        sandbox.write("flows.csv", table_of(&rows));
        let link = "--capacity 10Mbps --rtt 30ms --set duration=200s --set warmup=0s";
        let run =
            sandbox.json(&format!("replay flows.csv {link} {network} --capture run.pcapng -o run"));
        prop_assert_eq!(sandbox.metric("run", "all", "flows_unfinished"), 0.0);
        dropped.set(dropped.get() + number(&run["capture"]["dropped"]));
        let read = sandbox.json("ingest run.pcapng -o back.parquet");
        prop_assert_eq!(
            number(&read["capture_loss_bytes"]),
            0.0,
            "some sizes are known only from ACKs"
        );
        let back = sandbox.table("back.parquet");
        let columns =
            ["src_port", "dst_port", "bytes", "reverse_bytes"].map(|name| back.numbers(name));
        let mut found = BTreeMap::new();
        for row in 0..back.0.num_rows() {
            let [from, to, there, back] =
                columns.each_ref().map(|column| column[row].unwrap() as u64);
            prop_assert!(
                found.insert(from, (to, [there, back])).is_none(),
                "port {from} has two flows"
            );
        }
        let expected = BTreeMap::from_iter(
            (20_000..).zip(rows.iter().map(|&(sizes, _, port)| (port.into(), sizes))),
        );
        prop_assert_eq!(found, expected, "{}", network);
        Ok(())
    };
    let config = ProptestConfig {
        cases: 20,
        max_shrink_iters: 0,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    };
    TestRunner::new(config).run(&(rows, networks), check).unwrap();
    assert!(dropped.get() > 1000.0);
}

#[test]
fn a_capture_changes_no_result_and_by_default_is_of_the_busiest_link() {
    let sandbox = Sandbox::with_network();
    sandbox.write("chain.toml", r#"
        link = [{ from = "a", to = "b", capacity = "90Mbps" }, { from = "b", to = "c", capacity = "18Mbps", buffer = "30p" }]
        group = [{ name = "web", from = "a", to = "c" }]"#);
    sandbox.run("replay chain.toml --flows trace.pcap -o plain");
    let run = sandbox
        .json("replay chain.toml --flows trace.pcap --capture captured/run.pcap.zst -o captured");
    assert!(
        sandbox.have_same_tables("plain", "captured")
            && sandbox.path("captured/run.pcap.zst").exists()
    );
    assert_eq!(run["capture"]["link"], "b>c");
    assert!(number(&run["capture"]["dropped"]) > 0.0);
    let other =
        sandbox.json("replay chain.toml --flows trace.pcap --capture run.pcap --capture-link b>a");
    assert_eq!(
        (other["capture"]["link"].as_str(), number(&other["capture"]["dropped"])),
        (Some("a>b"), 0.0)
    );
    assert!(
        sandbox
            .refusal("replay chain.toml --flows trace.pcap --capture x.pcap --capture-link a>c")
            .contains("no link `a>c`")
    );
    assert!(
        sandbox
            .refusal("replay chain.toml --flows trace.pcap --capture x.pcap --engine flow")
            .contains("no packets to capture")
    );
}

#[test]
fn a_flow_that_resumes_a_connection_continues_its_numbers() {
    let sandbox = Sandbox::new();
    let rows = "0,5000,10.0.0.1,10.0.0.2,5000,80,\n90,7000,10.0.0.1,10.0.0.2,5000,80,0\n";
    sandbox
        .write("flows.csv", format!("start,bytes,src,dst,src_port,dst_port,running_rate\n{rows}"));
    sandbox.run("replay flows.csv --capacity 10Mbps --rtt 30ms --capture run.pcap");
    let read = sandbox.json("ingest run.pcap --idle-timeout off -o back.parquet");
    // The first FIN lies between them.
    assert!((12_000.0..=12_002.0).contains(&number(&read["payload_bytes"])), "{read}");
}

#[test]
fn it_stops_at_its_limit_and_counts_the_rest() {
    let sandbox = Sandbox::with_network();
    let whole = sandbox.json("replay trace.pcap --capacity 20Mbps --capture whole.pcap");
    let cut = sandbox
        .json("replay trace.pcap --capacity 20Mbps --capture cut.pcap --capture-limit 100kB");
    assert!((99_000..=100_000).contains(&sandbox.path("cut.pcap").metadata().unwrap().len()));
    let missing =
        (number(&whole["capture"]["packets"]) - number(&cut["capture"]["packets"])) as u64;
    let message = cut["warnings"].to_string().replace(',', "");
    assert!(message.contains(&format!("lacks the last {missing} packets")), "{message}");
    assert!(
        sandbox.pipe("replay trace.pcap --capacity 20Mbps --capture -")
            == std::fs::read(sandbox.path("whole.pcap")).unwrap()
    );
}

#[test]
fn connections_that_would_share_their_ends_are_kept_apart() {
    let sandbox = Sandbox::new();
    let row = |start: u32| format!("0.0{start},9000{start},10.0.0.1,10.0.0.2,5000,80\n");
    sandbox.write(
        "flows.csv",
        format!("start,bytes,src,dst,src_port,dst_port\n{}", String::from_iter((1..4).map(row))),
    );
    let run = sandbox
        .json("replay flows.csv --capacity 10Mbps --rtt 30ms --set duration=5s --capture run.pcap");
    assert!(warning_codes(&run).contains(&"other-ports"));
    assert_eq!(sandbox.json("ingest run.pcap -o back.parquet")["capture_loss_bytes"], 0);
    assert_eq!(
        sandbox.table("back.parquet").numbers("bytes"),
        [90_001.0, 90_002.0, 90_003.0].map(Some)
    );
}
