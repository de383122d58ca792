//! Finds the addresses under which a NAT's traffic is recorded a second time, where no record
//! states the translation.
//!
//! NAT changes one end and leaves the counts alone. So nearly every record of such an address has
//! exactly one partner: a record of the same size, time and far end, from a host behind it.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::record::Record;
use crate::trace::time::SECOND;

/// Smaller records are often alike by chance.
const MIN_TELLING_BYTES: u64 = 1000;
const MIN_TELLING_SIZES: usize = 20;
/// Of an address's records that have at most one partner, and of all its records.
const MIN_PAIRED_SHARE: f64 = 0.9;
const MIN_SHARE_OF_ALL: f64 = 0.25;
/// Clouds log in whole seconds, and each interface by its own minute.
const MAX_SKEW_IF_COARSE: i64 = 60 * SECOND;

pub(super) fn is_telling(record: &Record) -> bool {
    record.bytes[record.entry_side] >= MIN_TELLING_BYTES && !record.is_aggregate()
}

fn size(record: &Record) -> (u8, u64, u64) {
    (record.ends.protocol, record.bytes[record.entry_side], record.packets[record.entry_side])
}

pub(super) fn hash_of_size(record: &Record) -> u64 {
    FixedState::default().hash_one(size(record))
}

#[derive(Default)]
struct Host {
    records: usize,
    alone: usize,
    /// Each partner's address, with the size of the two.
    pairs: Vec<(u128, u64)>,
}

/// `records` are of the points that count, and hold all of any size that they hold.
pub(super) fn translators(records: &[Record]) -> BTreeSet<u128> {
    let mut hosts = BTreeMap::<u128, Host>::new();
    for is_source in [false, true] {
        let mut sightings = Vec::from_iter(records.iter().map(|record| {
            let own = record.entry_side ^ usize::from(!is_source);
            let far_end = (record.ends.addresses[1 - own], record.ends.ports[1 - own]);
            ((size(record), far_end), record.start, record.ends.addresses[own])
        }));
        sightings.sort_unstable();
        for alike in sightings.chunk_by(|a, b| a.0 == b.0) {
            for (place, &(((_, bytes, _), _), start, address)) in alike.iter().enumerate() {
                let skew = if start % SECOND == 0 { MAX_SKEW_IF_COARSE } else { SECOND };
                let nearby =
                    (place.saturating_sub(2)..alike.len().min(place + 3)).filter(|&other| {
                        other != place && alike[other].1.abs_diff(start) <= skew as u64
                    });
                let host = hosts.entry(address).or_default();
                host.records += 1;
                match Vec::from_iter(nearby.map(|other| alike[other].2))[..] {
                    [] => host.alone += 1,
                    [partner] if partner != address => host.pairs.push((partner, bytes)),
                    _ => {}
                }
            }
        }
    }
    // The hosts behind a NAT have partners too, but only until it has been found.
    let mut hosts = Vec::from_iter(hosts);
    hosts.sort_by_cached_key(|(_, host)| host.pairs.len());
    let mut translators = BTreeSet::new();
    for (address, Host { records, alone, pairs }) in hosts.into_iter().rev() {
        let before = pairs.len() + alone;
        let left = Vec::from_iter(pairs.into_iter().filter(|(to, _)| !translators.contains(to)));
        let sizes = BTreeSet::from_iter(left.iter().map(|&(_, bytes)| bytes)).len();
        let min_pairs = (MIN_PAIRED_SHARE * before as f64).max(MIN_SHARE_OF_ALL * records as f64);
        if sizes >= MIN_TELLING_SIZES && left.len() as f64 >= min_pairs {
            translators.insert(address);
        }
    }
    translators
}
