//! A flow record, as every export format and every collector's table yields it. A reader states
//! only what its file says. What that means is concluded later, in one way for all formats.

use serde::Deserialize;

use crate::model::flow::{TCP, UDP};
use crate::trace::ends::{Ends, is_private, mapped};
use crate::trace::sort::{Decoder, Sortable};
use crate::trace::time::{MILLISECOND, SECOND};

/// nfcapd and others store 1970 for a time that they were not given.
pub(in crate::trace) const MIN_DATE: i64 = 365 * 86_400 * SECOND;

/// Ethernet pads a shorter frame.
pub(in crate::trace) const MIN_FRAME_BYTES: u64 = 60;

/// A record as it is read.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::trace) struct Reported {
    pub meter: Meter,
    pub record: Record,
    /// What the exporter counted besides the record's `bytes`.
    pub framing_bytes: i32,
}

impl Reported {
    /// From the times that a collector stored, and when it `received` the record.
    pub fn set_times(&mut self, start: Option<i64>, end: Option<i64>, received: Option<i64>) {
        const MAX_EVENT_AGE: i64 = 86_400 * SECOND;
        let record = &mut self.record;
        record.dating = if start.is_some() { Dating::Exact } else { Dating::Undated };
        record.start = start.or(end).or(received).unwrap_or(0);
        // A firewall's event has a start and no end, and is sent as it happens.
        self.meter.counters.is_firewall_event |=
            self.meter.counters.has_post_counters && start.is_some() && end.is_none();
        let is_soon = |time: &i64| time.saturating_sub(record.start) < MAX_EVENT_AGE;
        record.end = end.or(received.filter(is_soon)).unwrap_or(record.start).max(record.start);
    }
}

/// Where and how a record was counted. Many records have the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::trace) struct Meter {
    pub observer: Observer,
    /// By which its source's packets entered, and left; 0 if unknown.
    pub interfaces: [u32; 2],
    /// N, if one packet in N was counted; 0 if that is not stated.
    pub sampling_rate: u32,
    /// One more than the number of the sampler that it names; 0 for none.
    pub sampler: u32,
    pub template: u16,
    pub counters: Counters,
    pub traffic: Traffic,
}

/// Some records' packets load the link only under conditions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::trace) enum Traffic {
    #[default]
    Forwarded,
    /// By the router, as by an ACL, so it crossed only the link that it came in by.
    Dropped,
    /// A tunnel whose contents the same observer may have records of.
    Tunnel,
}

impl Meter {
    /// From the upper two bits of `forwardingStatus` (RFC 7270).
    #[inline]
    pub fn set_forwarding_status(&mut self, status: u64) {
        if status >> 6 == 0b10 {
            (self.traffic, self.interfaces[1]) = (Traffic::Dropped, 0);
        }
    }
}

/// Two observers may each count the same packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(in crate::trace) struct Observer {
    pub exporter: u16,
    pub medium: Medium,
    /// IPFIX's observation domain, or its like.
    pub domain: u32,
    /// Whether it counts packets as they leave.
    pub is_egress: bool,
}

/// How the records came, from the most direct.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(in crate::trace) enum Medium {
    #[default]
    Datagrams,
    Nfcapd,
    NfdumpText,
    CollectorTable,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::trace) struct Counters {
    pub layer: Layer,
    pub unit: Unit,
    /// Whether they run from the start of the flow, and not from the last record.
    pub has_total_bytes: bool,
    pub has_total_packets: bool,
    /// Whether the second of each is element 24 or 23, which exporters use in three ways.
    pub has_post_counters: bool,
    pub is_firewall_event: bool,
    /// Whether a collector says that it has multiplied them by the sampling rate.
    pub is_marked_sampled: bool,
    /// Whether only some flows have records.
    pub selects_flows: bool,
}

/// What a count of bytes includes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::trace) enum Layer {
    Payload,
    #[default]
    Ip,
    Ethernet,
}

/// What one record is about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::trace) enum Unit {
    PacketSample,
    #[default]
    PartOfFlow,
    WholeConnection,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::FromRepr)]
pub(in crate::trace) enum Dating {
    /// The times are a guess from when it was exported.
    #[default]
    Undated,
    Exact,
    /// Reckoned from a header that has whole seconds, so its start varies between reports.
    Loose,
    /// By uptimes, which are right among themselves, from a boot time that is a guess.
    Relative,
}

/// Which of a firewall's events a record is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::FromRepr)]
pub(in crate::trace) enum Event {
    #[default]
    Unknown,
    Update,
    Teardown,
}

impl Event {
    /// From IPFIX's `firewallEvent`.
    pub fn of(code: u64) -> Self {
        match code {
            0 => Self::Unknown,
            2 => Self::Teardown,
            _ => Self::Update,
        }
    }
}

/// Arrays are by side, as in `ends`. Only a biflow has counts for both.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::trace) struct Record {
    pub ends: Ends,
    /// The side whose packets the record is about, or whose came first.
    pub source: usize,
    /// The side that the meter's first interface faces.
    pub entry_side: usize,
    /// Nanoseconds of Unix time.
    pub start: i64,
    pub end: i64,
    pub dating: Dating,
    pub bytes: [u64; 2],
    /// 0 if the exporter does not count them.
    pub packets: [u64; 2],
    /// The TCP flags of all its packets together; 0 if unknown.
    pub flags: [u8; 2],
    pub event: Event,
    /// The outer headers on each packet, which are not in `bytes`.
    pub tunnel_bytes: u16,
    /// The samples that an sFlow agent dropped, and that this one stands for too.
    pub dropped_samples: u16,
    /// The number of its [`Meter`], once that is known.
    pub meter: u32,
}

