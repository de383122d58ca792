//! BBR version 1 (draft-cardwell-iccrg-bbr-congestion-control-00): paces at the highest rate lately
//! delivered, and keeps about two of the least round trips' worth in flight.
//!
//! Rates are in segments per tick.

use super::delivery_rate::{DeliveryRates, RateSample};
use super::{Ack, CongestionControl, CongestionEvent, Window};
use crate::base::settings::{apply, table};
use crate::base::units::{Clock, Instant, Span};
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
const MIN_WINDOW: f64 = 4.0;
/// Startup ends after so many rounds in which the rate has not grown by this factor.
const PLATEAU_ROUNDS: u8 = 3;
const NOTABLE_GROWTH: f64 = 1.25;

#[derive(Clone, Copy, Debug, PartialEq)]
enum BbrState {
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
enum BbrRecovery {
    None,
    /// In the first round of a recovery, a segment leaves for each that arrives.
    Beginning,
    Conserving,
    Underway,
}

/// It has no parameters, and its fixed times go by the clock of the run.
#[apply(table)]
#[derive(Copy)]
pub(crate) struct BbrSettings {}

/// Boxed, or every flow would take as much room.
#[derive(Clone, Debug)]
pub(in crate::protocol::transport) struct Bbr(Box<PathModel>);

impl CongestionControl for Bbr {
    type Settings = BbrSettings;

    fn new(_: BbrSettings, _: Clock) -> Self {
        Self(Box::new(PathModel::new(0)))
    }

    /// Its gains are all factors, so a part needs none of its own.
    fn for_flow(&self, seed: u64, _: f64) -> Self {
        Self(Box::new(PathModel::new(seed)))
    }

    fn increase(&mut self, _: &Ack, delivered: f64, window: &mut Window) -> f64 {
        delivered / window.cwnd
    }

    fn on_congestion_event(&mut self, event: CongestionEvent, window: f64) -> f64 {
        self.0.remember(window);
        self.0.repair = if event == CongestionEvent::Timeout {
            BbrRecovery::Underway
        } else {
            BbrRecovery::Beginning
        };
        window
    }

    fn resume(&mut self, now: Instant, rtt: Span, window: f64) {
        self.0.resume(now, rtt, window);
    }

    fn on_sent(&mut self, now: Instant, number: u32, outstanding: u32) {
        self.0.on_sent(now, number, outstanding);
    }

    fn on_arrival(&mut self, now: Instant, number: u32) {
        self.0.rates.on_arrival(now, number);
    }

    fn on_app_limited(&mut self, in_flight: u32) {
        self.0.rates.on_app_limited(in_flight);
    }

    fn needs_pacing(&self) -> bool {
        true
    }

    fn pacing_interval(&self, rtt: Span, window: f64) -> Option<f64> {
        Some(self.0.pacing_interval(rtt, window))
    }

    fn sets_window(&self) -> bool {
        true
    }

    fn set_window(&mut self, ack: &Ack, window: &mut Window, initial_window: u32) {
        window.cwnd = self.0.on_ack(ack, window.cwnd, initial_window);
    }

    fn on_recovery_end(&mut self, window: &mut Window) {
        self.0.repair = BbrRecovery::None;
        window.cwnd = window.cwnd.max(self.0.last_good_window);
    }
}

#[derive(Clone, Debug)]
struct PathModel {
    rates: DeliveryRates,
    state: BbrState,
    /// The highest in each of the last rounds that gave a usable sample.
    peak_rates: [f64; RATE_MEMORY_ROUNDS],
    newest_peak_round: usize,
    bottleneck_rate: f64,
    min_rtt: Option<(Span, Instant)>,
    rounds: usize,
    /// The round is over when a segment arrives that left with this much delivered.
    round_end: u64,
    plateau_rate: f64,
    plateau_rounds: u8,
    pacing_rate: f64,
    repair: BbrRecovery,
    last_good_window: f64,
    is_back_from_idle: bool,
    seed: u64,
}

impl PathModel {
    fn new(seed: u64) -> Self {
        Self {
            rates: DeliveryRates::default(),
            state: BbrState::Startup,
            peak_rates: [0.0; RATE_MEMORY_ROUNDS],
            newest_peak_round: 0,
            bottleneck_rate: 0.0,
            min_rtt: None,
            rounds: 0,
            round_end: 0,
            plateau_rate: 0.0,
            plateau_rounds: 0,
            pacing_rate: 0.0,
            repair: BbrRecovery::None,
            last_good_window: 0.0,
            is_back_from_idle: false,
            seed,
        }
    }

    fn resume(&mut self, now: Instant, rtt: Span, window: f64) {
        let rate = window / rtt.0.max(1) as f64;
        (self.peak_rates[0], self.bottleneck_rate, self.pacing_rate) = (rate, rate, rate);
        (self.min_rtt, self.plateau_rounds) = (Some((rtt, now)), PLATEAU_ROUNDS);
        self.probe_bandwidth(now);
    }

    fn pacing_interval(&self, rtt: Span, window: f64) -> f64 {
        if self.pacing_rate > 0.0 {
            1.0 / self.pacing_rate
        } else {
            rtt.0 as f64 / (HIGH_GAIN * window)
        }
    }

    fn on_sent(&mut self, now: Instant, number: u32, outstanding: u32) {
        if outstanding == 0 && self.rates.is_app_limited() {
            self.is_back_from_idle = true;
            if matches!(self.state, BbrState::ProbeBw { .. }) {
                self.pacing_rate = self.bottleneck_rate;
            }
        }
        self.rates.on_sent(now, number, outstanding);
    }

