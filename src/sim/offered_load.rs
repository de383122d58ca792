//! The bytes that loss-free schedules offer to each hop, in bins of time that are read in order.

use std::collections::BTreeMap;

use super::fluid_network::FluidNetwork;
use crate::sim::workload::PlacedFlow;
use crate::sim::workload::schedule::{self, Burst, Route};

/// The bins ahead that are kept at hand.
const RING: u64 = 1024;

#[derive(Clone, Copy, Default)]
struct Cell {
    bytes: f64,
    /// What this and every later bin gains.
    onset: f64,
}

pub(crate) struct OfferedLoad {
    origin: f64,
    /// In seconds.
    pub width: f64,
    bins_per_second: f64,
    /// The first bin that has not been read.
    next: u64,
    /// A cell for each hop, for each bin.
    ring: Vec<Cell>,
    /// By their turn of the ring: the bins and hops that lie beyond it.
    later: BTreeMap<u64, Vec<(u64, usize, Cell)>>,
    /// By hop.
    steady: Vec<f64>,
    loads: Vec<f64>,
}

impl OfferedLoad {
    pub fn new(hops: usize, origin: f64, width: f64) -> Self {
        Self {
            origin,
            width,
            bins_per_second: 1.0 / width,
            next: 0,
            ring: vec![Cell::default(); RING as usize * hops],
            later: BTreeMap::new(),
            steady: vec![0.0; hops],
            loads: vec![0.0; hops],
        }
    }

    /// Returns when the flow ends. What it sends in bins that have been read is passed over.
    #[inline(always)]
    pub fn add(&mut self, flow: &PlacedFlow, route: &Route, network: &FluidNetwork) -> f64 {
        schedule::lay(
            flow,
            route,
            #[inline(always)]
            |burst| self.add_burst(burst, &network.hops[FluidNetwork::of(flow, burst.side)]),
        )
    }

    #[inline(always)]
    fn add_burst(&mut self, burst: Burst, hops: &[usize]) {
        let place = (burst.time - self.origin) * self.bins_per_second;
        let per_bin = burst.rate * self.width;
        if burst.bytes > per_bin {
            self.add_spread(place, burst.bytes, per_bin, hops);
        } else if place >= self.next as i64 as f64 {
            self.put(place as i64 as u64, hops, Cell { bytes: burst.bytes, onset: 0.0 });
        }
    }

    fn add_spread(&mut self, place: f64, bytes: f64, per_bin: f64, hops: &[usize]) {
        let (first, whole_bins) = (place.floor(), (bytes / per_bin).floor());
        if first + whole_bins >= self.next as f64 {
            self.put((first as u64).max(self.next), hops, Cell { bytes: 0.0, onset: per_bin });
            let rest = Cell { bytes: bytes - whole_bins * per_bin, onset: -per_bin };
            self.put((first + whole_bins) as u64, hops, rest);
        }
    }

    #[inline(always)]
    fn put(&mut self, bin: u64, hops: &[usize], cell: Cell) {
        if bin - self.next >= RING {
            return self.put_off(bin, hops, cell);
        }
        let first = (bin % RING) as usize * self.loads.len();
        for hop in hops {
            let sum = &mut self.ring[first + hop];
            sum.bytes += cell.bytes;
            sum.onset += cell.onset;
        }
    }

    #[cold]
    fn put_off(&mut self, bin: u64, hops: &[usize], cell: Cell) {
        self.later.entry(bin / RING).or_default().extend(hops.iter().map(|&hop| (bin, hop, cell)));
    }

    /// Hands over each bin that is over by `time`: when it began, and the bytes of each hop.
    #[inline(always)]
    pub fn read_until(&mut self, time: f64, mut take: impl FnMut(f64, &[f64])) {
        while (self.next + 1) as i64 as f64 <= (time - self.origin) * self.bins_per_second {
            self.read_next();
            take(self.origin + (self.next - 1) as f64 * self.width, &self.loads);
        }
    }

    fn read_next(&mut self) {
        let cells = &mut self.ring[(self.next % RING) as usize * self.loads.len()..];
        for ((load, steady), cell) in self.loads.iter_mut().zip(&mut self.steady).zip(cells) {
            let Cell { bytes, onset } = std::mem::take(cell);
            *steady += onset;
            *load = (bytes + *steady).max(0.0);
        }
        self.next += 1;
        if self.next.is_multiple_of(RING) {
            for (bin, hop, cell) in self.later.remove(&(self.next / RING)).unwrap_or_default() {
                self.put(bin, &[hop], cell);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_fills_bins_at_its_rate_however_far_ahead() {
        let mut offered = OfferedLoad::new(2, 0.0, 1.0);
        offered.add_burst(Burst { side: 0, time: 1.5, bytes: 25.0, rate: 10.0 }, &[0]);
        offered.add_burst(Burst { side: 0, time: 3000.0, bytes: 7.0, rate: 10.0 }, &[0, 1]);
        let mut bins = Vec::new();
        offered.read_until(4000.0, |time, loads| {
            bins.extend((loads[0] > 0.0).then(|| (time, loads.to_vec())))
        });
        let expected =
            [(1.0, [10.0, 0.0]), (2.0, [10.0, 0.0]), (3.0, [5.0, 0.0]), (3000.0, [7.0, 7.0])];
        assert_eq!(bins, expected.map(|(time, loads)| (time, loads.to_vec())));
    }
}
