//! A scenario's small twin, and how small it can be.

use super::{Change, ConstantRate, Group, Link, Part, Population, Scaled, Scenario, Traffic};
use crate::design::{Draw, Match};
use crate::error::{Error, Result};
use crate::qdisc::QueueSettings;
use crate::scale::{Law, Role, Scale, Scaling};
use crate::units::{Capacity, Decimal, FlowRate, significant};

/// The smallest alpha that one parameter allows.
pub(crate) struct Limit {
    pub alpha: f64,
    /// What would happen below it.
    pub fault: String,
}

impl Scenario {
    pub fn refuse_if_scaled(&self) -> Result<()> {
        match self.scaled {
            Some(Scaled { law, draw }) => Err(Error::new(format!(
                "the scenario is scaled already, by the {law} law at alpha {}",
                draw.alpha
            ))
            .remedy("start from the original, or run this one with `shrink replay`")),
            None => Ok(()),
        }
    }

    /// The network for a sample to be replayed on.
    pub fn shrunk(&self, law: Law, draw: Draw) -> Result<Self> {
        self.refuse_if_scaled()?;
        // The allowance lets an alpha that is exactly the limit on paper pass.
        if let Some(limit) =
            self.limit(law).filter(|limit| draw.alpha.get() < limit.alpha * (1.0 - 1e-12))
        {
            return Err(Error::new(format!(
                "cannot scale by the {law} law at alpha {}: {}",
                draw.alpha, limit.fault
            ))
            .remedy(format!(
                "the smallest alpha that works is {}; the slow law has no such limit",
                Decimal(limit.rounded())
            )));
        }
        let scaled = Scaled { law, draw };
        Ok(Self { seed: draw.seed, scaled: Some(scaled), ..self.scaled(scaled.scaling()) })
    }

    /// Likewise, but each link is thinned by its own factor times alpha, as far as it can be.
    pub fn shrunk_to_match(&self, draw: Draw, matches: &[Match]) -> Result<Self> {
        let (mut small, alpha) = (self.shrunk(Law::Thin, draw)?, draw.alpha.get());
        // The fluid check does not know what ACKs cost a router.
        let matches = if self.has_routers() { &[] } else { matches };
        let least = self.limit(Law::Thin).map_or(0.0, |limit| limit.alpha).min(alpha);
        for ((link, original), &Match { factor, waits }) in
            small.links.iter_mut().zip(&self.links).zip(matches)
        {
            let own = (alpha * factor).clamp(least, 1.0);
            let matched = Some(Match { factor: significant(own / alpha, 6), waits });
            *link = Link { matched, ..original.scaled(Scaling::thinning(own)) };
        }
        Ok(small)
    }

    /// A small network whose links have other factors than those that they were matched with, as far
    /// as their queues allow; and how many times wider each has become.
    pub fn rematched(&self, factors: &[f64]) -> (Self, Vec<f64>) {
        let (least, most) = (
            self.limit(Law::Thin).map_or(0.0, |limit| limit.alpha),
            1.0 / self.scaling().alpha.get(),
        );
        let change = |(link, factor): (&Link, &f64)| {
            (factor.min(most) / link.matched.unwrap_or(Match::EXACT).factor).max(least)
        };
        let (mut other, changes) =
            (self.clone(), self.links.iter().zip(factors).map(change).collect::<Vec<_>>());
        for (link, &change) in other.links.iter_mut().zip(&changes) {
            *link = link.scaled(Scaling::thinning(change));
        }
        (other, changes)
    }

