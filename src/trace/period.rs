//! Finds the period that a trace observed in full. Outside it, a quiet link is only missing records.
//!
//! A collector's file has the flows that *ended* in some minutes, so a few begin long before. A table
//! has those that *started* in some, so a few end long after. A wrong clock makes strays.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::time::{SECOND, seconds};

const MAX_BINS: usize = 1 << 15;
/// Bins are 2^this nanoseconds wide at first, about an eighth of a second.
const MIN_SHIFT: u32 = 27;
const MIN_FLOWS: f64 = 50.0;
/// Flows that all start within less are a burst by design, and say nothing of the usual rate.
const MIN_SECONDS: f64 = 2.0;
/// A shorter margin is not worth cutting, as a share of what is left.
const MIN_MARGIN: f64 = 0.05;
/// In a margin, flows start or end at under this share of their usual rate, and the load is under the next.
const MAX_MARGIN_DENSITY: f64 = 0.25;
const MAX_MARGIN_LOAD: f64 = 0.75;
/// Strays are at most this share of the flows and of the bytes, and come this much more seldom.
const MAX_STRAY_SHARE: f64 = 0.05;
const MAX_STRAY_DENSITY: f64 = 0.02;

#[derive(Clone, Copy, Default)]
struct Bin {
    starts: f64,
    ends: f64,
    /// Of flows that took under a second.
    bytes: f64,
    /// Of the others: the changes in their bytes per second, and each change times its time.
    rate: f64,
    moment: f64,
}

impl Bin {
    fn absorb(&mut self, other: &Self) {
        (self.starts, self.ends) = (self.starts + other.starts, self.ends + other.ends);
        self.bytes += other.bytes;
        (self.rate, self.moment) = (self.rate + other.rate, self.moment + other.moment);
    }
}

/// When flows started and ended. Times are nanoseconds.
#[derive(Default)]
pub(super) struct Activity {
    /// Those that have any.
    bins: HashMap<i64, Bin>,
    extra_shift: u32,
    /// Any time within the trace, to keep the sums small.
    reference: Option<i64>,
}

/// All that came before `time`.
#[derive(Clone, Copy)]
struct Mark {
    time: i64,
    starts: f64,
    ends: f64,
    bytes: f64,
}

impl Activity {
    #[inline]
    pub fn add(&mut self, start: i64, end: i64, bytes: u64) {
        let (shift, reference) =
            (MIN_SHIFT + self.extra_shift, *self.reference.get_or_insert(start));
        let (bytes, length) = (bytes as f64, end.saturating_sub(start));
        let (bytes, rate) =
            if length < SECOND { (bytes, 0.0) } else { (0.0, bytes / seconds(length)) };
        let moment = |time: i64| rate * seconds(time.saturating_sub(reference));
        let opening = Bin { starts: 1.0, ends: 0.0, bytes, rate, moment: moment(start) };
        let closing = Bin { starts: 0.0, ends: 1.0, bytes: 0.0, rate: -rate, moment: -moment(end) };
        let first = self.bins.entry(start >> shift).or_default();
        first.absorb(&opening);
        match end >> shift {
            last if last == start >> shift => first.absorb(&closing),
            last => self.bins.entry(last).or_default().absorb(&closing),
        }
        while self.bins.len() > MAX_BINS {
            self.extra_shift += 1;
            for (place, bin) in BTreeMap::from_iter(self.bins.drain()) {
                self.bins.entry(place >> 1).or_default().absorb(&bin);
            }
        }
    }

    /// How many flows start together, at each time that any do.
    pub fn crowds(&self) -> impl Iterator<Item = f64> {
        self.bins.values().map(|bin| bin.starts).filter(|&starts| starts > 0.0)
    }

