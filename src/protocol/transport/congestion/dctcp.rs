//! Data Center TCP (RFC 8257): cuts the window in proportion to the share of marked packets.

use serde_json::{Value, json};

use super::{Ack, CongestionControl, CongestionEvent, Settings, Window};
use crate::base::error::Result;
use crate::base::scale::{Scale, Scaling};
use crate::base::units::Clock;
use crate::protocol::parameters::Parameters;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct DctcpSettings {
    /// The weight of each round trip in the estimate of that share.
    pub g: f64,
}

impl Settings for DctcpSettings {
    const NAME: &str = "dctcp";
    const STANDARD: Self = Self { g: 1.0 / 16.0 };

    fn overridden(self, given: &impl Parameters) -> Result<Self> {
        Ok(Self { g: given.number("g", 0.0..=1.0)?.unwrap_or(self.g) })
    }

    fn parameters(&self) -> Value {
        let Self { g } = self;
        json!({"g": g})
    }
}

impl Scale for DctcpSettings {
    fn scaled(&self, _: Scaling) -> Self {
        let Self { g } = *self;
        Self { g }
    }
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
