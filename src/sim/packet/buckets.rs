//! A ring of unsorted buckets of events. They share fixed chunks of one array, so filing an event
//! allocates nothing, and the chunk just emptied is the next to be filled.

use std::ops::Range;

use super::event::Event;
use crate::base::memory::Growing;

/// All that 16 bits can number, which spares a check of bounds.
pub(super) const MAX_BUCKETS: usize = 1 << 16;
const CHUNK_EVENTS: u32 = 32;
/// The first chunk is never used, so that place 0 can mean an empty bucket.
const EMPTY: u32 = 0;
/// Events are copied to be sorted, and to be filed anew.
pub(super) const HEADROOM: f64 = 2.0;

pub(super) struct Buckets {
    /// By bucket: the place after its newest event.
    ends: Box<[u32; MAX_BUCKETS]>,
    /// One less than the buckets in use.
    mask: u16,
    /// A bit for each bucket that holds anything.
    occupied: Vec<u64>,
    events: Vec<Event>,
    /// By chunk: the end of the chunk that its bucket filled before it.
    earlier: Vec<u32>,
    vacant_chunks: Vec<u32>,
    /// The places of the last bucket that was taken, from its newest chunk.
    taken: Vec<Range<usize>>,
    /// Once it is set, events are lost and the buckets must not be read.
    pub is_out_of_memory: bool,
}

impl Buckets {
    /// `count` is a power of two, and at least 64.
    pub fn new(count: usize) -> Self {
        Self {
            ends: vec![EMPTY; MAX_BUCKETS].try_into().expect("it has that length"),
            mask: (count - 1) as u16,
            occupied: vec![0; count / 64],
            events: vec![Event::BLANK; CHUNK_EVENTS as usize],
            earlier: vec![EMPTY],
            vacant_chunks: Vec::new(),
            taken: Vec::new(),
            is_out_of_memory: false,
        }
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        usize::from(self.mask) + 1
    }

    /// Bucket numbers wrap around the ring.
    #[inline(always)]
    pub fn push(&mut self, bucket: u64, event: Event) {
        let index = usize::from(bucket as u16 & self.mask);
        let mut place = self.ends[index];
        if place.is_multiple_of(CHUNK_EVENTS) {
            place = self.add_chunk(index);
        }
        self.ends[index] = place + 1;
        self.events[place as usize] = event;
    }

    #[cold]
    #[inline(never)]
    fn add_chunk(&mut self, index: usize) -> u32 {
        let chunk = self.vacant_chunks.pop().unwrap_or_else(|| self.new_chunk());
        self.earlier[chunk as usize] = self.ends[index];
        self.occupied[index / 64] |= 1 << (index % 64);
        chunk * CHUNK_EVENTS
    }

    /// The unused first one if there is no room, so that a push need not be able to fail.
    #[cold]
    fn new_chunk(&mut self) -> u32 {
        if self.is_out_of_memory || !self.events.make_room(CHUNK_EVENTS as usize, HEADROOM) {
            self.is_out_of_memory = true;
            return 0;
        }
        self.events.extend([Event::BLANK; CHUNK_EVENTS as usize]);
        self.earlier.push(EMPTY);
        self.earlier.len() as u32 - 1
    }

    /// Empties a bucket. Its events come in runs, in the order of their entry.
    pub fn take(&mut self, bucket: u64) -> impl Iterator<Item = &[Event]> + Clone {
        let index = usize::from(bucket as u16 & self.mask);
        self.occupied[index / 64] &= !(1 << (index % 64));
        self.taken.clear();
        let mut end = std::mem::replace(&mut self.ends[index], EMPTY);
        while end != EMPTY {
            let chunk = (end - 1) / CHUNK_EVENTS;
            self.taken.push((chunk * CHUNK_EVENTS) as usize..end as usize);
            self.vacant_chunks.push(chunk);
            end = self.earlier[chunk as usize];
        }
        self.taken.iter().rev().map(|places| &self.events[places.clone()])
    }

    /// The first bucket within one turn after `current` that holds anything.
    pub fn next_occupied(&self, current: u64) -> Option<u64> {
        let mut bucket = current + 1;
        while bucket < current + self.count() as u64 {
            let index = usize::from(bucket as u16 & self.mask);
            match self.occupied[index / 64] >> (index % 64) {
                0 => bucket += 64 - (index % 64) as u64,
                bits => return Some(bucket + u64::from(bits.trailing_zeros())),
            }
        }
        None
    }

    pub fn events_held(&self) -> usize {
        let in_chunks = (self.earlier.len() - 1 - self.vacant_chunks.len()) * CHUNK_EVENTS as usize;
        let unfilled = self.ends[..self.count()]
            .iter()
            .map(|end| (end.wrapping_neg() % CHUNK_EVENTS) as usize);
        in_chunks - unfilled.sum::<usize>()
    }
}
