//! A map that forgets.

use foldhash::HashMap;
use smart_default::SmartDefault;

use super::time::SECOND;

/// Between so many and twice as many are remembered, unless they are over a second old.
const MAX_REMEMBERED: usize = 65_536;

#[derive(SmartDefault)]
pub(super) struct Recent<T> {
    newer: HashMap<u64, T>,
    older: HashMap<u64, T>,
    since: i64,
}

impl<T: Copy> Recent<T> {
    pub fn get(&self, key: u64) -> Option<T> {
        self.newer.get(&key).or_else(|| self.older.get(&key)).copied()
    }

    pub fn insert(&mut self, key: u64, time: i64, value: T) {
        // Clearing takes as long as the map is large, so it waits until enough has come to pay for it.
        let is_stale = time.abs_diff(self.since) > SECOND as u64
            && self.newer.len() >= self.older.capacity() / 16;
        if is_stale || self.newer.len() == MAX_REMEMBERED {
            std::mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
            self.since = time;
        }
        self.newer.insert(key, value);
    }
}
