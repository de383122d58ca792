//! The receiving half of an endpoint: puts segments in order, and says when to acknowledge them.

use super::{Config, EcnFeedback, Wire};
use crate::base::ranges::RangeSet;
use crate::base::units::{Instant, Span};
use crate::protocol::transport::{Flags, SackBlocks, Segment, SegmentKind};

/// At the start and after a silence, so many segments each get an ACK, to speed slow start.
const QUICK_ACKS: u8 = 16;
/// The kind and the length of the option, with padding.
const SACK_OPTION_BYTES: u16 = 4;

/// What a segment in order needs comes first.
#[derive(Clone, Debug, Default)]
#[repr(C)]
pub(super) struct Receiver {
    ack_due: Instant,
    last_arrival: Instant,
    expected: u32,
    /// Until this one, segments in order mean nothing to the rest of the endpoint.
    plain_until: u32,
    ack_size: u16,
    quick_acks: u8,
    /// Whether this endpoint has been answering at once, so that its data can carry its ACKs.
    is_interactive: bool,
    /// What the next ACK echoes.
    echo: Flags,
    /// Segments that came ahead of a hole.
    held: RangeSet<u32>,
}

impl Receiver {
    pub fn new(ack_size: u16) -> Self {
        Self { ack_size, quick_acks: QUICK_ACKS, ack_due: Instant::NEVER, ..Self::default() }
    }

    /// How many segments have arrived with no hole before them.
    #[inline]
    pub fn in_order(&self) -> u32 {
        self.expected
    }

    pub fn echoes_resent(&self) -> bool {
        self.echo.has(Flags::RESENT)
    }

    #[inline]
    pub fn deadline(&self) -> Instant {
        self.ack_due
    }

    pub fn on_timer(&mut self, wire: &mut impl Wire) {
        self.is_interactive = false;
        self.acknowledge(wire);
    }

    /// `silence` is the gap after which the sender will have gone back to slow start.
    #[inline(always)]
    pub fn on_data(
        &mut self,
        config: &Config,
        now: Instant,
        data: Segment,
        silence: Span,
        wire: &mut impl Wire,
    ) {
        // Without ECN, only a part of a cut flow gets marks.
        let has_news = config.feedback != EcnFeedback::None
            || data.has(Flags::CE)
            || self.echo.has(Flags::ECE_OR_CWR);
        let is_urgent = has_news && self.note_mark(config, data, wire);
        if now - std::mem::replace(&mut self.last_arrival, now) > silence {
            self.quick_acks = QUICK_ACKS;
        }
        if data.number() != self.expected || !self.held.blocks().is_empty() {
            return self.on_disorder(data, wire);
        }
        self.take_in_order(config, now, data, is_urgent, wire);
    }

    /// Header prediction: whether a segment is the usual one, for [`Self::on_expected`].
    #[inline(always)]
    pub fn expects(&self, config: &Config, now: Instant, data: Segment) -> bool {
        data.is_plain(SegmentKind::Data)
            && data.number() == self.expected
            && self.expected < self.plain_until
            && now < self.ack_due
            && (now - self.last_arrival <= config.min_timeout || self.quick_acks == QUICK_ACKS)
    }

    /// Lets it expect the segments before `limit`, unless it has holes or marks to see to.
    #[inline(always)]
    pub fn expect_until(&mut self, config: &Config, limit: u32) {
        let is_plain = self.held.blocks().is_empty()
            && config.feedback == EcnFeedback::None
            && !self.echo.has(Flags::ECE_OR_CWR);
        self.plain_until = if is_plain { limit } else { 0 };
    }

    #[inline(always)]
    pub fn on_expected(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        self.last_arrival = now;
        let plain = Segment::duplex(SegmentKind::Data, self.expected, 0, Flags::NONE);
        self.take_in_order(config, now, plain, false, wire);
    }

    #[inline(always)]
    fn take_in_order(
        &mut self,
        config: &Config,
        now: Instant,
        data: Segment,
        is_urgent: bool,
        wire: &mut impl Wire,
    ) {
        self.expected += 1;
        let is_second = self.ack_due != Instant::NEVER;
        // Seldom written, since the next ACK would have to wait for that.
        if self.echo.has(Flags::RESENT) != data.has(Flags::RESENT) && !is_second {
            self.echo.set(Flags::RESENT, data.has(Flags::RESENT));
        }
        let is_quick = !self.is_interactive && (self.quick_acks > 0 || data.has(Flags::PSH));
        match config.delayed_ack {
            Some(delay) if !(is_second || is_quick || is_urgent) => self.ack_due = now + delay,
            _ => self.acknowledge(wire),
        }
    }

    /// Hears that this endpoint has sent data, which acknowledges the segments before `covered`.
    pub fn on_own_data(&mut self, config: &Config, now: Instant, covered: u32) {
        if self.expected > 0
            && config.delayed_ack.is_some_and(|delay| now - self.last_arrival < delay)
        {
            self.is_interactive = true;
        }
        if covered >= self.expected && !self.echo.has(Flags::ECE_OR_CWR) {
            self.ack_due = Instant::NEVER;
        }
    }

    #[inline(always)]
    pub fn acknowledge(&mut self, wire: &mut impl Wire) {
        (self.ack_due, self.quick_acks) = (Instant::NEVER, self.quick_acks.saturating_sub(1));
        wire.send(Segment::duplex(SegmentKind::Ack, self.expected, self.ack_size, self.echo));
    }

    /// Returns whether the sender should hear of this segment at once.
    #[inline(never)]
    fn note_mark(&mut self, config: &Config, data: Segment, wire: &mut impl Wire) -> bool {
        let (was_echoing, is_notice) =
            (self.echo.has(Flags::ECE_OR_CWR), data.has(Flags::ECE_OR_CWR));
        let is_echoing = data.has(Flags::CE)
            || (config.feedback != EcnFeedback::Exact && was_echoing && !is_notice);
        if config.feedback == EcnFeedback::Exact
            && is_echoing != was_echoing
            && self.ack_due != Instant::NEVER
        {
            self.acknowledge(wire);
        }
        self.echo.set(Flags::ECE_OR_CWR, is_echoing);
        is_echoing != was_echoing || is_notice
    }

    #[inline(never)]
    fn on_disorder(&mut self, data: Segment, wire: &mut impl Wire) {
        let number = data.number();
        let (mut newest, mut is_new) = (None, number >= self.expected);
        if number == self.expected {
            self.expected =
                self.held.pop_reaching(number + 1).map_or(number + 1, |block| block.end);
            self.echo.set(Flags::RESENT, data.has(Flags::RESENT));
        } else if is_new {
            let index;
            (index, is_new) = self.held.insert(number, number + 1);
            newest = Some(index);
        }
        self.ack_due = Instant::NEVER;
        let (held, flags) = (self.held.blocks(), self.echo | Flags::DSACK.when(!is_new));
        if held.is_empty() {
            return wire.send(Segment::duplex(
                SegmentKind::Ack,
                self.expected,
                self.ack_size,
                flags,
            ));
        }
        // The block that grew, and those before it in case their ACKs were lost.
        let blocks = SackBlocks::last_of(&held[..newest.map_or(held.len(), |index| index + 1)]);
        let size = self.ack_size + SACK_OPTION_BYTES + blocks.bytes();
        wire.send_selective(
            Segment::duplex(SegmentKind::SelectiveAck, self.expected, size, flags),
            blocks,
        );
    }
}
