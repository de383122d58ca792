//! Exports of one packet in N.

use super::*;

/// One packet with 100 B of payload.
fn counted(fields: &[[u16; 2]], values: &[u8]) -> Vec<Vec<u8>> {
    lone_record(&[&[[1, 2], [2, 1]], fields].concat(), &bytes![128u16, 1u8, values])
}

/// The first field is the scope.
fn options(fields: &[[u16; 2]], values: &[u8]) -> Vec<Vec<u8>> {
    vec![set(3, &bytes![257u16, fields.len() as u16, 1u16, fields]), set(257, values)]
}

#[test]
fn the_sampling_rate_is_found_wherever_it_is_stated() {
    let by_sampler = options(&[[302, 1], [309, 1], [310, 1]], &[1, 2, 100, 2, 1, 7]);
    let cases = [
        (counted(&[[34, 1]], &[50]), ""),
        ([options(&[[143, 1], [305, 1], [306, 1]], &[0, 1, 49]), counted(&[], &[])].concat(), ""),
        ([counted(&[[302, 1]], &[1]), by_sampler].concat(), ""),
        (counted(&[], &[]), "sampling-rate=50"),
    ];
    for (sets, flags) in cases {
        let read = read_with(&ipfix(1, &sets), flags);
        assert_eq!(read.sizes(), [(5000, 0)]);
        assert!(read.warning_codes().contains(&"packet-sampled"));
    }
}

#[test]
fn a_probability_or_a_share_of_the_time_gives_the_nearest_rate() {
    let cases: [(&[[u16; 2]], Vec<u8>); 4] = [
        (&[[311, 8]], bytes![0.02f64.to_bits()]),
        (&[[311, 4]], bytes![0.02f32.to_bits()]),
        (&[[307, 2], [308, 2]], bytes![100u16, 4900u16]),
        (&[[309, 2], [310, 2]], bytes![10u16, 499u16]),
    ];
    for (fields, values) in cases {
        assert_eq!(read(&ipfix(1, &counted(fields, &values))).sizes(), [(5000, 0)], "{fields:?}");
    }
}

#[test]
fn each_domain_numbers_its_own_samplers() {
    let sampler = |rate| options(&[[302, 1], [34, 1]], &[1, rate]);
    let file = bytes![
        ipfix(1, &sampler(50)),
        ipfix(2, &sampler(7)),
        ipfix(1, &counted(&[[302, 1]], &[1]))
    ];
    assert_eq!(read(&file).sizes(), [(5000, 0)]);
}

#[test]
fn a_rate_may_be_of_one_interface() {
    let (rates, entering) = ([3, 50, 4, 7], counted(&[[10, 1]], &[3]));
    let leaving = counted(&[[10, 1], [14, 1], [61, 1]], &[4, 3, 1]);
    let by_interface = options(&[[10, 1], [34, 1]], &rates);
    let v9_sets = [
        set(1, &bytes![[257u16, 4, 4, 2, 1, 34, 1, 0]]),
        set(257, &rates),
        set(0, &entering[0][4..]),
        entering[1].clone(),
    ];
    for file in [
        ipfix(1, &[&by_interface[..], &entering].concat()),
        ipfix(1, &[&by_interface[..], &leaving].concat()),
        ipfix(1, &[entering, by_interface].concat()),
        netflow9(0, &v9_sets),
    ] {
        assert_eq!(read(&file).sizes(), [(5000, 0)]);
    }
}

#[test]
fn sampled_syns_tell_how_many_flows_the_lone_packets_stand_for() {
    let lone =
        |port, bytes, flags| Half { ports: [port, 443], bytes, packets: 1, flags, ..REQUEST };
    let halves = [
        lone(5001, 60, SYN),
        lone(5002, 1052, ACK),
        lone(5003, 1052, ACK),
        Half { packets: 5, ..lone(5004, 5260, ACK) },
    ];
    // One SYN at 1 in 21 stands for about 21 flows, which share what the counters say.
    let sizes =
        Vec::from_iter(read(&netflow5_of(&halves, 21)).sizes().iter().map(|&(bytes, _)| bytes));
    assert_eq!(sizes.iter().sum::<u64>(), 21 * 7000);
    assert!((15..28).contains(&sizes.len()) && sizes.iter().max() > Some(&70_000), "{sizes:?}");
}

#[test]
fn a_selection_of_flows_warns_and_is_not_taken_for_one_of_packets() {
    let fields = [[1, 4], [2, 4], [390, 2], [309, 4], [310, 4]];
    let trace = read(&ipfix(1, &lone_record(&fields, &bytes![1028u32, 1u32, 3u16, 1u32, 100u32])));
    assert_eq!(trace.sizes(), [(1000, 0)]);
    assert!(trace.warning_codes().contains(&"selected-flows"));
}
