//! The choice of an algorithm, with its parameters.

use std::sync::LazyLock;

use schemars::{JsonSchema, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use strum::{EnumIter, IntoEnumIterator, IntoStaticStr};

use super::{Aimd, Algorithm, AnyRule};
use crate::base::scale::{Scale, Scaling};
use crate::base::settings::{apply, unscaled_table};
use crate::base::units::inline_schema;

const MODELLED_IN_LINUX: [&str; 8] =
    ["bbr", "bic", "cubic", "dctcp", "highspeed", "htcp", "reno", "scalable"];

/// One that only a real kernel runs.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    EnumIter,
    IntoStaticStr,
    Serialize,
    Deserialize,
    JsonSchema,
)]
#[strum(serialize_all = "lowercase")]
#[serde(tag = "kind", rename_all = "lowercase")]
#[schemars(inline)]
pub(crate) enum KernelAlgorithm {
    #[default]
    Cdg,
    Hybla,
    Illinois,
    Lp,
    Nv,
    Vegas,
    Veno,
    Westwood,
    Yeah,
}

/// For `#[serde(with = "Mix")]`: one algorithm, or a list of them with their shares of the flows.
pub(crate) struct Mix;

#[apply(unscaled_table)]

struct Member {
    #[serde(flatten)]
    algorithm: Algorithm,
    /// In a list, its share of the flows.
    #[default(1.0)]
    #[schemars(range(min = 0, max = 1e9))]
    share: f64,
}

inline_schema!(Mix, |generator| {
    let member = generator.subschema_for::<Member>();
    generator.definitions_mut().insert("algorithm".into(), member.into());
    let member = json_schema!({"$ref": "#/definitions/algorithm"});
    json_schema!({"anyOf": [{"type": "array", "items": member}, member]})
});

impl Mix {
    pub fn serialize<S: Serializer>(mix: &[(Algorithm, f64)], to: S) -> Result<S::Ok, S::Error> {
        match mix {
            [(only, _)] => only.serialize(to),
            _ => to.collect_seq(mix.iter().map(|&(algorithm, share)| Member { algorithm, share })),
        }
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(
        from: D,
    ) -> Result<Vec<(Algorithm, f64)>, D::Error> {
        let members = match serde_json::Value::deserialize(from)? {
            serde_json::Value::Array(members) => members,
            only => vec![only],
        };
        let read = |member| Member::deserialize(member).map(|own| (own.algorithm, own.share));
        members.iter().map(read).collect::<Result<_, _>>().map_err(serde::de::Error::custom)
    }
}

impl Algorithm {
    /// Each with its defaults, at full scale.
    pub fn every() -> impl Iterator<Item = Self> {
        let listed = Self::iter().filter(|own| !matches!(own, Self::Rounds(_) | Self::OfKernel(_)));
        let rules = AnyRule::iter().map(Self::Rounds);
        listed.chain(rules).chain(KernelAlgorithm::iter().map(Self::OfKernel))
    }

    pub fn name(&self) -> &'static str {
        self.into()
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
        (matches!(self, Self::OfKernel(_)) || MODELLED_IN_LINUX.contains(&name)).then_some(name)
    }

    /// The segments that one ACK adds in congestion avoidance, for an algorithm without state.
    #[inline]
    pub fn increase(&self, window: f64) -> f64 {
        match self {
            Self::Aimd(aimd) => aimd.increase(window),
            Self::Binomial(binomial) => binomial.increase(window),
            _ => Aimd::RENO.increase(window),
        }
    }

    pub fn after_loss(&self, window: f64) -> f64 {
        match self {
            Self::Aimd(aimd) => aimd.after_loss(window),
            Self::Binomial(binomial) => binomial.after_loss(window),
            _ => Aimd::RENO.after_loss(window),
        }
    }
}
