//! Chooses among a full replay, a balanced sample, slices, and slices of a balanced sample.

use super::budget::even_below;
use crate::base::error::Result;
use crate::base::random::Seed;
use crate::base::scale::{Alpha, Law};
use crate::base::units::{human, significant};
use crate::method::load_profile::LoadProfile;
use crate::method::sample::SliceChoice;
use crate::method::validity::{self, MANY_FLOWS, MANY_SLICES};
use crate::model::sample_design::SOUND_BUFFER;
use crate::model::scenario::{Group, Limit, Scenario};

/// Below these, error bars no longer hold. Between them and the sound figures, a run carries a warning.
const MIN_BUFFER: f64 = 30.0;
const MIN_FLOWS: f64 = 10.0;
const MIN_SLICES: f64 = 4.0;
/// A link that never reaches this utilization limits no alpha by its buffer.
const STRAINED: f64 = 0.3;
/// Thinning adds bias, and too little time adds scatter. Their sum is least where alpha is the square
/// root of the time bins that can be afforded at full scale, over this.
const AMPLE_TIME_BINS: f64 = 1000.0;
/// Slices are worth their warm-ups if they allow this many times the alpha of the whole run.
const MIN_GAIN: f64 = 2.5;
/// With so many long-lived flows, a sample of the whole run is better than slices.
const AMPLE_LONG_LIVED: f64 = 60.0;
/// What the work of a sample, or of slices, may be above its estimate.
const MARGIN: f64 = 1.02;
/// A run of more link transmissions is cut into slices even if it fits, so that many machines can share it.
const MAX_IN_ONE_PIECE: f64 = 1e10;
/// Slices that cover a run cost less than this many full replays, with their warm-ups.
const MAX_COVER_COST: f64 = 2.0;

pub(crate) struct Chosen<'a> {
    pub alpha: Alpha,
    pub slices: Option<SliceChoice<'a>>,
    /// Whether it is sound without a warning.
    pub is_sound: bool,
    pub reason: String,
}

pub(crate) struct Planner<'a> {
    scenario: &'a Scenario,
    profile: &'a LoadProfile,
    can_slice: bool,
    /// The least alphas that are sound, and that are of use at all.
    sound: Limit,
    rough: Limit,
}

impl<'a> Planner<'a> {
    /// It also keeps within the limits of the `others`, which are to see the same sample.
    pub fn new(
        scenario: &'a Scenario,
        profile: &'a LoadProfile,
        others: &[(&Scenario, &LoadProfile)],
    ) -> Self {
        let limit = |packets, flows| {
            let of_others = others
                .iter()
                .map(|(scenario, profile)| min_alpha(scenario, profile, packets, flows));
            of_others.fold(min_alpha(scenario, profile, packets, flows), tighter)
        };
        let can_slice = |&(scenario, profile): &(&Scenario, &LoadProfile)| {
            profile.placement.starts.is_some()
                && !profile.is_swamped()
                && !profile.has_sessions_in_step
                && scenario.memory().is_none()
        };
        Self {
            scenario,
            profile,
            can_slice: can_slice(&(scenario, profile)) && others.iter().all(can_slice),
            sound: limit(SOUND_BUFFER, MANY_FLOWS),
            rough: limit(MIN_BUFFER, MIN_FLOWS),
        }
    }

