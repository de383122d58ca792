//! Measures how far observation points see the same traffic, from all the records of some connections.
//!
//! Under packet sampling, two points on one path share few flows. But if both see all the traffic,
//! then a sampled packet's flow is as likely to have a sample at the other point as to have a second
//! one at its own. The ratio of those two counts estimates the share of the traffic that is common.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::counters::Meaning;
use super::points::{Point, Points};
use super::record::{Record, Unit};
use super::twins::{Piece, Twins};
use crate::trace::ends::Ends;
use crate::trace::skip::Skip;
use crate::trace::time::SECOND;

const MAX_WITNESS_RECORDS: usize = 32_768;
/// A connection is followed for 18 minutes at a time, so that no single one fills the memory.
const EPOCH_SHIFT: u32 = 40;
/// A flow with so many samples at one point is sure to have one at any other that it passed.
pub(super) const TELLING_SAMPLES: f64 = 8.0;
/// A point is doubled if this share of at least so many flows came twice.
const MIN_DOUBLED_SHARE: f64 = 0.8;
const MIN_DOUBLED_FLOWS: u32 = 4;
/// Sampled records without a duration are often alike by chance.
const MIN_PAIRED_FLOWS: u32 = 20;
/// Of the points that saw one flow, only so many are compared.
const MAX_RIVALS: usize = 64;

/// The records whose hash is low enough to keep within a bound.
#[derive(Default)]
pub(super) struct Witnesses {
    pub records: Vec<Record>,
    /// The leading zeros that a hash needs.
    level: u32,
}

/// One direction of a connection, as one point saw it.
struct Sighting {
    place: usize,
    bytes: f64,
    samples: f64,
}

/// Sums over the flows that a point saw. The first four are of bytes.
#[derive(Clone, Copy, Default)]
struct Evidence {
    /// Flows that a better point may have missed, and those of them that it did miss.
    small: f64,
    small_and_alone: f64,
    all: f64,
    alone: f64,
    /// The two counts that are compared, and the flows in the second.
    shared: f64,
    repeated: f64,
    repeated_flows: f64,
    is_noisy: bool,
}

/// Counts of flows: those that could show a doubling in each of two ways, and those that do.
#[derive(Clone, Copy, Default)]
struct Doubling {
    paired: [u32; 2],
    overlapping: [u32; 2],
}

impl Witnesses {
    /// Records with the same `hash` are kept or left together.
    #[inline]
    pub fn add(&mut self, record: &Record, hash: fn(&Record) -> u64) {
        if hash(record).leading_zeros() >= self.level {
            self.records.push(*record);
        }
        while self.records.len() > MAX_WITNESS_RECORDS {
            self.level += 1;
            self.records.retain(|record| hash(record).leading_zeros() >= self.level);
        }
    }

    /// `delivered` is the share of a point's records that reached the collector.
    pub fn evaluate(
        &mut self,
        meanings: &[Meaning],
        points: &mut Points,
        delivered: impl Fn(&Point) -> f64,
    ) {
        self.records.retain(|record| points.of(record.meter).is_counted());
        self.records
            .sort_by_key(|record| (record.ends, points.of(record.meter).rank, record.start));
        let mut evidence = vec![Evidence::default(); points.list.len()];
        let mut doubling = vec![Doubling::default(); points.list.len()];
        let is_same_point =
            |a: &Record, b: &Record| points.place_of(a.meter) == points.place_of(b.meter);
        for connection in self.records.chunk_by(|a, b| a.ends == b.ends) {
            for side in 0..2 {
                let sightings = connection.chunk_by(is_same_point).filter_map(|records| {
                    let place = points.place_of(records[0].meter);
                    let sighting = sighting(place, records, side, meanings)?;
                    doubling[place].add(records, side, meanings, &sighting, &points.list[place]);
                    Some(sighting)
                });
                let sightings: Vec<_> = sightings.collect();
                for (rank, own) in sightings.iter().enumerate() {
                    let point = &points.list[own.place];
                    let better = sightings[..rank.min(MAX_RIVALS)].iter().find_map(|other| {
                        let rival = &points.list[other.place];
                        may_repeat(point, rival).then(|| (other, rival, delivered(rival)))
                    });
                    evidence[own.place].add(own, point, better);
                }
            }
        }
        for ((point, evidence), doubling) in points.list.iter_mut().zip(evidence).zip(doubling) {
            point.is_doubled = doubling.is_shown(point);
            evidence.settle(point);
            point.left_out =
                point.left_out.or((point.kept_share == 0.0).then_some(Skip::SeenTwice));
        }
    }
}

#[inline]
pub(super) fn hash_of_connection(record: &Record) -> u64 {
    let Ends { addresses, ports, protocol } = record.ends;
    FixedState::default().hash_one((addresses, ports, protocol, record.start >> EPOCH_SHIFT))
}

/// One observer counts a packet twice only if it comes round again, by two other interfaces.
fn may_repeat(point: &Point, rival: &Point) -> bool {
    point.observer != rival.observer
        || (0..2).all(|end| point.interfaces[end] != rival.interfaces[end])
}

