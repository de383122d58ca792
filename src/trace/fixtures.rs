//! Builds small captures and exports for tests, byte by byte as their specifications lay them out.

use std::net::IpAddr;
use std::path::PathBuf;

use smart_default::SmartDefault;

use super::ReadStats;
use super::ends::tcp_flag::{ACK, FIN, SYN};
use crate::base::error::Result;
use crate::model::flow::Flow;
use crate::store::flow_table::Header;

pub const EPOCH_SECONDS: u32 = 1_700_000_000;
pub const CLIENT: &str = "10.0.0.9";
pub const SERVER: &str = "10.0.0.1";

/// Big-endian fields and byte strings, end to end.
macro_rules! bytes {
    ($($part:expr),* $(,)?) => {{
        let mut out: Vec<u8> = Vec::new();
        $($crate::trace::fixtures::Part::append_to(&$part, &mut out);)*
        out
    }};
}
pub(crate) use bytes;

pub trait Part {
    fn append_to(&self, out: &mut Vec<u8>);
}

macro_rules! big_endian_parts {
    ($($number:ty),*) => {$(
        impl Part for $number {
            fn append_to(&self, out: &mut Vec<u8>) {
                out.extend(self.to_be_bytes());
            }
        }
    )*};
}
big_endian_parts!(u8, u16, u32, u64);

impl<T: Part> Part for [T] {
    fn append_to(&self, out: &mut Vec<u8>) {
        self.iter().for_each(|part| part.append_to(out));
    }
}

impl<T: Part, const N: usize> Part for [T; N] {
    fn append_to(&self, out: &mut Vec<u8>) {
        self[..].append_to(out);
    }
}

impl<T: Part> Part for Vec<T> {
    fn append_to(&self, out: &mut Vec<u8>) {
        self[..].append_to(out);
    }
}

impl<T: Part + ?Sized> Part for &T {
    fn append_to(&self, out: &mut Vec<u8>) {
        (**self).append_to(out);
    }
}

