//! Reading, overriding, scaling and writing scenarios.

use super::*;
use crate::base::error::ErrorKind;
use crate::base::scale::{Alpha, Law};
use crate::base::units::{Backlog, Buffer, FlowRate, PerPacket};
use crate::model::flow::TraceSummary;
use crate::model::sample_design::Draw;
use crate::protocol::qdisc::{Measure, PiSettings, QueueSettings, RedSettings, Threshold};
use crate::protocol::transport::{Algorithm, Stack};
use strum::VariantNames;

const NETWORK: &str = r#"duration = "200s"
[tcp]
stack = "classic"
delayed_ack = "40ms"

[[link]]
from = "a"
to = "b"
capacity = "100Mbps"
delay = "1ms"
buffer = "8000p"
queue = { kind = "red", min_th = 1000, max_th = 2500, max_p = 0.1, w = 5e-6 }

[[link]]
from = "b"
to = "c"
capacity = "50Mbps"
buffer = "3MB"
queue = { kind = "pi", a = 2e-6, b = 1e-6, target = 700, interval = "10ms" }

[[group]]
name = "say \"when\""
from = "a"
to = "c"
rtt = "150ms"
tcp = { algorithm = "reno", min_rto = "1s" }
long_lived = [{ count = 905, stop = "150s", spread = "5s" }, { count = 305 }]
udp = [{ count = 40, rate = "64kbps" }]
"#;

fn shrunk(text: &str, law: Law, alpha: f64) -> crate::base::error::Result<Scenario> {
    Scenario::from_text(text)?.shrunk(law, Draw::plain(Alpha::new(alpha)?, 1))
}

fn counts(scenario: &Scenario) -> Vec<u64> {
    scenario.groups[0].populations().map(|population| population.count).collect()
}

#[test]
fn the_thin_law_narrows_everything_that_flows_share() {
    let (full, small) =
        (Scenario::from_text(NETWORK).unwrap(), shrunk(NETWORK, Law::Thin, 0.1).unwrap());
    let red = RedSettings {
        min_th: Threshold(100.0, Measure::Packets),
        max_th: Threshold(250.0, Measure::Packets),
        ecn: true,
        max_p: 0.1,
        gentle: false,
        w: PerPacket(5e-5),
    };
    let pi = PiSettings {
        a: PerPacket(2e-5),
        b: PerPacket(1e-5),
        target: Backlog(70.0),
        interval: Delay(0.01),
        ecn: true,
    };
    let links: Vec<_> = small
        .links
        .forward()
        .map(|link| (link.capacity.0, link.delay.0, link.buffer, link.queue))
        .collect();
    assert_eq!(links[0], (10e6, 0.001, Buffer::Packets(800), QueueSettings::Red(red)));
    assert_eq!(links[1], (5e6, 0.0, Buffer::Bytes(300_000), QueueSettings::Pi(pi)));
    assert_eq!(counts(&small), [91, 30, 4], "the halves are not both rounded up");
    let group = &small.groups[0];
    assert_eq!(
        (group.rtt, &group.tcp, small.duration),
        (Delay(0.15), &full.groups[0].tcp, full.duration)
    );
    assert_eq!(group.udp[0].udp.unwrap().rate, FlowRate(64e3));
}

#[test]
fn the_slow_law_stretches_every_delay_and_keeps_the_rest() {
    let (full, small) =
        (Scenario::from_text(NETWORK).unwrap(), shrunk(NETWORK, Law::Slow, 0.1).unwrap());
    assert_eq!(
        small.links.both_ways(0)[0],
        DirectedLink {
            capacity: Capacity(10e6),
            delay: Delay(0.01),
            ..full.links.both_ways(0)[0].clone()
        }
    );
    assert!(
        matches!(small.links.both_ways(1)[0].queue, QueueSettings::Pi(pi) if pi.interval == Delay(0.1) && pi.a == PerPacket(2e-6))
    );
    let (group, tcp) = (&small.groups[0], &small.groups[0].tcp);
    let delays = [group.rtt, tcp.min_rto, tcp.initial_rto, tcp.max_rto, tcp.delayed_ack.unwrap()];
    assert_eq!(delays.map(|delay| delay.0), [1.5, 10.0, 10.0, 1200.0, 0.4]);
    assert_eq!(
        (group.long_lived[0], small.warmup),
        (full.groups[0].long_lived[0], TraceTime(10.0))
    );
    assert_eq!(
        (counts(&small), group.udp[0].udp.unwrap().rate),
        (vec![905, 305, 40], FlowRate(6400.0))
    );
}