    /// Returns the window.
    fn on_ack(&mut self, ack: &Ack, mut window: f64, initial_window: u32) -> f64 {
        if self.pacing_rate == 0.0 && ack.srtt > Span(0) {
            self.pacing_rate = HIGH_GAIN * f64::from(initial_window) / ack.srtt.0 as f64;
        }
        let least = self.min_rtt.map(|(least, _)| least).or(ack.rtt).unwrap_or_default();
        let sample = self.rates.take_sample(ack.acked, least.min(ack.rtt.unwrap_or(least)));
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
    fn take_in(
        &mut self,
        RateSample { rate, delivered_before, is_app_limited }: RateSample,
    ) -> bool {
        let is_new_round = delivered_before >= self.round_end;
        if is_new_round {
            (self.round_end, self.rounds) = (self.rates.delivered, self.rounds + 1);
            if self.repair == BbrRecovery::Conserving {
                self.repair = BbrRecovery::Underway;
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
        if let BbrState::ProbeBw { phase, since } = self.state {
            let (gain, in_flight) = (GAIN_CYCLE[phase], f64::from(ack.in_flight_before));
            let has_lasted = self.min_rtt.is_none_or(|(least, _)| ack.now - since > least);
            let is_over = match phase {
                0 => has_lasted && (ack.lost > 0 || in_flight >= self.target(gain)),
                1 => has_lasted || in_flight <= self.target(1.0),
                _ => has_lasted,
            };
            if is_over {
                self.state =
                    BbrState::ProbeBw { phase: (phase + 1) % GAIN_CYCLE.len(), since: ack.now };
            }
        }
        if self.state == BbrState::Startup && self.has_filled_pipe() {
            self.state = BbrState::Drain;
        }
        if self.state == BbrState::Drain && f64::from(ack.in_flight) <= self.target(1.0) {
            self.probe_bandwidth(ack.now);
        }
    }

    /// Begins at any phase but the one that drains, so that flows do not probe in step.
    fn probe_bandwidth(&mut self, now: Instant) {
        let choices = GAIN_CYCLE.len() as u64 - 1;
        let phase = (2 + (self.seed % choices) as usize) % GAIN_CYCLE.len();
        (self.state, self.seed) =
            (BbrState::ProbeBw { phase, since: now }, self.seed.rotate_right(5));
    }

    /// Keeps the least round trip, and empties the path to measure it anew when it is old.
    fn follow_round_trip(&mut self, ack: &Ack, is_new_round: bool, window: f64) -> f64 {
        let is_old = self.min_rtt.is_some_and(|(_, at)| ack.now - at > ROUND_TRIP_MEMORY);
        if let Some(sample) =
            ack.rtt.filter(|&sample| is_old || self.min_rtt.is_none_or(|(least, _)| sample < least))
        {
            self.min_rtt = Some((sample, ack.now));
        }
        if is_old && !self.is_back_from_idle && !matches!(self.state, BbrState::ProbeRtt { .. }) {
            self.remember(window);
            self.state = BbrState::ProbeRtt { until: None, has_seen_round: false };
        }
        self.is_back_from_idle = false;
        let BbrState::ProbeRtt { until, has_seen_round } = &mut self.state else { return window };
        self.rates.on_app_limited(ack.in_flight);
        *has_seen_round |= is_new_round && until.is_some();
        if until.is_none() && f64::from(ack.in_flight) <= MIN_WINDOW {
            (*until, self.round_end) = (Some(ack.now + PROBE_RTT_TIME), self.rates.delivered);
        }
        if !*has_seen_round || until.is_none_or(|until| ack.now <= until) {
            return window;
        }
        self.min_rtt = self.min_rtt.map(|(least, _)| (least, ack.now));
        self.state = BbrState::Startup;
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
            BbrRecovery::Beginning => {
                (window, self.repair, self.round_end) =
                    (conserved, BbrRecovery::Conserving, self.rates.delivered)
            }
            BbrRecovery::Conserving => window = window.max(conserved),
            BbrRecovery::None | BbrRecovery::Underway => {
                let target = self.target(if matches!(self.state, BbrState::ProbeBw { .. }) {
                    WINDOW_GAIN
                } else {
                    HIGH_GAIN
                });
                if self.has_filled_pipe() {
                    window = (window + delivered).min(target);
                } else if window < target || self.rates.delivered < initial_window.into() {
                    window += delivered;
                }
                window = window.max(MIN_WINDOW);
            }
        }
        if matches!(self.state, BbrState::ProbeRtt { .. }) {
            window.min(MIN_WINDOW)
        } else {
            window
        }
    }

    /// What `gain` times the path holds, with three bursts for the hosts.
    fn target(&self, gain: f64) -> f64 {
        let burst = f64::from(pacer::burst(1.0 / self.pacing_rate));
        let in_path = |(least, _): (Span, _)| (gain * self.bottleneck_rate * least.0 as f64).ceil();
        self.min_rtt.map_or(f64::INFINITY, in_path) + 3.0 * burst
    }

    fn pacing_gain(&self) -> f64 {
        match self.state {
            BbrState::Startup => HIGH_GAIN,
            BbrState::Drain => 1.0 / HIGH_GAIN,
            BbrState::ProbeBw { phase, .. } => GAIN_CYCLE[phase],
            BbrState::ProbeRtt { .. } => 1.0,
        }
    }

    fn has_filled_pipe(&self) -> bool {
        self.plateau_rounds >= PLATEAU_ROUNDS
    }

    /// A window that recovery or a probe has cut is not a good one.
    fn remember(&mut self, window: f64) {
        let is_cut =
            self.repair != BbrRecovery::None || matches!(self.state, BbrState::ProbeRtt { .. });
        self.last_good_window = if is_cut { self.last_good_window.max(window) } else { window };
    }
}
