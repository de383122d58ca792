//! The pending events, as a calendar queue: a ring of buckets, each sorted when its turn comes.
//! The width of a bucket adapts to the run, and has no effect on the order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use smart_default::SmartDefault;

use super::buckets::{Buckets, HEADROOM, MAX_BUCKETS};
use super::event::{Event, Slot, Stamp};
use super::sorting::BucketSorter;
use crate::base::memory::{Growing, MemoryWatch};
use crate::base::units::Instant;
use crate::protocol::transport::Segment;

/// Buckets are resized to hold about this many events. With very many pending they hold more, so that
/// those being filled stay in the processor's cache.
const BUCKET_EVENTS: u64 = 32;
const BUCKETS_BEING_FILLED: u64 = 2048;
/// Where no event can lead to another within a bucket, it may hold so many.
const WIDE_BUCKET_EVENTS: u64 = 512;
/// So many events at a time are offered for a look ahead.
pub(super) const FEW: usize = 64;
const MIN_BUCKETS: usize = 2048;
const MIN_EVENTS_BETWEEN_TUNINGS: u64 = 4096;
/// About the most that an event leaves behind in the endpoints, as in a sender's record of its segments.
const BYTES_LEFT_BY_EVENT: usize = 64;

#[derive(SmartDefault)]
pub(super) struct CalendarQueue {
    /// The events of the current bucket, the earliest last.
    serving: Vec<Event>,
    /// How many it had at first.
    sorted: usize,
    /// Until then, the next event is the last of `serving`.
    horizon: Instant,
    limit: Instant,
    /// Events that joined the current bucket after it was sorted.
    latecomers: BinaryHeap<Reverse<Event>>,
    /// A bucket is 2 to this power ticks wide.
    #[default(28)]
    width_bits: u32,
    /// If events seldom lead to others within 2 to some power of ticks, that power.
    pub lookahead_bits: Option<u32>,
    /// Counted from time 0.
    current: u64,
    #[default(Buckets::new(MIN_BUCKETS))]
    ring: Buckets,
    /// How many buckets after the current one a push files into by itself. It is 0 while pushes are tapped.
    #[default(MIN_BUCKETS as u64 - 1)]
    reach: u64,
    /// If they are, the events that have been pushed and that the caller has yet to file.
    pub tapped: Vec<Event>,
    beyond_ring: BinaryHeap<Reverse<Event>>,
    served_events: u64,
    served_earlier: u64,
    sorter: BucketSorter,
    served_buckets: u64,
    #[default(MIN_EVENTS_BETWEEN_TUNINGS)]
    tune_after: u64,
    memory: MemoryWatch,
}

impl CalendarQueue {
    /// If so, it has lost events and serves no further bucket.
    #[inline]
    pub fn is_out_of_memory(&self) -> bool {
        self.ring.is_out_of_memory
    }

    #[cold]
    pub fn give_up(&mut self) {
        self.ring.is_out_of_memory = true;
        self.serving.clear();
        self.latecomers.clear();
    }

    /// Whether the run may take so many bytes in one piece. If not, it gives up.
    #[inline(never)]
    pub fn allows(&mut self, bytes: usize) -> bool {
        if self.is_out_of_memory() || !self.memory.allows_at_once(bytes) {
            self.give_up();
        }
        !self.is_out_of_memory()
    }

    /// Whether so many more `items` of the run may go into `table`. If not, it gives up.
    #[inline(always)]
    pub fn makes_room_in(&mut self, table: &mut impl Growing, items: usize) -> bool {
        let (length, capacity) = table.length_and_capacity();
        length + items <= capacity || self.grows(table, items)
    }

    #[cold]
    #[inline(never)]
    fn grows(&mut self, table: &mut impl Growing, items: usize) -> bool {
        let has_room = !self.is_out_of_memory() && table.make_room(items, HEADROOM);
        if !has_room {
            self.give_up();
        }
        has_room
    }

    /// When the current bucket begins.
    pub fn time(&self) -> Instant {
        Instant(self.current << self.width_bits)
    }

    /// No event comes before it.
    pub fn next_time(&self) -> Instant {
        let next_bucket =
            self.ring.next_occupied(self.current).map(|bucket| Instant(bucket << self.width_bits));
        let heaped =
            [&self.latecomers, &self.beyond_ring].map(|heap| heap.peek().map(|first| first.0.time));
        let times =
            heaped.into_iter().chain([self.serving.last().map(|first| first.time), next_bucket]);
        times.flatten().min().unwrap_or(Instant::NEVER)
    }

    /// While it is tapped, what is pushed is only set aside.
    pub fn tap(&mut self, is_tapped: bool) {
        self.reach = if is_tapped { 0 } else { self.ring.count() as u64 - 1 };
    }

