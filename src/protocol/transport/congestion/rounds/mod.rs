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

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{EnumIter, IntoStaticStr};

use super::{Ack, CongestionControl, CongestionEvent, Window};
use crate::base::units::Clock;

const TICKS_PER_SECOND: f64 = 1e12;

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

/// An `unscaled_table` of its parameters, which count segments or have no dimension, and of its
/// state, which serde skips. Windows are in segments.
trait Rule {
    /// Over the round trip that begins, in congestion avoidance. It may be below 0.
    fn gain(&mut self, window: f64, path: &PathState) -> f64;
    fn after_loss(&mut self, window: f64, path: &PathState) -> f64;
}

macro_rules! rules {
    ($($file:ident: $($rule:ident)&+,)*) => {
        /// Users name a rule in kebab case.
        #[derive(Clone, Copy, Debug, PartialEq, EnumIter, IntoStaticStr)]
        #[derive(Serialize, Deserialize, JsonSchema)]
        #[strum(serialize_all = "kebab-case")]
        #[serde(tag = "kind", rename_all = "kebab-case")]
        #[schemars(inline)]
        pub(crate) enum AnyRule { $($($rule($file::$rule),)+)* }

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
    highspeed: Highspeed,
    compound: Compound,
    scalable: Scalable,
    fast: Fast & FastAt,
    htcp: Htcp,
    bic: Bic,
}

impl Default for AnyRule {
    fn default() -> Self {
        Self::Highspeed(Default::default())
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
    pub fn new(rule: AnyRule) -> Self {
        let path = PathState { min_rtt: f64::INFINITY, ..PathState::default() };
        Self { rule, parts: 1.0, path, samples: [0.0; 2], left: 0.0, each: 0.0 }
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
    type Settings = AnyRule;

    fn new(settings: AnyRule, _: Clock) -> Self {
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
