//! How small each law can make a scenario.

use super::Scenario;
use crate::base::scale::Law;
use crate::base::units::{Decimal, significant};
use crate::protocol::qdisc::QueueSettings;

/// In packets. With half as many, the bursts of a sample cost a long foreground flow almost half of its rate.
const MIN_FOREGROUND_BUFFER: f64 = 100.0;

/// The smallest alpha that one parameter allows.
pub(crate) struct Limit {
    pub alpha: f64,
    /// What would happen below it.
    pub fault: String,
}

/// The tightest of all limits.
pub(super) fn limit(scenario: &Scenario, law: Law) -> Option<Limit> {
    if let Some(fault) = super::foreground_obstacle(scenario, law) {
        return Some(Limit { alpha: 1.0, fault });
    }
    let tightest = match law {
        Law::Thin => limit_of_thinning(scenario),
        Law::Slow => limit_of_slowing(scenario),
    }?;
    Some(Limit { alpha: tightest.alpha.min(1.0), ..tightest })
}

fn limit_of_slowing(scenario: &Scenario) -> Option<Limit> {
    let shortest = scenario.groups.iter().map(|group| group.rtt.0).reduce(f64::min);
    shortest.filter(|&rtt| rtt > 0.0).map(|rtt| Limit {
        alpha: rtt / scenario.duration.0,
        fault: "a round trip would outlast the run".into(),
    })
}

fn limit_of_thinning(scenario: &Scenario) -> Option<Limit> {
    let mut limits = Vec::new();
    let mut add = |alpha: f64, fault: String| limits.push(Limit { alpha, fault });
    let packet_size = scenario
        .groups
        .iter()
        .map(|group| group.tcp.packet_size())
        .fold(scenario.tcp.packet_size(), u32::max);
    // Of equal limits the last counts, so this names a link by its forward direction.
    for hop in scenario.hops() {
        let link = &scenario.links[hop.reversed()];
        let (name, buffer) = (link.name(), link.buffer);
        add(
            1.0 / buffer.in_packets(packet_size),
            format!("the {buffer} buffer of link {name} would be under one packet"),
        );
        if scenario.crossing(hop.link()).any(|group| group.is_foreground) {
            add(
                MIN_FOREGROUND_BUFFER / buffer.in_packets(packet_size),
                format!(
                    "the {buffer} buffer of link {name} would keep under {MIN_FOREGROUND_BUFFER} packets, too few for foreground flows to get their share"
                ),
            );
        }
        let capacities = link.changes.iter().filter_map(|change| change.capacity);
        add(
            1.0 / capacities.fold(link.capacity.0, |least, other| least.min(other.0)),
            format!("link {name} would be slower than 1bps"),
        );
        if let QueueSettings::Red(red) = link.queue {
            add(
                red.w.0,
                format!("RED's w of {} on link {name} would be above 1", Decimal(red.w.0)),
            );
        }
    }
    for group in
        scenario.groups.iter().filter(|group| group.long_lived_flows() > 0 && !group.is_foreground)
    {
        let count = group.long_lived_flows();
        add(
            1.0 / count as f64,
            format!(
                "group `{}` would keep less than one of its {count} long-lived flows",
                group.name
            ),
        );
    }
    if let Some(count) =
        scenario.sources.as_ref().map(|sources| sources.count()).filter(|&count| count > 0)
    {
        add(1.0 / count as f64, format!("less than one of the {count} sources would be left"));
    }
    if scenario.generated.is_some() {
        add(
            1.0,
            "each flow of a generated network has a link of its own, which cannot be thinned"
                .into(),
        );
    }
    for farm in &scenario.farms {
        add(
            1.0 / f64::from(farm.servers.0),
            format!(
                "farm `{}` would keep less than one of its {} servers",
                farm.name, farm.servers.0
            ),
        );
    }
    for (group, users) in
        scenario.groups.iter().flat_map(|group| group.users.iter().map(move |users| (group, users)))
    {
        if users.batch.count > 0 && users.keeps_users_under(Law::Thin) {
            add(
                1.0 / users.batch.count as f64,
                format!(
                    "group `{}` would keep less than one of {} users",
                    group.name, users.batch.count
                ),
            );
        }
    }
    limits.into_iter().max_by(|a, b| a.alpha.total_cmp(&b.alpha))
}

impl Limit {
    /// Up, to three digits.
    pub fn rounded(&self) -> f64 {
        let step = 10f64.powf(self.alpha.log10().floor() - 2.0);
        significant((self.alpha / step * (1.0 - 1e-13)).ceil() * step, 3)
    }
}
