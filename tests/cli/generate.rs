//! `generate`, and that `ingest` reads back what it wrote.

use crate::support::{Sandbox, assert_near};

#[test]
fn the_load_asked_for_is_the_utilization_seen() {
    let sandbox = Sandbox::new();
    sandbox.write("sizes.txt", "0 0\n1000 50\n20000 90\n100000 100\n");
    for sizes in
        ["fixed:10kB", "pareto:mean=10kB,max=100kB", "lognormal:mean=10kB,sigma=1", "cdf:sizes.txt"]
    {
        sandbox.run(&format!(
            "generate --capacity 50Mbps --load 0.4 --duration 60s --sizes {sizes} -o flows.parquet"
        ));
        sandbox.run("predict flows.parquet --capacity 50Mbps -o out");
        assert_near(sandbox.metric("out", "client>server", "utilization"), 0.4, 0.03);
    }
}

#[test]
fn arrivals_are_poisson() {
    let sandbox = Sandbox::new();
    sandbox.run("generate --rate 1000 --duration 20s -o flows.parquet");
    let starts: Vec<f64> =
        sandbox.table("flows.parquet").numbers("start").into_iter().flatten().collect();
    let long_gaps = starts.windows(2).filter(|pair| pair[1] - pair[0] > 0.002).count();
    assert_near(long_gaps as f64, 20_000.0 * (-2.0f64).exp(), 0.06);
}

#[test]
fn a_capture_and_a_table_of_one_seed_hold_the_same_flows() {
    let sandbox = Sandbox::new();
    let generate = "generate --rate 200 --duration 5s --rtt 10ms..90ms --download";
    sandbox.run(&format!("{generate} -o expected.parquet"));
    for name in ["trace.pcap", "trace.pcap.gz", "trace.csv"] {
        sandbox.run(&format!("{generate} -o {name}"));
        sandbox.run(&format!("ingest {name} -o read.parquet"));
        for column in ["bytes", "reverse_bytes", "rtt"] {
            assert_eq!(
                sandbox.table("read.parquet").numbers(column),
                sandbox.table("expected.parquet").numbers(column),
                "{name} {column}"
            );
        }
    }
}

#[test]
fn a_name_stays_text_in_csv() {
    let sandbox = Sandbox::new();
    sandbox.run("generate --rate 1 --group =1+1 -o flows.csv");
    assert!(sandbox.text("flows.csv").contains(",'=1+1,"));
    sandbox.run("ingest flows.csv -o flows.parquet");
    assert_eq!(sandbox.table("flows.parquet").texts("group")[0], "=1+1");
}
