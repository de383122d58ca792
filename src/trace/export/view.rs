//! What one observer counted of one direction of a connection, over all its records.

use super::counters::Meaning;
use super::headers::Counted;
use super::points::Point;
use super::record::{Dating, Event, Layer, Observer, Record};
use super::twins::{Piece, Twins};

/// A record, with its counters as they are meant, and what is known of its meter.
#[derive(Clone, Copy)]
pub(super) struct Settled<'a> {
    pub record: Record,
    pub meaning: &'a Meaning,
    pub point: &'a Point,
}

impl<'a> Settled<'a> {
    pub fn new(record: Record, meaning: &'a Meaning, point: &'a Point) -> Self {
        let mut settled = Self { record, meaning, point };
        settled.record = meaning.apply(record, settled.share());
        settled
    }

    /// Two samplers that cannot be told apart are one that samples twice as often.
    fn share(&self) -> f64 {
        let has_no_twins = self.meaning.rate > 1 || self.record.is_aggregate();
        if self.point.is_doubled && has_no_twins { 0.5 } else { 1.0 }
    }

    /// How many packets each one that was seen stands for.
    pub fn weight(&self) -> f64 {
        f64::from(self.meaning.rate) * self.share() * (1.0 + f64::from(self.record.dropped_samples))
    }
}

#[derive(Clone)]
pub(super) struct View<'a> {
    pub side: usize,
    pub counted: Counted,
    /// From records that count no headers.
    pub payload: u64,
    /// The packets that were really seen.
    pub samples: f64,
    pub records: u64,
    /// Whether a record was about this side, and did not just mention it as its reverse.
    pub is_source: bool,
    pub start: i64,
    pub end: i64,
    pub latest: Settled<'a>,
    twins: Twins,
    run: Run,
}

/// The records so far that share one start.
#[derive(Clone, Copy, Default)]
struct Run {
    records: u64,
    bytes: u64,
    packets: u64,
    bytes_both_ways: u64,
    is_torn_down: bool,
}

impl<'a> View<'a> {
    pub fn new(first: &Settled<'a>, side: usize) -> Self {
        Self {
            side,
            counted: Counted::default(),
            payload: 0,
            samples: 0.0,
            records: 0,
            is_source: false,
            start: first.record.start,
            end: first.record.start,
            latest: *first,
            twins: Twins::default(),
            run: Run::default(),
        }
    }

    pub fn observer(&self) -> Observer {
        self.latest.point.observer
    }

    pub fn is_of(&self, settled: &Settled<'_>, side: usize) -> bool {
        (self.observer(), self.side) == (settled.point.observer, side)
    }

    pub fn bytes(&self) -> u64 {
        self.counted.bytes.saturating_add(self.payload)
    }

    /// Whether a record is about packets that it has counted, or adds to a total that it has.
    pub fn knows(&self, Settled { record, point, .. }: &Settled<'_>) -> bool {
        record.began_with(&self.latest.record)
            || self.twins.original(Piece::of(record, self.side), point.is_doubled).is_some()
    }

    /// Returns false for a record that says again what an earlier one did.
    pub fn add(&mut self, settled: &Settled<'a>) -> bool {
        let (Settled { record, meaning, point }, side) = (settled, self.side);
        let counters = meaning.counters;
        if !meaning.is_cumulative()
            && settled.share() == 1.0
            && self.twins.is_repeat(Piece::of(record, side), point.is_doubled)
        {
            self.counted.flags |= record.flags[side];
            return false;
        }
        // Without a start, only their size shows that totals run on.
        let runs_on = record.dating == Dating::Undated && record.bytes[side] >= self.run.bytes;
        if !(runs_on || record.began_with(&self.latest.record)) {
            self.run = Run::default();
        }
        let is_total = meaning.has_teardown_totals() && self.run.is_closed_by(record);
        let new = |count: u64, before: u64, is_total: bool| {
            if is_total { count.saturating_sub(before) } else { count }
        };
        let bytes = new(record.bytes[side], self.run.bytes, is_total || counters.has_total_bytes);
        let packets =
            new(record.packets[side], self.run.packets, is_total || counters.has_total_packets);
        let sum = if counters.layer == Layer::Payload {
            &mut self.payload
        } else {
            &mut self.counted.bytes
        };
        for (sum, count) in [
            (sum, bytes),
            (&mut self.counted.packets, packets),
            (&mut self.run.bytes, bytes),
            (&mut self.run.packets, packets),
            (&mut self.run.bytes_both_ways, record.bytes[0].saturating_add(record.bytes[1])),
            (&mut self.run.records, 1),
            (&mut self.records, 1),
        ] {
            *sum = sum.saturating_add(count);
        }
        self.run.is_torn_down |= is_total;
        self.samples += packets as f64 / settled.weight();
        self.counted.flags |= record.flags[side];
        self.is_source |= record.source == side;
        (self.end, self.latest) = (self.end.max(record.end), *settled);
        true
    }
}

impl Run {
    /// Whether a firewall's event holds the total of the others. nfdump's text may not say which
    /// event it is, but only a teardown is as large as all the updates before it.
    fn is_closed_by(&self, record: &Record) -> bool {
        let bytes = record.bytes[0].saturating_add(record.bytes[1]);
        self.is_torn_down
            || match (record.event, self.records) {
                (Event::Teardown, _) => true,
                (Event::Update, _) | (Event::Unknown, 0) => false,
                (Event::Unknown, 1) => bytes == self.bytes_both_ways,
                (Event::Unknown, _) => bytes >= self.bytes_both_ways,
            }
    }
}
