//! TCP as Linux runs it today. An [`Endpoint`] is one side of a connection: it sends, receives, and plays
//! its part of a [`Script`].

mod endpoint;
mod receiver;
mod rtt;
mod scoreboard;
mod script;
mod sender;
mod sent;
#[cfg(test)]
mod tests;

pub(crate) use endpoint::Endpoint;
pub(crate) use script::Script;

use super::congestion::Controller;
use super::{Algorithm, SackBlocks, Segment, TcpSettings};
use crate::base::units::{ByteTime, Clock, Instant, Span};

/// Where an endpoint's segments go.
pub(crate) trait Wire {
    fn send(&mut self, segment: Segment);
    /// For a segment that leaves later than the endpoint was called.
    fn send_at(&mut self, time: Instant, segment: Segment);
    fn send_selective(&mut self, ack: Segment, blocks: SackBlocks);
}

/// [`TcpSettings`] in the ticks of a run, shared by all the flows that follow them.
#[derive(Clone, Debug)]
pub(crate) struct Config {
    /// As it is before the first packet.
    controller: Controller,
    initial_threshold: f64,
    pub feedback: EcnFeedback,
    restarts_after_idle: bool,
    delayed_ack: Option<Span>,
    timeouts: rtt::RtoLimits,
    min_timeout: Span,
    /// For a flow that has none of its own.
    pub limits: FlowLimits,
    pub handshake: bool,
    pub jitter: Span,
}

/// What may differ from one flow to the next.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FlowLimits {
    pub mss: u16,
    pub header: u16,
    /// The size of a packet that only acknowledges.
    pub ack_size: u16,
    /// In segments.
    pub max_window: u32,
    pub initial_window: u32,
    /// The flow is one of so many parts of a larger one, and has that share of its growth.
    pub parts: f32,
    pub access: ByteTime,
    pub is_paced: bool,
}

/// How a receiver tells of congestion marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EcnFeedback {
    /// Its packets cannot be marked.
    None,
    /// On every ACK, until the sender says that it has slowed down (RFC 3168).
    UntilHeeded,
    /// On the ACKs of marked packets only (RFC 8257).
    Exact,
}

impl Config {
    pub fn new(settings: &TcpSettings, algorithm: Algorithm, clock: Clock) -> Self {
        let controller = Controller::new(algorithm, clock);
        let timeouts = rtt::RtoLimits::new(settings, clock);
        Self {
            initial_threshold: settings.initial_threshold.map_or(f64::INFINITY, f64::from),
            feedback: if controller.counts_marks() {
                EcnFeedback::Exact
            } else if settings.ecn {
                EcnFeedback::UntilHeeded
            } else {
                EcnFeedback::None
            },
            restarts_after_idle: settings.slow_start_after_idle,
            delayed_ack: settings.delayed_ack.map(|delay| clock.span(delay.0)),
            min_timeout: timeouts.floor(),
            timeouts,
            limits: FlowLimits {
                mss: settings.mss,
                header: settings.header,
                ack_size: settings.header,
                max_window: settings.max_window,
                initial_window: settings.initial_window,
                parts: 1.0,
                access: ByteTime::UNLIMITED,
                is_paced: settings.pacing || controller.needs_pacing(),
            },
            handshake: settings.handshake,
            jitter: clock.span(settings.jitter.0),
            controller,
        }
    }
}
