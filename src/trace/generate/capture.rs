//! Flows as a header-only pcap: whole, loss-free connections, seen beside the end that has the data.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, Write};
use std::path::Path;

use etherparse::{EtherType, Ethernet2Header, IpNumber, Ipv4Header, TcpHeader};
use rand::RngExt;

use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, Seed};
use crate::base::units::Capacity;
use crate::model::flow::Flow;
use crate::store::atomic::Output;
use crate::trace::tcp_flag::{ACK, FIN, PSH, SYN};

const MSS: u64 = 1460;
const HEADER_BYTES: u32 = 54;
const INITIAL_WINDOW: u64 = 10;
/// What fits in an unscaled receive window.
const MAX_WINDOW: u64 = 44;
const DEFAULT_RTT: f64 = 0.05;
pub(super) const DEFAULT_CAPACITY: Capacity = Capacity(1e9);
/// 2024-01-01, in microseconds of Unix time, as all times here.
const ORIGIN: u64 = 1_704_067_200_000_000;
const CLIENT: usize = 0;
const SERVER: usize = 1;

pub(super) fn is_named(path: &Path) -> bool {
    [".pcap", ".pcap.gz", ".pcap.zst"].iter().any(|ending| path.to_string_lossy().ends_with(ending))
}

pub(super) fn write(
    path: &Path,
    flows: impl Iterator<Item = Flow>,
    capacity: Capacity,
    seed: Seed,
) -> Result<()> {
    let mut output = Output::create(path)?;
    let packets = |out: &mut dyn Write| {
        let mut out = io::BufWriter::new(out);
        write_packets(&mut out, flows, capacity, seed).and_then(|()| out.flush())
    };
    let written = match path.extension().and_then(|extension| extension.to_str()) {
        Some("zst") => zstd::Encoder::new(&mut output, 9)
            .and_then(|mut encoder| packets(&mut encoder).and_then(|()| encoder.do_finish())),
        Some("gz") => {
            let mut encoder =
                flate2::write::GzEncoder::new(&mut output, flate2::Compression::default());
            packets(&mut encoder).and_then(|()| encoder.try_finish())
        }
        _ => packets(&mut output),
    };
    written.map_err(|cause| Error::writing(path, cause))?;
    output.commit()
}

fn write_packets(
    out: &mut impl Write,
    flows: impl Iterator<Item = Flow>,
    capacity: Capacity,
    seed: Seed,
) -> io::Result<()> {
    // The magic number, version 2.4, no time zone or accuracy, the snap length, Ethernet.
    for word in [0xa1b2_c3d4, 0x0004_0002, 0, 0, HEADER_BYTES, 1] {
        out.write_all(&word.to_le_bytes())?;
    }
    let mut schedule = Schedule::default();
    for flow in flows {
        let start = ORIGIN + (flow.start * 1e6).round() as u64;
        schedule.write_until(start, out)?;
        Connection::new(&flow, capacity, seed).open(start, &mut schedule);
    }
    schedule.write_until(u64::MAX, out)
}

#[derive(Default)]
struct Schedule {
    /// By time, then in the order in which they were planned.
    steps: BinaryHeap<Reverse<(u64, u64, Connection, Step)>>,
    planned: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    /// `seq` and `ack` count from the SYN.
    Packet { side: usize, flags: u8, seq: u64, ack: u64, payload: u64 },
    /// A window of data begins. Planning one at a time keeps memory in step with the open connections.
    Round { sent: u64, window: u64 },
}

impl Schedule {
    fn plan(&mut self, time: u64, connection: Connection, step: Step) {
        self.planned += 1;
        self.steps.push(Reverse((time, self.planned, connection, step)));
    }

