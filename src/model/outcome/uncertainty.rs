//! What an error bar is made of.

use serde::{Deserialize, Serialize};

use super::Metric;
use crate::base::settings::{apply, snake_case_words};

#[apply(snake_case_words)]
pub(crate) enum ErrorSource {
    Sampling,
    Randomness,
    PacketSampling,
    LostExports,
    CoarseClock,
    RoundTrip,
    SenderRate,
}

impl ErrorSource {
    /// What it is, and what would narrow it.
    fn words(self) -> [&'static str; 2] {
        match self {
            Self::Sampling => ["replaying only a part of the traffic", "give a larger --budget"],
            Self::Randomness => ["the simulation's own randomness", "replay a longer trace"],
            Self::PacketSampling => [
                "the exporter's packet sampling",
                "sample more packets, or capture five minutes of them",
            ],
            Self::LostExports => ["the exports that were lost", "collect them without loss"],
            Self::CoarseClock => ["the trace's coarse clock", "export starts in milliseconds"],
            Self::RoundTrip => ["the guessed round trip", "give --rtt"],
            Self::SenderRate => [
                "not knowing whether senders paced their slow flows",
                "capture five minutes of packets, or give a table with `max_rate`",
            ],
        }
    }

    pub fn cause(self) -> &'static str {
        self.words()[0]
    }

    pub fn remedy(self) -> &'static str {
        self.words()[1]
    }

    /// Whether it lies in the trace, and so is the same for every network that it is replayed on.
    pub fn is_of_input(self) -> bool {
        !matches!(self, Self::Sampling | Self::Randomness)
    }
}

/// One source's part of a figure's error bar.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ErrorPart {
    pub metric: Metric,
    pub source: ErrorSource,
    /// How far below the value it reaches, and above. Parts add up as the root of the sum of their squares.
    pub reach: [f64; 2],
}

/// What makes most of the error bar of the figure that matters most.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct MainError {
    pub name: String,
    pub metric: String,
    pub source: ErrorSource,
    /// Of the sum of the squares.
    pub share: f64,
    pub remedy: String,
}
