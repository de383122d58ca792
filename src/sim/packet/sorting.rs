//! Sorts the events of one bucket. Counting them into parts of its time takes no branches, and leaves
//! few out of order.

use super::event::Event;

/// For fewer events, counting does not pay.
const MIN_COUNTED: usize = 6;
/// With more swaps for each event, the times are too crowded for an insertion sort.
const MAX_SWAPS: usize = 8;

#[derive(Default)]
pub(super) struct BucketSorter {
    part_ends: Vec<u32>,
}

impl BucketSorter {
    /// Fills `sorted`, which is empty, with the earliest last. The bucket is 2 to the `width_bits` ticks wide.
    pub fn sort<'a>(
        &mut self,
        runs: impl Iterator<Item = &'a [Event]> + Clone,
        width_bits: u32,
        sorted: &mut Vec<Event>,
    ) {
        let count: usize = runs.clone().map(<[Event]>::len).sum();
        if count < MIN_COUNTED {
            sorted.extend(runs.flatten());
            return sorted.sort_unstable_by(latest_first);
        }
        let part_bits = ((count + count / 2).ilog2() + 1).min(width_bits);
        self.part_ends.clear();
        self.part_ends.resize(1 << part_bits, 0);
        let (ends, shift) = (&mut self.part_ends[..], width_bits - part_bits);
        runs.clone().for_each(|run| count_parts(run, shift, ends));
        let mut total = 0;
        for end in &mut *ends {
            total += *end;
            *end = total;
        }
        sorted.resize(count, Event::BLANK);
        runs.for_each(|run| place(run, shift, ends, sorted));
        sort_within_parts(sorted);
    }
}

#[inline(always)]
fn part_from_last(event: &Event, shift: u32, mask: usize) -> usize {
    !(event.time.0 >> shift) as usize & mask
}

#[inline(always)]
fn count_parts(run: &[Event], shift: u32, counts: &mut [u32]) {
    let Some(mask) = counts.len().checked_sub(1) else { return };
    run.iter().for_each(|event| counts[part_from_last(event, shift, mask)] += 1);
}

/// A burst leaves at one instant, and stays in the order of its entry.
#[inline(always)]
fn place(run: &[Event], shift: u32, ends: &mut [u32], sorted: &mut [Event]) {
    let Some(mask) = ends.len().checked_sub(1) else { return };
    for event in run {
        let end = &mut ends[part_from_last(event, shift, mask)];
        *end -= 1;
        sorted[*end as usize] = *event;
    }
}

fn latest_first(one: &Event, other: &Event) -> std::cmp::Ordering {
    other.cmp(one)
}

fn sort_within_parts(events: &mut [Event]) {
    let (mut swaps, mut next) = (0, 0);
    while let Some(gap) = events[next..].windows(2).position(|pair| pair[0] < pair[1]) {
        next += gap + 1;
        let (event, mut place) = (events[next], next);
        while place > 0 && events[place - 1] < event {
            events[place] = events[place - 1];
            place -= 1;
        }
        events[place] = event;
        swaps += next - place;
        if swaps > MAX_SWAPS * events.len() {
            return events.sort_unstable_by(latest_first);
        }
    }
}
