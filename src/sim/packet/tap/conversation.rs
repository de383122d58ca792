//! Turns the segments of one flow into packets: numbers of segments into bytes, and flags into headers.

use std::collections::VecDeque;
use std::net::SocketAddr;

use etherparse::{TcpHeader, TcpOptionElement};
use smallvec::SmallVec;

use crate::base::random::scramble;
use crate::base::units::{Clock, Instant, Span};
use crate::model::flow::{TCP, to_ipv6};
use crate::protocol::transport::linux::Script;
use crate::protocol::transport::{
    Algorithm, Flags, MAX_SEGMENTS, SackBlocks, Segment, SegmentKind, TcpSettings, UDP_HEADER,
};
use crate::sim::capture::{Packet, Transport};
use crate::sim::workload::{Load, PlacedFlow};

/// IPv4 and TCP have room for timestamps from this many bytes of header on.
const HEADER_WITH_TIMESTAMPS: u16 = 52;
const TIMESTAMP_BYTES: u16 = 12;
const MAX_WINDOW_SHIFT: u32 = 14;
const TIMESTAMP_TICKS_PER_SECOND: f64 = 1000.0;

/// A packet as it reached the link.
pub(super) struct Sighting {
    pub time: Instant,
    pub source: u32,
    pub segment: Segment,
    pub blocks: SackBlocks,
    /// Whether it is one of the three that close a connection.
    pub is_closing: bool,
    pub direction: usize,
}

/// Where a flow stands in its connection, which each burst of a trace's flow continues.
pub(super) struct Place {
    pub ends: [SocketAddr; 2],
    pub first_numbers: [u32; 2],
    pub is_last: bool,
}

/// Each begins with a new segment.
#[derive(Clone, Copy, Default)]
struct Message {
    /// One past its last segment, and its last byte.
    end: u32,
    end_byte: u64,
    /// The peer's segments that it waited for, and so acknowledges.
    awaits: u32,
}

/// Positions count the bytes of payload, and a FIN as one more.
#[derive(Default)]
struct Side {
    messages: SmallVec<[Message; 1]>,
    /// The sequence number of its first byte, and what is added to its timestamps.
    first_number: u32,
    clock_offset: u32,
    sent: u64,
    /// The most of its peer's that it has acknowledged.
    acknowledged: u64,
    /// RFC 7323's TS.Recent, and the peer's packets that have yet to reach it: when they will, their position and their timestamp.
    echo: u32,
    on_their_way: VecDeque<(Instant, u64, u32)>,
    ip_id: u16,
}

pub(super) struct Conversation {
    pub reply: Option<u32>,
    ends: [SocketAddr; 2],
    sides: [Side; 2],
    protocol: u8,
    /// `None` for datagrams and QUIC.
    tcp: Option<Terms>,
    header: u16,
    access: Span,
    clock: Clock,
}

#[derive(Clone, Copy)]
struct Terms {
    mss: u16,
    window_bytes: u64,
    has_sack: bool,
    has_ecn: bool,
    /// Otherwise another burst follows, and no FIN is sent.
    is_last: bool,
}

impl Side {
    /// Of the start of a segment.
    fn position(&self, number: u32, mss: u16) -> u64 {
        let place = self.messages.partition_point(|message| message.end <= number);
        let before = place.checked_sub(1).map_or(Message::default(), |place| self.messages[place]);
        let within = if place < self.messages.len() { u64::from(number - before.end) } else { 0 };
        before.end_byte + within * u64::from(mss)
    }

    fn total(&self) -> u64 {
        self.messages.last().map_or(0, |last| last.end_byte)
    }

    fn number(&self, position: u64) -> u32 {
        self.first_number.wrapping_add(position as u32)
    }
}

