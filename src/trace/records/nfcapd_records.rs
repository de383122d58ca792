//! The records in a block of an nfcapd file. Each begins with its type and its size.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use foldhash::HashMap;
use nom::bytes::complete::take;
use nom::combinator::opt;
use nom::number::complete::{le_u8, le_u16, le_u32, le_u64};
use nom::{IResult, Parser};

use super::record::{Event, MIN_DATE, Medium, Reported};
use crate::base::error::Result;
use crate::trace::ends::{Ends, mapped};
use crate::trace::time::MILLISECOND;

const EXTENSION_MAP: u16 = 2;
const EXPORTER: u16 = 7;
const COMMON_RECORD: u16 = 10;
const V3_RECORD: u16 = 11;

/// By their number, the sizes of the optional parts of a record of layout 1, through the last one read.
const EXTENSION_BYTES: [u8; 41] = [
    0, 0, 0, 0, 4, 8, 4, 8, 4, 4, 16, 4, 16, 4, 4, 8, 4, 8, 4, 8, 16, 16, 40, 4, 16, 4, 8, 8, 0, 0,
    0, 0, 0, 0, 0, 0, 0, 20, 4, 8, 32,
];

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

/// What a file has said so far.
#[derive(Default)]
pub(super) struct Records {
    /// By the number that the file gives them, each with its observation domain.
    exporters: HashMap<u16, (IpAddr, u32)>,
    /// In layout 1, a record names a map, which lists the optional parts that follow it.
    maps: HashMap<u16, Vec<u8>>,
}

impl Records {
    /// False if the block is malformed. The records before the fault are kept.
    pub fn read_block(
        &mut self,
        mut block: &[u8],
        mut take: impl FnMut(Option<IpAddr>, Reported) -> Result<()>,
    ) -> Result<bool> {
        while !block.is_empty() {
            let Ok((rest, (kind, body))) = element(block) else { return Ok(false) };
            block = rest;
            let parsed = match kind {
                V3_RECORD => v3_record(body).map(|(_, flow)| Some(flow)),
                COMMON_RECORD => self.common_record(body).map(|(_, flow)| Some(flow)),
                EXPORTER => self.exporter(body).map(|_| None),
                EXTENSION_MAP => self.extension_map(body).map(|_| None),
                _ => Ok(None),
            };
            match parsed {
                Ok(Some((exporter, mut reported))) => {
                    let (address, domain) = self.exporters.get(&exporter).copied().unzip();
                    if let Some(domain @ 1..) = domain {
                        reported.meter.observer.domain = domain;
                    }
                    take(address, reported)?
                }
                Ok(None) => {}
                Err(_) => return Ok(false),
            }
        }
        Ok(true)
    }

    fn exporter<'a>(&mut self, body: &'a [u8]) -> Parsed<'a, ()> {
        let (rest, (_version, stored, family, number)) =
            (le_u32, take(16u8), le_u16, le_u16).parse(body)?;
        let address = match family {
            // Since nfdump 1.7.8 there is no family, and the address is in network order.
            0 => Ipv6Addr::from_bits(nom::number::complete::be_u128(stored)?.1).to_canonical(),
            2 => Ipv4Addr::from_bits(le_u32(&stored[8..])?.1).into(),
            _ => Ipv6Addr::from_bits(ipv6(stored)?.1).into(),
        };
        let (rest, domain) = opt(le_u32).parse(rest)?;
        self.exporters.insert(number, (address, domain.unwrap_or(0)));
        Ok((rest, ()))
    }

    fn extension_map<'a>(&mut self, body: &'a [u8]) -> Parsed<'a, ()> {
        let (rest, (number, _bytes)) = (le_u16, le_u16).parse(body)?;
        // A part of unknown size hides all that come after it.
        let is_known = |part: &u16| (1..EXTENSION_BYTES.len() as u16).contains(part);
        let parts =
            rest.as_chunks().0.iter().map(|&bytes| u16::from_le_bytes(bytes)).take_while(is_known);
        self.maps
            .insert(number, parts.take(EXTENSION_BYTES.len()).map(|part| part as u8).collect());
        Ok((rest, ()))
    }

    fn common_record<'a>(&self, body: &'a [u8]) -> Parsed<'a, (u16, Reported)> {
        let (rest, (marks, _version, map, first_ms, last_ms, first, last)) =
            (le_u8, le_u8, le_u16, le_u16, le_u16, le_u32, le_u32).parse(body)?;
        let (rest, (status, flags, protocol, _tos)) = (le_u8, le_u8, le_u8, le_u8).parse(rest)?;
        let (rest, (ports, exporter, _reasons)) = ((le_u16, le_u16), le_u16, le_u16).parse(rest)?;
        let address =
            |input| if marks & 0x01 == 0 { le_u32.map(mapped).parse(input) } else { ipv6(input) };
        let counter = |is_wide: bool| {
            move |input| if is_wide { le_u64(input) } else { le_u32.map(u64::from).parse(input) }
        };
        let (mut rest, (source, destination, packets, bytes)) =
            (address, address, counter(marks & 0x02 != 0), counter(marks & 0x04 != 0))
                .parse(rest)?;
        let time = |seconds: u32, milliseconds: u16| {
            from_milliseconds(1000 * u64::from(seconds) + u64::from(milliseconds))
        };
        let mut stored = Stored::new(marks & 0x40 != 0, marks & 0x80 != 0);
        stored.forwarding_status = status;
        let record = &mut stored.reported.record;
        record.ends = Ends { addresses: [source, destination], ports: ports.into(), protocol };
        (record.start, record.end) = (time(first, first_ms), time(last, last_ms));
        (record.bytes[0], record.packets[0], record.flags[0]) = (bytes, packets, flags);
        for &number in self.maps.get(&map).into_iter().flatten() {
            let part;
            (rest, part) = take(EXTENSION_BYTES[usize::from(number)]).parse(rest)?;
            let Reported { meter, record, .. } = &mut stored.reported;
            match number {
                4 => meter.interfaces = [le_u16(part)?.1.into(), le_u16(&part[2..])?.1.into()],
                5 => meter.interfaces = (le_u32, le_u32).parse(part)?.1.into(),
                8 => meter.observer.is_egress = part[1] == 1,
                14 | 15 => record.packets[1] = counter(number == 15)(part)?.1,
                16 | 17 => record.bytes[1] = counter(number == 17)(part)?.1,
                25 => meter.observer.domain = le_u16(&part[2..])?.1.into(),
                27 => stored.received = from_milliseconds(le_u64(part)?.1),
                37 => stored.read_event(part)?.1,
                38 => (_, stored.nat_port) = (le_u16, le_u16).parse(part)?.1,
                39 => stored.nat = ipv4_pair(part)?.1,
                _ => {}
            }
        }
        Ok((rest, (exporter, stored.finish())))
    }
}

