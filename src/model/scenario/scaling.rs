//! A scenario's small twin.

use super::{Change, ConstantRate, Group, Link, LinkKind, Population, Scaled, Scenario, Traffic};
use crate::base::error::{Error, Result};
use crate::base::scale::{Law, Role, Scale, Scaling};
use crate::base::units::{Capacity, Decimal, FlowRate, significant};
use crate::model::sample_design::{Draw, LinkMatch};

impl Scenario {
    /// The least alpha that a law allows, if it has one.
    pub fn limit(&self, law: Law) -> Option<super::Limit> {
        super::limit::limit(self, law)
    }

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
                "the smallest alpha that works is {}{}",
                Decimal(limit.rounded()),
                if law == Law::Thin { "; the slow law has no such limit" } else { "" }
            )));
        }
        let scaled = Scaled { law, draw };
        Ok(Self { seed: draw.seed, scaled: Some(scaled), ..self.scaled(scaled.scaling()) })
    }

    /// Likewise, but each link is thinned by its own factor times alpha, as far as it can be.
    pub fn shrunk_to_match(&self, draw: Draw, matches: &[LinkMatch]) -> Result<Self> {
        let (mut small, alpha) = (self.shrunk(Law::Thin, draw)?, draw.alpha.get());
        // The fluid check does not know what ACKs cost a router.
        let matches = if self.has_routers() { &[] } else { matches };
        let least = self.limit(Law::Thin).map_or(0.0, |limit| limit.alpha).min(alpha);
        for ((link, original), &LinkMatch { factor, waits }) in
            small.links.iter_mut().zip(&self.links).zip(matches)
        {
            let own = (alpha * factor).clamp(least, 1.0);
            let matched = Some(LinkMatch { factor: significant(own / alpha, 6), waits });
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
            (factor.min(most) / link.matched.unwrap_or(LinkMatch::EXACT).factor).max(least)
        };
        let (mut other, changes) =
            (self.clone(), self.links.iter().zip(factors).map(change).collect::<Vec<_>>());
        for (link, &change) in other.links.iter_mut().zip(&changes) {
            *link = link.scaled(Scaling::thinning(change));
        }
        (other, changes)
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
            classifier,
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
            spreads_starts: _,
            host_rate: _,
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
            classifier: classifier.clone(),
            traffic: traffic.clone(),
            nodes: *nodes,
            scaled: *scaled,
        }
    }
}

impl Scale for Link {
    fn scaled(&self, by: Scaling) -> Self {
        if self.part == LinkKind::Wire {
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
            growth,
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
            growth: *growth,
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
