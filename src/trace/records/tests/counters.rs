//! Each counter has one meaning, whether it comes raw, from nfcapd or as nfdump's text.

use super::router::*;
use crate::base::units::Delay;
use crate::trace::fixtures::*;

/// In each form, with elements 23 and 24 as `post` gives them.
fn with_post_counters(records: &[Rec], post: impl Fn(&Rec) -> [u32; 2]) -> [Vec<u8>; 3] {
    let fields = [COUNTS, [[23, 4], [24, 4]], DATES].concat();
    let raw =
        messages_with(1, records, &fields, |r| bytes![r.bytes(), r.packets, post(r), r.unix_ms()]);
    let part =
        |r: &Rec| vec![(5, little(&[(1, 8), (post(r)[1].into(), 8), (post(r)[0].into(), 8)]))];
    [raw.concat(), nfcapd(records, part), nfdump_csv(records, &post)]
}

#[test]
fn elements_23_and_24_are_the_reverse_direction_unless_they_repeat_the_first() {
    let truth = downloads(20, 300, 1);
    let requests = Vec::from_iter(truth.iter().step_by(2).copied());
    let reply = |request: &Rec| truth[2 * usize::from(request.ports[0] - 10_000) + 1];
    let biflows =
        with_post_counters(&requests, |request| [reply(request).bytes(), reply(request).packets]);
    let repeats = with_post_counters(&truth, |record| [record.bytes(), record.packets]);
    for (file, form) in biflows.iter().chain(&repeats).zip(0..) {
        let read = read(file);
        assert_eq!(read.flows.len(), 20, "{form}");
        // A biflow has no flags for its reverse, so the options of that SYN stay in.
        assert_eq!(read.payload(), payload(&truth) + if form < 3 { 20 * 8 } else { 0 }, "{form}");
    }
}

#[test]
fn elements_23_and_24_alone_count_what_left_the_router() {
    let truth = downloads(20, 300, 2);
    let fields = [[[23, 4], [24, 4]], DATES].concat();
    let file =
        messages_with(1, &truth, &fields, |r| bytes![r.bytes(), r.packets, r.unix_ms()]).concat();
    assert_eq!(read(&file).sizes(), read(&export(&truth)).sizes());
}

#[test]
fn an_asas_teardown_holds_the_total_of_its_updates_in_every_form() {
    // The kind of event, its second, and the payload each way.
    type Event = (u8, u32, [u32; 2]);
    let cases: [(&[Event], (u64, u64)); 4] = [
        (&[(1, 0, [0, 0]), (5, 60, [10, 700]), (5, 70, [5, 300]), (2, 70, [15, 1000])], (15, 1000)),
        (&[(5, 60, [10, 700]), (5, 120, [10, 700]), (5, 180, [10, 700])], (30, 2100)),
        (&[(5, 70, [5, 300]), (2, 70, [5, 300])], (5, 300)),
        (&[(5, 60, [0, 700]), (5, 70, [5, 0]), (2, 70, [95, 9000])], (95, 9000)),
    ];
    let start = u64::from(EPOCH_SECONDS) * 1000;
    for (events, sizes) in cases {
        let base = Rec { flags: 0, packets: 0, times: [0, 0], ..downloads(1, 1, 1)[0] };
        let record = |(n, event): (u32, &Event)| Rec { payload: event.2[0], times: [0, n], ..base };
        let records = Vec::from_iter((0..).zip(events).map(record));
        let event = |record: &Rec| events[record.times[1] as usize];
        let at = |record: &Rec| start + 1000 * u64::from(event(record).1);
        let fields = [[233, 1], [152, 8], [323, 8], [231, 4], [232, 4]];
        let raw =
            messages_with(1, &records, &fields, |r| bytes![event(r).0, start, at(r), event(r).2]);
        let stored = nfcapd(&records, |r| {
            vec![
                (5, little(&[(1, 8), (0, 8), (event(r).2[1].into(), 8)])),
                (19, little(&[(at(r), 8), (0, 6), (event(r).0.into(), 2)])),
            ]
        });
        let row = |r: &Rec| {
            let [sent, received] = event(r).2;
            format!(
                "{start},1970-01-01 00:00:00,10.0.0.1,192.0.2.1,5000,443,TCP,{sent},{received}\n"
            )
        };
        let rows = String::from_iter(records.iter().map(row));
        let text = format!("ts,te,sa,da,sp,dp,pr,ibyt,obyt\n{rows}");
        for (file, form) in [raw.concat(), stored, text.into()].iter().zip(0..) {
            assert_eq!(read(file).sizes(), [sizes], "{form}: {events:?}");
        }
    }
}

