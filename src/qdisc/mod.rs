//! Queue disciplines: which packets a link turns away before its buffer is full.
//! They hold no packets and have no clock; the link tells them the time and the backlog.

mod pi;
mod red;

pub(crate) use pi::PiSettings;
pub(crate) use red::RedSettings;

use crate::random::Stream;
use crate::scale::{Scale, Scaling};
use crate::units::{Clock, Instant, Span};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum QueueSettings {
    #[default]
    DropTail,
    Red(RedSettings),
    Pi(PiSettings),
}

impl QueueSettings {
    pub fn name(&self) -> &'static str {
        match self {
            Self::DropTail => "droptail",
            Self::Red(_) => "red",
            Self::Pi(_) => "pi",
        }
    }
}

impl Scale for QueueSettings {
    fn scaled(&self, by: Scaling) -> Self {
        match self {
            Self::DropTail => Self::DropTail,
            Self::Red(red) => Self::Red(red.scaled(by)),
            Self::Pi(pi) => Self::Pi(pi.scaled(by)),
        }
    }
}

/// The link as an arriving packet finds it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Arrival {
    /// Packets, besides the one being sent.
    pub waiting: usize,
    pub is_full: bool,
    /// How long nothing has been sent or has arrived.
    pub idle: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum Qdisc {
    DropTail,
    Red(Box<red::Red>),
    Pi(Box<pi::Pi>),
}

impl Qdisc {
    /// `packet_time` is how long a full-size packet takes to send.
    pub fn new(settings: QueueSettings, clock: Clock, packet_time: Span, random: Stream) -> Self {
        match settings {
            QueueSettings::DropTail => Self::DropTail,
            QueueSettings::Red(red) => Self::Red(Box::new(red::Red::new(red, packet_time, random))),
            QueueSettings::Pi(pi) => Self::Pi(Box::new(pi::Pi::new(pi, clock, random))),
        }
    }

    #[inline(always)]
    pub fn admits(&mut self, arrival: Arrival) -> bool {
        match self {
            Self::DropTail => !arrival.is_full,
            Self::Red(red) => red.admits(arrival),
            Self::Pi(pi) => pi.admits(arrival),
        }
    }

    /// When the discipline next wants to see the backlog, through [`Self::on_timer`].
    pub fn deadline(&self) -> Instant {
        match self {
            Self::DropTail | Self::Red(_) => Instant::NEVER,
            Self::Pi(pi) => pi.deadline(),
        }
    }

    pub fn on_timer(&mut self, waiting: usize) {
        match self {
            Self::DropTail | Self::Red(_) => {}
            Self::Pi(pi) => pi.on_timer(waiting),
        }
    }
}
