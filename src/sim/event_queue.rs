//! What is to happen when. Ties go in the order of their entry.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::marker::PhantomData;

use crate::base::units::Instant;

/// A time, as bits that sort as it does.
pub(crate) trait Moment: Copy {
    const NEVER: Self;
    fn to_bits(self) -> u64;
    fn from_bits(bits: u64) -> Self;
}

/// In seconds, and never negative.
impl Moment for f64 {
    const NEVER: Self = Self::INFINITY;

    fn to_bits(self) -> u64 {
        self.to_bits()
    }

    fn from_bits(bits: u64) -> Self {
        Self::from_bits(bits)
    }
}

impl Moment for Instant {
    const NEVER: Self = Self::NEVER;

    fn to_bits(self) -> u64 {
        self.0
    }

    fn from_bits(bits: u64) -> Self {
        Self(bits)
    }
}

pub(crate) struct EventQueue<T, Time = f64> {
    entries: BinaryHeap<Entry<T>>,
    entered: u64,
    time: PhantomData<Time>,
}

/// The earliest is the greatest.
struct Entry<T>(u128, T);

impl<T> Ord for Entry<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.cmp(&self.0)
    }
}

impl<T> PartialOrd for Entry<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Entry<T> {}

impl<T, Time: Moment> EventQueue<T, Time> {
    pub fn new() -> Self {
        Self { entries: BinaryHeap::new(), entered: 0, time: PhantomData }
    }

    #[inline]
    pub fn push(&mut self, time: Time, what: T) {
        self.entries.push(Entry(u128::from(time.to_bits()) << 64 | u128::from(self.entered), what));
        self.entered += 1;
    }

    /// Never, if it is empty.
    #[inline]
    pub fn next_time(&self) -> Time {
        self.entries
            .peek()
            .map_or(Time::NEVER, |Entry(rank, _)| Time::from_bits((rank >> 64) as u64))
    }

    pub fn peek(&self) -> Option<&T> {
        self.entries.peek().map(|Entry(_, what)| what)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.entries.pop().map(|Entry(_, what)| what)
    }

    pub fn pop_before(&mut self, limit: Time) -> Option<(Time, T)> {
        let time = Some(self.next_time()).filter(|time| time.to_bits() < limit.to_bits())?;
        Some((time, self.pop()?))
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }
}
