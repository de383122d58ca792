//! Traffic whose payload is known, and the records that routers would make of it.

use std::net::Ipv4Addr;

use crate::base::random::{Purpose, Seed, uniform};
use crate::trace::ends::tcp_flag::{ACK, FIN, PSH, SYN};
use crate::trace::fixtures::*;

pub const LAN: u32 = 1;
pub const WAN: u32 = 2;
const PER_MESSAGE: usize = 20;

/// One direction of a connection. Times are milliseconds from the epoch of the tests.
#[derive(Clone, Copy, Debug)]
pub struct Rec {
    pub addresses: [u32; 2],
    pub ports: [u16; 2],
    pub times: [u32; 2],
    pub payload: u32,
    pub packets: u32,
    pub flags: u8,
    pub interfaces: [u32; 2],
    pub is_egress: bool,
    pub rate: u32,
}

impl Rec {
    /// With timestamps, so headers take 52 bytes and a SYN 8 more.
    pub fn bytes(&self) -> u32 {
        self.payload + 52 * self.packets + if self.flags & SYN == 0 { 0 } else { 8 }
    }

    pub fn address(&self, side: usize) -> Ipv4Addr {
        Ipv4Addr::from_bits(self.addresses[side])
    }

    pub fn unix_ms(&self) -> [u64; 2] {
        self.times.map(|time| u64::from(EPOCH_SECONDS) * 1000 + u64::from(time))
    }

    pub fn later(self, milliseconds: u32) -> Self {
        Self { times: self.times.map(|time| time + milliseconds), ..self }
    }

    pub fn lasting(self, milliseconds: u32) -> Self {
        Self { times: [self.times[0], self.times[0] + milliseconds], ..self }
    }

    pub fn map_addresses(self, change: impl Fn(u32) -> u32) -> Self {
        Self { addresses: self.addresses.map(change), ..self }
    }

    /// Its request and its reply come in turn.
    pub fn connection(&self) -> u16 {
        self.ports[0].max(self.ports[1])
    }
}

/// Requests from the LAN and their replies, 50 ms apart, of up to `max` segments.
pub fn downloads(count: u32, max: u32, seed: u64) -> Vec<Rec> {
    let mut random = Seed(seed).stream(Purpose::Sizes, 0);
    let connection = |n: u32| {
        let segments = 2 + (uniform(&mut random).powi(3) * f64::from(max)) as u32;
        let request = Rec {
            addresses: [0x0a00_0001 + n % 200, 0xc633_6401 + n % 7],
            ports: [10_000 + n as u16, 443],
            times: [1000 + 50 * n, 1100 + 50 * n + 5 * segments],
            payload: 400,
            packets: segments / 2 + 4,
            flags: SYN | ACK | PSH | FIN,
            interfaces: [LAN, WAN],
            is_egress: false,
            rate: 0,
        };
        let reply = Rec {
            addresses: [request.addresses[1], request.addresses[0]],
            ports: [443, request.ports[0]],
            times: [request.times[0] + 20, request.times[1]],
            payload: 1448 * segments,
            packets: segments + 3,
            interfaces: [WAN, LAN],
            ..request
        };
        [request, reply]
    };
    (0..count).flat_map(connection).collect()
}

pub fn payload(records: &[Rec]) -> u64 {
    records.iter().map(|record| u64::from(record.payload)).sum()
}

pub fn each(records: &[Rec], change: impl Fn(Rec) -> Rec) -> Vec<Rec> {
    records.iter().copied().map(change).collect()
}

/// What a sampler of one packet in `rate` sees.
pub fn sampled(records: &[Rec], rate: u32, seed: u64) -> Vec<Rec> {
    let mut random = Seed(seed).stream(Purpose::Sampling, 0);
    let sample = |record: &Rec| {
        let seen = Vec::from_iter(
            (0..record.packets).filter(|_| uniform(&mut random) * f64::from(rate) < 1.0),
        );
        let (&first, &last, packets) = (seen.first()?, seen.last()?, seen.len() as u32);
        let time =
            |n: u32| record.times[0] + (record.times[1] - record.times[0]) * n / record.packets;
        let payload = u64::from(record.payload) * u64::from(packets) / u64::from(record.packets);
        let syn = if first == 0 { SYN } else { 0 };
        let fin = if last + 1 == record.packets { FIN } else { 0 };
        let (times, flags) = ([time(first), time(last)], ACK | PSH | syn | fin);
        Some(Rec { times, payload: payload as u32, packets, flags, rate, ..*record })
    };
    records.iter().filter_map(sample).collect()
}

/// The elements that every record has, in the order of [`keys`].
pub const KEYS: [[u16; 2]; 10] =
    [[8, 4], [12, 4], [7, 2], [11, 2], [4, 1], [6, 1], [10, 4], [14, 4], [61, 1], [34, 4]];
pub const COUNTS: [[u16; 2]; 2] = [[1, 4], [2, 4]];
pub const DATES: [[u16; 2]; 2] = [[152, 8], [153, 8]];

