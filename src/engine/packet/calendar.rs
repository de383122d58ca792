//! The pending events, as a calendar queue: a ring of buckets, each sorted when its turn comes.
//! The width of a bucket adapts to the run, and has no effect on the order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::event::{Action, Event, Stamp};
use crate::units::Instant;

/// Buckets are resized to hold about this many events.
const BUCKET_EVENTS: u64 = 32;
const LEAST_BUCKETS: usize = 1024;
const LEAST_EVENTS_BETWEEN_TUNINGS: u64 = 4096;

/// Where the event is kept, under the upper 32 bits of its time within the bucket.
type Key = u64;
type Heap = BinaryHeap<Reverse<(Instant, Stamp, u32)>>;

pub(super) struct Calendar {
    events: Vec<Event>,
    vacant: Vec<u32>,
    /// A bucket is 2 to this power ticks wide.
    width_bits: u32,
    /// The bucket being served, counted from time 0.
    current: u64,
    /// Its events, the earliest last.
    serving: Vec<Key>,
    /// Events that joined it after it was sorted.
    latecomers: Heap,
    ring: Vec<Vec<Key>>,
    /// A bit for each bucket of the ring that holds anything.
    occupied: Vec<u64>,
    /// Emptied buckets' storage, which is still in the cache.
    spare: Vec<Vec<Key>>,
    beyond_ring: Heap,
    served_events: u64,
    served_buckets: u64,
}

impl Calendar {
    pub fn new() -> Self {
        Self {
            events: Vec::new(),
            vacant: Vec::new(),
            width_bits: 28,
            current: 0,
            serving: Vec::new(),
            latecomers: Heap::new(),
            ring: vec![Vec::new(); LEAST_BUCKETS],
            occupied: vec![0; LEAST_BUCKETS / 64],
            spare: Vec::new(),
            beyond_ring: Heap::new(),
            served_events: 0,
            served_buckets: 0,
        }
    }

    /// `time` must not be before that of the last event popped.
    #[inline(always)]
    pub fn push(&mut self, time: Instant, stamp: Stamp, action: Action) {
        let event = Event { time, stamp, action };
        let place = match self.vacant.pop() {
            Some(place) => {
                self.events[place as usize] = event;
                place
            }
            None => self.grow(event),
        };
        self.file(time, place);
    }

    /// The first event, if it is before `limit`.
    #[inline(always)]
    pub fn pop_before(&mut self, limit: Instant) -> Option<Event> {
        let place = match self.serving.last() {
            Some(&key) if self.latecomers.is_empty() => {
                if self.events[key as u32 as usize].time >= limit {
                    return None;
                }
                self.serving.pop();
                key as u32
            }
            _ => self.pop_slowly(limit)?,
        };
        self.vacant.push(place);
        Some(self.events[place as usize])
    }

    #[inline(never)]
    fn pop_slowly(&mut self, limit: Instant) -> Option<u32> {
        if self.serving.is_empty() && self.latecomers.is_empty() {
            self.serve_next_bucket(limit)?;
        }
        let sorted = self.serving.last().map(|&key| self.heap_entry(key as u32).0);
        let late = self.latecomers.peek().map(|entry| entry.0);
        let first = sorted.into_iter().chain(late).min().filter(|&(time, ..)| time < limit)?;
        if Some(first) == late {
            self.latecomers.pop();
            self.served_events += 1;
        } else {
            self.serving.pop();
        }
        Some(first.2)
    }

    #[cold]
    fn grow(&mut self, event: Event) -> u32 {
        self.events.push(event);
        self.events.len() as u32 - 1
    }

    #[inline(always)]
    fn file(&mut self, time: Instant, place: u32) {
        let bucket = time.0 >> self.width_bits;
        if bucket.wrapping_sub(self.current + 1) >= self.ring.len() as u64 - 1 {
            return self.file_outside_ring(bucket, place);
        }
        let (index, key) = (bucket as usize & (self.ring.len() - 1), self.key(time, place));
        if self.ring[index].len() == self.ring[index].capacity() {
            self.open_bucket(index);
        }
        self.ring[index].push(key);
    }

    #[inline(always)]
    fn key(&self, time: Instant, place: u32) -> Key {
        time.0 << (64 - self.width_bits) & !u64::from(u32::MAX) | u64::from(place)
    }

    #[inline(never)]
    fn open_bucket(&mut self, index: usize) {
        if self.ring[index].is_empty() {
            self.ring[index] = self.spare.pop().unwrap_or_default();
            self.occupied[index / 64] |= 1 << (index % 64);
        }
    }

    #[inline(never)]
    fn file_outside_ring(&mut self, bucket: u64, place: u32) {
        debug_assert!(bucket >= self.current, "time only advances");
        let entry = self.heap_entry(place);
        if bucket <= self.current {
            self.latecomers.push(entry)
        } else {
            self.beyond_ring.push(entry)
        }
    }

    fn heap_entry(&self, place: u32) -> Reverse<(Instant, Stamp, u32)> {
        let event = &self.events[place as usize];
        Reverse((event.time, event.stamp, place))
    }

