//! One flow's congestion control: it hears of sends, ACKs and losses, and answers with a window.

use super::Algorithm;
use super::bbr::Bbr;
use super::cubic::Cubic;
use super::dctcp::Dctcp;
use super::rounds::Rounds;
use crate::units::{Clock, Instant, Span};

const LEAST_THRESHOLD: f64 = 2.0;

/// In segments.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::transport) struct Window {
    pub size: f64,
    /// Where slow start ends.
    pub threshold: f64,
}

impl Window {
    #[inline]
    pub fn is_slow_start(&self) -> bool {
        self.size < self.threshold
    }
}

/// What a sender knows on an ACK. Counts are in segments.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::transport) struct Ack {
    pub now: Instant,
    /// The first segment that is not acknowledged, and the first that is not sent.
    pub acked: u32,
    pub next: u32,
    /// What this ACK showed to have arrived, and to be lost.
    pub delivered: u32,
    pub lost: u32,
    pub in_flight: u32,
    pub in_flight_before: u32,
    pub round_trip: Option<Span>,
    pub smoothed_round_trip: Span,
    pub is_marked: bool,
    pub is_paced: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::transport) enum Signal {
    Mark,
    Loss,
    Timeout,
}

#[derive(Clone, Debug)]
pub(in crate::transport) enum Controller {
    /// One that needs nothing but the window, and the number of parts that its flow is one of.
    Stateless(Algorithm, f64),
    Cubic(Cubic),
    Dctcp(Dctcp, f64),
    Bbr(Box<Bbr>),
    Rounds(Rounds),
}

impl Default for Controller {
    fn default() -> Self {
        Self::Stateless(Algorithm::NewReno, 1.0)
    }
}

impl Controller {
    pub fn new(algorithm: Algorithm, clock: Clock) -> Self {
        match algorithm {
            Algorithm::Cubic(settings) => Self::Cubic(Cubic::new(settings, clock)),
            Algorithm::Dctcp(settings) => Self::Dctcp(Dctcp::new(settings), 1.0),
            Algorithm::Bbr => Self::Bbr(Box::new(Bbr::new(0))),
            Algorithm::Rounds(settings) => Self::Rounds(Rounds::new(settings)),
            _ => Self::Stateless(algorithm, 1.0),
        }
    }

    /// For one of `parts` of a flow, whose window is to follow the whole one's in proportion.
    #[inline]
    pub fn for_flow(&self, seed: u64, parts: f64) -> Self {
        match self {
            Self::Stateless(algorithm, _) => Self::Stateless(*algorithm, parts),
            Self::Cubic(cubic) => Self::Cubic(cubic.in_parts(parts)),
            Self::Dctcp(dctcp, _) => Self::Dctcp(dctcp.clone(), parts),
            Self::Rounds(rounds) => Self::Rounds(rounds.in_parts(parts)),
            // Its gains are all factors.
            Self::Bbr(_) => Self::Bbr(Box::new(Bbr::new(seed))),
        }
    }

    /// For a flow that has long been running with this window.
    pub fn resume(&mut self, now: Instant, round_trip: Span, window: f64) {
        if let Self::Bbr(bbr) = self {
            bbr.resume(now, round_trip, window);
        }
    }

    /// `outstanding` does not yet count a new segment.
    #[inline]
    pub fn on_sent(&mut self, now: Instant, number: u32, outstanding: u32) {
        if let Self::Bbr(bbr) = self {
            bbr.on_sent(now, number, outstanding);
        }
    }

    /// The window has room, and the application has nothing for it.
    #[inline]
    pub fn on_nothing_to_send(&mut self, in_flight: u32) {
        if let Self::Bbr(bbr) = self {
            bbr.rates.on_nothing_to_send(in_flight);
        }
    }

    #[inline]
    pub fn on_arrival(&mut self, now: Instant, number: u32) {
        if let Self::Bbr(bbr) = self {
            bbr.rates.on_arrival(now, number);
        }
    }

    /// Hears every ACK, before any loss or mark that it tells of.
    #[inline(always)]
    pub fn observe(&mut self, ack: &Ack, window: &mut Window) {
        match self {
            Self::Cubic(cubic) => cubic.observe(ack, window),
            Self::Dctcp(dctcp, _) => dctcp.observe(ack),
            Self::Rounds(rounds) => rounds.observe(ack),
            Self::Stateless(..) | Self::Bbr(_) => {}
        }
    }

    /// For an ACK outside recovery, while the window is in use.
    #[inline(always)]
    pub fn grow(&mut self, ack: &Ack, window: &mut Window) {
        let mut delivered = f64::from(ack.delivered);
        if window.is_slow_start() {
            let gain = delivered.min(window.threshold - window.size);
            (window.size, delivered) = (window.size + gain, delivered - gain);
        }
        if delivered > 0.0 {
            window.size += match self {
                Self::Stateless(algorithm, parts) => {
                    delivered * algorithm.increase(window.size * *parts)
                }
                Self::Cubic(cubic) => cubic.increase(ack, delivered, window.size),
                Self::Dctcp(_, parts) => delivered / (window.size * *parts),
                Self::Bbr(_) => delivered / window.size,
                Self::Rounds(rounds) => {
                    let increase = rounds.increase(delivered, window.size);
                    // A window that shrinks must not fall back into slow start.
                    window.threshold = window.threshold.min(window.size + increase);
                    increase
                }
            };
        }
    }

    /// Sets the threshold, to which the sender then brings the window down.
    pub fn on_signal(&mut self, signal: Signal, window: &mut Window) {
        let left = match self {
            Self::Stateless(algorithm, parts) => {
                algorithm.after_loss(window.size * *parts) / *parts
            }
            Self::Cubic(cubic) => cubic.after_congestion(window.size),
            Self::Dctcp(dctcp, _) => dctcp.after(signal, window.size),
            Self::Rounds(rounds) => rounds.after_loss(window.size),
            Self::Bbr(bbr) => return bbr.on_loss(signal, window.size),
        };
        window.threshold = left.floor().max(LEAST_THRESHOLD);
    }

    pub fn on_idle(&mut self, idle: Span) {
        if let Self::Cubic(cubic) = self {
            cubic.on_idle(idle);
        }
    }

    /// Slow start begins again, after a timeout or a silence.
    pub fn on_restart(&mut self) {
        if let Self::Cubic(cubic) = self {
            cubic.restart();
        }
    }

    /// Whether it sets the window on every ACK, in recovery too, and has no use for a threshold.
    #[inline]
    pub fn sets_window(&self) -> bool {
        matches!(self, Self::Bbr(_))
    }

    pub fn set_window(&mut self, ack: &Ack, window: &mut Window, initial_window: u32) {
        if let Self::Bbr(bbr) = self {
            window.size = bbr.on_ack(ack, window.size, initial_window);
        }
    }

    pub fn on_repaired(&mut self, window: &mut Window) {
        if let Self::Bbr(bbr) = self {
            window.size = bbr.on_repaired(window.size);
        }
    }

    /// Ticks per segment, if it has a rate of its own.
    pub fn pacing_interval(&self, round_trip: Span, window: f64) -> Option<f64> {
        match self {
            Self::Bbr(bbr) => Some(bbr.pacing_interval(round_trip, window)),
            _ => None,
        }
    }
}
