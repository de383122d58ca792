//! Each format of export, and its messages: times, templates, damage and gaps.

use super::*;
use crate::base::units::Delay;
use crate::model::flow::Flow;

#[test]
fn every_format_gives_the_same_connection() {
    let halves = [REPLY, REQUEST];
    let records = halves.map(|half| bytes![half.fields(), half.times.map(|time| 500_000 + time)]);
    let layout = template(300, &[&FIELDS[..], &[[22, 4], [21, 4]]].concat());
    let v9 = netflow9(600_000, &[set(0, &layout), set(300, &bytes![records, 0u16])]);
    let expected = Flow {
        reverse_bytes: 9000,
        duration: Some(Delay(2.02)),
        src: CLIENT.parse().ok(),
        dst: SERVER.parse().ok(),
        src_port: Some(40_000),
        dst_port: Some(443),
        packets: Some(6),
        reverse_packets: Some(10),
        ..Flow::new(0.0, 300)
    };
    let captures =
        [netflow5_of(&halves, 0), v9, ipfix_of(&halves)].map(|message| export_capture(&[message]));
    for (file, exporter) in
        captures.iter().map(|file| (file, "192.0.2.1")).chain([(&ipfix_of(&halves), "unknown")])
    {
        let read = read(file);
        assert_eq!(read.flows, [Flow { exporter: exporter.parse().ok(), ..expected.clone() }]);
        assert_eq!(read.header.trace.origin_unix_ns, Some(1_700_000_001_000_000_000));
        assert_eq!(read.warning_codes(), [""; 0]);
    }
}

#[test]
fn no_cut_or_changed_byte_makes_a_reader_panic() {
    let files = [
        ipfix_of(&[REQUEST, REPLY]),
        export_capture(&[netflow5_of(&[REQUEST], 0)]),
        pcap(RAW_IP, &Dialogue::default().whole(0).packets[..5]),
    ];
    for file in files {
        let mut flows_read = 0;
        for place in 0..file.len() {
            let mut changed = file.clone();
            changed[place] ^= 0xff;
            for damaged in [&file[..place], &changed] {
                flows_read += try_read(&[damaged]).map_or(0, |read| read.flows.len());
            }
        }
        assert!(flows_read > file.len() / 2, "most damage leaves something to read");
    }
}

#[test]
fn every_time_format_gives_the_same_start() {
    let (seconds, ntp_seconds) = (EPOCH_SECONDS + 2, u64::from(EPOCH_SECONDS + 2) + 2_208_988_800);
    let cases: [(&[[u16; 2]], Vec<u8>); 6] = [
        (&[[150, 4]], bytes![seconds]),
        (&[[154, 8]], bytes![ntp_seconds << 32]),
        (&[[156, 8]], bytes![ntp_seconds << 32]),
        (&[[158, 4]], bytes![98_000_000u32]),
        (&[[160, 8], [22, 4]], bytes![u64::from(EPOCH_SECONDS) * 1000, 2000u32]),
        (&[[151, 4], [161, 2]], bytes![seconds + 3, 3000u16]),
    ];
    for (fields, values) in cases {
        let sets = lone_record(&[fields, &[[1, 3]]].concat(), &bytes![values, 0u8, 128u16]);
        let read = read(&ipfix(1, &sets));
        assert_eq!(read.sizes(), [(100, 0)], "{fields:?}");
        assert_eq!(read.stats.exports.first_start, Some(1_700_000_002_000_000_000), "{fields:?}");
    }
}

#[test]
fn uptime_may_wrap_or_run_ahead_of_the_header() {
    for (uptime, first, expected_ms) in [(500, u32::MAX - 499, 99_000), (5000, 5020, 100_020)] {
        let sets = [
            set(0, &template(300, &[&FIELDS[..], &[[22, 4]]].concat())),
            set(300, &bytes![REQUEST.fields(), first]),
        ];
        let start = read(&netflow9(uptime, &sets)).stats.exports.first_start;
        assert_eq!(start, Some((1_700_000_000_000 + expected_ms) * 1_000_000));
    }
}

