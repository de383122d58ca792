//! One download, as each collector writes it: 300 bytes in 6 packets, and 9,000 back in 10.

use crate::base::units::Delay;
use crate::trace::fixtures::*;

const AWS: &str = "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end action log-status
2 1 eni-a 10.0.0.9 192.0.2.1 40000 443 6 6 612 1700000000 1700000002 ACCEPT OK
2 1 eni-a 192.0.2.1 10.0.0.9 443 40000 6 4 4208 1700000000 1700000001 ACCEPT OK
2 1 eni-a 192.0.2.1 10.0.0.9 443 40000 6 6 5312 1700000001 1700000002 ACCEPT OK
2 1 eni-b 10.0.0.9 192.0.2.1 40000 443 6 6 612 1700000000 1700000002 ACCEPT OK
2 1 eni-a 192.0.2.7 10.0.0.9 5555 23 6 1 900 1700000000 1700000002 REJECT OK
2 1 eni-c - - - - - - - 1700000000 1700000002 - NODATA
";

const GCP: &str = r#"[{"jsonPayload": {"connection": {"src_ip": "10.0.0.9", "dest_ip": "192.0.2.1", "src_port": 40000, "dest_port": 443, "protocol": 6},
 "reporter": "SRC", "bytes_sent": "300", "packets_sent": "6", "start_time": "2023-11-14T22:13:20Z", "end_time": "2023-11-14T22:13:22Z"}},
{"jsonPayload": {"connection": {"src_ip": "192.0.2.1", "dest_ip": "10.0.0.9", "src_port": 443, "dest_port": 40000, "protocol": 6},
 "reporter": "DEST", "bytes_sent": "9000", "packets_sent": "10", "start_time": "2023-11-14T22:13:20Z", "end_time": "2023-11-14T22:13:22Z"}}]"#;

const SURICATA: &str = r#"{"timestamp": "2023-11-14T22:13:20+0000", "event_type": "alert", "flow": {"bytes_toserver": 74}}
{"timestamp": "2023-11-14T22:19:00+0000", "event_type": "flow", "src_ip": "10.0.0.9", "src_port": 40000, "dest_ip": "192.0.2.1", "dest_port": 443, "proto": "TCP",
 "flow": {"pkts_toserver": 6, "pkts_toclient": 10, "bytes_toserver": 704, "bytes_toclient": 9668, "start": "2023-11-14T23:13:20.000+0100", "end": "2023-11-14T23:13:22.000+0100"},
 "tcp": {"tcp_flags_ts": "1b", "tcp_flags_tc": "1b"}}"#;

const GOFLOW_1: &str = r#"{"SamplerAddress": "wAACCQ==", "TimeFlowStart": 1700000000, "TimeFlowEnd": 1700000002, "SrcAddr": "CgAACQ==", "DstAddr": "192.0.2.1", "SrcPort": 40000, "DstPort": 443, "Proto": 6, "Bytes": 612, "Packets": 6, "SamplingRate": 0}
{"SamplerAddress": "192.0.2.9", "TimeFlowStart": 1700000000, "TimeFlowEnd": 1700000002, "DstAddr": "10.0.0.9", "SrcAddr": "192.0.2.1", "DstPort": 40000, "SrcPort": 443, "Proto": 6, "Bytes": 9520, "Packets": 10, "SamplingRate": 0}"#;

const PMACCT_CSV: &str =
    "SRC_IP,DST_IP,SRC_PORT,DST_PORT,TCP_FLAGS,PROTOCOL,TIMESTAMP_START,TIMESTAMP_END,PACKETS,BYTES
10.0.0.9,192.0.2.1,40000,443,27,tcp,2023-11-14 22:13:20.000000,2023-11-14 22:13:22.000000,6,620
192.0.2.1,10.0.0.9,443,40000,27,tcp,2023-11-14 22:13:20.000000,0000-00-00 00:00:00.000000,10,9528
";

const PMACCT_JSON: &str = r#"{"event_type": "purge_init"}
{"ip_src": "10.0.0.9", "ip_dst": "192.0.2.1", "port_src": 40000, "port_dst": 443, "tcp_flags": ["ACK", "PSH", "SYN"], "ip_proto": "tcp", "timestamp_start": "1700000000.0", "timestamp_end": "1700000002.0", "packets": 6, "bytes": 620}
{"ip_dst": "10.0.0.9", "ip_src": "192.0.2.1", "port_dst": 40000, "port_src": 443, "tcp_flags": "27", "ip_proto": "tcp", "timestamp_start": "1700000000.0", "timestamp_end": "1700000002.0", "packets": 10, "bytes": 9528}"#;

