//! Tables as people save them, and Zeek's log.

use crate::trace::fixtures::*;

fn rows(file: &[u8], flags: &str) -> Vec<(f64, u64)> {
    read_with(file, flags).flows.iter().map(|flow| (flow.start, flow.bytes)).collect()
}

#[test]
fn however_it_is_saved_a_table_reads_the_same() {
    let files = [
        "start,bytes\n0,1500\n1.25,20000",
        "\u{feff}Start , BYTES\r\n\r\n1.25, \"20,000\"\r\n,\r\n0,1500\r\n",
        "start\tbytes\r0\t1.5e3\r1.25\t20 000\r",
        "sep=;\nFlows, from the start, in bytes\n\nstart;bytes;\n0;1.500;\n1,25;20.000;\nTotal;21.500;\n",
        "# start bytes\n0     1500\n# a note\n1.250 20000\n",
        "start (ms)|bytes [kB]\n0|1.5\n1250|20\n",
        "start,bytes\n0s,1.5kB\nstart,bytes\n1250ms,20kB\n",
        "start,bytes,rtt\n1700000000.5,1500,NA\n1700000001.75,20000,\n",
        "start,bytes\n1700000000500,1500\n1700000001750,20000\n",
        "start,bytes\n2024-05-01T23:59:59.5Z,1500\n2024-05-02 02:00:00.75+02:00,20000\n",
        "start,bytes\n05/12/2024 11:59:59.5 PM,1500\n05/13/2024 12:00:00.75 AM,20000\n",
        "start;bytes\n01.02.2024 10:00:00,5;1500\n01.02.2024 10:00:01,75;20000\n",
        "start,bytes\n10:00:00,1500\n10:00:01.25,20000\n",
    ];
    for file in files {
        assert_eq!(rows(file.as_bytes(), ""), [(0.0, 1500), (1.25, 20_000)], "{file}");
    }
    let utf16: Vec<u8> = files[1].encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(rows(&utf16, ""), [(0.0, 1500), (1.25, 20_000)]);
    assert_eq!(read(b"start,bytes,group\n0,1,caf\xe9\n").flows[0].group.as_deref(), Some("café"));
}

#[test]
fn what_is_ambiguous_is_refused_with_the_flag_that_settles_it() {
    let cases = [
        (
            "start;bytes\n0;1\n1,250;2\n",
            "trace0:3: `1,250` in `start` is ambiguous",
            "decimal=comma",
        ),
        (
            "start,bytes\n01/02/2024 0:00:00,1\n01/02/2024 0:00:01.25,2\n",
            "trace0:2: the date",
            "date-order=dmy",
        ),
        ("start,octets\n0,1\n1.25,2\n", "no column `bytes`", "column=bytes=octets"),
    ];
    for (file, fault, flag) in cases {
        let message = refusal(file.as_bytes());
        let option = format!("--{}", flag.split('=').next().unwrap());
        assert!(message.contains(fault) && message.contains(&option), "{message}");
        assert_eq!(rows(file.as_bytes(), flag), [(0.0, 1), (1.25, 2)]);
    }
    assert!(
        refusal(b"start,bytes\n0,5\n#REF!,5\n").contains("trace0:3: `start` cannot be `#REF!`")
    );
    assert!(refusal(b"start,bytes\n0,5,1500\n").contains("trace0:2: the row has 3 cells"));
    assert!(refusal(&bytes![b"start,bytes\n0,\"", vec![b'1'; 2 << 20]]).contains("limit of 1 MiB"));
}

#[test]
fn zeeks_log_is_read_as_tabs_or_json_and_a_stray_size_is_bounded() {
    let tabs = "#separator \\x09\n#fields ts id.orig_h id.orig_p id.resp_h id.resp_p proto duration orig_bytes resp_bytes conn_state resp_ip_bytes
1700000000.25 10.0.0.9 20 10.0.0.1 50000 tcp - 100 3000000000 SF 2200\n#close x\n";
    let json = r#"{"ts":1700000000.25,"id.orig_h":"10.0.0.9","id.orig_p":20,"id.resp_h":"10.0.0.1","id.resp_p":50000,"proto":"tcp","orig_bytes":100,"resp_bytes":2200}"#;
    for file in [tabs.replace(' ', "\t"), json.into()] {
        let read = read(file.as_bytes());
        assert_eq!(read.sizes(), [(100, 2200)]);
        assert_eq!((read.flows[0].src_port, read.flows[0].protocol), (Some(20), 6));
        assert_eq!(read.header.trace.origin_unix_ns, Some(1_700_000_000_250_000_000));
    }
}

fn zeek_log(rows: &str) -> Vec<u8> {
    let head = "#separator \\x09\n#fields ts id.orig_h id.resp_h proto conn_state orig_bytes orig_pkts orig_ip_bytes\n";
    [head, rows].concat().replace(' ', "\t").into()
}

#[test]
fn a_zeek_row_that_breaks_off_in_its_last_cell_is_not_believed() {
    let read = read(&zeek_log(
        "1 10.0.0.9 10.0.0.1 tcp SF 100 2 204\n2 10.0.0.9 10.0.0.1 tcp SF 5000 9 54",
    ));
    assert_eq!((read.sizes(), read.warning_codes()), (vec![(100, 0)], vec!["cut-off"]));
}

