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
    fn with_counts(self, bytes: u32, packets: u32) -> Self {
        Self { bytes, packets, ..self }
    }

    fn with_ports(self, ports: [u16; 2]) -> Self {
        Self { ports, ..self }
    }

    fn fields(&self) -> Vec<u8> {
        bytes![self.addresses.map(address), self.ports, 6u8, self.flags, self.bytes, self.packets]
    }

    fn dated(&self) -> Vec<u8> {
        let unix_ms = self.times.map(|time| u64::from(EPOCH_SECONDS) * 1000 + u64::from(time));
        bytes![self.fields(), unix_ms]
    }
}

fn dated_template() -> Vec<u8> {
    set(2, &template(256, &[&FIELDS[..], &[[152, 8], [153, 8]]].concat()))
}

fn ipfix_of(halves: &[Half]) -> Vec<u8> {
    let records = Vec::from_iter(halves.iter().flat_map(Half::dated));
    ipfix(1, &[dated_template(), set(256, &records)])
}

/// The exporter started 500 s before the epoch of the tests, and sends 100 s after it.
fn netflow5_of(halves: &[Half], sampling: u16) -> Vec<u8> {
    let record = |&Half { addresses, ports, times, bytes, packets, flags }: &Half| {
        let (addresses, uptimes) = (addresses.map(address), times.map(|time| 500_000 + time));
        bytes![addresses, 0u64, packets, bytes, uptimes, ports, 0u8, flags, 6u8, [0u8; 9]]
    };
    let header =
        bytes![5u16, halves.len() as u16, 600_000u32, EPOCH_SECONDS + 100, 0u64, 0u16, sampling];
    bytes![header, Vec::from_iter(halves.iter().map(record))]
}

/// IPFIX's template of these fields, and its data.
fn sets_of(fields: &[[u16; 2]], records: &[u8]) -> Vec<Vec<u8>> {
    vec![set(2, &template(256, fields)), set(256, records)]
}

/// One UDP record that has these fields besides its ends.
fn lone_record(fields: &[[u16; 2]], values: &[u8]) -> Vec<Vec<u8>> {
    let record = bytes![address(CLIENT), address(SERVER), 40_000u16, 53u16, 17u8, values];
    sets_of(&[&FIELDS[..5], fields].concat(), &record)
}
