//! What a discipline says of its settings, and the kinds of parameter that several have.

use schemars::json_schema;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Arrival;
use crate::base::scale::{Scale, Scaling};
use crate::base::units::{Backlog, Buffer, Delay, Size, inline_schema};

pub(super) const MAX_GAIN: f64 = 1e12;
pub(super) const MAX_BACKLOG: f64 = 1e12;
/// In seconds.
pub(super) const MIN_INTERVAL: f64 = 1e-6;
/// Windows saw up and down, so a queue's room is not always full.
pub(super) const SAWTOOTH_FILL: f64 = 0.7;

/// The settings of a discipline: a `table`, whose last key is `ecn`.
pub(super) trait Discipline: Scale + Default {
    /// For the keys that are left out on this link. `self` has the values of the others.
    fn defaults(&self, link: &Dimensions<'_>) -> Self {
        Self::default().scaled(link.scaling)
    }

    /// A key that does not go with the others, its fault and the remedy.
    fn conflict(&self) -> Option<[&'static str; 3]> {
        None
    }

    /// The wait while long flows keep it busy, from the times that all it has room for and that one
    /// packet take to send. All are in seconds.
    fn standing_delay(&self, room: f64, _per_packet: f64) -> f64 {
        SAWTOOTH_FILL * room
    }

    /// What it holds the queue to, if the thin law fails once that is only a few packets.
    fn limiting_target(&self) -> Option<DelayTarget> {
        None
    }
}

/// What a queue's defaults follow from.
pub(crate) struct Dimensions<'a> {
    pub given_keys: &'a [&'a str],
    pub buffer_packets: f64,
    /// At the speed of the original, if the network has been slowed.
    pub packets_per_second: f64,
    pub scaling: Scaling,
}

pub(crate) enum DelayTarget {
    Delay(Delay),
    Backlog(Threshold),
}

/// What a queue's thresholds count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Measure {
    #[default]
    Packets,
    Bytes,
}

impl Measure {
    #[inline(always)]
    pub(super) fn of(self, arrival: &Arrival) -> f64 {
        (if self == Self::Packets { arrival.waiting as i64 } else { arrival.waiting_bytes as i64 })
            as f64
    }
}

/// A backlog in packets, which a bare number means, or in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Threshold(pub f64, pub Measure);

inline_schema!(Threshold, |generator| json_schema!({"anyOf": [
    {"type": "number", "minimum": 0, "maximum": MAX_BACKLOG},
    generator.subschema_for::<Buffer>(),
]}));

impl Serialize for Threshold {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self.1 {
            Measure::Packets => self.0.serialize(to),
            Measure::Bytes => Size(self.0).serialize(to),
        }
    }
}

impl<'de> Deserialize<'de> for Threshold {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(from)?;
        match (value.as_f64(), Size::deserialize(&value), Buffer::deserialize(&value)) {
            (Some(packets), ..) => Ok(Self(packets, Measure::Packets)),
            (_, Ok(Size(bytes)), _) => Ok(Self(bytes, Measure::Bytes)),
            (.., buffer) => {
                Ok(Self(buffer.map_err(Error::custom)?.in_packets(1), Measure::Packets))
            }
        }
    }
}

impl Scale for Threshold {
    fn scaled(&self, by: Scaling) -> Self {
        Self(Backlog(self.0).scaled(by).0, self.1)
    }
}
