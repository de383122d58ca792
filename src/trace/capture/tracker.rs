//! Sorts packets into connections, and lets each go once it has ended.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::connection::{Connection, Timeouts};
use super::copies::Copies;
use super::frames::BATCH;
use super::load::LoadLog;
use super::packet::{Packet, Piece};
use crate::base::error::Result;
use crate::base::units::human;
use crate::model::flow::{LoadSeries, TCP};
use crate::model::outcome::WarningCode;
use crate::trace::TraceOptions;
use crate::trace::collect::Collector;
use crate::trace::ends::Ends;
use crate::trace::ends::tcp_flag::{ACK, FIN};
use crate::trace::read_stats::ReadStats;
use crate::trace::skip::Skip;
use crate::trace::time::{SECOND, seconds};

/// About 500 MB of state. Past it, the half that has been silent longest is ended.
const MAX_OPEN: usize = if cfg!(test) { 1000 } else { 1_000_000 };
/// In packets. Without it, flows of one packet would never pay for a sweep.
const WORK_PER_OPENING: usize = 4;
const MAX_FRAGMENTED: usize = 4096;
/// The share of the payload in unopened tunnels that is worth a warning.
const NOTABLE_TUNNEL_SHARE: f64 = 0.1;

/// With fewer, the last to begin says little of when their capture ended.
const MANY_CONNECTIONS: u64 = 30;

/// When the last connection of a capture began.
#[derive(Clone, Copy)]
pub(in crate::trace) struct LastOpening {
    /// After the first.
    pub seconds: f64,
    /// Whether what follows is only the rest of connections, and not the bulk of the traffic.
    pub is_the_end: bool,
}

pub(in crate::trace) struct Tracker<'a> {
    collector: &'a mut Collector,
    timeouts: Timeouts,
    hasher: RandomState,
    /// Places in `connections`.
    index: HashTable<u32>,
    connections: Vec<Option<Connection>>,
    vacant: Vec<u32>,
    /// The first fragments of TCP segments, by their addresses and identification.
    first_fragments: HashMap<([u128; 2], u32), Packet>,
    copies: Copies,
    load: LoadLog,
    pub has_several_files: bool,
    opened: u64,
    evicted: u64,
    payload_bytes: u64,
    tunnel_bytes: u64,
    first_time: i64,
    latest_time: i64,
    /// When the latest connection began, and the payload that had passed by then.
    last_opening: (i64, u64),
    last_sweep: i64,
    work_since_sweep: usize,
}

impl<'a> Tracker<'a> {
    pub fn new(options: &TraceOptions, collector: &'a mut Collector) -> Self {
        Self {
            collector,
            timeouts: Timeouts {
                idle: options.idle_timeout,
                established: options.idle_timeout.max(options.min_established_timeout),
            },
            hasher: RandomState::default(),
            index: HashTable::new(),
            connections: Vec::new(),
            vacant: Vec::new(),
            first_fragments: HashMap::default(),
            copies: Copies::default(),
            load: LoadLog::default(),
            has_several_files: false,
            opened: 0,
            evicted: 0,
            payload_bytes: 0,
            tunnel_bytes: 0,
            first_time: i64::MAX,
            latest_time: i64::MIN,
            last_opening: (i64::MIN, 0),
            last_sweep: 0,
            work_since_sweep: 0,
        }
    }

    /// Takes up to a batch of packets.
    #[inline(never)]
    pub fn add(&mut self, packets: &[Packet], stats: &mut ReadStats) -> Result<()> {
        let (mut hashes, mut guesses) = ([0; BATCH], [None; BATCH]);
        for (hash_of_ends, packet) in hashes.iter_mut().zip(packets) {
            *hash_of_ends = hash(&self.hasher, &packet.ends);
            self.latest_time = self.latest_time.max(packet.time);
            stats.max_disorder = stats.max_disorder.max(self.latest_time - packet.time);
        }
        for (guess, &hash) in guesses.iter_mut().zip(&hashes[..packets.len()]) {
            *guess = self.index.find(hash, |_| true).copied();
        }
        for &place in guesses.iter().flatten() {
            self.connections[place as usize].iter().for_each(Connection::warm);
        }
        for ((packet, hash), guess) in packets.iter().zip(hashes).zip(guesses) {
            // Where a capture has one point of view, TCP's own numbers show its copies.
            let may_be_copy = packet.point != 0 || packet.ends.protocol != TCP;
            if may_be_copy && self.copies.is_copy(packet) {
                stats.skip(Skip::Duplicate);
            } else if packet.piece != Piece::Whole && packet.ends.protocol == TCP {
                self.add_fragment(*packet, stats)?;
            } else {
                self.take_in(packet, hash, guess, stats)?;
            }
        }
        Ok(())
    }

    /// A later fragment becomes a segment of its own, further on in the first one's sequence.
    #[cold]
    fn add_fragment(&mut self, packet: Packet, stats: &mut ReadStats) -> Result<()> {
        let key = (packet.ends.addresses, packet.id);
        let Piece::Later(offset) = packet.piece else {
            if self.first_fragments.len() == MAX_FRAGMENTED {
                self.first_fragments.clear();
            }
            self.first_fragments.insert(key, packet);
            return self.add_segment(&Packet { flags: packet.flags & !FIN, ..packet }, stats);
        };
        let Some(&first @ Packet { piece: Piece::First(first_bytes), .. }) =
            self.first_fragments.get(&key)
        else {
            stats.skip(Skip::LaterFragment);
            return Ok(());
        };
        let header_bytes = u32::from(first_bytes).wrapping_sub(first.payload_bytes);
        let seq = first.seq.wrapping_add(offset.into()).wrapping_sub(header_bytes);
        let flags = first.flags & ACK;
        let Packet { time, payload_bytes, .. } = packet;
        self.add_segment(&Packet { time, payload_bytes, seq, flags, ..first }, stats)
    }

