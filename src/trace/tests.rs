//! Sources, filters and sides, whatever the format.

use std::io::Write;

use super::TraceOptions;
use super::fixtures::*;
use super::skip::Skip;
use crate::base::error::Result;

const TABLE: &[u8] = b"start,bytes,duration,src,dst,dst_port,protocol
1700000000,1000,10,10.0.0.1,192.0.2.1,443,tcp
1700000004,2,1,192.0.2.1,10.0.0.2,53,udp
1700000008,3,1,2001:db8::1,2001:db8::2,8080,tcp
";

fn bytes_read(flags: &str) -> Vec<u64> {
    read_with(TABLE, flags).each(|flow| flow.bytes)
}

#[test]
fn compression_is_told_from_the_first_bytes_and_streams_may_be_joined() {
    let gzip = |plain: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(plain).and_then(|()| encoder.finish()).unwrap()
    };
    let lz4 = |plain: &[u8]| {
        let mut encoder = lz4_flex::frame::FrameEncoder::new(Vec::new());
        encoder.write_all(plain).unwrap();
        encoder.finish().unwrap()
    };
    let plain = pcap(RAW_IP, &Dialogue::default().whole(0).packets);
    type Compressor = fn(&[u8]) -> Vec<u8>;
    let compressors: [Compressor; 4] =
        [gzip, lz4, bzip2, |plain| zstd::encode_all(plain, 1).unwrap()];
    for compress in compressors {
        let file = [compress(&plain[..300]), compress(&plain[300..])].concat();
        assert_eq!((read(&file).sizes(), read(&file).warning_codes()), (vec![(100, 2000)], vec![]));
        assert_eq!(read(&file[..file.len() - 30]).warning_codes(), ["cut-off"]);
    }
    // "start,bytes\n0,5\n", as `xz` writes it.
    let head = b"\xfd\x37\x7a\x58\x5a\x00\x00\x00\xff\x12\xd9\x41\x02\x00\x21\x01\x0c\x00\x00\x00\x8f\x98\x41\x9c\x01\x00\x0f";
    let tail =
        b"\x00\x00\x01\x20\x10\xed\x81\xb5\xa8\x06\x72\x9e\x7a\x01\x00\x00\x00\x00\x00\x59\x5a";
    let xz = bytes![head, b"start,bytes\n0,5\n", tail];
    assert_eq!(read(&xz).sizes(), [(5, 0)]);
}

#[test]
fn a_connection_that_spans_files_stays_one_in_any_order_or_in_a_folder() {
    let packets = Dialogue::default().whole(0).packets;
    let files = [&packets[5..], &packets[..2], &packets[2..5]].map(|part| pcap(RAW_IP, part));
    let whole = read_packets(&packets).flows;
    assert_eq!(try_read(&files.each_ref().map(Vec::as_slice)).unwrap().flows, whole);

    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("day")).unwrap();
    for (name, bytes) in
        ["a", "day/b", "c", "notes"].iter().zip(files.iter().chain([&b"Taken on Monday".to_vec()]))
    {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    let trace = super::read(&[folder.path().into()], &TraceOptions::default()).unwrap();
    assert_eq!(trace.flows.map(Result::unwrap).collect::<Vec<_>>(), whole);
    assert_eq!(trace.stats.skipped[&Skip::UnknownFile], 1);
}

#[test]
fn filters_keep_what_has_a_value_of_each_kind() {
    assert_eq!(bytes_read("prefix=10.0.0.0/8"), [1000, 2]);
    assert_eq!(bytes_read("port=8000-8999 port=53"), [2, 3]);
    assert_eq!(bytes_read("prefix=10.0.0.0/8 protocol=tcp"), [1000]);
    assert_eq!(read_with(TABLE, "protocol=udp").stats.skipped[&Skip::Filtered], 2);
}

#[test]
fn a_window_takes_what_starts_in_it_and_the_rest_of_what_is_running() {
    for flags in ["from=3s to=8s", "from=2023-11-14T22:13:23Z to=2023-11-14T23:13:28+01:00"] {
        let read = read_with(TABLE, flags);
        assert_eq!(read.each(|flow| (flow.start, flow.bytes)), [(0.0, 700), (1.0, 2)]);
        assert_eq!(read.header.trace.length, 5.0);
        assert_eq!(read.header.trace.origin_unix_ns, Some(1_700_000_003_000_000_000));
    }
}

#[test]
fn sides_come_from_prefixes_or_from_the_gateways_mac_address() {
    let sides = |read: &Read| read.each(|flow| flow.opens_from_far_side);
    let by_prefix = read_with(TABLE, "inside=10.0.0.0/8");
    assert_eq!(sides(&by_prefix), [false, true, false]);
    assert_eq!(by_prefix.header.trace.sides.unwrap().unplaced_flows, 1);

    let frame = |port: u16, from: u8, to: u8| {
        (0, bytes![[to; 6], [from; 6], 0x0800u16, udp(CLIENT, SERVER, [port, 9999], &[0; 10])])
    };
    let by_mac = read(&pcap(1, &[frame(2001, 2, 8), frame(2002, 8, 2), frame(2003, 4, 8)]));
    assert_eq!(sides(&by_mac), [false, true, false]);
    assert_eq!(
        by_mac.header.trace.sides.unwrap().basis,
        "`server` is the side of MAC address 08:08:08:08:08:08"
    );
}

#[test]
fn the_format_flag_overrides_the_guess() {
    let file = export_capture(&[ipfix(1, &[])]);
    assert_eq!(read(&file).stats.capture.packets, 0);
    assert_eq!(read_with(&file, "format=packets").stats.capture.packets, 1);
}

#[test]
fn a_keyword_chooses_among_the_formats_of_text() {
    let aws = b"srcaddr dstaddr start end bytes packets protocol\n10.0.0.9 10.0.0.1 1700000000 1700000001 128 1 17\n";
    assert_eq!(read(aws).sizes(), [(100, 0)]);
    let as_csv = String::from_utf8_lossy(aws).replace(' ', ",");
    assert_eq!(read_with(as_csv.as_bytes(), "format=CSV").sizes(), [(128, 0)]);
    assert_eq!(read_with(b"ts,ibyt,pr\n1700000000,128,UDP\n", "format=nfdump").sizes(), [(100, 0)]);
    let pasted = b"start,bytes,note\n0,5,\x01\n";
    assert_eq!(read_with(pasted, "format=csv").sizes(), [(5, 0)]);
    assert!(try_read_with(&[pasted], "format=zeek").is_err());
}

#[test]
fn flows_with_both_ends_inside_are_left_out_and_counted() {
    let read = read_with(TABLE, "inside=10.0.0.0/8 inside=2001:db8::/32");
    assert_eq!((read.payload(), read.skipped("both_ends_inside")), (1002, 1));
}

#[test]
fn a_file_beside_its_compressed_copy_counts_once() {
    let log =
        b"192.0.2.7 - - [02/Jan/2024:01:00:05 +0100] \"GET / HTTP/1.1\" 200 512\n".repeat(100);
    let longer = [&log[..], &log[..68]].concat();
    let read = try_read(&[&log, &bzip2(&log), &longer]).unwrap();
    assert_eq!((read.flows.len(), read.skipped("repeated_files")), (100 + 101, 1));
}