#[test]
fn a_size_that_zeek_leaves_out_or_inflates_follows_from_the_ip_bytes() {
    let read = read(&zeek_log(
        "1 10.0.0.9 10.0.0.1 udp S0 - 1 1028\n2 10.0.0.9 10.0.0.1 tcp SF 9999999 2 204\n",
    ));
    assert_eq!(read.sizes(), [(1000, 0), (204, 0)]);
    assert_eq!(read.warning_codes(), ["bounded-sizes"]);
}

#[test]
fn times_of_day_that_may_cross_midnight_are_refused() {
    let message = refusal(b"start,bytes\n23:59:58,1\n00:00:01,2\n");
    assert!(message.contains("trace0:3") && message.contains("midnight"), "{message}");
    let unsorted_day = b"start,bytes\n23:00:00,3\n1:00:00,1\n12:00:00,2\n";
    assert_eq!(rows(unsorted_day, ""), [(0.0, 1), (39_600.0, 2), (79_200.0, 3)]);
}

#[test]
fn flags_for_exports_are_refused_where_they_would_do_nothing() {
    for flag in ["sampling-rate=100", "exporter=192.0.2.1", "interface=7"] {
        let outcome = try_read_with(&[b"start,bytes\n0,1\n"], flag);
        assert!(outcome.is_err_and(|error| error.to_string().contains("flow exports")), "{flag}");
    }
}

#[test]
fn zeek_counts_a_tunnel_or_its_contents_in_any_order_and_under_any_separator() {
    let row = |uid: &str, port: u16, bytes: u32, parents: &str| {
        let protocol = if port == 80 { "tcp" } else { "udp" };
        format!(
            r#"{{"ts":1700000000.5,"uid":"{uid}","id_orig_h":"10.0.0.9","id_orig_p":{bytes},"id_resp_h":"10.0.0.1","id_resp_p":{port},"proto":"{protocol}","orig_bytes":{bytes},"tunnel_parents":[{parents}]}}"#
        )
    };
    let rows = [
        row("A", 4789, 1500, ""),
        row("B", 80, 1000, "\"A\""),
        row("C", 80, 2000, "\"D\""),
        row("D", 4789, 2500, ""),
        row("E", 4789, 40, ""),
    ];
    let opened = read(rows.join("\n").as_bytes());
    let headers = Vec::from_iter(opened.flows.iter().map(|flow| (flow.bytes, flow.own.header)));
    assert_eq!(headers, [(1000, Some(102)), (2000, Some(102)), (40, None)]);
    assert_eq!(read_with(rows.join("\n").as_bytes(), "decapsulate=none").payload(), 4040);
}

#[test]
fn a_unit_in_a_name_is_honoured() {
    for (header, flags) in [
        ("start_ms,bytes_kb,durationMs,max_rate_mbps", ""),
        ("start_ms,kb,ms,mbps", "column=bytes=kb column=duration=ms column=max_rate=mbps"),
        (
            "t_millis,kb_sent,dur_ms,Limit Mbps",
            "column=start=t_millis column=bytes=kb_sent column=duration=dur column=max_rate=limit",
        ),
    ] {
        let flow = read_with(format!("{header}\n1500,2,250,8\n").as_bytes(), flags).flows.remove(0);
        assert_eq!((flow.start, flow.bytes), (1.5, 2000), "{header}");
        assert_eq!(flow.duration.map(|time| time.0), Some(0.25), "{header}");
        assert_eq!(flow.max_rate.map(|rate| rate.0), Some(8e6), "{header}");
    }
    let both = read(b"start,bytes,duration_ms,duration,rtt_min\n0,1,7,2,9\n");
    assert_eq!((both.flows[0].duration.map(|time| time.0), both.flows[0].rtt), (Some(2.0), None));
}

#[test]
fn a_column_flag_that_names_no_column_is_an_error_and_so_is_an_unread_sampling_rate() {
    let error = try_read_with(&[b"start,bytes,rx_bytes\n0,1,2\n"], "column=reverse_bytes=rx_byte")
        .err()
        .unwrap();
    assert!(error.to_string().contains("did you mean `rx_bytes`?"), "{error}");
    let capture = pcap(RAW_IP, &Dialogue::default().whole(0).packets);
    assert!(try_read_with(&[&capture], "column=bytes=octets").is_err());
    assert!(refusal(b"start,bytes,sampling_rate\n0,1,1000\n").contains("--profile"));
}

#[test]
fn a_connection_that_two_of_zeeks_workers_logged_counts_once() {
    let row = |time: &str| {
        format!(
            r#"{{"ts":{time},"id.orig_h":"10.0.0.9","id.orig_p":20,"id.resp_h":"10.0.0.1","id.resp_p":80,"proto":"tcp","orig_bytes":100}}"#
        )
    };
    let rows = ["1700000000.25", "1700000090.0", "1700000090.0001"].map(row);
    assert_eq!(read(rows.join("\n").as_bytes()).payload(), 200);
}
