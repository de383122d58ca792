//! Tables and folders as data tools write them.

use std::fs::{self, File};
use std::sync::Arc;

use arrow_array::types::TimestampMillisecondType;
use arrow_array::{
    ArrayRef, FixedSizeBinaryArray, Int64Array, RecordBatch, StringArray, StructArray,
    TimestampMillisecondArray, UInt32Array,
};
use arrow_ipc::writer::FileWriter;
use parquet::arrow::ArrowWriter;

use crate::support::{Sandbox, assert_near, number};

fn integers<const N: usize>(values: [i64; N]) -> ArrayRef {
    Arc::new(Int64Array::from(values.to_vec()))
}

fn texts<const N: usize>(values: [&str; N]) -> ArrayRef {
    Arc::new(StringArray::from(values.to_vec()))
}

fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

/// Without any metadata.
pub fn write_parquet(sandbox: &Sandbox, name: &str, batch: &RecordBatch) {
    let names = batch.schema_ref().fields().iter().map(|field| field.name());
    let batch = RecordBatch::try_from_iter(names.zip(batch.columns().iter().cloned())).unwrap();
    fs::create_dir_all(sandbox.path(name).parent().unwrap()).unwrap();
    let mut writer =
        ArrowWriter::try_new(File::create(sandbox.path(name)).unwrap(), batch.schema(), None)
            .unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();
}

fn write_text(sandbox: &Sandbox, name: &str, text: &str) {
    fs::create_dir_all(sandbox.path(name).parent().unwrap()).unwrap();
    sandbox.write(name, text);
}

#[test]
fn feather_and_parquet_may_have_clickhouses_addresses_dates_as_text_and_units_in_names() {
    let sandbox = Sandbox::new();
    let mapped = "::ffff:192.0.2.1".parse::<std::net::Ipv6Addr>().unwrap().octets();
    let table = batch([
        ("start", texts(["2024-05-01T12:00:00Z", "2024-05-01 14:00:01.5+02:00"])),
        ("bytes", integers([100, 200])),
        ("duration_ms", integers([250, 500])),
        ("src", Arc::new(UInt32Array::from(vec![0x0a00_0001, 0x0a00_0002]))),
        ("dst", Arc::new(FixedSizeBinaryArray::try_from_iter([mapped; 2].iter()).unwrap())),
    ]);
    write_parquet(&sandbox, "flows.parquet", &table);
    let mut feather =
        FileWriter::try_new(File::create(sandbox.path("flows.feather")).unwrap(), &table.schema())
            .unwrap();
    feather.write(&table).and_then(|()| feather.finish()).unwrap();
    for name in ["flows.parquet", "flows.feather"] {
        let summary = sandbox.json(&format!("ingest {name} -o read.parquet"));
        assert_eq!(summary["origin_unix_ns"], 1_714_564_800_000_000_000u64);
        let read = sandbox.table("read.parquet");
        assert_eq!(
            [read.numbers("start"), read.numbers("duration")],
            [[Some(0.0), Some(1.5)], [Some(0.25), Some(0.5)]]
        );
        assert_eq!(
            [read.texts("src"), read.texts("dst")],
            [["10.0.0.1", "10.0.0.2"], ["192.0.2.1"; 2]]
        );
    }
}

#[test]
fn a_collectors_table_may_be_parquet_with_nested_columns_and_timestamps() {
    let sandbox = Sandbox::new();
    let times = |time: i64| -> ArrayRef {
        Arc::new(TimestampMillisecondArray::from(vec![time]).with_timezone("Europe/Oslo"))
    };
    let flow = batch([
        ("start", times(1_700_000_000_250)),
        ("end", times(1_700_000_001_000)),
        ("bytes_toserver", integers([2 * 42 + 700])),
        ("pkts_toserver", integers([2])),
    ]);
    let events = batch([
        ("timestamp", times(1_700_000_100_000)),
        ("event_type", texts(["flow"])),
        ("proto", texts(["UDP"])),
        ("flow", Arc::new(StructArray::from(flow))),
    ]);
    write_parquet(&sandbox, "eve.parquet", &events);
    let summary = sandbox.json("ingest eve.parquet -o read.parquet");
    assert_eq!((number(&summary["payload_bytes"]), number(&summary["length"])), (700.0, 0.75));
    assert_eq!(summary["origin_unix_ns"], 1_700_000_000_250_000_000u64);
}

#[test]
fn partitions_are_columns_and_unfinished_work_is_left_out() {
    let sandbox = Sandbox::new();
    let part = batch([("start", integers([1])), ("bytes", integers([100]))]);
    for folder in [
        "protocol=17/group=web%20shop",
        "protocol=__HIVE_DEFAULT_PARTITION__/group=b",
        "_temporary/0",
    ] {
        write_parquet(&sandbox, &format!("table/day=7/{folder}/part-0.parquet"), &part);
    }
    write_text(&sandbox, "table/protocol=udp/group=c/part-0.csv", "start,bytes\n2,5\n");
    let summary = sandbox.json("ingest table -o read.parquet");
    let read = sandbox.table("read.parquet");
    assert_eq!(read.numbers("protocol"), [17.0, 6.0, 17.0].map(Some));
    assert_eq!(
        (read.texts("group"), &summary["skipped"]["work_folders"]),
        (vec!["web shop", "b", "c"], &1.into())
    );
    write_text(&sandbox, "table/_delta_log/0.json", "{}");
    assert!(sandbox.refusal("ingest table -o read.parquet").contains("Delta"));
}

