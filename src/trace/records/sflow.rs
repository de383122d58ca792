//! sFlow version 5. Each flow sample is the head of one packet, and becomes a record of one packet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use foldhash::HashMap;
use nom::multi::{fold, length_data};
use nom::number::complete::{be_u32, be_u64, be_u128};
use nom::{IResult, Parser};

use super::gaps::{Contents, Numbered};
use super::packet_sample::{self, Output, PacketSample};
use super::record::{Dating, Meter, Observer, Record, Reported, Unit};
use crate::model::flow::to_ipv6;
use crate::trace::capture::link_type;
use crate::trace::ends::Ends;
use crate::trace::skip::Skip;
use crate::trace::time::MILLISECOND;

const FLOW_SAMPLE: u32 = 1;
const EXPANDED_FLOW_SAMPLE: u32 = 3;
const SAMPLED_HEADER: u32 = 1;
const SAMPLED_IPV4: u32 = 3;
const SAMPLED_IPV6: u32 = 4;
/// The two bits above an interface's number mark a discard or a broadcast, and this is "internal".
const NO_INTERFACE: u32 = 0x3fff_ffff;
/// Past this many, the drops of further sources are not followed.
const MAX_SOURCES: usize = 65_536;

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

struct Header {
    agent: Option<IpAddr>,
    uptime_milliseconds: u32,
    samples: u32,
    /// Its domain is the sub-agent.
    numbered: Numbered,
}

fn header(input: &[u8]) -> Parsed<'_, Header> {
    let (rest, agent) = match (be_u32, be_u32).parse(input)? {
        (rest, (5, 0)) => (rest, None),
        (rest, (5, kind @ (1 | 2))) => {
            address(rest, kind == 2).map(|(rest, agent)| (rest, Some(agent)))?
        }
        _ => return Err(nom::Err::Error(())),
    };
    let (rest, (sub_agent, number, uptime_milliseconds, samples)) =
        (be_u32, be_u32, be_u32, be_u32).parse(rest)?;
    let contents = Some(Contents { flows: samples, ..Contents::default() });
    let numbered = Numbered { version: 0, domain: sub_agent, number, contents };
    Ok((rest, Header { agent, uptime_milliseconds, samples, numbered }))
}

fn address(input: &[u8], is_ipv6: bool) -> Parsed<'_, IpAddr> {
    if is_ipv6 {
        be_u128.map(|bits| Ipv6Addr::from_bits(bits).into()).parse(input)
    } else {
        be_u32.map(|bits| Ipv4Addr::from_bits(bits).into()).parse(input)
    }
}

/// A sample, or a record within one: its format and its body.
fn element(input: &[u8]) -> Parsed<'_, (u32, &[u8])> {
    (be_u32, length_data(be_u32)).parse(input)
}

pub(super) fn is_plausible(message: &[u8]) -> bool {
    header(message).is_ok_and(|(rest, header)| header.samples > 0 && element(rest).is_ok())
}

pub(super) fn agent(message: &[u8]) -> Option<IpAddr> {
    header(message).ok()?.1.agent
}

/// Of the message that `bytes` begin with.
pub(super) fn length(bytes: &[u8]) -> Option<usize> {
    let (rest, header) = header(bytes).ok()?;
    let (rest, ()) = fold(header.samples as usize, element, || (), |(), _| ()).parse(rest).ok()?;
    Some(bytes.len() - rest.len())
}

/// By exporter, sub-agent and data source.
#[derive(Default)]
pub(super) struct Drops(HashMap<(u16, u32, u64), SourceDrops>);

struct SourceDrops {
    /// The highest that the agent has stated, of the samples that it had no room for.
    total: u32,
    /// Those that no sample stands for yet.
    owed: u32,
}

impl Drops {
    /// How many dropped samples this one is to stand for. An agent drops them when it is busiest,
    /// so they go to the next few, and not to the whole trace.
    fn take(&mut self, source: (u16, u32, u64), total: u32) -> u16 {
        const SAMPLES_SHARING: u32 = 4;
        if self.0.len() == MAX_SOURCES && !self.0.contains_key(&source) {
            return 0;
        }
        let drops = self.0.entry(source).or_insert(SourceDrops { total, owed: 0 });
        let has_restarted = total < drops.total / 2;
        drops.owed = drops.owed.saturating_add(total.saturating_sub(drops.total));
        drops.total = if has_restarted { total } else { total.max(drops.total) };
        let taken = drops.owed.div_ceil(SAMPLES_SHARING).min(u16::MAX.into());
        drops.owed -= taken;
        taken as u16
    }
}

