//! How much memory is left, so that what would not fit is refused and does not abort. Only Linux says.

use std::collections::BinaryHeap;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::base::error::{Error, ErrorKind, Result};
use crate::base::units::human;

/// Less than this is taken without a look, which costs several system calls.
const SMALL_BYTES: usize = 8 << 20;
/// The share of what the process holds that is kept free, for all that grows unwatched.
const SPARE: f64 = 0.125;
/// A table doubles only while there is room for so many times its size. Then it grows by a part.
const AMPLE: usize = 8;
const PARTS: usize = 16;
/// The addresses that a thread takes for its stack and, under glibc, for a heap of its own.
const THREAD_ADDRESSES: f64 = (66 << 20) as f64;
/// For the program, and the threads that await Ctrl-C and do the work.
const MIN_ADDRESSES: f64 = 300e6;

/// In bytes, the sum of all [`Claim`]s.
static CLAIMED: AtomicUsize = AtomicUsize::new(0);

/// The number that follows `label` at the start of a line.
fn figure(path: &str, label: &str) -> Option<f64> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

fn kibibytes(path: &str, label: &str) -> Option<f64> {
    figure(path, label).map(|count| 1024.0 * count)
}

fn limit_of_addresses() -> Option<f64> {
    figure("/proc/self/limits", "Max address space")
}

fn limit_of_control_groups() -> Option<f64> {
    let own = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    own.lines()
        .filter_map(|line| line.strip_prefix("0::"))
        .flat_map(|path| Path::new(path).ancestors())
        .filter_map(|path| figure(&format!("/sys/fs/cgroup{}/memory.max", path.display()), ""))
        .chain(figure("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""))
        .reduce(f64::min)
}

/// In bytes: the least of what the machine has free, and of the limits on this process.
pub(crate) fn available() -> Option<f64> {
    [kibibytes("/proc/meminfo", "MemAvailable:"), limit_of_addresses(), limit_of_control_groups()]
        .into_iter()
        .flatten()
        .reduce(f64::min)
}

/// In bytes: what this process may yet take, besides what it holds.
#[cold]
fn left() -> usize {
    let [mapped, resident] =
        ["VmSize:", "RssAnon:"].map(|label| kibibytes("/proc/self/status", label).unwrap_or(0.0));
    let swap = kibibytes("/proc/meminfo", "SwapFree:").unwrap_or(0.0);
    let rooms = [
        kibibytes("/proc/meminfo", "MemAvailable:").map(|free| free + swap - SPARE * resident),
        limit_of_addresses().map(|limit| limit - (1.0 + SPARE) * mapped),
        limit_of_control_groups().map(|limit| limit - (1.0 + SPARE) * resident),
    ];
    let room = rooms.into_iter().flatten().fold(f64::INFINITY, f64::min) as usize;
    room.saturating_sub(CLAIMED.load(Ordering::Relaxed))
}

pub(crate) fn has_room(bytes: usize) -> bool {
    bytes < SMALL_BYTES || bytes <= left()
}

pub(crate) fn check_limit_of_addresses() -> Result<()> {
    match limit_of_addresses().filter(|&limit| limit < MIN_ADDRESSES) {
        Some(limit) => Err(shortage("shrink", MIN_ADDRESSES, limit).remedy("raise `ulimit -v`")),
        None => Ok(()),
    }
}

/// How many more threads a limit on addresses allows, if half of what it leaves is to go to their work.
pub(crate) fn room_for_threads() -> usize {
    let mapped = kibibytes("/proc/self/status", "VmSize:").unwrap_or(0.0);
    limit_of_addresses()
        .map_or(usize::MAX, |limit| ((limit - mapped) / 2.0 / THREAD_ADDRESSES) as usize)
}

/// `subject` is what would take so many more bytes.
pub(crate) fn require(subject: &str, bytes: usize) -> Result<()> {
    has_room(bytes).then_some(()).ok_or_else(|| shortage(subject, bytes as f64, left() as f64))
}

pub(crate) fn shortage(subject: &str, needed: f64, room: f64) -> Error {
    let [needed, room] = [needed, room].map(human::bytes);
    Error::new(format!("{subject} needs about {needed} of memory, and {room} is available"))
        .of_kind(ErrorKind::Resources)
}

/// For memory that is taken in small pieces. The less is left, the more often it looks.
pub(crate) struct MemoryWatch {
    until_next_look: usize,
}

impl Default for MemoryWatch {
    fn default() -> Self {
        Self { until_next_look: 4 * SMALL_BYTES }
    }
}

impl MemoryWatch {
    /// Whether up to so many more bytes may be taken.
    #[inline]
    pub fn allows(&mut self, bytes: usize) -> bool {
        if bytes > self.until_next_look {
            let room = left();
            self.until_next_look = (room / 4).max(SMALL_BYTES);
            return room > 0;
        }
        self.until_next_look -= bytes;
        true
    }

    /// Likewise, for bytes that may be taken in one piece.
    #[inline]
    pub fn allows_at_once(&mut self, bytes: usize) -> bool {
        self.allows(bytes) && has_room(bytes)
    }
}

/// Room that counts as taken, for a table that cannot refuse to grow. A [`MemoryWatch`] then runs out first.
#[derive(Default)]
pub(crate) struct Claim(usize);

impl Claim {
    #[inline]
    pub fn raise_to(&mut self, bytes: usize) {
        if bytes > self.0 + SMALL_BYTES / PARTS {
            CLAIMED.fetch_add(bytes - std::mem::replace(&mut self.0, bytes), Ordering::Relaxed);
        }
    }
}

impl Clone for Claim {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.raise_to(self.0);
        copy
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.0 > 0 {
            CLAIMED.fetch_sub(self.0, Ordering::Relaxed);
        }
    }
}

/// A table that may come to fill the memory.
pub(crate) trait Growing {
    const ITEM_BYTES: usize;

    fn length_and_capacity(&self) -> (usize, usize);
    fn try_add_capacity(&mut self, items: usize) -> bool;

    /// For more `items`. False if that would not leave `headroom` times the table's size free.
    #[inline]
    fn make_room(&mut self, items: usize, headroom: f64) -> bool {
        let (length, capacity) = self.length_and_capacity();
        length + items <= capacity
            || (length + items) * Self::ITEM_BYTES < SMALL_BYTES
            || self.grow(items, headroom)
    }

    #[cold]
    fn grow(&mut self, items: usize, headroom: f64) -> bool {
        let (length, room) = (self.length_and_capacity().0, left());
        let bytes = (length + items) * Self::ITEM_BYTES;
        let added = items.max(if room / AMPLE >= bytes { length } else { length / PARTS });
        room >= added * Self::ITEM_BYTES + (headroom * bytes as f64) as usize
            && self.try_add_capacity(added)
    }
}

impl<T> Growing for Vec<T> {
    const ITEM_BYTES: usize = size_of::<T>();

    fn length_and_capacity(&self) -> (usize, usize) {
        (self.len(), self.capacity())
    }

    fn try_add_capacity(&mut self, items: usize) -> bool {
        self.try_reserve_exact(items).is_ok()
    }
}

impl<T: Ord> Growing for BinaryHeap<T> {
    const ITEM_BYTES: usize = size_of::<T>();

    fn length_and_capacity(&self) -> (usize, usize) {
        (self.len(), self.capacity())
    }

    fn try_add_capacity(&mut self, items: usize) -> bool {
        self.try_reserve_exact(items).is_ok()
    }
}