#[test]
fn of_zeeks_logs_only_conn_log_is_read() {
    let sandbox = Sandbox::new();
    let log = |path: &str, last: &str| {
        format!(
            "#separator \\x09\n#path\t{path}\n#fields\tts\tid.orig_h\tid.resp_h\tproto\t{last}\n1700000000\t10.0.0.1\t10.0.0.2\ttcp\t70\n"
        )
    };
    write_text(&sandbox, "logs/conn.log", &log("conn", "orig_bytes"));
    write_text(&sandbox, "logs/conn_long.log", &log("conn_long", "orig_bytes"));
    write_text(&sandbox, "logs/dns.log", &log("dns", "rcode"));
    write_text(&sandbox, "logs/ssl.log", r#"{"ts": 1, "id.orig_h": "10.0.0.1", "cipher": "x"}"#);
    let summary = sandbox.json("inspect logs");
    assert_eq!(
        (&summary["payload_bytes"], &summary["skipped"]["other_logs"]),
        (&70.into(), &3.into())
    );
    assert!(sandbox.refusal("inspect logs/dns.log").contains("conn.log"));
}

#[test]
fn tables_in_csv_keep_their_place_in_time() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("tables")).unwrap();
    for minute in 0..3 {
        sandbox.write(
            "minute.csv",
            format!("start,bytes\n2024-05-01 12:0{minute}:00.25,1\n2024-05-01 12:0{minute}:30,2\n"),
        );
        sandbox.run(&format!("ingest minute.csv -o tables/{minute}.csv"));
    }
    assert_eq!(
        sandbox.json("ingest tables -o all.parquet")["origin_unix_ns"],
        1_714_564_800_250_000_000u64
    );
    assert_eq!(
        sandbox.table("all.parquet").numbers("start"),
        [0.0, 29.75, 60.0, 89.75, 120.0, 149.75].map(Some)
    );
}

#[test]
fn a_trace_beside_the_table_made_from_it_counts_once() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("day")).unwrap();
    sandbox.run("generate --rate 50 --duration 5s -o day/day.pcap");
    let alone = sandbox.json("inspect day")["payload_bytes"].clone();
    for table in
        ["day/a.parquet", "day/b.csv", "day/c.parquet --anonymize", "day/d.parquet --to 2s"]
    {
        sandbox.run(&format!("ingest day/day.pcap -o {table}"));
    }
    // As release 0.1 wrote it, with no dates.
    let undated = Vec::from_iter(
        sandbox.text("day/b.csv").lines().map(|line| line.rsplit_once(',').unwrap().0.to_owned()),
    );
    sandbox.write("day/e.csv", undated.join("\n"));
    let together = sandbox.json("inspect day");
    assert_eq!(
        (&together["payload_bytes"], &together["skipped"]["repeated_files"]),
        (&alone, &5.into())
    );
    sandbox.run("ingest day/day.pcap --from 1s -o late.parquet");
    assert!(sandbox.refusal("inspect late.parquet day/d.parquet").contains("would count twice"));
}

#[test]
fn a_datagrams_own_headers_are_load_but_not_goodput() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "flows.csv",
        "start,duration,bytes,packets,protocol,header_bytes\n0,10,1000000,10000,udp,100\n",
    );
    for engine in ["packet", "flow"] {
        sandbox.run(&format!(
            "predict flows.csv --capacity 10Mbps --rtt 10ms --engine {engine} -o out"
        ));
        assert_near(sandbox.metric("out", "client>server", "throughput"), 1.6e6, 0.01);
        assert_near(sandbox.metric("out", "all", "goodput"), 0.8e6, 0.01);
    }
}

/// Only the sorted one is read where it lies.
#[test]
fn a_parquet_table_gives_one_result_whether_or_not_it_is_sorted() {
    let sandbox = Sandbox::new();
    let write = |name: &str, order: &mut dyn Iterator<Item = i64>| {
        let rows = Vec::from_iter(order);
        let column =
            |of: fn(i64) -> i64| Int64Array::from_iter_values(rows.iter().map(|&row| of(row)));
        let starts = column(|row| 1_700_000_000_003 + 7 * row)
            .reinterpret_cast::<TimestampMillisecondType>();
        let columns: [(&str, ArrayRef); 3] = [
            ("start", Arc::new(starts)),
            ("bytes", Arc::new(column(|row| 500 + row * row % 40_000))),
            ("rtt_ms", Arc::new(column(|row| 20 + row % 70))),
        ];
        write_parquet(&sandbox, name, &batch(columns));
    };
    write("sorted.parquet", &mut (0..12_000));
    write("late.parquet", &mut (0..11_990).chain((11_990..12_000).rev()));
    for flags in ["--alpha 1", "--slices 4 --alpha 0.5"] {
        let [sorted, late] = ["sorted", "late"].map(|name| {
            let run = sandbox
                .json(&format!("predict {name}.parquet --capacity 40Mbps {flags} -o {name}"));
            (
                run["trace"].clone(),
                sandbox.table(&format!("{name}/metrics.parquet")).0.columns().to_vec(),
            )
        });
        assert!(sorted == late && !sorted.0.is_null(), "{flags}: {} and {}", sorted.0, late.0);
    }
}
