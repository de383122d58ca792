//! The proportional-integral controller of Hollot, Misra, Towsley and Gong (SHRiNK, equation 6).

use super::settings::{MAX_BACKLOG, MAX_GAIN, MIN_INTERVAL};
use super::{Aqm, AqmAction, Arrival, Dimensions, Discipline, EgressLink};
use crate::base::random::{RandomStream, uniform};
use crate::base::scale::Scale;
use crate::base::settings::{apply, table};
use crate::base::units::{Backlog, Delay, Instant, PerPacket, Span, significant};

#[apply(table)]
#[derive(Copy)]
pub(crate) struct PiSettings {
    /// The gain on the present error. Default: by the link's speed.
    #[schemars(range(min = 0, max = MAX_GAIN))]
    pub a: PerPacket,
    /// The gain on the last error. Default: by the link's speed.
    #[schemars(range(min = 0, max = MAX_GAIN))]
    pub b: PerPacket,
    /// The backlog that it aims at, in packets. Default: a fifth of the buffer.
    #[schemars(range(min = 0, max = MAX_BACKLOG))]
    pub target: Backlog,
    /// How often it acts.
    #[default(Delay(0.01))]
    #[schemars(extend("minimum" = MIN_INTERVAL))]
    pub interval: Delay,
    /// Whether it marks, and does not drop, the packets that allow it.
    #[default(true)]
    pub ecn: bool,
}

impl Discipline for PiSettings {
    /// The gains are the SHRiNK paper's, carried by the thin law from its 12,500 packets a second.
    fn defaults(&self, link: &Dimensions<'_>) -> Self {
        let [a, b] = [8.8681e-7, 8.7427e-7]
            .map(|gain| PerPacket(significant(gain * 12_500.0 / link.packets_per_second, 5)));
        let target = Backlog(significant(link.buffer_packets / 5.0, 3));
        Self { a, b, target, ..self.scaled(link.scaling) }
    }

    fn standing_delay(&self, room: f64, per_packet: f64) -> f64 {
        room.min(self.target.0 * per_packet)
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
            ecn: true,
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
