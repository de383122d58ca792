//! Alpha, the two laws, and how each kind of quantity scales and scales back.

use std::fmt::{self, Display};
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result, suggest};
use crate::base::units::{
    Backlog, Buffer, Capacity, Clock, Decimal, Delay, FlowRate, Frequency, FrequencyCubed,
    PerPacket, PoolSize, Size, TraceTime, significant,
};

/// The share of the flows that a sample keeps: more than 0, and at most 1.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Alpha(f64);

impl Alpha {
    /// Every flow is kept.
    pub const WHOLE: Self = Self(1.0);

    /// Fails outside (0, 1].
    pub fn new(share: f64) -> Result<Self> {
        if share > 0.0 && share <= 1.0 {
            Ok(Self(share))
        } else {
            Err(Self::refusal(Decimal(share)))
        }
    }

    /// The share, as a number.
    pub fn get(self) -> f64 {
        self.0
    }

    fn refusal(given: impl Display) -> Error {
        Error::usage(format!("alpha must be more than 0 and at most 1, not {given}"))
            .remedy("give the share of flows to keep, such as 0.1 for one in ten")
    }
}

impl TryFrom<f64> for Alpha {
    type Error = Error;
    fn try_from(share: f64) -> Result<Self> {
        Self::new(share)
    }
}

impl FromStr for Alpha {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        Self::new(text.parse().map_err(|_| Self::refusal(format!("`{text}`")))?)
    }
}

impl Display for Alpha {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Decimal(self.0).fmt(f)
    }
}

/// How a network is shrunk to match a sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
#[non_exhaustive]
pub enum Law {
    /// Narrower links and smaller buffers, at the same speed (SHRiNK, section II).
    #[default]
    Thin,
    /// The same buffers, in slow motion (SHRiNK, section III).
    Slow,
}

impl Law {
    pub(crate) const NAMES: [&str; 2] = ["thin", "slow"];
}

impl FromStr for Law {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        match text {
            "thin" => Ok(Self::Thin),
            "slow" => Ok(Self::Slow),
            _ => Err(Error::usage(format!("`{text}` is not a scaling law"))
                .remedy(suggest(text, Self::NAMES))),
        }
    }
}

impl Display for Law {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Thin => "thin",
            Self::Slow => "slow",
        })
    }
}

/// The part that a quantity plays, which alone decides how it scales.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Utilization, drop rate, and the traffic's own time axis.
    Invariant,
    /// Capacities, and sums over all flows.
    Total,
    /// What is present at once: packets in a queue, active flows, a closed population.
    Occupancy,
    PerPacket,
    Delay,
    FlowRate,
    /// The inverse of a delay.
    Frequency,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scaling {
    pub alpha: Alpha,
    pub law: Law,
}

impl Scaling {
    pub const NONE: Self = Self { alpha: Alpha::WHOLE, law: Law::Thin };

    /// For one link of a small network, which may also be widened.
    pub fn thinning(factor: f64) -> Self {
        Self { alpha: Alpha(factor), law: Law::Thin }
    }

    /// A full-scale value, as it is in the small network.
    pub fn apply(self, role: Role, value: f64) -> f64 {
        self.times_alpha_to_the(self.power(role), value)
    }

    /// A value measured in the small network, as it is at full scale.
    pub fn undo(self, role: Role, value: f64) -> f64 {
        self.times_alpha_to_the(-self.power(role), value)
    }

    pub fn clock(self) -> Clock {
        Clock::at_speed(self.undo(Role::Delay, 1.0))
    }

    fn power(self, role: Role) -> i8 {
        match (role, self.law) {
            (Role::Total, _)
            | (Role::Occupancy, Law::Thin)
            | (Role::FlowRate | Role::Frequency, Law::Slow) => 1,
            (Role::PerPacket, Law::Thin) | (Role::Delay, Law::Slow) => -1,
            (Role::Invariant, _)
            | (Role::Occupancy | Role::PerPacket, Law::Slow)
            | (Role::Delay | Role::FlowRate | Role::Frequency, Law::Thin) => 0,
        }
    }

