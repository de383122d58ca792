//! The packets between two ends, and the flow that they make.

use super::bursts::BurstDetector;
use super::datagrams::Datagrams;
use super::dialogue::{self, Dialogue, Fill};
use super::packet::{Packet, Piece, Quic};
use super::sequence::Sequence;
use super::tcp_params::ObservedTcpParams;
use super::usage::{Ending, Observed};
use crate::base::error::Result;
use crate::base::units::Delay;
use crate::model::flow::{QUIC_PORT, TCP};
use crate::trace::collect::Collector;
use crate::trace::ends::Ends;
use crate::trace::ends::tcp_flag::{ACK, RST, SYN};
use crate::trace::entry::Entry;
use crate::trace::read_stats::ReadStats;
use crate::trace::sides::Tag;
use crate::trace::skip::Skip;
use crate::trace::time::{SECOND, seconds};

/// In nanoseconds, as all times here: how long a closed connection still claims its stragglers.
const LINGER: i64 = 3 * SECOND;
/// A QUIC packet with no more payload than this only acknowledges, and so does one of twice that in
/// the middle of its peer's message. The replay makes its own.
const MAX_QUIC_ACK_BYTES: u32 = 64;
/// With less than this passing during a round trip, no queue of this link lengthened it by much.
const MIN_QUEUED_BYTES: u64 = 10_000;
/// A connection that was busy when the capture began shows within this long.
const FIRST_MOMENTS: i64 = SECOND;
const MAX_OFFLOADED_BYTES: u32 = 512 << 10;
const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

/// The silences after which a connection is over.
#[derive(Clone, Copy)]
pub(super) struct Timeouts {
    pub idle: i64,
    /// For TCP that has carried payload, and is not closed. It is no shorter.
    pub established: i64,
}

/// Arrays are by side, as in `ends`.
#[derive(Default)]
pub(super) struct Connection {
    pub ends: Ends,
    serial: u64,
    first: i64,
    last: i64,
    first_sender: u8,
    /// Known for certain from a SYN or a SYN-ACK.
    opener: Option<u8>,
    is_closed: bool,
    tags: [Tag; 2],
    packets: [u64; 2],
    sequences: [Sequence; 2],
    /// When the opener's SYN passed, until its next packet does.
    syn_time: Option<i64>,
    /// From a SYN to the same side's first ACK: a round trip, even if only one side is captured.
    handshake_time: Option<i64>,
    /// The payload of all connections: by the time of the SYN, and then during the handshake.
    traffic_in_handshake: u64,
    datagram_bytes: [u64; 2],
    datagrams: [Datagrams; 2],
    /// The outer headers on each of its packets.
    tunnel_bytes: u16,
    /// Whether it is another connection of the capture, as seen beyond a NAT.
    is_translated: bool,
    is_quic: bool,
    /// How far into each side's payload the dialogue has been told.
    told: [i64; 2],
    dialogue: Dialogue,
    params: ObservedTcpParams,
    ending: Ending,
    resent_bytes: u64,
    /// Of the last segment with payload, which a mirror port may repeat.
    last_id: u32,
    /// When its handshake was over, or else when it was first seen.
    opened: i64,
    /// Of datagrams, from the second on.
    bursts: Option<Box<BurstDetector>>,
}

impl Connection {
    pub fn new(serial: u64, ends: Ends, side: usize, first: &Packet, is_translated: bool) -> Self {
        Self {
            ends,
            serial,
            first: first.time,
            last: first.time,
            first_sender: side as u8,
            tags: [first.tags[side], first.tags[1 - side]],
            is_translated,
            is_quic: first.quic == Quic::Opening
                || (first.quic == Quic::Perhaps && ends.ports.contains(&QUIC_PORT)),
            opened: first.time,
            ..Self::default()
        }
    }

    /// Reads across its memory, so that the cache has it by the time that a packet does.
    #[inline]
    pub fn warm(&self) {
        let Self { ends, last, packets, told, is_quic, .. } = self;
        std::hint::black_box((ends.protocol, *last, packets[0], told[0], *is_quic));
        self.sequences.iter().for_each(Sequence::warm);
    }

    /// Less for one that has been silent longer, and never the same for two.
    pub fn age(&self) -> (i64, u64) {
        (self.last, self.serial)
    }