    /// How many events have come up.
    pub fn served(&self) -> u64 {
        self.served_earlier + self.served_events
            - (self.serving.len() + self.latecomers.len()) as u64
    }

    /// Each time that so many have been popped, and after a sort.
    #[inline(always)]
    pub fn has_new_few(&self) -> bool {
        self.serving.len() % FEW == FEW - 1 || self.serving.len() + 1 == self.sorted
    }

    pub fn next_few(&self) -> &[Event] {
        &self.serving[self.serving.len() / FEW * FEW..]
    }

    #[inline(always)]
    pub fn push(&mut self, event: Event) {
        let bucket = event.time.0 >> self.width_bits;
        if bucket.wrapping_sub(self.current + 1) < self.reach {
            self.ring.push(bucket, event);
        } else {
            let Event { time, stamp, slot, step, segment } = event;
            self.push_outside_ring(time, stamp, slot, step, segment);
        }
    }

    /// Takes the fields apart, so that the usual path need not put the event in memory for it.
    #[cold]
    #[inline(never)]
    fn push_outside_ring(
        &mut self,
        time: Instant,
        stamp: Stamp,
        slot: Slot,
        step: u32,
        segment: Segment,
    ) {
        match self.reach {
            0 if self.is_out_of_memory() || !self.tapped.make_room(1, HEADROOM) => self.give_up(),
            0 => self.tapped.push(Event { time, stamp, slot, step, segment }),
            _ => self.file_outside_ring(time, stamp, slot, step, segment),
        }
    }

    /// Whether pushes are tapped or not. After a rollback, the event may be before the last one popped.
    #[inline(always)]
    pub fn file(&mut self, event: Event) {
        match (event.time.0 >> self.width_bits).checked_sub(self.current + 1) {
            Some(ahead) if ahead < self.ring.count() as u64 - 1 => {
                self.ring.push(self.current + 1 + ahead, event)
            }
            _ => {
                let Event { time, stamp, slot, step, segment } = event;
                self.file_outside_ring(time, stamp, slot, step, segment)
            }
        }
    }

    #[inline(never)]
    fn file_outside_ring(
        &mut self,
        time: Instant,
        stamp: Stamp,
        slot: Slot,
        step: u32,
        segment: Segment,
    ) {
        let event = Reverse(Event { time, stamp, slot, step, segment });
        let is_beyond = time.0 >> self.width_bits > self.current;
        let heap = if is_beyond { &mut self.beyond_ring } else { &mut self.latecomers };
        if self.ring.is_out_of_memory || !heap.make_room(1, HEADROOM) {
            return self.give_up();
        }
        if is_beyond {
            return self.beyond_ring.push(event);
        }
        // A wide bucket can last for a whole overload, and so put off the look that `tune` takes.
        if !self.memory.allows(BYTES_LEFT_BY_EVENT) {
            return self.give_up();
        }
        self.latecomers.push(event);
        self.horizon = self.horizon.min(time);
        self.served_events += 1;
    }