/// A message has no date. Without the `time` at which a capture saw it, its uptime stands in.
pub(super) fn decode(
    exporter: u16,
    message: &[u8],
    time: Option<i64>,
    drops: &mut Drops,
    out: &mut Output<'_>,
) -> Option<Numbered> {
    let (mut rest, header) = header(message).ok()?;
    let domain = header.numbered.domain;
    let start = time.unwrap_or(i64::from(header.uptime_milliseconds) * MILLISECOND);
    for _ in 0..header.samples {
        let (format, body);
        (rest, (format, body)) = element(rest).ok()?;
        if !matches!(format, FLOW_SAMPLE | EXPANDED_FLOW_SAMPLE) {
            continue;
        }
        let sample = flow_sample(body, format == EXPANDED_FLOW_SAMPLE).ok()?.1;
        let FlowSample { source, interfaces, sampling_rate, .. } = sample;
        // A port's sampler sees what enters by it, or else what leaves.
        let [enters, leaves] = interfaces.map(|number| number != 0 && source == u64::from(number));
        let is_egress = leaves && !enters;
        let observer = Observer { domain, is_egress, ..Observer::default() };
        let mut around = Reported {
            meter: Meter { observer, interfaces, sampling_rate, ..Meter::default() },
            record: Record {
                start,
                end: start,
                dating: if time.is_some() { Dating::Exact } else { Dating::Undated },
                dropped_samples: drops.take((exporter, domain, source), sample.drops),
                ..Record::default()
            },
            framing_bytes: 0,
        };
        match sample.packet {
            Sampled::Header(packet) => packet.report(around, out),
            Sampled::Fields(Record { ends, bytes, flags, .. }) => {
                around.meter.counters.unit = Unit::PacketSample;
                around.record = Record { ends, bytes, flags, packets: [1, 0], ..around.record };
                out.records.push(around);
            }
            Sampled::Unread(reason, bytes) => {
                packet_sample::skip(reason, bytes, &around, out.stats)
            }
        }
    }
    Some(header.numbered)
}

enum Sampled<'a> {
    Header(PacketSample<'a>),
    Fields(Record),
    /// With the length of its frame.
    Unread(Skip, u32),
}

struct FlowSample<'a> {
    /// An interface's number, unless a kind of source is set above it.
    source: u64,
    interfaces: [u32; 2],
    sampling_rate: u32,
    drops: u32,
    packet: Sampled<'a>,
}

fn flow_sample(input: &[u8], is_expanded: bool) -> Parsed<'_, FlowSample<'_>> {
    // The expanded form has two words for the source and for each interface.
    let widened = |word: u32| u64::from(word >> 24) << 32 | u64::from(word & 0xff_ffff);
    let narrowed = |(kind, value): (u32, u32)| if kind == 0 { value } else { NO_INTERFACE };
    let source = |input| if is_expanded { be_u64(input) } else { be_u32.map(widened).parse(input) };
    let interface = |input| {
        if is_expanded { (be_u32, be_u32).map(narrowed).parse(input) } else { be_u32(input) }
    };
    let (mut rest, (_sequence, source, sampling_rate, _pool, drops, input, output, count)) =
        (be_u32, source, be_u32, be_u32, be_u32, interface, interface, be_u32).parse(input)?;
    let mut packet = Sampled::Unread(Skip::NotIp, 0);
    for _ in 0..count {
        let (format, body);
        (rest, (format, body)) = element(rest)?;
        match format {
            _ if !matches!(packet, Sampled::Unread(..)) => {}
            SAMPLED_HEADER => packet = sampled_header(body)?.1,
            SAMPLED_IPV4 | SAMPLED_IPV6 => {
                packet = Sampled::Fields(sampled_ip(body, format == SAMPLED_IPV6)?.1)
            }
            _ => {}
        }
    }
    let interfaces = [input, output].map(|number| if number < NO_INTERFACE { number } else { 0 });
    Ok((rest, FlowSample { source, interfaces, sampling_rate, drops, packet }))
}

fn sampled_header(input: &[u8]) -> Parsed<'_, Sampled<'_>> {
    let (rest, (protocol, frame_bytes, _stripped, data)) =
        (be_u32, be_u32, be_u32, length_data(be_u32)).parse(input)?;
    let link_type = match protocol {
        1 => link_type::ETHERNET,
        7 => link_type::PPP,
        11 | 12 => link_type::RAW,
        13 => link_type::MPLS,
        14 => link_type::PPP_IN_HDLC,
        _ => return Ok((rest, Sampled::Unread(Skip::UnknownSampledHeader, frame_bytes))),
    };
    Ok((rest, Sampled::Header(PacketSample { link_type, data, frame_bytes })))
}

fn sampled_ip(input: &[u8], is_ipv6: bool) -> Parsed<'_, Record> {
    let address =
        |input| address(input, is_ipv6).map(|(rest, address)| (rest, to_ipv6(address).to_bits()));
    let (rest, (bytes, protocol, source, destination, source_port, destination_port, flags)) =
        (be_u32, be_u32, address, address, be_u32, be_u32, be_u32).parse(input)?;
    let ends = Ends {
        addresses: [source, destination],
        ports: [source_port as u16, destination_port as u16],
        protocol: protocol as u8,
    };
    let (bytes, flags) = ([bytes.into(), 0], [flags as u8, 0]);
    Ok((rest, Record { ends, bytes, flags, ..Record::default() }))
}
