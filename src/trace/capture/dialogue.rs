//! Cuts a connection's payload into turns: the runs of bytes that one application wrote at a time.
//!
//! A sender that waits for its window has more to send, and so stops after a full segment. One that
//! stops after a short segment has finished its message.

use super::turns::{Finished, Stretch, Turn, Turns};
use crate::trace::time::MILLISECOND;

/// The least silence that is a pause: after a short segment, and after a full one. The second is Tmix's.
const SHORT_SILENCE: i64 = 10 * MILLISECOND;
const LONG_SILENCE: i64 = 500 * MILLISECOND;
/// Up to so many bytes in the middle of the other side's message are remarks on it, as HTTP/2 makes.
const MAX_REMARK_BYTES: u64 = 1000;
/// A turn of less has not filled an initial window, and so cannot be waiting for one.
const INITIAL_WINDOW_BYTES: u64 = 14_000;
/// A silence must be this many times the usual gap between segments, or a slow link could explain it.
const GAPS_PER_SILENCE: i64 = 3;
/// After so many more silences behind short segments than behind full ones, a sender is known to rest.
const TELLING_RESTS: u8 = 4;
/// With so many more short segments than full ones, a turn was written bit by bit.
const TELLING_SHORTNESS: u32 = 16;
/// A turn's first bytes show how fast the link could take them.
const OPENING_BYTES: u64 = 8000;