/// A record while its parts are read.
#[derive(Default)]
struct Stored {
    reported: Reported,
    /// When the collector got it, and when a firewall says that it happened.
    received: i64,
    event_time: i64,
    nat: [u128; 2],
    nat_port: u16,
    forwarding_status: u8,
}

impl Stored {
    fn new(is_event: bool, is_marked_sampled: bool) -> Self {
        let mut stored = Self::default();
        let meter = &mut stored.reported.meter;
        meter.observer.medium = Medium::Nfcapd;
        meter.counters.has_post_counters = true;
        (meter.counters.is_firewall_event, meter.counters.is_marked_sampled) =
            (is_event, is_marked_sampled);
        stored
    }

    /// Both layouts have the time and the kind at the same places.
    fn read_event<'a>(&mut self, part: &'a [u8]) -> Parsed<'a, ()> {
        let (rest, (time, _, kind)) = (le_u64, take(6u8), le_u8).parse(part)?;
        (self.event_time, self.reported.record.event) =
            (from_milliseconds(time), Event::of(kind.into()));
        self.reported.meter.counters.is_firewall_event = true;
        Ok((rest, ()))
    }

    fn finish(mut self) -> Reported {
        let record = self.reported.record;
        let known = |time: i64| (time > MIN_DATE).then_some(time);
        let end = known(record.end).or(known(self.event_time));
        self.reported.set_times(known(record.start), end, Some(self.received));
        self.reported.record.undo_nat(self.nat, self.nat_port);
        self.reported.meter.set_forwarding_status(self.forwarding_status.into());
        self.reported
    }
}

fn ipv4_pair(input: &[u8]) -> Parsed<'_, [u128; 2]> {
    (le_u32.map(mapped), le_u32.map(mapped)).map(Into::into).parse(input)
}

/// A record, or a part of one: its type, and what follows the type and the size.
fn element(input: &[u8]) -> Parsed<'_, (u16, &[u8])> {
    let (rest, (kind, size)) = (le_u16, le_u16).parse(input)?;
    take(size.checked_sub(4).ok_or(nom::Err::Error(()))?).map(|body| (kind, body)).parse(rest)
}

/// Stored as two words, the upper one first.
fn ipv6(input: &[u8]) -> Parsed<'_, u128> {
    (le_u64, le_u64).map(|(upper, lower)| u128::from(upper) << 64 | u128::from(lower)).parse(input)
}

fn from_milliseconds(milliseconds: u64) -> i64 {
    milliseconds.min((i64::MAX / MILLISECOND) as u64) as i64 * MILLISECOND
}

fn v3_record(body: &[u8]) -> Parsed<'_, (u16, Reported)> {
    let (mut rest, (parts, engine, exporter, marks, _version)) =
        (le_u16, le_u16, le_u16, le_u8, le_u8).parse(body)?;
    let mut stored = Stored::new(marks & 1 != 0, marks & 2 != 0);
    // The engine's type and number stand in for the domain of an exporter that has none.
    stored.reported.meter.observer.domain = engine.into();
    for _ in 0..parts {
        let (kind, part);
        (rest, (kind, part)) = element(rest)?;
        let Reported { meter, record, .. } = &mut stored.reported;
        match kind {
            1 => {
                let (part, times) = (le_u64, le_u64, le_u64).map(<[u64; 3]>::from).parse(part)?;
                [record.start, record.end, stored.received] = times.map(from_milliseconds);
                let (part, (packets, bytes, ports)) =
                    (le_u64, le_u64, (le_u16, le_u16)).parse(part)?;
                (record.packets[0], record.bytes[0], record.ends.ports) =
                    (packets, bytes, ports.into());
                (record.ends.protocol, record.flags[0], stored.forwarding_status) =
                    (le_u8, le_u8, le_u8).parse(part)?.1;
            }
            2 => record.ends.addresses = ipv4_pair(part)?.1,
            3 => record.ends.addresses = (ipv6, ipv6).parse(part)?.1.into(),
            4 => {
                let (input, output, _masks, direction) =
                    (le_u32, le_u32, le_u16, le_u8).parse(part)?.1;
                (meter.interfaces, meter.observer.is_egress) = ([input, output], direction == 1);
            }
            5 => (_, record.packets[1], record.bytes[1]) = (le_u64, le_u64, le_u64).parse(part)?.1,
            19 => stored.read_event(part)?.1,
            20 => stored.nat = ipv4_pair(part)?.1,
            22 => (_, stored.nat_port) = (le_u16, le_u16).parse(part)?.1,
            _ => {}
        }
    }
    Ok((rest, (exporter, stored.finish())))
}