    /// Holds back the events from `limit` on.
    pub fn open_until(&mut self, limit: Instant) {
        self.limit = limit;
        self.horizon = self.latecomers.peek().map_or(limit, |first| first.0.time.min(limit));
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<Event> {
        if self.serving.last().is_none_or(|event| event.time >= self.horizon) {
            self.put_first_on_top()?;
        }
        self.serving.pop()
    }

    /// Pops all that is not held back, and hands it over in runs that each have the earliest last.
    #[inline(always)]
    pub fn pop_all(&mut self, mut take: impl FnMut(&[Event])) {
        while self.put_first_on_top().is_some() {
            let later = self.serving.partition_point(|event| event.time >= self.horizon);
            let first = later.min(self.serving.len() - 1);
            // The taker's copies.
            if !self.allows(3 * size_of_val(&self.serving[first..])) {
                return;
            }
            take(&self.serving[first..]);
            self.serving.truncate(first);
        }
    }

    /// For events in order that have been popped, and come before all others.
    pub fn put_back(&mut self, events: &[Event]) {
        self.serving.extend(events.iter().rev());
    }

    /// `None` if the first event is held back.
    #[inline(never)]
    fn put_first_on_top(&mut self) -> Option<()> {
        if self.serving.is_empty() && self.latecomers.is_empty() {
            self.serve_next_bucket()?;
        }
        if let Some(late) = self.latecomers.peek()
            && self.serving.last().is_none_or(|sorted| late.0 < *sorted)
        {
            if late.0.time >= self.limit {
                return None;
            }
            self.serving.extend(self.latecomers.pop().map(|late| late.0));
            self.open_until(self.limit);
        }
        self.serving.last().filter(|event| event.time < self.limit).map(drop)
    }

    /// Stays short of the limit, since the caller may yet push events from there on.
    fn serve_next_bucket(&mut self) -> Option<()> {
        if self.served_events >= self.tune_after && !self.is_out_of_memory() {
            self.tune();
            if !self.latecomers.is_empty() {
                return Some(());
            }
        }
        if self.is_out_of_memory() {
            return None;
        }
        let bucket_of = |event: &Reverse<Event>| event.0.time.0 >> self.width_bits;
        let beyond = self.beyond_ring.peek().map(bucket_of);
        let next = self.ring.next_occupied(self.current).into_iter().chain(beyond).min();
        self.current = next.filter(|&bucket| bucket <= self.limit.0 >> self.width_bits)?;
        while self.beyond_ring.peek().is_some_and(|first| bucket_of(first) == self.current)
            && let Some(Reverse(first)) = self.beyond_ring.pop()
        {
            self.ring.push(self.current, first);
        }
        if self.is_out_of_memory() {
            return None;
        }
        self.sorter.sort(self.ring.take(self.current), self.width_bits, &mut self.serving);
        self.sorted = self.serving.len();
        self.served_events += self.serving.len() as u64;
        self.served_buckets += 1;
        Some(())
    }

    /// Files everything anew if the buckets have been too full, too empty or too few.
    #[cold]
    fn tune(&mut self) {
        if !self.memory.allows((self.served_events as usize).saturating_mul(BYTES_LEFT_BY_EVENT)) {
            return self.give_up();
        }
        let per_bucket = self.served_events / self.served_buckets.max(1);
        let pending = self.ring.events_held() + self.beyond_ring.len();
        // With few events pending, wider buckets would only turn them into latecomers.
        let usual =
            BUCKET_EVENTS.min(pending as u64 / 8).max(pending as u64 / BUCKETS_BEING_FILLED).max(1);
        let width_for = |target: u64| match per_bucket {
            full if 2 * full > 3 * target => {
                self.width_bits.saturating_sub((full / target).ilog2().max(1)).max(1)
            }
            sparse if 2 * sparse < target => (self.width_bits + 1).min(48),
            _ => self.width_bits,
        };
        let (width_bits, target) = match self.lookahead_bits {
            Some(max) => (width_for(WIDE_BUCKET_EVENTS).min(max.max(1)), per_bucket / 4),
            None => (width_for(usual), BUCKET_EVENTS),
        };
        // The ring reaches well past most events, to hold timers too.
        let buckets = (8 * pending / target.max(BUCKET_EVENTS) as usize).next_power_of_two();
        let buckets = buckets.clamp(self.ring.count(), MAX_BUCKETS);
        self.served_earlier += self.served_events;
        (self.served_events, self.served_buckets) = (0, 0);
        if (width_bits, buckets) != (self.width_bits, self.ring.count()) {
            self.refile(width_bits, buckets, pending);
        }
        self.tune_after = MIN_EVENTS_BETWEEN_TUNINGS + 4 * (pending + buckets) as u64;
    }

    fn refile(&mut self, width_bits: u32, buckets: usize, pending: usize) {
        let mut events = Vec::new();
        if events.try_reserve_exact(pending).is_err() {
            return self.give_up();
        }
        events.extend(self.beyond_ring.drain().map(|event| event.0));
        (0..self.ring.count() as u64)
            .for_each(|bucket| events.extend(self.ring.take(bucket).flatten()));
        self.ring = Buckets::new(buckets);
        self.tap(self.reach == 0);
        self.current = self.current << self.width_bits >> width_bits;
        self.width_bits = width_bits;
        events.into_iter().for_each(|event| self.file(event));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::RngExt;

    use super::*;
    use crate::base::random::{Purpose, Seed};
    use crate::base::units::Span;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(12))]
        #[test]
        fn pops_in_the_order_of_a_heap(seed: u64, pending in 1..9000u32, longest_bits in 0..50u32) {
            let mut random = Seed(seed).stream(Purpose::Queue, 0);
            let (mut calendar, mut model) = (CalendarQueue::default(), BinaryHeap::new());
            let mut now = Instant::START;
            for step in 0..30_000u32 {
                // Delays of every order of magnitude, and many ties.
                let mut delay = || Span(random.random_range(0..4u64) << random.random_range(0..=longest_bits));
                let (time, limit) = (now + delay(), now + delay());
                let stamp = Stamp::first_of(step.wrapping_mul(0x9e37_79b9));
                calendar.push(Event { time, stamp, ..Event::BLANK });
                model.push(Reverse((time, stamp.bits())));
                while model.len() > pending as usize {
                    let limit = if now < limit { limit } else { Instant::NEVER };
                    let expected = model.peek().map(|first| first.0).filter(|&(time, _)| time < limit);
                    calendar.open_until(limit);
                    prop_assert_eq!(calendar.pop().map(|event| (event.time, event.stamp.bits())), expected);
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
