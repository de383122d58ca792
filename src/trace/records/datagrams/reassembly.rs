//! Puts export messages together from IP fragments and from TCP segments.

use std::collections::{BTreeMap, VecDeque};

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber};

use super::carries_export;
use crate::base::error::Result;
use crate::model::flow::UDP;
use crate::trace::capture::{Fragment, Packet};
use crate::trace::ends::Ends;
use crate::trace::ends::tcp_flag::SYN;
use crate::trace::records::framing::begins_ipfix;

/// Past so many that lack a fragment, the oldest is given up.
const MAX_DATAGRAMS: usize = 256;
const MAX_STREAMS: usize = 1024;
/// Once so many segments wait behind a gap, the capture is taken to have missed what belongs there.
const MAX_WAITING_SEGMENTS: usize = 64;
const MAX_WAITING_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(super) struct Fragments {
    pending: VecDeque<(([u128; 2], u32), IpDefragBuf)>,
    given_up: u64,
}

impl Fragments {
    /// A datagram's ends and its payload, once this fragment completes it.
    pub fn add(&mut self, fragment: &Fragment<'_>) -> Option<(Packet, Vec<u8>)> {
        let place =
            self.pending.iter().rposition(|(key, _)| *key == fragment.key).unwrap_or_else(|| {
                if self.pending.len() == MAX_DATAGRAMS {
                    self.pending.pop_front();
                    self.given_up += 1;
                }
                let buffer = IpDefragBuf::new(IpNumber::UDP, Vec::new(), Vec::new());
                self.pending.push_back((fragment.key, buffer));
                self.pending.len() - 1
            });
        let (buffer, offset) =
            (&mut self.pending[place].1, IpFragOffset::try_new(fragment.offset / 8).ok()?);
        buffer.add(offset, !fragment.is_last, fragment.data).ok()?;
        if !buffer.is_complete() {
            return None;
        }
        let (datagram, _) = self.pending.remove(place)?.1.take_bufs();
        let (&[s0, s1, d0, d1, ..], payload) = datagram.split_first_chunk::<8>()?;
        let ports = [[s0, s1], [d0, d1]].map(u16::from_be_bytes);
        let ends = Ends { addresses: fragment.key.0, ports, protocol: UDP };
        Some((Packet { ends, ..Packet::default() }, payload.into()))
    }

    pub fn unfinished(&self) -> u64 {
        self.given_up + self.pending.len() as u64
    }
}

/// IPFIX over TCP.
#[derive(Default)]
pub(super) struct Streams {
    streams: BTreeMap<Ends, Stream>,
    /// How often a part of one was missing.
    pub broken: u64,
}

#[derive(Default)]
struct Stream {
    next_seq: u32,
    /// From the start of a message, unless a part is missing.
    bytes: Vec<u8>,
    waiting: Vec<(u32, Vec<u8>)>,
}

impl Streams {
    pub fn takes(&mut self, packet: &Packet, payload: &[u8]) -> bool {
        if packet.flags & SYN != 0 {
            self.streams.remove(&packet.ends);
        }
        let may_begin = self.streams.len() < MAX_STREAMS && carries_export(packet, payload);
        !payload.is_empty() && (may_begin || self.streams.contains_key(&packet.ends))
    }

    pub fn add(
        &mut self,
        packet: &Packet,
        payload: &[u8],
        mut take: impl FnMut(&Packet, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let stream = (self.streams.entry(packet.ends))
            .or_insert_with(|| Stream { next_seq: packet.seq, ..Stream::default() });
        stream.waiting.push((packet.seq, payload.into()));
        let waiting_bytes: usize = stream.waiting.iter().map(|(_, bytes)| bytes.len()).sum();
        let skips_gaps =
            stream.waiting.len() > MAX_WAITING_SEGMENTS || waiting_bytes > MAX_WAITING_BYTES;
        self.broken += stream.advance(skips_gaps, |message| take(packet, message))?;
        Ok(())
    }

    pub fn finish(&mut self, mut take: impl FnMut(&Packet, &[u8]) -> Result<()>) -> Result<()> {
        for (ends, mut stream) in std::mem::take(&mut self.streams) {
            let packet = Packet { ends, ..Packet::default() };
            self.broken += stream.advance(true, |message| take(&packet, message))?;
            self.broken += u64::from(!stream.bytes.is_empty());
        }
        Ok(())
    }
}

impl Stream {
    /// Hands on the messages that are whole, and says how many gaps it passed.
    fn advance(
        &mut self,
        skips_gaps: bool,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<u64> {
        let mut gaps = 0;
        loop {
            let ahead = |seq: u32| seq.wrapping_sub(self.next_seq) as i32;
            let nearest = self.waiting.iter().map(|(seq, _)| ahead(*seq)).zip(0..).min();
            let Some((ahead, place)) = nearest.filter(|&(ahead, _)| ahead <= 0 || skips_gaps)
            else {
                return Ok(gaps);
            };
            let (seq, segment) = self.waiting.swap_remove(place);
            if ahead > 0 {
                (self.next_seq, gaps) = (seq, gaps + 1);
                self.bytes.clear();
            }
            let new = segment.get(ahead.min(0).unsigned_abs() as usize..).unwrap_or_default();
            self.next_seq = self.next_seq.wrapping_add(new.len() as u32);
            self.bytes.extend(new);
            self.take_messages(&mut take)?;
        }
    }

    fn take_messages(&mut self, take: &mut impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        /// A message's header, and that of its first set.
        const TELLING_BYTES: usize = 20;
        let mut rest = &self.bytes[..];
        while let Some(&[_, _, high, low, ..]) = rest.first_chunk::<TELLING_BYTES>() {
            // After a gap, the next message may begin anywhere.
            if !begins_ipfix(rest) {
                rest = &rest[1..];
                continue;
            }
            let length = usize::from(u16::from_be_bytes([high, low]));
            let Some((message, after)) = rest.split_at_checked(length) else { break };
            take(message)?;
            rest = after;
        }
        self.bytes.drain(..self.bytes.len() - rest.len());
        Ok(())
    }
}
