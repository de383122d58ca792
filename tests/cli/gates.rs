//! No target is met on a guess.

use crate::support::{Sandbox, assert_near};
use crate::traffic::{Dice, table};

impl Sandbox {
    /// Whether `--require` passes, and what is said of it.
    fn gate(&self, arguments: &str) -> (bool, String) {
        let output = self.attempt(&format!("predict {arguments} -o out"), Vec::new());
        let said = String::from_utf8([&output.stdout[..], &output.stderr].concat()).unwrap();
        assert!(matches!(output.status.code(), Some(0 | 3)), "{said}");
        (output.status.success(), said)
    }
}

fn one_link(more: &str, groups: &[&str]) -> String {
    let group = |keys: &&str| format!("[[group]]\nfrom='a'\nto='b'\nrtt='20ms'\n{keys}\n");
    format!(
        "traffic.flows='flows.csv'\n[[link]]\nfrom='a'\nto='b'\ncapacity='10Mbps'\n{more}\n{}",
        String::from_iter(groups.iter().map(group))
    )
}

#[test]
fn an_overload_in_the_warm_up_misses_a_target_but_its_lower_load_does_not() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(1));
    let (usual, surge) = (dice.web(3e6, [0.0, 100.0]), dice.web(15e6, [1.0, 5.0]));
    for (flows, is_met) in [(usual.clone(), true), ([usual, surge].concat(), false)] {
        sandbox.write(
            "flows.csv",
            table("start,bytes", flows, |(start, bytes)| format!("{start},{bytes}")),
        );
        let gate = |target: &str| {
            sandbox.gate(&format!("flows.csv --capacity 10Mbps --rtt 20ms --require {target}")).0
        };
        assert_eq!([gate("fct_p99<1s"), gate("utilization<80% --window 5s")], [is_met; 2]);
        assert_eq!(gate("fct_p99<5s --slices 12"), is_met);
        assert!(gate("goodput>2Mbps"));
    }
}

#[test]
fn an_exchange_is_judged_when_it_happens() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "net.toml",
        one_link("buffer='400p'", &["name='rdp'\nmatch={port=3389}", "name='rest'\ndefault=true"]),
    );
    let session = format!(
        "start,bytes,reverse_bytes,dst_port,exchanges\n0.5,16000,800000,3389,{}\n60,100,0,80,\n",
        "0.25:80:0.005:4000 ".repeat(200)
    );
    for (backup, is_met) in [("", true), ("30,10000000,0,873,\n", false)] {
        sandbox.write("flows.csv", format!("{session}{backup}"));
        for method in ["--alpha 1", "--slices 9"] {
            let (got, said) = sandbox.gate(&format!(
                "net.toml {method} --window 5s --require rdp.response_time_mean<100ms"
            ));
            assert_eq!(got, is_met, "{said}");
        }
    }
}

#[test]
fn no_target_is_met_while_traffic_is_left_out_unless_it_was_filtered_on_purpose() {
    let sandbox = Sandbox::new();
    let row = |(start, bytes): (f64, u64)| {
        format!("{start},{bytes},{}", if bytes % 10 == 0 { 8443 } else { 443 })
    };
    sandbox.write(
        "flows.csv",
        table("start,bytes,dst_port", Dice::new(2).web(3e6, [0.0, 100.0]), row),
    );
    sandbox.write("claims.toml", one_link("", &["name='web'\nmatch={port=443}"]));
    sandbox.write("fails.toml", one_link("changes=[{at='90s',state='down'}]", &["name='web'"]));
    for (arguments, cause) in [
        ("claims.toml", "in no group"),
        ("claims.toml --slices 5", "in no group"),
        ("claims.toml --alpha 0.5", "in no group"),
        ("fails.toml", "no route"),
    ] {
        let (is_met, said) = sandbox.gate(&format!("{arguments} --require utilization<80%"));
        assert!(!is_met && said.contains(cause), "{arguments}: {said}");
    }
    assert!(sandbox.gate("claims.toml --port 443 --require utilization<80%").0);
    assert!(
        sandbox.refusal("capacity claims.toml --target utilization<80%").contains("default = true")
    );

    let request = "10.0.0.1 - - [10/Oct/2000:13:55:36 -0700] \"GET / HTTP/1.0\" 200 2326\n";
    sandbox.write(
        "access.log",
        [request.repeat(10), "garbled\n".into(), request.replace(":36", ":59")].concat(),
    );
    let (is_met, said) = sandbox.gate("access.log --capacity 10Mbps --require utilization<80%");
    assert!(!is_met && said.contains("could not be read"), "{said}");
    assert!(
        sandbox.gate("access.log --capacity 10Mbps --require utilization<80% --unread ignore").0
    );
    sandbox.write("access.log", [request.repeat(10), "garbled\n".repeat(5)].concat());
    assert!(
        sandbox.refusal("predict access.log --capacity 10Mbps -o out").contains("--unread ignore")
    );
}

#[test]
fn streams_are_judged_by_their_whole_time_in_slices_and_at_the_end_of_a_run() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "flows.csv",
        table("start,bytes,max_rate", 0..120, |n| format!("{n}.5,362000,100000")),
    );
    let gate =
        |flags: &str| sandbox.gate(&format!("flows.csv --capacity 20Mbps --rtt 20ms {flags}")).0;
    assert!(gate("--require fct_p99<40s") && !gate("--require fct_p99<25s"));
    assert!(!gate("--slices 5 --require response_time_p99<15s"));
    assert_near(sandbox.metric("out", "all", "response_time_mean"), 30.0, 0.05);
}

#[test]
fn round_trips_that_are_hardly_seconds_need_their_unit() {
    let sandbox = Sandbox::new();
    let predict = "predict flows.csv --capacity 10Mbps -o out";
    sandbox.write("flows.csv", "start,bytes,rtt\n0,100,20\n90,100,20\n200,100,20\n");
    assert!(sandbox.refusal(predict).contains("`rtt_ms`"));
    sandbox.write("flows.csv", "start,bytes,rtt_s\n0,100,20\n90,100,20\n200,100,20\n");
    sandbox.run(predict);
    assert_near(sandbox.metric("out", "all", "fct_mean"), 40.0, 0.1);
}
