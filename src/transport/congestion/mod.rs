//! Congestion control: how the window grows past slow start, and what a loss leaves of it.

mod aimd;
mod bbr;
mod bic;
mod binomial;
mod compound;
mod controller;
mod cubic;
mod dctcp;
mod delivery_rate;
mod fast;
mod highspeed;
mod htcp;
mod hystart;
#[cfg(test)]
mod round_tests;
mod rounds;
mod scalable;
#[cfg(test)]
mod tests;

pub(crate) use aimd::Aimd;
pub(crate) use binomial::Binomial;
pub(super) use controller::{Ack, Controller, Signal, Window};
pub(crate) use cubic::CubicSettings;
pub(crate) use dctcp::DctcpSettings;
pub(crate) use rounds::RoundSettings;
pub(super) use rounds::Rounds;

use crate::scale::{Scale, Scaling};

/// Tahoe, Reno and NewReno share one window law, and differ in how the stack repairs a loss.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Algorithm {
    Tahoe,
    Reno,
    NewReno,
    Aimd(Aimd),
    Binomial(Binomial),
    Cubic(CubicSettings),
    Bbr,
    Dctcp(DctcpSettings),
    Rounds(RoundSettings),
    /// One of [`Self::OF_KERNEL`].
    OfKernel(&'static str),
}

impl Algorithm {
    /// Those that only a real kernel runs.
    pub const OF_KERNEL: [&str; 9] =
        ["cdg", "hybla", "illinois", "lp", "nv", "vegas", "veno", "westwood", "yeah"];

    pub fn names() -> impl Iterator<Item = &'static str> {
        ["cubic", "bbr", "dctcp", "newreno", "reno", "tahoe", "aimd", "binomial"]
            .into_iter()
            .chain(RoundSettings::names())
            .chain(Self::OF_KERNEL)
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Tahoe => "tahoe",
            Self::Reno => "reno",
            Self::NewReno => "newreno",
            Self::Aimd(_) => "aimd",
            Self::Binomial(_) => "binomial",
            Self::Cubic(_) => "cubic",
            Self::Bbr => "bbr",
            Self::Dctcp(_) => "dctcp",
            Self::Rounds(rounds) => rounds.name(),
            Self::OfKernel(name) => name,
        }
    }

    /// What Linux calls it, if Linux has it.
    pub fn name_in_linux(&self) -> Option<&'static str> {
        match (self, self.name()) {
            (_, "newreno") => Some("reno"),
            (Self::OfKernel(_), name)
            | (
                _,
                name @ ("reno" | "cubic" | "bbr" | "dctcp" | "highspeed" | "scalable" | "htcp"
                | "bic"),
            ) => Some(name),
            _ => None,
        }
    }

    /// Whether it needs more to go by than the classic stack gives.
    pub fn needs_linux(&self) -> bool {
        matches!(self, Self::Cubic(_) | Self::Bbr | Self::Dctcp(_))
    }

    /// The segments that one ACK adds in congestion avoidance, for an algorithm without state.
    #[inline]
    pub fn increase(&self, window: f64) -> f64 {
        match self {
            Self::Aimd(aimd) => aimd.increase(window),
            Self::Binomial(binomial) => binomial.increase(window),
            _ => Aimd::STANDARD.increase(window),
        }
    }

    pub fn after_loss(&self, window: f64) -> f64 {
        match self {
            Self::Aimd(aimd) => aimd.after_loss(window),
            Self::Binomial(binomial) => binomial.after_loss(window),
            _ => Aimd::STANDARD.after_loss(window),
        }
    }
}

impl Scale for Algorithm {
    fn scaled(&self, by: Scaling) -> Self {
        match *self {
            Self::Cubic(cubic) => Self::Cubic(cubic.scaled(by)),
            // These count segments and round trips, or go by the clock of the run.
            Self::Bbr
            | Self::Rounds(_)
            | Self::OfKernel(_)
            | Self::Dctcp(DctcpSettings { g: _ })
            | Self::Tahoe
            | Self::Reno
            | Self::NewReno
            | Self::Aimd(Aimd { a: _, b: _ })
            | Self::Binomial(Binomial { a: _, b: _, k: _, l: _ }) => *self,
        }
    }
}
