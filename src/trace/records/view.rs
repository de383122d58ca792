//! What one observer counted of one direction of a connection, over all its records.

use super::counters::Meaning;
use super::headers::{self, Counted};
use super::points::Point;
use super::record::{Dating, Event, Layer, Observer, Record};
use super::timing::{Stretch, Timing};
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
    pub timing: Timing,
    twins: Twins,
    run: RecordRun,
}

/// The records so far that share one start.
#[derive(Clone, Copy, Default)]
struct RecordRun {
    records: u64,
    /// Bytes and packets: what has been counted, and the plain sum of the records.
    counted: [u64; 2],
    sum: [u64; 2],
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
            timing: Timing::default(),
            twins: Twins::default(),
            run: RecordRun::default(),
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
    pub fn knows(&self, Settled { record, point, meaning }: &Settled<'_>) -> bool {
        let piece = Piece::of(record, self.side, meaning.rate, point);
        record.began_with(&self.latest.record)
            || self.twins.original(piece, point.is_doubled).is_some()
    }

    /// Returns false for a record that says again what an earlier one did.
    pub fn add(&mut self, settled: &Settled<'a>) -> bool {
        let (Settled { record, meaning, point }, side) = (settled, self.side);
        let counters = meaning.counters;
        if !meaning.is_cumulative()
            && settled.share() == 1.0
            && self.twins.is_repeat(Piece::of(record, side, meaning.rate, point), point.is_doubled)
        {
            self.counted.flags |= record.flags[side];
            return false;
        }
        // Without a start, only their size shows that totals run on.
        let runs_on = record.dating == Dating::Undated && record.bytes[side] >= self.run.counted[0];
        if !(runs_on || record.began_with(&self.latest.record)) {
            self.run = RecordRun::default();
        }
        let is_teardown = meaning.has_teardown_totals() && self.run.is_closed_by(record);
        let are_totals =
            [counters.has_total_bytes, counters.has_total_packets].map(|is| is || is_teardown);
        let [bytes, packets] = self.run.add(record, side, are_totals);
        let is_payload = counters.layer == Layer::Payload;
        let sum = if is_payload { &mut self.payload } else { &mut self.counted.bytes };
        *sum = sum.saturating_add(bytes);
        self.counted.packets = self.counted.packets.saturating_add(packets);
        self.records += 1;
        let samples = packets as f64 / settled.weight();
        self.samples += samples;
        let header = if is_payload { 0 } else { headers::usual_bytes(&record.ends) };
        self.timing.add(Stretch {
            start: record.start,
            end: record.end,
            payload: bytes.saturating_sub(packets.saturating_mul(header)),
            samples: if meaning.rate > 1 { samples } else { f64::INFINITY },
        });
        self.counted.flags |= record.flags[side];
        self.is_source |= record.source == side;
        (self.end, self.latest) = (self.end.max(record.end), *settled);
        true
    }
}

impl RecordRun {
    /// Gives the bytes and the packets that the record adds.
    fn add(&mut self, record: &Record, side: usize, are_totals: [bool; 2]) -> [u64; 2] {
        self.records += 1;
        self.is_torn_down |= record.event == Event::Teardown;
        self.bytes_both_ways =
            (record.bytes.into_iter()).fold(self.bytes_both_ways, u64::saturating_add);
        let counts = [record.bytes[side], record.packets[side]];
        [0, 1].map(|kind| {
            self.sum[kind] = self.sum[kind].saturating_add(counts[kind]);
            // If an event was taken for the teardown and another follows, the sum restores it.
            let total = if are_totals[kind] { counts[kind] } else { self.sum[kind] };
            let now = self.counted[kind].max(total);
            now - std::mem::replace(&mut self.counted[kind], now)
        })
    }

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
