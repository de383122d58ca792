//! What flows bring of their own, from a table to the results.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;

use crate::support::{Sandbox, assert_near, warning_codes};

const TABLE: &str = "start,bytes,reverse_bytes,rtt,max_rate,exchanges
0,600,3000,0.1,,0:300:0.5:1000 2:300:0:2000
0.5,0,1000000,0.1,2000000,
9,0,0,0.1,,
";

fn with_table() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("flows.csv", TABLE);
    sandbox
}

/// Of the table's first two flows.
fn fcts(sandbox: &Sandbox) -> [f64; 2] {
    let flows = sandbox.table("out/flows.parquet");
    [0.0, 1.0].map(|id| {
        flows.numbers("fct")
            [flows.numbers("flow").iter().position(|&flow| flow == Some(id)).unwrap()]
        .unwrap()
    })
}

#[test]
fn each_exchanges_response_time_comes_back_at_full_scale() {
    let sandbox = with_table();
    sandbox.run("ingest flows.csv -o flows.parquet");
    sandbox.run("ingest flows.parquet -o again.csv");
    assert!(sandbox.text("again.csv").contains("0:300:0.5:1000 2:300:0:2000"));
    let flags = "--capacity 1Gbps --set warmup=0s --set duration=20s --law slow --alpha 0.999";
    sandbox.run(&format!("predict flows.parquet {flags} -o out"));
    let flows = sandbox.table("out/flows.parquet");
    let times = flows.0["response_times"].as_list::<i32>().value(0);
    let milliseconds: Vec<_> = times
        .as_primitive::<Float64Type>()
        .values()
        .iter()
        .map(|time| (time * 1e3).floor())
        .collect();
    assert_eq!(milliseconds, [100.0, 100.0]);
    assert_near(sandbox.metric("out", "all", "response_time_p50"), 0.1, 0.005);
}

#[test]
fn a_scenario_can_set_aside_what_flows_bring() {
    let sandbox = with_table();
    let printed = sandbox.run("predict flows.csv --capacity 1Gbps -o out");
    assert!(printed.contains("requests and pauses (1 flow), rate cap (1 flow)"), "{printed}");
    let [with_pauses, capped] = fcts(&sandbox);
    sandbox.run("predict flows.csv --capacity 1Gbps --set traffic.own_exchanges=false --set traffic.own_rate=false -o out");
    let [without_pauses, uncapped] = fcts(&sandbox);
    assert_near(with_pauses - without_pauses, 0.5 + 2.0 + 0.1, 0.02);
    assert!(capped > 4.0 && uncapped < 1.0, "{capped} {uncapped}");
    let classic = sandbox.json("predict flows.csv --capacity 1Gbps --set tcp.stack=classic -o out");
    assert!(warning_codes(&classic).contains(&"simplified-flows"));
}

#[test]
fn an_exchange_that_cannot_be_read_is_refused_with_its_line() {
    let sandbox = Sandbox::new();
    sandbox.write("flows.csv", TABLE.replace("2:300:0:2000", "2:300:2000"));
    let message =
        String::from_utf8(sandbox.attempt("ingest flows.csv -o flows.parquet", Vec::new()).stderr)
            .unwrap();
    assert!(
        message.contains("flows.csv:2: `exchanges` cannot be `2:300:2000`")
            && message.contains("PAUSE:REQUEST"),
        "{message}"
    );
}

#[test]
fn calls_that_the_slow_law_stretches_and_exchanges_left_unfinished_are_warned_of() {
    let sandbox = Sandbox::new();
    let calls: String = (0..100).map(|second| format!("{second},20000,udp,4\n")).collect();
    sandbox.write("calls.csv", format!("start,bytes,protocol,duration\n{calls}"));
    for (law, is_warned) in [("slow", true), ("thin", false)] {
        let run = sandbox
            .json(&format!("predict calls.csv --capacity 10Mbps --alpha 0.2 --law {law} -o out"));
        assert_eq!(warning_codes(&run).contains(&"stretched-flows"), is_warned);
    }
    sandbox.write(
        "late.csv",
        "start,bytes,reverse_bytes,exchanges\n0,2,99000000,0:1:0:1 2:1:0:98999999\n",
    );
    let run = sandbox.json("predict late.csv --capacity 1Mbps --set duration=10s -o out");
    assert!(warning_codes(&run).contains(&"unfinished-flows"));
}

#[test]
fn a_flood_of_datagrams_counts_against_the_budget_although_most_are_dropped() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "flood.csv",
        "start,bytes,protocol,duration\n0,10000000000000,udp,0.001\n5,1,tcp,\n",
    );
    let refusal = sandbox.refusal("predict flood.csv --capacity 10Mbps --budget 3e8 -o out");
    assert!(refusal.contains("no method is sound"), "{refusal}");
}
