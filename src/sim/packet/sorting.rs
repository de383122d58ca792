//! Sorts the events of one bucket. Counting them into parts of its time takes no branches, and leaves
//! few out of order.

use super::event::Event;

/// For fewer events, counting does not pay.
const MIN_COUNTED: usize = 6;
/// Up to here there are two to four parts for each event. Past it, half as many, to stay in the cache.
const MAX_FINELY_COUNTED: usize = 2048;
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
        let part_bits = (count.ilog2() + 1 + u32::from(count < MAX_FINELY_COUNTED)).min(width_bits);
        self.part_ends.clear();
        self.part_ends.resize(1 << part_bits, 0);
        let (ends, shift) = (&mut self.part_ends[..], width_bits - part_bits);
        let Some(mask) = ends.len().checked_sub(1) else { return };
        let part_from_last = |event: &Event| !(event.time.0 >> shift) as usize & mask;
        for run in runs.clone() {
            run.iter().for_each(|event| ends[part_from_last(event)] += 1);
        }
        let mut total = 0;
        for end in &mut *ends {
            total += *end;
            *end = total;
        }
        sorted.resize(count, Event::BLANK);
        // A burst leaves at one instant, and stays in the order of its entry.
        for run in runs {
            for event in run {
                let end = &mut ends[part_from_last(event)];
                *end -= 1;
                sorted[*end as usize] = *event;
            }
        }
        sort_within_parts(sorted);
    }
}

fn latest_first(one: &Event, other: &Event) -> std::cmp::Ordering {
    other.cmp(one)
}

fn sort_within_parts(events: &mut [Event]) {
    let mut swaps = 0;
    for next in 1..events.len() {
        if events[next - 1] >= events[next] {
            continue;
        }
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
