//! Finds the bursts of a flow of datagrams, as its packets pass.
//!
//! The bytes so far, against time, are fitted with as few straight lines as keep within a tolerance
//! (the "swinging door" of process historians). A steady flow is one line, and needs no bursts.

use crate::model::burst::{Burst, Bursts, MAX_BURSTS};
use crate::trace::time::{MICROSECOND, seconds};

/// Four full packets. It doubles whenever a flow has too many bursts.
const TOLERANCE_BYTES: f64 = 6000.0;

#[derive(Clone, Copy, Default)]
struct Point {
    time: i64,
    /// So far, by side.
    bytes: [u64; 2],
}

pub(super) struct BurstDetector {
    tolerance: f64,
    /// Where lines meet. The one that is being drawn begins at `anchor`.
    corners: Vec<Point>,
    anchor: Point,
    last: Point,
    /// By side, the least and the greatest slope that pass near all points since then.
    slopes: [(f64, f64); 2],
}

const ANY_SLOPES: [(f64, f64); 2] = [(0.0, f64::INFINITY); 2];

impl BurstDetector {
    pub fn new(start: i64) -> Self {
        let anchor = Point { time: start, bytes: [0; 2] };
        let (tolerance, corners) = (TOLERANCE_BYTES, Vec::new());
        Self { tolerance, corners, anchor, last: anchor, slopes: ANY_SLOPES }
    }

    /// `bytes` are all that each side has sent by `time`.
    pub fn add(&mut self, time: i64, bytes: [u64; 2]) {
        self.extend(Point { time: time.max(self.last.time), bytes });
        while self.corners.len() >= MAX_BURSTS {
            let mut coarser =
                Self { tolerance: 2.0 * self.tolerance, ..Self::new(self.corners[0].time) };
            self.points().skip(1).for_each(|point| coarser.extend(point));
            *self = coarser;
        }
    }

    fn points(&self) -> impl Iterator<Item = Point> {
        self.corners.iter().copied().chain([self.anchor, self.last])
    }

    fn extend(&mut self, point: Point) {
        let slope = |from: Point, side: usize, slack: f64| {
            let time = point.time.saturating_sub(from.time).max(MICROSECOND);
            ((point.bytes[side] - from.bytes[side]) as f64 + slack) / time as f64
        };
        let fits = |side: usize| {
            (self.slopes[side].0..=self.slopes[side].1).contains(&slope(self.anchor, side, 0.0))
        };
        if !(fits(0) && fits(1)) {
            self.corners.push(self.anchor);
            (self.anchor, self.slopes) = (self.last, ANY_SLOPES);
        }
        for (side, (min, max)) in self.slopes.iter_mut().enumerate() {
            *min = min.max(slope(self.anchor, side, -self.tolerance));
            *max = max.min(slope(self.anchor, side, self.tolerance));
        }
        self.last = point;
    }

    /// For a flow that began at `start`.
    pub fn finish(&self, start: i64, opener: usize) -> Bursts {
        let since =
            |from: i64, to: i64| seconds(to.saturating_sub(from) / MICROSECOND * MICROSECOND);
        let burst = |(from, to): (Point, Point)| Burst {
            start: since(start, from.time),
            length: since(from.time, to.time),
            bytes: [opener, 1 - opener].map(|side| to.bytes[side] - from.bytes[side]),
            is_elastic: false,
        };
        let lines = self.points().zip(self.points().skip(1)).filter(|_| !self.corners.is_empty());
        lines.map(burst).filter(|burst| burst.bytes != [0, 0]).collect()
    }
}
