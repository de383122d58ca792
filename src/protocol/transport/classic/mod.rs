//! The textbook TCP: duplicate ACKs, one retransmission timer, no closing packets.
//! A [`Sender`] and a [`Receiver`] carry one direction of a connection.

mod receiver;
mod recovery;
mod rto;
mod sender;
#[cfg(test)]
mod tests;

pub(crate) use receiver::Receiver;
pub(crate) use sender::{Sender, Wire};

use super::{Algorithm, TcpSettings};
use crate::base::units::{Clock, Span};

/// [`TcpSettings`] in the ticks of a run, shared by all the flows that follow them.
#[derive(Clone, Debug)]
pub(crate) struct Config {
    algorithm: Algorithm,
    repair: RecoveryKind,
    mss: u16,
    header: u16,
    initial_window: f64,
    initial_threshold: u32,
    max_window: u32,
    handshake: bool,
    delayed_ack: Option<Span>,
    rto: rto::RtoBounds,
}

/// What the sender does once duplicate ACKs show a loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum RecoveryKind {
    Tahoe,
    Reno,
    NewReno,
    Sack,
}

impl Config {
    pub fn new(settings: &TcpSettings, algorithm: Algorithm, clock: Clock) -> Self {
        Self {
            algorithm,
            repair: match algorithm {
                _ if settings.sack => RecoveryKind::Sack,
                Algorithm::Tahoe => RecoveryKind::Tahoe,
                Algorithm::Reno => RecoveryKind::Reno,
                _ => RecoveryKind::NewReno,
            },
            mss: settings.mss,
            header: settings.header,
            initial_window: settings.initial_window.into(),
            initial_threshold: settings.initial_threshold.unwrap_or(settings.max_window),
            max_window: settings.max_window,
            handshake: settings.handshake,
            delayed_ack: settings.delayed_ack.map(|delay| clock.span(delay.0)),
            rto: rto::RtoBounds::new(settings, clock),
        }
    }
}
