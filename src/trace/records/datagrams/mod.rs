//! An exporter's own messages, from a capture of its datagrams or end to end in a file.

mod reassembly;

use std::collections::{BTreeMap, VecDeque};
use std::hash::BuildHasher;
use std::net::IpAddr;

use foldhash::fast::FixedState;

use super::gaps::Gaps;
use super::packet_sample::Output;
use super::rates::Rates;
use super::record::Reported;
use super::{Exports, count, framing, netflow5, sets, sflow};
use crate::base::error::{Error, Result};
use crate::base::units::human;
use crate::model::flow::{TCP, UDP};
use crate::model::outcome::WarningCode;
use crate::store::flow_table::Doubt;
use crate::trace::TraceOptions;
use crate::trace::capture::{Capture, Frame, Ip, Packet};
use crate::trace::format::{Format, Reader, Sign};
use crate::trace::read_stats::ReadStats;
use crate::trace::skip::Skip;
use crate::trace::source::Source;
use reassembly::{Fragments, Streams};

pub(in crate::trace) static FORMAT: Format = Format {
    name: "flow exports",
    description: "NetFlow, IPFIX, sFlow",
    sign: Sign::Magic(&[&[0, 5], &[0, 9], &[0, 10], &[0, 0, 0, 5]]),
    reader: Reader::Records(|source, exports, stats| exports.read_datagrams(source, stats)),
};

/// No datagram is longer, and this is enough to find the start of the next.
const MAX_MESSAGE_BYTES: usize = 65_536 + 32;

/// A capture's second copy of a datagram comes within so many.
const MAX_REMEMBERED_MESSAGES: usize = 32;
/// Options, which hold no traffic, may be this much of an export.
const MAX_UNREAD_SHARE: f64 = 0.1;
const IPFIX_PORT: u16 = 4739;

/// Whether a payload of `length` bytes begins as an exporter's would.
pub(super) fn looks_like_export(payload: &[u8], length: usize) -> bool {
    netflow5::is_plausible(payload)
        || framing::is_plausible(payload, length)
        || sflow::is_plausible(payload)
}

pub(in crate::trace) fn carries_export(packet: &Packet, payload: &[u8]) -> bool {
    match packet.ends.protocol {
        UDP => looks_like_export(payload, packet.payload_bytes as usize),
        TCP => {
            (packet.ends.ports[1] == IPFIX_PORT && packet.payload_bytes > 0)
                || framing::begins_ipfix(payload)
        }
        _ => false,
    }
}

/// What the messages so far have said, besides their records.
#[derive(Default)]
pub(super) struct Messages {
    pub gaps: Gaps,
    drops: sflow::Drops,
    templated: sets::Decoder,
    decoded: Vec<Reported>,
    recent_hashes: VecDeque<u64>,
    /// By the exporter's address and number: the bytes of its messages, and those that were not captured.
    sizes: BTreeMap<u16, (Option<IpAddr>, [u64; 2])>,
}

impl Messages {
    pub fn rates(&self) -> &Rates {
        &self.templated.rates
    }

    pub fn report(&self, options: &TraceOptions, stats: &mut ReadStats) {
        stats.skip_many(Skip::SetWithoutTemplate, self.templated.held_sets());
        stats.exports.sampling_rates.extend(self.rates().declared());
        let (without_template, mut all, mut unread) = (self.templated.unread_bytes(), 0, 0);
        for (exporter, &(address, [bytes, cut])) in &self.sizes {
            if options.exporters.is_empty()
                || address.is_some_and(|a| options.exporters.contains(&a))
            {
                all += bytes;
                unread += cut + without_template.get(exporter).unwrap_or(&0);
            }
        }
        let share = unread as f64 / all as f64;
        if share > MAX_UNREAD_SHARE && options.lost_exports.is_none() {
            let share = human::percent(share.min(1.0));
            stats.doubt(WarningCode::LostExports, Doubt::new(
                format!("{share} of the export cannot be read: its templates never came, or its datagrams were captured only in part"),
                "capture whole packets until the templates have come, or give --lost-exports ignore to read only the rest",
            ));
        }
    }

    fn is_repeat(&mut self, exporter: u16, message: &[u8]) -> bool {
        let hash = FixedState::default().hash_one((exporter, message));
        let is_repeat = self.recent_hashes.contains(&hash);
        self.recent_hashes.truncate(MAX_REMEMBERED_MESSAGES - 1);
        self.recent_hashes.push_front(hash);
        is_repeat
    }
}

/// What a capture says of the datagram around a message.
#[derive(Clone, Copy, Default)]
struct Envelope {
    sender: Option<IpAddr>,
    ports: Option<[u16; 2]>,
    time: Option<i64>,
    uncaptured_bytes: usize,
}

impl Envelope {
    fn of(packet: &Packet, time: Option<i64>) -> Self {
        let (sender, ports) = (Some(packet.ends.address(0)), Some(packet.ends.ports));
        Self { sender, ports, time, uncaptured_bytes: 0 }
    }
}