#[test]
fn a_scaled_scenario_reads_back_as_it_was_and_shows_the_originals() {
    let long = NETWORK.replace("200s", "2d");
    let full = Scenario::from_text(&long).unwrap();
    for (law, alpha) in
        [(Law::Thin, 0.1), (Law::Thin, 0.0371), (Law::Slow, 0.0371), (Law::Slow, 1e-6)]
    {
        let small = shrunk(&long, law, alpha).unwrap();
        assert_eq!(Scenario::from_text(&to_toml(&small, &full)).unwrap(), small, "{law} {alpha}");
    }
    let text = to_toml(&shrunk(&long, Law::Thin, 0.1).unwrap(), &full);
    let lines: Vec<String> =
        text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    for line in [
        r#"capacity = "10Mbps" # was "100Mbps""#,
        "w = 5e-5 # was 5e-6",
        "count = 91 # was 905",
        r#"delay = "1ms""#,
    ] {
        assert!(lines.iter().any(|written| written == line), "{line} is not in\n{text}");
    }
}

#[test]
fn what_cannot_be_scaled_is_refused_with_an_alpha_that_works() {
    let cases = [
        (
            NETWORK.replace("w = 5e-6", "w = 0.0123456"),
            "w of 0.0123456 on link a>b would be above 1",
            0.0124,
        ),
        (
            NETWORK.replace("8000p", "30p"),
            "30p buffer of link a>b would be under one packet",
            0.0334,
        ),
        (NETWORK.replace("3MB", "15kB"), "15kB buffer of link b>c", 0.1),
        (NETWORK.into(), "less than one of its 1250 long-lived flows", 0.0008),
    ];
    for (text, fault, least) in cases {
        let message = shrunk(&text, Law::Thin, 1e-4).unwrap_err().to_string();
        assert!(
            message.contains(fault) && message.contains(&format!("works is {least};")),
            "{message}"
        );
        assert!(
            shrunk(&text, Law::Thin, least).is_ok()
                && shrunk(&text, Law::Thin, least * 0.99).is_err()
        );
        assert!(shrunk(&text.replace("200s", "2d"), Law::Slow, 1e-4).is_ok());
    }
}

