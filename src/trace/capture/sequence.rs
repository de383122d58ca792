//! One direction of a TCP connection: which bytes it carried, and how soon they were acknowledged.
//!
//! Positions are sequence numbers unwrapped, counted from the first byte known. A position far
//! from all before it is believed only once a second packet bears it out.

use super::Packet;
use crate::base::ranges::RangeSet;
use crate::trace::ends::tcp_flag::{FIN, RST, SYN};

/// A step is believed at once if it is no longer than all that came before, within these bounds.
const USUAL_STEP: i64 = 256 << 10;
const MAX_STEP: i64 = 16 << 20;
/// No window is larger, so no gap of more can be payload that the capture missed.
const MAX_GAP: i64 = 1 << 30;
/// 100 Gb/s.
const MAX_BYTES_PER_NANOSECOND: f64 = 12.5;
/// Past this many separate ranges, the lowest are only counted.
const MAX_RANGES: usize = 4096;

#[derive(Clone, Debug, Default)]
pub(super) struct Sequence {
    /// The sequence number at position 0, once there is one.
    base: Option<u32>,
    has_syn: bool,
    /// The highest position believed, and when it was seen.
    front: i64,
    front_time: i64,
    seen: RangeSet<i64>,
    /// From the first position known to carry payload, to the highest acknowledged.
    acked: Option<(i64, i64)>,
    /// Whether the highest ACK added a single number, as it would for a FIN.
    ends_on_lone_step: bool,
    fin: Option<i64>,
    /// The end of the segment being timed, and when it passed.
    timed: Option<(i64, i64)>,
    /// When the last new payload passed.
    last_payload_time: i64,
    /// The least time from a segment passing the capture to its ACK passing back.
    pub min_echo: Option<i64>,
    echoes: u32,
    echo_sum: i64,
    /// Whether payload ever came twice or out of turn, as it does after a loss.
    pub is_disordered: bool,
    /// The most that was unacknowledged, as the capture saw it.
    pub peak_flight: u32,
    oddities: Option<Box<Oddities>>,
}

/// What few connections need.
#[derive(Clone, Debug, Default)]
struct Oddities {
    /// The base that another SYN-ACK proposed.
    rival_base: Option<u32>,
    /// A far position that awaits a second witness, and whether an ACK gave it.
    doubted: Option<(i64, bool)>,
    has_leapt: bool,
    /// Bytes leapt over that could have been payload, and bytes that could not.
    likely_gaps: i64,
    unlikely_gaps: i64,
    /// Payload in ranges that were let go, and where the first and the last of them lay.
    forgotten: i64,
    forgotten_extent: Option<(i64, i64)>,
}

impl Sequence {
    /// Whether a SYN with this number opens the stream that has been seen, and not another.
    pub fn fits_syn(&self, seq: u32) -> bool {
        self.base.is_none_or(|base| base == seq.wrapping_add(1))
    }

    /// Likewise for the peer's SYN-ACK, which with Fast Open may acknowledge data too.
    pub fn fits_syn_ack(&self, ack: u32) -> bool {
        self.base.is_none_or(|base| i64::from(ack.wrapping_sub(base)) <= self.front)
    }

    #[inline]
    pub fn warm(&self) {
        let Self { front, acked, seen, has_syn, .. } = self;
        std::hint::black_box((*front, acked.is_some(), seen.blocks().len(), *has_syn));
    }

    fn has_progress(&self) -> bool {
        self.front != 0 || !self.seen.blocks().is_empty()
    }

    #[inline]
    pub fn front(&self) -> i64 {
        self.front
    }

    #[inline]
    pub fn acknowledged(&self) -> i64 {
        self.acked.map_or(0, |(_, highest)| highest)
    }

    pub fn mean_echo(&self) -> Option<i64> {
        self.echo_sum.checked_div(self.echoes.into())
    }

    /// Whether its FIN has been acknowledged.
    pub fn is_closed(&self) -> bool {
        self.fin.zip(self.acked).is_some_and(|(fin, (_, acked))| acked > fin)
    }

    /// Takes in a packet sent in this direction.
    #[inline(always)]
    pub fn on_segment(&mut self, packet: &Packet) {
        let is_next =
            self.base.is_some_and(|base| base.wrapping_add(self.front as u32) == packet.seq);
        if !is_next || packet.flags & (SYN | FIN | RST) != 0 || self.oddities.is_some() {
            return self.on_any_segment(packet);
        }
        // Most packets carry on from the last.
        let end = self.front + i64::from(packet.payload_bytes);
        if packet.payload_bytes > 0 {
            if packet.payload_bytes > USUAL_STEP as u32 || !self.seen.extend_last(self.front, end) {
                return self.on_any_segment(packet);
            }
            self.time_segment(end, packet.time);
        }
        (self.front, self.front_time) = (end, packet.time);
    }