    /// For one replica. `None` if no method is sound, even with a warning.
    pub fn choose(&self, budget: f64) -> Result<Option<Chosen<'a>>> {
        let share = budget / self.profile.work();
        if share >= 1.0 {
            let reason = "so long a run is cut into slices, which run side by side".into();
            let slices = self.cover(budget);
            return Ok(Some(Chosen { alpha: Alpha::WHOLE, slices, is_sound: true, reason }));
        }
        let (share, min) = (share / MARGIN, self.sound.rounded());
        let best =
            (share * self.profile.time_bins.len() as f64 / AMPLE_TIME_BINS).sqrt().clamp(min, 1.0);
        let whole = |reason: &str, min: f64, is_sound| -> Result<_> {
            let alpha = self.even_below(share, min)?;
            Ok(Some(Chosen { alpha, slices: None, is_sound, reason: reason.into() }))
        };
        if share >= min && share * self.scenario.long_lived_flows() as f64 >= AMPLE_LONG_LIVED {
            let reason =
                "long-lived flows take long to settle, and the sample keeps enough of them";
            return whole(reason, min, true);
        }
        if share >= min && best < MIN_GAIN * share {
            let reason = "it keeps every moment of the run, and enough of each buffer";
            return whole(reason, min, true);
        }
        let sliced = self.slices(share * self.profile.work(), best, min)?;
        let sliced = sliced.filter(|(_, choice)| choice.can_follow_overloads());
        let worth = sliced.as_ref().map_or(0.0, |(_, choice)| choice.worth());
        if worth < MANY_SLICES && share >= min {
            return whole(
                "the run is too short or too overloaded for slices, and the sample keeps enough of each buffer",
                min,
                true,
            );
        }
        match sliced {
            Some((tried, choice)) if worth >= MIN_SLICES => {
                // Only now does the seed count, so that it never decides whether a budget will do.
                let (affordable, seed) = (budget / MARGIN / tried.get(), Seed(self.scenario.seed));
                let drawn =
                    SliceChoice::within(self.scenario, self.profile, affordable, Some(seed));
                let choice = if drawn.worth() >= worth.min(MANY_SLICES) { drawn } else { choice };
                // What is left over from a whole number of slices goes to a larger sample.
                let alpha =
                    self.even_below((budget / MARGIN / choice.work()).min(1.0), tried.get())?;
                let (needed, fault) = (human::number(share), &self.sound.fault);
                let reason = if share < min {
                    format!("at the alpha of {needed} that the whole run would need, {fault}")
                } else {
                    format!(
                        "they allow a larger alpha, and so less bias, than the {needed} of the whole run"
                    )
                };
                let is_sound = worth >= MANY_SLICES;
                Ok(Some(Chosen { alpha, slices: Some(choice), is_sound, reason }))
            }
            _ if share >= self.rough.rounded() => whole(
                &format!("nothing sounder fits, and at that alpha {}", self.sound.fault),
                self.rough.rounded(),
                false,
            ),
            _ => Ok(None),
        }
    }

    /// The least budget above `too_little` that is sound without a warning, to two digits.
    pub fn least_sound(&self, too_little: f64) -> Result<(f64, Chosen<'a>)> {
        let mut budget = too_little.max(1e-7 * self.profile.work()).max(100.0);
        loop {
            budget = significant((1.12 * budget).min(1.06 * self.profile.work()), 2);
            if let Some(chosen) = self.choose(budget)?.filter(|chosen| chosen.is_sound) {
                return Ok((budget, chosen));
            }
        }
    }

    /// What stands in the way of a budget that [`Self::choose`] has refused.
    pub fn obstacle(&self) -> String {
        let slices = if self.can_slice {
            "it buys too few slices, or too short ones,"
        } else {
            "the run cannot be sliced,"
        };
        format!("{slices} and in a sample that small {}", self.rough.fault)
    }

    /// Slices at full scale, end to end if the budget also pays for their warm-ups.
    fn cover(&self, budget: f64) -> Option<SliceChoice<'a>> {
        let (work, seed) = (self.profile.work(), Some(Seed(self.scenario.seed)));
        let affordable = (budget / MARGIN).min(MAX_COVER_COST * work);
        let is_long = work > MAX_IN_ONE_PIECE && self.scenario.engines.chosen.has_packets();
        (is_long && self.can_slice && self.scenario.long_lived_flows() == 0)
            .then(|| SliceChoice::within(self.scenario, self.profile, affordable, seed))
            .filter(|choice| choice.count() as f64 >= MANY_SLICES && !choice.splits_an_overload())
    }

    /// From `best` down to `min`, the first alpha that gives many slices and keeps overloads whole.
    fn slices(&self, budget: f64, best: f64, min: f64) -> Result<Option<(Alpha, SliceChoice<'a>)>> {
        let mut tried: Vec<(Alpha, SliceChoice<'a>)> = Vec::new();
        let mut max = if best > 0.7 { 1.0 } else { best };
        while self.can_slice && tried.last().is_none_or(|(alpha, _)| alpha.get() > min) {
            let alpha = self.even_below(max, min)?;
            let choice =
                SliceChoice::within(self.scenario, self.profile, budget / alpha.get(), None);
            if choice.worth() >= MANY_SLICES && !choice.splits_an_overload() {
                return Ok(Some((alpha, choice)));
            }
            tried.push((alpha, choice));
            max = 0.7 * alpha.get();
        }
        let first_with_many = tried.iter().position(|(_, choice)| choice.worth() >= MANY_SLICES);
        tried.truncate(first_with_many.map_or(tried.len(), |place| place + 1));
        Ok(tried.pop())
    }

    fn even_below(&self, max: f64, min: f64) -> Result<Alpha> {
        even_below(max, min, |alpha| validity::keeps_populations(self.scenario, Law::Thin, alpha))
    }
}

/// The least alpha that keeps so many `packets` in each busy buffer, and so many `flows` at once.
fn min_alpha(scenario: &Scenario, profile: &LoadProfile, packets: f64, flows: f64) -> Limit {
    let (has_changes, has_populations) = (scenario.has_changes(), scenario.has_populations());
    let is_strained = |hop: usize| {
        let full = profile.network.capacities[hop] * profile.time_bin.min(scenario.duration.0);
        // The load profile does not see users, and leaves long-lived flows where they began.
        let may_be_loaded =
            |group: &Group| group.is_closed_loop() || has_changes && group.has_populations();
        has_populations && scenario.crossing(hop / 2).any(may_be_loaded)
            || (0..profile.time_bins.len())
                .any(|time_bin| profile.sent(time_bin..time_bin + 1, hop) >= STRAINED * full)
    };
    let links = scenario.links.forward().enumerate();
    let strained = links.filter(|(link, _)| is_strained(2 * link) || is_strained(2 * link + 1));
    // A queue that does not scale costs a method its soundness, but not its use.
    let queues = strained.clone().filter(|_| packets >= SOUND_BUFFER).map(|(index, link)| Limit {
        alpha: validity::min_alpha_of_queue(scenario, index),
        fault: format!("{} on link {} does not scale", link.queue.name(), link.name()),
    });
    let buffers = strained.map(|(_, link)| Limit {
        alpha: packets / link.buffer.in_packets(scenario.tcp.packet_size()),
        fault: format!("the buffer of link {} keeps under {packets} packets", link.name()),
    });
    let few = Limit {
        alpha: flows / profile.concurrency,
        fault: format!("under {flows} flows run at once, unless congestion holds them up"),
    };
    let tightest = buffers.chain(queues).chain(scenario.limit(Law::Thin)).fold(few, tighter);
    Limit { alpha: tightest.alpha.min(1.0), ..tightest }
}

fn tighter(one: Limit, other: Limit) -> Limit {
    if other.alpha > one.alpha { other } else { one }
}
