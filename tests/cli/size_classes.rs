//! Slowdown, and the figures of each class of size.

use crate::support::{Sandbox, assert_near};

/// A lone download of 10 kB, and two of 1 MB that share the link.
const FLOWS: &str = "start,bytes\n3,10000\n5,1000000\n5,1000000\n20,0\n";
const LINK: &str = "flows.csv --capacity 4Mbps --rtt 10ms --buffer 100p";

#[test]
fn each_class_has_the_times_of_its_own_flows() {
    let sandbox = Sandbox::new();
    sandbox.write("flows.csv", FLOWS);
    // The flow engine counts whole round trips, each with the time of a full packet.
    for (engine, within) in [("packet", 0.02), ("flow", 0.15)] {
        sandbox.run(&format!("predict {LINK} --engine {engine} -o out"));
        assert_eq!(
            ["10kB", "100kB", "1MB"].map(|class| sandbox.metric("out", class, "flows_completed")),
            [1.0, 0.0, 2.0]
        );
        assert_near(sandbox.metric("out", "1MB", "fct_p99"), 4.2, 0.05);
        assert_near(sandbox.metric("out", "1MB", "slowdown_p99"), 2.0, 0.05);
        assert_near(sandbox.metric("out", "10kB", "slowdown_mean"), 1.0, within);
    }
}

#[test]
fn targets_can_name_them() {
    let sandbox = Sandbox::new();
    sandbox.write("flows.csv", FLOWS);
    let status = |target: &str| {
        sandbox
            .attempt(&format!("predict {LINK} --require {target} -o out"), Vec::new())
            .status
            .code()
    };
    let targets = [
        "10kB.fct_p99<200ms",
        "1MB.fct_p50<1s",
        "10kB.slowdown_p99<1.5",
        "slowdown_p99<1.5",
        "1MB.slowdown_mean<4",
    ];
    assert_eq!(targets.map(status), [0, 3, 0, 3, 0].map(Some));
    assert!(
        sandbox
            .refusal(&format!("predict {LINK} --require 1MB.goodput>1Mbps -o out"))
            .contains("a class of size")
    );
}