pub fn address(text: &str) -> Vec<u8> {
    match text.parse().unwrap() {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// An IP packet of `body`, and of `uncaptured` bytes more that only its length field tells of.
pub fn ip(from: &str, to: &str, protocol: u8, body: &[u8], uncaptured: u16) -> Vec<u8> {
    let (from, to, length) = (address(from), address(to), body.len() as u16 + uncaptured);
    match from.len() {
        4 => bytes![0x45u8, 0u8, 20 + length, 0u32, 64u8, protocol, 0u16, from, to, body],
        _ => bytes![0x6000_0000u32, length, protocol, 64u8, from, to, body],
    }
}

pub fn udp(from: &str, to: &str, ports: [u16; 2], payload: &[u8]) -> Vec<u8> {
    ip(from, to, 17, &bytes![ports, 8 + payload.len() as u16, 0u16, payload], 0)
}

pub fn ethernet(tags: &[u16], packet: &[u8]) -> Vec<u8> {
    let tags: Vec<_> = tags.iter().map(|&kind| [kind, 7]).collect();
    bytes![[2u8; 12], tags, if packet[0] >> 4 == 6 { 0x86ddu16 } else { 0x0800 }, packet]
}

/// Milliseconds from the epoch of the tests, and a frame.
pub type Timed = (u32, Vec<u8>);

/// One connection's packets, with numbers counted from each side's SYN.
#[derive(Clone, SmartDefault)]
pub struct Dialogue {
    #[default([CLIENT, SERVER])]
    pub addresses: [&'static str; 2],
    #[default([40_000, 443])]
    pub ports: [u16; 2],
    #[default([1000, 7_000_000])]
    pub initial: [u32; 2],
    /// Whole words of them.
    pub syn_options: &'static [u8],
    #[default(u16::MAX)]
    pub window: u16,
    pub packets: Vec<Timed>,
}

impl Dialogue {
    pub fn client(self, time: u32, flags: u8, seq: u32, ack: u32, payload: u16) -> Self {
        self.send(0, time, flags, [seq, ack], payload)
    }

    pub fn server(self, time: u32, flags: u8, seq: u32, ack: u32, payload: u16) -> Self {
        self.send(1, time, flags, [seq, ack], payload)
    }

    /// Seen 10 ms from the client and 30 ms from the server, there and back.
    pub fn handshake(self, time: u32) -> Self {
        let answered = self.client(time, SYN, 0, 0, 0).server(time + 30, SYN | ACK, 0, 1, 0);
        answered.client(time + 40, ACK, 1, 1, 0)
    }

    /// A request of 100 bytes, a reply of 2,000, and the close.
    pub fn whole(self, time: u32) -> Self {
        (self.handshake(time).client(time + 40, ACK, 1, 1, 100))
            .server(time + 80, ACK, 1, 101, 1400)
            .server(time + 80, ACK | FIN, 1401, 101, 600)
            .client(time + 95, ACK | FIN, 101, 2002, 0)
            .server(time + 125, ACK, 2002, 102, 0)
    }

    pub fn send(
        mut self,
        side: usize,
        time: u32,
        flags: u8,
        [seq, ack]: [u32; 2],
        payload: u16,
    ) -> Self {
        let peer = 1 - side;
        let ack = if flags & ACK == 0 { 0 } else { self.initial[peer].wrapping_add(ack) };
        let options = if flags & SYN == 0 { &[] } else { self.syn_options };
        let (ports, seq) =
            ([self.ports[side], self.ports[peer]], self.initial[side].wrapping_add(seq));
        let data_offset = 0x50 + 4 * options.len() as u8;
        let header = bytes![ports, seq, ack, data_offset, flags, self.window, 0u32, options];
        self.packets
            .push((time, ip(self.addresses[side], self.addresses[peer], 6, &header, payload)));
        self
    }
}

pub const RAW_IP: u16 = 101;

/// Big-endian, in microseconds.
pub fn pcap(link_type: u16, frames: &[Timed]) -> Vec<u8> {
    let record = |(time, frame): &Timed| {
        bytes![EPOCH_SECONDS + time / 1000, time % 1000 * 1000, [frame.len() as u32; 2], frame]
    };
    let records = Vec::from_iter(frames.iter().map(record));
    bytes![0xa1b2_c3d4u32, 2u16, 4u16, 0u64, 65_535u32, u32::from(link_type), records]
}

/// A big-endian pcapng block.
pub fn block(kind: u32, body: &[u8]) -> Vec<u8> {
    let padding = vec![0u8; body.len().wrapping_neg() % 4];
    let length = (12 + body.len() + padding.len()) as u32;
    bytes![kind, length, body, padding, length]
}

pub fn section() -> Vec<u8> {
    block(0x0a0d_0d0a, &bytes![0x1a2b_3c4du32, 1u16, 0u16, u64::MAX])
}

pub fn packet_block(interface: u32, units: u64, frame: &[u8]) -> Vec<u8> {
    block(6, &bytes![interface, units, [frame.len() as u32; 2], frame])
}

/// A set of NetFlow v9 or IPFIX.
pub fn set(id: u16, body: &[u8]) -> Vec<u8> {
    bytes![id, 4 + body.len() as u16, body]
}

/// A template record, from each field's number and length.
pub fn template(id: u16, fields: &[[u16; 2]]) -> Vec<u8> {
    bytes![id, fields.len() as u16, fields]
}

pub fn ipfix(domain: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    bytes![10u16, 16 + sets.concat().len() as u16, EPOCH_SECONDS + 100, 0u32, domain, sets]
}

/// Sent 100 s after the epoch of the tests.
pub fn netflow9(uptime: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    bytes![9u16, sets.len() as u16, uptime, EPOCH_SECONDS + 100, 0u32, 1u32, sets]
}

/// A capture of what an exporter sent to its collector.
pub fn export_capture(messages: &[Vec<u8>]) -> Vec<u8> {
    let datagram =
        |message: &Vec<u8>| (100_000, udp("192.0.2.1", "192.0.2.2", [5000, 2055], message));
    pcap(RAW_IP, &messages.iter().map(datagram).collect::<Vec<_>>())
}

pub struct Read {
    pub flows: Vec<Flow>,
    pub header: Header,
    pub stats: ReadStats,
}

impl Read {
    pub fn each<T>(&self, field: impl Fn(&Flow) -> T) -> Vec<T> {
        self.flows.iter().map(field).collect()
    }

    /// The payload of each flow: from its opener, and to it.
    pub fn sizes(&self) -> Vec<(u64, u64)> {
        self.each(|flow| (flow.bytes, flow.reverse_bytes))
    }

    pub fn payload(&self) -> u64 {
        self.flows.iter().map(Flow::payload).sum()
    }

    /// By the name that `--json` has for the reason.
    pub fn skipped(&self, name: &str) -> u64 {
        let named = self.stats.skipped.iter().filter(|(reason, _)| reason.name() == name);
        named.map(|(_, count)| count).sum()
    }

    pub fn warning_codes(&self) -> Vec<&str> {
        self.header.warnings.iter().map(|warning| warning.code.as_str()).collect()
    }
}

pub fn try_read(files: &[&[u8]]) -> Result<Read> {
    try_read_with(files, "")
}

/// `flags` are written as in `from=1s strict=true`.
pub fn try_read_with(files: &[&[u8]], flags: &str) -> Result<Read> {
    let mut settings = flags.split_whitespace().filter_map(|flag| flag.split_once('='));
    let options = settings.try_fold(super::TraceOptions::default(), |options, (name, value)| {
        options.set(name, value)
    })?;
    let folder = tempfile::tempdir().unwrap();
    let paths: Vec<PathBuf> =
        (0..files.len()).map(|index| folder.path().join(format!("trace{index}"))).collect();
    paths.iter().zip(files).for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
    let super::Trace { flows, header, stats, .. } = super::read(&paths, &options)?;
    Ok(Read { flows: flows.collect::<Result<_>>()?, header, stats })
}

pub fn read(file: &[u8]) -> Read {
    try_read(&[file]).unwrap()
}

/// Of a pcap file of bare IP packets.
pub fn read_packets(packets: &[Timed]) -> Read {
    read(&pcap(RAW_IP, packets))
}

pub fn read_with(file: &[u8], flags: &str) -> Read {
    try_read_with(&[file], flags).unwrap()
}

pub fn refusal(file: &[u8]) -> String {
    try_read(&[file]).err().expect("the file should be refused").to_string()
}

pub fn bzip2(plain: &[u8]) -> Vec<u8> {
    let mut compressed = Vec::new();
    let mut encoder = bzip2::read::BzEncoder::new(plain, bzip2::Compression::fast());
    std::io::copy(&mut encoder, &mut compressed).unwrap();
    compressed
}

#[track_caller]
pub fn assert_near(got: u64, right: u64, tolerance: f64) {
    assert!((got as f64 / right as f64 - 1.0).abs() <= tolerance, "{got}, where {right} is right");
}
