//! The error bars hold the true traffic, whatever its record leaves open, and say what widens them.

use crate::records::{Download, LINK, truth};
use crate::support::{Sandbox, assert_near, number, warning_codes};
use crate::traffic::Dice;

const FIGURES: [(&str, &str); 6] = [
    ("all", "fct_mean"),
    ("all", "fct_p50"),
    ("all", "fct_p99"),
    ("100kB", "fct_mean"),
    ("server>client", "utilization"),
    ("server>client", "queue_delay_mean"),
];

#[test]
fn packet_sampling_keeps_the_sizes_and_makes_no_bursts() {
    let sandbox = Sandbox::with_export(&Dice::new(1).downloads(60e6, 120.0, 10e3), 500);
    assert_eq!(sandbox.predicted(&format!("day.nf {LINK}")), "packet_sampling");
    FIGURES.iter().for_each(|(name, metric)| sandbox.assert_covers("out", "true", name, metric));
    for (name, metric, within) in [
        ("all", "fct_mean", 0.1),
        ("all", "fct_p99", 0.2),
        ("server>client", "queue_delay_mean", 0.5),
    ] {
        assert_near(
            sandbox.metric("out", name, metric),
            sandbox.metric("true", name, metric),
            within,
        );
    }
    assert!(sandbox.width("100kB", "slowdown_mean") < sandbox.width("all", "fct_mean"));
    assert!(sandbox.text("out/report.html").contains("capture five minutes"));

    // Each way of storing the flows keeps their uncertainty.
    let width = sandbox.width("all", "fct_mean");
    for name in ["flows.parquet", "flows.csv"] {
        sandbox.run(&format!("ingest day.nf -o {name}"));
        assert_eq!(sandbox.predicted(&format!("{name} {LINK}")), "packet_sampling");
        assert!(sandbox.width("all", "fct_mean") > 0.9 * width, "{name}");
    }
}

#[test]
fn the_stages_vary_the_input_as_predict_does_and_a_budget_covers_that() {
    let sandbox = Sandbox::with_export(&Dice::new(2).downloads(60e6, 60.0, 10e3), 100);
    let link = format!("day.nf {LINK} --buffer 2000p --budget 450000");
    let run = sandbox.json(&format!("predict {link} -o out"));
    let [own, varied] = ["link_transmissions", "sensitivity_work"].map(|key| number(&run[key]));
    assert!(varied > 0.0 && own + varied < 450_000.0, "{own} {varied}");
    FIGURES.iter().for_each(|(name, metric)| sandbox.assert_covers("out", "true", name, metric));
    sandbox.run(&format!("scale {link} -o small.toml"));
    sandbox.run("replay small.toml -o run");
    sandbox.run("extrapolate run -o staged");
    assert!(sandbox.have_same_tables("out", "staged"));

    sandbox.run(&format!("replay day.nf {LINK} -o whole"));
    assert!(warning_codes(&sandbox.json("extrapolate whole -o bare")).contains(&"unvaried-input"));
}

#[test]
fn a_guessed_round_trip_widens_times_and_fails_a_gate_but_hardly_a_comparison() {
    let sandbox = Sandbox::new();
    sandbox.write("flows.csv", truth(&Dice::new(5).downloads(16e6, 60.0, 10e3)));
    let link = "flows.csv --capacity 20Mbps --buffer 100p";
    assert_eq!(sandbox.predicted(link), "round_trip");
    for rtt in ["20ms", "130ms"] {
        sandbox.run(&format!("replay {link} --rtt {rtt} -o true"));
        ["fct_mean", "fct_p99"]
            .iter()
            .for_each(|metric| sandbox.assert_covers("out", "true", "all", metric));
    }
    let limit = 1.5 * sandbox.metric("out", "all", "fct_mean");
    let status = |flags: &str| {
        sandbox
            .attempt(
                &format!("predict {link} {flags} --require fct_mean<{limit}s -o out"),
                Vec::new(),
            )
            .status
            .code()
    };
    assert_eq!([status("--seed 1"), status("--rtt 50ms")], [Some(3), Some(0)]);
    let compared = sandbox.json("compare flows.csv --buffer 100p --vary capacity=17Mbps,60Mbps");
    let is_it = |row: &&serde_json::Value| {
        row["name"] == "all" && row["metric"] == "fct_mean" && row["variant"] == "60Mbps"
    };
    assert_eq!(
        compared["metrics"].as_array().unwrap().iter().find(is_it).unwrap()["within_noise"],
        false
    );
}

#[test]
fn a_timeout_that_the_whole_trace_shows_is_no_stream_and_other_idle_times_leave_a_doubt() {
    let mut dice = Dice::new(6);
    let quick = dice.downloads(60e6, 60.0, 30e3);
    let idle =
        Vec::from_iter(quick.iter().map(|flow| Download { open: flow.busy + 15.0, ..*flow }));
    let sandbox = Sandbox::with_export(&idle, 1);
    sandbox.predicted(&format!("day.nf {LINK}"));
    assert_near(
        sandbox.metric("out", "all", "response_time_p99"),
        sandbox.metric("true", "all", "response_time_p99"),
        0.1,
    );
    assert!(sandbox.width("all", "response_time_p99") < 0.5);

    let idle = Vec::from_iter(
        quick.iter().map(|flow| Download { open: flow.busy + dice.between(0.0, 12.0), ..*flow }),
    );
    sandbox.write("day.nf", dice.netflow(&idle, 1));
    assert_eq!(sandbox.predicted(&format!("day.nf {LINK}")), "sender_rate");
    sandbox.assert_covers("out", "true", "all", "response_time_p99");
    sandbox.assert_covers("out", "true", "server>client", "queue_delay_mean");
}