fn pieces<'a>(
    records: &'a [Record],
    side: usize,
    meanings: &'a [Meaning],
) -> impl Iterator<Item = Piece> + 'a {
    (records.iter())
        .map(move |record| {
            let meaning = &meanings[record.meter as usize];
            Piece::of(&meaning.apply(*record, 1.0), side, meaning.rate, &Point::default())
        })
        .filter(|piece| piece.bytes > 0)
}

fn sighting(
    place: usize,
    records: &[Record],
    side: usize,
    meanings: &[Meaning],
) -> Option<Sighting> {
    let bytes: f64 = pieces(records, side, meanings).map(|piece| piece.bytes as f64).sum();
    let samples =
        |record: &Record| meanings[record.meter as usize].samples(record.packets[side] as f64);
    let samples = records.iter().map(samples).sum::<f64>().max(1.0);
    (bytes > 0.0).then_some(Sighting { place, bytes, samples })
}

impl Evidence {
    fn add(&mut self, own: &Sighting, point: &Point, better: Option<(&Sighting, &Point, f64)>) {
        let is_sampled = point.rate > 1;
        // Elephants would otherwise decide for all.
        let weight = if is_sampled { own.samples.min(TELLING_SAMPLES) } else { 1.0 };
        let alone = if better.is_none() { own.bytes } else { 0.0 };
        (self.all, self.alone) = (self.all + own.bytes, self.alone + alone);
        if !is_sampled || own.samples < TELLING_SAMPLES {
            (self.small, self.small_and_alone) =
                (self.small + own.bytes, self.small_and_alone + alone);
        }
        if !is_sampled || own.samples > 1.5 {
            (self.repeated, self.repeated_flows) =
                (self.repeated + weight, self.repeated_flows + 1.0);
        }
        if let Some((other, rival, delivered)) = better {
            // The chance that the rival would have seen it too, had it sampled as rarely as this point.
            let thinning = f64::from(rival.rate) / f64::from(point.rate);
            self.shared += weight * (1.0 - (1.0 - thinning).powf(other.samples)) / delivered;
            self.is_noisy |= is_sampled || delivered < 1.0;
        }
    }

    fn settle(&self, point: &mut Point) {
        if self.alone == self.all {
            return;
        }
        if !self.is_noisy {
            point.unique_share = self.alone / self.all;
            point.kept_share = if self.alone == 0.0 { 0.0 } else { 1.0 };
            return;
        }
        let common = self.shared / self.repeated.max(1.0);
        // Within two standard errors of the whole, it is taken to be the whole.
        if common >= 1.0 - 2.0 * (common / self.repeated_flows.max(1.0)).sqrt() {
            (point.unique_share, point.kept_share) = (0.0, 0.0);
        } else {
            point.unique_share = 1.0 - common;
            point.kept_share =
                ((1.0 - common) * self.small / self.small_and_alone.max(1.0)).min(1.0);
        }
    }
}

impl Doubling {
    /// A flow cache has one entry for each key, so one observer's records of it do not overlap.
    fn add(
        &mut self,
        records: &[Record],
        side: usize,
        meanings: &[Meaning],
        seen: &Sighting,
        point: &Point,
    ) {
        let meaning = &meanings[records[0].meter as usize];
        // Some exporters give each piece of a flow the start of the whole.
        let own = || records.iter().filter(|record| record.bytes[side] > 0);
        let has_fixed_start = own().count() > 1
            && own().zip(own().skip(1)).all(|(earlier, later)| {
                earlier.start == later.start && earlier.end.abs_diff(later.end) > SECOND as u64
            });
        if meaning.is_cumulative()
            || has_fixed_start
            || records[0].is_aggregate()
            || meaning.counters.unit == Unit::WholeConnection
        {
            return;
        }
        let (mut twins, mut counts, mut second_bytes) = (Twins::default(), [0, 0], 0.0);
        for piece in pieces(records, side, meanings) {
            let is_second = twins.is_repeat(piece, true);
            counts[usize::from(is_second)] += 1;
            second_bytes += if is_second { piece.bytes as f64 } else { 0.0 };
        }
        let count = |flows: &mut [u32; 2], shows: bool| {
            *flows = [flows[0] + 1, flows[1] + u32::from(shows)]
        };
        count(&mut self.paired, counts[0] == counts[1]);
        let is_timed = records.iter().all(|record| record.end > record.start);
        if is_timed && (point.rate == 1 || seen.samples >= 2.0 * TELLING_SAMPLES) {
            count(&mut self.overlapping, second_bytes >= seen.bytes / 4.0);
        }
    }

    fn is_shown(&self, point: &Point) -> bool {
        let shows = |[flows, doubled]: [u32; 2], min_flows: u32| {
            flows >= min_flows && f64::from(doubled) >= MIN_DOUBLED_SHARE * f64::from(flows)
        };
        shows(self.overlapping, MIN_DOUBLED_FLOWS)
            || shows(self.paired, if point.rate > 1 { MIN_PAIRED_FLOWS } else { MIN_DOUBLED_FLOWS })
    }
}
