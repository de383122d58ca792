//! How a sample was drawn: what travels with it, from `sample` to `extrapolate`.

use std::fmt::{self, Display};
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result, suggest};
use crate::base::scale::Alpha;
use crate::base::settings::{apply, table};

/// Below this many packets, a thinned buffer loses far more than the original.
pub(crate) const SOUND_BUFFER: f64 = 300.0;

/// How the flows of a sample are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
#[non_exhaustive]
pub enum Sampling {
    /// Big flows are cut, all are dealt by size, route and time, and links are matched to the sample.
    Balanced,
    /// A coin is tossed for each flow, as in the SHRiNK paper.
    Independent,
    /// A coin is tossed for each address that opens flows, so that a user keeps all its requests or none.
    Users,
}

impl Sampling {
    pub(crate) const NAMES: [&str; 3] = ["balanced", "independent", "users"];
}

impl FromStr for Sampling {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        match text {
            "balanced" => Ok(Self::Balanced),
            "independent" => Ok(Self::Independent),
            "users" => Ok(Self::Users),
            _ => Err(Error::usage(format!("`{text}` is not a way of sampling"))
                .remedy(suggest(text, Self::NAMES))),
        }
    }
}

impl Display for Sampling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Balanced => "balanced",
            Self::Independent => "independent",
            Self::Users => "users",
        })
    }
}

/// Which flows a sample holds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Draw {
    pub alpha: Alpha,
    pub seed: u64,
    pub replica: u32,
    #[serde(default = "Draw::plain_sampling")]
    pub sampling: Sampling,
    /// 0 if it is of the whole length of the trace.
    #[serde(default)]
    pub slices: u32,
}

impl Draw {
    /// The first replica of the paper's sampling.
    pub fn plain(alpha: Alpha, seed: u64) -> Self {
        Self { alpha, seed, replica: 0, sampling: Self::plain_sampling(), slices: 0 }
    }

    pub fn plain_sampling() -> Sampling {
        Sampling::Independent
    }

    /// Replicas share no flow until 1 / alpha of them have used the whole trace, and then it is dealt
    /// afresh. This is the number of that deal, and the replica's place in it.
    pub fn round_and_place(&self) -> (u64, f64) {
        let disjoint = (1.0 / self.alpha.get() * (1.0 + 1e-12)) as u64;
        let replica = u64::from(self.replica);
        (replica / disjoint, (replica % disjoint) as f64)
    }
}

/// What was learnt from holding the whole trace against a network. All replicas share it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SampleDesign {
    /// The fingerprint of the scenario.
    pub network: String,
    /// By link, unless nothing is thinned.
    pub matches: Vec<LinkMatch>,
    pub slicing: Option<Slicing>,
}

/// How the fluid check fits a link to a sample.
#[apply(table)]
#[derive(Copy)]
pub(crate) struct LinkMatch {
    /// The link is thinned by this times alpha.
    #[default(1.0)]
    #[schemars(range(min = 0.01, max = 100))]
    pub factor: f64,
    /// Its queue's delays and lengths are this many times longer under the whole trace.
    #[default(1.0)]
    #[schemars(range(min = 0.01, max = 100))]
    pub waits: f64,
}

impl LinkMatch {
    pub const EXACT: Self = Self { factor: 1.0, waits: 1.0 };
}

/// The parts of a run that are simulated, and those that they stand for. Times are in seconds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Slicing {
    /// In order of time.
    pub slices: Vec<Slice>,
    /// End to end, from 0 to the run's duration.
    pub stretches: Vec<Stretch>,
    /// The measured flows that the flow-level pass completed, and by group those that it did not.
    pub completed: f64,
    pub unfinished: Vec<f64>,
    /// The length of the longest overload that no slice holds whole, or 0.
    pub split_overload: f64,
    /// Whether a trace congests the run's warm-up, which no slice is of, more than any slice.
    #[serde(default)]
    pub has_worse_warmup: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Slice {
    /// Its warm-up begins here.
    pub begin: f64,
    /// Its place among the stretches.
    pub stretch: usize,
    /// The chance that it had of being chosen.
    pub chance: f64,
    pub congestion: f64,
    /// By group, the bits per second of a long-lived flow at `begin`.
    pub rates: Vec<f64>,
    /// By link, the factor that matches this slice, unless nothing is thinned.
    pub factors: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stretch {
    pub from: f64,
    pub to: f64,
    /// The slice that simulates it, or else the one that is most alike in congestion.
    pub like: usize,
    /// By the flow-level pass: the utilization of each hop, and the new flows per second of each group.
    pub loads: Vec<f64>,
    pub arrivals: Vec<f64>,
}

impl Slicing {
    pub fn stretch_of(&self, slice: &Slice) -> &Stretch {
        &self.stretches[slice.stretch]
    }

    /// The seconds that are measured in slices.
    pub fn measured(&self) -> f64 {
        self.slices.iter().map(|slice| self.stretch_of(slice).length()).sum()
    }

    /// Whether it is whole, and for a run of this shape.
    pub fn suits(&self, hops: usize, groups: usize, warmup: f64, duration: f64) -> bool {
        let is_sound = |slice: &Slice| {
            let is_within =
                |stretch: &Stretch| slice.begin <= stretch.from && warmup <= stretch.from;
            self.stretches.get(slice.stretch).is_some_and(is_within)
                && (slice.begin >= 0.0 && slice.chance > 0.0 && slice.rates.len() == groups)
                && slice.factors.iter().all(|factor| (0.01..=100.0).contains(factor))
        };
        let fits = |stretch: &Stretch| {
            (stretch.loads.len(), stretch.arrivals.len()) == (hops, groups)
                && (stretch.like < self.slices.len()
                    && stretch.length() > 0.0
                    && stretch.to <= duration)
        };
        self.slices.iter().all(is_sound)
            && self.stretches.iter().all(fits)
            && self.stretches.iter().any(|stretch| stretch.from == warmup)
            && self.stretches.last().is_some_and(|last| last.to == duration)
            && self.unfinished.len() == groups
    }
}

impl Stretch {
    pub fn length(&self) -> f64 {
        self.to - self.from
    }
}