    #[inline]
    pub fn has_expired(&self, now: i64, Timeouts { idle, established }: Timeouts) -> bool {
        let silence = now.saturating_sub(self.last);
        silence > idle.min(LINGER)
            && (self.is_closed && idle != i64::MAX
                || silence > if self.told == [0, 0] { idle } else { established })
    }

    #[inline]
    pub fn continues_with(&self, packet: &Packet, side: usize, timeouts: Timeouts) -> bool {
        let is_new_handshake = match packet.flags & (SYN | ACK) {
            // A host that always starts from the same number opens anew once the old one is closed.
            SYN => {
                !self.sequences[side].fits_syn(packet.seq)
                    || (self.is_closed && packet.time > self.last)
            }
            // Only the answering side may be in the capture.
            flags if flags == SYN | ACK => !self.sequences[1 - side].fits_syn_ack(packet.ack),
            _ => false,
        };
        !is_new_handshake && !self.has_expired(packet.time, timeouts)
    }

    /// `traffic` is the payload of all packets before this one. Gives the payload that is new.
    #[inline(always)]
    pub fn add(
        &mut self,
        packet: &Packet,
        side: usize,
        traffic: u64,
        stats: &mut ReadStats,
    ) -> u64 {
        // Masking shows the compiler that no index needs a check.
        let (side, is_opening) = (side & 1, self.handshake_time.is_none());
        if self.packets[side] == 0 {
            // What a router seemed to receive, it may only have forwarded.
            if matches!(self.tags[side], Tag::NONE | Tag::CAPTURING_HOST) {
                self.tags[side] = packet.tags[0];
            }
            self.tunnel_bytes = self.tunnel_bytes.max(packet.tunnel_bytes);
        }
        let fresh_bytes = if self.ends.protocol == TCP {
            let before = self.told[0] + self.told[1];
            self.add_segment(packet, side);
            (self.told[0] + self.told[1] - before).min(MAX_OFFLOADED_BYTES.into()) as u64
        } else {
            let before = self.datagram_bytes[side];
            self.add_datagram(packet, side, stats);
            self.datagram_bytes[side] - before
        };
        if is_opening && self.handshake_time.is_some() {
            self.traffic_in_handshake = traffic - self.traffic_in_handshake;
        } else if is_opening && self.syn_time == Some(packet.time) {
            self.traffic_in_handshake = traffic;
        }
        (self.first, self.last) = (self.first.min(packet.time), self.last.max(packet.time));
        if self.is_translated { 0 } else { fresh_bytes }
    }

    fn add_datagram(&mut self, packet: &Packet, side: usize, stats: &mut ReadStats) {
        let count = self.datagrams[side].count(packet, self.last);
        match count {
            0 => stats.skip(Skip::Duplicate),
            1 => {}
            _ => stats.unskip(Skip::Duplicate),
        }
        let size = self.datagrams[side].segment_size(packet, self.is_quic);
        for _ in 0..count {
            // Only a damaged header claims more than offload ever merges.
            let mut rest = packet.payload_bytes.min(MAX_OFFLOADED_BYTES);
            while rest > size {
                self.add_one_datagram(&Packet { payload_bytes: size, ..*packet }, side);
                rest -= size;
            }
            self.add_one_datagram(&Packet { payload_bytes: rest, ..*packet }, side);
        }
    }

    fn add_one_datagram(&mut self, packet: &Packet, side: usize) {
        if self.is_quic {
            self.add_quic(packet, side);
        } else {
            if self.bursts.is_none() && self.packets != [0, 0] {
                self.bursts
                    .insert(Box::new(BurstDetector::new(self.first)))
                    .add(self.first, self.datagram_bytes);
            }
            self.datagram_bytes[side] += u64::from(packet.payload_bytes);
            self.bursts.iter_mut().for_each(|bursts| bursts.add(packet.time, self.datagram_bytes));
        }
        self.packets[side] += match packet.piece {
            Piece::First(bytes) => packet.payload_bytes.div_ceil(bytes.max(1).into()).max(1).into(),
            Piece::Whole | Piece::Later(_) => 1,
        };
    }