    fn times_alpha_to_the(self, power: i8, value: f64) -> f64 {
        match power {
            1 => value * self.alpha.0,
            -1 => value / self.alpha.0,
            _ => value,
        }
    }
}

/// A setting that knows its counterpart in the small network. A table scales field by field,
/// so a new field does not compile until its type says how it scales.
pub(crate) trait Scale {
    fn scaled(&self, by: Scaling) -> Self;
}

macro_rules! scales_as {
    ($($quantity:ident => $role:ident),*) => {$(
        impl Scale for $quantity {
            fn scaled(&self, by: Scaling) -> Self {
                // With 15 digits, a scenario in memory equals the one read back from its file.
                Self(significant(by.apply(Role::$role, self.0), 15))
            }
        }
    )*};
}

scales_as!(
    TraceTime => Invariant,
    Capacity => Total,
    Backlog => Occupancy,
    PerPacket => PerPacket,
    Delay => Delay,
    FlowRate => FlowRate,
    Frequency => Frequency
);

/// For types that are the same at every scale.
macro_rules! never_scales {
    ($($name:ty),*) => {$(
        impl $crate::base::scale::Scale for $name {
            fn scaled(&self, _: $crate::base::scale::Scaling) -> Self {
                Clone::clone(self)
            }
        }
    )*};
}

pub(crate) use never_scales;

never_scales!(bool, u16, u32, u64, usize, f64, String, [String; 2], Size);

impl Scale for FrequencyCubed {
    fn scaled(&self, by: Scaling) -> Self {
        Self(significant((0..3).fold(self.0, |value, _| by.apply(Role::Frequency, value)), 15))
    }
}

impl Scale for PoolSize {
    fn scaled(&self, by: Scaling) -> Self {
        Self((by.apply(Role::Occupancy, self.0.into()).round() as u32).max(1))
    }
}

impl Scale for Buffer {
    fn scaled(&self, by: Scaling) -> Self {
        let scaled = |amount: u64| by.apply(Role::Occupancy, amount as f64).round() as u64;
        match *self {
            Self::Packets(packets) => Self::Packets(scaled(packets)),
            Self::Bytes(bytes) => Self::Bytes(scaled(bytes)),
        }
    }
}

impl<T: Scale> Scale for Option<T> {
    fn scaled(&self, by: Scaling) -> Self {
        self.as_ref().map(|value| value.scaled(by))
    }
}

impl<T: Scale> Scale for Vec<T> {
    fn scaled(&self, by: Scaling) -> Self {
        self.iter().map(|value| value.scaled(by)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_role_follows_the_laws() {
        let table = [
            (Role::Invariant, 8.0, 8.0),
            (Role::Total, 2.0, 2.0),
            (Role::Occupancy, 2.0, 8.0),
            (Role::PerPacket, 32.0, 8.0),
            (Role::Delay, 8.0, 32.0),
            (Role::FlowRate, 8.0, 2.0),
            (Role::Frequency, 8.0, 2.0),
        ];
        for (role, thin, slow) in table {
            for (law, expected) in [(Law::Thin, thin), (Law::Slow, slow)] {
                let scaling = Scaling { alpha: Alpha(0.25), law };
                assert_eq!(scaling.apply(role, 8.0), expected, "{role:?} {law}");
                assert_eq!(scaling.undo(role, expected), 8.0, "{role:?} {law}");
            }
        }
    }

    #[test]
    fn alpha_lies_in_the_unit_interval() {
        for text in ["0", "-0.1", "1.01", "NaN", "10%"] {
            assert!(text.parse::<Alpha>().is_err(), "{text}");
        }
        assert_eq!("1".parse::<Alpha>().unwrap(), Alpha::WHOLE);
    }
}
