//! The `[tcp]` table of a scenario.

use super::congestion::{Algorithm, CubicSettings, Mix};
use crate::base::scale::{Scale, Scaling};
use crate::base::settings::{apply, table, words};
use crate::base::units::{Delay, TimeOrOff, WholeBytes};

#[apply(words)]
pub(crate) enum Stack {
    Linux,
    Classic,
}

/// The defaults are those of the linux stack.
#[apply(table)]
pub(crate) struct TcpSettings {
    /// All of TCP that is not congestion control.
    #[default(Stack::Linux)]
    pub stack: Stack,
    /// A name, a table with its parameters, or a list of tables with shares, which need not add up to 1. Default: cubic.
    #[default(vec![(Algorithm::Cubic(CubicSettings::default()), 1.0)])]
    #[serde(rename = "algorithm", with = "Mix")]
    pub algorithms: Vec<(Algorithm, f64)>,
    /// Selective acknowledgements.
    #[default(true)]
    pub sack: bool,
    /// Whether flows heed marks.
    pub ecn: bool,
    /// Whether a window is spread over the round trip.
    pub pacing: bool,
    /// Whether a pause shrinks the window.
    #[default(true)]
    pub slow_start_after_idle: bool,
    /// The payload of a full segment.
    #[default(1448)]
    #[serde(with = "WholeBytes")]
    #[schemars(extend("minimum" = 1, "maximum" = TcpSettings::MAX_MSS))]
    pub mss: u16,
    /// The IP and TCP headers of each packet.
    #[default(52)]
    #[serde(with = "WholeBytes")]
    #[schemars(extend("minimum" = 1, "maximum" = TcpSettings::MAX_HEADER))]
    pub header: u16,
    /// In segments.
    #[default(10)]
    #[schemars(range(min = 1, max = TcpSettings::MAX_WINDOW))]
    pub initial_window: u32,
    /// In segments.
    #[default(10_000)]
    #[schemars(range(min = 1, max = TcpSettings::MAX_WINDOW))]
    pub max_window: u32,
    /// The initial ssthresh, in segments. Default: none.
    #[schemars(range(min = 2, max = u32::MAX))]
    pub initial_threshold: Option<u32>,
    /// Whether a flow begins with one.
    #[default(true)]
    pub handshake: bool,
    /// The longest that an ACK waits.
    #[default(Some(Delay(0.04)))]
    #[serde(with = "TimeOrOff")]
    pub delayed_ack: Option<Delay>,
    /// The most that a host takes to get to a packet.
    #[default(Delay(0.0002))]
    pub jitter: Delay,
    /// The shortest retransmission timeout.
    #[default(Delay(0.2))]
    #[schemars(extend("minimum" = 1e-6))]
    pub min_rto: Delay,
    /// The timeout before a round trip is measured.
    #[default(Delay(1.0))]
    #[schemars(extend("minimum" = 1e-6))]
    pub initial_rto: Delay,
    /// The longest retransmission timeout.
    #[default(Delay(120.0))]
    #[schemars(extend("minimum" = 1e-6))]
    pub max_rto: Delay,
}

impl Scale for (Algorithm, f64) {
    fn scaled(&self, by: Scaling) -> Self {
        (self.0.scaled(by), self.1)
    }
}

impl TcpSettings {
    pub const MAX_WINDOW: u32 = 2_000_000;
    pub const MAX_MSS: u16 = 65_000;
    pub const MAX_HEADER: u16 = 500;

    pub fn defaults_of(stack: Stack) -> Self {
        match stack {
            Stack::Linux => Self::default(),
            Stack::Classic => Self {
                stack,
                algorithms: vec![(Algorithm::NewReno, 1.0)],
                slow_start_after_idle: false,
                mss: 1460,
                header: 40,
                delayed_ack: None,
                jitter: Delay(0.0),
                ..Self::default()
            },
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