    fn write_until(&mut self, limit: u64, out: &mut impl Write) -> io::Result<()> {
        while let Some(&Reverse((time, _, connection, step))) =
            self.steps.peek().filter(|first| first.0.0 < limit)
        {
            self.steps.pop();
            match step {
                Step::Round { sent, window } => connection.round(time, sent, window, self),
                Step::Packet { side, flags, seq, ack, payload } => {
                    connection.write(out, time, side, flags, [seq, ack], payload as u16)?
                }
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Connection {
    addresses: [u32; 2],
    ports: [u16; 2],
    initial_numbers: [u32; 2],
    sender: usize,
    bytes: u64,
    rtt: u64,
    /// Between the segments of a window.
    gap: u64,
}

impl Connection {
    fn new(flow: &Flow, Capacity(capacity): Capacity, seed: Seed) -> Self {
        let mut random = seed.stream(Purpose::Hosts, 2 + flow.id);
        Self {
            // Clients in 10/8, each on its own address and port; servers in 198.18/15, which is for tests.
            addresses: [
                0x0a00_0001 + (flow.id % 0xff_fffe) as u32,
                0xc612_0001 + random.random_range(0..200),
            ],
            ports: [32_768 + (flow.id % 28_001) as u16, 443],
            initial_numbers: random.random(),
            sender: if flow.reverse_bytes > 0 { SERVER } else { CLIENT },
            bytes: flow.payload(),
            rtt: ((flow.rtt.map_or(DEFAULT_RTT, |rtt| rtt.0) * 1e6).round() as u64).max(1),
            gap: (8e6 * (MSS + 40) as f64 / capacity).min(1e6) as u64,
        }
    }

    fn open(self, start: u64, schedule: &mut Schedule) {
        let answered = if self.sender == SERVER { start } else { start + self.rtt };
        schedule.plan(start, self, control(CLIENT, SYN, 0, 0));
        schedule.plan(answered, self, control(SERVER, SYN | ACK, 0, 1));
        schedule.plan(start + self.rtt, self, control(CLIENT, ACK, 1, 1));
        schedule.plan(start + self.rtt, self, Step::Round { sent: 0, window: INITIAL_WINDOW });
    }

    fn round(self, start: u64, mut sent: u64, window: u64, schedule: &mut Schedule) {
        let (sender, receiver, mut time) = (self.sender, 1 - self.sender, start);
        for segment in 1..=window {
            let payload = MSS.min(self.bytes - sent);
            let is_last = sent + payload == self.bytes;
            let flags = if is_last { ACK | PSH } else { ACK };
            let data = Step::Packet { side: sender, flags, seq: 1 + sent, ack: 1, payload };
            schedule.plan(time, self, data);
            sent += payload;
            if is_last || segment % 2 == 0 {
                schedule.plan(time + self.rtt, self, control(receiver, ACK, 1, 1 + sent));
            }
            if is_last {
                schedule.plan(time + self.rtt, self, control(sender, FIN | ACK, 1 + sent, 1));
                schedule.plan(time + 2 * self.rtt, self, control(receiver, FIN | ACK, 1, 2 + sent));
                schedule.plan(time + 2 * self.rtt, self, control(sender, ACK, 2 + sent, 2));
                return;
            }
            time += self.gap;
        }
        let next = Step::Round { sent, window: MAX_WINDOW.min(2 * window) };
        schedule.plan(time.max(start + self.rtt + self.gap), self, next);
    }

    fn write(
        &self,
        out: &mut impl Write,
        time: u64,
        side: usize,
        flags: u8,
        [seq, ack]: [u64; 2],
        payload: u16,
    ) -> io::Result<()> {
        let peer = 1 - side;
        let (seconds, microseconds) = ((time / 1_000_000) as u32, (time % 1_000_000) as u32);
        for word in [seconds, microseconds, HEADER_BYTES, HEADER_BYTES + u32::from(payload)] {
            out.write_all(&word.to_le_bytes())?;
        }
        let mac = |side: usize| [2, 0, 0, 0, 0, 1 + side as u8];
        Ethernet2Header { source: mac(side), destination: mac(peer), ether_type: EtherType::IPV4 }
            .write(out)?;
        let [source, destination] = [side, peer].map(|side| self.addresses[side].to_be_bytes());
        Ipv4Header::new(20 + payload, 64, IpNumber::TCP, source, destination)
            .map_err(io::Error::other)?
            .write(out)?;
        let number =
            |side: usize, offset: u64| self.initial_numbers[side].wrapping_add(offset as u32);
        let mut tcp =
            TcpHeader::new(self.ports[side], self.ports[peer], number(side, seq), u16::MAX);
        [tcp.syn, tcp.ack, tcp.psh, tcp.fin] = [SYN, ACK, PSH, FIN].map(|flag| flags & flag != 0);
        tcp.acknowledgment_number = if tcp.ack { number(peer, ack) } else { 0 };
        tcp.write(out)
    }
}

fn control(side: usize, flags: u8, seq: u64, ack: u64) -> Step {
    Step::Packet { side, flags, seq, ack, payload: 0 }
}