impl Record {
    /// Whether it reports again on the flow of `earlier`, and not on a later one.
    pub fn began_with(&self, earlier: &Self) -> bool {
        self.start == earlier.start
            || (self.dating == Dating::Loose
                && self.start < earlier.end
                && self.start.saturating_sub(earlier.start) < SECOND)
    }

    /// Whether the exporter left out a part of the key, so that many connections may share it.
    pub fn is_aggregate(&self) -> bool {
        let Ends { addresses, ports, protocol } = self.ends;
        (matches!(protocol, TCP | UDP) && ports.contains(&0))
            || addresses.iter().any(|&address| address == 0 || address == mapped(0))
    }

    /// Keys it by the hosts' own addresses, as the other direction then is too: the source before
    /// NAT, and the destination after. What NAT did not change may be stated as 0.
    pub fn undo_nat(&mut self, [source, destination]: [u128; 2], destination_port: u16) {
        let is_stated = |address| address != 0 && address != mapped(0);
        // A FortiGate keys a reply by the inside host already, and states the outside address.
        let is_inside_already =
            is_private(self.ends.addresses[1]) && !(is_stated(source) && is_private(destination));
        let is_same_family =
            (destination >> 32 == 0xffff) == (self.ends.addresses[0] >> 32 == 0xffff);
        if is_stated(destination) && is_same_family && !is_inside_already {
            self.ends.addresses[1] = destination;
            if destination_port != 0 {
                self.ends.ports[1] = destination_port;
            }
        }
    }

    /// With its sides in the same order as in the record of the other direction.
    pub fn canonical(mut self) -> Self {
        if !self.ends.has_ports() {
            self.ends.ports = [0, 0];
        }
        let (ends, first_side) = self.ends.canonical();
        (self.ends, self.source, self.entry_side) = (ends, self.source ^ first_side, first_side);
        if first_side == 1 {
            self.bytes.reverse();
            self.packets.reverse();
            self.flags.reverse();
        }
        self
    }
}

impl Sortable for Record {
    type Key = (Ends, i64);
    type Context = ();

    fn key(&self) -> Self::Key {
        (self.ends, self.start)
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let Self {
            ends,
            source,
            entry_side,
            start,
            end,
            dating,
            bytes,
            packets,
            flags,
            event,
            tunnel_bytes,
            dropped_samples,
            meter,
        } = *self;
        let rest =
            u64::from(meter) << 32 | u64::from(tunnel_bytes) << 16 | u64::from(dropped_samples);
        let words = [start as u64, end as u64, bytes[0], bytes[1], packets[0], packets[1], rest];
        out.extend_from_slice(words.map(u64::to_le_bytes).as_flattened());
        out.extend_from_slice(ends.addresses.map(u128::to_le_bytes).as_flattened());
        out.extend_from_slice(ends.ports.map(u16::to_le_bytes).as_flattened());
        let sides = [source as u8, entry_side as u8];
        out.extend_from_slice([flags, sides, [dating as u8, event as u8]].as_flattened());
        out.push(ends.protocol);
    }

    fn decode(input: &mut Decoder<'_>, (): &mut ()) -> Option<Self> {
        let [start, end, bytes, reverse_bytes, packets, reverse_packets, rest] = input.words()?;
        let addresses = [input.array()?, input.array()?].map(u128::from_le_bytes);
        let ports = [input.array()?, input.array()?].map(u16::from_le_bytes);
        let (flags, [source, entry_side, dating, event, protocol]) =
            (input.array()?, input.array()?);
        Some(Self {
            ends: Ends { addresses, ports, protocol },
            source: source.into(),
            entry_side: entry_side.into(),
            start: start as i64,
            end: end as i64,
            dating: Dating::from_repr(dating.into())?,
            bytes: [bytes, reverse_bytes],
            packets: [packets, reverse_packets],
            flags,
            event: Event::from_repr(event.into())?,
            tunnel_bytes: (rest >> 16) as u16,
            dropped_samples: rest as u16,
            meter: (rest >> 32) as u32,
        })
    }
}

/// Ties an exporter's uptime, in wrapping milliseconds, to the calendar.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Uptime {
    pub unix_ns: i64,
    pub milliseconds: u32,
}

impl Uptime {
    /// At `now`, for an exporter that started at `boot`.
    pub fn since(boot: i64, now: i64) -> Self {
        let milliseconds = now.saturating_sub(boot) / MILLISECOND;
        Self { unix_ns: boot + milliseconds * MILLISECOND, milliseconds: milliseconds as u32 }
    }

    /// The difference is signed: a record may be stamped just after its header.
    pub fn date(self, milliseconds: u32) -> i64 {
        let age = self.milliseconds.wrapping_sub(milliseconds) as i32;
        self.unix_ns.saturating_sub(i64::from(age) * MILLISECOND)
    }
}