#[test]
fn errors_point_at_the_line_and_give_a_remedy() {
    let cases = [
        (
            "capacity = \"100",
            "capcity = \"100",
            "test.toml:9:1: unknown key `link.capcity`",
            "did you mean `capacity`?",
        ),
        (
            "\"100Mbps\"",
            "100",
            "test.toml:9:12: link.capacity: `100` has no unit",
            "as in \"100Mbps\"",
        ),
        ("\"1ms\"", "1ms", "test.toml:10:9: not valid TOML", "in quotes"),
        ("delay = \"1ms\"", "to = \"c\"", "test.toml:10:1: not valid TOML", "only once"),
        (
            "\"reno\"",
            "{ kind = \"reno\", share = 0.3 }",
            "test.toml:26:46: `group.tcp.algorithm.share` is only",
            "list the others",
        ),
        (
            "[[group]]",
            "[[router]]\nname = 'b'\ncapacity = '1Gbps'\nbuffer = '100B'\n[[group]]",
            "test.toml:24:10: `router.buffer` is smaller",
            "1p",
        ),
        ("min_th", "min_thr", "test.toml:12:25: unknown key `link.queue.min_thr`", "`min_th`"),
        (
            "from = \"b\"",
            "from = \"d\"",
            "test.toml:24:6: `group.to` cannot be reached",
            "add a [[link]]",
        ),
        ("\"150ms\"", "\"1ms\"", "test.toml:25:7: `group.rtt` is shorter", "at least \"2ms\""),
        (
            "\"reno\"",
            "\"renno\"",
            "test.toml:26:21: `group.tcp.algorithm` cannot be `renno`",
            "`reno`",
        ),
        (
            "capacity = \"50Mbps\"",
            "",
            "test.toml:14:1: `link.capacity` is missing",
            "capacity = \"100Mbps\"",
        ),
        (
            "duration = \"200s\"",
            "version = 2\nfuture = 1",
            "test.toml:1:11: `version` is newer",
            "upgrade",
        ),
    ];
    for (good, bad, start, remedy) in cases {
        let message = Scenario::from_text(&NETWORK.replace(good, bad)).unwrap_err().to_string();
        assert!(message.starts_with(start) && message.contains(remedy), "{message}");
    }
}

#[test]
fn overrides_reach_all_members_of_a_list_or_one() {
    let mut document = Document::parse(NETWORK.into(), "test.toml".as_ref()).unwrap();
    let overrides = [
        ("link.delay", "2ms"),
        ("link.1.capacity", "1Gbps"),
        ("link.a>b.queue.max_p", "0.5"),
        ("group.0.tcp.algorithm", "tahoe"),
    ];
    for (key, value) in overrides {
        document.edit(Edit::Set(key.into(), value.into())).unwrap();
    }
    let Scenario { links, groups, .. } = document.resolve(None).unwrap();
    assert_eq!(
        links.forward().map(|link| (link.delay.0, link.capacity.0)).collect::<Vec<_>>(),
        [(0.002, 1e8), (0.002, 1e9)]
    );
    assert!(matches!(links.both_ways(0)[1].queue, QueueSettings::Red(red) if red.max_p == 0.5));
    assert_eq!((groups[0].tcp.algorithms[0].0, groups[0].tcp.sack), (Algorithm::Tahoe, false));

    document.edit(Edit::Set("tcp.mms".into(), "1kB".into())).unwrap();
    let error = document.resolve(None).unwrap_err();
    assert!(
        error.kind() == ErrorKind::Usage
            && error.to_string().starts_with("the command line: unknown key `tcp.mms`"),
        "{error}"
    );
}

#[test]
fn words_in_any_case_and_numbers_in_quotes_mean_the_same() {
    let typed = NETWORK
        .replace("\"red\"", "\"RED\"")
        .replace("reno", "Reno")
        .replace("905", "\"905\"")
        .replace("0.1", "\"0.1\"");
    assert_eq!(Scenario::from_text(&typed).unwrap(), Scenario::from_text(NETWORK).unwrap());
}

#[test]
fn defaults_follow_the_trace() {
    let mut document = Document::single_link().unwrap();
    document.edit(Edit::Set("link.capacity".into(), "120Mbps".into())).unwrap();
    let defaults = |length, median_rtt| {
        let scenario = document
            .resolve(Some(&TraceSummary { length, median_rtt, ..TraceSummary::default() }))
            .unwrap();
        (scenario.duration.0, scenario.warmup.0, scenario.links.both_ways(0)[0].buffer)
    };
    assert_eq!(defaults(30.0, Some(0.02)), (30.0, 3.0, Buffer::Packets(200)));
    assert_eq!(defaults(600.0, None), (600.0, 10.0, Buffer::Packets(500)));
}

