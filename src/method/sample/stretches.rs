//! Cuts a run into the stretches from which slices are chosen. An overload remembers how it began, so
//! it stays in one piece where that can be afforded.

use std::ops::Range;

use super::overloads::{Overload, overloads};
use crate::base::sorting::SortByNumber;
use crate::method::load_profile::LoadProfile;
use crate::model::scenario::Scenario;

/// In time bins: an ordinary stretch, and the warm-up before it.
pub(super) const LENGTH: usize = 4;
const WARMUP: usize = 3;
pub(super) const USUAL_COST: f64 = (LENGTH + WARMUP) as f64;
/// Stretches grow longer, so that no more than about this many are simulated.
const MAX_SLICES: f64 = 300.0;
/// TCP takes longer than the fluid to clear an overload, by this share.
const AFTERMATH: f64 = 0.15;
/// The most of the work that goes to overloads which are simulated whole.
const MAX_FOR_OVERLOADS: f64 = 0.65;
/// Within one that is not, a slice and its warm-up each get this share of the time that can be afforded.
/// Long-lived flows take longer to settle.
const PIECE_OF_OVERLOAD: f64 = 0.03;
const PIECE_OF_LONG_LIVED: f64 = 0.1;
/// A backlog of more than this many slices is beyond what they can show.
const MAX_DEPTH_IN_PIECES: f64 = 4.0;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Candidate {
    pub time_bins: Range<usize>,
    /// The time bin at which its warm-up begins.
    pub begin: usize,
    pub is_certain: bool,
    pub work: f64,
}

#[derive(Clone)]
pub(super) struct Stretches {
    /// End to end, from the time bin in which the run's warm-up ends.
    pub candidates: Vec<Candidate>,
    /// In time bins, the longest overload that was cut up.
    pub split_overload: usize,
    /// Whether one of those holds flows for far longer than its slices last.
    pub is_too_deep: bool,
}

struct Busy {
    time_bins: Range<usize>,
    /// 0 where it is long-lived flows that keep a link busy.
    depth: f64,
}

impl Stretches {
    /// `affordable` is in link transmissions, before any thinning.
    pub fn new(scenario: &Scenario, profile: &LoadProfile, affordable: f64) -> Self {
        let first =
            ((scenario.warmup.0 / profile.time_bin) as usize).min(profile.time_bins.len() - 1);
        let end = profile.time_bins.len();
        let seconds = affordable / profile.work() * end as f64;
        let length = LENGTH.max((seconds / MAX_SLICES) as usize);
        let candidate = |time_bins: Range<usize>, begin: usize, is_certain| {
            let work =
                profile.time_bins[begin..time_bins.end].iter().map(|time_bin| time_bin.work).sum();
            Candidate { time_bins, begin, is_certain, work }
        };
        let alone = |time_bins: Range<usize>, is_certain| {
            candidate(time_bins.clone(), time_bins.start.saturating_sub(WARMUP), is_certain)
        };

        let mut periods = busy_periods(scenario, profile);
        periods.retain(|busy| busy.time_bins.end > first);
        let mut quiet_from = first;
        let mut candidates = Vec::new();
        for time_bins in
            periods.iter().map(|busy| busy.time_bins.clone()).chain(std::iter::once(end..end))
        {
            let quiet = evenly(quiet_from..time_bins.start.max(first), length);
            candidates.extend(quiet.map(|time_bins| alone(time_bins, false)));
            quiet_from = time_bins.end;
        }
        periods.sort_by_number(|item| -item.depth);
        let (mut spare, mut split_overload) = (MAX_FOR_OVERLOADS * affordable, 0);
        let mut is_too_deep = false;
        for Busy { time_bins, depth } in periods {
            let share = if depth > 0.0 { PIECE_OF_OVERLOAD } else { PIECE_OF_LONG_LIVED };
            let piece = length.max((share * seconds) as usize);
            let onset = time_bins.start.saturating_sub(WARMUP);
            let time_bins = time_bins.start.max(first)..time_bins.end;
            let whole = candidate(time_bins.clone(), onset, time_bins.len() >= 2 * piece);
            if !whole.is_certain || whole.work <= spare {
                spare -= if whole.is_certain { whole.work } else { 0.0 };
                candidates.push(whole);
                continue;
            }
            split_overload = split_overload.max(if depth > 0.0 { time_bins.len() } else { 0 });
            is_too_deep |= depth > MAX_DEPTH_IN_PIECES * piece as f64;
            let warmed = |time_bins: Range<usize>| {
                let begin = time_bins.start.saturating_sub(piece).max(onset);
                candidate(time_bins, begin, false)
            };
            candidates.extend(evenly(time_bins, piece).map(warmed));
        }
        candidates.sort_by_cached_key(|candidate| candidate.time_bins.start);
        Self { candidates, split_overload, is_too_deep }
    }
}

/// Parts of at least `length`, or else one.
fn evenly(time_bins: Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> {
    let count = (time_bins.len() / length).max(time_bins.len().min(1));
    let edge = move |part: usize| time_bins.start + time_bins.len() * part / count;
    (0..count).map(move |part| edge(part)..edge(part + 1))
}

/// In order, with at least an ordinary stretch between any two.
fn busy_periods(scenario: &Scenario, profile: &LoadProfile) -> Vec<Busy> {
    let end = profile.time_bins.len();
    let with_aftermath = |Overload { time_bins, depth, .. }| {
        let length = ((1.0 + AFTERMATH) * time_bins.len() as f64) as usize + WARMUP;
        Busy { time_bins: time_bins.start..(time_bins.start + length).min(end), depth }
    };
    let mut periods: Vec<Busy> = overloads(profile).map(with_aftermath).collect();
    let batches = scenario.groups.iter().flat_map(|group| group.populations());
    for batch in batches.filter(|batch| batch.udp.is_none() && batch.count > 0) {
        let stop = (batch.time_on(scenario.duration)[1] / profile.time_bin).ceil() as usize;
        let start = (batch.start.0 / profile.time_bin) as usize;
        periods.push(Busy { time_bins: start..stop.min(end), depth: 0.0 });
    }
    periods.retain(|busy| !busy.time_bins.is_empty());
    periods.sort_by_cached_key(|busy| busy.time_bins.start);
    periods.dedup_by(|later, earlier| {
        let is_joined = later.time_bins.start < earlier.time_bins.end + LENGTH;
        if is_joined {
            earlier.time_bins.end = earlier.time_bins.end.max(later.time_bins.end);
            earlier.depth = earlier.depth.max(later.depth);
        }
        is_joined
    });
    periods
}
