//! Chooses slices among the stretches of a run: the more congested, the likelier, and evenly over the
//! range of congestion.

use std::ops::Range;

use super::stretches::{Candidate, LENGTH, Stretches, USUAL_COST};
use crate::base::random::{Purpose, Seed, uniform};
use crate::base::units::significant;
use crate::method::load_profile::{LoadProfile, TimeBin};
use crate::model::sample_design::{Slice, Slicing, Stretch};
use crate::model::scenario::Scenario;

/// The share of the chances that goes by congestion. The rest goes by the amount of traffic.
const BY_CONGESTION: f64 = 0.5;
/// Picks lie in the middle third of each unit of chance, so a chance above this could be hit twice.
const NEARLY_CERTAIN: f64 = 2.0 / 3.0;
/// A warm-up counts as worse than the slices at this many times their congestion, and this least one,
/// which is a backlog of 40 ms.
const WARMUP_MARGIN: f64 = 1.25;
const MIN_WARMUP_CONGESTION: f64 = 0.2;
/// What ACKs add to the other direction, as a share of the data.
const ACK_BYTES: f64 = 0.025;

#[derive(Clone)]
pub(crate) struct SliceChoice<'a> {
    scenario: &'a Scenario,
    profile: &'a LoadProfile,
    stretches: Stretches,
    /// By candidate.
    congestion: Vec<f64>,
    merits: Vec<f64>,
    /// The candidates that were chosen, in order of time, and the chance that each had.
    picks: Vec<(usize, f64)>,
}

impl<'a> SliceChoice<'a> {
    /// As many as fit in `affordable` link transmissions, before any thinning. There may be none.
    /// Without a `seed`, each pick is the middle one of those that it could be.
    pub fn within(
        scenario: &'a Scenario,
        profile: &'a LoadProfile,
        affordable: f64,
        seed: Option<Seed>,
    ) -> Self {
        let mut choice = Self::new(scenario, profile, affordable);
        let costs = choice.stretches.candidates.iter().map(|candidate| candidate.work);
        let cheapest = costs.fold(f64::INFINITY, f64::min);
        let usual = USUAL_COST * profile.work() / profile.time_bins.len() as f64;
        let mut count =
            ((affordable / cheapest.max(usual / 2.0)) as usize).min(choice.merits.len());
        loop {
            choice.pick(count, seed);
            if choice.work() <= affordable {
                return choice;
            }
            count -= 1 + count / 50;
        }
    }

    /// Fewer, if the run has fewer stretches.
    pub fn of_count(scenario: &'a Scenario, profile: &'a LoadProfile, count: usize) -> Self {
        let affordable =
            count as f64 * USUAL_COST * profile.work() / profile.time_bins.len() as f64;
        let mut choice = Self::new(scenario, profile, affordable);
        choice.pick(count.min(choice.merits.len()), Some(Seed(scenario.seed)));
        choice
    }

    fn new(scenario: &'a Scenario, profile: &'a LoadProfile, affordable: f64) -> Self {
        let stretches = Stretches::new(scenario, profile, affordable);
        let congestion_of =
            |candidate: &Candidate| congestion(profile, candidate.time_bins.clone());
        let congestion = Vec::from_iter(stretches.candidates.iter().map(congestion_of));
        let mean_work = profile.work() / profile.time_bins.len() as f64;
        // An idle stretch still counts in averages over time.
        let size = |Candidate { time_bins, .. }: &Candidate| {
            let time_bins = &profile.time_bins[time_bins.clone()];
            time_bins.iter().map(|time_bin| time_bin.work + 0.1 * mean_work).sum::<f64>()
        };
        let sizes: Vec<f64> = stretches.candidates.iter().map(size).collect();
        let mean_congestion =
            sizes.iter().zip(&congestion).map(|(size, own)| size * own).sum::<f64>()
                / sizes.iter().sum::<f64>();
        let merits = (sizes.iter().zip(&congestion).zip(&stretches.candidates)).map(
            |((size, own), candidate)| {
                let relative = if mean_congestion > 0.0 { own / mean_congestion } else { 1.0 };
                size * (1.0 - BY_CONGESTION + BY_CONGESTION * relative)
                    / (candidate.work + 0.1 * mean_work).sqrt()
            },
        );
        let merits = merits.collect();
        Self { scenario, profile, merits, congestion, stretches, picks: Vec::new() }
    }

    fn pick(&mut self, count: usize, seed: Option<Seed>) {
        let mut open: Vec<usize> = (0..self.merits.len()).collect();
        let rank =
            |&index: &usize| (self.stretches.candidates[index].is_certain, self.merits[index]);
        open.sort_by(|one, other| {
            rank(one).partial_cmp(&rank(other)).unwrap_or(std::cmp::Ordering::Equal)
        });
        let mut left = count;
        let mut merit = open.iter().map(|&index| self.merits[index]).sum::<f64>();
        self.picks.clear();
        // One pick is kept back for the others, or nothing would stand for them.
        while let Some(&best) = open.last().filter(|_| left > 1 || left == open.len())
            && (rank(&best).0 || left as f64 * self.merits[best] >= NEARLY_CERTAIN * merit)
        {
            self.picks.push((best, 1.0));
            left -= 1;
            merit -= self.merits[best];
            open.pop();
        }
        open.sort_by(|&one, &other| {
            self.congestion[one].total_cmp(&self.congestion[other]).then(one.cmp(&other))
        });
        let mut random = seed.map(|seed| seed.stream(Purpose::Slices, 0));
        let mut points = (0..left)
            .map(|unit| unit as f64 + (1.0 + random.as_mut().map_or(0.5, uniform)) / 3.0)
            .peekable();
        let mut reached = 0.0;
        for index in open {
            let chance = left as f64 * self.merits[index] / merit;
            reached += chance;
            self.picks
                .extend(points.next_if(|&point| point < reached).map(|_| (index, chance.min(1.0))));
        }
        self.picks.sort_by_cached_key(|&(index, _)| index);
    }