#[test]
fn a_lone_slow_flow_may_have_been_paced() {
    let sandbox = Sandbox::new();
    sandbox.write("flows.csv", "start,duration,bytes\n10,30,15000000\n60,0.1,100\n");
    assert_eq!(sandbox.predicted(&format!("flows.csv {LINK}")), "sender_rate");
    let [low, _, high] = sandbox.estimate("out", "all", "fct_p99");
    assert!(low < 2.0 && (29.0..33.0).contains(&high), "{low} {high}");
}

#[test]
fn a_coarse_clock_and_lost_exports_each_have_their_part() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(7));
    let flows = dice.downloads(70e6, 30.0, 10e3);
    sandbox.write(
        "seconds.csv",
        truth(&Vec::from_iter(
            flows.iter().map(|flow| Download { start: flow.start.floor(), ..*flow }),
        )),
    );
    // Every fifth message is lost.
    let whole = dice.netflow(&flows, 1);
    let kept = whole.chunks(24 + 30 * 48).enumerate().filter(|(number, _)| number % 5 != 2);
    sandbox.write("lossy.nf", Vec::from_iter(kept.flat_map(|(_, message)| message.to_vec())));
    for (input, source) in [("seconds.csv", "coarse_clock"), ("lossy.nf", "lost_exports")] {
        sandbox.predicted(&format!("{input} {LINK}"));
        assert!(sandbox.table("out/errors.parquet").texts("source").contains(&source), "{input}");
    }
}

#[test]
fn a_search_from_sampled_records_has_the_true_capacity_in_its_range() {
    let sandbox = Sandbox::with_export(&Dice::new(8).downloads(30e6, 60.0, 10e3), 500);
    let search = |input: &str| {
        sandbox.json(&format!("capacity {input} --rtt 40ms --target slowdown_mean<1.3"))
    };
    let (right, found) = (number(&search("true.csv")["value"]), search("day.nf"));
    let [low, high] = ["low", "high"].map(|end| number(&found[end]));
    assert!(
        low < right && right < high && (1.1..2.5).contains(&(high / low)),
        "{low} {right} {high}"
    );
}

#[test]
fn a_clock_of_seconds_may_hide_flows_that_start_in_one_instant() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(10));
    let polls = (1..6).flat_map(|round| [Download::quick(f64::from(10 * round), 14_000); 400]);
    let flows = Vec::from_iter(dice.downloads(30e6, 60.0, 10e3).into_iter().chain(polls));
    let rounded = flows.iter().map(|flow| Download { start: flow.start.floor(), ..*flow });
    sandbox.write("true.csv", truth(&flows));
    sandbox.write("seconds.csv", truth(&Vec::from_iter(rounded)));
    sandbox.run(&format!("replay true.csv {LINK} -o true"));
    assert_eq!(sandbox.predicted(&format!("seconds.csv {LINK}")), "coarse_clock");
    assert!(sandbox.metric("true", "server>client", "drop_rate") > 0.01);
    sandbox.assert_covers("out", "true", "server>client", "drop_rate");
    sandbox.assert_covers("out", "true", "all", "fct_p99");
}

#[test]
fn exports_that_were_lost_together_leave_more_doubt_than_as_many_lost_one_by_one() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(11));
    let flows = dice.downloads(70e6, 40.0, 10e3);
    let whole = dice.netflow(&flows, 1);
    let messages = Vec::from_iter(whole.chunks(24 + 30 * 48));
    let reach = |is_lost: &dyn Fn(usize) -> bool| {
        let kept = messages.iter().enumerate().filter(|&(number, _)| !is_lost(number));
        sandbox.write("lossy.nf", Vec::from_iter(kept.flat_map(|(_, message)| message.to_vec())));
        sandbox.predicted(&format!("lossy.nf {LINK}"));
        let [_, value, high] = sandbox.estimate("out", "server>client", "queue_delay_mean");
        high - value
    };
    let (together, apart) = (reach(&|n| 10 * n / messages.len() == 5), reach(&|n| n % 10 == 5));
    assert!(together > 1.2 * apart, "{together} {apart}");
}

#[test]
fn sampled_closes_after_an_idle_time_do_not_flatten_the_traffic() {
    let quick = Dice::new(12).downloads(60e6, 120.0, 30e3);
    let idle = quick.iter().map(|flow| Download { open: flow.busy + 15.0, ..*flow });
    let sandbox = Sandbox::with_export(&Vec::from_iter(idle), 100);
    sandbox.predicted(&format!("day.nf {LINK}"));
    sandbox.assert_covers("out", "true", "all", "response_time_p99");
    for metric in ["utilization", "queue_delay_mean"] {
        sandbox.assert_covers("out", "true", "server>client", metric);
    }
    assert!(sandbox.estimate("out", "all", "slowdown_mean")[0] >= 1.0);
}