const ARGUS: &str =
    "StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,State,TotBytes,SrcBytes,TotPkts,SrcPkts
2023/11/14 22:13:19.0,0.0,man,0,0,,0,0,STA,0,0,0,0
2023/11/14 22:13:20.0,1.0,tcp,10.0.0.9,40000,   ->,192.0.2.1,https,CON,4828,564,8,4
2023/11/14 22:13:21.0,1.0,tcp,10.0.0.9,40000,   ->,192.0.2.1,https,FIN,5528,132,8,2
";

const CICFLOWMETER: &str = " Source IP, Source Port, Destination IP, Destination Port, Protocol, Timestamp, Flow Duration, Total Fwd Packets, Total Backward Packets,Total Length of Fwd Packets, Total Length of Bwd Packets
10.0.0.9,40000,192.0.2.1,443,6,14/11/2023 10:13:20 PM,2000000,6,10,300.0,9000.0
";

const NFDUMP_FAST: &str =
    "cnt,af,firstSeen,lastSeen,proto,srcAddr,srcPort,dstAddr,dstPort,flags,packets,bytes
1,2,1700000000000,1700000002000,6,10.0.0.9,40000,192.0.2.1,443,...AP.SF,6,620
2,2,1700000000000,1700000002000,6,192.0.2.1,443,10.0.0.9,40000,...AP.SF,10,9528
";

const AKVORADO: &str = "TimeReceived,SamplingRate,ExporterAddress,SrcAddr,DstAddr,InIfName,OutIfName,Proto,SrcPort,DstPort,Bytes,Packets
2023-11-14 22:13:20,1000,::ffff:192.0.2.9,::ffff:198.51.100.1,::ffff:10.0.0.9,et-0/0/1,ae1,17,53,4000,2056,2
2023-11-14 22:13:21,1000,::ffff:192.0.2.9,::ffff:198.51.100.1,::ffff:10.0.0.9,et-0/0/2,ae1,17,53,4001,1028,1
";

#[track_caller]
fn assert_is_the_download(read: &Read) {
    let flow = &read.flows[0];
    assert_eq!((read.sizes(), flow.duration), (vec![(300, 9000)], Some(Delay(2.0))));
    assert_eq!(flow.src, CLIENT.parse().ok());
    assert_eq!((flow.src_port, flow.dst_port), (Some(40_000), Some(443)));
    assert_eq!(read.header.trace.origin_unix_ns, Some(1_700_000_000_000_000_000));
}

/// With a profile of the user's own.
fn read_as(profile: &str, table: &str) -> Result<Read, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mine.toml");
    std::fs::write(&path, profile).unwrap();
    try_read_with(&[table.as_bytes()], &format!("profile={}", path.display()))
        .map_err(|error| error.to_string())
}

#[test]
fn each_shipped_profile_is_told_from_its_header_and_gives_the_same_connection() {
    let tables = [
        ("AWS VPC flow log CSV", AWS),
        ("GCP VPC flow log JSON", GCP),
        ("Suricata EVE JSON", SURICATA),
        ("goflow2 JSON", GOFLOW_1),
        ("pmacct CSV", PMACCT_CSV),
        ("pmacct JSON", PMACCT_JSON),
        ("Argus CSV", ARGUS),
        ("CICFlowMeter CSV", CICFLOWMETER),
        ("nfdump CSV", NFDUMP_FAST),
    ];
    for (format, table) in tables {
        let read = read(table.as_bytes());
        assert!(read.stats.formats.iter().eq([&format]), "{format}");
        assert_is_the_download(&read);
    }
}

#[test]
fn a_spreadsheets_copy_reads_the_same() {
    let saved = format!(
        "\u{feff}Flows of Tuesday\r\n\r\n{}Total;;\r\n",
        PMACCT_CSV.replace(',', ";").replace('\n', "\r\n")
    );
    let utf16 =
        Vec::from_iter(saved.replace(";9528", ";9.528").encode_utf16().flat_map(u16::to_le_bytes));
    assert_is_the_download(&read(&utf16));
}

#[test]
fn a_table_without_its_header_needs_its_profile_named() {
    let rows = AWS.split_once('\n').unwrap().1.as_bytes();
    assert!(refusal(rows).contains("header"));
    assert_is_the_download(&read_with(rows, "profile=aws-vpc"));
}

