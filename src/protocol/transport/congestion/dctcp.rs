//! Data Center TCP (RFC 8257): cuts the window in proportion to the share of marked packets.

use super::{Ack, CongestionControl, CongestionEvent, Window};
use crate::base::settings::{apply, table};
use crate::base::units::Clock;

#[apply(table)]
#[derive(Copy)]
pub(crate) struct DctcpSettings {
    /// The weight of each round trip in the estimate of the share of marked packets.
    #[default(1.0 / 16.0)]
    #[schemars(range(min = 0, max = 1))]
    pub g: f64,
}

#[derive(Clone, Debug)]
pub(in crate::protocol::transport) struct Dctcp {
    g: f64,
    parts: f64,
    marked_share: f64,
    round_end: u32,
    delivered: u32,
    marked: u32,
}

impl CongestionControl for Dctcp {
    type Settings = DctcpSettings;

    fn new(DctcpSettings { g }: DctcpSettings, _: Clock) -> Self {
        Self { g, parts: 1.0, marked_share: 1.0, round_end: 0, delivered: 0, marked: 0 }
    }

    fn for_flow(&self, _: u64, parts: f64) -> Self {
        Self { parts, ..*self }
    }

    fn counts_marks(&self) -> bool {
        true
    }

    fn increase(&mut self, _: &Ack, delivered: f64, window: &mut Window) -> f64 {
        delivered / (window.cwnd * self.parts)
    }

    fn on_ack(&mut self, ack: &Ack, _: &mut Window) {
        self.delivered += ack.delivered;
        self.marked += if ack.has_ece { ack.delivered } else { 0 };
        if ack.acked > self.round_end {
            let share = f64::from(self.marked) / f64::from(self.delivered.max(1));
            self.marked_share += self.g * (share - self.marked_share);
            (self.round_end, self.delivered, self.marked) = (ack.next, 0, 0);
        }
    }

    /// A cut is of whole segments, rounded down.
    fn on_congestion_event(&mut self, event: CongestionEvent, window: f64) -> f64 {
        match event {
            CongestionEvent::Mark => window - (window * self.marked_share / 2.0).floor(),
            CongestionEvent::Loss | CongestionEvent::Timeout => window / 2.0,
        }
    }
}
