//! Finds sessions that resume in step after their pauses, as pollers do.
//!
//! Each waits for its response before its next pause begins, so every queue that they meet moves them
//! apart. No load profile knows how far they have drifted, and a slice would put them back in step.

use std::collections::BTreeMap;

use crate::sim::workload::PlacedFlow;
use crate::sim::workload::schedule::{self, Route};

/// A crowd is so many sessions in one step, and so many times the mean of the steps around.
const MIN_CROWD: f64 = 10.0;
const MIN_CONTRAST: f64 = 3.0;
const STEPS_AROUND: i64 = 40;
/// It matters if its messages would keep a link busy for this share of the step.
const MIN_LOAD: f64 = 0.05;
const MIN_CROWDS: usize = 3;

/// By step: the sessions that resume, and the seconds that their messages take on their slowest link.
#[derive(Default)]
pub(super) struct Resumptions(BTreeMap<i64, [f64; 2]>);

impl Resumptions {
    /// A pause is a silence of over a `time bin`.
    #[inline(never)]
    pub fn add(&mut self, flow: &PlacedFlow, route: &Route, time_bin: f64, step: f64) {
        if flow.own.exchanges.pauses() < time_bin {
            return;
        }
        let (mut last, mut resumed) = (flow.start, None);
        schedule::lay(flow, route, |burst| {
            let is_new = burst.time - last > time_bin;
            resumed = if is_new { Some((burst.time / step) as i64) } else { resumed };
            if let Some(sums) = resumed.map(|step| self.0.entry(step).or_default()) {
                *sums =
                    [sums[0] + f64::from(u8::from(is_new)), sums[1] + burst.bytes / route.capacity];
            }
            last = burst.time + burst.bytes / burst.rate;
        });
    }

    pub fn are_in_step(&self, step: f64) -> bool {
        let is_crowd = |&(&place, &[sessions, seconds]): &(&i64, &[f64; 2])| {
            let around = || {
                self.0
                    .range(place - STEPS_AROUND..=place + STEPS_AROUND)
                    .map(|(_, sums)| sums[0])
                    .sum::<f64>()
            };
            sessions >= MIN_CROWD
                && seconds >= MIN_LOAD * step
                && sessions * (2 * STEPS_AROUND + 1) as f64 >= MIN_CONTRAST * around()
        };
        self.0.iter().filter(is_crowd).nth(MIN_CROWDS - 1).is_some()
    }
}