    /// Stays short of `limit`, since the caller may yet push events from there on.
    fn serve_next_bucket(&mut self, limit: Instant) -> Option<()> {
        if self.served_events >= LEAST_EVENTS_BETWEEN_TUNINGS + self.events.len() as u64
            && self.tune()
        {
            return if self.latecomers.is_empty() {
                self.serve_next_bucket(limit)
            } else {
                Some(())
            };
        }
        let first_beyond = self.beyond_ring.peek().map(|entry| entry.0.0.0 >> self.width_bits);
        let next = self.next_occupied().into_iter().chain(first_beyond).min();
        self.current = next.filter(|&bucket| bucket <= limit.0 >> self.width_bits)?;

        let index = self.current as usize & (self.ring.len() - 1);
        if !self.ring[index].is_empty() {
            self.occupied[index / 64] &= !(1 << (index % 64));
            self.spare
                .push(std::mem::replace(&mut self.serving, std::mem::take(&mut self.ring[index])));
        }
        while let Some(&Reverse((time, _, place))) = self.beyond_ring.peek()
            && time.0 >> self.width_bits == self.current
        {
            self.beyond_ring.pop();
            self.serving.push(self.key(time, place));
        }
        self.sort_serving();
        self.served_events += self.serving.len() as u64;
        self.served_buckets += 1;
        Some(())
    }

    fn sort_serving(&mut self) {
        self.serving.sort_unstable_by(|a, b| b.cmp(a));
        let events = &self.events;
        for tied in
            self.serving.chunk_by_mut(|a, b| a >> 32 == b >> 32).filter(|tied| tied.len() > 1)
        {
            tied.sort_unstable_by_key(|&key| {
                let event = &events[key as u32 as usize];
                Reverse((event.time, event.stamp))
            });
        }
    }

    fn next_occupied(&self) -> Option<u64> {
        let mut bucket = self.current + 1;
        while bucket < self.current + self.ring.len() as u64 {
            let index = bucket as usize & (self.ring.len() - 1);
            match self.occupied[index / 64] >> (index % 64) {
                0 => bucket += 64 - (index % 64) as u64,
                bits => return Some(bucket + u64::from(bits.trailing_zeros())),
            }
        }
        None
    }

    /// Files everything anew if the buckets have been too full, too empty or too few.
    #[cold]
    fn tune(&mut self) -> bool {
        let per_bucket = (std::mem::take(&mut self.served_events)
            / std::mem::take(&mut self.served_buckets).max(1))
        .max(1);
        let pending = (self.events.len() - self.vacant.len()) as u64;
        // With few events pending, wider buckets would only turn them into latecomers.
        let target = BUCKET_EVENTS.min(pending / 8).max(1);
        let width_bits = match per_bucket {
            full if full > 2 * target => {
                self.width_bits.saturating_sub((full / target).ilog2()).max(1)
            }
            sparse if 2 * sparse < target => (self.width_bits + 1).min(48),
            _ => self.width_bits,
        };
        let buckets = (pending as usize / 4).next_power_of_two().max(self.ring.len());
        if (width_bits, buckets) == (self.width_bits, self.ring.len()) {
            return false;
        }
        let mut places: Vec<u32> = self.beyond_ring.drain().map(|entry| entry.0.2).collect();
        places.extend(
            std::mem::replace(&mut self.ring, vec![Vec::new(); buckets])
                .into_iter()
                .flatten()
                .map(|key| key as u32),
        );
        self.occupied = vec![0; buckets / 64];
        self.spare.clear();
        self.current = self.current << self.width_bits >> width_bits;
        self.width_bits = width_bits;
        for place in places {
            self.file(self.events[place as usize].time, place);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::RngExt;

    use super::*;
    use crate::random::{Purpose, Seed};
    use crate::testing::seeded;
    use crate::units::Span;

    proptest! {
        #![proptest_config(seeded(12))]
        #[test]
        fn pops_in_the_order_of_a_heap(seed: u64, pending in 1..3000u32, longest_bits in 0..50u32) {
            let mut random = Seed(seed).stream(Purpose::Queue, 0);
            let (mut calendar, mut model) = (Calendar::new(), BinaryHeap::new());
            let mut now = Instant::START;
            for step in 0..30_000u32 {
                // Delays of every order of magnitude, and many ties.
                let mut delay = || Span(random.random_range(0..4u64) << random.random_range(0..=longest_bits));
                let (time, limit) = (now + delay(), now + delay());
                let stamp = Stamp::first_of(step.wrapping_mul(0x9e37_79b9));
                calendar.push(time, stamp, Action::Finish(step));
                model.push(Reverse((time, stamp)));
                while model.len() > pending as usize {
                    let limit = if now < limit { limit } else { Instant::NEVER };
                    let expected = model.peek().map(|first| first.0).filter(|&(time, _)| time < limit);
                    prop_assert_eq!(calendar.pop_before(limit).map(|event| (event.time, event.stamp)), expected);
                    now = expected.map_or(limit, |(time, _)| time);
                    if expected.is_none() {
                        break;
                    }
                    model.pop();
                }
            }
        }
    }
}
