//! Joins the records of one connection: its two directions, and the pieces of each.

use super::headers::{self, Counted};
use super::record::Record;
use crate::error::Result;
use crate::flow::TCP;
use crate::trace::collect::{Collector, Start, seconds};
use crate::trace::ends::Ends;
use crate::trace::ends::tcp_flag::{ACK, SYN};
use crate::units::Delay;

/// `records` are in order of their ends, then of their start.
pub(super) fn join(
    records: impl Iterator<Item = Result<Record>>,
    idle_timeout: i64,
    collector: &mut Collector,
) -> Result<()> {
    let mut open: Option<Joined> = None;
    for (serial, record) in (0..).zip(records) {
        let record = record?;
        if let Some(ended) = open.take_if(|open| !open.continues_with(&record, idle_timeout)) {
            ended.finish(collector)?;
        }
        open.get_or_insert_with(|| Joined::new(serial, &record)).add(&record);
    }
    open.map_or(Ok(()), |last| last.finish(collector))
}

/// Arrays are by side, as in `ends`.
struct Joined {
    serial: u64,
    ends: Ends,
    start: i64,
    end: i64,
    first_source: usize,
    /// When each side's first record starts, if it is that record's source.
    side_starts: [Option<i64>; 2],
    counted: [Counted; 2],
    /// From records that count no headers.
    payload: [u64; 2],
}

impl Joined {
    fn new(serial: u64, first: &Record) -> Self {
        Self {
            serial,
            ends: first.ends,
            start: first.start,
            end: first.start,
            first_source: first.source,
            side_starts: [None; 2],
            counted: Default::default(),
            payload: [0; 2],
        }
    }

    fn continues_with(&self, record: &Record, idle_timeout: i64) -> bool {
        // A side that has acknowledged anything is past its handshake.
        let is_new_handshake =
            record.flags[record.source] & SYN != 0 && self.counted[record.source].flags & ACK != 0;
        record.ends == self.ends
            && record.start.saturating_sub(self.end) <= idle_timeout
            && !(self.ends.protocol == TCP && is_new_handshake)
    }

    fn add(&mut self, record: &Record) {
        self.end = self.end.max(record.end);
        self.side_starts[record.source].get_or_insert(record.start);
        let rate = u64::from(record.sampling_rate.max(1));
        for (side, counted) in self.counted.iter_mut().enumerate() {
            let bytes =
                if record.counts_payload { &mut self.payload[side] } else { &mut counted.bytes };
            *bytes = bytes.saturating_add(record.bytes[side].saturating_mul(rate));
            counted.packets =
                counted.packets.saturating_add(record.packets[side].saturating_mul(rate));
            counted.flags |= record.flags[side];
        }
    }

    fn opener(&self) -> usize {
        let flags = self.counted.map(|side| side.flags & (SYN | ACK));
        if let Some(unanswered) = flags.iter().position(|&flags| flags == SYN) {
            return unanswered;
        }
        let saw_the_opening =
            self.ends.protocol != TCP || flags.iter().all(|flags| flags & SYN != 0);
        let is_biflow = self
            .counted
            .iter()
            .zip(self.payload)
            .all(|(side, payload)| side.bytes > 0 || payload > 0);
        match self.side_starts {
            [Some(first), Some(second)] if saw_the_opening && first != second => self.first_source,
            [Some(_), None] | [None, Some(_)] if is_biflow => self.first_source,
            _ => self.ends.likely_opener(self.first_source),
        }
    }

    fn finish(self, collector: &mut Collector) -> Result<()> {
        let estimated = headers::payload(&self.ends, self.counted);
        let payload = [0, 1].map(|side| estimated[side].saturating_add(self.payload[side]));
        let counts_packets = self.counted.iter().any(|side| side.packets > 0);
        let packets = self.counted.map(|side| counts_packets.then_some(side.packets));
        let mut flow = self.ends.flow(self.opener(), payload, packets);
        flow.id = self.serial;
        flow.duration = Some(Delay(seconds(self.end.saturating_sub(self.start))));
        collector.push(Start::Unix(self.start), flow)
    }
}