const MODERN: &str = r#"duration = "10s"
tcp = { algorithm = [{ kind = "cubic", share = 0.7 }, { kind = "bbr", share = 0.3 }], ecn = true }
link = [
    { from = "a", to = "b", capacity = "1Gbps", overhead = "38B", loss = "0.1%", queue = "fq_codel" },
    { from = "b", to = "c", capacity = "1Gbps", queue = { kind = "pie", ecn = false } },
    { from = "c", to = "d", capacity = "1Gbps", queue = { kind = "red", min_th = "300kB", gentle = true } },
    { from = "d", to = "e", capacity = "1Gbps", queue = { kind = "step", threshold = 65 } },
    { from = "e", to = "f", capacity = "1Gbps", queue = "codel" },
]
group = [
    { name = "new", from = "a", to = "f" },
    { name = "old", from = "a", to = "b", tcp = { stack = "classic", algorithm = "reno" } },
]
"#;

#[test]
fn each_modern_setting_scales_by_its_dimension_and_reads_back() {
    let full = Scenario::from_text(MODERN).unwrap();
    let cases = [
        (
            Law::Thin,
            [
                "c = 0.4",
                "queues = 102",
                r#"min_th = "30kB""#,
                "threshold = 6.5",
                "alpha = 0.125",
                "loss = 0.001",
            ],
        ),
        (
            Law::Slow,
            [
                "c = 0.0004",
                "queues = 1024",
                r#"min_th = "300kB""#,
                r#"target = "50ms""#,
                "alpha = 0.0125",
                r#"jitter = "2ms""#,
            ],
        ),
    ];
    for (law, lines) in cases {
        let small = shrunk(MODERN, law, 0.1).unwrap();
        let text = to_toml(&small, &full);
        assert_eq!(Scenario::from_text(&text).unwrap(), small, "{text}");
        for line in lines {
            assert!(
                text.lines().any(|written| written.split('#').next().unwrap().trim() == line),
                "{line} is not in\n{text}"
            );
        }
    }
}

#[test]
fn every_queue_and_algorithm_reads_back_under_both_laws() {
    let queues = QueueSettings::VARIANTS.iter().map(|queue| (*queue, "cubic"));
    for (queue, algorithm) in queues.chain(Algorithm::names().map(|name| ("droptail", name))) {
        let stack = if algorithm == "tahoe" { "classic" } else { "linux" };
        let text = format!(
            r#"
            duration = "10s"
            tcp = {{ stack = "{stack}", algorithm = "{algorithm}" }}
            link = [{{ from = "a", to = "b", capacity = "1Gbps", queue = "{queue}" }}]
            group = [{{ name = "g", from = "a", to = "b" }}]
            "#
        );
        let full = Scenario::from_text(&text).unwrap();
        let chosen = full.tcp.algorithms[0].0;
        assert_eq!((full.links.both_ways(0)[0].queue.name(), chosen.name()), (queue, algorithm));
        assert!(!chosen.is_tuned(Scaling::NONE), "{algorithm}");
        for law in [Law::Thin, Law::Slow] {
            let small = shrunk(&text, law, 0.37).unwrap();
            let written = to_toml(&small, &full);
            assert_eq!(Scenario::from_text(&written).unwrap(), small, "{written}");
        }
    }
}

