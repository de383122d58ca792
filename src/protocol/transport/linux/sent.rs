//! The segments that await their ACK, in a ring that is indexed by their numbers.

use std::ops::{Index, IndexMut};

use crate::base::units::Instant;

/// An initial window fits.
const MIN_RING: usize = 16;
/// A larger ring is not kept for the next connection, which will most likely be small.
const MAX_KEPT_RING: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum SegmentState {
    #[default]
    InFlight,
    Lost,
    Arrived,
}

/// Counts transmissions, and wraps. It orders those of one instant, which a real clock would tell apart.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SendOrder(u32);

impl SendOrder {
    #[inline(always)]
    pub fn next(&mut self) -> Self {
        self.0 = self.0.wrapping_add(1);
        *self
    }

    #[inline(always)]
    pub fn is_before(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() < 0
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SentSegment {
    pub at: Instant,
    pub turn: SendOrder,
    pub payload: u16,
    pub state: SegmentState,
    pub is_resent: bool,
}

/// Those from `acked` up to `next`.
#[derive(Clone, Debug, Default)]
pub(super) struct SentSegments {
    /// Its length is a power of two.
    ring: Box<[SentSegment]>,
    pub acked: u32,
    pub next: u32,
}

impl SentSegments {
    /// Starts afresh, and keeps a little memory.
    pub fn clear(&mut self) {
        if self.ring.len() > MAX_KEPT_RING {
            self.ring = Box::default();
        }
        (self.acked, self.next) = (0, 0);
    }

    #[inline(always)]
    pub fn capacity(&self) -> usize {
        self.ring.len()
    }

    #[inline(always)]
    pub fn push(&mut self, sent: SentSegment) {
        let number = self.next;
        if (number - self.acked) as usize == self.ring.len() {
            self.double();
        }
        self[number] = sent;
        self.next += 1;
    }

    #[cold]
    fn double(&mut self) {
        // Each segment is then in its new place, as well as in a stale one.
        self.ring = match self.ring.len() {
            0 => vec![SentSegment::default(); MIN_RING],
            _ => self.ring.repeat(2),
        }
        .into();
    }

    #[inline(always)]
    pub fn address_of_oldest(&self) -> *const u8 {
        self.ring
            .as_ptr()
            .wrapping_add(self.acked as usize & self.ring.len().wrapping_sub(1))
            .cast()
    }

    pub fn get(&self, number: u32) -> Option<&SentSegment> {
        (self.acked..self.next).contains(&number).then(|| &self[number])
    }
}

impl Index<u32> for SentSegments {
    type Output = SentSegment;

    #[inline(always)]
    fn index(&self, number: u32) -> &SentSegment {
        &self.ring[number as usize & self.ring.len().wrapping_sub(1)]
    }
}

impl IndexMut<u32> for SentSegments {
    #[inline(always)]
    fn index_mut(&mut self, number: u32) -> &mut SentSegment {
        &mut self.ring[number as usize & self.ring.len().wrapping_sub(1)]
    }
}
