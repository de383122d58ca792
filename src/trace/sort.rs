//! Sorts more items than fit in memory: sorted runs go to a temporary file, and are merged.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use smart_default::SmartDefault;

use crate::base::error::{Error, Result};

const RUN_ITEMS: usize = 8192;
/// A run ends early once its items hold this much besides themselves.
const RUN_HEAP_BYTES: usize = 32 << 20;
/// Shared among the runs being merged.
const MERGE_BUFFER_BYTES: usize = 2 << 20;
const LENGTH_BYTES: usize = size_of::<u32>();

pub(super) trait Sortable: Sized {
    type Key: Ord + Copy;
    /// Whatever decoding shares between items.
    type Context: Default;

    fn key(&self) -> Self::Key;
    fn heap_bytes(&self) -> usize {
        0
    }
    fn encode(&self, bytes: &mut Vec<u8>);
    fn decode(bytes: &mut Decoder<'_>, context: &mut Self::Context) -> Option<Self>;
}

/// Reads back what [`Sortable::encode`] wrote.
pub(super) struct Decoder<'a>(pub &'a [u8]);

impl Decoder<'_> {
    #[inline]
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (head, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*head)
    }

    #[inline]
    pub fn words<const N: usize>(&mut self) -> Option<[u64; N]> {
        let (head, rest) = self.0.split_at_checked(8 * N)?;
        self.0 = rest;
        Some(std::array::from_fn(|index| u64::from_le_bytes(head.as_chunks().0[index])))
    }
}

#[derive(SmartDefault)]
pub(super) struct Sorter<T: Sortable> {
    items: Vec<T>,
    heap_bytes: usize,
    spill: Option<File>,
    spilled_bytes: u64,
    /// Where each run begins in the file.
    run_starts: Vec<u64>,
    last_spilled: Option<T::Key>,
}

impl<T: Sortable> Sorter<T> {
    pub fn push(&mut self, item: T) -> Result<()> {
        self.heap_bytes += item.heap_bytes();
        self.items.push(item);
        let is_full = self.items.len() == RUN_ITEMS || self.heap_bytes > RUN_HEAP_BYTES;
        if is_full { self.spill().map_err(spill_failed) } else { Ok(()) }
    }

    /// Items with equal keys keep the order in which they were pushed.
    pub fn finish(mut self) -> Result<Sorted<T>> {
        if self.spill.is_some() {
            self.spill().map_err(spill_failed)?;
        }
        let Some(mut file) = self.spill else {
            self.items.sort_by_cached_key(T::key);
            return Ok(Sorted::InMemory(self.items.into_iter()));
        };
        let ends = self.run_starts.iter().skip(1).chain([&self.spilled_bytes]);
        let read_bytes = (MERGE_BUFFER_BYTES / self.run_starts.len()).clamp(2048, 64 << 10);
        let (mut runs, mut heads, mut context) =
            (Vec::new(), BinaryHeap::new(), Default::default());
        for (&offset, &end) in self.run_starts.iter().zip(ends) {
            let mut run = SortedRun::<T> { offset, end, ..SortedRun::default() };
            run.advance(&mut file, read_bytes, &mut context).map_err(spill_failed)?;
            heads.extend(run.head.as_ref().map(|head| Reverse((head.key(), runs.len()))));
            runs.push(run);
        }
        Ok(Sorted::Merged(Merge { file, read_bytes, runs, heads, context }))
    }

    fn spill(&mut self) -> io::Result<()> {
        let mut order: Vec<(T::Key, usize)> = self.items.iter().map(T::key).zip(0..).collect();
        order.sort_unstable();
        let (Some(&(first, _)), Some(&(last, _))) = (order.first(), order.last()) else {
            return Ok(());
        };
        // Input that is in order already makes a single run.
        if self.last_spilled.replace(last).is_none_or(|previous| first < previous) {
            self.run_starts.push(self.spilled_bytes);
        }
        let file = match &mut self.spill {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        let mut bytes = Vec::new();
        for slice in order.chunks(1024) {
            bytes.clear();
            for &(_, index) in slice {
                let start = bytes.len();
                bytes.extend([0; LENGTH_BYTES]);
                self.items[index].encode(&mut bytes);
                let length = (bytes.len() - start) as u32;
                bytes[start..start + LENGTH_BYTES].copy_from_slice(&length.to_le_bytes());
            }
            file.write_all(&bytes)?;
            self.spilled_bytes += bytes.len() as u64;
        }
        self.items.clear();
        self.heap_bytes = 0;
        Ok(())
    }
}

fn spill_failed(cause: io::Error) -> Error {
    Error::new(format!("cannot keep flows on disk while sorting them: {cause}"))
        .in_file(&std::env::temp_dir())
        .remedy("make room there, or set TMPDIR to another folder")
}

pub(super) enum Sorted<T: Sortable> {
    InMemory(std::vec::IntoIter<T>),
    Merged(Merge<T>),
}

impl<T: Sortable> Iterator for Sorted<T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Self::Item> {
        match self {
            Self::InMemory(items) => items.next().map(Ok),
            Self::Merged(merge) => merge.next().map_err(spill_failed).transpose(),
        }
    }
}

