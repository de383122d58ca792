//! Flow exports, from their messages to joined connections.

use crate::flow::Flow;
use crate::trace::ends::tcp_flag::{ACK, FIN, PSH, SYN};
use crate::trace::fixtures::*;
use crate::units::Delay;

const WHOLE: u8 = SYN | ACK | FIN;

/// One direction of a download. Times are milliseconds from the epoch of the tests.
#[derive(Clone, Copy)]
pub(super) struct Half {
    pub addresses: [&'static str; 2],
    pub ports: [u16; 2],
    pub times: [u32; 2],
    pub bytes: u32,
    pub packets: u32,
    pub flags: u8,
}

/// With timestamps, so headers take 52 bytes and a SYN 8 more.
pub(super) const REQUEST: Half = Half {
    addresses: [CLIENT, SERVER],
    ports: [40_000, 443],
    times: [1000, 3000],
    bytes: 300 + 6 * 52 + 8,
    packets: 6,
    flags: WHOLE | PSH,
};
pub(super) const REPLY: Half = Half {
    addresses: [SERVER, CLIENT],
    ports: [443, 40_000],
    times: [1020, 3020],
    bytes: 9000 + 10 * 52 + 8,
    packets: 10,
    flags: WHOLE | PSH,
};

/// All but the times.
pub(super) const FIELDS: [[u16; 2]; 8] =
    [[8, 4], [12, 4], [7, 2], [11, 2], [4, 1], [6, 1], [1, 4], [2, 4]];

impl Half {
    pub fn fields(&self) -> Vec<u8> {
        bytes![self.addresses.map(address), self.ports, 6u8, self.flags, self.bytes, self.packets]
    }

    pub fn dated(&self) -> Vec<u8> {
        bytes![
            self.fields(),
            self.times.map(|time| u64::from(EPOCH_SECONDS) * 1000 + u64::from(time))
        ]
    }
}

pub(super) fn dated_template() -> Vec<u8> {
    set(2, &template(256, &[&FIELDS[..], &[[152, 8], [153, 8]]].concat()))
}

pub(super) fn ipfix_of(halves: &[Half]) -> Vec<u8> {
    ipfix(
        1,
        &[dated_template(), set(256, &halves.iter().flat_map(Half::dated).collect::<Vec<_>>())],
    )
}

/// The exporter started 500 s before the epoch of the tests, and sends 100 s after it.
pub(super) fn netflow5_of(halves: &[Half], sampling: u16) -> Vec<u8> {
    let record = |half: &Half| {
        let uptimes = half.times.map(|time| 500_000 + time);
        bytes![
            half.addresses.map(address),
            0u64,
            half.packets,
            half.bytes,
            uptimes,
            half.ports,
            0u8,
            half.flags,
            6u8,
            [0u8; 9]
        ]
    };
    let records: Vec<_> = halves.iter().map(record).collect();
    bytes![
        5u16,
        halves.len() as u16,
        600_000u32,
        EPOCH_SECONDS + 100,
        0u64,
        0u16,
        sampling,
        records
    ]
}

#[test]
fn every_format_gives_the_same_connection() {
    let halves = [REPLY, REQUEST];
    let records = halves.map(|half| bytes![half.fields(), half.times.map(|time| 500_000 + time)]);
    let v9 = netflow9(
        600_000,
        &[
            set(0, &template(300, &[&FIELDS[..], &[[22, 4], [21, 4]]].concat())),
            set(300, &bytes![records, 0u16]),
        ],
    );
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
    for file in captures.iter().chain([&ipfix_of(&halves)]) {
        let read = read(file);
        assert_eq!(read.flows, std::slice::from_ref(&expected));
        assert_eq!(
            (read.header.trace.origin_unix_ns, read.warning_codes()),
            (Some(1_700_000_001_000_000_000), vec![])
        );
    }
}

#[test]
fn a_side_that_only_acknowledges_has_no_payload() {
    let acks = Half { bytes: 6 * 52 + 8 + 36, flags: WHOLE, ..REQUEST };
    assert_eq!(read(&ipfix_of(&[acks, REPLY])).sizes(), [(0, 9000)]);
}

#[test]
fn small_acks_show_that_there_are_no_timestamps() {
    let (acks, data) = (
        Half { bytes: 6 * 40 + 8, flags: WHOLE, ..REQUEST },
        Half { bytes: 9000 + 10 * 40 + 8, ..REPLY },
    );
    assert_eq!(read(&ipfix_of(&[acks, data])).sizes(), [(0, 9000)]);
}

#[test]
fn a_new_handshake_on_the_same_ports_is_a_new_connection() {
    let later = |half: Half| Half { times: half.times.map(|time| time + 5000), ..half };
    assert_eq!(
        read(&ipfix_of(&[REQUEST, later(REPLY), REPLY, later(REQUEST)])).sizes(),
        [(300, 9000); 2]
    );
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
