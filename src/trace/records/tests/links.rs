//! Only what crossed the one link counts.

use super::router::*;
use crate::trace::fixtures::*;

/// Every `every`th connection uses interface `new` in place of `old`.
fn moved(records: &[Rec], every: u16, old: u32, new: u32) -> Vec<Rec> {
    each(records, |record| {
        let is_moved = |number| number == old && record.connection().is_multiple_of(every);
        let interfaces =
            record.interfaces.map(|number| if is_moved(number) { new } else { number });
        Rec { interfaces, ..record }
    })
}

fn through(records: &[Rec], interface: u32) -> u64 {
    let crossing = records.iter().filter(|record| record.interfaces.contains(&interface));
    crossing.map(|record| u64::from(record.payload)).sum()
}

#[test]
fn what_leaves_by_the_interface_it_came_in_by_is_left_out_unless_a_probe_saw_it() {
    let records = moved(&downloads(40, 300, 1), 2, WAN, LAN);
    let of_router = read(&export(&records));
    assert_eq!((of_router.payload(), of_router.skipped("hairpin")), (through(&records, WAN), 40));
    let of_probe = each(&records, |record| Rec { interfaces: [7, 7], ..record });
    assert_eq!(read(&export(&of_probe)).payload(), payload(&records));
}

#[test]
fn two_uplinks_are_refused_with_their_loads_but_two_lan_ports_are_not() {
    let truth = downloads(90, 300, 2);
    let uplinks = moved(&truth, 3, WAN, 3);
    let message = refusal(&export(&uplinks));
    for part in ["several links", "interface 2: ", "interface 3: ", "Mbps in", "--interface"] {
        assert!(message.contains(part), "{message}");
    }
    assert_eq!(read_with(&export(&uplinks), "interface=3").payload(), through(&uplinks, 3));
    let pooled = read_with(&export(&uplinks), "interface=all");
    assert_eq!(pooled.payload(), payload(&truth));
    assert_eq!(pooled.warning_codes(), ["several-links"]);
    assert_eq!(read(&export(&moved(&truth, 3, LAN, 3))).payload(), payload(&truth));
}

#[test]
fn without_private_addresses_an_uplink_is_known_by_its_many_networks() {
    let public = each(&downloads(300, 300, 3), |record| {
        let remote = 0x2000_0001 + (u32::from(record.connection() % 500) << 16);
        record.map_addresses(|a| if a >> 24 == 10 { a + 0x7700_0000 } else { remote })
    });
    assert!(refusal(&export(&moved(&public, 2, WAN, 3))).contains("several links"));
    assert_eq!(read(&export(&moved(&public, 2, LAN, 3))).payload(), payload(&public));
}

#[test]
fn a_little_traffic_between_two_lan_ports_is_left_out_and_counted() {
    let mut records = downloads(100, 300, 4);
    records.push(Rec { addresses: [0x0a00_0001, 0x0a01_0001], interfaces: [LAN, 3], ..records[0] });
    let read = read(&export(&records));
    assert_eq!((read.payload(), read.skipped("other_links")), (through(&records, WAN), 1));
}

#[test]
fn records_with_both_ends_inside_are_left_out_before_the_link_is_chosen() {
    let records = each(&moved(&downloads(40, 300, 5), 2, WAN, 3), |record| {
        match record.interfaces.contains(&3) {
            true => record.map_addresses(|address| address & 0xff_ffff | 10 << 24),
            false => record,
        }
    });
    let read = read_with(&export(&records), "inside=10.0.0.0/8");
    assert_eq!((read.payload(), read.skipped("both_ends_inside")), (through(&records, WAN), 40));
}

#[test]
fn there_is_a_limit_on_meters() {
    let record = downloads(1, 1, 1)[0];
    let records = Vec::from_iter((1..6000).map(|n| Rec { interfaces: [n, 9999], ..record }));
    assert!(refusal(&export(&records)).contains("over 1,000,000 combinations"));
}

#[test]
fn a_router_on_a_stick_needs_its_link_named() {
    let (on_stick, truth) = (|record| Rec { interfaces: [5, 5], ..record }, downloads(100, 30, 5));
    let file = export(&[&truth[..2], &each(&truth[2..], on_stick)].concat());
    assert_eq!(read(&file).header.doubts.len(), 1);
    let named = read_with(&file, "interface=5");
    assert_eq!((named.payload(), named.header.doubts.len()), (payload(&truth[2..]), 0));
}

#[test]
fn what_the_router_dropped_counts_only_if_it_came_over_the_link() {
    let truth = downloads(40, 30, 6);
    let is_dropped = |record: &Rec| record.connection() >= 10_030;
    let fields = [&COUNTS[..], &DATES, &[[89, 1]]].concat();
    let values = |r: &Rec| {
        bytes![r.bytes(), r.packets, r.unix_ms(), if is_dropped(r) { 0x81u8 } else { 0x40 }]
    };
    let read = read(&messages_with(1, &truth, &fields, values).concat());
    assert_eq!(read.payload(), payload(&truth) - 10 * 400);
    assert_eq!(read.skipped("dropped_by_router"), 10);
}

#[test]
fn packets_that_are_balanced_over_two_uplinks_all_count() {
    let half = downloads(40, 300, 7);
    let both = [moved(&half, 1, WAN, 3), half].concat();
    assert_near(read_with(&export(&both), "interface=all").payload(), payload(&both), 0.001);
}
