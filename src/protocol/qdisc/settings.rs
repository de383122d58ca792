//! What a discipline says of its settings, and the kinds of parameter that several have.

use serde_json::{Value, json};

use super::Arrival;
use crate::base::error::Result;
use crate::base::scale::{Role, Scale, Scaling};
use crate::base::units::{Backlog, Buffer, Delay, Size};
use crate::protocol::parameters::Parameters;

/// Of a threshold or a gain.
pub(super) const LARGEST: f64 = 1e12;
/// Windows saw up and down, so a queue's room is not always full.
pub(super) const SAWTOOTH_FILL: f64 = 0.7;

pub(super) trait Discipline: Scale + Sized {
    /// In lower case, with `_` between words.
    const NAME: &str;
    const KEYS: &[&str];

    /// What is given is at the scenario's scale already, and a default must be brought to it.
    fn read(given: &impl Parameters, link: &Dimensions) -> Result<Self>;
    /// An object that [`Self::read`] takes back.
    fn parameters(&self) -> Value;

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
pub(crate) struct Dimensions {
    pub buffer_packets: f64,
    /// At the speed of the original, if the network has been slowed.
    pub packets_per_second: f64,
    pub scaling: Scaling,
}

pub(crate) enum DelayTarget {
    Delay(Delay),
    Backlog(Backlog, Measure),
}

/// What a queue's thresholds count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Measure {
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

/// A bare number counts packets.
pub(super) fn read_threshold(given: &impl Parameters, key: &str) -> Result<Option<(f64, Measure)>> {
    if given.is_number(key) {
        return Ok(given.number(key, 0.0..=LARGEST)?.map(|packets| (packets, Measure::Packets)));
    }
    Ok(match given.parsed(key)? {
        Some(Buffer::Packets(packets)) => Some((packets as f64, Measure::Packets)),
        Some(Buffer::Bytes(_)) => given.parsed(key)?.map(|Size(bytes)| (bytes, Measure::Bytes)),
        None => None,
    })
}

pub(super) fn threshold_json(Backlog(amount): Backlog, measure: Measure) -> Value {
    match measure {
        Measure::Packets => json!(amount),
        Measure::Bytes => json!(Size(amount).to_string()),
    }
}

/// `default` is at full scale.
pub(super) fn read_interval(
    given: &impl Parameters,
    default: Delay,
    scaling: Scaling,
) -> Result<Delay> {
    let interval = given.parsed("interval")?.unwrap_or(default.scaled(scaling));
    if scaling.undo(Role::Delay, interval.0) < 0.999e-6 {
        return Err(given.refuse(
            "interval",
            "is under a microsecond",
            format!("make it longer; {default} is usual"),
        ));
    }
    Ok(interval)
}
