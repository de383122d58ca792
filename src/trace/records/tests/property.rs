//! The same traffic gives the same totals, however it was recorded.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::router::*;
use crate::trace::ends::tcp_flag::{ACK, SYN};
use crate::trace::fixtures::*;

/// A second observer's view of the same records, or none.
fn observed(truth: &[Rec], observer: usize, skew: u32) -> Vec<Rec> {
    let again = |change: fn(Rec) -> Rec| each(truth, |record| change(record.later(skew)));
    let second = match observer {
        0 => Vec::new(),
        1 => again(|record| record),
        2 => again(|record| Rec { is_egress: true, ..record }),
        // Traffic that never leaves the LAN's port.
        _ => again(|record| Rec { interfaces: [LAN; 2], ..record.map_addresses(|a| a ^ 1 << 20) }),
    };
    [truth, &second].concat()
}

fn goflow2(records: &[Rec]) -> Vec<u8> {
    let line = |r: &Rec| {
        let [start, end] = r.unix_ms().map(|time| time * 1_000_000);
        let object = serde_json::json!({
            "time_flow_start_ns": start, "time_flow_end_ns": end, "sampler_address": "192.0.2.1",
            "src_addr": r.address(0), "dst_addr": r.address(1), "src_port": r.ports[0], "dst_port": r.ports[1],
            "proto": "TCP", "tcp_flags": r.flags, "bytes": r.bytes(), "packets": r.packets,
            "in_if": r.interfaces[0], "out_if": r.interfaces[1], "flow_direction": u8::from(r.is_egress),
        });
        format!("{object}\n")
    };
    String::from_iter(records.iter().map(line)).into()
}

/// Of the packets themselves, each in VXLAN if `is_tunnelled`.
fn capture(truth: &[Rec], is_tunnelled: bool) -> Vec<u8> {
    let mut frames = Vec::new();
    for record in truth {
        let segment = |seq: u32, flags: u8, payload: u32| {
            let header = bytes![record.ports, seq, 1u32, 0x50u8, flags, [0u16; 3]];
            let [from, to] = [0, 1].map(|side| record.address(side).to_string());
            let packet = ip(&from, &to, 6, &header, payload as u16);
            let outer = bytes![[50_000u16, 4789, 0, 0, 0x0800, 0, 0, 0], ethernet(&[], &packet)];
            if is_tunnelled {
                ip("192.0.2.1", "192.0.2.2", 17, &outer, payload as u16)
            } else {
                packet
            }
        };
        let handshake = if record.ports[1] == 443 { SYN } else { SYN | ACK };
        frames.push((record.times[0], segment(0, handshake, 0)));
        let data = (0..record.payload)
            .step_by(1448)
            .map(|sent| segment(1 + sent, ACK, (record.payload - sent).min(1448)));
        frames.extend(data.map(|packet| (record.times[1], packet)));
    }
    frames.sort_by_key(|frame| frame.0);
    pcap(RAW_IP, &frames)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(19), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_same_traffic_gives_the_same_totals(count in 5u32..60, seed: u64, observer in 0usize..4, skew in 0u32..40) {
        let truth = downloads(count, 50, seed);
        let records = observed(&truth, observer, skew);
        let forms = [
            export(&records),
            from_routers(&[messages(7, &records)]),
            nfcapd(&records, |_| Vec::new()),
            nfdump_csv(&records, |record| [record.bytes(), record.packets]),
            goflow2(&records),
            capture(&truth, false),
            capture(&truth, true),
        ];
        let alone = forms.iter().map(|file| vec![file.as_slice()]);
        let together = [[0, 2], [2, 3], [0, 5]].map(|pair| pair.map(|form| forms[form].as_slice()).into());
        for (files, number) in alone.chain(together).zip(0..) {
            let read = try_read(&files).unwrap();
            prop_assert_eq!((read.flows.len(), read.payload()), (count as usize, payload(&truth)), "{}", number);
        }
    }
}
