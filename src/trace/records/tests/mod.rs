//! The records and messages that the tests of flow exports share.

mod counters;
mod formats;
mod inference;
mod joining;
mod links;
mod losses;
mod observers;
mod property;
mod router;
mod sampling;
mod sflow;
mod templates;
mod transport;

use crate::trace::ends::tcp_flag::{ACK, FIN, PSH, SYN};
use crate::trace::fixtures::*;

const WHOLE: u8 = SYN | ACK | FIN;

/// One direction of a download. Times are milliseconds from the epoch of the tests.
#[derive(Clone, Copy)]
struct Half {
    addresses: [&'static str; 2],
    ports: [u16; 2],
    times: [u32; 2],
    bytes: u32,
    packets: u32,
    flags: u8,
}

/// With timestamps, so headers take 52 bytes and a SYN 8 more.
const REQUEST: Half = Half {
    addresses: [CLIENT, SERVER],
    ports: [40_000, 443],
    times: [1000, 3000],
    bytes: 300 + 6 * 52 + 8,
    packets: 6,
    flags: WHOLE | PSH,
};
const REPLY: Half = Half {
    addresses: [SERVER, CLIENT],
    ports: [443, 40_000],
    times: [1020, 3020],
    bytes: 9000 + 10 * 52 + 8,
    packets: 10,
    flags: WHOLE | PSH,
};

/// All but the times.
const FIELDS: [[u16; 2]; 8] = [[8, 4], [12, 4], [7, 2], [11, 2], [4, 1], [6, 1], [1, 4], [2, 4]];

impl Half {
    fn fields(&self) -> Vec<u8> {
        bytes![self.addresses.map(address), self.ports, 6u8, self.flags, self.bytes, self.packets]
    }

    fn dated(&self) -> Vec<u8> {
        bytes![
            self.fields(),
            self.times.map(|time| u64::from(EPOCH_SECONDS) * 1000 + u64::from(time))
        ]
    }
}

fn dated_template() -> Vec<u8> {
    set(2, &template(256, &[&FIELDS[..], &[[152, 8], [153, 8]]].concat()))
}

fn ipfix_of(halves: &[Half]) -> Vec<u8> {
    ipfix(
        1,
        &[dated_template(), set(256, &halves.iter().flat_map(Half::dated).collect::<Vec<_>>())],
    )
}

/// The exporter started 500 s before the epoch of the tests, and sends 100 s after it.
fn netflow5_of(halves: &[Half], sampling: u16) -> Vec<u8> {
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

/// One UDP record that has these fields besides its ends.
fn lone_record(fields: &[[u16; 2]], values: &[u8]) -> Vec<Vec<u8>> {
    let template = set(2, &template(256, &[&FIELDS[..5], fields].concat()));
    vec![
        template,
        set(256, &bytes![address(CLIENT), address(SERVER), 40_000u16, 53u16, 17u8, values]),
    ]
}
