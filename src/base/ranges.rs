//! A set of numbers kept as disjoint ranges: the segments or bytes that have arrived.

use smallvec::SmallVec;

/// The numbers from `start` up to, but not including, `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Block<T> {
    pub start: T,
    pub end: T,
}

/// Blocks in rising order, none touching another.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct RangeSet<T>(SmallVec<[Block<T>; 2]>);

impl<T: Copy + Ord> RangeSet<T> {
    #[inline]
    pub fn blocks(&self) -> &[Block<T>] {
        &self.0
    }

    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Returns the index of the block that now holds the range, and whether any of it was new.
    #[inline(always)]
    pub fn insert(&mut self, start: T, end: T) -> (usize, bool) {
        let count = self.0.len();
        match self.0.last_mut() {
            Some(last) if start < last.start => self.insert_before_last(start, end),
            Some(last) if start <= last.end => {
                let is_new = end > last.end;
                last.end = last.end.max(end);
                (count - 1, is_new)
            }
            _ => {
                self.0.push(Block { start, end });
                (count, true)
            }
        }
    }

    /// Does nothing, and returns false, unless the last block ends at `start`.
    #[inline(always)]
    pub fn extend_last(&mut self, start: T, end: T) -> bool {
        self.0.last_mut().filter(|last| last.end == start).map(|last| last.end = end).is_some()
    }

    #[inline(never)]
    fn insert_before_last(&mut self, start: T, end: T) -> (usize, bool) {
        let first = self.0.partition_point(|block| block.end < start);
        let beyond = self.0.partition_point(|block| block.start <= end);
        if first == beyond {
            self.0.insert(first, Block { start, end });
            return (first, true);
        }
        let merged =
            Block { start: start.min(self.0[first].start), end: end.max(self.0[beyond - 1].end) };
        let is_new = merged != self.0[first];
        self.0[first] = merged;
        self.0.drain(first + 1..beyond);
        (first, is_new)
    }

    /// Takes out the first block if it starts at or below `limit`.
    #[inline]
    pub fn pop_reaching(&mut self, limit: T) -> Option<Block<T>> {
        (self.0.first()?.start <= limit).then(|| self.0.remove(0))
    }

    /// The least number from `from` on that is missing.
    pub fn next_missing(&self, from: T) -> T {
        let index = self.0.partition_point(|block| block.end <= from);
        self.0.get(index).filter(|block| block.start <= from).map_or(from, |block| block.end)
    }

    /// The least number from `from` on that is missing although a later one is present.
    pub fn next_gap(&self, from: T) -> Option<T> {
        let index = self.0.partition_point(|block| block.end <= from);
        let block = self.0.get(index)?;
        if from < block.start { Some(from) } else { self.0.get(index + 1).map(|_| block.end) }
    }
}

impl<T: Copy + Ord + Default> FromIterator<Block<T>> for RangeSet<T> {
    fn from_iter<I: IntoIterator<Item = Block<T>>>(blocks: I) -> Self {
        let mut set = Self::default();
        for Block { start, end } in blocks {
            set.insert(start, end);
        }
        set
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(128))]
        #[test]
        fn behaves_like_a_set(ranges in prop::collection::vec((0..60u32, 1..6u32), 1..25)) {
            let (mut set, mut model) = (RangeSet::default(), BTreeSet::new());
            for (start, length) in ranges {
                let size = model.len();
                model.extend(start..start + length);
                let (index, is_new) = set.insert(start, start + length);
                prop_assert_eq!(is_new, model.len() > size);
                prop_assert!((set.blocks()[index].start..set.blocks()[index].end).contains(&start));
                prop_assert!(set.blocks().windows(2).all(|pair| pair[0].end < pair[1].start));
                let members = set.blocks().iter().flat_map(|block| block.start..block.end);
                prop_assert!(members.eq(model.iter().copied()));
                let gap = (start..*model.last().unwrap()).find(|n| !model.contains(n));
                prop_assert_eq!(set.next_gap(start), gap);
                prop_assert_eq!(Some(set.next_missing(start)), (start..).find(|n| !model.contains(n)));
            }
        }
    }
}