    #[inline(always)]
    fn time_segment(&mut self, end: i64, time: i64) {
        self.timed.get_or_insert((end, time));
        self.last_payload_time = time;
        self.peak_flight =
            self.peak_flight.max((end - self.acknowledged()).clamp(0, MAX_GAP) as u32);
    }

    #[inline(never)]
    fn on_any_segment(&mut self, packet: &Packet) {
        let is_syn = packet.flags & SYN != 0;
        let first = packet.seq.wrapping_add(is_syn.into());
        if (is_syn && !self.on_syn(first, packet.time))
            || (packet.flags & RST != 0 && packet.payload_bytes == 0)
        {
            return;
        }
        let start = self.position(first);
        let (end, is_resent) = (start + i64::from(packet.payload_bytes), start < self.front);
        if end > start {
            self.is_disordered |=
                end > start + 1 && self.seen.blocks().last().is_some_and(|last| last.end != start);
            self.note_payload(start, end);
        }
        if !self.believes(end, false, packet.time) {
            return;
        }
        if packet.flags & FIN != 0 {
            self.fin = Some(end);
        }
        // The ACK of a resent segment may be for either copy.
        if end > start && is_resent {
            self.timed = None;
        } else if end > start {
            self.time_segment(end, packet.time);
        }
    }

    /// Takes in the acknowledgement number of a packet sent the other way, and says whether it is news.
    #[inline(always)]
    pub fn on_ack(&mut self, number: u32, time: i64) -> bool {
        let before = self.acknowledged();
        let repeats = self.acked.is_some()
            && self.oddities.is_none()
            && self.base.is_some_and(|base| base.wrapping_add(before as u32) == number);
        if !repeats {
            self.on_new_ack(number, time);
        }
        self.acknowledged() > before
    }

    #[inline(always)]
    fn on_new_ack(&mut self, number: u32, time: i64) {
        let position = self.position(number);
        if !self.believes(position, true, time) {
            return;
        }
        self.note_ack(position);
        if let Some((_, sent)) = self.timed.take_if(|(end, _)| position >= *end) {
            // An ACK that covers later segments too has waited for those.
            let covers_all = self.seen.blocks().last().is_some_and(|last| position >= last.end);
            let sent = if covers_all { sent.max(self.last_payload_time) } else { sent };
            (self.echoes, self.echo_sum) =
                (self.echoes.saturating_add(1), self.echo_sum.saturating_add(time - sent));
            self.min_echo =
                self.min_echo.into_iter().chain(Some(time - sent).filter(|echo| *echo >= 0)).min();
        }
    }

    /// Returns false for a SYN that belongs to no stream here.
    fn on_syn(&mut self, first: u32, time: i64) -> bool {
        if self.base.is_some_and(|base| base != first) {
            if self.has_progress() {
                return false;
            }
            self.oddities().rival_base = self.base;
        }
        (self.base, self.has_syn) = (Some(first), true);
        if self.acked.is_none() {
            self.timed = Some((0, time));
        }
        true
    }

    #[inline]
    fn position(&mut self, number: u32) -> i64 {
        if !self.has_progress()
            && let Some(oddities) =
                self.oddities.as_mut().filter(|oddities| oddities.rival_base == Some(number))
        {
            std::mem::swap(&mut oddities.rival_base, &mut self.base);
        }
        let at_front = self.base.get_or_insert(number).wrapping_add(self.front as u32);
        self.front + i64::from(number.wrapping_sub(at_front) as i32)
    }

    #[inline]
    fn believes(&mut self, position: i64, is_ack: bool, time: i64) -> bool {
        if !(-MAX_STEP..=self.front.clamp(USUAL_STEP, MAX_STEP)).contains(&(position - self.front))
        {
            return self.believes_leap(position, is_ack, time);
        }
        if position >= self.front {
            (self.front, self.front_time) = (position, time);
        }
        true
    }

