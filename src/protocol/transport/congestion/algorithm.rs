//! The choice of an algorithm, with its parameters.

use std::sync::LazyLock;

use super::{Aimd, Algorithm, Binomial, RoundSettings, Settings};
use crate::base::scale::{Scale, Scaling};

const IN_LINUX: [&str; 17] = [
    "bbr",
    "bic",
    "cdg",
    "cubic",
    "dctcp",
    "highspeed",
    "htcp",
    "hybla",
    "illinois",
    "lp",
    "nv",
    "reno",
    "scalable",
    "vegas",
    "veno",
    "westwood",
    "yeah",
];

impl Algorithm {
    /// Each with its defaults, at full scale.
    pub fn every() -> impl Iterator<Item = Self> {
        let is_missing = |name: &&str| Self::modelled().all(|known| known.name() != *name);
        Self::modelled().chain(IN_LINUX.into_iter().filter(is_missing).map(Self::OfKernel))
    }

    fn modelled() -> impl Iterator<Item = Self> {
        let stateless = [
            Self::NewReno,
            Self::Reno,
            Self::Tahoe,
            Self::Aimd(Aimd::STANDARD),
            Self::Binomial(Binomial::STANDARD),
        ];
        let rules = RoundSettings::names().filter_map(RoundSettings::named).map(Self::Rounds);
        Self::LISTED.iter().copied().chain(stateless).chain(rules)
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        // Reading a table of results looks up a name for each flow.
        static NAMES: LazyLock<Vec<&str>> =
            LazyLock::new(|| Algorithm::every().map(|algorithm| algorithm.name()).collect());
        NAMES.iter().copied()
    }

    /// With its defaults at that scale.
    pub fn named(name: &str, scaling: Scaling) -> Option<Self> {
        Self::every().find(|known| known.name() == name).map(|known| known.scaled(scaling))
    }

    /// Whether any parameter differs from its default at that scale.
    pub fn is_tuned(&self, scaling: Scaling) -> bool {
        Self::named(self.name(), scaling) != Some(*self)
    }

    /// What Linux calls it, if Linux has it.
    pub fn name_in_linux(&self) -> Option<&'static str> {
        let name = if *self == Self::NewReno { "reno" } else { self.name() };
        IN_LINUX.contains(&name).then_some(name)
    }

    /// The segments that one ACK adds in congestion avoidance, for an algorithm without state.
    #[inline]
    pub fn increase(&self, window: f64) -> f64 {
        match self {
            Self::Aimd(aimd) => aimd.increase(window),
            Self::Binomial(binomial) => binomial.increase(window),
            _ => Aimd::STANDARD.increase(window),
        }
    }

    pub fn after_loss(&self, window: f64) -> f64 {
        match self {
            Self::Aimd(aimd) => aimd.after_loss(window),
            Self::Binomial(binomial) => binomial.after_loss(window),
            _ => Aimd::STANDARD.after_loss(window),
        }
    }
}
