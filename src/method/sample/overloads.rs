//! The times at which more is offered than the links can carry.

use std::ops::Range;

use crate::method::load_profile::{LoadProfile, TimeBin};

/// An overload is a busy period of the fluid queues whose backlog reaches this many time bins.
const DEEP: f64 = 1.0;
/// Overloads with less than this share of a run's congestion are not what the run is about.
const TELLING: f64 = 0.25;

pub(super) struct Overload {
    pub time_bins: Range<usize>,
    /// Its largest backlog, in time bins.
    pub depth: f64,
    /// The share by which the load is over the capacity until then.
    excess: f64,
}

pub(super) fn overloads(profile: &LoadProfile) -> impl Iterator<Item = Overload> {
    let mut end = 0;
    profile.time_bins.chunk_by(|_, next| next.min_backlog > 0.0).filter_map(move |period| {
        end += period.len();
        let (rise, deepest) = period
            .iter()
            .enumerate()
            .max_by(|one, other| one.1.backlog.total_cmp(&other.1.backlog))?;
        let depth = deepest.backlog / profile.time_bin;
        (depth >= DEEP).then(|| Overload {
            time_bins: end - period.len()..end,
            depth,
            excess: depth / (rise + 1) as f64,
        })
    })
}

/// The mean share by which overloads pass the capacity, if they make much of the congestion.
pub(super) fn telling_excess(profile: &LoadProfile) -> Option<f64> {
    let congestion = |time_bins: &[TimeBin]| time_bins.iter().map(TimeBin::congestion).sum::<f64>();
    let (sum, weight) = overloads(profile).fold((0.0, 0.0), |(sum, weight), overload| {
        let own = congestion(&profile.time_bins[overload.time_bins]);
        (sum + own * overload.excess, weight + own)
    });
    (weight > TELLING * congestion(&profile.time_bins)).then(|| sum / weight)
}