pub(super) struct Merge<T: Sortable> {
    file: File,
    read_bytes: usize,
    runs: Vec<SortedRun<T>>,
    heads: BinaryHeap<Reverse<(T::Key, usize)>>,
    context: T::Context,
}

impl<T: Sortable> Merge<T> {
    fn next(&mut self) -> io::Result<Option<T>> {
        let Some(mut first) = self.heads.peek_mut() else { return Ok(None) };
        let run = &mut self.runs[first.0.1];
        let item = run.head.take();
        run.advance(&mut self.file, self.read_bytes, &mut self.context)?;
        match &run.head {
            Some(head) => first.0.0 = head.key(),
            None => drop(PeekMut::pop(first)),
        }
        Ok(item)
    }
}

#[derive(SmartDefault)]
struct SortedRun<T> {
    /// The part of the file that has not been read.
    offset: u64,
    end: u64,
    buffer: Vec<u8>,
    position: usize,
    head: Option<T>,
}

impl<T: Sortable> SortedRun<T> {
    fn advance(
        &mut self,
        file: &mut File,
        read_bytes: usize,
        context: &mut T::Context,
    ) -> io::Result<()> {
        loop {
            let unread = &self.buffer[self.position..];
            let length = unread.first_chunk().map(|length| u32::from_le_bytes(*length) as usize);
            if let Some(item) = length.and_then(|length| unread.get(LENGTH_BYTES..length)) {
                self.head =
                    Some(T::decode(&mut Decoder(item), context).ok_or(io::ErrorKind::InvalidData)?);
                self.position += LENGTH_BYTES + item.len();
                return Ok(());
            }
            if self.offset == self.end {
                self.buffer = Vec::new();
                return Ok(());
            }
            self.buffer.drain(..std::mem::take(&mut self.position));
            let (kept, count) =
                (self.buffer.len(), (self.end - self.offset).min(read_bytes as u64));
            self.buffer.reserve_exact(count as usize);
            self.buffer.resize(kept + count as usize, 0);
            file.seek(SeekFrom::Start(self.offset))?;
            file.read_exact(&mut self.buffer[kept..])?;
            self.offset += count;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Sortable for (u64, u64) {
        type Key = u64;
        type Context = ();

        fn key(&self) -> u64 {
            self.0
        }

        fn encode(&self, bytes: &mut Vec<u8>) {
            bytes.extend(self.0.to_le_bytes().into_iter().chain(self.1.to_le_bytes()));
        }

        fn decode(bytes: &mut Decoder<'_>, (): &mut ()) -> Option<Self> {
            bytes.words().map(Into::into)
        }
    }

    #[test]
    fn sorts_stably_in_memory_and_on_disk() {
        for count in [0, 100, RUN_ITEMS as u64, 3 * RUN_ITEMS as u64 + 17] {
            let mut items: Vec<(u64, u64)> = (0..count).map(|n| (n * 7919 % 1000, n)).collect();
            let mut sorter = Sorter::default();
            items.iter().for_each(|&item| sorter.push(item).unwrap());
            items.sort_by_key(|item| item.0);
            assert_eq!(sorter.finish().unwrap().collect::<Result<Vec<_>>>().unwrap(), items);
        }
    }

    #[test]
    fn sorted_input_makes_one_run() {
        let mut sorter = Sorter::default();
        (0..3 * RUN_ITEMS as u64).for_each(|n| sorter.push((n, n)).unwrap());
        assert_eq!(sorter.run_starts, [0]);
    }
}