    #[cold]
    fn believes_leap(&mut self, position: i64, is_ack: bool, time: i64) -> bool {
        let (front, elapsed) = (self.front, time.saturating_sub(self.front_time));
        let had_payload = front != 0;
        let oddities = self.oddities();
        let witness = oddities.doubted.replace((position, is_ack));
        let is_borne_out = |&(first, was_ack): &(i64, bool)| {
            (first, was_ack) != (position, is_ack) && (position - first).abs() <= MAX_STEP
        };
        let Some((first, was_ack)) = witness.filter(is_borne_out) else { return false };
        let gap = (first.min(position) - front).max(0);
        let is_far = (first - front).abs() > MAX_STEP;
        (oddities.doubted, oddities.has_leapt) = (None, oddities.has_leapt || is_far);
        let gap = if is_far { gap } else { 0 };
        if had_payload && gap <= MAX_GAP && gap as f64 <= elapsed as f64 * MAX_BYTES_PER_NANOSECOND
        {
            oddities.likely_gaps += gap;
        } else {
            oddities.unlikely_gaps += gap;
        }
        (self.front, self.front_time, self.timed) = (first.max(position), time, None);
        if was_ack {
            self.note_ack(first);
        }
        true
    }

    #[inline]
    fn note_ack(&mut self, position: i64) {
        let (first, highest) = self.acked.unwrap_or_else(|| {
            let mut starts = self.seen.blocks().iter().map(|block| block.start);
            let first_payload = starts.find(|start| *start >= -MAX_STEP);
            let first =
                if self.has_syn { 0 } else { first_payload.unwrap_or(position).min(position) };
            (first, first)
        });
        if position > highest {
            self.ends_on_lone_step = position == highest + 1;
        }
        self.acked = Some((first, highest.max(position)));
    }

    #[inline(always)]
    fn note_payload(&mut self, mut start: i64, end: i64) {
        if let Some((_, floor)) =
            self.oddities.as_ref().and_then(|oddities| oddities.forgotten_extent)
        {
            start = start.max(floor);
        }
        if start < end && self.seen.insert(start, end).0 >= MAX_RANGES {
            self.forget_lowest_ranges();
        }
    }

    #[cold]
    fn forget_lowest_ranges(&mut self) {
        let (lowest, kept) = self.seen.blocks().split_at(MAX_RANGES / 2);
        let forgotten: i64 = lowest.iter().map(|block| block.end - block.start).sum();
        let (start, end) = (lowest[0].start, lowest[lowest.len() - 1].end);
        self.seen = kept.iter().copied().collect();
        let oddities = self.oddities();
        oddities.forgotten += forgotten;
        oddities.forgotten_extent =
            Some((oddities.forgotten_extent.map_or(start, |(first, _)| first), end));
    }

    fn oddities(&mut self) -> &mut Oddities {
        self.oddities.get_or_insert_default()
    }

    pub fn has_leapt(&self) -> bool {
        self.oddities.as_ref().is_some_and(|oddities| oddities.has_leapt)
    }

    /// The payload that was captured, each byte once.
    pub fn seen_bytes(&self) -> u64 {
        let forgotten = self.oddities.as_ref().map_or(0, |oddities| oddities.forgotten);
        (forgotten + self.seen.blocks().iter().map(|block| block.end - block.start).sum::<i64>())
            as u64
    }

    /// From the first payload that was captured to the last, with the gaps.
    pub fn span(&self) -> u64 {
        let forgotten = self.oddities.as_ref().and_then(|oddities| oddities.forgotten_extent);
        let blocks = self.seen.blocks();
        let first = forgotten.map(|(first, _)| first).or(blocks.first().map(|block| block.start));
        first.zip(blocks.last()).map_or(0, |(first, last)| (last.end - first) as u64)
    }

    /// The payload that was acknowledged but not captured. When both directions leap, a new
    /// connection has taken over the ports unseen, and nothing was sent in between.
    pub fn missed_bytes(&self, peer_has_leapt: bool) -> u64 {
        let Some((first, highest)) = self.acked else { return 0 };
        let blocks = self.seen.blocks();
        let may_be_fin = self.ends_on_lone_step && blocks.last().is_none_or(|b| b.end < highest);
        let last = self.fin.map_or(highest - i64::from(may_be_fin), |fin| highest.min(fin));
        let overlaps = blocks.iter().map(|b| (b.end.min(last) - b.start.max(first)).max(0));
        let discounted = self.oddities.as_ref().map_or(0, |oddities| {
            oddities.forgotten
                + oddities.unlikely_gaps
                + if peer_has_leapt { oddities.likely_gaps } else { 0 }
        });
        (last - first - overlaps.sum::<i64>() - discounted).max(0) as u64
    }
}
