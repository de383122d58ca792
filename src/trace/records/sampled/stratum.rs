//! The sampled flows that one distribution of sizes is fitted to.

use super::seen::{Kind, Sampling, Seen, segment_bytes};
use super::size_law::{LARGE, Samples};
use crate::base::error::Result;
use crate::trace::sort::Sorter;

/// Among so many flows of one sample, some SYN would have been sampled too.
const MIN_FLOWS_FOR_A_SYN: f64 = 300.0;
/// Connections are opened at most so many times as often as they are seen to close. The rest is a scan.
const MAX_OPENS_PER_CLOSE: f64 = 1.4;

pub(super) struct Stratum {
    pub kind: Kind,
    pub rate: u32,
    pub seen: Sorter<Seen>,
    /// By class: how many there are, and their expected number, as the last segment may not be full.
    pub classes: [u64; LARGE + 1],
    expected: [f64; LARGE + 1],
    /// The part of a segment that the next flow's class is rounded up by.
    carry: f64,
    /// Of those under [`LARGE`], as scaled up.
    pub payload: u64,
    pub segments: f64,
    /// The first and the last sample, in nanoseconds.
    pub extent: [i64; 2],
    pub connections: u64,
    /// Those of all its connections together.
    sums: Sampling,
    /// Of those under [`LARGE`] with several samples: how many by class, and their seconds in all.
    pub timed: [f64; LARGE],
    pub timed_seconds: f64,
}

impl Stratum {
    pub fn new(kind: Kind, rate: u32, time: i64) -> Self {
        Self {
            kind,
            rate,
            seen: Sorter::default(),
            classes: [0; LARGE + 1],
            expected: [0.0; LARGE + 1],
            carry: 0.5,
            payload: 0,
            segments: 0.0,
            extent: [time; 2],
            connections: 0,
            sums: Sampling { rate, ..Sampling::default() },
            timed: [0.0; LARGE],
            timed_seconds: 0.0,
        }
    }

    pub fn count(&mut self, Seen { entry, sampling, .. }: &Seen) {
        let length = entry.busy_period.map_or(0, |busy_period| busy_period.length);
        let (end, sums) = (entry.start.saturating_add(length), &mut self.sums);
        self.extent = [self.extent[0].min(entry.start), self.extent[1].max(end)];
        (self.connections, sums.has_flags) =
            (self.connections + 1, sums.has_flags | sampling.has_flags);
        for (sum, own) in [
            (&mut sums.handshakes, sampling.handshakes),
            (&mut sums.closes, sampling.closes),
            (&mut sums.samples, sampling.samples),
        ] {
            *sum = [sum[0] + own[0], sum[1] + own[1]];
        }
    }

    pub fn keep(&mut self, seen: Seen) -> Result<()> {
        let (payload, rate) = (seen.entry.flow.payload(), f64::from(self.rate));
        let segments = (payload as f64 / segment_bytes(&seen.entry.flow) / rate).min(LARGE as f64);
        let (whole, fraction) = (segments as usize, segments.fract());
        self.expected[whole] += 1.0 - fraction;
        self.expected[(whole + 1).min(LARGE)] += fraction;
        self.carry += fraction;
        // Datagrams without payload still load the link, so they stay as they are.
        let class = if payload == 0 { LARGE } else { whole + self.carry as usize };
        self.carry = self.carry.fract();
        self.classes[class] += 1;
        if class < LARGE {
            self.payload = self.payload.saturating_add(payload);
            self.segments += segments * rate;
            if let Some(duration) = seen.likely_duration() {
                (self.timed[class], self.timed_seconds) =
                    (self.timed[class] + 1.0, self.timed_seconds + duration);
            }
        }
        self.seen.push(Seen { class: class as u8, ..seen })
    }

    /// `is_one_way` says that the exporter sees only one direction of each connection.
    pub fn samples(&self, is_one_way: bool) -> Samples {
        let rate = f64::from(self.rate);
        let [[syns, answers], closes] =
            [self.sums.handshakes, self.sums.closes].map(|pair| pair.map(|count| count / rate));
        let is_far_more =
            |one: f64, other: f64| other > 0.0 && one - other > 3.0 * (one + other).sqrt();
        let (opens, closes) = (syns + answers, closes[0] + closes[1]);
        // A scan's SYNs are no connections: they get no answer, or no close.
        let handshakes = match is_one_way || self.sums.samples.contains(&0.0) {
            true if is_far_more(opens, MAX_OPENS_PER_CLOSE * closes) => [closes, 1.0],
            true => [opens, 1.0],
            false if is_far_more(syns, answers) => [answers, 1.0],
            false => [opens, 2.0],
        };
        // Some exporters fill the flags in, and never with a SYN.
        let has_syns = self.kind == Kind::Tcp
            && self.sums.has_flags
            && (opens > 0.0 || self.expected[1] < MIN_FLOWS_FOR_A_SYN);
        Samples {
            rate,
            flows: self.expected,
            handshakes: has_syns.then_some(handshakes),
            is_of_packets: self.kind == Kind::Datagrams,
        }
    }
}
