//! A discipline that decides on arrival, and leaves the link to send what it admits in order.

use super::EgressLink;
use crate::base::units::{Instant, Span};

/// The link as an arriving packet finds it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Arrival {
    /// Packets, besides the one being sent.
    pub waiting: usize,
    pub waiting_bytes: u64,
    /// Only RED hears of such a packet. For the others it is dropped unasked.
    pub is_full: bool,
    /// How long nothing has been sent or has arrived.
    pub idle: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AqmAction {
    Pass,
    /// Mark it if it can be marked, and else let it pass.
    Mark,
    /// Mark it if it can be marked, and else drop it.
    Signal,
    Drop,
}

pub(crate) trait Aqm {
    type Settings;

    fn new(settings: Self::Settings, egress: EgressLink) -> Self;
    fn on_arrival(&mut self, arrival: Arrival) -> AqmAction;

    /// When it next wants to see the backlog. Only [`Self::on_timer`] may move this.
    fn deadline(&self) -> Instant {
        Instant::NEVER
    }

    /// The delay is what a packet would wait now.
    fn on_timer(&mut self, _waiting: usize, _delay: Span) {}
}
