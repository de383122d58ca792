//! A trace whose load is in doubt can be looked at and converted, but nothing is predicted from it.

use crate::data_tools::write_parquet;
use crate::support::{Sandbox, assert_near, warning_codes};

const LINK: &str = "--capacity 100Mbps --rtt 20ms";

/// Lone packets from the middle of connections.
fn sampled_export() -> String {
    let row = |n: u32| {
        format!(
            "{},10.0.0.1,192.0.2.1,{},443,TCP,...A....,1,1500\n",
            1_700_000_000_000u64 + 50 * u64::from(n),
            2000 + n
        )
    };
    format!("ts,sa,da,sp,dp,pr,flg,ipkt,ibyt\n{}", String::from_iter((0..100).map(row)))
}

#[test]
fn an_unstated_sampling_rate_stops_every_prediction_even_from_the_table() {
    let sandbox = Sandbox::new();
    sandbox.write("day.csv", sampled_export());
    assert!(warning_codes(&sandbox.json("inspect day.csv")).contains(&"maybe-sampled"));
    sandbox.run("ingest day.csv --anonymize -o flows.parquet");
    for trace in ["day.csv", "flows.parquet"] {
        for command in [
            format!("predict {trace} {LINK} -o out"),
            format!("replay {trace} {LINK} -o out"),
            format!("validate {trace} {LINK}"),
            format!("sample {trace} --alpha 0.5 -o sample.parquet"),
            format!("capacity {trace} --rtt 20ms --target fct_mean<1s"),
            format!("compare {trace} --rtt 20ms --vary capacity=1Mbps,2Mbps"),
            format!("ingest {trace} -o flows.csv"),
        ] {
            assert!(sandbox.refusal(&command).contains("--sampling-rate"), "{command}");
        }
    }
    let loads = [1, 10].map(|rate| {
        sandbox.run(&format!("predict day.csv {LINK} --sampling-rate {rate} -o out"));
        sandbox.metric("out", "all", "goodput")
    });
    assert_near(loads[1], 10.0 * loads[0], 0.1);
}

#[test]
fn a_sample_without_its_metadata_needs_its_alpha_restated() {
    let sandbox = Sandbox::new();
    sandbox.run("generate --rate 400 --duration 20s --sizes fixed:10kB -o flows.parquet");
    sandbox.run(&format!("predict flows.parquet {LINK} -o whole"));
    let right = sandbox.metric("whole", "all", "goodput");
    for sampling in ["balanced", "independent"] {
        sandbox.run(&format!(
            "sample flows.parquet {LINK} --alpha 0.25 --sampling {sampling} -o sample.parquet"
        ));
        let sample = sandbox.table("sample.parquet").0;
        write_parquet(&sandbox, "stripped.parquet", &sample);
        write_parquet(&sandbox, "narrow.parquet", &sample.project(&[0, 1, 2, 3]).unwrap());
        for table in ["stripped.parquet", "narrow.parquet"] {
            assert!(sandbox.refusal(&format!("predict {table} {LINK} -o out")).contains("--alpha"));
            assert!(
                sandbox
                    .refusal(&format!("predict {table} {LINK} --alpha 0.05 -o out"))
                    .contains("not 0.05")
            );
            sandbox.run(&format!("predict {table} {LINK} --alpha 0.25 -o out"));
            assert_near(sandbox.metric("out", "all", "goodput"), right, 0.06);
        }
    }
    // A whole table that has only lost rows is no sample.
    let whole = sandbox.table("flows.parquet").0;
    write_parquet(
        &sandbox,
        "later.parquet",
        &whole.slice(whole.num_rows() / 2, whole.num_rows() / 2),
    );
    sandbox.run(&format!("predict later.parquet {LINK} -o out"));
}

#[test]
fn a_log_that_says_that_it_lost_records_needs_the_users_word() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "vpc.log",
        "2 1 eni-1 10.0.0.1 192.0.2.1 4000 443 6 100 150000 1700000000 1700000060 ACCEPT OK\n\
        2 1 eni-1 - - - - - - - 1700000060 1700000120 - SKIPDATA\n",
    );
    let predict = format!("predict vpc.log --profile aws-vpc {LINK} -o out");
    assert!(sandbox.refusal(&predict).contains("--lost-exports ignore"));
    sandbox.run(&format!("{predict} --lost-exports ignore"));
}