    /// The tightest of all limits. The slow law has none.
    pub fn limit(&self, law: Law) -> Option<Limit> {
        let mut limits = Vec::new();
        let mut add = |alpha: f64, fault: String| limits.push(Limit { alpha, fault });
        let packet_size = self
            .groups
            .iter()
            .map(|group| group.tcp.packet_size())
            .fold(self.tcp.packet_size(), u32::max);
        for link in &self.links {
            let (name, buffer) = (link.name(), link.buffer);
            add(
                1.0 / buffer.in_packets(packet_size),
                format!("the {buffer} buffer of link {name} would be under one packet"),
            );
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
        for group in self.groups.iter().filter(|group| group.long_lived_flows() > 0) {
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
            self.sources.as_ref().map(|sources| sources.count()).filter(|&count| count > 0)
        {
            add(1.0 / count as f64, format!("less than one of the {count} sources would be left"));
        }
        if self.generated.is_some() {
            add(
                1.0,
                "each flow of a generated network has a link of its own, which cannot be thinned"
                    .into(),
            );
        }
        for farm in &self.farms {
            add(
                1.0 / f64::from(farm.servers),
                format!(
                    "farm `{}` would keep less than one of its {} servers",
                    farm.name, farm.servers
                ),
            );
        }
        for (group, users) in
            self.groups.iter().flat_map(|group| group.users.iter().map(move |users| (group, users)))
        {
            if users.batch.count > 0 && users.keeps_users_under(law) {
                add(
                    1.0 / users.batch.count as f64,
                    format!(
                        "group `{}` would keep less than one of {} users",
                        group.name, users.batch.count
                    ),
                );
            }
        }
        let tightest = limits
            .into_iter()
            .max_by(|a, b| a.alpha.total_cmp(&b.alpha))
            .filter(|_| law == Law::Thin)?;
        Some(Limit { alpha: tightest.alpha.min(1.0), ..tightest })
    }
}

impl Limit {
    /// Up, to three digits.
    pub fn rounded(&self) -> f64 {
        let step = 10f64.powf(self.alpha.log10().floor() - 2.0);
        significant((self.alpha / step * (1.0 - 1e-13)).ceil() * step, 3)
    }
}

impl Scale for Scenario {
    fn scaled(&self, by: Scaling) -> Self {
        let Self {
            duration,
            warmup,
            interval,
            seed,
            reroute_after,
            tcp,
            links,
            groups,
            farms,
            sources,
            generated,
            engines,
            routing,
            traffic,
            nodes,
            scaled,
        } = self;
        // A trace stays as it is on disk. The workload scales each flow as it places it.
        let Traffic {
            flows: _,
            growth: _,
            own_rtt: _,
            own_side: _,
            own_mss: _,
            own_window: _,
            own_rate: _,
            own_exchanges: _,
        } = traffic;
        let (links, mut groups) = (links.scaled(by), groups.scaled(by));
        for Group { path, .. } in &mut groups {
            // Summed afresh, as it is when the scaled scenario is read back.
            path.round_trip.0 =
                2.0 * path.hops.iter().map(|hop| links[hop.link()].delay.0).sum::<f64>();
        }
        Self {
            duration: duration.scaled(by),
            warmup: warmup.scaled(by),
            interval: interval.scaled(by),
            seed: *seed,
            reroute_after: reroute_after.scaled(by),
            tcp: tcp.scaled(by),
            links,
            groups,
            farms: farms.scaled(by),
            sources: sources.scaled(by),
            generated: generated.clone(),
            engines: *engines,
            routing: routing.clone(),
            traffic: traffic.clone(),
            nodes: *nodes,
            scaled: *scaled,
        }
    }
}

impl Scale for Link {
    fn scaled(&self, by: Scaling) -> Self {
        if self.part == Part::Wire {
            return Self { delay: self.delay.scaled(by), ..self.clone() };
        }
        let Self {
            part,
            from,
            to,
            capacity,
            delay,
            buffer,
            queue,
            ecn,
            overhead,
            loss,
            matched,
            is_fatpipe,
            cost,
            changes,
        } = self;
        // The capacity of a fatpipe belongs to each flow.
        let rate = |capacity: Capacity| {
            if *is_fatpipe {
                Capacity(FlowRate(capacity.0).scaled(by).0)
            } else {
                capacity.scaled(by)
            }
        };
        let change = |&Change { at, capacity, delay, is_up }: &Change| Change {
            at: at.scaled(by),
            capacity: capacity.map(rate),
            delay: delay.scaled(by),
            is_up,
        };
        Self {
            part: *part,
            from: from.clone(),
            to: to.clone(),
            capacity: rate(*capacity),
            delay: delay.scaled(by),
            buffer: buffer.scaled(by),
            queue: queue.scaled(by),
            ecn: *ecn,
            overhead: *overhead,
            loss: *loss,
            matched: *matched,
            cost: *cost,
            is_fatpipe: *is_fatpipe,
            changes: changes.iter().map(change).collect(),
        }
    }
}

impl Scale for Group {
    fn scaled(&self, by: Scaling) -> Self {
        let Self {
            name,
            from,
            to,
            path,
            has_route,
            rtt,
            is_default,
            claims,
            tcp,
            populations,
            users,
            farm,
            between,
            has_detail,
        } = self;
        let timed =
            populations.iter().map(|&Population { count, start, spread, stop, max_rate, udp }| {
                Population {
                    max_rate: max_rate.scaled(by),
                    count,
                    start: start.scaled(by),
                    spread: spread.scaled(by),
                    stop: stop.scaled(by),
                    udp: udp.scaled(by),
                }
            });
        let mut group = Self {
            name: name.clone(),
            from: from.clone(),
            to: to.clone(),
            path: path.clone(),
            rtt: rtt.scaled(by),
            is_default: *is_default,
            claims: claims.clone(),
            tcp: tcp.scaled(by),
            populations: timed.collect(),
            has_route: *has_route,
            users: users.scaled(by),
            farm: *farm,
            between: between.clone(),
            has_detail: *has_detail,
        };
        group.multiply_populations(|count| by.apply(Role::Occupancy, count));
        group
    }
}

impl Scale for ConstantRate {
    fn scaled(&self, by: Scaling) -> Self {
        let Self { rate, packet_size } = *self;
        Self { rate: rate.scaled(by), packet_size }
    }
}
