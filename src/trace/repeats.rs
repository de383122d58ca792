//! Finds the inputs that hold another's traffic again, such as a trace and the table made from it.

use std::cmp::Reverse;
use std::hash::{BuildHasher, Hash};

use foldhash::HashSet;
use foldhash::quality::FixedState;

use super::time::{MICROSECOND, MILLISECOND, SECOND, Start};
use crate::model::flow::Flow;

const MAX_WITNESSES: usize = 32_768;
/// An input is a repeat if this share of its flows is in others, and overlaps them from the next.
const MIN_REPEAT_SHARE: f64 = 0.98;
const MIN_OVERLAP_SHARE: f64 = 0.1;
const MIN_OVERLAP_FLOWS: usize = 10;

/// The flows whose hash is low enough to keep within a bound. A flow has one hash in all inputs.
#[derive(Default)]
pub(super) struct Repeats {
    witnesses: Vec<Witness>,
    /// The leading zeros that a hash needs.
    level: u32,
}

struct Witness {
    input: usize,
    start: Start,
    /// Hashes: of its ports, or else its sizes; of its addresses, if it has them; and of its counts.
    identity: u64,
    addresses: Option<u64>,
    counts: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Repeats,
    Overlaps,
}

fn hash(value: impl Hash) -> u64 {
    FixedState::default().hash_one(value)
}

impl Repeats {
    pub fn add(&mut self, input: usize, start: Start, flow: &Flow) {
        let sizes = [flow.bytes, flow.reverse_bytes];
        let identity = match (flow.src_port.zip(flow.dst_port), start) {
            (Some(ports), _) => hash((ports, flow.protocol)),
            // Rows without ports are often alike by design, unless their times are this fine.
            (None, Start::Unix(time)) if time % MILLISECOND != 0 => {
                hash((sizes, time / MICROSECOND))
            }
            (None, _) => return,
        };
        if identity.leading_zeros() >= self.level {
            let addresses = flow.src.zip(flow.dst).map(hash);
            let duration = flow.duration.map(|time| (time.0 as f32).to_bits());
            let counts = hash((sizes, flow.packets, duration));
            self.witnesses.push(Witness { input, start, identity, addresses, counts });
        }
        while self.witnesses.len() > MAX_WITNESSES {
            self.level += 1;
            self.witnesses.retain(|witness| witness.identity.leading_zeros() >= self.level);
        }
    }

    /// Holds each input against those that have more flows or, with as many, a lower number.
    pub fn verdicts(mut self) -> Vec<(usize, Verdict)> {
        self.witnesses.sort_by_cached_key(|witness| witness.input);
        let mut inputs = Vec::from_iter(self.witnesses.chunk_by(|a, b| a.input == b.input));
        inputs.sort_by_cached_key(|witnesses| Reverse(witnesses.len()));
        let (mut known, mut verdicts) = (HashSet::default(), Vec::new());
        for witnesses in inputs {
            let is_known =
                |witness: &&Witness| witness.keys(true).iter().any(|key| known.contains(key));
            let repeated = witnesses.iter().filter(is_known).count();
            let (input, share) = (witnesses[0].input, repeated as f64 / witnesses.len() as f64);
            if share >= MIN_REPEAT_SHARE {
                verdicts.push((input, Verdict::Repeats));
                continue;
            }
            if share >= MIN_OVERLAP_SHARE && repeated >= MIN_OVERLAP_FLOWS {
                verdicts.push((input, Verdict::Overlaps));
            }
            known.extend(witnesses.iter().flat_map(|witness| witness.keys(false)));
        }
        verdicts
    }
}

impl Witness {
    /// Those under which it is kept, or else those that would show it to have been kept already.
    fn keys(&self, is_query: bool) -> Vec<u64> {
        let Self { identity, addresses, counts, .. } = *self;
        let (is_dated, mut keys) = (matches!(self.start, Start::Unix(_)), Vec::new());
        // A table that lost its dates is known by its counts alone.
        keys.push(hash((identity, counts, is_dated != is_query)));
        if let Start::Unix(time) = self.start {
            for step in if is_query { -1..=1 } else { 0..=0 } {
                // An export dates a flow a little differently from a capture.
                let second = time / SECOND + step;
                keys.extend(addresses.map(|addresses| hash((identity, addresses, second))));
                // An anonymized table has no addresses, so all else must be the same.
                let kinds = [false, true].into_iter().filter(|&has_addresses| match is_query {
                    true => !(has_addresses && addresses.is_some()),
                    false => has_addresses == addresses.is_some(),
                });
                let millisecond = time / MILLISECOND + step;
                keys.extend(kinds.map(|kind| hash((identity, counts, millisecond, kind))));
            }
        }
        keys
    }
}
