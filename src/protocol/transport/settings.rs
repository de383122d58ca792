//! The `[tcp]` table of a scenario.

use super::congestion::{Algorithm, CubicSettings, Settings};
use crate::base::scale::{Scale, Scaling};
use crate::base::units::Delay;

/// All of TCP that is not congestion control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stack {
    Linux,
    Classic,
}

impl Stack {
    pub const EVERY: [Self; 2] = [Self::Linux, Self::Classic];

    pub fn name(self) -> &'static str {
        match self {
            Self::Linux => "linux",
            Self::Classic => "classic",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TcpSettings {
    pub stack: Stack,
    /// At least one, each with its share of the flows. The shares need not add up to 1.
    pub algorithms: Vec<(Algorithm, f64)>,
    pub sack: bool,
    pub ecn: bool,
    pub pacing: bool,
    pub slow_start_after_idle: bool,
    /// Bytes of payload in a full segment.
    pub mss: u16,
    /// Bytes of IP and TCP header.
    pub header: u16,
    /// In segments, as is `max_window`.
    pub initial_window: u32,
    pub max_window: u32,
    /// Where the first slow start ends, if no loss comes first.
    pub initial_threshold: Option<u32>,
    pub handshake: bool,
    pub delayed_ack: Option<Delay>,
    /// The most that a host takes to get to a packet.
    pub jitter: Delay,
    pub min_rto: Delay,
    pub initial_rto: Delay,
    pub max_rto: Delay,
}

impl TcpSettings {
    pub const MAX_WINDOW: u32 = 2_000_000;
    pub const MAX_MSS: u16 = 65_000;
    pub const MAX_HEADER: u16 = 500;

    pub fn defaults_of(stack: Stack) -> Self {
        let is_linux = stack == Stack::Linux;
        let (algorithm, mss, header) = match stack {
            Stack::Linux => (Algorithm::Cubic(CubicSettings::STANDARD), 1448, 52),
            Stack::Classic => (Algorithm::NewReno, 1460, 40),
        };
        Self {
            stack,
            algorithms: vec![(algorithm, 1.0)],
            sack: true,
            ecn: false,
            pacing: false,
            slow_start_after_idle: is_linux,
            mss,
            header,
            initial_window: 10,
            max_window: 10_000,
            initial_threshold: None,
            handshake: true,
            delayed_ack: is_linux.then_some(Delay(0.04)),
            jitter: Delay(if is_linux { 0.0002 } else { 0.0 }),
            min_rto: Delay(0.2),
            initial_rto: Delay(1.0),
            max_rto: Delay(120.0),
        }
    }

    /// Bytes in a full packet.
    pub fn packet_size(&self) -> u32 {
        u32::from(self.mss) + u32::from(self.header)
    }

    /// The place in `algorithms` of the one whose share holds this point of [0, 1).
    pub fn algorithm_at(&self, point: f64) -> usize {
        let mut rest = point * self.algorithms.iter().map(|(_, share)| share).sum::<f64>();
        let holds = |&(_, share): &(Algorithm, f64)| {
            rest -= share;
            rest < 0.0
        };
        self.algorithms.iter().position(holds).unwrap_or(0)
    }
}

impl Scale for TcpSettings {
    fn scaled(&self, by: Scaling) -> Self {
        let Self {
            stack,
            ref algorithms,
            sack,
            ecn,
            pacing,
            slow_start_after_idle,
            mss,
            header,
            initial_window,
            max_window,
            initial_threshold,
            handshake,
            delayed_ack,
            jitter,
            min_rto,
            initial_rto,
            max_rto,
        } = *self;
        Self {
            stack,
            algorithms: algorithms
                .iter()
                .map(|(algorithm, share)| (algorithm.scaled(by), *share))
                .collect(),
            sack,
            ecn,
            pacing,
            slow_start_after_idle,
            mss,
            header,
            initial_window,
            max_window,
            initial_threshold,
            handshake,
            delayed_ack: delayed_ack.scaled(by),
            jitter: jitter.scaled(by),
            min_rto: min_rto.scaled(by),
            initial_rto: initial_rto.scaled(by),
            max_rto: max_rto.scaled(by),
        }
    }
}
