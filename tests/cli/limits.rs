//! Input past each stated limit is refused within 1 GB, with the remedy and no output.

mod expansion;
mod overload;

use std::fs::File;
use std::io::Write;
use std::process::{Command, Output};

use flate2::{Compression, write::GzEncoder};

use crate::support::Sandbox;

const MIB: usize = 1 << 20;
/// In KiB. Cases that must fill the memory get less, to be quick.
const USUAL_MEMORY: u32 = 1_000_000;
const SMALL_MEMORY: u32 = 400_000;
const NET: &str = r#"
duration = "10s"
[[link]]
from = "a"
to = "b"
capacity = "10Mbps"
[[group]]
name = "g"
from = "a"
to = "b"
long_lived = [{ count = 1 }]
"#;
const FARM: &str = "farm = 'f'\nusers = [{ count = 1 }]\n[[farm]]\nname = 'f'\nspeed = 100\n";
const TREE: &str = "duration = '5s'\n[topology]\nkind = 'tree'\nfanout = 2\n";
const FLOWS: &str = "start,bytes\n0,1000\n1,1000\n";

/// A file, as a head, a piece that is repeated so many times, and a tail. Then a command, and a
/// phrase of its refusal.
type FileCase<'a> = (&'a str, (&'a str, &'a str, usize, &'a str), &'a str, &'a str);

fn with_scenarios() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("net.toml", NET);
    sandbox.write("farm.toml", [NET, FARM].concat());
    sandbox.write("tree.toml", TREE);
    sandbox.write("isp.toml", "duration = '5s'\n[topology]\nkind = 'isp'\n");
    sandbox.write("meso.toml", "[mesonet]\n");
    sandbox.write("flows.csv", FLOWS);
    sandbox
}

/// `#` stands for the number of each copy.
fn numbered(piece: &str, count: usize) -> String {
    if !piece.contains('#') {
        return piece.repeat(count);
    }
    (0..count).map(|number| piece.replace('#', &number.to_string())).collect()
}

