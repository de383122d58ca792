//! `shrink capacity`.

use serde_json::Value;

use crate::support::{Sandbox, number};

fn steady() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run("generate --capacity 20Mbps --duration 20s --rtt 20ms..80ms --sizes lognormal:mean=20kB -o flows.parquet");
    sandbox
}

fn meets(sandbox: &Sandbox, network: &str, target: &str) -> bool {
    sandbox
        .attempt(&format!("predict flows.parquet {network} --require {target} -o out"), Vec::new())
        .status
        .success()
}

fn ends(found: &Value) -> [f64; 3] {
    assert!(found["runs"].as_array().unwrap().len() <= 8);
    ["low", "value", "high"].map(|key| number(&found[key]))
}

#[test]
fn the_least_capacity_meets_the_targets_and_a_little_less_does_not() {
    let sandbox = steady();
    let found = sandbox.pipe("ingest flows.parquet -o - | capacity - --buffer 100p --target fct_p99<800ms --target drop_rate<50% -o search --json");
    let [low, value, high] = ends(&serde_json::from_slice(&found).unwrap());
    assert!(low <= value && value <= high && high < 1.25 * low, "{low} {value} {high}");
    assert!(meets(&sandbox, &format!("--capacity {high}bps --buffer 100p"), "fct_p99<800ms"));
    assert!(!meets(
        &sandbox,
        &format!("--capacity {}bps --buffer 100p", 0.93 * low),
        "fct_p99<800ms"
    ));
    assert_eq!(sandbox.list("search"), ["report.html", "runs", "search.json", "search.parquet"]);
    assert!(sandbox.table("search/search.parquet").numbers("tried").contains(&Some(high)));
}

#[test]
fn it_finds_a_buffer_and_a_growth_too() {
    let sandbox = steady();
    let [low, value, high] = ends(
        &sandbox
            .json("capacity flows.parquet --capacity 25Mbps --find buffer --target drop_rate<0.5%"),
    );
    assert!(meets(&sandbox, &format!("--capacity 25Mbps --buffer {high}p"), "drop_rate<0.5%"));
    assert!(!meets(&sandbox, &format!("--capacity 25Mbps --buffer {low}p"), "drop_rate<0.5%"));
    // The range is that of the error bars. The best estimate is where this seed crosses.
    let drops = [value / 1.15, value * 1.15].map(|packets| {
        sandbox
            .run(&format!("replay flows.parquet --capacity 25Mbps --buffer {packets:.0}p -o out"));
        sandbox.metric("out", "client>server", "drop_rate")
    });
    assert!(drops[0] > 0.005 && drops[1] < 0.005, "{value} {drops:?}");
    let found = sandbox
        .json("capacity flows.parquet --capacity 40Mbps --find growth --target utilization<80%");
    sandbox.run("replay flows.parquet --capacity 40Mbps -o out");
    let expected = 0.8 / sandbox.metric("out", "client>server", "utilization");
    let [low, value, high] = ends(&found);
    assert!(
        low <= value && value <= high && (value / expected - 1.0).abs() < 0.05,
        "{value} {expected}"
    );
}

#[test]
fn error_bars_give_a_range_that_holds_the_full_answer() {
    let (sandbox, search) =
        (Sandbox::with_surge(), "capacity flows.parquet --buffer 1000p --target fct_mean<400ms");
    let [_, full, _] = ends(&sandbox.json(search));
    let [low, _, high] = ends(&sandbox.json(&format!("{search} --alpha 0.3")));
    assert!(low < full && full < high && high > 1.03 * low, "{low} {full} {high}");
    assert!(sandbox.run(&format!("{search} --alpha 0.3")).contains(" is between "));
}

#[test]
fn it_says_what_stands_in_the_way() {
    let sandbox = steady();
    let found = sandbox.json("capacity flows.parquet --target fct_p99<100ms");
    assert!(
        found["value"].is_null()
            && found["obstacle"].as_str().unwrap().contains("round trips alone"),
        "{found}"
    );
    assert!(found["runs"].as_array().unwrap().len() <= 3);
    let printed = sandbox.run("capacity flows.parquet --capacity 20Mbps --find buffer --target drop_rate<0.01% --target queue_delay_mean<1ms");
    assert!(
        printed.starts_with("No buffer") && printed.contains("the other targets need"),
        "{printed}"
    );
    assert!(
        sandbox
            .refusal("capacity flows.parquet --target utilization>50%")
            .contains("more capacity")
    );
}

#[test]
fn among_several_links_it_sizes_the_busiest_or_the_one_named() {
    let sandbox = steady();
    let link = |from, to, rate| format!("{{from='{from}',to='{to}',capacity='{rate}Mbps'}}");
    sandbox.write(
        "net.toml",
        format!(
            "link=[{},{}]\ngroup=[{{name='g',from='a',to='c'}}]",
            link("a", "b", 100),
            link("b", "c", 18)
        ),
    );
    let search = "capacity net.toml --flows flows.parquet --target utilization<50%";
    let found = sandbox.json(search);
    assert!(
        found["links"][0] == "b>c" && (25e6..40e6).contains(&number(&found["value"])),
        "{found}"
    );
    assert!(sandbox.run(&format!("{search} --link b>a")).contains("link b>c is then the busiest"));
}

#[test]
fn a_small_buffer_is_one_that_was_met_and_a_limit_may_be_0() {
    let sandbox = steady();
    let found = sandbox
        .json("capacity flows.parquet --capacity 40Mbps --find buffer --target drop_rate<3%");
    sandbox.run(&format!(
        "replay flows.parquet --capacity 40Mbps --buffer {}p -o out",
        number(&found["value"])
    ));
    assert!(sandbox.metric("out", "client>server", "drop_rate") < 0.03, "{found}");
    assert!(sandbox.run("capacity flows.parquet --target drop_rate<=0").contains("#>"));
}
