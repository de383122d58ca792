//! Finds the records in which one observer reports the same packets again.

use smallvec::SmallVec;

use super::points::Point;
use super::record::Record;
use crate::trace::time::SECOND;

/// Between the ingress and the egress of one router, with a clock of whole seconds.
const MAX_SKEW: u64 = SECOND as u64;
/// A queue may have dropped a few packets between the two.
const MAX_SIZE_RATIO: f64 = 1.05;
const MAX_REMEMBERED: usize = 4;

/// What a record counts in one direction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Piece {
    pub start: i64,
    pub end: i64,
    pub bytes: u64,
    pub is_sampled: bool,
    /// By which its packets entered and left.
    pub interfaces: [u32; 2],
}

impl Piece {
    pub fn of(record: &Record, side: usize, rate: u32, point: &Point) -> Self {
        Self {
            start: record.start,
            end: record.end,
            bytes: record.bytes[side],
            is_sampled: rate > 1,
            interfaces: [side, 1 - side].map(|side| point.interfaces[side ^ record.entry_side]),
        }
    }

    fn length(&self) -> u64 {
        self.end.saturating_sub(self.start).max(0) as u64
    }

    fn skew(&self, other: &Self) -> u64 {
        self.start.abs_diff(other.start).max(self.end.abs_diff(other.end))
    }

    /// As when a router balances a flow's packets over two uplinks.
    fn took_another_path(&self, other: &Self) -> bool {
        let [ours, theirs] = [self.interfaces, other.interfaces];
        !ours.contains(&0)
            && !theirs.contains(&0)
            && (ours[0] == theirs[0]) != (ours[1] == theirs[1])
    }

    /// Records without a duration can rightly be the same, and those of a few samples much alike.
    fn is_twin_of(&self, other: &Self) -> bool {
        if self.is_sampled {
            return self.skew(other) == 0 && self.bytes == other.bytes && self.length() > 0;
        }
        self.skew(other) <= MAX_SKEW
            && self.skew(other) < self.length().div_ceil(2)
            && self.bytes.max(other.bytes) as f64
                <= MAX_SIZE_RATIO * self.bytes.min(other.bytes) as f64
    }
}

/// The last pieces that counted, in one direction of a connection. They come in order of their start.
#[derive(Clone, Default)]
pub(super) struct Twins {
    /// With whether each has been repeated.
    recent: SmallVec<[(Piece, bool); MAX_REMEMBERED]>,
}

impl Twins {
    /// `is_doubled` says that the observer is known to report everything twice. Then it is enough
    /// for a piece to be like another, or to overlap one that its timeouts cut differently.
    pub fn is_repeat(&mut self, piece: Piece, is_doubled: bool) -> bool {
        if let Some(place) = self.original(piece, is_doubled) {
            self.recent[place].1 = true;
            return true;
        }
        if self.recent.len() == MAX_REMEMBERED {
            self.recent.remove(0);
        }
        self.recent.push((piece, false));
        false
    }

    pub fn original(&self, piece: Piece, is_doubled: bool) -> Option<usize> {
        self.recent.iter().position(|(earlier, is_repeated)| {
            let is_alike =
                !is_repeated && earlier.bytes == piece.bytes && earlier.skew(&piece) <= MAX_SKEW;
            let overlap = earlier.end.min(piece.end).saturating_sub(piece.start);
            let overlaps = overlap > (piece.length() / 2).min(MAX_SKEW) as i64;
            !piece.took_another_path(earlier)
                && (piece.is_twin_of(earlier) || (is_doubled && (is_alike || overlaps)))
        })
    }
}
