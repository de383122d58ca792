//! The report, as far as it can be checked without a browser.

use crate::support::{NETWORK, Sandbox};

#[test]
fn predict_leaves_the_page_that_report_writes_and_a_replay_removes_it() {
    let sandbox = Sandbox::with_network();
    let command = "predict net.toml --flows trace.pcap --alpha 0.5 --set link.a>b.loss=0.1% -o out";
    sandbox.run(command);
    let page = sandbox.text("out/report.html");
    assert_eq!(sandbox.run("report out -o -"), page);
    let parts = [
        "<h1>",
        "for doubt</a>",
        "Over time",
        "Reasons for doubt",
        "by flow size",
        "Links, by congestion",
        "23.7 Mbps",
        "400 packets, red",
        " 'link.a&gt;b.loss=0.1%' ",
    ];
    let places = parts.map(|part| page.find(part).unwrap_or_else(|| panic!("{part}")));
    assert!(places[..6].is_sorted(), "{places:?}");
    sandbox.run("replay net.toml --flows trace.pcap -o out");
    assert!(!sandbox.path("out/report.html").exists());
    assert!(sandbox.refusal("report out -o out/run.json").contains("would be lost"));
}

#[test]
fn names_stay_text_in_every_page() {
    let sandbox = Sandbox::with_network();
    let network = NETWORK
        .replace("\"web\"", "\"</script><script>alert(1)</script>\"")
        .replace("\"b\"", r#""\"<img src=x &amp;\u0001""#);
    sandbox.write("<i>.toml", network);
    sandbox.run("predict <i>.toml --flows trace.pcap -o out");
    sandbox.run("compare <i>.toml --flows trace.pcap --vary group.1.name=<script>,=1+1 -o both");
    sandbox.run("capacity <i>.toml --flows trace.pcap --target drop_rate<5% -o search");
    for folder in ["out", "both", "search"] {
        let page = sandbox.text(&format!("{folder}/report.html"));
        assert_eq!(page.matches("<script").count(), 1, "{folder}");
        assert!(["<img", "<i>", "\u{1}"].iter().all(|markup| !page.contains(markup)), "{folder}");
        assert!(page.contains("&quot;&lt;img src=x &amp;amp;"), "{folder}");
    }
}

#[test]
fn a_day_on_many_links_stays_small() {
    let sandbox = Sandbox::new();
    sandbox.run("init --template fat-tree --size 6 -o net.toml");
    sandbox.run("generate --rate 0.2 --duration 24h -o flows.parquet");
    sandbox.run("predict net.toml --flows flows.parquet --set group.long_lived=[] --set duration=24h -o out");
    let page = sandbox.text("out/report.html");
    assert!(page.len() < 400_000 && page.contains("20 h"), "{}", page.len());
}