#[test]
fn the_directions_of_a_connection_are_joined_through_nat() {
    const PUBLIC: u32 = 0xcb00_7107;
    let truth = downloads(20, 300, 3);
    let is_reply = |record: &Rec| record.interfaces[0] == WAN;
    let outside = each(&truth, |r| match is_reply(&r) {
        true => Rec { addresses: [r.addresses[0], PUBLIC], ports: [443, r.ports[1] + 5000], ..r },
        false => r,
    });
    let after_nat = |r: &Rec| match is_reply(r) {
        true => truth[2 * usize::from(r.ports[1] - 15_000) + 1],
        false => Rec { addresses: [PUBLIC, r.addresses[1]], ports: [r.ports[0] + 5000, 443], ..*r },
    };
    let fields = [COUNTS, DATES, [[225, 4], [226, 4]], [[227, 2], [228, 2]]].concat();
    let raw = messages_with(1, &outside, &fields, |r| {
        bytes![r.bytes(), r.packets, r.unix_ms(), after_nat(r).addresses, after_nat(r).ports]
    });
    let stored = nfcapd(&outside, |r| {
        let Rec { addresses, ports, .. } = after_nat(r);
        vec![
            (20, little(&addresses.map(|a| (a.into(), 4)))),
            (22, little(&ports.map(|p| (p.into(), 2)))),
        ]
    });
    // A FortiGate keys both by the inside host, and states only the public address.
    let fortigate = messages_with(1, &truth, &fields, |r| {
        let public = if is_reply(r) { [0, PUBLIC] } else { [PUBLIC, 0] };
        bytes![r.bytes(), r.packets, r.unix_ms(), public, [7u16, 7]]
    });
    for file in [raw.concat(), stored, fortigate.concat()] {
        assert_eq!(read(&file).flows, read(&export(&truth)).flows);
    }
}

#[test]
fn uptimes_without_a_boot_time_keep_their_distances_and_their_totals() {
    let truth = downloads(50, 300, 4);
    let uptimes = |record: &Rec| record.times.map(|time| time + 87_000_000);
    let fields = [COUNTS, [[22, 4], [21, 4]]].concat();
    let file =
        messages_with(1, &truth, &fields, |r| bytes![r.bytes(), r.packets, uptimes(r)]).concat();
    assert_eq!(read(&file).flows, read(&export(&truth)).flows);

    let report =
        |n: u32| Rec { times: [0, 30_000 * n], payload: 9000 * n, packets: 9 * n, ..truth[1] };
    let reports = Vec::from_iter((1..=40).map(report));
    let fields = [[85, 4], [86, 4], [22, 4], [21, 4]];
    let file =
        messages_with(1, &reports, &fields, |r| bytes![r.bytes(), r.packets, uptimes(r)]).concat();
    let flows = read(&file).flows;
    let joined = Vec::from_iter(flows.iter().map(|flow| (flow.payload(), flow.duration)));
    assert_eq!(joined, [(360_000, Some(Delay(1200.0)))]);
}