#[test]
fn a_biflow_with_enterprise_and_variable_fields_is_one_record() {
    let reverse = |number: u16| [[0x8000 | number, 4], [0, 29305]];
    let fields =
        [&FIELDS[..], &[[0x8001, 0xffff], [0, 9], [82, 0xffff]], &reverse(1), &reverse(2)].concat();
    let record =
        bytes![REQUEST.fields(), 2u8, 0u16, 255u8, 300u16, [7u8; 300], 9000u32 + 10 * 52, 10u32];
    let read = read(&ipfix(1, &[set(2, &bytes![256u16, 12u16, fields]), set(256, &record)]));
    assert_eq!(read.sizes(), [(300, 9000)]);
    assert_eq!((read.stats.exports.records, read.stats.exports.reverse_packets), (1, 10));
}

#[test]
fn templates_are_kept_per_domain_and_the_latest_wins() {
    let (narrow, wide) =
        (lone_record(&[[1, 2]], &bytes![128u16]), lone_record(&[[1, 8]], &bytes![1028u64]));
    let messages =
        [ipfix(1, &narrow[..1]), ipfix(2, &wide), ipfix(1, &narrow[1..]), ipfix(1, &wide)];
    assert_eq!(read(&messages.concat()).stats.exports.bytes, 1028 + 128 + 1028);
}

#[test]
fn data_waits_for_its_template_within_a_limit() {
    let sets = lone_record(&[[1, 2]], &bytes![128u16]);
    for (early, decoded) in [(3, 3), (40, 28)] {
        let stats = read(&bytes![vec![ipfix(1, &sets[1..]); early], ipfix(1, &sets[..1])]).stats;
        assert_eq!(stats.exports.records, decoded);
        assert_eq!(stats.sets_without_template(), early as u64 - decoded);
    }
    assert_eq!(read(&ipfix(1, &sets[1..])).warning_codes(), ["lost-exports", "skipped-input"]);
}

#[test]
fn raw_datagrams_of_any_version_follow_each_other() {
    let v9 = netflow9(0, &[set(0, &template(300, &FIELDS)), set(300, &REQUEST.fields())]);
    let file = bytes![v9, [0u8; 7], v9, netflow5_of(&[REPLY], 0), ipfix_of(&[REPLY]), v9];
    assert_eq!(read(&file).stats.exports.records, 5);
    assert!(read(&file[..file.len() - v9.len() - 9]).warning_codes().contains(&"cut-off"));
}

#[test]
fn an_sflow_sample_stands_for_its_rate_of_packets() {
    let frame = ethernet(&[], &ip(CLIENT, SERVER, 17, &bytes![[40_000u16, 53, 108, 0], 0u16], 98));
    let header = bytes![1u32, 60u32, [1u32, 146, 4, 44], frame];
    let samples = [
        bytes![1u32, 100u32, [1u32, 3, 64, 0, 0, 3, 4, 1], header],
        bytes![3u32, 112u32, [1u32, 0, 3, 64, 0, 0, 0, 3, 0, 4, 1], header],
    ];
    let message =
        bytes![[5u32, 1], address("192.0.2.5"), [0u32, 1, 1000, 3], samples, 2u32, 4u32, 0u32];
    for file in [export_capture(std::slice::from_ref(&message)), message] {
        let read = read(&file);
        assert_eq!((read.sizes(), read.stats.exports.bytes), (vec![(2 * 64 * 100, 0)], 2 * 146));
        assert_eq!(read.flows[0].exporter, "192.0.2.5".parse().ok());
        assert_eq!(read.flows[0].interface, Some(3));
    }
}

