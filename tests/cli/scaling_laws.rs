//! The paper's two claims, at a size that a test can afford. `tools/slow_law_study.py` goes further.

use crate::support::{Sandbox, assert_near};

#[test]
fn the_thin_law_keeps_delay_and_loss_under_long_lived_flows() {
    let sandbox = Sandbox::new();
    for scenario in ["100Mbps", "pi"] {
        let inputs =
            format!("@/scenarios/long-flows-{scenario}.toml --set duration=50s --set warmup=30s");
        sandbox.run(&format!("replay {inputs} -o full"));
        sandbox.run(&format!("predict {inputs} --alpha 0.1 --replicas 2 -o small"));
        for (name, metric) in [
            ("r1>r2", "queue_delay_mean"),
            ("r1>r2", "queue_mean"),
            ("r2>r3", "drop_rate"),
            ("all", "flow_throughput_mean"),
        ] {
            assert_near(
                sandbox.metric("small", name, metric),
                sandbox.metric("full", name, metric),
                0.1,
            );
        }
    }
}

#[test]
fn the_slow_law_keeps_the_distributions_under_poisson_flows() {
    let sandbox = Sandbox::new();
    for (folder, alpha, seconds) in [("full", 1.0, 200), ("small", 0.1, 2000)] {
        sandbox.run(&format!("generate --capacity 10Mbps --load 0.7 --duration {seconds}s --sizes lognormal:mean=8kB,sigma=1 -o flows.parquet"));
        sandbox.run(&format!(
            "predict flows.parquet --capacity 10Mbps --alpha {alpha} --law slow -o {folder}"
        ));
    }
    let cases = [
        ("all", "fct_p50", 0.03),
        ("all", "fct_p90", 0.1),
        ("all", "active_flows_mean", 0.05),
        ("client>server", "queue_mean", 0.15),
    ];
    for (name, metric, scatter) in cases {
        assert_near(
            sandbox.metric("small", name, metric),
            sandbox.metric("full", name, metric),
            scatter,
        );
    }
}