impl Exports<'_> {
    pub fn read_capture(&mut self, capture: &mut dyn Capture, stats: &mut ReadStats) -> Result<()> {
        let (mut fragments, mut streams) = (Fragments::default(), Streams::default());
        self.messages.gaps.begin_file();
        let outcome = capture.each_frame(stats, &mut |frame, stats| {
            self.add_frame(frame, &mut fragments, &mut streams, stats)
        });
        let outcome = outcome.and_then(|()| {
            streams.finish(|packet, message| {
                self.add_message(message, Envelope::of(packet, None), stats)
            })
        });
        stats.skip_many(Skip::MalformedExport, fragments.unfinished() + streams.broken);
        outcome.map_err(|error| error.in_file(capture.path()))
    }

    fn add_frame(
        &mut self,
        frame: &Frame<'_>,
        fragments: &mut Fragments,
        streams: &mut Streams,
        stats: &mut ReadStats,
    ) -> Result<()> {
        let Ok(ip) = Ip::outermost(frame) else {
            stats.skip(Skip::NotAnExport);
            return Ok(());
        };
        // Of fragments that the snap length cut, the first is read as any cut datagram is.
        if let Some(fragment) = ip.udp_fragment().filter(|fragment| !fragment.is_cut) {
            return match fragments.add(&fragment) {
                Some((packet, payload)) if looks_like_export(&payload, payload.len()) => {
                    self.add_message(&payload, Envelope::of(&packet, frame.time), stats)
                }
                whole => {
                    stats.skip_many(Skip::NotAnExport, whole.is_some().into());
                    Ok(())
                }
            };
        }
        if let Ok((packet, payload)) = ip.decode(self.options.tunnels()) {
            if packet.ends.protocol == UDP && carries_export(&packet, payload) {
                let uncaptured_bytes =
                    (packet.payload_bytes as usize).saturating_sub(payload.len());
                let envelope = Envelope { uncaptured_bytes, ..Envelope::of(&packet, frame.time) };
                return self.add_message(payload, envelope, stats);
            }
            if packet.ends.protocol == TCP && streams.takes(&packet, payload) {
                return streams.add(&packet, payload, |packet, message| {
                    self.add_message(message, Envelope::of(packet, frame.time), stats)
                });
            }
        }
        stats.skip(Skip::NotAnExport);
        Ok(())
    }

    /// Reads messages that follow each other, as in an IPFIX file (RFC 5655).
    fn read_datagrams(&mut self, mut source: Source, stats: &mut ReadStats) -> Result<()> {
        self.messages.gaps.begin_file();
        loop {
            let bytes = source.fill(MAX_MESSAGE_BYTES)?;
            let (available, bytes) = (bytes.len(), &bytes[..bytes.len().min(MAX_MESSAGE_BYTES)]);
            let length = match bytes {
                [0, 5, ..] => netflow5::length(bytes),
                [0, 9 | 10, ..] => framing::length(bytes),
                [0, 0, 0, 5, ..] => sflow::length(bytes),
                _ => None,
            };
            let may_be_cut = available < MAX_MESSAGE_BYTES
                && matches!(bytes, [] | [0] | [0, 0 | 5 | 9 | 10, ..]);
            match length.filter(|&length| length <= available) {
                Some(length) => self
                    .add_message(source.take(length), Envelope::default(), stats)
                    .map_err(|error| error.at(source.place()))?,
                None if may_be_cut => return stats.end_of(&source, available),
                None => {
                    let fault = "a NetFlow, IPFIX or sFlow message should begin here, and does not";
                    let remedy = "cut the file off at that byte to read what comes before";
                    return Err(Error::new(fault).at(source.place()).remedy(remedy));
                }
            }
        }
    }

    fn add_message(
        &mut self,
        message: &[u8],
        Envelope { sender, ports, time, uncaptured_bytes }: Envelope,
        stats: &mut ReadStats,
    ) -> Result<()> {
        let (address, tunnels) = (sflow::agent(message).or(sender), self.options.tunnels());
        let (exporter, messages) = (self.meters.exporter_number(address)?, &mut self.messages);
        let mut decoded = std::mem::take(&mut messages.decoded);
        let out = &mut Output { tunnels, records: &mut decoded, stats };
        let numbered = match message {
            [0, 5, ..] => netflow5::decode(message, out.records),
            [0, 0, ..] => sflow::decode(exporter, message, time, &mut messages.drops, out),
            _ => messages.templated.decode(exporter, ports, message, out)?,
        };
        stats.skip_many(Skip::MalformedExport, (numbered.is_none() || uncaptured_bytes > 0).into());
        let is_repeat = messages.is_repeat(exporter, message);
        let (_, [all, cut]) = messages.sizes.entry(exporter).or_insert((address, [0; 2]));
        (*all, *cut) =
            (*all + (message.len() + uncaptured_bytes) as u64, *cut + uncaptured_bytes as u64);
        if let Some(mut numbered) = numbered.filter(|_| !is_repeat) {
            numbered.contents.take_if(|_| uncaptured_bytes > 0);
            let ends: i128 = decoded.iter().map(|reported| i128::from(reported.record.end)).sum();
            let mean_end = ends.checked_div(decoded.len() as i128).map(|end| end as i64);
            messages.gaps.add(exporter, ports.map_or(0, |[port, _]| port), numbered, mean_end);
        }
        for reported in &mut decoded {
            reported.meter.observer.exporter = exporter;
            count(reported, stats);
            if is_repeat {
                stats.skip(Skip::SeenTwice);
            } else {
                stats.skip_many(Skip::DroppedSample, reported.record.dropped_samples.into());
                self.add(reported, stats)?;
            }
        }
        decoded.clear();
        self.messages.decoded = decoded;
        Ok(())
    }
}