#[test]
fn a_rate_column_multiplies_and_an_interface_is_chosen_by_its_name() {
    let both = read(AKVORADO.as_bytes());
    assert_eq!(both.payload(), 3_000_000);
    assert!(
        both.header.warnings.iter().any(|warning| warning.message.contains("interface et-0/0/2: "))
    );
    for flags in ["interface=et-0/0/2", "interface=192.0.2.9/et-0/0/2"] {
        assert_eq!(read_with(AKVORADO.as_bytes(), flags).payload(), 1_000_000);
    }
}

#[test]
fn the_error_for_an_unknown_table_shows_a_profile_that_works() {
    let table = "first,last,src_ip,dst_ip,sport,dport,proto,octets,pkts,rate
1700000000,1700000002,10.0.0.9,192.0.2.1,40000,443,6,612,6,1
1700000000,1700000002,192.0.2.1,10.0.0.9,443,40000,6,9520,10,1
";
    let message = refusal(table.as_bytes());
    let profile = message.split_once("such as:\n").expect(&message).1;
    assert_is_the_download(&read_as(profile, table).unwrap());
    let mistyped = read_as(&profile.replace("\"pkts\"", "\"pkt\""), table).err().unwrap();
    assert!(mistyped.contains("no column `pkt`") && mistyped.contains("`pkts`?"), "{mistyped}");
    assert!(refusal(br#"{"first": 1, "octets": 2}"#).contains("--profile"));
}

#[test]
fn a_profile_gives_units_an_end_with_a_duration_and_rows_to_skip() {
    let profile = r#"counts = "payload"
rows = "two-way"
columns = { end = "t", duration = "took_ms", src = "a", dst = "b", src_port = "p", dst_port = "q", bytes = "up", reverse_bytes = "down" }
units = { bytes = "kB", reverse_bytes = "kB" }
skip = { verdict = ["deny", 0] }"#;
    let table = "t|took_ms|a|b|p|q|up|down|verdict\n1700000002|2000|10.0.0.9|192.0.2.1|40000|443|0.3|9|allow\n1|1|||||5|5|DENY\n";
    let read = read_as(profile, table).unwrap();
    assert_is_the_download(&read);
    assert_eq!(read.skipped("not_traffic"), 1);
    for (from, to, fault) in [
        ("\"payload\"", "\"frames\"", "mine.toml:1: unknown variant `frames`"),
        ("{ end", "{ stop", "mine.toml:3: unknown variant `stop`"),
        ("two-way", "one-way", "one-way rows cannot"),
        ("\"kB\",", "\"ms\",", "the unit `ms`"),
        ("skip", &format!("#{}\nskip", " ".repeat(70_000)), "limit for a profile"),
    ] {
        let message = read_as(&profile.replace(from, to), table).err().unwrap();
        assert!(message.contains(fault), "{message}");
    }
}

#[test]
fn a_bad_cell_is_named_with_its_line_and_limits_are_refused() {
    let message = refusal(PMACCT_CSV.replace(",9528", ",lots").as_bytes());
    assert!(message.contains("trace0:3: `bytes` cannot be `lots`"), "{message}");
    let huge = SURICATA
        .replace("\"alert\"", &format!("\"alert\", \"payload\": \"{}\"", "x".repeat(2 << 20)));
    assert!(refusal(huge.as_bytes()).contains("up to 1 MiB"));
    assert_is_the_download(&read(huge.replace(&"x".repeat(4), "x").as_bytes()));
    let (header, row) = (AKVORADO.lines().next().unwrap(), AKVORADO.lines().nth(1).unwrap());
    let rows = String::from_iter(
        (0..1100).map(|n| format!("\n{}", row.replace("ae1", &format!("ae{n}")))),
    );
    assert!(refusal(format!("{header}{rows}").as_bytes()).contains("limit of 100,000"));
}

#[test]
fn suricata_counts_a_tunnel_only_if_it_did_not_open_it() {
    let tunnel =
        SURICATA.replace("443", "4789").replace("TCP", "UDP").replace("10.0.0.9", "10.9.9.9");
    assert_is_the_download(&read(format!("{SURICATA}\n{tunnel}").as_bytes()));
    assert_eq!(read(tunnel.as_bytes()).flows[0].dst_port, Some(4789));
}
