//! The fate of each segment that awaits its ACK (RFC 6675), with losses found by RACK (RFC 8985):
//! a segment is lost once one that was sent after it has arrived, and it is overdue.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::base::ranges::{Block, RangeSet};
use crate::base::units::{Instant, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SegmentState {
    InFlight,
    Lost,
    Arrived,
}

/// Counts transmissions, and wraps. It orders those of one instant, which a real clock would tell apart.
#[derive(Clone, Copy, Debug, Default)]
struct SendOrder(u32);

impl SendOrder {
    #[inline(always)]
    fn next(&mut self) -> Self {
        self.0 = self.0.wrapping_add(1);
        *self
    }

    #[inline(always)]
    fn is_before(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() < 0
    }
}

#[derive(Clone, Copy, Debug)]
struct SentSegment {
    at: Instant,
    turn: SendOrder,
    payload: u16,
    state: SegmentState,
    is_resent: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Scoreboard {
    /// From segment `acked` on.
    segments: VecDeque<SentSegment>,
    acked: u32,
    sacked: u32,
    lost: u32,
    acked_bytes: u64,
    turn: SendOrder,
    /// The last sent of the segments that have arrived, and its round trip.
    newest_arrival: SendOrder,
    rack_rtt: Span,
    /// No first transmission before this one is still in flight.
    first_unjudged: u32,
    /// False while `repairs` holds nothing.
    is_repairing: bool,
    repairs: Option<Box<RetransmitState>>,
}

/// What only a connection that has lost something needs. The queues may hold stale entries.
#[derive(Clone, Debug, Default)]
struct RetransmitState {
    sacked: RangeSet<u32>,
    to_resend: BinaryHeap<Reverse<u32>>,
    /// In the order in which they were resent.
    resent: VecDeque<(Instant, u32)>,
    /// When the segment that was last resent had first left, and its number.
    first_copy: Option<(Instant, u32)>,
}

/// An ACK, as the scoreboard needs it.
#[derive(Clone, Copy)]
pub(super) struct AckInfo<'a> {
    pub now: Instant,
    pub next_expected: u32,
    pub blocks: &'a [Block<u32>],
    /// Whether its timestamp is that of a retransmission.
    pub echoes_resent: bool,
    /// Whether it answers a segment that had arrived before.
    pub is_duplicate: bool,
    pub min_rtt: Span,
}

/// What an ACK told.
#[derive(Clone, Copy, Default)]
pub(super) struct AckResult {
    pub delivered: u32,
    pub rtt: Option<Span>,
    last_sent: Instant,
}

impl Scoreboard {
    /// Starts afresh, and keeps its memory.
    pub fn clear(&mut self) {
        let mut segments = std::mem::take(&mut self.segments);
        segments.clear();
        *self = Self { segments, ..Self::default() };
    }

    #[inline]
    pub fn acked(&self) -> u32 {
        self.acked
    }

    #[inline]
    pub fn acked_bytes(&self) -> u64 {
        self.acked_bytes
    }

    /// The number of the next new segment.
    #[inline]
    pub fn next(&self) -> u32 {
        self.acked + self.outstanding()
    }

    #[inline]
    pub fn outstanding(&self) -> u32 {
        self.segments.len() as u32
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.segments.capacity()
    }

    /// The RFC's pipe.
    #[inline]
    pub fn in_flight(&self) -> u32 {
        self.outstanding() - self.sacked - self.lost
    }

    #[inline]
    pub fn sacked(&self) -> u32 {
        self.sacked
    }

    #[inline]
    pub fn lost(&self) -> u32 {
        self.lost
    }

    #[inline]
    pub fn add(&mut self, now: Instant, payload: u16) {
        let turn = self.turn.next();
        self.segments.push_back(SentSegment {
            at: now,
            turn,
            payload,
            state: SegmentState::InFlight,
            is_resent: false,
        });
    }

    /// Takes the lowest segment that is lost. It must then be resent.
    pub fn take_lost(&mut self) -> Option<u32> {
        loop {
            let Reverse(number) = self.repairs.as_mut()?.to_resend.pop()?;
            if self.get(number).is_some_and(|sent| sent.state == SegmentState::Lost) {
                return Some(number);
            }
        }
    }

    /// Returns its payload.
    pub fn resend(&mut self, now: Instant, number: u32) -> u16 {
        let sent = &mut self.segments[(number - self.acked) as usize];
        self.lost -= u32::from(sent.state == SegmentState::Lost);
        let repairs = self.repairs.get_or_insert_default();
        if !sent.is_resent {
            repairs.first_copy = Some((sent.at, number));
        }
        (sent.at, sent.turn, sent.state, sent.is_resent) =
            (now, self.turn.next(), SegmentState::InFlight, true);
        repairs.resent.push_back((now, number));
        self.is_repairing = true;
        sent.payload
    }

    /// `on_arrival` hears of each segment that was not yet known to have arrived.
    #[inline(always)]
    pub fn acknowledge(
        &mut self,
        report: AckInfo<'_>,
        mut on_arrival: impl FnMut(u32),
    ) -> AckResult {
        let mut news = AckResult::default();
        // An ACK that data carries may stop short of segments that are known to have arrived.
        while (self.acked < report.next_expected
            || (self.sacked > 0 && self.segments[0].state == SegmentState::Arrived))
            && let Some(sent) = self.segments.pop_front()
        {
            if sent.state == SegmentState::Arrived {
                self.sacked -= 1;
            } else {
                self.arrive(self.acked, sent, Some(report.echoes_resent), &report, &mut news);
                on_arrival(self.acked);
            }
            self.acked += 1;
            self.acked_bytes += u64::from(sent.payload);
        }
        if self.is_repairing || !report.blocks.is_empty() {
            self.take_blocks(&report, &mut news, &mut on_arrival);
        }
        news
    }

    #[inline(never)]
    fn take_blocks(
        &mut self,
        report: &AckInfo<'_>,
        news: &mut AckResult,
        on_arrival: &mut impl FnMut(u32),
    ) {
        let mut repairs = self.repairs.take().unwrap_or_default();
        while repairs.sacked.pop_reaching(self.acked).is_some() {}
        for &Block { start, end } in
            report.blocks.iter().filter(|block| block.end > report.next_expected)
        {
            let mut number = repairs.sacked.next_missing(start.max(self.acked));
            while number < end.min(self.next()) {
                let sent = self.segments[(number - self.acked) as usize];
                if sent.state != SegmentState::Arrived {
                    self.arrive(number, sent, None, report, news);
                    self.segments[(number - self.acked) as usize].state = SegmentState::Arrived;
                    self.sacked += 1;
                    on_arrival(number);
                }
                number = repairs.sacked.next_missing(number + 1);
            }
            repairs.sacked.insert(start, end);
        }
        if self.sacked == 0 && self.lost == 0 {
            repairs.to_resend.clear();
            while repairs.resent.front().is_some_and(|&(_, number)| number < self.acked) {
                repairs.resent.pop_front();
            }
        }
        self.is_repairing = self.sacked > 0 || self.lost > 0 || !repairs.resent.is_empty();
        self.repairs = Some(repairs);
    }

    /// `is_resent_copy` is what the timestamp says, which it does only for a cumulative ACK.
    #[inline(always)]
    fn arrive(
        &mut self,
        number: u32,
        sent: SentSegment,
        is_resent_copy: Option<bool>,
        report: &AckInfo<'_>,
        news: &mut AckResult,
    ) {
        let rtt = report.now - sent.at;
        self.lost -= u32::from(sent.state == SegmentState::Lost);
        news.delivered += 1;
        if sent.at >= news.last_sent {
            news.last_sent = sent.at;
            news.rtt = match is_resent_copy {
                _ if !sent.is_resent => Some(rtt),
                Some(true) => (rtt.0 >= report.min_rtt.0 / 4).then_some(rtt),
                Some(false) if !report.is_duplicate => {
                    self.first_sent(number).map(|at| report.now - at)
                }
                _ => None,
            };
        }
        // An answer that comes sooner than any has before may be to the first copy.
        let may_be_original =
            sent.is_resent && (is_resent_copy == Some(false) || rtt < report.min_rtt);
        if !may_be_original && self.newest_arrival.is_before(sent.turn) {
            (self.newest_arrival, self.rack_rtt) = (sent.turn, rtt);
        }
    }

    fn first_sent(&self, number: u32) -> Option<Instant> {
        self.repairs.as_ref()?.first_copy.filter(|copy| copy.1 == number).map(|copy| copy.0)
    }

    /// Whether [`Self::find_losses`] could find anything.
    #[inline]
    pub fn may_have_losses(&self) -> bool {
        self.is_repairing
    }

    /// Marks what is overdue by more than `reordering`. Returns when the next suspect will be, and
    /// whether a retransmission was lost.
    pub fn find_losses(&mut self, now: Instant, reordering: Span) -> (Instant, bool) {
        let (newest, patience) = (self.newest_arrival, Span(self.rack_rtt.0 + reordering.0));
        let due = |sent: SentSegment| {
            if sent.turn.is_before(newest) { sent.at + patience } else { Instant::NEVER }
        };
        let (mut next_due, mut is_lost_again) = (Instant::NEVER, false);
        self.first_unjudged = self.first_unjudged.max(self.acked);
        while let Some(&sent) = self.get(self.first_unjudged) {
            if sent.state == SegmentState::InFlight && !sent.is_resent {
                if due(sent) > now {
                    next_due = due(sent);
                    break;
                }
                self.mark_lost(self.first_unjudged);
            }
            self.first_unjudged += 1;
        }
        while let Some(&(at, number)) =
            self.repairs.as_ref().and_then(|repairs| repairs.resent.front())
        {
            if let Some(&sent) = self
                .get(number)
                .filter(|sent| sent.state == SegmentState::InFlight && sent.at == at)
            {
                if due(sent) > now {
                    return (next_due.min(due(sent)), is_lost_again);
                }
                self.mark_lost(number);
                is_lost_again = true;
            }
            self.repairs.as_mut().and_then(|repairs| repairs.resent.pop_front());
        }
        (next_due, is_lost_again)
    }

    /// After a timeout: the first segment, and all that has had a round trip to arrive (section 6.3).
    pub fn mark_lost_on_rto(&mut self, now: Instant) {
        for number in self.acked..self.next() {
            let sent = self.segments[(number - self.acked) as usize];
            if sent.state == SegmentState::InFlight
                && (number == self.acked || sent.at + self.rack_rtt <= now)
            {
                self.mark_lost(number);
            }
        }
    }

    /// Takes back the verdicts of a timeout that proved needless.
    pub fn undo_spurious_rto(&mut self) {
        for (number, sent) in (self.acked..)
            .zip(&mut self.segments)
            .filter(|(_, sent)| sent.state == SegmentState::Lost)
        {
            sent.state = SegmentState::InFlight;
            if sent.is_resent {
                self.repairs.get_or_insert_default().resent.push_front((sent.at, number));
            }
        }
        (self.lost, self.first_unjudged) = (0, self.acked);
    }

    fn mark_lost(&mut self, number: u32) {
        self.segments[(number - self.acked) as usize].state = SegmentState::Lost;
        (self.lost, self.is_repairing) = (self.lost + 1, true);
        self.repairs.get_or_insert_default().to_resend.push(Reverse(number));
    }

    fn get(&self, number: u32) -> Option<&SentSegment> {
        self.segments.get(number.checked_sub(self.acked)? as usize)
    }
}
