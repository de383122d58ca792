//! The setting that a search turns: which keys it is, where to start, and how far to go.

use super::source::Source;
use crate::base::error::{Error, Result, suggest};
use crate::base::units::{Buffer, Capacity, significant};
use crate::method::load_profile::LoadProfile;
use crate::model::outcome::{Metric, Sought, Target};
use crate::model::scenario::{Edit, Engine, Scenario};

/// The utilization, in the busiest window, at which a search starts.
const USUAL_LOAD: f64 = 0.8;
/// In bits per second: what stands for no limit at all.
pub(super) const AMPLE: f64 = 1e12;

pub(super) struct SearchVariable {
    pub sought: Sought,
    pub links: Vec<usize>,
}

impl SearchVariable {
    /// Without `names` it turns the busiest link.
    pub fn new(sought: Sought, names: &[String], source: &Source, window: f64) -> Result<Self> {
        let scenario = &source.input.scenario;
        if let (Sought::Buffer, engine @ (Engine::Flow | Engine::Transfer)) =
            (sought, scenario.engines.chosen)
        {
            return Err(Error::usage(format!(
                "the {} engine loses nothing, so it cannot size a buffer",
                engine.name()
            ))
            .remedy("use --engine packet"));
        }
        if sought != Sought::Growth && scenario.has_routers() {
            return Err(Error::usage("the search cannot size routers")
                .remedy("use --find growth, or `shrink sweep`"));
        }
        let all = 0..scenario.links.count();
        let named = |name: &String| {
            let known: Vec<String> = scenario.hops().map(|hop| scenario.hop_name(hop)).collect();
            known.iter().position(|known| known == name).map(|hop| hop / 2).ok_or_else(|| {
                Error::usage(format!("--link: there is no link `{name}`"))
                    .remedy(suggest(name, known.iter().map(String::as_str).chain(["all"])))
            })
        };
        let links = if sought == Sought::Growth
            || all.len() == 1 && names.is_empty()
            || names.iter().any(|name| name == "all")
        {
            all.collect()
        } else if names.is_empty() {
            let profile = source.profile()?;
            let load = |link: &usize| {
                significant(
                    peak_load(scenario, &profile, *link, window)
                        / scenario.links.both_ways(*link)[0].capacity.0,
                    6,
                )
            };
            all.rev().max_by(|one, other| load(one).total_cmp(&load(other))).into_iter().collect()
        } else {
            names.iter().map(named).collect::<Result<_>>()?
        };
        Ok(Self { sought, links })
    }

    pub fn edits(&self, value: f64) -> Vec<Edit> {
        let (links, buffer) = (self.links.iter().copied(), Buffer::Packets(value as u64));
        match self.sought {
            Sought::Capacity => {
                links.map(|link| Edit::Capacity { link, capacity: Capacity(value) }).collect()
            }
            Sought::Buffer => links.map(|link| Edit::Buffer { link, buffer }).collect(),
            Sought::Growth => vec![Edit::Growth(value)],
        }
    }

    /// The first value to try. For a capacity, the links of `source` are ample unless long-lived flows would fill them.
    pub fn start(&self, source: &Source, window: f64) -> Result<f64> {
        let scenario = &source.input.scenario;
        let first = &scenario.links.both_ways(self.links[0])[0];
        let peak = |of_capacity: bool| -> Result<f64> {
            let profile = source.profile()?;
            let load = |&link: &usize| {
                peak_load(scenario, &profile, link, window)
                    / if of_capacity { scenario.links.both_ways(link)[0].capacity.0 } else { 1.0 }
            };
            Ok(self.links.iter().map(load).fold(0.0, f64::max))
        };
        Ok(match (self.sought, scenario.has_populations()) {
            (Sought::Buffer, _) => first.buffer.in_packets(scenario.tcp.packet_size()),
            (Sought::Capacity, false) => (peak(false)? / USUAL_LOAD).max(1e4),
            (Sought::Capacity, _) => first.capacity.0,
            (Sought::Growth, false) => {
                (scenario.traffic.growth * USUAL_LOAD / peak(true)?).clamp(0.01, 100.0)
            }
            (Sought::Growth, _) => scenario.traffic.growth,
        })
    }

    /// The values that give the least and the most room.
    pub fn limits(&self, start: f64, scenario: &Scenario) -> [f64; 2] {
        match (self.sought, scenario.has_populations()) {
            (Sought::Capacity, false) => [start / 100.0, AMPLE.max(10.0 * start)],
            // Long-lived flows fill any link, so a larger one takes longer to simulate.
            (Sought::Capacity, _) => [start / 100.0, 100.0 * start],
            (Sought::Buffer, _) => [1.0, 100.0 * start],
            (Sought::Growth, _) => [(10.0 * start).min(1000.0), (start / 1000.0).max(0.001)],
        }
    }

    /// The first step outward, as a logarithm.
    pub fn stride(&self) -> f64 {
        if self.sought == Sought::Buffer { 0.9 } else { 0.25 }
    }

    /// A logarithm that grows with the room that a value gives.
    pub fn place(&self, value: f64) -> f64 {
        if self.sought == Sought::Growth { -value.ln() } else { value.ln() }
    }

    pub fn value(&self, place: f64) -> f64 {
        match self.sought {
            Sought::Capacity => significant(place.exp(), 3),
            Sought::Buffer => significant(place.exp(), 3).round().max(1.0),
            Sought::Growth => significant((-place).exp(), 3),
        }
    }

    /// Whether more room makes a target easier to meet. The others are only checked at the answer.
    pub fn helps(&self, target: &Target) -> bool {
        use Metric::*;
        let rises = match (self.sought, target.metric) {
            (Sought::Growth, metric)
                if metric.is_count() || metric == Goodput || metric == Throughput =>
            {
                false
            }
            (
                Sought::Buffer,
                QueueDelayMean | QueueMean | QueueP50 | QueueP90 | QueueP99 | DatagramDelayMean
                | DatagramDelayP99 | Utilization,
            ) => true,
            (_, metric) => metric.falls_with_congestion() || metric == Throughput,
        };
        rises != target.is_upper
    }
}

/// In bits per second: the mean of the busiest window, in the busier direction.
fn peak_load(scenario: &Scenario, profile: &LoadProfile, link: usize, window: f64) -> f64 {
    let time_bins = profile.time_bins.len();
    let length = ((window / profile.time_bin).round() as usize).clamp(1, time_bins);
    let firsts = (0..=time_bins - length).step_by(length.div_ceil(6));
    let bytes = firsts
        .flat_map(|first| [0, 1].map(|back| profile.sent(first..first + length, 2 * link + back)))
        .fold(0.0, f64::max);
    8.0 * bytes / (length as f64 * profile.time_bin).min(scenario.duration.0)
}
