//! The `[tcp]` table of a scenario.

use super::Algorithm;
use crate::scale::{Scale, Scaling};
use crate::units::Delay;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TcpSettings {
    pub algorithm: Algorithm,
    pub sack: bool,
    /// Bytes of payload in a full segment.
    pub mss: u16,
    /// Bytes of IP and TCP header.
    pub header: u16,
    /// In segments, as is `max_window`.
    pub initial_window: u32,
    pub max_window: u32,
    pub handshake: bool,
    pub delayed_ack: Option<Delay>,
    pub min_rto: Delay,
    pub initial_rto: Delay,
    pub max_rto: Delay,
}

impl TcpSettings {
    pub const LARGEST_WINDOW: u32 = 2_000_000;
    pub const LARGEST_MSS: u16 = 65_000;
    pub const LARGEST_HEADER: u16 = 500;

    /// Bytes in a full packet.
    pub fn packet_size(&self) -> u32 {
        u32::from(self.mss) + u32::from(self.header)
    }
}

impl Default for TcpSettings {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::NewReno,
            sack: true,
            mss: 1460,
            header: 40,
            initial_window: 10,
            max_window: 10_000,
            handshake: true,
            delayed_ack: None,
            min_rto: Delay(0.2),
            initial_rto: Delay(1.0),
            max_rto: Delay(120.0),
        }
    }
}

impl Scale for TcpSettings {
    fn scaled(&self, by: Scaling) -> Self {
        let Self {
            algorithm,
            sack,
            mss,
            header,
            initial_window,
            max_window,
            handshake,
            delayed_ack,
            min_rto,
            initial_rto,
            max_rto,
        } = *self;
        Self {
            algorithm: algorithm.scaled(by),
            sack,
            mss,
            header,
            initial_window,
            max_window,
            handshake,
            delayed_ack: delayed_ack.scaled(by),
            min_rto: min_rto.scaled(by),
            initial_rto: initial_rto.scaled(by),
            max_rto: max_rto.scaled(by),
        }
    }
}
