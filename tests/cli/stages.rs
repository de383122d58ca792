//! `predict` gives exactly what the five stages give.

use crate::support::{Sandbox, assert_near};

#[test]
fn through_files_for_both_laws_and_several_replicas() {
    let sandbox = Sandbox::with_network();
    sandbox.run("ingest trace.pcap -o flows.parquet");
    for law in ["thin", "slow"] {
        sandbox.run(&format!(
            "predict net.toml --flows trace.pcap --alpha 0.37 --law {law} --replicas 3 -o whole"
        ));
        for replica in 0..3 {
            sandbox.run(&format!("sample flows.parquet --scenario net.toml --alpha 0.37 --replica {replica} -o sample.parquet"));
            sandbox.run(&format!(
                "scale net.toml --flows sample.parquet --law {law} -o small/net.toml"
            ));
            sandbox.run(&format!("replay small/net.toml -o run{replica}"));
        }
        sandbox.run("extrapolate run0 run1 run2 -o staged");
        assert!(sandbox.have_same_tables("whole", "staged"), "{law}");
        assert!(!sandbox.have_same_tables("run0", "run1"));
    }
}

#[test]
fn through_pipes() {
    let sandbox = Sandbox::with_network();
    sandbox.run("predict net.toml --flows trace.pcap --alpha 0.5 --law slow --seed 3 -o whole");
    let sample = "ingest trace.pcap -o - | sample - --alpha 0.5 --seed 3 -o -";
    let ways = [
        format!("{sample} | scale net.toml --flows - --law slow -o - | replay - -o run"),
        format!(
            "{sample} | scale net.toml --flows - --law slow -o small.toml -q | replay small.toml -o run"
        ),
        "scale net.toml --flows trace.pcap --alpha 0.5 --seed 3 --law slow -o - | replay - -o run"
            .into(),
    ];
    for way in ways {
        sandbox.run(&way);
        sandbox.run("extrapolate run -o staged");
        assert!(sandbox.have_same_tables("whole", "staged"), "{way}");
    }
}

#[test]
fn on_a_single_link_whose_defaults_come_from_the_whole_trace() {
    let sandbox = Sandbox::with_network();
    sandbox.run("predict trace.pcap --capacity 20Mbps --queue pi --alpha 0.3 -o whole");
    sandbox.run("sample trace.pcap --alpha 0.3 -o - | scale - --capacity 20Mbps --queue pi -o - | replay - -o run");
    sandbox.run("extrapolate run -o staged");
    assert!(sandbox.have_same_tables("whole", "staged"));
}

#[test]
fn whatever_the_number_of_threads_but_not_whatever_the_seed() {
    let sandbox = Sandbox::with_network();
    for (folder, flags) in
        [("one", "--threads 1"), ("two", "--threads 2"), ("reseeded", "--seed 8")]
    {
        sandbox.run(&format!(
            "predict net.toml --flows trace.pcap --alpha 0.2 --replicas 5 {flags} -o {folder}"
        ));
    }
    assert!(sandbox.have_same_tables("one", "two"));
    assert!(!sandbox.have_same_tables("one", "reseeded"));
}

#[test]
fn sample_reports_what_it_drew_and_keeps_the_rows_numbers() {
    let sandbox = Sandbox::with_network();
    sandbox.run("ingest trace.pcap -o flows.parquet");
    let summary = sandbox.json("sample flows.parquet --alpha 0.25 -o sample.parquet");
    let (all, sample) = (sandbox.table("flows.parquet"), sandbox.table("sample.parquet"));
    assert_eq!(summary["share_of_flows"], sample.0.num_rows() as f64 / all.0.num_rows() as f64);
    assert_eq!(summary["share_of_bytes"], sample.sum("bytes") / all.sum("bytes"));
    assert_near(summary["share_of_flows"].as_f64().unwrap(), 0.25, 0.15);
    let originals: Vec<_> = sample
        .numbers("flow")
        .iter()
        .map(|row| all.numbers("start")[row.unwrap() as usize])
        .collect();
    assert_eq!(sample.numbers("start"), originals);
}

#[test]
fn a_stage_that_fails_half_way_fails_the_next() {
    let sandbox = Sandbox::with_network();
    let mut stream = sandbox.pipe("ingest trace.pcap -o -");
    stream.truncate(stream.len() - 8);
    let output = sandbox.attempt("sample - --alpha 0.5 -o sample.parquet", stream);
    assert!(String::from_utf8_lossy(&output.stderr).contains("breaks off"));
    assert_eq!((output.status.code(), sandbox.path("sample.parquet").exists()), (Some(1), false));
}
