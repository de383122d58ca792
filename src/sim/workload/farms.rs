//! Servers behind a balancer. Each takes requests in order, so it knows on arrival when one will be done.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashMap;

use super::{PlacedFlow, Workload};
use crate::base::random::{Purpose, RandomStream, uniform};
use crate::base::stats::{Histogram, ratio};
use crate::model::outcome::{Distribution, Metric, MetricSet, Scope};
use crate::model::scenario::{Balancer, Farm, Scenario};

/// The bits of times, which are never negative, with the earliest first.
type Times = BinaryHeap<Reverse<u64>>;

#[derive(Clone, Default)]
struct Server {
    /// When each place that has been used falls free, and when each request that is there leaves.
    free_at: Times,
    leaving: Times,
}

struct Site<'a> {
    farm: &'a Farm,
    servers: Vec<Server>,
    turn: usize,
    /// By client, the server that it sticks to.
    affinity: HashMap<u64, usize>,
    random: RandomStream,
    /// By interval of the series, and last of all for the measured time.
    totals: Vec<FarmTotals>,
    times: Histogram,
    unfinished: f64,
}

#[derive(Clone, Copy, Default)]
struct FarmTotals {
    busy: f64,
    served: f64,
    waited: f64,
    stayed: f64,
}

pub(crate) struct Farms<'a> {
    scenario: &'a Scenario,
    sites: Vec<Site<'a>>,
}

impl<'a> Farms<'a> {
    pub fn new(workload: &Workload<'a>, intervals: usize) -> Self {
        let site = |(index, farm): (u64, &'a Farm)| Site {
            farm,
            servers: vec![Server::default(); farm.servers.0 as usize],
            turn: 0,
            affinity: HashMap::default(),
            random: workload.seed.stream(Purpose::Servers, index),
            totals: vec![FarmTotals::default(); intervals + 1],
            times: Histogram::default(),
            unfinished: 0.0,
        };
        Self {
            scenario: workload.scenario,
            sites: (0..).zip(&workload.scenario.farms).map(site).collect(),
        }
    }

    #[inline]
    pub fn are_any(&self) -> bool {
        !self.sites.is_empty()
    }

    #[inline]
    pub fn answers(&self, flow: &PlacedFlow) -> bool {
        self.are_any() && self.scenario.groups[flow.group as usize].farm.is_some()
    }

    /// When the response, of so many bytes, is ready for a request that arrives `now`.
    pub fn serve(&mut self, flow: &PlacedFlow, bytes: u64, now: f64) -> f64 {
        let Some(farm) = self.scenario.groups[flow.group as usize].farm else { return now };
        let site = &mut self.sites[farm];
        let (farm, index) = (site.farm, site.choose(flow.client, now));
        // A part of a flow that was cut brings its share of the work.
        let mean = 1.0 / farm.speed.0 / f64::from(flow.original.parts)
            + farm.rate.map_or(0.0, |rate| 8.0 * bytes as f64 / rate.0);
        let work = if farm.is_random() {
            -mean * libm::log(1.0 - uniform(&mut site.random))
        } else {
            mean
        };
        let server = &mut site.servers[index];
        let is_full = server.free_at.len() == farm.concurrency as usize
            || server.free_at.peek().is_some_and(|first| f64::from_bits(first.0) <= now);
        let first_free = if is_full { server.free_at.pop() } else { None };
        let begin = first_free.map_or(now, |first| f64::from_bits(first.0).max(now));
        server.free_at.push(Reverse((begin + work).to_bits()));
        server.leaving.extend(
            (farm.balancer == Balancer::LeastLoaded).then_some(Reverse((begin + work).to_bits())),
        );
        site.book(self.scenario, [now, begin, begin + work], flow.weight);
        begin + work
    }

    pub fn finish(self) -> impl Iterator<Item = MetricSet> {
        self.sites.into_iter().map(|site| site.subject(self.scenario))
    }
}

impl Site<'_> {
    fn choose(&mut self, client: u64, now: f64) -> usize {
        let (home, count) = (self.affinity.get(&client).copied(), self.servers.len());
        let chosen = match (home, self.farm.balancer) {
            (Some(home), _) => home,
            (None, Balancer::RoundRobin) => self.turn,
            (None, Balancer::Random) => (uniform(&mut self.random) * count as f64) as usize,
            // Ties go in turn.
            (None, Balancer::LeastLoaded) => (self.turn..count)
                .chain(0..self.turn)
                .min_by_key(|&index| self.servers[index].load(now))
                .unwrap_or(0),
        };
        self.servers[chosen].load(now);
        if home.is_none() {
            self.turn = (chosen + 1) % count;
            self.affinity.extend(self.farm.is_by_user().then_some((client, chosen)));
        }
        chosen
    }

    fn book(&mut self, scenario: &Scenario, [arrival, begin, end]: [f64; 3], weight: f64) {
        let [warmup, duration, interval] =
            [scenario.warmup.0, scenario.duration.0, scenario.interval.0];
        let whole = self.totals.len() - 1;
        let overlap = |from: f64, to: f64| (end.min(to).min(duration) - begin.max(from)).max(0.0);
        for index in
            (begin / interval) as usize..((end / interval) as usize).saturating_add(1).min(whole)
        {
            self.totals[index].busy +=
                overlap(index as f64 * interval, (index + 1) as f64 * interval);
        }
        self.totals[whole].busy += overlap(warmup, duration);
        if end >= duration {
            return self.unfinished += if arrival >= warmup { weight } else { 0.0 };
        }
        // In an overload, what arrived in the warm-up keeps the servers busy for long after it.
        let last = ((end / interval) as usize).min(whole - 1);
        for index in [last].into_iter().chain((end >= warmup).then_some(whole)) {
            let totals = &mut self.totals[index];
            totals.served += weight;
            totals.waited += weight * (begin - arrival);
            totals.stayed += weight * (end - arrival);
        }
        self.times.add(end - arrival, if end >= warmup { weight } else { 0.0 });
    }

    fn subject(mut self, scenario: &Scenario) -> MetricSet {
        let [warmup, duration, interval] =
            [scenario.warmup.0, scenario.duration.0, scenario.interval.0];
        let places = f64::from(self.farm.servers.0) * f64::from(self.farm.concurrency);
        let figures = |totals: FarmTotals, seconds: f64| {
            [
                (Metric::Utilization, Some((totals.busy / places / seconds).min(1.0))),
                (Metric::RequestRate, Some(totals.served / seconds)),
                (Metric::ExchangesCompleted, Some(totals.served)),
                (Metric::QueueDelayMean, ratio(totals.waited, totals.served)),
                (Metric::ResponseTimeMean, ratio(totals.stayed, totals.served)),
            ]
        };
        let mut subject = MetricSet::new(Scope::Farm, &self.farm.name);
        for (metric, value) in figures(self.totals.pop().unwrap_or_default(), duration - warmup) {
            subject.set(metric, value);
            subject.series.push((metric, Vec::new()));
        }
        for (index, &totals) in self.totals.iter().enumerate() {
            let own = figures(totals, interval.min(duration - index as f64 * interval));
            for ((_, values), (_, value)) in subject.series.iter_mut().zip(own) {
                values.push(value);
            }
        }
        subject.set(Metric::ExchangesUnfinished, self.unfinished);
        subject.set_distribution(Distribution::ResponseTime, self.times);
        subject
    }
}

impl Server {
    fn load(&mut self, now: f64) -> usize {
        while self.leaving.peek().is_some_and(|first| f64::from_bits(first.0) <= now) {
            self.leaving.pop();
        }
        self.leaving.len()
    }
}
