//! The figures of a generated network: of the mean link of each level, and of the few links that get their own.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::network::Network;
use crate::base::error::{Error, Result};
use crate::base::stats::Histogram;
use crate::base::units::Instant;
use crate::model::outcome::{Metric, MetricSet};
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::sim::links::{Counters, LinkMeter, Metered};
use crate::sim::timeline::Timeline;

/// Sums in whole numbers, so that those of several threads add up exactly.
#[derive(Clone, Copy, Default)]
struct Sums {
    busy_ticks: u128,
    waited_ticks: u128,
    arrived: u64,
    dropped: u64,
}

impl Sums {
    fn add(&mut self, other: Self) {
        self.busy_ticks += other.busy_ticks;
        self.waited_ticks += other.waited_ticks;
        self.arrived += other.arrived;
        self.dropped += other.dropped;
    }

    fn of(Counters { busy_ticks, waited_ticks, arrived, dropped, .. }: Counters) -> Self {
        Self { busy_ticks: busy_ticks.into(), waited_ticks, arrived, dropped }
    }
}

/// So many links, as one with their mean load and all their packets.
struct Mean(Sums, u64);

impl Metered for Mean {
    fn read(&mut self, _: Instant) -> Counters {
        let Self(Sums { busy_ticks, waited_ticks, arrived, dropped }, links) = *self;
        let each = |ticks: u128| ticks / u128::from(links.max(1));
        Counters {
            arrived,
            dropped,
            marked: 0,
            sent: arrived - dropped,
            busy_ticks: each(busy_ticks) as u64,
            waited_ticks,
            backlog_ticks: each(waited_ticks),
        }
    }

    fn take_backlogs(&mut self) -> Histogram {
        Histogram::default()
    }
}

pub(super) struct LevelMeter {
    watched: Vec<DirectedLinkId>,
    /// Each is of an interval or, without one, of the warm-up. It has both directions of each level, and then the watched.
    readings: Vec<(Option<usize>, Vec<Sums>)>,
    /// What the compact links had counted when the warm-up cleared them.
    cleared: Vec<Sums>,
}

impl LevelMeter {
    /// `None` unless the network is generated.
    pub fn new(Network { scenario, compact, .. }: &Network<'_>) -> Result<Option<Self>> {
        let (Some(generated), Some(compact)) = (&scenario.generated, compact) else {
            return Ok(None);
        };
        let find = |name: &String| {
            let example = compact.topology.name(DirectedLinkId(0));
            compact.topology.hop_named(name).ok_or_else(|| {
                Error::new(format!("`topology.watch` has `{name}`, which is no link"))
                    .remedy(format!("name its ends, as in {example}"))
            })
        };
        let watched = generated.watched.iter().map(find).collect::<Result<Vec<_>>>()?;
        let cleared = vec![Sums::default(); scenario.links.directions().len() + watched.len()];
        Ok(Some(Self { watched, readings: Vec::new(), cleared }))
    }

    /// For the estimate of memory: it keeps its readings as well as its series.
    pub fn extra_series(scenario: &Scenario) -> usize {
        let Some(generated) = &scenario.generated else { return 0 };
        2 * (scenario.links.count() + generated.watched.len())
    }

    pub fn read(&mut self, network: &mut Network<'_>, now: Instant, interval: Option<usize>) {
        let Some(compact) = &mut network.compact else { return };
        let mut sums = self.cleared.clone();
        for (hop, link) in (0..).map(DirectedLinkId).zip(&compact.links) {
            sums[2 * compact.level_of(hop).0 + hop.index() % 2].add(Sums::of(link.read(now)));
        }
        for (sums, hop) in sums.iter_mut().rev().zip(self.watched.iter().rev()) {
            sums.add(Sums::of(compact.links[hop.index()].read(now)));
        }
        if interval.is_none() {
            compact.links.iter_mut().for_each(|link| link.clear(now));
            self.cleared.clone_from(&sums);
        }
        self.readings.push((interval, sums));
    }

    pub fn absorb(&mut self, other: Self) {
        let sums = self.readings.iter_mut().flat_map(|(_, sums)| sums);
        sums.zip(other.readings.into_iter().flat_map(|(_, sums)| sums))
            .for_each(|(own, other)| own.add(other));
    }

    /// With the packets that all links sent.
    pub fn finish(
        self,
        network: &Network<'_>,
        timeline: &Timeline,
    ) -> Option<(Vec<MetricSet>, u64)> {
        let (scenario, compact) = (network.scenario, network.compact.as_ref()?);
        let busiest = scenario.generated.as_ref()?.busiest;
        let mut counts = vec![0; scenario.links.directions().len()];
        let hops = (0..compact.topology.hops()).map(DirectedLinkId);
        hops.clone().for_each(|hop| counts[2 * compact.level_of(hop).0 + hop.index() % 2] += 1);
        let subject = |(name, level, links), readings: &[(Option<usize>, Sums)]| {
            let mut meter = LinkMeter::new(scenario.links[DirectedLinkId::forward(level)].capacity);
            for &(interval, sums) in readings {
                meter.read(&mut Mean(sums, links), timeline, interval);
            }
            meter.finish(name, &mut Mean(Sums::default(), links), timeline)
        };
        let of_level =
            |hop: DirectedLinkId| (scenario.hop_name(hop), hop.link(), counts[hop.index()]);
        let of_link = |hop| (compact.topology.name(hop), compact.level_of(hop).0, 1);
        let listed = scenario.hops().map(of_level).chain(self.watched.iter().copied().map(of_link));
        let mut subjects = Vec::new();
        for (place, links) in listed.enumerate() {
            let readings = self.readings.iter().map(|(interval, sums)| (*interval, sums[place]));
            subjects.push(subject(links, &Vec::from_iter(readings)));
        }
        let measured =
            |hop: DirectedLinkId| Sums::of(compact.links[hop.index()].read(timeline.end));
        let mut ranked = BinaryHeap::new();
        for hop in hops.filter(|&hop| measured(hop).arrived > 0) {
            // Many are always busy, so they go by what they were offered.
            let Sums { busy_ticks, arrived, dropped, .. } = measured(hop);
            let offered = busy_ticks * u128::from(arrived) / u128::from((arrived - dropped).max(1));
            ranked.push((Reverse(offered), hop.0));
            if ranked.len() > busiest {
                ranked.pop();
            }
        }
        let ranked = ranked.into_sorted_vec().into_iter().map(|(_, hop)| DirectedLinkId(hop));
        for hop in ranked.filter(|hop| !self.watched.contains(hop)) {
            let mut busy =
                subject(of_link(hop), &[(None, Sums::default()), (Some(0), measured(hop))]);
            busy.series.clear();
            subjects.push(busy);
        }
        let quantiles = [Metric::QueueP50, Metric::QueueP90, Metric::QueueP99];
        for subject in &mut subjects {
            subject.distributions.clear();
            subject.leave_out(|metric| quantiles.contains(&metric));
        }
        let totals = self.readings.last().into_iter().flat_map(|(_, sums)| &sums[..counts.len()]);
        Some((subjects, totals.map(|sums| sums.arrived - sums.dropped).sum()))
    }
}
