//! Congestion control: how the window grows past slow start, and what a loss leaves of it.
//!
//! An algorithm is a file and a line in the list below. The file has its settings, a `table`, and its state in
//! one flow, a [`CongestionControl`]. Those listed need the linux stack. One that decides once in a round trip can be
//! a simpler rule in [`rounds`] instead, and then runs on both.

#[macro_use]
mod dispatch;

// file: State(Settings)
algorithms! {
    cubic: Cubic(CubicSettings),
    bbr: Bbr(BbrSettings),
    dctcp: Dctcp(DctcpSettings),
}

mod aimd;
mod algorithm;
mod bbr;
mod binomial;
mod control;
mod controller;
mod cubic;
mod dctcp;
mod delivery_rate;
mod hystart;
mod rounds;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{EnumIter, IntoStaticStr};

pub(super) use aimd::Aimd;
use algorithm::KernelAlgorithm;
pub(crate) use algorithm::Mix;
pub(super) use binomial::Binomial;
use control::CongestionControl;
pub(super) use control::{Ack, CongestionEvent, Window};
use controller::Stateless;
pub(super) use cubic::CubicSettings;
pub(crate) use rounds::AnyRule;
pub(super) use rounds::Rounds;

use crate::base::scale::{Scale, Scaling};
use crate::base::units::Clock;