#[test]
fn nfcapd_files_of_both_layouts_and_every_codec_are_read() {
    let le = super::router::little;
    let element =
        |kind: u64, body: &[u8]| bytes![le(&[(kind, 2), (4 + body.len() as u64, 2)]), body];
    let (time, ends) = (u64::from(EPOCH_SECONDS), le(&[(0x0a00_0009, 4), (0x0a00_0001, 4)]));
    // Marked as sampled, and so multiplied already.
    let times = le(&[(time * 1000, 8), (time * 1000, 8), (0, 8)]);
    let counts = bytes![times, le(&[(10, 8), (1280, 8), (40_000, 2), (53, 2), (17, 4)])];
    let v3 =
        element(11, &bytes![le(&[(2, 2), (0, 4), (2, 2)]), element(1, &counts), element(2, &ends)]);
    let common = le(&[(0, 8), (time, 4), (time, 4), (17 << 16, 4), (40_000, 2), (53, 2), (0, 4)]);
    let old = bytes![
        element(2, &le(&[(0, 2), (4, 2), (4, 2), (0, 2)])),
        element(10, &bytes![common, ends, le(&[(10, 4), (1280, 4), (3, 2), (4, 2)])])
    ];
    let compress = |codec: u8, block: &[u8]| match codec {
        // In LZO1X, a run of literals and the end marker.
        1 => bytes![17 + block.len() as u8, block, [0x11u8, 0, 0]],
        2 => bzip2(block),
        3 => lz4_flex::block::compress(block),
        4 => zstd::bulk::compress(block, 1).unwrap(),
        _ => block.to_vec(),
    };
    let layout_2 = (0..5).map(|codec| {
        (bytes![0x0ca5_0200u32, [0u8; 12], codec, [0u8; 23]], 3, compress(codec, &v3))
    });
    let layout_1 = [(0, 0u8), (1, 1), (2, 8), (3, 16)].map(|(codec, flags)| {
        (bytes![0x0ca5_0100u32, flags, [0u8; 271]], 2, compress(codec, &old))
    });
    for (header, kind, block) in layout_2.chain(layout_1) {
        let read = read(&bytes![header, le(&[(1, 4), (block.len() as u64, 4), (kind, 4)]), block]);
        assert_eq!((read.sizes(), read.flows[0].src), (vec![(1000, 0)], CLIENT.parse().ok()));
        assert_eq!(read.warning_codes().contains(&"packet-sampled"), kind == 3);
    }
}

#[test]
fn nfdumps_text_is_read_under_old_and_new_names() {
    let files = [
        "ts,te,td,sa,da,sp,dp,pr,flg,ipkt,ibyt\n2024-01-01 00:00:01,2024-01-01 00:00:03,2.0,10.0.0.9,10.0.0.1,4000,53,UDP,......,2,156\nSummary\nflows,bytes\n1,156\n",
        "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n2024-01-01 00:00:01.000,2.000,17,10.0.0.9,4000,10.0.0.1,53,2,156,1\n",
        r#"[{"first": "2024-01-01T00:00:01.000", "last": "2024-01-01T00:00:03.000", "proto": 17, "src4_addr": "10.0.0.9",
            "dst4_addr": "10.0.0.1", "src_port": 4000, "dst_port": 53, "in_packets": 2, "in_bytes": 156}]"#,
    ];
    for file in files {
        let read = read(file.as_bytes());
        assert_eq!(read.sizes(), [(100, 0)], "{file}");
        assert_eq!(read.flows[0].duration, Some(Delay(2.0)), "{file}");
        assert_eq!(read.header.trace.origin_unix_ns, Some(1_704_067_201_000_000_000));
    }
}

#[test]
fn gaps_in_the_sequence_numbers_are_reported_but_not_late_messages_or_restarts() {
    let warnings = |numbers: &[u32]| {
        let numbered = |mut message: Vec<u8>, offset: usize, number: u32| {
            message[offset..offset + 4].copy_from_slice(&number.to_be_bytes());
            message
        };
        let halves = [REQUEST, REPLY];
        [(netflow5_of(&halves, 0), 16), (ipfix_of(&halves), 8)].map(|(message, offset)| {
            let messages =
                numbers.iter().flat_map(|&number| numbered(message.clone(), offset, number));
            read(&messages.collect::<Vec<_>>()).header.warnings
        })
    };
    for lost in warnings(&[0, 2, 4, 10, 12, 14]) {
        assert!(lost[0].message.contains("25"), "{lost:?}");
    }
    assert_eq!(warnings(&[0, 2, 4, 8, 6, 10, 12, 14, 16]), [[], []]);
    assert_eq!(warnings(&[9000, 9002, 9004, 0, 2, 4]), [[], []]);
}