    #[inline(never)]
    fn add_segment(&mut self, packet: &Packet, stats: &mut ReadStats) -> Result<()> {
        self.take_in(packet, hash(&self.hasher, &packet.ends), None, stats)
    }

    /// `guess` is where the packet's connection probably is.
    #[inline(always)]
    fn take_in(
        &mut self,
        packet: &Packet,
        hash: u64,
        guess: Option<u32>,
        stats: &mut ReadStats,
    ) -> Result<()> {
        let (ends, side) = packet.ends.canonical();
        let matches = |&place: &u32| {
            self.connections[place as usize].as_ref().is_some_and(|open| open.ends == ends)
        };
        let place = match guess.filter(matches).or_else(|| self.index.find(hash, matches).copied())
        {
            Some(place) => place,
            None => self.reserve(hash, stats)?,
        };
        let slot = &mut self.connections[place as usize];
        if let Some(ended) = slot.take_if(|open| !open.continues_with(packet, side, self.timeouts))
        {
            ended.finish(self.first_time, self.collector, stats)?;
        }
        let connection = slot.get_or_insert_with(|| {
            (self.opened, self.first_time) = (self.opened + 1, self.first_time.min(packet.time));
            self.work_since_sweep += WORK_PER_OPENING;
            self.last_opening = (self.last_opening.0.max(packet.time), self.payload_bytes);
            let has_other_views = packet.point != 0 || self.has_several_files;
            let is_translated = has_other_views && self.copies.is_translated(packet);
            Connection::new(self.opened, ends, side, packet, is_translated)
        });
        let fresh_bytes = connection.add(packet, side, self.payload_bytes, stats);
        self.load.add(packet.time, fresh_bytes);
        self.payload_bytes += u64::from(packet.payload_bytes);
        self.tunnel_bytes += if packet.is_tunnel { packet.payload_bytes.into() } else { 0 };

        // A sweep visits every connection, so it waits until enough packets have paid for it.
        self.work_since_sweep += 1;
        if packet.time.abs_diff(self.last_sweep) >= SECOND as u64
            && self.work_since_sweep >= 2 * self.connections.len()
        {
            (self.last_sweep, self.work_since_sweep) = (packet.time, 0);
            let timeouts = self.timeouts;
            self.sweep(|open| open.has_expired(packet.time, timeouts), stats)?;
        }
        Ok(())
    }

    pub fn last_opening(&self) -> LastOpening {
        let (time, bytes_before) = self.last_opening;
        let is_the_end = self.opened >= MANY_CONNECTIONS && 2 * bytes_before >= self.payload_bytes;
        LastOpening { seconds: seconds(time.saturating_sub(self.first_time)), is_the_end }
    }

    pub fn finish(self, stats: &mut ReadStats) -> Result<LoadSeries> {
        if self.evicted > 0 {
            let (max, evicted) = (human::count(MAX_OPEN as u64), human::count(self.evicted));
            stats.warn(WarningCode::Evicted, format!("over {max} connections were open at once, so {evicted} were ended early and may be split; lower --idle-timeout"));
        }
        let tunnel_share = self.tunnel_bytes as f64 / stats.capture.ip_bytes as f64;
        if tunnel_share > NOTABLE_TUNNEL_SHARE {
            let share = human::percent(tunnel_share.min(1.0));
            stats.warn(WarningCode::Tunnels, format!("{share} of the traffic is in tunnels that are each read as one flow: --decapsulate left them closed, or their contents are not IP or lie beyond the snap length"));
        }
        for open in self.connections.into_iter().flatten() {
            open.finish(self.first_time, self.collector, stats)?;
        }
        Ok(self.load.finish())
    }

    fn reserve(&mut self, hash_of_ends: u64, stats: &mut ReadStats) -> Result<u32> {
        if self.index.len() == MAX_OPEN {
            let mut ages: Vec<_> = self.connections.iter().flatten().map(Connection::age).collect();
            let median = *ages.select_nth_unstable(MAX_OPEN / 2).1;
            self.sweep(|open| open.age() < median, stats)?;
            self.evicted += (MAX_OPEN - self.index.len()) as u64;
        }
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.connections.push(None);
            self.connections.len() as u32 - 1
        });
        let rehash = |&place: &u32| {
            let open = self.connections[place as usize].as_ref();
            open.map_or(0, |open| hash(&self.hasher, &open.ends))
        };
        self.index.insert_unique(hash_of_ends, place, rehash);
        Ok(place)
    }

    fn sweep(
        &mut self,
        has_ended: impl Fn(&Connection) -> bool,
        stats: &mut ReadStats,
    ) -> Result<()> {
        for (place, slot) in (0..).zip(&mut self.connections) {
            if let Some(ended) = slot.take_if(|open| has_ended(open)) {
                let hash = hash(&self.hasher, &ended.ends);
                if let Ok(entry) = self.index.find_entry(hash, |&other| other == place) {
                    entry.remove();
                }
                self.vacant.push(place);
                ended.finish(self.first_time, self.collector, stats)?;
            }
        }
        Ok(())
    }
}

/// The same for both directions.
#[inline]
fn hash(hasher: &RandomState, Ends { addresses, ports, protocol }: &Ends) -> u64 {
    let end = |side: usize| {
        hasher.hash_one((addresses[side], u32::from(ports[side]) << 8 | u32::from(*protocol)))
    };
    end(0).wrapping_add(end(1))
}
