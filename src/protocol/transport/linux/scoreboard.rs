//! The fate of each segment that awaits its ACK (RFC 6675), with losses found by RACK (RFC 8985):
//! a segment is lost once one that was sent after it has arrived, and it is overdue.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::sent::{SegmentState, SendOrder, SentSegment, SentSegments};
use crate::base::ranges::{Block, RangeSet};
use crate::base::units::{Instant, Span};

#[derive(Clone, Debug, Default)]
pub(super) struct Scoreboard {
    segments: SentSegments,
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
        self.segments.acked
    }

    #[inline]
    pub fn acked_bytes(&self) -> u64 {
        self.acked_bytes
    }

    /// The number of the next new segment.
    #[inline]
    pub fn next(&self) -> u32 {
        self.segments.next
    }

    #[inline]
    pub fn outstanding(&self) -> u32 {
        self.segments.next - self.segments.acked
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

    #[inline(always)]
    pub fn add(&mut self, now: Instant, payload: u16) {
        let turn = self.turn.next();
        self.segments.push(SentSegment {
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
            if self.segments.get(number).is_some_and(|sent| sent.state == SegmentState::Lost) {
                return Some(number);
            }
        }
    }

    /// Returns its payload.
    pub fn resend(&mut self, now: Instant, number: u32) -> u16 {
        let sent = &mut self.segments[number];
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

    /// [`Self::acknowledge`], for an ACK of new data while nothing is lost, resent or out of order. Returns the round trip.
    #[inline(always)]
    pub fn acknowledge_in_order(&mut self, now: Instant, next_expected: u32) -> Span {
        let first = std::mem::replace(&mut self.segments.acked, next_expected);
        let (delivered, last) = (next_expected - first, self.segments[next_expected - 1]);
        // Nearly all ACKs are for one segment or two, and a loop's end could not be predicted.
        let of_first = u64::from(self.segments[first].payload) * u64::from(delivered > 1);
        self.acked_bytes += of_first + u64::from(last.payload);
        if delivered > 2 {
            self.acked_bytes += self.payload_of(first + 1..next_expected - 1);
        }
        if self.newest_arrival.is_before(last.turn) {
            (self.newest_arrival, self.rack_rtt) = (last.turn, now - last.at);
        }
        now - last.at
    }

    #[inline(never)]
    fn payload_of(&self, numbers: std::ops::Range<u32>) -> u64 {
        numbers.map(|number| u64::from(self.segments[number].payload)).sum()
    }

    /// Where the record of the next segment to be acknowledged lies.
    #[inline(always)]
    pub fn address_of_oldest(&self) -> *const u8 {
        self.segments.address_of_oldest()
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
        while let Some(&sent) = self.segments.get(self.segments.acked)
            && (self.segments.acked < report.next_expected || sent.state == SegmentState::Arrived)
        {
            if sent.state == SegmentState::Arrived {
                self.sacked -= 1;
            } else {
                self.arrive(
                    self.segments.acked,
                    sent,
                    Some(report.echoes_resent),
                    &report,
                    &mut news,
                );
                on_arrival(self.segments.acked);
            }
            self.segments.acked += 1;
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
        while repairs.sacked.pop_reaching(self.segments.acked).is_some() {}
        for &Block { start, end } in
            report.blocks.iter().filter(|block| block.end > report.next_expected)
        {
            let mut number = repairs.sacked.next_missing(start.max(self.segments.acked));
            while number < end.min(self.next()) {
                let sent = self.segments[number];
                if sent.state != SegmentState::Arrived {
                    self.arrive(number, sent, None, report, news);
                    self.segments[number].state = SegmentState::Arrived;
                    self.sacked += 1;
                    on_arrival(number);
                }
                number = repairs.sacked.next_missing(number + 1);
            }
            repairs.sacked.insert(start, end);
        }
        if self.sacked == 0 && self.lost == 0 {
            repairs.to_resend.clear();
            while repairs.resent.front().is_some_and(|&(_, number)| number < self.segments.acked) {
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
        self.first_unjudged = self.first_unjudged.max(self.segments.acked);
        while let Some(&sent) = self.segments.get(self.first_unjudged) {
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
                .segments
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
        for number in self.segments.acked..self.next() {
            let sent = self.segments[number];
            if sent.state == SegmentState::InFlight
                && (number == self.segments.acked || sent.at + self.rack_rtt <= now)
            {
                self.mark_lost(number);
            }
        }
    }

    /// Takes back the verdicts of a timeout that proved needless.
    pub fn undo_spurious_rto(&mut self) {
        for number in self.segments.acked..self.next() {
            let sent = &mut self.segments[number];
            if sent.state != SegmentState::Lost {
                continue;
            }
            sent.state = SegmentState::InFlight;
            if sent.is_resent {
                self.repairs.get_or_insert_default().resent.push_front((sent.at, number));
            }
        }
        (self.lost, self.first_unjudged) = (0, self.segments.acked);
    }

    fn mark_lost(&mut self, number: u32) {
        self.segments[number].state = SegmentState::Lost;
        (self.lost, self.is_repairing) = (self.lost + 1, true);
        self.repairs.get_or_insert_default().to_resend.push(Reverse(number));
    }
}