#[test]
fn a_stack_brings_its_own_defaults_and_refuses_what_it_lacks() {
    let scenario = Scenario::from_text(MODERN).unwrap();
    let traits = |tcp: &TcpSettings| (tcp.stack, tcp.mss, tcp.header, tcp.sack, tcp.delayed_ack);
    assert_eq!(traits(&scenario.groups[0].tcp), (Stack::Linux, 1448, 52, true, Some(Delay(0.04))));
    assert_eq!(traits(&scenario.groups[1].tcp), (Stack::Classic, 1460, 40, false, None));
    let cases = [
        (r#"stack = "classic""#, "cannot be cubic on the classic stack"),
        (
            r#"stack = "classic", algorithm = "reno", pacing = true"#,
            "`group.tcp.pacing` cannot be true on the classic",
        ),
        (r#"algorithm = "tahoe""#, r#"set stack = "classic""#),
        ("sack = false", "cannot be false on the linux stack"),
        (r#"algorithm = [{ kind = "bbr", share = 0 }]"#, "gives no algorithm a share"),
        (r#"algorithm = "cubik""#, "did you mean `cubic`?"),
    ];
    for (tcp, fault) in cases {
        let message =
            Scenario::from_text(&MODERN.replace(r#"stack = "classic", algorithm = "reno""#, tcp))
                .unwrap_err()
                .to_string();
        assert!(message.contains(fault), "{message}");
    }
}

/// The reader goes by the schema, so a number without limits there could overflow its field.
#[test]
fn every_number_in_the_schema_has_limits_that_its_default_keeps() {
    fn count_numbers(schema: &serde_json::Value, key: &str) -> usize {
        let is_number = schema["type"] == "number" || schema["type"] == "integer";
        if is_number {
            let min = schema["minimum"].as_f64().or(schema["exclusiveMinimum"].as_f64());
            let range = min.expect(key)..=schema["maximum"].as_f64().expect(key);
            assert!(schema["default"].as_f64().is_none_or(|usual| range.contains(&usual)), "{key}");
        }
        let members = schema.as_array().into_iter().flatten().map(|member| (key, member));
        let keys = schema.as_object().into_iter().flatten().map(|(key, own)| (key.as_str(), own));
        usize::from(is_number)
            + members.chain(keys).map(|(key, own)| count_numbers(own, key)).sum::<usize>()
    }
    assert!(count_numbers(&schema::SCHEMA, "") > 50);
}

#[test]
fn defaults_follow_a_typed_edit_as_they_do_a_key() {
    let resolved = |edits: [Edit; 2]| {
        let mut document = Document::parse(MODERN.into(), "test.toml".as_ref()).unwrap();
        edits.into_iter().for_each(|edit| document.edit(edit).unwrap());
        document.resolve(None).unwrap()
    };
    let (capacity, buffer) = (Capacity(12e6), Buffer::Packets(77));
    let typed = resolved([Edit::Capacity { link: 2, capacity }, Edit::Buffer { link: 1, buffer }]);
    let keys = [("link.2.capacity", "12Mbps"), ("link.1.buffer", "77p")];
    assert_eq!(typed, resolved(keys.map(|(key, value)| Edit::Set(key.into(), value.into()))));
    // 12 Mb/s for the guessed 50 ms.
    assert_eq!(typed.links.both_ways(2)[1].buffer, Buffer::Packets(50));
}

#[test]
fn a_fault_in_a_group_after_those_of_mesonet_points_at_its_line() {
    let text = "[mesonet]\n[[group]]\nname = 'x'\nfrom = 'SEA'\nto = 'nowhere'";
    let message = Scenario::from_text(text).unwrap_err().to_string();
    assert!(message.starts_with("test.toml:5:6: `group.to` is `nowhere`"), "{message}");
}

#[test]
fn overrides_of_a_generated_network_apply_in_order_and_must_name_a_link() {
    let with = |overrides: &[(&str, &str)]| {
        let text = "duration = '1s'\ntopology = { kind = 'tree', fanout = 2 }";
        let mut document = Document::parse(text.into(), "test.toml".as_ref()).unwrap();
        for &(key, value) in overrides {
            document.edit(Edit::Set(key.into(), value.into())).unwrap();
        }
        document.resolve(None).map(|scenario| scenario.links.both_ways(0)[0].buffer)
    };
    let (all, one, other) =
        (("link.buffer", "3MB"), ("link.0.buffer", "1MB"), ("link.0.delay", "9ms"));
    assert_eq!(with(&[all, one, all]).unwrap(), Buffer::Bytes(3_000_000));
    assert_eq!(with(&[other, all, one]).unwrap(), Buffer::Bytes(1_000_000));
    let error = with(&[("link.level2>hosts.capacity", "1Gbps")]).unwrap_err();
    assert!(error.to_string().contains("no such place"), "{error}");
}