    /// Its headers are encrypted, so sizes and times must tell what TCP's numbers do.
    fn add_quic(&mut self, packet: &Packet, side: usize) {
        let is_from_first = side == usize::from(self.first_sender);
        if self.packets == [0, 0] && packet.quic == Quic::Opening {
            (self.opener, self.syn_time) = (Some(side as u8), Some(packet.time));
        } else if let Some(sent) = self.syn_time.filter(|_| self.handshake_time.is_none()) {
            match (is_from_first, self.packets[1 - usize::from(self.first_sender)]) {
                (true, 0) => self.syn_time = Some(packet.time),
                (true, _) => self.handshake_time = Some(packet.time - sent),
                (false, 0) => self.sequences[1 - side].min_echo = Some((packet.time - sent).max(0)),
                (false, _) => {}
            }
        }
        let factor = if self.dialogue.is_listening(side) { 2 } else { 1 };
        if packet.payload_bytes > MAX_QUIC_ACK_BYTES * factor {
            self.datagram_bytes[side] += u64::from(packet.payload_bytes);
            self.tell(packet, side, packet.payload_bytes.into(), true);
        }
    }

    #[inline(always)]
    fn tell(&mut self, packet: &Packet, side: usize, bytes: u64, has_heard_all: bool) {
        let (time, round_trip) = (packet.time, self.handshake_time.unwrap_or(0));
        let follows_at_once = self.dialogue.follows_at_once(side, time);
        let is_full = self.params.is_full(side, packet.payload_bytes, follows_at_once);
        let fill = if is_full { Fill::Full } else { Fill::Short };
        self.dialogue.add(dialogue::Piece { side, time, bytes, fill, has_heard_all, round_trip });
    }

    /// Tells the dialogue of the payload that a segment brings, or that it shows the peer to have sent.
    #[inline(always)]
    fn follow_dialogue(&mut self, packet: &Packet, side: usize) {
        let (peer, untold) =
            (1 - side, |this: &Self, side: usize| this.sequences[side].front() - this.told[side]);
        // A FIN takes one number, and so does a probe that keeps the connection alive.
        if self.packets[peer] == 0
            && let bytes @ 2.. = untold(self, peer)
        {
            self.told[peer] += bytes;
            let piece = dialogue::Piece {
                side: peer,
                time: packet.time,
                bytes: bytes as u64,
                fill: Fill::Unseen,
                has_heard_all: true,
                round_trip: self.handshake_time.unwrap_or(0),
            };
            self.dialogue.add(piece);
        }
        if packet.payload_bytes > 0
            && let bytes @ 1.. = untold(self, side)
        {
            self.told[side] += bytes;
            let has_heard_all = self.sequences[peer].acknowledged() >= self.told[peer];
            self.tell(packet, side, bytes as u64, has_heard_all);
            self.ending = Ending { sent: packet.time, sender: side as u8, acknowledged: None };
            self.last_id = packet.id;
        } else if packet.payload_bytes > 1 {
            if std::mem::replace(&mut self.last_id, packet.id) != packet.id || packet.id == 0 {
                self.resent_bytes += u64::from(packet.payload_bytes);
            }
            if self.ending.acknowledged.is_none()
                || self.sequences[side].acknowledged() < self.told[side]
            {
                self.ending = Ending { sent: packet.time, sender: side as u8, acknowledged: None };
            }
            self.dialogue.on_resent(side, packet.time);
        }
    }

    #[inline(always)]
    fn add_segment(&mut self, packet: &Packet, side: usize) {
        self.packets[side] += 1;
        if packet.flags & SYN != 0 {
            let is_answer = packet.flags & ACK != 0;
            self.opener.get_or_insert(side as u8 ^ u8::from(is_answer));
            self.syn_time = if is_answer { self.syn_time } else { Some(packet.time) };
            self.dialogue.on_handshake(side, packet.time);
        } else if let Some(syn_time) =
            self.syn_time.take_if(|_| self.opener == Some(side as u8) && packet.flags & RST == 0)
        {
            (self.handshake_time, self.opened) = (Some(packet.time - syn_time), packet.time);
            self.dialogue.on_handshake(side, packet.time);
        }
        self.sequences[side].on_segment(packet);
        let awaits_ack = self.sequences[1 - side].acknowledged() < self.told[1 - side];
        if packet.flags & (ACK | RST) == ACK
            && self.sequences[1 - side].on_ack(packet.ack, packet.time)
        {
            self.dialogue.on_acknowledged(1 - side, packet.time);
            if awaits_ack && usize::from(self.ending.sender) != side {
                self.ending.acknowledged = Some(packet.time);
            }
        }
        self.params.on_segment(packet, side);
        self.follow_dialogue(packet, side);
        self.is_closed = self.sequences.iter().all(Sequence::is_closed);
    }

