//! The SHRiNK method: the load profile, sampling, planning, extrapolation and error bars.

pub(crate) mod budget;
pub(crate) mod extrapolate;
pub(crate) mod fitted;
pub(crate) mod load_profile;
pub(crate) mod planner;
pub(crate) mod sample;
pub(crate) mod validity;
