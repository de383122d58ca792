//! Takes the queueing out of measured round trips. A short connection may meet a queue throughout,
//! but the least round trip of all those between the same two hosts seldom does.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use super::entry::Entry;
use crate::base::units::Delay;

/// The pairs last seen are remembered: between this many and twice as many.
const REMEMBERED_PAIRS: usize = 14_000;

#[derive(Default)]
pub(super) struct BaseRtts {
    /// By the hash of a pair of addresses.
    recent: HashMap<u64, Delay>,
    older: HashMap<u64, Delay>,
    /// Whether any pair has come twice.
    has_repeats: bool,
}

impl BaseRtts {
    /// Lowers a flow's round trip to the least so far between its hosts. On an idle link it stays: what
    /// lengthened it there, such as a radio, would do so on any link.
    pub fn lower(&mut self, Entry { flow, may_have_queued, .. }: &mut Entry) {
        let (Some(rtt), Some(src), Some(dst)) = (&mut flow.rtt, flow.src, flow.dst) else { return };
        let pair = FixedState::default().hash_one((src.min(dst), src.max(dst)));
        if self.recent.len() == REMEMBERED_PAIRS && !self.recent.contains_key(&pair) {
            std::mem::swap(&mut self.recent, &mut self.older);
            self.recent.clear();
        }
        let mut is_known = true;
        let min_rtt = self.recent.entry(pair).or_insert_with(|| {
            let older = self.older.get(&pair).copied();
            is_known = older.is_some();
            older.unwrap_or(*rtt)
        });
        min_rtt.0 = min_rtt.0.min(rtt.0);
        self.has_repeats |= is_known;
        if *may_have_queued {
            *rtt = *min_rtt;
        }
    }

    /// On a second pass, flows also gain from those that came after them.
    pub fn lower_again(&mut self, entry: &mut Entry) {
        if self.has_repeats && entry.may_have_queued {
            self.lower(entry);
        }
    }
}
