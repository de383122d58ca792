//! Sorts packets into connections, and turns each into a flow once it has ended.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::Packet;
use super::sequence::Sequence;
use crate::error::Result;
use crate::flow::TCP;
use crate::trace::collect::{Collector, Start, seconds};
use crate::trace::ends::Ends;
use crate::trace::ends::tcp_flag::{ACK, RST, SYN};
use crate::trace::tally::{Skip, Tally};
use crate::units::Delay;

const SECOND: i64 = 1_000_000_000;
/// How long a closed connection still claims its stragglers.
const LINGER: i64 = 3 * SECOND;

pub(in crate::trace) struct Tracker<'a> {
    collector: &'a mut Collector,
    idle_timeout: i64,
    hasher: RandomState,
    /// Places in `connections`.
    index: HashTable<u32>,
    connections: Vec<Option<Connection>>,
    vacant: Vec<u32>,
    opened: u64,
    last_sweep: i64,
    packets_since_sweep: usize,
}

impl<'a> Tracker<'a> {
    pub fn new(idle_timeout: i64, collector: &'a mut Collector) -> Self {
        Self {
            collector,
            idle_timeout,
            hasher: RandomState::default(),
            index: HashTable::new(),
            connections: Vec::new(),
            vacant: Vec::new(),
            opened: 0,
            last_sweep: 0,
            packets_since_sweep: 0,
        }
    }

    #[inline]
    pub fn add(&mut self, packet: &Packet, tally: &mut Tally) -> Result<()> {
        let (ends, side) = packet.ends.canonical();
        let hash = hash(&self.hasher, &ends);
        let matches = |&place: &u32| {
            self.connections[place as usize].as_ref().is_some_and(|open| open.ends == ends)
        };
        let place = match self.index.find(hash, matches) {
            Some(&place) => place,
            None => self.reserve(hash),
        };
        let slot = &mut self.connections[place as usize];
        if let Some(ended) =
            slot.take_if(|open| !open.continues_with(packet, side, self.idle_timeout))
        {
            ended.finish(self.collector, tally)?;
        }
        let connection = slot.get_or_insert_with(|| {
            self.opened += 1;
            Connection::new(self.opened, ends, side, packet.time)
        });
        connection.add(packet, side);

        // A sweep visits every connection, so it waits until enough packets have paid for it.
        self.packets_since_sweep += 1;
        if packet.time.abs_diff(self.last_sweep) >= SECOND as u64
            && self.packets_since_sweep >= self.connections.len()
        {
            self.sweep(packet.time, tally)?;
        }
        Ok(())
    }

    pub fn finish(self, tally: &mut Tally) -> Result<()> {
        self.connections
            .into_iter()
            .flatten()
            .try_for_each(|open| open.finish(self.collector, tally))
    }

    fn reserve(&mut self, hash_of_ends: u64) -> u32 {
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.connections.push(None);
            self.connections.len() as u32 - 1
        });
        let rehash = |&place: &u32| {
            self.connections[place as usize]
                .as_ref()
                .map_or(0, |open| hash(&self.hasher, &open.ends))
        };
        self.index.insert_unique(hash_of_ends, place, rehash);
        place
    }

    fn sweep(&mut self, now: i64, tally: &mut Tally) -> Result<()> {
        (self.last_sweep, self.packets_since_sweep) = (now, 0);
        for (place, slot) in (0..).zip(&mut self.connections) {
            if let Some(ended) = slot.take_if(|open| open.has_expired(now, self.idle_timeout)) {
                if let Ok(entry) =
                    self.index.find_entry(hash(&self.hasher, &ended.ends), |&other| other == place)
                {
                    entry.remove();
                }
                self.vacant.push(place);
                ended.finish(self.collector, tally)?;
            }
        }
        Ok(())
    }
}

#[inline]
fn hash(hasher: &RandomState, Ends { addresses, ports, protocol }: &Ends) -> u64 {
    hasher.hash_one((addresses[0], addresses[1], ports[0], ports[1], protocol))
}

