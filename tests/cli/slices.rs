//! A few seconds here and there stand for the whole run.

use crate::support::{Sandbox, assert_near};
use crate::traffic::{Dice, table};

const LINK: &str = "flows.parquet --capacity 50Mbps --buffer 600p";

#[test]
fn an_overload_is_simulated_whole_and_the_series_cover_the_rest() {
    let sandbox = Sandbox::with_surge();
    sandbox.run(&format!("replay {LINK} -o full"));
    sandbox.run(&format!("predict {LINK} --slices 7 -o out"));
    let [full, sliced] =
        ["full", "out"].map(|folder| sandbox.table(&format!("{folder}/series.parquet")));
    let column = |metric, column| {
        sliced
            .of("client>server", metric, column)
            .into_iter()
            .map(Option::unwrap)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        sliced.of("client>server", "utilization", "time"),
        full.of("client>server", "utilization", "time")
    );
    let simulated = column("utilization", "simulated");
    assert_eq!(simulated[60..70], [1.0; 10]);
    assert!((20.0..60.0).contains(&simulated.iter().sum::<f64>()));

    let pairs = column("utilization", "value").into_iter().zip(full.of(
        "client>server",
        "utilization",
        "value",
    ));
    let gaps: f64 = pairs.map(|(value, truth)| (value - truth.unwrap()).abs()).sum();
    assert!(gaps / 120.0 < 0.08, "{gaps}");
    let delays = column("queue_delay_mean", "value");
    assert!(delays[64] > 0.1 && delays[..55].iter().all(|&delay| delay < 0.03), "{delays:?}");
    assert_near(
        sandbox.table("out/flows.parquet").sum("weight"),
        sandbox.metric("full", "all", "flows_completed"),
        0.01,
    );
}

#[test]
fn flows_that_outlast_a_slice_are_carried_in_and_timed_from_their_start() {
    let sandbox = Sandbox::new();
    // Each takes 20 s at its cap, and one starts every second.
    let rows: String = (0..300).map(|start| format!("{start},241333,0.05,100000\n")).collect();
    sandbox.write("flows.csv", format!("start,bytes,rtt,max_rate\n{rows}"));
    sandbox.run("predict flows.csv --capacity 10Mbps --set warmup=30s --slices 5 -o out");
    assert_near(sandbox.metric("out", "all", "fct_mean"), 20.0, 0.02);
    assert_near(sandbox.metric("out", "all", "active_flows_mean"), 20.0, 0.02);
    assert_near(sandbox.metric("out", "client>server", "utilization"), 0.2, 0.03);
}

#[test]
fn slices_of_another_network_are_refused() {
    let sandbox = Sandbox::with_surge();
    sandbox.run(&format!("sample {LINK} --slices 4 -o sample.parquet"));
    let refusal = sandbox.refusal("scale sample.parquet --capacity 60Mbps -o small.toml");
    assert!(refusal.contains("chosen for another network"), "{refusal}");
}

#[test]
fn sessions_that_poll_in_step_are_not_sliced_and_others_are() {
    let (sandbox, link) = (Sandbox::new(), "flows.csv --capacity 100Mbps --buffer 333p --rtt 40ms");
    let polls = format!("0:200:0:10000{}", " 10:200:0:10000".repeat(29));
    let write = |gap: f64| {
        let row = |n: u32| format!("{},6000,300000,{polls}", gap * f64::from(n));
        sandbox.write(
            "flows.csv",
            table("start,bytes,reverse_bytes,exchanges", 0..100, row) + "300,1,1,\n",
        );
    };
    write(0.0);
    assert!(sandbox.refusal(&format!("predict {link} --slices 12 -o out")).contains("in step"));
    assert!(sandbox.json(&format!("predict {link} --budget 20000 -o out"))["slices"].is_null());
    write(0.1);
    sandbox.run(&format!("predict {link} --slices 12 -o out"));
    assert_eq!(sandbox.metric("out", "server>client", "drop_rate"), 0.0);
}

#[test]
fn whether_a_budget_is_refused_does_not_turn_on_the_seed() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(4));
    // Stretches of very unlike work, so that each draw of slices costs another amount.
    let flows = (0..60).flat_map(|n| {
        let rate = dice.between(1.0, 9.0).powi(2) * 1e5;
        dice.web(rate, [10.0 * f64::from(n), 10.0 * f64::from(n + 1)])
    });
    sandbox.write(
        "flows.csv",
        table("start,bytes", flows, |(start, bytes)| format!("{start},{bytes}")),
    );
    let mut verdicts = Vec::new();
    for budget in (8..22).map(|thousands| 1000 * thousands) {
        let is_planned = |seed: u32| {
            let command = format!(
                "predict flows.csv --capacity 10Mbps --rtt 40ms --budget {budget} --seed {seed} --dry-run"
            );
            sandbox.attempt(&command, Vec::new()).status.success()
        };
        let all = [1, 2, 3, 4].map(is_planned);
        assert_eq!(all, [all[0]; 4], "{budget}");
        verdicts.push(all[0]);
    }
    assert!(verdicts.contains(&true) && verdicts.contains(&false), "{verdicts:?}");
}

#[test]
fn an_overload_that_holds_flows_for_many_slices_is_not_cut_up() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(5));
    // A minute's worth of traffic comes in one second.
    let flows = [dice.web(1e6, [0.0, 900.0]), dice.web(600e6, [300.0, 301.0])].concat();
    sandbox.write(
        "flows.csv",
        table("start,bytes", flows, |(start, bytes)| format!("{start},{bytes}")),
    );
    let refusal =
        sandbox.refusal("predict flows.csv --capacity 10Mbps --rtt 40ms --budget 60000 --dry-run");
    assert!(refusal.contains("too short ones"), "{refusal}");
}
