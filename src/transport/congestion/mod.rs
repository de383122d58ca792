//! Congestion control: how the window grows past slow start, and what a loss leaves of it.

mod aimd;
mod binomial;

pub(crate) use aimd::Aimd;
pub(crate) use binomial::Binomial;

use crate::scale::{Scale, Scaling};

/// Tahoe, Reno and NewReno share one window law, and differ in how the stack repairs a loss.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Algorithm {
    Tahoe,
    Reno,
    NewReno,
    Aimd(Aimd),
    Binomial(Binomial),
}

impl Algorithm {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Tahoe => "tahoe",
            Self::Reno => "reno",
            Self::NewReno => "newreno",
            Self::Aimd(_) => "aimd",
            Self::Binomial(_) => "binomial",
        }
    }

    /// The segments that one ACK adds in congestion avoidance.
    #[inline]
    pub fn increase(&self, window: f64) -> f64 {
        match self {
            Self::Tahoe | Self::Reno | Self::NewReno => Aimd::STANDARD.increase(window),
            Self::Aimd(aimd) => aimd.increase(window),
            Self::Binomial(binomial) => binomial.increase(window),
        }
    }

    pub fn after_loss(&self, window: f64) -> f64 {
        match self {
            Self::Tahoe | Self::Reno | Self::NewReno => Aimd::STANDARD.after_loss(window),
            Self::Aimd(aimd) => aimd.after_loss(window),
            Self::Binomial(binomial) => binomial.after_loss(window),
        }
    }
}

impl Scale for Algorithm {
    fn scaled(&self, _: Scaling) -> Self {
        // These count segments and round trips, never seconds.
        match *self {
            Self::Tahoe
            | Self::Reno
            | Self::NewReno
            | Self::Aimd(Aimd { a: _, b: _ })
            | Self::Binomial(Binomial { a: _, b: _, k: _, l: _ }) => *self,
        }
    }
}