/// New payload. Times are nanoseconds.
#[derive(Clone, Copy)]
pub(super) struct Piece {
    pub side: usize,
    pub time: i64,
    pub bytes: u64,
    pub fill: Fill,
    /// Whether its sender had received all that the other side had sent.
    pub has_heard_all: bool,
    /// 0 while it is unknown.
    pub round_trip: i64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Fill {
    Full,
    #[default]
    Short,
    /// Only its ACK was captured.
    Unseen,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Dialogue {
    /// Before any payload, it has no bytes and stands for the handshake.
    current: Turn,
    has_handshake: bool,
    fill: Fill,
    /// When the current turn last had a segment, and when it last had a segment or an ACK.
    last_segment: i64,
    last_progress: i64,
    /// In the current turn.
    segments: u32,
    short_segments: u32,
    /// How long its opening bytes took to pass.
    opening_time: i64,
    rests: u8,
    /// What the other side has said since the current turn's last segment.
    interjected: u32,
    earlier: Option<Box<Turns>>,
}

impl Dialogue {
    /// The first turn's pause runs from the last packet of the handshake.
    pub fn on_handshake(&mut self, side: usize, time: i64) {
        if self.current.bytes == 0 {
            (self.current.side, self.current.begins) = (side as u8, time);
            (self.last_segment, self.has_handshake) = (time, true);
        }
    }

    /// The time that repairs take is no pause.
    pub fn on_resent(&mut self, side: usize, time: i64) {
        if side == usize::from(self.current.side) {
            (self.last_segment, self.last_progress) = (time, time);
        }
    }

    #[inline]
    pub fn on_acknowledged(&mut self, side: usize, time: i64) {
        if side == usize::from(self.current.side) {
            self.last_progress = time;
        }
    }

    #[inline]
    pub fn follows_at_once(&self, side: usize, time: i64) -> bool {
        side == usize::from(self.current.side)
            && self.current.bytes > 0
            && time.saturating_sub(self.last_segment) <= SHORT_SILENCE
    }

    /// Whether the other side is in the middle of a message.
    pub fn is_listening(&self, side: usize) -> bool {
        side != usize::from(self.current.side) && self.fill == Fill::Full
    }

    #[inline]
    pub fn add(&mut self, piece: Piece) {
        if self.follows_at_once(piece.side, piece.time) || self.finds_turn_for(piece) {
            if self.current.bytes < OPENING_BYTES {
                self.opening_time = piece.time.saturating_sub(self.current.begins);
            }
            self.current.bytes += piece.bytes;
            self.segments = self.segments.saturating_add(1);
            self.short_segments =
                self.short_segments.saturating_add((piece.fill == Fill::Short).into());
            (self.fill, self.last_segment, self.last_progress, self.interjected) =
                (piece.fill, piece.time, piece.time, 0);
        }
    }

    /// Makes the piece's turn the current one, unless the piece only runs alongside that.
    #[inline(never)]
    fn finds_turn_for(&mut self, piece: Piece) -> bool {
        let silence = piece.time.saturating_sub(self.last_segment);
        let is_long = piece.time.saturating_sub(self.last_progress)
            > LONG_SILENCE.max(piece.round_trip.saturating_mul(2));
        let is_same_side = piece.side == usize::from(self.current.side);
        let is_new = if self.current.bytes == 0 {
            true
        } else if is_same_side {
            self.has_rested(silence, piece.round_trip) || is_long
        } else {
            let max_silence = match piece.round_trip {
                rtt @ 1.. => SHORT_SILENCE.max(rtt.saturating_mul(2)),
                _ => LONG_SILENCE / 2,
            };
            let is_over = self.fill != Fill::Full
                || silence > max_silence
                || u64::from(self.interjected) + piece.bytes > MAX_REMARK_BYTES;
            piece.has_heard_all && is_over
        };
        if is_new {
            let gap = if self.current.bytes > 0 || self.has_handshake { silence.max(0) } else { 0 };
            self.close_turn();
            let (side, is_reply, begins) = (piece.side as u8, !is_same_side, piece.time);
            self.current = Turn { side, is_reply, begins, gap, ..Turn::default() };
        } else if !is_same_side && !self.takes_back_remark(piece) {
            self.current.alongside += piece.bytes;
            self.interjected =
                self.interjected.saturating_add(piece.bytes.min(MAX_REMARK_BYTES) as u32);
            return false;
        }
        true
    }

    /// Whether a silence after a short segment is the application's, and not a wait for the window.
    fn has_rested(&mut self, silence: i64, round_trip: i64) -> bool {
        let usual_gap =
            self.last_segment.saturating_sub(self.current.begins) / i64::from(self.segments.max(1));
        if silence <= usual_gap.saturating_mul(GAPS_PER_SILENCE) {
            return false;
        }
        self.rests = if self.fill == Fill::Short {
            (self.rests + 1).min(2 * TELLING_RESTS)
        } else {
            self.rests.saturating_sub(TELLING_RESTS / 2)
        };
        let outlasts_window =
            silence > if round_trip > 0 { round_trip.saturating_mul(2) } else { LONG_SILENCE / 2 };
        self.fill == Fill::Short
            && (outlasts_window
                || self.current.bytes < INITIAL_WINDOW_BYTES
                || self.rests >= TELLING_RESTS)
    }

    /// A small turn was only a remark, if the message before it goes on without having heard it.
    fn takes_back_remark(&mut self, piece: Piece) -> bool {
        let remark = self.current;
        let goes_on = piece.fill == Fill::Full
            && remark.bytes <= MAX_REMARK_BYTES
            && remark.alongside == 0
            && remark.is_reply
            && remark.gap.saturating_add(piece.time.saturating_sub(remark.begins))
                < piece.round_trip;
        let earlier = self.earlier.as_mut().filter(|_| goes_on);
        let Some(message) = earlier.and_then(|turns| turns.take_last(piece.side)) else {
            return false;
        };
        self.current = Turn { alongside: message.alongside + remark.bytes, ..message };
        (self.segments, self.short_segments) =
            (message.bytes.div_ceil(piece.bytes.max(1)) as u32, 0);
        true
    }

    fn close_turn(&mut self) {
        if self.current.bytes > 0 {
            let stretch = self.stretch();
            self.earlier.get_or_insert_default().push(self.current, stretch);
        }
        (self.segments, self.short_segments) = (0, 0);
    }

    fn stretch(&self) -> Stretch {
        let Turn { side, begins, bytes, .. } = self.current;
        let length = self.last_segment.saturating_sub(begins).max(0);
        Stretch {
            side: side.into(),
            start: begins,
            length,
            bytes,
            is_written_bit_by_bit: self.short_segments
                >= (self.segments - self.short_segments).saturating_add(TELLING_SHORTNESS),
            opened_faster: 4.0 * self.opening_time as f64 * (bytes as f64)
                < length as f64 * OPENING_BYTES as f64,
        }
    }

    pub fn finish(self) -> Finished {
        let stretch = self.stretch();
        self.earlier.map_or_else(Turns::default, |earlier| *earlier).finish(self.current, stretch)
    }
}
