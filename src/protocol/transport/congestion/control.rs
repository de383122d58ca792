//! One flow's congestion control: it hears of sends, ACKs and losses, and answers with a window.

use crate::base::units::{Clock, Instant, Span};

/// In segments.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::protocol::transport) struct Window {
    pub cwnd: f64,
    /// Where slow start ends.
    pub ssthresh: f64,
}

impl Window {
    #[inline]
    pub fn is_slow_start(&self) -> bool {
        self.cwnd < self.ssthresh
    }
}

/// What a sender knows on an ACK. Counts are in segments.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::protocol::transport) struct Ack {
    pub now: Instant,
    /// The first segment that is not acknowledged, and the first that is not sent.
    pub acked: u32,
    pub next: u32,
    /// What this ACK showed to have arrived, and to be lost.
    pub delivered: u32,
    pub lost: u32,
    pub in_flight: u32,
    pub in_flight_before: u32,
    pub rtt: Option<Span>,
    pub srtt: Span,
    pub has_ece: bool,
    pub is_paced: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::protocol::transport) enum CongestionEvent {
    Mark,
    Loss,
    Timeout,
}

/// Windows are in segments. Slow start and the repair of losses are the sender's.
pub(super) trait CongestionControl {
    type Settings;

    fn new(settings: Self::Settings, clock: Clock) -> Self;
    /// A fresh one for one of `parts` of a flow, whose window is to follow the whole one's in proportion.
    fn for_flow(&self, seed: u64, parts: f64) -> Self;
    /// What `delivered` segments add to the window in congestion avoidance.
    fn increase(&mut self, ack: &Ack, delivered: f64, window: &mut Window) -> f64;
    /// What is left of the window.
    fn on_congestion_event(&mut self, event: CongestionEvent, window: f64) -> f64;

    /// Hears every ACK, before any loss or mark that it tells of.
    fn on_ack(&mut self, _ack: &Ack, _window: &mut Window) {}

    /// For a flow that has long been running with this window.
    fn resume(&mut self, _now: Instant, _round_trip: Span, _window: f64) {}

    /// What is outstanding does not yet count a new segment.
    fn on_sent(&mut self, _now: Instant, _number: u32, _outstanding: u32) {}

    fn on_arrival(&mut self, _now: Instant, _number: u32) {}

    /// The window has room, and the application has nothing for it.
    fn on_app_limited(&mut self, _in_flight: u32) {}

    fn on_idle(&mut self, _idle: Span) {}

    /// Slow start begins again, after a timeout.
    fn on_restart(&mut self) {}

    /// Whether it turns ECN on, and is told of each marked packet.
    fn counts_marks(&self) -> bool {
        false
    }

    /// Whether it turns pacing on.
    fn needs_pacing(&self) -> bool {
        false
    }

    /// Ticks per segment, if it has a rate of its own.
    fn pacing_interval(&self, _round_trip: Span, _window: f64) -> Option<f64> {
        None
    }

    /// Whether it sets the window on every ACK, in recovery too, and has no use for a threshold.
    /// Only then are the next two called.
    fn sets_window(&self) -> bool {
        false
    }

    fn set_window(&mut self, _ack: &Ack, _window: &mut Window, _initial_window: u32) {}

    fn on_recovery_end(&mut self, _window: &mut Window) {}
}
