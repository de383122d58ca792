//! Cuts a run into the stretches from which slices are chosen. An overload remembers how it began, so
//! it stays in one piece where that can be afforded.

use std::ops::Range;

use super::overloads::{Overload, overloads};
use crate::method::load_profile::Survey;
use crate::model::scenario::Scenario;

/// In beats: an ordinary stretch, and the warm-up before it.
pub(super) const LENGTH: usize = 4;
const WARMUP: usize = 3;
pub(super) const USUAL_COST: f64 = (LENGTH + WARMUP) as f64;
/// Stretches grow longer, so that no more than about this many are simulated.
const MOST_SLICES: f64 = 300.0;
/// TCP takes longer than the fluid to clear an overload, by this share.
const AFTERMATH: f64 = 0.15;
/// The most of the work that goes to overloads which are simulated whole.
const MOST_FOR_OVERLOADS: f64 = 0.65;
/// Within one that is not, a slice and its warm-up each get this share of the time that can be afforded.
/// Long-lived flows take longer to settle.
const PIECE_OF_OVERLOAD: f64 = 0.03;
const PIECE_OF_LONG_LIVED: f64 = 0.1;
/// A backlog of more than this many slices is beyond what they can show.
const MAX_DEPTH_IN_PIECES: f64 = 4.0;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Candidate {
    pub beats: Range<usize>,
    /// The beat at which its warm-up begins.
    pub begin: usize,
    pub is_certain: bool,
    pub work: f64,
}

#[derive(Clone)]
pub(super) struct Stretches {
    /// End to end, from the beat in which the run's warm-up ends.
    pub candidates: Vec<Candidate>,
    /// In beats, the longest overload that was cut up.
    pub split_overload: usize,
    /// Whether one of those holds flows for far longer than its slices last.
    pub is_too_deep: bool,
}

struct Busy {
    beats: Range<usize>,
    /// 0 where it is long-lived flows that keep a link busy.
    depth: f64,
}

impl Stretches {
    /// `affordable` is in link transmissions, before any thinning.
    pub fn new(scenario: &Scenario, survey: &Survey, affordable: f64) -> Self {
        let first = ((scenario.warmup.0 / survey.beat) as usize).min(survey.beats.len() - 1);
        let end = survey.beats.len();
        let seconds = affordable / survey.work() * end as f64;
        let length = LENGTH.max((seconds / MOST_SLICES) as usize);
        let candidate = |beats: Range<usize>, begin: usize, is_certain| {
            let work = survey.beats[begin..beats.end].iter().map(|beat| beat.work).sum();
            Candidate { beats, begin, is_certain, work }
        };
        let alone = |beats: Range<usize>, is_certain| {
            candidate(beats.clone(), beats.start.saturating_sub(WARMUP), is_certain)
        };

        let mut periods = busy_periods(scenario, survey);
        periods.retain(|busy| busy.beats.end > first);
        let mut quiet_from = first;
        let mut candidates = Vec::new();
        for beats in periods.iter().map(|busy| busy.beats.clone()).chain(std::iter::once(end..end))
        {
            candidates.extend(
                evenly(quiet_from..beats.start.max(first), length).map(|beats| alone(beats, false)),
            );
            quiet_from = beats.end;
        }
        periods.sort_by(|one, other| other.depth.total_cmp(&one.depth));
        let (mut spare, mut split_overload) = (MOST_FOR_OVERLOADS * affordable, 0);
        let mut is_too_deep = false;
        for Busy { beats, depth } in periods {
            let piece = length.max(
                (if depth > 0.0 { PIECE_OF_OVERLOAD } else { PIECE_OF_LONG_LIVED } * seconds)
                    as usize,
            );
            let onset = beats.start.saturating_sub(WARMUP);
            let beats = beats.start.max(first)..beats.end;
            let whole = candidate(beats.clone(), onset, beats.len() >= 2 * piece);
            if !whole.is_certain || whole.work <= spare {
                spare -= if whole.is_certain { whole.work } else { 0.0 };
                candidates.push(whole);
                continue;
            }
            split_overload = split_overload.max(if depth > 0.0 { beats.len() } else { 0 });
            is_too_deep |= depth > MAX_DEPTH_IN_PIECES * piece as f64;
            let warmed = |beats: Range<usize>| {
                candidate(beats.clone(), beats.start.saturating_sub(piece).max(onset), false)
            };
            candidates.extend(evenly(beats, piece).map(warmed));
        }
        candidates.sort_by_key(|candidate| candidate.beats.start);
        Self { candidates, split_overload, is_too_deep }
    }
}

/// Parts of at least `length`, or else one.
fn evenly(beats: Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> {
    let count = (beats.len() / length).max(beats.len().min(1));
    let edge = move |part: usize| beats.start + beats.len() * part / count;
    (0..count).map(move |part| edge(part)..edge(part + 1))
}

/// In order, with at least an ordinary stretch between any two.
fn busy_periods(scenario: &Scenario, survey: &Survey) -> Vec<Busy> {
    let end = survey.beats.len();
    let with_aftermath = |Overload { beats, depth, .. }| {
        let length = ((1.0 + AFTERMATH) * beats.len() as f64) as usize + WARMUP;
        Busy { beats: beats.start..(beats.start + length).min(end), depth }
    };
    let mut periods: Vec<Busy> = overloads(survey).map(with_aftermath).collect();
    let batches = scenario.groups.iter().flat_map(|group| &group.populations);
    for batch in batches.filter(|batch| batch.udp.is_none() && batch.count > 0) {
        let stop = (batch.time_on(scenario.duration)[1] / survey.beat).ceil() as usize;
        periods.push(Busy {
            beats: (batch.start.0 / survey.beat) as usize..stop.min(end),
            depth: 0.0,
        });
    }
    periods.retain(|busy| !busy.beats.is_empty());
    periods.sort_by_key(|busy| busy.beats.start);
    periods.dedup_by(|later, earlier| {
        let is_joined = later.beats.start < earlier.beats.end + LENGTH;
        if is_joined {
            earlier.beats.end = earlier.beats.end.max(later.beats.end);
            earlier.depth = earlier.depth.max(later.depth);
        }
        is_joined
    });
    periods
}
