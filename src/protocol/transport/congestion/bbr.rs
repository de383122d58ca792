//! BBR version 1 (draft-cardwell-iccrg-bbr-congestion-control-00): paces at the highest rate lately
//! delivered, and keeps about two of the least round trips' worth in flight.
//!
//! Rates are in segments per tick.

use serde_json::{Value, json};

use super::delivery_rate::{DeliveryRates, Sample};
use super::{Ack, Control, Settings, Signal, Window};
use crate::base::error::Result;
use crate::base::scale::{Scale, Scaling};
use crate::base::units::{Clock, Instant, Span};
use crate::protocol::parameters::Parameters;
use crate::protocol::transport::pacer;

/// 2 / ln 2, the least that doubles the rate in each round.
const HIGH_GAIN: f64 = 2.885;
/// The highest sample is a little too high, which would slowly fill the queue. Later drafts allow 1%.
const PACING_MARGIN: f64 = 0.99;
const WINDOW_GAIN: f64 = 2.0;
const GAIN_CYCLE: [f64; 8] = [1.25, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
const RATE_MEMORY_ROUNDS: usize = 10;
const ROUND_TRIP_MEMORY: Span = Span::millis(10_000);
const PROBE_RTT_TIME: Span = Span::millis(200);
const LEAST_WINDOW: f64 = 4.0;
/// Startup ends after so many rounds in which the rate has not grown by this factor.
const PLATEAU_ROUNDS: u8 = 3;
const NOTABLE_GROWTH: f64 = 1.25;

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Startup,
    Drain,
    ProbeBw {
        phase: usize,
        since: Instant,
    },
    /// It waits until little is in flight, and from then on for a time and a round.
    ProbeRtt {
        until: Option<Instant>,
        has_seen_round: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Repair {
    None,
    /// In the first round of a recovery, a segment leaves for each that arrives.
    Beginning,
    Conserving,
    Underway,
}

/// It has no parameters, and its fixed times go by the clock of the run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct BbrSettings;

impl Settings for BbrSettings {
    const NAME: &str = "bbr";
    const STANDARD: Self = Self;

    fn overridden(self, _: &impl Parameters) -> Result<Self> {
        Ok(self)
    }

    fn parameters(&self) -> Value {
        json!({})
    }
}

impl Scale for BbrSettings {
    fn scaled(&self, _: Scaling) -> Self {
        Self
    }
}

/// Boxed, or every flow would take as much room.
#[derive(Clone, Debug)]
pub(in crate::protocol::transport) struct Bbr(Box<Model>);

impl Control for Bbr {
    type Settings = BbrSettings;

    fn new(_: BbrSettings, _: Clock) -> Self {
        Self(Box::new(Model::new(0)))
    }

    /// Its gains are all factors, so a part needs none of its own.
    fn for_flow(&self, seed: u64, _: f64) -> Self {
        Self(Box::new(Model::new(seed)))
    }

    fn increase(&mut self, _: &Ack, delivered: f64, window: &mut Window) -> f64 {
        delivered / window.size
    }

    fn after(&mut self, signal: Signal, window: f64) -> f64 {
        self.0.remember(window);
        self.0.repair =
            if signal == Signal::Timeout { Repair::Underway } else { Repair::Beginning };
        window
    }

    fn resume(&mut self, now: Instant, round_trip: Span, window: f64) {
        self.0.resume(now, round_trip, window);
    }

    fn on_sent(&mut self, now: Instant, number: u32, outstanding: u32) {
        self.0.on_sent(now, number, outstanding);
    }

    fn on_arrival(&mut self, now: Instant, number: u32) {
        self.0.rates.on_arrival(now, number);
    }

    fn on_nothing_to_send(&mut self, in_flight: u32) {
        self.0.rates.on_nothing_to_send(in_flight);
    }

    fn needs_pacing(&self) -> bool {
        true
    }

    fn pacing_interval(&self, round_trip: Span, window: f64) -> Option<f64> {
        Some(self.0.pacing_interval(round_trip, window))
    }

    fn sets_window(&self) -> bool {
        true
    }

    fn set_window(&mut self, ack: &Ack, window: &mut Window, initial_window: u32) {
        window.size = self.0.on_ack(ack, window.size, initial_window);
    }

    fn on_repaired(&mut self, window: &mut Window) {
        self.0.repair = Repair::None;
        window.size = window.size.max(self.0.last_good_window);
    }
}

#[derive(Clone, Debug)]
struct Model {
    rates: DeliveryRates,
    state: State,
    /// The highest in each of the last rounds that gave a usable sample.
    peak_rates: [f64; RATE_MEMORY_ROUNDS],
    newest_peak_round: usize,
    bottleneck_rate: f64,
    least_round_trip: Option<(Span, Instant)>,
    rounds: usize,
    /// The round is over when a segment arrives that left with this much delivered.
    round_end: u64,
    plateau_rate: f64,
    plateau_rounds: u8,
    pacing_rate: f64,
    repair: Repair,
    last_good_window: f64,
    is_back_from_idle: bool,
    seed: u64,
}

impl Model {
    fn new(seed: u64) -> Self {
        Self {
            rates: DeliveryRates::default(),
            state: State::Startup,
            peak_rates: [0.0; RATE_MEMORY_ROUNDS],
            newest_peak_round: 0,
            bottleneck_rate: 0.0,
            least_round_trip: None,
            rounds: 0,
            round_end: 0,
            plateau_rate: 0.0,
            plateau_rounds: 0,
            pacing_rate: 0.0,
            repair: Repair::None,
            last_good_window: 0.0,
            is_back_from_idle: false,
            seed,
        }
    }

    fn resume(&mut self, now: Instant, round_trip: Span, window: f64) {
        let rate = window / round_trip.0.max(1) as f64;
        (self.peak_rates[0], self.bottleneck_rate, self.pacing_rate) = (rate, rate, rate);
        (self.least_round_trip, self.plateau_rounds) = (Some((round_trip, now)), PLATEAU_ROUNDS);
        self.probe_bandwidth(now);
    }

    fn pacing_interval(&self, round_trip: Span, window: f64) -> f64 {
        if self.pacing_rate > 0.0 {
            1.0 / self.pacing_rate
        } else {
            round_trip.0 as f64 / (HIGH_GAIN * window)
        }
    }

    fn on_sent(&mut self, now: Instant, number: u32, outstanding: u32) {
        if outstanding == 0 && self.rates.is_app_limited() {
            self.is_back_from_idle = true;
            if matches!(self.state, State::ProbeBw { .. }) {
                self.pacing_rate = self.bottleneck_rate;
            }
        }
        self.rates.on_sent(now, number, outstanding);
    }

    /// Returns the window.
    fn on_ack(&mut self, ack: &Ack, mut window: f64, initial_window: u32) -> f64 {
        if self.pacing_rate == 0.0 && ack.smoothed_round_trip > Span(0) {
            self.pacing_rate =
                HIGH_GAIN * f64::from(initial_window) / ack.smoothed_round_trip.0 as f64;
        }
        let least =
            self.least_round_trip.map(|(least, _)| least).or(ack.round_trip).unwrap_or_default();
        let sample = self.rates.take_sample(ack.acked, least.min(ack.round_trip.unwrap_or(least)));
        let is_new_round = sample.is_some_and(|sample| self.take_in(sample));
        self.advance_state(ack);
        window = self.follow_round_trip(ack, is_new_round, window);
        let rate = self.pacing_gain() * self.bottleneck_rate * PACING_MARGIN;
        if self.has_filled_pipe() || rate > self.pacing_rate {
            self.pacing_rate = rate;
        }
        self.next_window(ack, window, initial_window)
    }

    /// Returns whether the sample begins a round.
    fn take_in(&mut self, Sample { rate, delivered_before, is_app_limited }: Sample) -> bool {
        let is_new_round = delivered_before >= self.round_end;
        if is_new_round {
            (self.round_end, self.rounds) = (self.rates.delivered, self.rounds + 1);
            if self.repair == Repair::Conserving {
                self.repair = Repair::Underway;
            }
        }
        if let Some(rate) = rate.filter(|&rate| !is_app_limited || rate >= self.bottleneck_rate) {
            for round in (self.newest_peak_round + 1..=self.rounds).take(RATE_MEMORY_ROUNDS) {
                self.peak_rates[round % RATE_MEMORY_ROUNDS] = 0.0;
            }
            self.newest_peak_round = self.rounds;
            let peak = &mut self.peak_rates[self.rounds % RATE_MEMORY_ROUNDS];
            *peak = peak.max(rate);
            self.bottleneck_rate = self.peak_rates.into_iter().fold(0.0, f64::max);
        }
        if is_new_round && !is_app_limited && !self.has_filled_pipe() && self.bottleneck_rate > 0.0
        {
            self.plateau_rounds += 1;
            if self.bottleneck_rate >= NOTABLE_GROWTH * self.plateau_rate {
                (self.plateau_rate, self.plateau_rounds) = (self.bottleneck_rate, 0);
            }
        }
        is_new_round
    }

    fn advance_state(&mut self, ack: &Ack) {
        if let State::ProbeBw { phase, since } = self.state {
            let (gain, in_flight) = (GAIN_CYCLE[phase], f64::from(ack.in_flight_before));
            let has_lasted = self.least_round_trip.is_none_or(|(least, _)| ack.now - since > least);
            let is_over = match phase {
                0 => has_lasted && (ack.lost > 0 || in_flight >= self.target(gain)),
                1 => has_lasted || in_flight <= self.target(1.0),
                _ => has_lasted,
            };
            if is_over {
                self.state =
                    State::ProbeBw { phase: (phase + 1) % GAIN_CYCLE.len(), since: ack.now };
            }
        }
        if self.state == State::Startup && self.has_filled_pipe() {
            self.state = State::Drain;
        }
        if self.state == State::Drain && f64::from(ack.in_flight) <= self.target(1.0) {
            self.probe_bandwidth(ack.now);
        }
    }

    /// Begins at any phase but the one that drains, so that flows do not probe in step.
    fn probe_bandwidth(&mut self, now: Instant) {
        let choices = GAIN_CYCLE.len() as u64 - 1;
        let phase = (2 + (self.seed % choices) as usize) % GAIN_CYCLE.len();
        (self.state, self.seed) = (State::ProbeBw { phase, since: now }, self.seed.rotate_right(5));
    }

    /// Keeps the least round trip, and empties the path to measure it anew when it is old.
    fn follow_round_trip(&mut self, ack: &Ack, is_new_round: bool, window: f64) -> f64 {
        let is_old = self.least_round_trip.is_some_and(|(_, at)| ack.now - at > ROUND_TRIP_MEMORY);
        if let Some(sample) = ack.round_trip.filter(|&sample| {
            is_old || self.least_round_trip.is_none_or(|(least, _)| sample < least)
        }) {
            self.least_round_trip = Some((sample, ack.now));
        }
        if is_old && !self.is_back_from_idle && !matches!(self.state, State::ProbeRtt { .. }) {
            self.remember(window);
            self.state = State::ProbeRtt { until: None, has_seen_round: false };
        }
        self.is_back_from_idle = false;
        let State::ProbeRtt { until, has_seen_round } = &mut self.state else { return window };
        self.rates.on_nothing_to_send(ack.in_flight);
        *has_seen_round |= is_new_round && until.is_some();
        if until.is_none() && f64::from(ack.in_flight) <= LEAST_WINDOW {
            (*until, self.round_end) = (Some(ack.now + PROBE_RTT_TIME), self.rates.delivered);
        }
        if !*has_seen_round || until.is_none_or(|until| ack.now <= until) {
            return window;
        }
        self.least_round_trip = self.least_round_trip.map(|(least, _)| (least, ack.now));
        self.state = State::Startup;
        if self.has_filled_pipe() {
            self.probe_bandwidth(ack.now);
        }
        window.max(self.last_good_window)
    }

    fn next_window(&mut self, ack: &Ack, mut window: f64, initial_window: u32) -> f64 {
        let (delivered, conserved) =
            (f64::from(ack.delivered), f64::from(ack.in_flight + ack.delivered.max(1)));
        window = (window - f64::from(ack.lost)).max(1.0);
        match self.repair {
            Repair::Beginning => {
                (window, self.repair, self.round_end) =
                    (conserved, Repair::Conserving, self.rates.delivered)
            }
            Repair::Conserving => window = window.max(conserved),
            Repair::None | Repair::Underway => {
                let target = self.target(if matches!(self.state, State::ProbeBw { .. }) {
                    WINDOW_GAIN
                } else {
                    HIGH_GAIN
                });
                if self.has_filled_pipe() {
                    window = (window + delivered).min(target);
                } else if window < target || self.rates.delivered < initial_window.into() {
                    window += delivered;
                }
                window = window.max(LEAST_WINDOW);
            }
        }
        if matches!(self.state, State::ProbeRtt { .. }) { window.min(LEAST_WINDOW) } else { window }
    }

    /// What `gain` times the path holds, with three bursts for the hosts.
    fn target(&self, gain: f64) -> f64 {
        let burst = f64::from(pacer::burst(1.0 / self.pacing_rate));
        let in_path = |(least, _): (Span, _)| (gain * self.bottleneck_rate * least.0 as f64).ceil();
        self.least_round_trip.map_or(f64::INFINITY, in_path) + 3.0 * burst
    }

    fn pacing_gain(&self) -> f64 {
        match self.state {
            State::Startup => HIGH_GAIN,
            State::Drain => 1.0 / HIGH_GAIN,
            State::ProbeBw { phase, .. } => GAIN_CYCLE[phase],
            State::ProbeRtt { .. } => 1.0,
        }
    }

    fn has_filled_pipe(&self) -> bool {
        self.plateau_rounds >= PLATEAU_ROUNDS
    }

    /// A window that recovery or a probe has cut is not a good one.
    fn remember(&mut self, window: f64) {
        let is_cut = self.repair != Repair::None || matches!(self.state, State::ProbeRtt { .. });
        self.last_good_window = if is_cut { self.last_good_window.max(window) } else { window };
    }
}
