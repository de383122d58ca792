//! PIE (RFC 8033): a controller that drops on arrival, to hold the queueing delay at a target.

use super::settings::{MAX_GAIN, MIN_INTERVAL};
use super::{Aqm, AqmAction, Arrival, DelayTarget, Discipline, EgressLink};
use crate::base::random::{RandomStream, uniform};
use crate::base::settings::{apply, table};
use crate::base::units::{Delay, Frequency, Instant, Span};

/// Past this probability marks have not helped, and packets are dropped.
const MAX_MARKING: f64 = 0.1;
const IDLE_DECAY: f64 = 0.98;
/// Below each probability, a step is divided by so much.
const DAMPING: [(f64, f64); 6] =
    [(1e-6, 2048.0), (1e-5, 512.0), (1e-4, 128.0), (1e-3, 32.0), (1e-2, 8.0), (1e-1, 2.0)];

#[apply(table)]
#[derive(Copy)]
pub(crate) struct PieSettings {
    /// The queueing delay that it aims at.
    #[default(Delay(0.015))]
    pub target: Delay,
    /// How often it acts.
    #[default(Delay(0.015))]
    #[schemars(extend("minimum" = MIN_INTERVAL))]
    pub interval: Delay,
    /// The longest burst that passes unharmed.
    #[default(Delay(0.15))]
    pub max_burst: Delay,
    /// The probability that a second of delay above the target adds.
    #[default(Frequency(0.125))]
    #[schemars(range(min = 0, max = MAX_GAIN))]
    pub alpha: Frequency,
    /// The probability that a second of growth in the delay adds.
    #[default(Frequency(1.25))]
    #[schemars(range(min = 0, max = MAX_GAIN))]
    pub beta: Frequency,
    /// Whether it marks, and does not drop, the packets that allow it.
    #[default(true)]
    pub ecn: bool,
}

impl Discipline for PieSettings {
    fn standing_delay(&self, room: f64, _: f64) -> f64 {
        room.min(self.target.0)
    }

    fn limiting_target(&self) -> Option<DelayTarget> {
        Some(DelayTarget::Delay(self.target))
    }
}

/// Times are in ticks.
#[derive(Clone, Debug)]
pub(crate) struct Pie {
    target: f64,
    interval: Span,
    max_burst: u64,
    alpha: f64,
    beta: f64,
    packet_size: u32,
    random: RandomStream,
    next_update: Instant,
    delay: f64,
    burst_left: u64,
    probability: f64,
}

impl Aqm for Pie {
    type Settings = PieSettings;

    fn new(
        settings: PieSettings,
        EgressLink { clock, packet_size, random, .. }: EgressLink,
    ) -> Self {
        let (interval, Span(max_burst)) =
            (clock.span(settings.interval.0).max(Span(1)), clock.span(settings.max_burst.0));
        Self {
            target: clock.span(settings.target.0).0 as f64,
            interval,
            max_burst,
            alpha: clock.per_tick(settings.alpha.0, 1),
            beta: clock.per_tick(settings.beta.0, 1),
            packet_size,
            random,
            next_update: Instant::START + interval,
            delay: 0.0,
            burst_left: max_burst,
            probability: 0.0,
        }
    }

    fn on_arrival(&mut self, arrival: Arrival) -> AqmAction {
        let is_spared = self.burst_left > 0
            || (self.delay < self.target / 2.0 && self.probability < 0.2)
            || arrival.waiting_bytes <= 2 * u64::from(self.packet_size);
        if is_spared || uniform(&mut self.random) >= self.probability {
            AqmAction::Pass
        } else if self.probability < MAX_MARKING {
            AqmAction::Signal
        } else {
            AqmAction::Drop
        }
    }

    fn deadline(&self) -> Instant {
        self.next_update
    }

    fn on_timer(&mut self, _: usize, delay: Span) {
        let (delay, before) = (delay.0 as f64, self.delay);
        let damping = DAMPING
            .into_iter()
            .find(|&(below, _)| self.probability < below)
            .map_or(1.0, |(_, divisor)| divisor);
        let step = (self.alpha * (delay - self.target) + self.beta * (delay - before)) / damping;
        let decay = if delay == 0.0 && before == 0.0 { IDLE_DECAY } else { 1.0 };
        self.probability = ((self.probability + step) * decay).clamp(0.0, 1.0);
        let is_calm = self.probability == 0.0 && delay.max(before) < self.target / 2.0;
        self.burst_left =
            if is_calm { self.max_burst } else { self.burst_left.saturating_sub(self.interval.0) };
        (self.delay, self.next_update) = (delay, self.next_update + self.interval);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pie() -> Pie {
        Pie::new(PieSettings::default(), EgressLink::for_tests())
    }

    #[test]
    fn steps_follow_the_rfcs_weights_and_its_table_of_divisors() {
        // 55 ms, after 45: 0.125 x 0.040 + 1.25 x 0.010.
        for (probability, divisor) in [(0.0, 2048.0), (5e-5, 128.0), (0.05, 2.0), (0.5, 1.0)] {
            let mut pie = Pie { probability, delay: Span::millis(45).0 as f64, ..pie() };
            pie.on_timer(0, Span::millis(55));
            assert!(
                (pie.probability - probability - 0.0175 / divisor).abs() < 1e-12,
                "{probability}"
            );
        }
    }

    #[test]
    fn a_burst_of_150_ms_passes_and_marking_ends_at_a_tenth() {
        let arrival = Arrival { waiting_bytes: 100_000, ..Arrival::default() };
        let verdicts =
            |pie: &mut Pie, of| (0..1000).filter(|_| pie.on_arrival(arrival) == of).count();
        let mut pie = Pie { probability: 0.5, ..pie() };
        for _ in 0..10 {
            assert_eq!(verdicts(&mut pie, AqmAction::Pass), 1000);
            pie.on_timer(0, Span::millis(15));
        }
        assert!((470..570).contains(&verdicts(&mut pie, AqmAction::Drop)));
        pie.probability = 0.09;
        assert!((60..120).contains(&verdicts(&mut pie, AqmAction::Signal)));
    }
}
