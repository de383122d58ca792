//! What is made to be sent on holds no address and no folder, and says first what matters.

use crate::support::Sandbox;
use crate::traffic::{Dice, EPOCH, table};

fn with_customer() -> Sandbox {
    let sandbox = Sandbox::new();
    let row = |(start, bytes): (f64, u64)| {
        format!("{start},{bytes},10.0.0.1,198.51.{}.7,x", 100 + bytes % 2)
    };
    sandbox.write(
        "acme corp/tuesday.csv",
        table("start,bytes,src,dst,note", Dice::new(1).web(3e6, [0.0, 10.0]), row),
    );
    sandbox
}

fn run(sandbox: &Sandbox, arguments: &str) {
    let output =
        sandbox.execute(arguments.split(' ').map(|word| word.replace('~', " ")), Vec::new());
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn an_anonymous_table_names_no_prefix_and_still_replays_by_group() {
    let sandbox = with_customer();
    run(&sandbox, "init acme~corp/tuesday.csv -o net.toml");
    assert!(sandbox.text("net.toml").contains("198_51_100"));
    run(&sandbox, "ingest acme~corp/tuesday.csv --scenario net.toml --anonymize -o flows.csv");
    assert!(!sandbox.text("flows.csv").contains("198_51"));
    sandbox.run("predict net.toml -o named");
    sandbox.run("predict net.toml --flows flows.csv -o hidden");
    let flows =
        ["named", "hidden"].map(|run| sandbox.metric(run, "198_51_100_0_24", "flows_completed"));
    assert!(flows[0] > 20.0 && flows[0] == flows[1]);
}

#[test]
fn no_page_holds_a_folder_or_an_address_and_an_anonymous_one_no_file() {
    let sandbox = with_customer();
    run(&sandbox, "init acme~corp/tuesday.csv -o acme~corp/net.toml");
    for command in [
        "predict acme~corp/net.toml",
        "predict acme~corp/tuesday.csv --capacity 10Mbps --inside 10.0.0.0/8",
        "predict acme~corp --capacity 10Mbps",
        "compare acme~corp/net.toml --flows=acme~corp/tuesday.csv --vary capacity=5Mbps,10Mbps",
        "capacity acme~corp/tuesday.csv --target utilization<50%",
    ] {
        run(&sandbox, &format!("{command} -o acme-out"));
        let page = sandbox.text("acme-out/report.html");
        assert!(page.contains("tuesday.csv") && page.contains("To repeat it"), "{command}");
        let anonymous = sandbox.run("report acme-out --anonymize -o -");
        assert!(
            anonymous.contains("<svg")
                && !anonymous.contains("tuesday")
                && !anonymous.contains("To repeat"),
            "{command}"
        );
        for secret in ["acme", "corp", "198_51", "198.51", "10.0.0"] {
            assert!(!page.contains(secret) && !anonymous.contains(secret), "{command}: {secret}");
        }
        std::fs::remove_dir_all(sandbox.path("acme-out")).unwrap();
    }
}

fn top(page: &str) -> &str {
    &page[page.find("<h1>").unwrap()..page.find("<section>").unwrap()]
}

#[test]
fn the_top_of_a_page_has_the_busy_hour_and_no_word_of_the_method() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(2));
    let flows = [dice.web(2e4, [0.0, 14_400.0]), dice.web(3e5, [6700.0, 10_300.0])].concat();
    sandbox.write(
        "day.csv",
        table("start,bytes", flows, |(start, bytes)| format!("{},{bytes}", EPOCH + start)),
    );
    sandbox.run("predict day.csv --capacity 1Mbps --rtt 20ms -o out");
    let page = sandbox.text("out/report.html");
    assert!(
        top(&page).contains("is 33% full in its busy hour")
            && top(&page).contains("hour, from 00:0")
            && top(&page).contains("UTC on 2023-11-15"),
        "{}",
        top(&page)
    );
    sandbox.run(
        "predict day.csv --capacity 1Mbps --slices 20 --alpha 0.5 --require fct_p99<1h -o out",
    );
    let page = sandbox.text("out/report.html");
    assert!(
        !["alpha", "slice", "fct"].iter().any(|word| top(&page).contains(word)),
        "{}",
        top(&page)
    );
}

#[test]
fn a_page_leads_with_the_link_that_matters_and_names_one_that_failed() {
    let sandbox = Sandbox::new();
    let row = |(start, bytes): (f64, u64)| format!("{start},{bytes},main");
    sandbox.write(
        "flows.csv",
        table("start,bytes,group", Dice::new(3).web(30e6, [0.0, 20.0]), row) + "5,20000,side\n",
    );
    sandbox.write("net.toml", "traffic.flows='flows.csv'\n\
        link=[{from='a',to='b',capacity='50Mbps'},{from='c',to='d',capacity='3Mbps'},{from='e',to='f',capacity='1Mbps',changes=[{at='9s',state='down'}]}]\n\
        group=[{name='main',from='a',to='b',rtt='20ms'},{name='side',from='c',to='d',rtt='20ms'}]");
    sandbox.run("predict net.toml -o out");
    let page = sandbox.text("out/report.html");
    assert!(
        top(&page).contains("link, a&gt;b") && top(&page).contains("Link e&gt;f fails at 9"),
        "{}",
        top(&page)
    );
    let compared = sandbox.run("compare net.toml --vary link.a>b.capacity=50Mbps,100Mbps");
    assert!(
        compared.contains("fct mean side") && compared.contains("left at its default"),
        "{compared}"
    );
}

#[test]
fn the_page_of_compared_folders_numbers_them() {
    let sandbox = Sandbox::with_network();
    for (folder, capacity) in [("acme-before", 20), ("acme-after", 40)] {
        sandbox.run(&format!("predict trace.pcap --capacity {capacity}Mbps -o {folder}"));
    }
    assert!(sandbox.run("compare acme-before acme-after -o both").contains("acme-after"));
    let page = sandbox.text("both/report.html");
    assert!(page.contains("result 2") && !page.contains("acme"));
}