pub fn keys(record: &Rec) -> Vec<u8> {
    let Rec { addresses, ports, flags, interfaces, is_egress, rate, .. } = *record;
    bytes![addresses, ports, 6u8, flags, interfaces, u8::from(is_egress), rate]
}

/// IPFIX, numbered as RFC 7011 says, with `fields` after the keys.
pub fn messages_with(
    domain: u32,
    records: &[Rec],
    fields: &[[u16; 2]],
    values: impl Fn(&Rec) -> Vec<u8>,
) -> Vec<Vec<u8>> {
    let message = |(batch, n): (&[Rec], u32)| {
        let body = batch.iter().flat_map(|record| bytes![keys(record), values(record)]);
        let sets =
            [set(2, &template(256, &[&KEYS, fields].concat())), set(256, &Vec::from_iter(body))];
        numbered(ipfix(domain, &sets), n * PER_MESSAGE as u32)
    };
    records.chunks(PER_MESSAGE).zip(0..).map(message).collect()
}

pub fn messages(domain: u32, records: &[Rec]) -> Vec<Vec<u8>> {
    messages_with(domain, records, &[COUNTS, DATES].concat(), |record| {
        bytes![record.bytes(), record.packets, record.unix_ms()]
    })
}

pub fn export(records: &[Rec]) -> Vec<u8> {
    messages(1, records).concat()
}

pub fn numbered(mut message: Vec<u8>, number: u32) -> Vec<u8> {
    message[8..12].copy_from_slice(&number.to_be_bytes());
    message
}

/// A capture at the collector, of routers 192.0.2.1 and up.
pub fn from_routers(routers: &[Vec<Vec<u8>>]) -> Vec<u8> {
    let frames = routers.iter().zip(1..).flat_map(|(messages, n)| {
        let datagram = move |message: &Vec<u8>| {
            udp(&format!("192.0.2.{n}"), "192.0.2.99", [5000, 2055], message)
        };
        messages.iter().map(move |message| (0, datagram(message)))
    });
    pcap(RAW_IP, &Vec::from_iter(frames))
}

/// An nfcapd file of layout 2. `extra` gives a record's further parts, each by its number.
pub fn nfcapd(records: &[Rec], extra: impl Fn(&Rec) -> Vec<(u16, Vec<u8>)>) -> Vec<u8> {
    let part = |(kind, body): &(u16, Vec<u8>)| {
        bytes![little(&[(u64::from(*kind), 2), (4 + body.len() as u64, 2)]), body]
    };
    let record = |record: &Rec| {
        let ([first, last], [from, to]) = (record.unix_ms(), record.ports.map(u64::from));
        let counts = [(record.packets.into(), 8), (record.bytes().into(), 8)];
        let keys = [(from, 2), (to, 2), (6, 1), (record.flags.into(), 3)];
        let [input, output] = record.interfaces.map(|number| (number.into(), 4));
        let mut parts = vec![
            (1, little(&[&[(first, 8), (last, 8), (last, 8)][..], &counts, &keys].concat())),
            (2, little(&record.addresses.map(|address| (address.into(), 4)))),
            (4, little(&[input, output, (0, 2), (record.is_egress.into(), 6)])),
        ];
        parts.extend(extra(record));
        let head = little(&[(parts.len() as u64, 2), (0, 6)]);
        part(&(11, bytes![head, Vec::from_iter(parts.iter().map(part))]))
    };
    let block = Vec::from_iter(records.iter().flat_map(record));
    bytes![0x0ca5_0200u32, [0u8; 36], little(&[(1, 4), (block.len() as u64, 4), (3, 4)]), block]
}

/// Little-endian numbers, each with its width.
pub fn little(fields: &[(u64, usize)]) -> Vec<u8> {
    fields.iter().flat_map(|&(value, width)| value.to_le_bytes().into_iter().take(width)).collect()
}

/// As `nfdump -o csv` prints them. `out` gives the second counters.
pub fn nfdump_csv(records: &[Rec], out: impl Fn(&Rec) -> [u32; 2]) -> Vec<u8> {
    let row = |r: &Rec| {
        let ([first, last], [out_bytes, out_packets]) = (r.unix_ms(), out(r));
        let ([sp, dp], [input, output]) = (r.ports, r.interfaces);
        let (sa, da, dir) = (r.address(0), r.address(1), if r.is_egress { 'E' } else { 'I' });
        let counts = format!("{},{},{out_packets},{out_bytes}", r.packets, r.bytes());
        format!(
            "{first},{last},{sa},{da},{sp},{dp},TCP,{},{counts},{input},{output},{dir}\n",
            r.flags
        )
    };
    let rows = String::from_iter(records.iter().map(row));
    format!("ts,te,sa,da,sp,dp,pr,flg,ipkt,ibyt,opkt,obyt,in,out,dir\n{rows}").into()
}
