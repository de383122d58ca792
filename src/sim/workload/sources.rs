//! Sources that think, send a file to a random receiver, and think again.

use super::{Load, PlacedFlow, Workload};
use crate::base::random::{Purpose, RandomStream, scramble, uniform, unit_interval};
use crate::base::units::Delay;
use crate::model::scenario::{Scenario, Sources};
use crate::protocol::transport::MAX_SEGMENTS;

pub(super) struct Source {
    site: u32,
    is_fast: bool,
    pub is_impatient: bool,
    /// Picks its algorithm.
    point: f64,
    /// Its own, so that it sends the same files on any network, and in any sample.
    random: RandomStream,
}

pub(super) struct Senders<'a> {
    scenario: &'a Scenario,
    pub settings: &'a Sources,
    pub all: Vec<Source>,
    /// By a source's site, and then by any: the receivers that it may send to, up to and with those of that one.
    receivers: Vec<Vec<u64>>,
    first_choices: Vec<u32>,
    /// Decides which receivers are fast.
    key: u64,
}

impl<'a> Senders<'a> {
    pub fn new(workload: &Workload<'a>) -> Option<Self> {
        let (scenario, seed) = (workload.scenario, workload.seed);
        let settings = scenario.sources.as_ref()?;
        let source = |site: u32, number: u64| {
            let mut random = seed.stream(Purpose::Sources, u64::from(site) << 32 | number);
            let [is_fast, is_impatient] = [settings.fast_share, settings.impatient_share]
                .map(|share| uniform(&mut random) < share);
            Source { site, is_fast, is_impatient, point: uniform(&mut random), random }
        };
        let all = (0..)
            .zip(&settings.sites)
            .flat_map(|(index, site)| (0..site.sources).map(move |number| source(index, number)));
        let receivers = settings.sites.iter().map(|own| {
            Vec::from_iter(settings.sites.iter().scan(0, |total, site| {
                *total += if site.region == own.region { 0 } else { site.receivers };
                Some(*total)
            }))
        });
        let first_choices = workload.first_choices.clone();
        let key = seed.derive(Purpose::Hosts, 0).0;
        let (all, receivers) = (all.collect(), receivers.collect());
        Some(Self { scenario, settings, all, receivers, first_choices, key })
    }

    pub fn first_pause(&mut self, number: usize) -> f64 {
        let point = uniform(&mut self.all[number].random);
        let thirds = pick(self.settings.startup.shares(), point).unwrap_or(3);
        thirds as f64 / 3.0 * self.pause(number)
    }

    pub fn pause(&mut self, number: usize) -> f64 {
        -self.settings.think.0 * libm::log(1.0 - uniform(&mut self.all[number].random))
    }

    pub fn flow_of(&mut self, number: usize, now: f64) -> PlacedFlow {
        let scenario = self.scenario;
        let settings = self.settings;
        let (to, receiver) = self.receiver_for(number);
        let source = &mut self.all[number];
        let ends = scenario.routing.between([source.site as usize, to]);
        let path = scenario.routing.quickest(ends);
        let group = &scenario.groups[path.group];
        let object = settings.sizes.1.draw(&mut source.random);
        let larger =
            pick(settings.larger.iter().map(|kind| kind.share), uniform(&mut source.random));
        let factor = match &settings.jumbo {
            Some(jumbo)
                if (jumbo.start.0..jumbo.stop.0).contains(&now) && jumbo.group == group.name =>
            {
                jumbo.factor
            }
            _ => larger.map_or(1.0, |kind| settings.larger[kind].factor),
        };
        let max_bytes = u64::from(MAX_SEGMENTS - 1) * u64::from(group.tcp.mss);
        let bytes = [((object as f64 * factor) as u64).min(max_bytes), 0];
        let hosts =
            [source.is_fast, unit_interval(scramble(self.key ^ receiver)) < settings.fast_share];
        let [one, other] =
            hosts.map(|is_fast| if is_fast { settings.fast_rate } else { settings.rate });
        let load = Load::Transfer { bytes, max_rate: Some(if one < other { one } else { other }) };
        let mut flow = PlacedFlow::between(scenario, ends, now, Delay(0.0), load);
        flow.original.bytes = bytes;
        flow.tcp = self.first_choices[path.group] + group.tcp.algorithm_at(source.point) as u32;
        flow
    }

    /// Its site, and its number among all. It is drawn evenly from those of the other regions.
    fn receiver_for(&mut self, number: usize) -> (usize, u64) {
        let source = &mut self.all[number];
        let totals = &self.receivers[source.site as usize];
        let receiver = (uniform(&mut source.random) * totals[totals.len() - 1] as f64) as u64;
        let site = totals.partition_point(|&total| total <= receiver);
        (site, (site as u64) << 32 | (totals[site] - receiver))
    }
}

/// The place of the share that holds a point of [0, 1), if one does.
fn pick(shares: impl IntoIterator<Item = f64>, mut point: f64) -> Option<usize> {
    shares.into_iter().position(|share| {
        point -= share;
        point < 0.0
    })
}