impl Conversation {
    pub fn new(
        flow: &PlacedFlow,
        (settings, algorithm): (&TcpSettings, Algorithm),
        script: Option<&Script>,
        Place { ends, first_numbers, is_last }: Place,
        reply: Option<u32>,
        clock: Clock,
    ) -> Self {
        // The classic stack heeds none of a flow's own limits.
        let own = Some(&flow.own).filter(|_| script.is_some());
        let mss = own.and_then(|own| own.mss).unwrap_or(settings.mss);
        let is_tcp = flow.protocol == TCP;
        let header = match own {
            Some(own) => own.header.unwrap_or(if is_tcp { settings.header } else { UDP_HEADER }),
            None if flow.is_controlled() => settings.header,
            None => flow.datagram_header(),
        };
        let bytes = match flow.load {
            Load::Transfer { bytes, .. } => bytes,
            _ => [u64::from(MAX_SEGMENTS) * u64::from(mss), 0],
        };
        let side = |side: usize| {
            let plain = [(bytes[side], if side == 0 { 0 } else { u32::MAX })];
            let sizes = script.map_or_else(
                || SmallVec::from_buf(plain),
                |script| script.messages(side).collect(),
            );
            let messages = sizes.into_iter().scan(Message::default(), |last, (bytes, awaits)| {
                *last = Message {
                    end: last.end + bytes.div_ceil(mss.into()) as u32,
                    end_byte: last.end_byte + bytes,
                    awaits,
                };
                Some(*last)
            });
            let (first_number, random) =
                (first_numbers[side], scramble(to_ipv6(ends[side].ip()).to_bits() as u64));
            // Each burst counts its packets from another number, or one could pass for a copy.
            let ip_id = scramble(random ^ flow.start.to_bits()) as u16;
            Side {
                messages: messages.collect(),
                first_number,
                clock_offset: (random >> 33) as u32,
                ip_id,
                ..Side::default()
            }
        };
        let usual_window = u64::from(settings.max_window) * u64::from(mss);
        let terms = Terms {
            mss,
            window_bytes: own
                .and_then(|own| own.receive_window)
                .map_or(usual_window, |own| usual_window.min(own.max(mss.into()).into())),
            has_sack: settings.sack,
            has_ecn: settings.ecn || matches!(algorithm, Algorithm::Dctcp(_)),
            is_last,
        };
        let (sides, access) = ([side(0), side(1)], Span(clock.span(flow.access_rtt.0).0 / 4));
        Self {
            reply,
            ends,
            sides,
            protocol: flow.protocol,
            tcp: is_tcp.then_some(terms),
            header,
            access,
            clock,
        }
    }

    /// For each packet in turn. `exit` is when it leaves the link, unless it is dropped.
    pub fn packet(&mut self, side: usize, sighting: &Sighting, exit: Option<Instant>) -> Packet {
        let (transport, payload_bytes) = match self.tcp {
            Some(terms) => self.segment(side, terms, sighting, exit),
            None => (
                Transport::Datagram(self.protocol),
                sighting.segment.size().saturating_sub(self.header),
            ),
        };
        let id = &mut self.sides[side].ip_id;
        *id = id.checked_add(1).unwrap_or(1);
        Packet { ends: [self.ends[side], self.ends[1 - side]], id: *id, transport, payload_bytes }
    }