    /// The same slices, of a variant with the same time bins.
    pub fn on<'b>(&self, scenario: &'b Scenario, profile: &'b LoadProfile) -> SliceChoice<'b> {
        SliceChoice { scenario, profile, ..self.clone() }
    }

    pub fn count(&self) -> usize {
        self.picks.len()
    }

    /// In link transmissions, before any thinning.
    pub fn work(&self) -> f64 {
        self.picks.iter().map(|&(index, _)| self.stretches.candidates[index].work).sum()
    }

    /// In ordinary slices. A long one counts for several, unless it is an overload that stands for itself.
    pub fn worth(&self) -> f64 {
        let sampled =
            self.picks.iter().filter(|&&(index, _)| !self.stretches.candidates[index].is_certain);
        let time_bins = sampled.map(|&(index, _)| {
            self.stretches.candidates[index].time_bins.len() as f64 / LENGTH as f64
        });
        time_bins.sum::<f64>().max(self.count() as f64)
    }

    pub fn splits_an_overload(&self) -> bool {
        self.stretches.split_overload > 0
    }

    /// What has piled up in a deep overload, or in one that lasts for half of the run, is more than
    /// a load profile can tell a slice.
    pub fn can_follow_overloads(&self) -> bool {
        !self.stretches.is_too_deep
            && 2 * self.stretches.split_overload < self.profile.time_bins.len()
    }

    /// There must be a pick.
    pub fn slicing(&self) -> Slicing {
        let (Self { scenario, profile, picks, .. }, candidates) =
            (self, &self.stretches.candidates);
        let (warmup, duration) = (scenario.warmup.0, scenario.duration.0);
        let most_alike = |own: f64| {
            let distance = |place: usize| (self.congestion[picks[place].0] - own).abs();
            (0..picks.len())
                .min_by(|&one, &other| distance(one).total_cmp(&distance(other)))
                .unwrap_or(0)
        };
        let mut stretches = Vec::new();
        let mut has_worse_warmup = false;
        if warmup > 0.0 {
            let time_bins = 0..candidates[0].time_bins.start.max(1);
            let worst = picks
                .iter()
                .map(|&(index, _)| self.congestion[index])
                .fold(MIN_WARMUP_CONGESTION, f64::max);
            let own = congestion(profile, time_bins.clone());
            has_worse_warmup = own > WARMUP_MARGIN * worst;
            stretches.push(self.stretch(time_bins, [0.0, warmup], most_alike(own)));
        }
        let before = stretches.len();
        for (index, Candidate { time_bins, .. }) in candidates.iter().enumerate() {
            let times = [time_bins.start, time_bins.end]
                .map(|time_bin| (time_bin as f64 * profile.time_bin).clamp(warmup, duration));
            let own = picks.binary_search_by_key(&index, |&(index, _)| index);
            let like = own.unwrap_or_else(|_| most_alike(self.congestion[index]));
            stretches.push(self.stretch(time_bins.clone(), times, like));
        }
        let slices = picks.iter().map(|&(index, chance)| {
            let begin = candidates[index].begin as f64 * profile.time_bin;
            let rates = profile.long_lived_rates(scenario, begin);
            let (stretch, congestion) = (before + index, self.congestion[index]);
            Slice { begin, stretch, chance, congestion, rates, factors: Vec::new() }
        });
        Slicing {
            slices: slices.collect(),
            stretches,
            completed: profile.measured.iter().sum::<f64>()
                - profile.unfinished.iter().sum::<f64>(),
            unfinished: profile.unfinished.clone(),
            split_overload: self.stretches.split_overload as f64 * profile.time_bin,
            has_worse_warmup,
        }
    }

    fn stretch(&self, time_bins: Range<usize>, [from, to]: [f64; 2], like: usize) -> Stretch {
        let profile = self.profile;
        let seconds = (time_bins.end as f64 * profile.time_bin).min(self.scenario.duration.0)
            - time_bins.start as f64 * profile.time_bin;
        let loads = profile.network.capacities.iter().enumerate().map(|(hop, capacity)| {
            let bytes = profile.sent(time_bins.clone(), hop)
                + ACK_BYTES * profile.sent(time_bins.clone(), hop ^ 1);
            significant((bytes / capacity / seconds).min(1.0), 3)
        });
        let flows = (0..self.scenario.groups.len())
            .map(|group| significant(profile.started(time_bins.clone(), group) / seconds, 4));
        Stretch { from, to, like, loads: loads.collect(), arrivals: flows.collect() }
    }
}

fn congestion(profile: &LoadProfile, time_bins: Range<usize>) -> f64 {
    profile.time_bins[time_bins.clone()].iter().map(TimeBin::congestion).sum::<f64>()
        / time_bins.len() as f64
}