/// On one thread, unless the arguments say otherwise.
fn run_within(memory: u32, sandbox: &Sandbox, arguments: &str) -> Output {
    let script = format!(r#"ulimit -v {memory} && exec "$@""#);
    Command::new("sh")
        .args(["-c", &script, "sh", env!("CARGO_BIN_EXE_shrink")])
        .args(arguments.split(' '))
        .args((!arguments.contains("--threads")).then_some("--threads=1"))
        .args(["-o", "out"])
        .current_dir(sandbox.path(""))
        .output()
        .unwrap()
}

#[track_caller]
fn assert_fits(memory: u32, sandbox: &Sandbox, arguments: &str) {
    let Output { status, stderr, .. } = run_within(memory, sandbox, arguments);
    assert!(status.success(), "shrink {arguments}: {status}\n{}", String::from_utf8_lossy(&stderr));
}

#[track_caller]
fn assert_refused(sandbox: &Sandbox, arguments: &str, expected: &str) {
    assert_refused_within(USUAL_MEMORY, sandbox, arguments, expected);
}

#[track_caller]
fn assert_refused_within(memory: u32, sandbox: &Sandbox, arguments: &str, expected: &str) {
    let before = sandbox.list("");
    let output = run_within(memory, sandbox, arguments);
    let message = String::from_utf8_lossy(&output.stderr);
    let context = format!("shrink {arguments:.200}: {}\n{message}", output.status);
    assert!(matches!(output.status.code(), Some(1 | 2)), "{context}");
    assert!(message.contains(expected) && message.contains("help: "), "{context}");
    assert!(output.stdout.is_empty(), "{context}");
    assert_eq!(sandbox.list(""), before, "{context}");
}

fn assert_files_refused(cases: &[FileCase<'_>]) {
    let sandbox = with_scenarios();
    for &(name, (head, piece, count, tail), arguments, expected) in cases {
        sandbox.write(name, [head, numbered(piece, count).as_str(), tail].concat());
        assert_refused(&sandbox, &format!("{arguments} {name}"), expected);
    }
}

#[test]
fn a_key_past_its_limit_is_refused() {
    const FAR: &str = "9000000000000000000";
    let cases = [
        ("net.toml", "duration", ["8640001s", "1e300d"], "at most 100 days"),
        ("net.toml", "duration", ["8640001s", "100.01d"], "is just over 100 days"),
        ("net.toml", "group.udp", ["[{rate='1001Tbps'}]", "[{rate='1e30bps'}]"], "up to 1000Tbps"),
        ("net.toml", "interval", ["99us", "1ns"], "more than 100,000 parts"),
        ("net.toml", "link.capacity", ["1001Tbps", "1e30bps"], "to 1000Tbps"),
        ("net.toml", "link.cost", ["16777216", FAR], "from 1 to 16777215"),
        ("net.toml", "group.long_lived.count", ["10000001", FAR], "from 0 to 10000000"),
        ("net.toml", "group.long_lived.count", ["500000", "10000000"], "of memory"),
        ("net.toml", "tcp.initial_window", ["2000001", FAR], "from 1 to 2000000"),
        ("net.toml", "tcp.max_window", ["2000001", FAR], "from 1 to 2000000"),
        ("net.toml", "tcp.mss", ["65001B", "1TB"], "to 65000B"),
        ("net.toml", "tcp.header", ["501B", "1TB"], "to 500B"),
        ("farm.toml", "group.users.count", ["1000001", "10000000"], "past a million"),
        ("farm.toml", "group.users.objects", ["201", FAR], "from 1 to 200"),
        ("farm.toml", "farm.servers", ["10001", FAR], "from 1 to 10000"),
        ("farm.toml", "farm.concurrency", ["100001", FAR], "from 1 to 100000"),
        ("tree.toml", "topology.fanout", ["65", FAR], "from 2 to 64"),
        ("tree.toml", "topology.fanout", ["40", "64"], "of memory"),
        ("tree.toml", "topology.busiest", ["1001", FAR], "from 0 to 1000"),
        ("tree.toml", "duration", ["6h", "100d"], "at most a billion packets"),
        ("isp.toml", "topology.routers", ["[49999,2]", "[50000,50000]"], "at most 50,000 routers"),
        ("isp.toml", "topology.hosts_per_pop", ["2358", FAR], "from 1 to 2357"),
        ("meso.toml", "mesonet.intervals", ["100001", FAR], "from 1 to 100000"),
        ("meso.toml", "mesonet.base_sources", ["10001", "10000000"], "over 30,000 sources"),
    ];
    let sandbox = with_scenarios();
    for (scenario, key, values, expected) in cases {
        for value in values {
            assert_refused(&sandbox, &format!("replay {scenario} --set {key}={value}"), expected);
        }
    }
}

#[test]
fn a_flag_past_its_limit_is_refused() {
    const FAR: &str = "4000000000";
    let cases = [
        ("predict flows.csv --capacity 1Gbps --growth", ["1001", "1e300"], "0.001 to 1000"),
        ("predict flows.csv --capacity 1Gbps --growth", ["0.0009", "0"], "0.001 to 1000"),
        ("predict flows.csv --capacity 1Gbps --slices", ["10001", FAR], "ask for 1 to 10000"),
        ("predict flows.csv --capacity 1Gbps --replicas", ["1001", FAR], "ask for 1 to 1000"),
        ("replay net.toml --engine fluid --rtt", ["5ns", "1ns"], "would take hours"),
        ("sweep net.toml --vary rtt=10ms..20ms --runs", ["10001", FAR], "over 10,000 runs"),
        ("sweep net.toml --vary rtt=10ms,20ms --repeats", ["5001", "65535"], "over 10,000 runs"),
        ("generate --duration 1s --rate", ["1.1e10", "1e300"], "within 1e10 flows"),
        ("generate --rate 0.001 --duration", ["101d", "1e9d"], "and 100 days"),
        ("generate --rate 1 --sizes", ["fixed:1001TB", "fixed:1e9TB"], "1B to 1000TB"),
        ("init --template dumbbell --size", ["101", FAR], "1 to 100 pairs"),
        ("init --template parking-lot --size", ["101", FAR], "2 to 100 links"),
        ("init --template fat-tree --size", ["18", FAR], "from 2 to 16"),
    ];
    let sandbox = with_scenarios();
    for (arguments, values, expected) in cases {
        for value in values {
            assert_refused(&sandbox, &format!("{arguments} {value}"), expected);
        }
    }
}

#[test]
fn too_many_variants_or_factors_are_refused() {
    let cases = [
        ("compare net.toml --vary seed=99", ",#", [12, 5000], "over 12 variants"),
        ("sweep net.toml", " --vary link.#.delay=1ms,2ms", [14, 70], "over 10,000 runs"),
        ("sweep net.toml --design factorial", " --vary link.#.cost=1,2", [26, 70], "1 to 25"),
    ];
    let sandbox = with_scenarios();
    for (head, piece, counts, expected) in cases {
        for count in counts {
            assert_refused(&sandbox, &format!("{head}{}", numbered(piece, count)), expected);
        }
    }
}

#[test]
fn a_text_file_over_16_mib_is_refused() {
    let cases = [
        ("big.toml", NET, "replay big.toml"),
        ("big.gml", "graph [\n", "init big.gml"),
        ("big.graphml", "<graphml>\n", "init big.graphml"),
        ("big.txt", "1 1\n", "generate --rate 1 --sizes cdf:big.txt"),
        ("big.csv", "time,capacity\n", "replay net.toml --set link.changes=big.csv"),
    ];
    let sandbox = with_scenarios();
    for (name, head, arguments) in cases {
        // It begins as text, and the rest is a hole, which takes no room.
        sandbox.write(name, format!("{head:10000}"));
        for length in [16 * MIB as u64 + 1, 2 << 30] {
            File::options().write(true).open(sandbox.path(name)).unwrap().set_len(length).unwrap();
            assert_refused(&sandbox, arguments, &format!("{name}: is larger than 16 MiB"));
        }
    }
}

#[test]
#[rustfmt::skip]
fn a_scenario_past_a_limit_is_refused() {
    const DOWN_AND_UP: &str = "[[link.changes]]\nat = '1#.1s'\nstate = 'down'\n[[link.changes]]\nat = '1#.2s'\nstate = 'up'\n";
    const SITE: &str = "[[sources.site]]\nnode = 'a'\nclass = 'c'\nsources = 10000001\nreceivers = 1\n[[sources.site]]\nnode = 'b'\nclass = 'c'\nreceivers = 1\n";
    const GROUP: &str = "[[group]]\nname = 'g#'\nfrom = 'a'\nto = 'b'\n";
    assert_files_refused(&[
        ("deep.toml", ("a = ", "[", 81, ""), "replay", "deep.toml:1:85: tables and lists nest over 80 deep"),
        ("deep.toml", ("a", ".a", 81, " = 1"), "replay", "nest over 80 deep"),
        ("deep.toml", ("a = ", "[", 16_000_000, ""), "replay", "nest over 80 deep"),
        ("dots.toml", ("", "k#.a.a.a.a.a.a.a.a.a = 1\n", 99_000, ""), "replay", "dots.toml: reading it needs about"),
        ("list.toml", ("a = [", "1,", 4_000_000, "]"), "replay", "list.toml: reading it needs about"),
        ("tables.toml", ("", "[[link]]\n", 1_800_000, ""), "replay", "tables.toml: reading it needs about"),
        ("links.toml", ("", "[[link]]\n", 100_001, ""), "replay", "over 100,000 links"),
        ("groups.toml", (NET, "[[group]]\n", 50_000, ""), "replay", "over 50,000 members"),
        ("both.toml", ("", "[[link]]\n[[group]]\n", 31_623, ""), "replay", "over a billion"),
        ("deep.toml", ("a = ", "[", 100_000, ""), "replay", "deep.toml:1:85: "),
        ("batches.toml", (NET, "[[group.udp]]\ncount = 5000000\nrate = '1kbps'\n", 2, ""), "replay", "`group.long_lived` brings the long-lived flows past 10 million"),
        ("states.toml", (NET, DOWN_AND_UP, 501, ""), "replay", "1,000 of `state`"),
        ("sites.toml", (NET, "[[sources.site]]\nnode = 'n#'\n", 501, ""), "replay", "over 500 members"),
        ("sources.toml", (NET, SITE, 1, ""), "replay", "over ten million sources"),
        ("watch.toml", ("duration = '5s'\n[topology]\nkind = 'tree'\nfanout = 2\nwatch = [", "'r#>r0',", 1001, "]"), "replay", "over 1,000 links"),
        ("hosts.toml", (NET, GROUP, 999, ""), "export --for mininet", "over 2,000 hosts"),
        ("hosts.toml", (NET, GROUP, 999, ""), "export --for tc", "over 2,000 hosts"),
    ]);
    let sandbox = with_scenarios();
    sandbox.write("load.csv", format!("time,capacity\n{}", numbered("#,1e6\n", 100_001)));
    assert_refused(&sandbox, "replay net.toml --set link.changes=load.csv", "over 100,000 changes");
    for count in [500_001, 10_000_000] {
        let export = format!("export net.toml --for ns2 --set tcp.stack=classic --set group.long_lived.count={count}");
        assert_refused(&sandbox, &export, "over 500,000 flows");
    }
    assert_fits(USUAL_MEMORY, &sandbox, "export net.toml --for tc --set group.long_lived.count=10000000");
}

#[test]
#[rustfmt::skip]
fn a_topology_past_a_limit_is_refused() {
    const CLUSTER: &str = "<platform version='4.1'><cluster id='c' prefix='h' suffix='' bw='1Gbps' lat='1ms' radical='0-1";
    assert_files_refused(&[
        ("deep.gml", ("", "graph [ ", 65, ""), "init", "deep.gml:1: lists nest over 64 deep"),
        ("deep.gml", ("", "graph [ ", 100_000, ""), "init", "deep.gml:1: lists nest over 64 deep"),
        ("deep.graphml", ("<graphml>", "<a>", 64, ""), "init", "deep.graphml: nests elements over 64 deep"),
        ("deep.graphml", ("<graphml>", "<a>", 100_000, ""), "init", "deep.graphml: nests elements over 64 deep"),
        ("nodes.gml", ("graph [\n", "node [ id # ]\n", 20_001, "]"), "init", "nodes.gml: has over 20,000 nodes or edges"),
        ("edges.gml", ("graph [ node [ id 0 ] node [ id 1 ]\n", "edge [ source 0 target 1 ]\n", 20_001, "]"), "init", "edges.gml: has over 20,000 nodes or edges"),
        ("nodes.graphml", ("<graphml><graph>", "<node id='#'/>", 20_001, "</graph></graphml>"), "init", "nodes.graphml: has over 20,000 nodes or edges"),
        ("prefix.xml", ("<platform><cluster id='c' bw='1Gbps' radical='0-99998' prefix='", "h", 20_000, "'/></platform>"), "init", "prefix.xml:1: a cluster's `id`, `prefix` or `suffix` is over 255 bytes"),
        ("cluster.xml", (CLUSTER, "0", 18, "'/></platform>"), "init", "cluster.xml:1: the platform has over 100,000 hosts"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_text_trace_past_a_limit_is_refused() {
    const REQUEST: &str = "10.0.0.1 - - [10/Oct/2000:13:55:36 -0700] \"GET / HTTP/1.0\" 200 2326\n";
    const ZEEK: &str = "#separator \\x09\n#fields\tts\tid.orig_h\tid.resp_h\torig_bytes\n";
    const OBJECT: &str = "{\"ts\":1,\"id.orig_h\":\"10.0.0.1\",\"uid\":\"";
    assert_files_refused(&[
        ("row.csv", ("start,bytes,group\n0,1,", "x", MIB + 1, "\n"), "ingest", "row.csv:2: a row is longer than the limit of 1 MiB"),
        ("row.csv", ("start,bytes,group\n0,1,\"", "x\n", 8 * MIB, ""), "ingest", "row.csv:2: a row is longer than the limit of 1 MiB"),
        ("conn.log", (ZEEK, "x", 2 * MIB, "\n"), "ingest", "conn.log:3: a row is longer than the limit of 1 MiB"),
        ("access.log", (REQUEST, "x", MIB + 1, "\n"), "ingest", "access.log:2: the line is over 1 MiB long"),
        ("conn.json", (OBJECT, "x", MIB, "\"}\n"), "ingest", "conn.json, byte 0: a JSON object of up to 1 MiB"),
        ("talk.csv", ("start,bytes,exchanges\n0,1,", "0:1:0:1 ", 4097, "\n"), "ingest", "talk.csv:2: `exchanges` has too many members"),
        ("name.csv", ("start,bytes,group\n0,1,", "x", 1025, "\n"), "ingest", "name.csv:2: `group` is longer than the limit"),
        ("names.csv", ("start,bytes,group\n", "0,1,g#\n", 100_001, ""), "ingest", "names.csv:100002: `group` has over 100,000 names"),
        ("cell.csv", ("start,bytes\n0,1", "0", 14, "1\n"), "ingest", "from 0 to 1e15"),
        ("cell.csv", ("start,bytes,duration\n0,1,1", "0", 10, "\n"), "ingest", "from 0 to 9e9"),
        ("cell.csv", ("start,bytes,mss\n0,1,65001", "", 0, "\n"), "ingest", "from 1 to 65000"),
        ("cell.csv", ("start,bytes,header_bytes\n0,1,501", "", 0, "\n"), "ingest", "from 1 to 500"),
        ("cell.csv", ("start,bytes,receive_window\n0,1,1073741825", "", 0, "\n"), "ingest", "from 1 to 1073741824"),
        ("long.csv", ("start,bytes\n0,7", "0", 12, "\n"), "replay net.toml --flows", "segments that one connection can number"),
    ]);
}

fn little(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn big(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

#[test]
fn a_frame_or_a_block_over_16_mib_is_refused() {
    let sandbox = Sandbox::new();
    for length in [16 * MIB as u32 + 4, 0xffff_fff0] {
        let pcap = little(&[0xa1b2_c3d4, 0x4_0002, 0, 0, 65_535, 1, 1, 0, length, length]);
        let pcapng = little(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, 0, 0, 28, 6, length]);
        let nfcapd = [little(&[0x1_a50c]), vec![0; 272], little(&[1, length, 2])].concat();
        let cases = [
            ("a.pcap", pcap, "a.pcap, byte 24: the capture is damaged: a record claims"),
            ("a.pcapng", pcapng, "a.pcapng, byte 28: the capture is damaged: a record claims"),
            ("nfcapd.1", nfcapd, "a block claims to be larger than the limit of 16 MiB"),
        ];
        for (name, head, expected) in cases {
            sandbox.write(name, [head, vec![0; 64]].concat());
            assert_refused(&sandbox, &format!("ingest {name}"), expected);
        }
    }
}

#[test]
fn a_capture_just_past_a_limit_is_told_so() {
    let section = little(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, 0, 0, 28]);
    let cases = [
        (little(&[1, 20, 1, 0, 20]).repeat(65_537), "over 65,536 interfaces"),
        (
            little(&[6, 16 * MIB as u32 + 4, 0]),
            "16,777,220 bytes long, and the limit is 16,777,216",
        ),
    ];
    let sandbox = Sandbox::new();
    for (blocks, expected) in cases {
        sandbox.write("a.pcapng", [section.clone(), blocks].concat());
        assert_refused(&sandbox, "ingest a.pcapng", expected);
    }
}

#[test]
fn too_many_exporters_or_templates_are_refused() {
    // An sFlow datagram without samples, and an IPFIX message with a template of one field.
    let agent = |number: u32| big(&[5, 1, 0x0a00_0000 + number, 0, 1, 1, 0]);
    let domain = |number: u32| big(&[0xa_001c, 1, 0, number, 0x2_000c, 0x100_0001, 0x1_0004]);
    let cases: [(&str, Vec<u8>, &str); 2] = [
        ("agents.sflow", (0..4097).flat_map(agent).collect(), "more than 4096 exporters"),
        ("domains.ipfix", (0..65_000).flat_map(domain).collect(), "more templates than the limit"),
    ];
    let sandbox = Sandbox::new();
    for (name, bytes, expected) in cases {
        sandbox.write(name, bytes);
        assert_refused(&sandbox, &format!("ingest {name}"), expected);
    }
}

#[test]
fn compression_or_folders_nested_too_deep_are_refused() {
    let gzip = |bytes: Vec<u8>, _: usize| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(&bytes).unwrap();
        encoder.finish().unwrap()
    };
    for (layers, depth) in [(4, 9), (20, 100)] {
        let sandbox = Sandbox::new();
        sandbox.write("flows.gz", (0..layers).fold(FLOWS.as_bytes().to_vec(), gzip));
        assert_refused(&sandbox, "ingest flows.gz", "flows.gz: is compressed more than 3 times");
        sandbox.write(&format!("top/{}flows.csv", "d/".repeat(depth)), FLOWS);
        assert_refused(&sandbox, "ingest top", "lies more than 8 folders deep");
    }
}
