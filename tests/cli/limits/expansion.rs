//! A small file that expands past the memory is read within it, or refused.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, DictionaryArray, Int32Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::basic::Compression;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::{FLOWS, MIB, SMALL_MEMORY, assert_fits, assert_refused, assert_refused_within};
use crate::support::Sandbox;

/// `table.parquet`, whose rows all have one text in `column`. With `hints`, it says that this is a dictionary.
fn with_table(column: &str, length: usize, rows: usize, hints: bool) -> Sandbox {
    let (sandbox, zeros) = (Sandbox::new(), Int32Array::from(vec![0; rows]));
    let text = Arc::new(StringArray::from(vec!["x".repeat(length)]));
    let texts: ArrayRef = Arc::new(DictionaryArray::new(zeros.clone(), text));
    let zeros: ArrayRef = Arc::new(zeros);
    let columns = [("start", zeros.clone()), ("bytes", zeros), (column, texts)];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(Default::default()))
        .set_statistics_enabled(EnabledStatistics::None)
        .build();
    let options =
        ArrowWriterOptions::new().with_properties(properties).with_skip_arrow_metadata(!hints);
    let file = File::create(sandbox.path("table.parquet")).unwrap();
    let mut writer = ArrowWriter::try_new_with_options(file, batch.schema(), options).unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();
    sandbox
}

#[test]
fn a_text_that_rows_share_is_not_copied_for_each() {
    const INGEST: &str = "ingest table.parquet";
    assert_fits(SMALL_MEMORY, &with_table("note", 200_000, 2048, false), INGEST);
    for hints in [false, true] {
        let sandbox = with_table("group", 200_000, 2048, hints);
        assert_refused_within(SMALL_MEMORY, &sandbox, INGEST, "row 1: `group` is longer than");
    }
}

#[test]
fn a_page_that_does_not_fit_is_refused() {
    let sandbox = with_table("group", 200 * MIB, 1, false);
    assert_refused_within(SMALL_MEMORY, &sandbox, "ingest table.parquet", "a page of 210 MB");
}

#[test]
fn flows_with_many_exchanges_are_sorted_and_written_a_few_at_a_time() {
    let (sandbox, row) = (Sandbox::new(), format!("0,4096,{}\n", "0:1:*:0 ".repeat(4096)));
    sandbox.write("talk.csv", format!("start,bytes,exchanges\n{}", row.repeat(2000)));
    assert_fits(SMALL_MEMORY, &sandbox, "ingest talk.csv");
}

#[test]
fn a_window_too_large_is_not_taken_for_damage() {
    let sandbox = Sandbox::new();
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(28).unwrap();
    encoder.write_all(FLOWS.as_bytes()).unwrap();
    sandbox.write("flows.zst", encoder.finish().unwrap());
    // A stream's header, and that of a block with a dictionary of 384 MiB, each with its checksum.
    let checked = |bytes: &[u8]| {
        let mut sum = flate2::Crc::new();
        sum.update(bytes);
        [bytes, &sum.sum().to_le_bytes()].concat()
    };
    let block = checked(&[2, 0, 0x21, 1, 33, 0, 0, 0]);
    sandbox.write("flows.xz", [b"\xfd7zXZ\0".to_vec(), checked(&[0, 1]), block].concat());
    for name in ["flows.zst", "flows.xz"] {
        assert_refused(&sandbox, &format!("ingest {name}"), "decompress it first");
    }
}
