//! What a sender calls: slow start, which all algorithms share, and then the flow's own [`CongestionControl`].

use super::{Ack, Algorithm, CongestionControl, CongestionEvent, Controller, Window};
use crate::base::units::{Clock, Instant, Span};

const MIN_SSTHRESH: f64 = 2.0;

impl Default for Controller {
    fn default() -> Self {
        Self::Stateless(Stateless { algorithm: Algorithm::NewReno, parts: 1.0 })
    }
}

impl Controller {
    /// For an ACK outside recovery, while the window is in use.
    #[inline(always)]
    pub fn grow(&mut self, ack: Ack, window: &mut Window) {
        let mut delivered = f64::from(ack.delivered);
        if window.is_slow_start() {
            let room = window.ssthresh - window.cwnd;
            if delivered <= room {
                return window.cwnd += delivered;
            }
            (window.cwnd, delivered) = (window.cwnd + room, delivered - room);
        }
        if delivered > 0.0 {
            window.cwnd += dispatch!(self, own => CongestionControl::increase(own, &{ ack }, delivered, window));
        }
    }

    /// Sets the threshold, to which the sender then brings the window down.
    pub fn on_congestion_event(&mut self, event: CongestionEvent, window: &mut Window) {
        let left = dispatch!(self, own => own.on_congestion_event(event, window.cwnd));
        if !self.sets_window() {
            window.ssthresh = left.floor().max(MIN_SSTHRESH);
        }
    }

    #[inline(always)]
    pub fn on_ack(&mut self, ack: Ack, window: &mut Window) {
        // Each gets a copy, so that only one which is not inlined has it put in memory.
        dispatch!(self, own => CongestionControl::on_ack(own, &{ ack }, window))
    }

    pub fn resume(&mut self, now: Instant, rtt: Span, window: f64) {
        dispatch!(self, own => own.resume(now, rtt, window))
    }

    #[inline(always)]
    pub fn on_sent(&mut self, now: Instant, number: u32, outstanding: u32) {
        dispatch!(self, own => own.on_sent(now, number, outstanding))
    }

    #[inline(always)]
    pub fn on_arrivals(&mut self, now: Instant, numbers: std::ops::Range<u32>) {
        dispatch!(self, own => numbers.for_each(|number| own.on_arrival(now, number)))
    }

    #[inline(always)]
    pub fn on_app_limited(&mut self, in_flight: u32) {
        dispatch!(self, own => own.on_app_limited(in_flight))
    }

    pub fn on_idle(&mut self, idle: Span) {
        dispatch!(self, own => own.on_idle(idle))
    }

    pub fn on_restart(&mut self) {
        dispatch!(self, own => own.on_restart())
    }

    pub fn counts_marks(&self) -> bool {
        dispatch!(self, own => own.counts_marks())
    }

    pub fn needs_pacing(&self) -> bool {
        dispatch!(self, own => own.needs_pacing())
    }

    pub fn pacing_interval(&self, rtt: Span, window: f64) -> Option<f64> {
        dispatch!(self, own => own.pacing_interval(rtt, window))
    }

    #[inline(always)]
    pub fn sets_window(&self) -> bool {
        dispatch!(self, own => own.sets_window())
    }

    pub fn set_window(&mut self, ack: &Ack, window: &mut Window, initial_window: u32) {
        dispatch!(self, own => own.set_window(ack, window, initial_window))
    }

    pub fn on_recovery_end(&mut self, window: &mut Window) {
        dispatch!(self, own => own.on_recovery_end(window))
    }
}

/// An algorithm that needs nothing but the window.
#[derive(Clone, Debug)]
pub(in crate::protocol::transport) struct Stateless {
    algorithm: Algorithm,
    parts: f64,
}

impl CongestionControl for Stateless {
    type Settings = Algorithm;

    fn new(algorithm: Algorithm, _: Clock) -> Self {
        Self { algorithm, parts: 1.0 }
    }

    #[inline(always)]
    fn for_flow(&self, _: u64, parts: f64) -> Self {
        Self { parts, ..*self }
    }

    #[inline(always)]
    fn increase(&mut self, _: &Ack, delivered: f64, window: &mut Window) -> f64 {
        delivered * self.algorithm.increase(window.cwnd * self.parts)
    }

    fn on_congestion_event(&mut self, _: CongestionEvent, window: f64) -> f64 {
        self.algorithm.after_loss(window * self.parts) / self.parts
    }
}
