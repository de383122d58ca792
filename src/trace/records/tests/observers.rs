//! Traffic that is recorded twice counts once, and traffic that is shared out counts in full.

use super::router::*;
use crate::trace::fixtures::*;

fn on_egress(records: &[Rec]) -> Vec<Rec> {
    each(records, |record| Rec { is_egress: true, ..record.later(3) })
}

fn renumbered(records: &[Rec]) -> Vec<Rec> {
    each(records, |r| Rec { interfaces: r.interfaces.map(|number| number + 20), ..r })
}

/// The connections whose number leaves one of these remainders by 3.
fn thirds(records: &[Rec], kept: &[u16]) -> Vec<Rec> {
    records.iter().filter(|record| kept.contains(&(record.connection() % 3))).copied().collect()
}

#[test]
fn ingress_and_egress_count_once_though_no_element_tells_them_apart() {
    let truth = downloads(30, 300, 1);
    let brief = each(&truth, |record| record.lasting(0));
    for records in [&truth, &brief] {
        let read =
            read(&export(&[records.clone(), each(records, |record| record.later(3))].concat()));
        assert_eq!((read.flows.len(), read.payload()), (30, payload(&truth)));
        assert_eq!(read.skipped("seen_twice"), 60);
    }
}

#[test]
fn two_caches_may_cut_a_long_flow_at_different_times() {
    let cut = |seconds: u32| {
        let pieces = move |whole: Rec| {
            (0..180 / seconds).map(move |n| Rec {
                times: [n, n + 1].map(|n| whole.times[0] + 1000 * seconds * n),
                payload: 10_000 * seconds,
                packets: 10 * seconds,
                flags: 0x18,
                ..whole
            })
        };
        Vec::from_iter(downloads(5, 1, 1).into_iter().flat_map(pieces))
    };
    assert_eq!(read(&export(&[cut(60), cut(45)].concat())).payload(), 10 * 1_800_000);
}

#[test]
fn two_samplers_on_one_path_do_not_double_the_load() {
    let truth = downloads(3000, 400, 2);
    let [first, second] = [1, 2].map(|seed| sampled(&truth, 100, seed));
    let hidden = |records: &[Rec]| each(records, |record| Rec { interfaces: [0, 0], ..record });
    let files = [
        ("marked", export(&[first.clone(), on_egress(&second)].concat())),
        ("without interfaces", export(&hidden(&[first.clone(), on_egress(&second)].concat()))),
        (
            "in two domains",
            [messages(1, &first), messages(2, &renumbered(&second))].concat().concat(),
        ),
        ("by two routers", from_routers(&[messages(1, &first), messages(1, &renumbered(&second))])),
    ];
    let alone = [first, second].map(|records| read(&export(&records)).payload());
    assert_near(alone[0], payload(&truth), 0.05);
    for (name, file) in files {
        let load = read_with(&file, "exporter=all").payload();
        assert!(alone.contains(&load), "{name}: {load}, {alone:?}");
    }
}

#[test]
fn two_samplers_that_cannot_be_told_apart_each_count_half() {
    let truth = downloads(600, 1000, 3);
    let both = [1, 2].map(|seed| sampled(&truth, 10, seed)).concat();
    let read = read(&export(&both));
    assert_near(read.payload(), payload(&truth), 0.03);
    assert!(read.warning_codes().contains(&"sampled-twice"));
}

#[test]
fn routers_that_share_a_part_of_their_traffic_count_that_part_once() {
    let truth = downloads(9000, 400, 4);
    let [one, other] = [[0, 1], [1, 2]].map(|kept| thirds(&truth, &kept));
    for (rates, tolerance) in [([1, 1], 0.0), ([1, 50], 0.03), ([50, 50], 0.04), ([20, 100], 0.05)]
    {
        let seen = |records: &[Rec], rate: u32| match rate {
            1 => messages(1, records),
            _ => messages(1, &sampled(records, rate, records[0].connection().into())),
        };
        let file = from_routers(&[seen(&one, rates[0]), seen(&other, rates[1])]);
        assert_near(read_with(&file, "exporter=all").payload(), payload(&truth), tolerance);
    }
}

#[test]
fn two_domains_count_once_if_they_see_the_same_and_add_up_if_they_do_not() {
    let truth = downloads(60, 300, 5);
    let hosts = [messages(11, &truth), messages(12, &renumbered(&truth))];
    let line_cards = [messages(1, &thirds(&truth, &[0])), messages(2, &thirds(&truth, &[1, 2]))];
    for domains in [hosts, line_cards] {
        let read = read(&domains.concat().concat());
        assert_eq!((read.flows.len(), read.payload()), (60, payload(&truth)));
    }
}

#[test]
fn an_observer_that_saw_only_a_part_gives_way_to_one_that_saw_all() {
    let truth = downloads(3000, 400, 6);
    let egress = on_egress(&sampled(&truth, 20, 1));
    let file = export(&[sampled(&truth[..2000], 20, 2), egress.clone()].concat());
    assert_eq!(read(&file).payload(), read(&export(&egress)).payload());
}

#[test]
fn one_interface_watched_both_ways_keeps_both_directions() {
    let truth = downloads(2000, 400, 7);
    let at_wan =
        |record: Rec| Rec { is_egress: record.interfaces[1] == WAN, interfaces: [0, 0], ..record };
    let seen = sampled(&truth, 20, 1);
    let twice = export(&each(&[seen.clone(), seen.clone()].concat(), at_wan));
    assert_near(read(&twice).payload(), read(&export(&seen)).payload(), 0.001);
}

#[test]
fn records_without_ports_are_a_flow_each() {
    let by_prefix = |record: Rec| record.map_addresses(|address| address & 0xffff_ff00 | 1);
    let truth = each(&downloads(400, 300, 8), |r| Rec { ports: [0, 0], flags: 0, ..by_prefix(r) });
    let read = read(&export(&truth));
    assert_eq!(read.flows.len(), 800);
    assert_near(read.payload(), payload(&truth), 0.001);
}

#[test]
fn traffic_before_and_after_nat_counts_once_though_no_record_says_so() {
    let truth = downloads(400, 3000, 20);
    for nat in [0xcb00_7101, 0x0a00_0909] {
        let translated = each(&truth, |r| Rec {
            addresses: r.addresses.map(|address| if address >> 24 == 10 { nat } else { address }),
            ports: r.ports.map(|port| if port == 443 { port } else { port + 20_000 }),
            ..r
        });
        assert_eq!(read(&export(&[&truth[..], &translated].concat())).payload(), payload(&truth));
        assert_eq!(read(&export(&translated)).payload(), payload(&truth));
    }
}
