//! NetFlow v5: a header and up to 30 records of one fixed layout.

use nom::bytes::complete::take;
use nom::number::complete::{be_u8, be_u16, be_u32};
use nom::{IResult, Parser};

use super::gaps::{Contents, Numbered};
use super::record::{Dating, Record, Reported, Uptime};
use crate::trace::ends::{Ends, mapped};
use crate::trace::time::SECOND;

const HEADER_BYTES: usize = 24;
const RECORD_BYTES: usize = 48;
/// The two bits above it give the sampling mode, which some routers leave 0.
const SAMPLING_INTERVAL_MASK: u16 = 0x3fff;

pub(super) fn is_plausible(message: &[u8]) -> bool {
    matches!(*message, [0, 5, 0, count @ 1..=30, ..] if message.len() >= HEADER_BYTES && message.len() <= bytes_for(count.into()))
}

/// Of the message that `bytes` begin with.
pub(super) fn length(bytes: &[u8]) -> Option<usize> {
    header(bytes).ok().map(|(_, (count, ..))| bytes_for(count))
}

fn bytes_for(records: u16) -> usize {
    HEADER_BYTES + RECORD_BYTES * usize::from(records)
}

/// `None` if the message is cut short. The records before the cut are kept.
pub(super) fn decode(message: &[u8], records: &mut Vec<Reported>) -> Option<Numbered> {
    let (mut rest, (count, uptime, sampling_rate, numbered)) = header(message).ok()?;
    for _ in 0..count {
        let (after, mut reported) = record(rest, uptime).ok()?;
        (reported.meter.sampling_rate, reported.meter.observer.domain) =
            (sampling_rate, numbered.domain);
        records.push(reported);
        rest = after;
    }
    Some(numbered)
}

fn header(input: &[u8]) -> IResult<&[u8], (u16, Uptime, u32, Numbered), ()> {
    let (rest, (version, count, milliseconds, seconds, nanoseconds, number, engine, sampling)) =
        (be_u16, be_u16, be_u32, be_u32, be_u32, be_u32, be_u16, be_u16).parse(input)?;
    let uptime =
        Uptime { unix_ns: i64::from(seconds) * SECOND + i64::from(nanoseconds), milliseconds };
    let contents = Some(Contents { flows: count.into(), ..Contents::default() });
    let numbered = Numbered { version, domain: engine.into(), number, contents };
    Ok((rest, (count, uptime, (sampling & SAMPLING_INTERVAL_MASK).into(), numbered)))
}

fn record(input: &[u8], uptime: Uptime) -> IResult<&[u8], Reported, ()> {
    let (rest, (source, destination, _next_hop, entry, exit, packets, bytes, first, last)) =
        (be_u32, be_u32, be_u32, be_u16, be_u16, be_u32, be_u32, be_u32, be_u32).parse(input)?;
    let (rest, (source_port, destination_port, _padding, flags, protocol, _routing)) =
        (be_u16, be_u16, be_u8, be_u8, be_u8, take(9u8)).parse(rest)?;
    let addresses = [source, destination].map(mapped);
    let record = Record {
        ends: Ends { addresses, ports: [source_port, destination_port], protocol },
        start: uptime.date(first),
        end: uptime.date(last),
        dating: Dating::Exact,
        bytes: [bytes.into(), 0],
        packets: [packets.into(), 0],
        flags: [flags, 0],
        ..Record::default()
    };
    let mut reported = Reported { record, ..Reported::default() };
    reported.meter.interfaces = [entry.into(), exit.into()];
    Ok((rest, reported))
}