    /// The edges of each bin.
    fn marks(&self) -> Vec<[Mark; 2]> {
        let (shift, mut sum) = (MIN_SHIFT + self.extra_shift, Bin::default());
        let mark = |place: i64, sum: &Bin| {
            let time = place.saturating_mul(1 << shift);
            let elapsed = seconds(time.saturating_sub(self.reference.unwrap_or(0)));
            let bytes = sum.bytes + sum.rate * elapsed - sum.moment;
            Mark { time, starts: sum.starts, ends: sum.ends, bytes }
        };
        let edges = |(&place, bin): (&i64, &Bin)| {
            let before = mark(place, &sum);
            sum.absorb(bin);
            [before, mark(place + 1, &sum)]
        };
        BTreeMap::from_iter(&self.bins).into_iter().map(edges).collect()
    }

    /// Its beginning and its end, each unless it is the trace's own.
    pub fn period(&self) -> [Option<i64>; 2] {
        let bins = self.marks();
        let (Some(&[first, _]), Some(&[_, last])) = (bins.first(), bins.last()) else {
            return [None; 2];
        };
        if last.starts < MIN_FLOWS {
            return [None; 2];
        }
        let (stray_flows, stray_bytes) =
            (MAX_STRAY_SHARE * last.starts, MAX_STRAY_SHARE * last.bytes);
        // From the first end to the last start, and then without the strays at each edge.
        let ending = bins.iter().filter(|[from, to]| to.ends > from.ends);
        let starting = bins.iter().rev().filter(|[from, to]| to.starts > from.starts);
        let ending = Vec::from_iter(ending.map(|[from, _]| *from));
        let starting = Vec::from_iter(starting.map(|[_, to]| *to));
        let (early, late) = (|mark: &Mark| mark.ends, |mark: &Mark| last.starts - mark.starts);
        let heads = &ending[..ending.partition_point(|mark| early(mark) <= stray_flows)];
        let tails = &starting[..starting.partition_point(|mark| late(mark) <= stray_flows)];
        let (inner_head, inner_tail) = (heads[heads.len() - 1], tails[tails.len() - 1]);
        let usual = Span(inner_head, inner_tail);
        if usual.length() < MIN_SECONDS || usual.starts() < MIN_FLOWS / 2.0 {
            return [None; 2];
        }
        let past_strays = |edge: &[Mark], count: &dyn Fn(&Mark) -> f64| {
            let gain = |mark: &Mark| {
                let quiet = seconds(mark.time.abs_diff(edge[0].time).min(i64::MAX as u64) as i64);
                MAX_STRAY_DENSITY * usual.starts() / usual.length() * quiet - count(mark)
            };
            let is_light = |mark: &&Mark| {
                let quiet = seconds(mark.time.saturating_sub(edge[0].time)).abs();
                let max_bytes = stray_bytes.max(MAX_STRAY_DENSITY * usual.load() * quiet);
                (mark.bytes - edge[0].bytes).abs() <= max_bytes
            };
            edge.iter()
                .filter(is_light)
                .fold(edge[0], |best, mark| if gain(mark) > gain(&best) { *mark } else { best })
        };
        let (head, tail) = (past_strays(heads, &early), past_strays(tails, &late));
        let core = Span(head, tail);
        let is_margin = |margin: Span, flows: f64| {
            margin.length() > MIN_MARGIN * core.length()
                && flows / margin.length() < MAX_MARGIN_DENSITY * core.starts() / core.length()
                && margin.load() < MAX_MARGIN_LOAD * core.load()
        };
        let cuts_head = is_margin(Span(first, head), head.starts);
        let cuts_tail = is_margin(Span(tail, last), last.ends - tail.ends);
        [cuts_head.then_some(head.time), cuts_tail.then_some(tail.time)]
    }
}

#[derive(Clone, Copy)]
struct Span(Mark, Mark);

impl Span {
    fn length(self) -> f64 {
        seconds(self.1.time.saturating_sub(self.0.time))
    }

    fn starts(self) -> f64 {
        self.1.starts - self.0.starts
    }

    fn load(self) -> f64 {
        (self.1.bytes - self.0.bytes) / self.length()
    }
}