    /// The least time out to each end and back, added up. The least of many samples understates a
    /// path that jitters, so the handshake's counts instead if the link was idle then, within reason.
    fn round_trip(&self, may_have_queued: bool) -> Option<Delay> {
        let [there, back] = self.sequences.each_ref().map(|sequence| sequence.min_echo);
        // A capture without bare ACKs times a request and not its response. It is then usually near the client.
        let one_way = there.xor(back).filter(|_| {
            self.opener.is_none() && self.sequences.iter().all(|sequence| sequence.seen_bytes() > 0)
        });
        let both_ways = there.zip(back).map(|(there, back)| there.saturating_add(back));
        let min_rtt = both_ways.or(self.handshake_time).or(one_way)?;
        let when_idle = self.handshake_time.filter(|_| !may_have_queued);
        let typical =
            when_idle.map_or(min_rtt, |time| time.min(min_rtt.saturating_mul(2)).max(min_rtt));
        (min_rtt > 0).then(|| Delay(seconds(typical)))
    }

    fn opener(&self) -> usize {
        let first_sender = usize::from(self.first_sender);
        let [own, peer] = [first_sender, 1 - first_sender].map(|side| self.ends.ports[side]);
        match self.opener {
            Some(opener) => opener.into(),
            None if self.ends.protocol == TCP => self.ends.likely_opener(first_sender),
            None if own < FIRST_UNPRIVILEGED_PORT && peer >= FIRST_UNPRIVILEGED_PORT => {
                1 - first_sender
            }
            None => first_sender,
        }
    }

    /// `capture_start` is the time of the capture's first packet.
    pub fn finish(
        self,
        capture_start: i64,
        collector: &mut Collector,
        stats: &mut ReadStats,
    ) -> Result<()> {
        if self.is_translated {
            stats.skip_many(Skip::Duplicate, self.packets.iter().sum());
            return Ok(());
        }
        let mut payload = self.datagram_bytes;
        if self.ends.protocol == TCP {
            stats.capture.tcp_connections += 1;
            for (side, sequence) in self.sequences.iter().enumerate() {
                let seen = sequence.seen_bytes();
                let missed = sequence.missed_bytes(self.sequences[1 - side].has_leapt());
                payload[side] = seen + missed;
                stats.capture.tcp_unique_payload += seen;
                stats.capture.tcp_sequence_span += sequence.span();
                // A direction that was never captured has lost nothing.
                match self.packets[side] {
                    0 => stats.capture.uncaptured_direction_bytes += missed,
                    _ => stats.capture.capture_loss_bytes += missed,
                }
            }
            if payload == [0, 0] && self.opener.is_none() {
                stats.skip(Skip::EmptyConnection);
                return Ok(());
            }
        }
        let opener = self.opener();
        let mut flow = self.ends.flow(opener, payload, self.packets.map(Some));
        let may_have_queued =
            self.handshake_time.is_none() || self.traffic_in_handshake >= MIN_QUEUED_BYTES;
        flow.id = self.serial;
        flow.duration = Some(Delay(seconds(self.last - self.first)));
        flow.rtt = self.round_trip(may_have_queued);
        flow.is_quic = self.is_quic;
        let observed = Observed {
            opener,
            ip_header_bytes: self.ends.ip_header_bytes(),
            has_handshake: self.opener.is_some(),
            was_there_at_start: self.first.saturating_sub(capture_start) < FIRST_MOMENTS,
            is_captured: self.packets.map(|packets| packets > 0),
            sequences: &self.sequences,
            params: &self.params,
            start: self.first,
            opened: self.opened,
            ending: self.ending,
            resent_bytes: self.resent_bytes,
        };
        let busy_period = flow.is_controlled().then(|| observed.describe(self.dialogue, &mut flow));
        flow.own.bursts =
            self.bursts.map(|bursts| bursts.finish(self.first, opener)).unwrap_or_default();
        self.ends.add_tunnel_headers(self.tunnel_bytes, &mut flow);
        let (start, tags) = (self.first, [self.tags[opener], self.tags[1 - opener]]);
        collector.push_observed(Entry { start, flow, tags, busy_period, may_have_queued })
    }
}