    fn segment(
        &mut self,
        side: usize,
        terms: Terms,
        sighting: &Sighting,
        exit: Option<Instant>,
    ) -> (Transport, u16) {
        let (&Sighting { time, segment, blocks, is_closing, .. }, mss) = (sighting, terms.mss);
        let [first, second] = &mut self.sides;
        let (own, peer) = if side == 0 { (first, second) } else { (second, first) };
        let sent_at = Instant(time.0.saturating_sub(self.access.0));
        while let Some(&(_, position, timestamp)) =
            own.on_their_way.front().filter(|packet| packet.0 <= sent_at)
        {
            own.echo = if position <= own.acknowledged { timestamp } else { own.echo };
            own.on_their_way.pop_front();
        }

        let (is, number) = (|kind| segment.has_kind(kind), segment.number());
        let is_syn = is(SegmentKind::Syn) || is(SegmentKind::SynAck);
        let is_fin = terms.is_last && (is(SegmentKind::Fin) || is(SegmentKind::FinAck));
        let (position, end, acknowledged) = if is(SegmentKind::Data) {
            let message =
                own.messages.get(own.messages.partition_point(|message| message.end <= number));
            let carried = message.map_or(0, |message| peer.position(message.awaits, mss));
            (
                own.position(number, mss),
                own.position(number + 1, mss),
                own.acknowledged.max(carried),
            )
        } else if is_syn {
            (0, 0, 0)
        } else {
            let answers_fin = terms.is_last && is_closing && !is(SegmentKind::Fin);
            let position = if is_fin { own.total() } else { own.sent };
            let has_seen_fin = answers_fin || own.acknowledged > peer.total();
            (
                position,
                position,
                if has_seen_fin { peer.total() + 1 } else { peer.position(number, mss) },
            )
        };
        (own.sent, own.acknowledged) =
            (own.sent.max(end + u64::from(is_fin)), own.acknowledged.max(acknowledged));

        let shift = (terms.window_bytes >> 16)
            .checked_ilog2()
            .map_or(0, |bits| bits + 1)
            .min(MAX_WINDOW_SHIFT);
        let window =
            terms.window_bytes.div_ceil(1 << if is_syn { 0 } else { shift }).min(u16::MAX.into())
                as u16;
        let mut tcp =
            TcpHeader::new(0, 0, own.number(position).wrapping_sub(is_syn.into()), window);
        let has_echo = terms.has_ecn && segment.has(Flags::ECE_OR_CWR);
        (tcp.syn, tcp.ack, tcp.fin) = (is_syn, !is(SegmentKind::Syn), is_fin);
        tcp.psh = is(SegmentKind::Data) && segment.has(Flags::PSH);
        tcp.ece = terms.has_ecn && is_syn || has_echo && !is(SegmentKind::Data);
        tcp.cwr = terms.has_ecn && is(SegmentKind::Syn) || has_echo && is(SegmentKind::Data);
        tcp.acknowledgment_number = if tcp.ack { peer.number(acknowledged) } else { 0 };

        use TcpOptionElement::*;
        let timestamp = own.clock_offset.wrapping_add(
            (self.clock.seconds_at(sent_at) * TIMESTAMP_TICKS_PER_SECOND) as u64 as u32,
        );
        let has_timestamps = self.header >= HEADER_WITH_TIMESTAMPS;
        let mut options = SmallVec::<[_; 8]>::new();
        if is_syn {
            options.push(MaximumSegmentSize(mss.saturating_add(if has_timestamps {
                TIMESTAMP_BYTES
            } else {
                0
            })));
            options.extend(if terms.has_sack {
                vec![SelectiveAcknowledgementPermitted]
            } else {
                vec![Noop, Noop]
            });
            options.extend(has_timestamps.then_some(Timestamp(timestamp, own.echo)));
            options.extend([Noop, WindowScale(shift as u8)]);
        } else if has_timestamps {
            options.extend([Noop, Noop, Timestamp(timestamp, own.echo)]);
        }
        // The newest block comes first (RFC 2018).
        let edge = |number: u32| peer.number(peer.position(number, mss));
        let mut edges =
            blocks.as_slice().iter().rev().map(|block| (edge(block.start), edge(block.end)));
        if let Some(newest) = edges.next() {
            options.extend([
                Noop,
                Noop,
                SelectiveAcknowledgement(newest, [edges.next(), edges.next(), None]),
            ]);
        }
        // Timestamps and three blocks fill the 40 bytes exactly.
        let _ = tcp.set_options(&options);
        peer.on_their_way.extend(exit.map(|exit| (exit + self.access, position, timestamp)));
        (Transport::Tcp(tcp), (end - position) as u16)
    }
}
