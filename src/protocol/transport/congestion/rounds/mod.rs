//! Algorithms that decide once in a round trip what the window gains. Each is a file with a [`Rule`],
//! and a line in the list below. They share the standard slow start, and run on both stacks.

mod bic;
mod compound;
mod fast;
mod highspeed;
mod htcp;
mod scalable;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use serde_json::{Value, json};

use super::{Ack, CongestionControl, CongestionEvent, Window};
use crate::base::error::Result;
use crate::base::units::Clock;
use crate::protocol::parameters::Parameters;

const MAX_PARAMETERS: usize = 4;
const TICKS_PER_SECOND: f64 = 1e12;

/// Its name, its default and what it may be. It counts segments, or has no dimension.
type Parameter = (&'static str, f64, RangeInclusive<f64>);

/// What a flow knows. Times are in seconds of the run's own clock, which slows down with the network.
#[derive(Clone, Copy, Debug, Default)]
struct PathState {
    pub now: f64,
    /// The mean round trip in the last round, the least of all, and the most since the last loss.
    pub rtt: f64,
    pub min_rtt: f64,
    pub max_rtt: f64,
    /// Segments, since the flow began.
    pub delivered: f64,
}

/// Windows are in segments.
trait Rule {
    /// In lower case. If Linux has an algorithm of this name, the testbed runs that for it.
    const NAME: &str;
    const PARAMETERS: &[Parameter] = &[];

    fn new(parameters: &[f64]) -> Self;
    /// Over the round trip that begins, in congestion avoidance. It may be below 0.
    fn gain(&mut self, window: f64, path: &PathState) -> f64;
    fn after_loss(&mut self, window: f64, path: &PathState) -> f64;
}

type RuleEntry = (&'static str, &'static [Parameter], fn(&[f64]) -> AnyRule);

macro_rules! rules {
    ($($file:ident: $($rule:ident)&+,)*) => {
        const KINDS: &[RuleEntry] = &[$($(
            ($file::$rule::NAME, $file::$rule::PARAMETERS, |values| AnyRule::$rule(Rule::new(values))),
        )+)*];
        const _: () = { $($(assert!($file::$rule::PARAMETERS.len() <= MAX_PARAMETERS);)+)* };

        #[derive(Clone, Debug)]
        enum AnyRule { $($($rule($file::$rule),)+)* }

        impl AnyRule {
            fn gain(&mut self, window: f64, path: &PathState) -> f64 {
                match self { $($(Self::$rule(rule) => rule.gain(window, path),)+)* }
            }

            fn after_loss(&mut self, window: f64, path: &PathState) -> f64 {
                match self { $($(Self::$rule(rule) => rule.after_loss(window, path),)+)* }
            }
        }
    };
}

// file: Rule
rules! {
    highspeed: HighSpeed,
    compound: Compound,
    scalable: Scalable,
    fast: Fast & TunedFast,
    htcp: Htcp,
    bic: Bic,
}

/// One of the list, with its parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RoundSettings {
    kind: usize,
    values: [f64; MAX_PARAMETERS],
}

impl RoundSettings {
    pub fn names() -> impl Iterator<Item = &'static str> {
        KINDS.iter().map(|(name, ..)| *name)
    }

    /// With its defaults.
    pub fn named(name: &str) -> Option<Self> {
        let kind = Self::names().position(|known| known == name)?;
        let default = |place: usize| KINDS[kind].1.get(place).map_or(0.0, |(_, value, _)| *value);
        Some(Self { kind, values: std::array::from_fn(default) })
    }

    pub fn name(&self) -> &'static str {
        KINDS[self.kind].0
    }

    pub(super) fn overridden(mut self, given: &impl Parameters) -> Result<Self> {
        for ((key, _, range), value) in KINDS[self.kind].1.iter().zip(&mut self.values) {
            *value = given.number(key, range.clone())?.unwrap_or(*value);
        }
        Ok(self)
    }

    pub(super) fn parameters(&self) -> Value {
        let keys = KINDS[self.kind].1.iter().map(|(key, ..)| *key);
        keys.zip(self.values.map(|value| json!(value))).collect()
    }
}

/// One flow's rule, which spreads each round's gain over its ACKs.
#[derive(Clone, Debug)]
pub(in crate::protocol::transport) struct Rounds {
    rule: AnyRule,
    /// The flow is one of so many parts of a larger one, whose window the rule sees.
    parts: f64,
    path: PathState,
    /// The sum and the number of the round trips measured in this round.
    samples: [f64; 2],
    /// The segments that are left of this round, and what each adds.
    left: f64,
    each: f64,
}

impl Rounds {
    pub fn new(RoundSettings { kind, values }: RoundSettings) -> Self {
        let path = PathState { min_rtt: f64::INFINITY, ..PathState::default() };
        Self {
            rule: KINDS[kind].2(&values),
            parts: 1.0,
            path,
            samples: [0.0; 2],
            left: 0.0,
            each: 0.0,
        }
    }

    pub fn in_parts(&self, parts: f64) -> Self {
        Self { parts, ..self.clone() }
    }

    #[inline]
    pub fn on_ack(&mut self, ack: &Ack) {
        let path = &mut self.path;
        path.now = ack.now.0 as f64 / TICKS_PER_SECOND;
        path.delivered += f64::from(ack.delivered) * self.parts;
        if let Some(sample) = ack.rtt {
            let rtt = sample.0.max(1) as f64 / TICKS_PER_SECOND;
            (path.min_rtt, path.max_rtt) = (path.min_rtt.min(rtt), path.max_rtt.max(rtt));
            self.samples = [self.samples[0] + rtt, self.samples[1] + 1.0];
        }
    }

    /// What `delivered` segments add to the window in congestion avoidance.
    #[inline]
    pub fn increase(&mut self, delivered: f64, window: f64) -> f64 {
        if self.left <= 0.0 {
            self.begin_round(window);
        }
        self.left -= delivered;
        (delivered * self.each).max((2.0 - window).min(0.0))
    }

    fn begin_round(&mut self, window: f64) {
        let [sum, count] = std::mem::take(&mut self.samples);
        if count > 0.0 {
            self.path.rtt = sum / count;
        }
        let whole = window * self.parts;
        let gain = if self.path.rtt > 0.0 { self.rule.gain(whole, &self.path) } else { 1.0 };
        (self.left, self.each) = (self.left + window, gain / whole);
    }

    pub fn after_loss(&mut self, window: f64) -> f64 {
        let left = self.rule.after_loss(window * self.parts, &self.path) / self.parts;
        (self.left, self.samples, self.path.max_rtt) = (0.0, [0.0; 2], 0.0);
        left
    }
}

impl CongestionControl for Rounds {
    type Settings = RoundSettings;

    fn new(settings: RoundSettings, _: Clock) -> Self {
        Rounds::new(settings)
    }

    fn for_flow(&self, _: u64, parts: f64) -> Self {
        self.in_parts(parts)
    }

    #[inline]
    fn on_ack(&mut self, ack: &Ack, _: &mut Window) {
        Rounds::on_ack(self, ack);
    }

    #[inline]
    fn increase(&mut self, _: &Ack, delivered: f64, window: &mut Window) -> f64 {
        let increase = Rounds::increase(self, delivered, window.cwnd);
        // A window that shrinks must not fall back into slow start.
        window.ssthresh = window.ssthresh.min(window.cwnd + increase);
        increase
    }

    fn on_congestion_event(&mut self, _: CongestionEvent, window: f64) -> f64 {
        self.after_loss(window)
    }
}
