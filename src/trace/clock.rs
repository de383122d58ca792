//! Finds the step that a trace's starts were rounded to. Replayed as they stand, all the flows of a
//! second would begin in one instant.

use super::time::{MILLISECOND, SECOND};

/// Each divides the next.
const STEPS: [i64; 9] = [
    10 * MILLISECOND,
    100 * MILLISECOND,
    SECOND,
    5 * SECOND,
    10 * SECOND,
    30 * SECOND,
    60 * SECOND,
    300 * SECOND,
    3600 * SECOND,
];
/// Flows that were added by estimate are on no step.
const MIN_ROUNDED_SHARE: f64 = 0.4;
const MIN_DATED_FLOWS: u64 = 20;
/// A table without dates may well be written by hand, and mean its flows to start together.
const MIN_UNDATED_FLOWS: u64 = 100;
const MIN_UNDATED_TIMES: usize = 5;

#[derive(Default)]
pub(super) struct Rounding {
    first: Option<i64>,
    flows: u64,
    /// By step, the starts that are on it: counted from 0, and from the first start, since an
    /// exporter's uptime need not tick with the calendar.
    on_step: [[u64; STEPS.len()]; 2],
}

impl Rounding {
    #[inline]
    pub fn add(&mut self, start: i64) {
        let first = *self.first.get_or_insert(start);
        self.flows += 1;
        for (counts, time) in self.on_step.iter_mut().zip([start, start.wrapping_sub(first)]) {
            if time % STEPS[0] == 0 {
                let on = counts.iter_mut().zip(STEPS).take_while(|&(_, step)| time % step == 0);
                on.for_each(|(count, _)| *count += 1);
            }
        }
    }

    /// For dated flows that start by chance.
    pub fn dated_step(&self) -> Option<i64> {
        self.coarsest().filter(|_| self.flows >= MIN_DATED_FLOWS)
    }

    fn coarsest(&self) -> Option<i64> {
        let coarsest = |counts: &[u64; STEPS.len()]| {
            let min_count = (0.9 * counts[0] as f64).max(MIN_ROUNDED_SHARE * self.flows as f64);
            let steps = counts.iter().take_while(|&&count| count as f64 >= min_count).count();
            STEPS[..steps].last().copied()
        };
        self.on_step.iter().filter_map(coarsest).max()
    }

    /// `crowds` are the numbers of flows that start together.
    pub fn step(&self, is_dated: bool, crowds: &[f64]) -> Option<i64> {
        let step = self.coarsest()?;
        let are_unequal = crowds.iter().any(|&flows| flows != crowds[0]);
        if is_dated {
            // Equal crowds are a schedule, such as cron's, and say nothing of a longer step.
            let step = if are_unequal { step } else { step.min(SECOND) };
            return (self.flows >= MIN_DATED_FLOWS).then_some(step);
        }
        let is_by_chance = are_unequal && self.flows >= 2 * crowds.len() as u64;
        let are_many = self.flows >= MIN_UNDATED_FLOWS && crowds.len() >= MIN_UNDATED_TIMES;
        (step >= SECOND && is_by_chance && are_many).then_some(step)
    }
}