#[test]
fn a_rate_may_be_of_one_template_and_come_after_its_records() {
    let options = |template_id: u16, rate: u16| {
        [set(3, &bytes![[300u16, 2, 1, 145, 2, 34, 2]]), set(300, &bytes![template_id, rate])]
    };
    let data = |id: u16| {
        let fields = [[8, 4], [12, 4], [7, 2], [11, 2], [4, 1], [1, 2], [2, 1]];
        let record = bytes![address(CLIENT), address(SERVER), id, 53u16, 17u8, 128u16, 1u8];
        [set(2, &template(id, &fields)), set(id, &record)]
    };
    let sets = [options(2000, 1000), data(2000), data(2001), options(2001, 10)].concat();
    assert_eq!(read(&ipfix(1, &sets)).payload(), 100 * (1000 + 10));
}

#[test]
fn the_head_of_a_sampled_frame_is_a_record_of_one_packet() {
    let frame =
        ethernet(&[0x8100], &ip(CLIENT, SERVER, 17, &bytes![[40_000u16, 53, 1008, 0]], 1000));
    let length = frame.len() as u16;
    let variable = (0xffff, bytes![length as u8, frame]);
    for (width, section) in [variable, (length + 6, bytes![frame, [0u8; 6]])] {
        let file = |rate: u8| {
            let template = template(256, &[[34, 1], [312, 2], [315, width], [10, 2]]);
            ipfix(1, &[set(2, &template), set(256, &bytes![rate, 1046u16, section, 3u16])])
        };
        assert_eq!(read(&file(200)).sizes(), [(200_000, 0)]);
        assert!(read(&file(0)).warning_codes().contains(&"maybe-sampled"));
    }
}

#[test]
fn an_absurd_rate_is_mended_or_refused() {
    let truth = downloads(20, 300, 5);
    let at = |rate: u32| export(&each(&truth, |record| Rec { rate, ..record }));
    let mended = read(&at(1u32.swap_bytes()));
    assert_eq!(mended.payload(), payload(&truth));
    assert_eq!(mended.warning_codes(), ["mended-sampling-rate"]);
    assert_eq!(read(&at(100u32.swap_bytes())).payload(), read(&at(100)).payload());
    assert!(refusal(&at(3_000_000_001)).contains("--sampling-rate"));
    assert_eq!(read_with(&at(3_000_000_001), "sampling-rate=1").payload(), payload(&truth));
}

#[test]
fn elements_23_and_24_may_repeat_the_first_with_a_link_header_or_a_packet_less() {
    let truth = downloads(60, 300, 8);
    let framed = with_post_counters(&truth, |r| [r.bytes() + 14 * r.packets, r.packets]);
    let lossy = with_post_counters(&truth, |r| {
        let lost = u32::from(r.packets > 20);
        [r.bytes() - lost * r.bytes() / r.packets, r.packets - lost]
    });
    for (file, form) in framed.iter().chain(&lossy).zip(0..) {
        assert_eq!(read(file).payload(), payload(&truth), "{form}");
    }
}

#[test]
fn records_with_one_start_are_totals_only_if_they_keep_rising() {
    let firsts = each(&downloads(30, 300, 9), |record| Rec { flags: 0x18, ..record });
    let minutes = |is_total: bool| {
        let minute = |n: u32| {
            let times = if is_total { n } else { 1 };
            each(&firsts, |r| Rec {
                payload: r.payload * times,
                packets: r.packets * times,
                ..r.lasting(60_000 * n)
            })
        };
        Vec::from_iter((1..=4).flat_map(minute))
    };
    let files = [
        nfcapd(&minutes(true), |_| vec![]),
        nfdump_csv(&minutes(true), |_| [0, 0]),
        nfcapd(&minutes(false), |_| vec![]),
        export(&minutes(false)),
    ];
    for (file, form) in files.iter().zip(0..) {
        assert_eq!(read(file).payload(), 4 * payload(&firsts), "{form}");
    }
}

#[test]
fn streams_with_one_count_of_packets_are_not_taken_for_samples() {
    let stream = |r: Rec| Rec { packets: 3000, payload: 600_000, ..r.lasting(60_000) };
    let read = read(&nfdump_csv(&each(&downloads(40, 30, 10), stream), |_| [0, 0]));
    assert_eq!((read.flows.len(), read.warning_codes()), (40, vec![]));
}
