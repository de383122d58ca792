//! The figures of a generated network: of the mean link of each level, and of the few links that get their own.

use super::network::compact::CompactLinks;
use crate::base::error::{Error, Result};
use crate::base::stats::Histogram;
use crate::base::units::Instant;
use crate::model::outcome::{Metric, MetricSet};
use crate::model::scenario::{Generated, Scenario};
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
    pub fn new(scenario: &Scenario, generated: &Generated, compact: &CompactLinks) -> Result<Self> {
        let find = |name: &String| {
            let example = compact.topology.name(DirectedLinkId(0));
            compact.topology.hop_named(name).ok_or_else(|| {
                Error::new(format!("`topology.watch` has `{name}`, which is no link"))
                    .remedy(format!("name its ends, as in {example}"))
            })
        };
        let watched = generated.watched.iter().map(find).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            cleared: vec![Sums::default(); scenario.links.directions().len() + watched.len()],
            watched,
            readings: Vec::new(),
        })
    }

    pub fn read(&mut self, compact: &mut CompactLinks, now: Instant, interval: Option<usize>) {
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
        scenario: &Scenario,
        busiest: usize,
        compact: &CompactLinks,
        timeline: &Timeline,
    ) -> (Vec<MetricSet>, u64) {
        let mut counts = vec![0; scenario.links.directions().len()];
        let hops = (0..compact.topology.hops()).map(DirectedLinkId);
        hops.clone().for_each(|hop| counts[2 * compact.level_of(hop).0 + hop.index() % 2] += 1);
        let subject =
            |name: String,
             level: usize,
             links: u64,
             readings: &mut dyn Iterator<Item = (Option<usize>, Sums)>| {
                let mut meter =
                    LinkMeter::new(scenario.links[DirectedLinkId::forward(level)].capacity);
                readings.for_each(|(interval, sums)| match interval {
                    Some(interval) => {
                        meter.end_interval(&mut Mean(sums, links), timeline, interval)
                    }
                    None => meter.end_warmup(&mut Mean(sums, links), timeline),
                });
                meter.finish(name, &mut Mean(Sums::default(), links), timeline)
            };
        let of_levels =
            scenario.hops().map(|hop| (scenario.hop_name(hop), hop.link(), counts[hop.index()]));
        let of_watched = self
            .watched
            .iter()
            .map(|&hop| (compact.topology.name(hop), compact.level_of(hop).0, 1));
        let mut subjects = Vec::from_iter(of_levels.chain(of_watched).enumerate().map(
            |(place, (name, level, links))| {
                subject(
                    name,
                    level,
                    links,
                    &mut self.readings.iter().map(|(interval, sums)| (*interval, sums[place])),
                )
            },
        ));
        let measured =
            |hop: DirectedLinkId| Sums::of(compact.links[hop.index()].read(timeline.end));
        let mut ranked = std::collections::BinaryHeap::new();
        for hop in hops.filter(|&hop| measured(hop).arrived > 0) {
            // Many are always busy, so they go by what they were offered.
            let Sums { busy_ticks, arrived, dropped, .. } = measured(hop);
            ranked.push((
                std::cmp::Reverse(
                    busy_ticks * u128::from(arrived) / u128::from((arrived - dropped).max(1)),
                ),
                hop.0,
            ));
            if ranked.len() > busiest {
                ranked.pop();
            }
        }
        for hop in ranked
            .into_sorted_vec()
            .into_iter()
            .map(|(_, hop)| DirectedLinkId(hop))
            .filter(|hop| !self.watched.contains(hop))
        {
            let readings = [(None, Sums::default()), (Some(0), measured(hop))];
            let mut busy = subject(
                compact.topology.name(hop),
                compact.level_of(hop).0,
                1,
                &mut readings.into_iter(),
            );
            busy.series.clear();
            subjects.push(busy);
        }
        subjects.iter_mut().for_each(|subject| subject.distributions.clear());
        subjects.iter_mut().for_each(|subject| {
            subject.leave_out(|metric| {
                matches!(metric, Metric::QueueP50 | Metric::QueueP90 | Metric::QueueP99)
            })
        });
        let totals = self.readings.last().into_iter().flat_map(|(_, sums)| &sums[..counts.len()]);
        (subjects, totals.map(|sums| sums.arrived - sums.dropped).sum())
    }
}
