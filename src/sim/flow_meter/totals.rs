//! What is summed up for one group, and the figures that come of it.

use super::active::ActiveFlows;
use super::ticks::TickHistogram;
use crate::base::stats::{Histogram, ratio};
use crate::base::units::Span;
use crate::model::outcome::{Completions, Distribution, Metric, MetricSet, Scope};
use crate::sim::timeline::Timeline;

/// Groups may far outnumber flows, so those that have had none share their totals.
pub(super) struct Groups {
    pub idle: GroupTotals,
    pub own: Vec<Option<Box<GroupTotals>>>,
}

impl Groups {
    #[inline(always)]
    pub fn of(&mut self, group: u32) -> &mut GroupTotals {
        self.own[group as usize].get_or_insert_with(|| self.idle.boxed())
    }

    pub fn kept(&mut self) -> impl Iterator<Item = &mut GroupTotals> {
        self.own.iter_mut().flatten().map(Box::as_mut).chain([&mut self.idle])
    }
}

#[derive(Clone, Default)]
pub(super) struct GroupTotals {
    pub active: ActiveFlows,
    /// By interval.
    pub bytes: Vec<u64>,
    pub active_ticks: Vec<f64>,
    pub completions: Vec<Mean>,
    pub responses: Vec<Mean>,
    /// Likewise, if it is measured in detail: the window and the round trip.
    pub details: Vec<[Mean; 2]>,
    /// The rest counts only after the warm-up.
    pub measured_bytes: u64,
    pub fct: Completions,
    pub unfinished: f64,
    /// `None` where no source is impatient.
    pub abandoned: Option<f64>,
    pub long_lived_rate: Mean,
    pub response_times: Histogram,
    pub unfinished_exchanges: f64,
    pub datagram_delays: TickHistogram,
    pub lost_datagrams: u64,
    /// The same two, of datagrams that count for less than one each. Those delays are in seconds.
    pub light_datagrams: (Histogram, f64),
}

impl GroupTotals {
    #[cold]
    fn boxed(&self) -> Box<Self> {
        Box::new(self.clone())
    }

    /// For a foreground group: counts its bytes and datagrams for that `share`, as its flows' weights do.
    pub fn lighten(&mut self, share: f64, timeline: &Timeline) {
        for bytes in self.bytes.iter_mut().chain([&mut self.measured_bytes]) {
            *bytes = (*bytes as f64 * share).round() as u64;
        }
        let delays = std::mem::take(&mut self.datagram_delays).in_seconds(timeline.clock);
        self.light_datagrams.0.merge(&delays, 1.0, share);
        self.light_datagrams.1 = share * std::mem::take(&mut self.lost_datagrams) as f64;
    }

    pub fn absorb(&mut self, group: &Self) {
        self.light_datagrams.0.absorb(&group.light_datagrams.0);
        self.light_datagrams.1 += group.light_datagrams.1;
        self.bytes.iter_mut().zip(&group.bytes).for_each(|(sum, bytes)| *sum += bytes);
        for (sums, means) in
            [(&mut self.completions, &group.completions), (&mut self.responses, &group.responses)]
        {
            sums.iter_mut().zip(means).for_each(|(sum, mean)| sum.merge(*mean));
        }
        self.response_times.absorb(&group.response_times);
        self.unfinished_exchanges += group.unfinished_exchanges;
        self.datagram_delays.absorb(&group.datagram_delays);
        self.lost_datagrams += group.lost_datagrams;
        self.measured_bytes += group.measured_bytes;
        self.fct.absorb(&group.fct);
        self.unfinished += group.unfinished;
        self.abandoned = self.abandoned.zip(group.abandoned).map(|(sum, own)| sum + own);
        self.long_lived_rate.merge(group.long_lived_rate);
    }

    pub fn subject(self, scope: Scope, name: &str, timeline: &Timeline) -> MetricSet {
        let rate = |bytes: u64, length: Span| 8.0 * bytes as f64 / timeline.clock.seconds(length);
        let active = self.active.distribution(timeline.measured());

        let mut subject = MetricSet::new(scope, name);
        subject.set(Metric::ActiveFlowsMean, active.mean());
        subject.set(Metric::FlowsCompleted, self.fct.count());
        subject.set(Metric::FlowsUnfinished, self.unfinished);
        self.abandoned.into_iter().for_each(|flows| subject.set(Metric::FlowsAbandoned, flows));
        self.fct.describe(&mut subject);
        subject.set(Metric::ExchangesCompleted, self.response_times.weight());
        subject.set(Metric::ExchangesUnfinished, self.unfinished_exchanges);
        subject.set(Metric::ResponseTimeMean, self.response_times.mean());
        subject.set_distribution(Distribution::ResponseTime, self.response_times);
        let mut datagram_delays = self.datagram_delays.in_seconds(timeline.clock);
        datagram_delays.absorb(&self.light_datagrams.0);
        let (arrived, lost) =
            (datagram_delays.weight(), self.lost_datagrams as f64 + self.light_datagrams.1);
        subject.set(Metric::DatagramsArrived, arrived);
        subject.set(Metric::DatagramsSent, arrived + lost);
        subject.set(Metric::DatagramLossRate, ratio(lost, arrived + lost));
        subject.set(Metric::DatagramDelayMean, datagram_delays.mean());
        subject.set_distribution(Distribution::DatagramDelay, datagram_delays);
        subject.set(Metric::Goodput, rate(self.measured_bytes, timeline.measured()));
        subject.set(Metric::FlowThroughputMean, self.long_lived_rate.get());
        subject.set_distribution(Distribution::ActiveFlows, active);

        let series =
            |value: &dyn Fn(usize) -> Option<f64>| (0..timeline.intervals).map(value).collect();
        subject.series = vec![
            (
                Metric::ActiveFlowsMean,
                series(&|n| Some(self.active_ticks[n] / timeline.length_of(n).0 as f64)),
            ),
            (Metric::FlowsCompleted, series(&|n| Some(self.completions[n].weight))),
            (Metric::FctMean, series(&|n| self.completions[n].get())),
            (Metric::ExchangesCompleted, series(&|n| Some(self.responses[n].weight))),
            (Metric::ResponseTimeMean, series(&|n| self.responses[n].get())),
            (Metric::Goodput, series(&|n| Some(rate(self.bytes[n], timeline.length_of(n))))),
        ];
        for (kind, metric) in [Metric::WindowMean, Metric::RoundTripMean]
            .into_iter()
            .enumerate()
            .filter(|_| !self.details.is_empty())
        {
            let mut measured = Mean::default();
            (0..timeline.intervals)
                .filter(|&n| timeline.end_of(n) > timeline.warmup)
                .for_each(|n| measured.merge(self.details[n][kind]));
            subject.set(metric, measured.get());
            subject.series.push((metric, series(&|n| self.details[n][kind].get())));
        }
        subject
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Mean {
    weight: f64,
    sum: f64,
}

impl Mean {
    pub fn add(&mut self, value: f64, weight: f64) {
        self.merge(Self { weight, sum: value * weight });
    }

    fn merge(&mut self, other: Self) {
        self.weight += other.weight;
        self.sum += other.sum;
    }

    fn get(self) -> Option<f64> {
        ratio(self.sum, self.weight)
    }
}
