//! The proportional-integral controller of Hollot, Misra, Towsley and Gong (SHRiNK, equation 6).

use serde_json::{Value, json};

use super::settings::{LARGEST, read_interval};
use super::{Aqm, AqmAction, Arrival, Dimensions, Discipline, EgressLink};
use crate::base::error::Result;
use crate::base::random::{RandomStream, uniform};
use crate::base::scale::{Scale, Scaling};
use crate::base::units::{Backlog, Delay, Instant, PerPacket, Span, significant};
use crate::protocol::parameters::Parameters;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PiSettings {
    pub a: PerPacket,
    pub b: PerPacket,
    pub target: Backlog,
    pub interval: Delay,
}

impl Discipline for PiSettings {
    const NAME: &str = "pi";
    const KEYS: &[&str] = &["a", "b", "target", "interval"];

    /// The default gains are the SHRiNK paper's, carried by the thin law from its 12,500 packets a second.
    fn read(given: &impl Parameters, link: &Dimensions) -> Result<Self> {
        let gain = |key, of_the_paper: f64| {
            let default = significant(of_the_paper * 12_500.0 / link.packets_per_second, 5);
            Ok(PerPacket(given.number(key, 0.0..=LARGEST)?.unwrap_or(default)))
        };
        Ok(Self {
            a: gain("a", 8.8681e-7)?,
            b: gain("b", 8.7427e-7)?,
            target: Backlog(
                given
                    .number("target", 0.0..=LARGEST)?
                    .unwrap_or(significant(link.buffer_packets / 5.0, 3)),
            ),
            interval: read_interval(given, Delay(0.01), link.scaling)?,
        })
    }

    fn parameters(&self) -> Value {
        let Self { a, b, target, interval } = self;
        json!({"a": a.0, "b": b.0, "target": target.0, "interval": interval.to_string()})
    }

    fn standing_delay(&self, room: f64, per_packet: f64) -> f64 {
        room.min(self.target.0 * per_packet)
    }
}

impl Scale for PiSettings {
    fn scaled(&self, by: Scaling) -> Self {
        let Self { a, b, target, interval } = *self;
        Self {
            a: a.scaled(by),
            b: b.scaled(by),
            target: target.scaled(by),
            interval: interval.scaled(by),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Pi {
    settings: PiSettings,
    interval: Span,
    random: RandomStream,
    next_update: Instant,
    last_backlog: f64,
    probability: f64,
}

impl Aqm for Pi {
    type Settings = PiSettings;

    fn new(settings: PiSettings, EgressLink { clock, random, .. }: EgressLink) -> Self {
        let interval = clock.span(settings.interval.0).max(Span(1));
        let next_update = Instant::START + interval;
        Self { settings, interval, random, next_update, last_backlog: 0.0, probability: 0.0 }
    }

    #[inline]
    fn on_arrival(&mut self, _: Arrival) -> AqmAction {
        let passes = self.probability == 0.0 || uniform(&mut self.random) >= self.probability;
        if passes { AqmAction::Pass } else { AqmAction::Signal }
    }

    fn deadline(&self) -> Instant {
        self.next_update
    }

    fn on_timer(&mut self, waiting: usize, _: Span) {
        let PiSettings { a: PerPacket(a), b: PerPacket(b), target: Backlog(target), .. } =
            self.settings;
        let backlog = waiting as f64;
        let change = a * (backlog - target) - b * (self.last_backlog - target);
        self.probability = (self.probability + change).clamp(0.0, 1.0);
        self.last_backlog = backlog;
        self.next_update = self.next_update + self.interval;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::units::Clock;

    #[test]
    fn follows_equation_6_and_drops_with_that_probability() {
        let settings = PiSettings {
            a: PerPacket(0.02),
            b: PerPacket(0.01),
            target: Backlog(10.0),
            interval: Delay(1.0),
        };
        let clock = Clock::at_speed(1.0);
        let mut pi = Pi::new(settings, EgressLink::for_tests());
        pi.on_timer(0, Span(0));
        assert_eq!(pi.probability, 0.0, "clamped");
        pi.on_timer(20, Span(0));
        assert!((pi.probability - (0.02 * 10.0 + 0.01 * 10.0)).abs() < 1e-12);
        assert_eq!(pi.deadline(), clock.instant(3.0));
        let drops =
            (0..10_000).filter(|_| pi.on_arrival(Arrival::default()) == AqmAction::Signal).count();
        assert!((2850..3150).contains(&drops), "{drops}");
    }
}
