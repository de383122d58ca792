//! A binary heap whose members can be moved or taken out. The caller keeps their places, so that one
//! table serves many heaps.

use super::NONE;

#[derive(Default)]
pub(super) struct IndexedHeap(Vec<(f64, u32)>);

impl IndexedHeap {
    pub fn first(&self) -> Option<(f64, u32)> {
        self.0.first().copied()
    }

    /// An infinite key takes the member out.
    #[inline]
    pub fn set(&mut self, member: u32, key: f64, places: &mut [u32]) {
        match (std::mem::replace(&mut places[member as usize], NONE), key < f64::INFINITY) {
            (NONE, false) => {}
            (NONE, true) => {
                self.0.push((key, member));
                self.sift(self.0.len() - 1, (key, member), places);
            }
            (place, true) => self.sift(place as usize, (key, member), places),
            (place, false) => {
                if let Some(last) = self.0.pop().filter(|_| (place as usize) < self.0.len()) {
                    self.sift(place as usize, last, places);
                }
            }
        }
    }

    /// Moves a hole up or down to where the entry belongs.
    fn sift(&mut self, mut hole: usize, entry: (f64, u32), places: &mut [u32]) {
        let heap = &mut self.0;
        loop {
            let child = 2 * hole
                + 1
                + usize::from(
                    2 * hole + 2 < heap.len() && heap[2 * hole + 2].0 < heap[2 * hole + 1].0,
                );
            let next = match hole.checked_sub(1).map(|before| before / 2) {
                Some(parent) if heap[parent].0 > entry.0 => parent,
                _ if child < heap.len() && heap[child].0 < entry.0 => child,
                _ => break,
            };
            heap[hole] = heap[next];
            places[heap[hole].1 as usize] = hole as u32;
            hole = next;
        }
        (heap[hole], places[entry.1 as usize]) = (entry, hole as u32);
    }
}