/// Arrays are by side, as in `ends`.
struct Connection {
    serial: u64,
    ends: Ends,
    first: i64,
    last: i64,
    first_sender: usize,
    /// Known for certain from a SYN or a SYN-ACK.
    opener: Option<usize>,
    is_closed: bool,
    packets: [u64; 2],
    datagram_bytes: [u64; 2],
    sequences: [Sequence; 2],
    /// When each side's SYN passed, until its next packet does.
    syn_times: [Option<i64>; 2],
    /// From a SYN to the same side's first ACK: a round trip, even if only one side is captured.
    handshake_time: Option<i64>,
}

impl Connection {
    fn new(serial: u64, ends: Ends, first_sender: usize, time: i64) -> Self {
        Self {
            serial,
            ends,
            first: time,
            last: time,
            first_sender,
            opener: None,
            is_closed: false,
            packets: [0; 2],
            datagram_bytes: [0; 2],
            sequences: Default::default(),
            syn_times: [None; 2],
            handshake_time: None,
        }
    }

    #[inline]
    fn has_expired(&self, now: i64, idle_timeout: i64) -> bool {
        let timeout = if self.is_closed { idle_timeout.min(LINGER) } else { idle_timeout };
        now - self.last > timeout
    }

    #[inline]
    fn continues_with(&self, packet: &Packet, side: usize, idle_timeout: i64) -> bool {
        let is_new_handshake = match packet.flags & (SYN | ACK) {
            SYN => !self.sequences[side].fits_syn(packet.seq),
            // Only the answering side may be in the capture.
            flags if flags == SYN | ACK => !self.sequences[1 - side].fits_syn_ack(packet.ack),
            _ => false,
        };
        !is_new_handshake && !self.has_expired(packet.time, idle_timeout)
    }

    #[inline]
    fn add(&mut self, packet: &Packet, side: usize) {
        (self.first, self.last) = (self.first.min(packet.time), self.last.max(packet.time));
        self.packets[side] += 1;
        if self.ends.protocol != TCP {
            self.datagram_bytes[side] += u64::from(packet.payload_bytes);
            return;
        }
        if packet.flags & SYN != 0 {
            self.opener.get_or_insert(if packet.flags & ACK == 0 { side } else { 1 - side });
            self.syn_times[side] = Some(packet.time);
        } else if let Some(syn_time) = self.syn_times[side]
            .take()
            .filter(|_| packet.flags & RST == 0 && self.opener == Some(side))
        {
            self.handshake_time = Some(packet.time - syn_time);
        }
        self.sequences[side].on_segment(packet);
        if packet.flags & (ACK | RST) == ACK {
            self.sequences[1 - side].on_ack(packet.ack, packet.time);
        }
        self.is_closed = self.sequences.iter().all(Sequence::is_closed);
    }

    /// The least time out to each end and back, added up.
    fn round_trip(&self) -> Option<Delay> {
        let [there, back] = self.sequences.each_ref().map(|sequence| sequence.least_echo);
        let nanoseconds = there
            .zip(back)
            .map(|(there, back)| there.saturating_add(back))
            .or(self.handshake_time)?;
        (nanoseconds > 0).then(|| Delay(seconds(nanoseconds)))
    }

    fn finish(self, collector: &mut Collector, tally: &mut Tally) -> Result<()> {
        let mut payload = self.datagram_bytes;
        let mut opener = self.first_sender;
        if self.ends.protocol == TCP {
            for (side, sequence) in self.sequences.iter().enumerate() {
                let missed = sequence.missed_bytes(self.sequences[1 - side].has_leapt());
                payload[side] = sequence.seen_bytes() + missed;
                if self.packets[side] > 0 {
                    tally.capture_loss_bytes += missed;
                }
            }
            if payload == [0, 0] && self.opener.is_none() {
                tally.skip(Skip::EmptyConnection);
                return Ok(());
            }
            opener = self.opener.unwrap_or_else(|| self.ends.likely_opener(self.first_sender));
        }
        let mut flow = self.ends.flow(opener, payload, self.packets.map(Some));
        flow.id = self.serial;
        flow.duration = Some(Delay(seconds(self.last - self.first)));
        flow.rtt = self.round_trip();
        collector.push(Start::Unix(self.first), flow)
    }
}
