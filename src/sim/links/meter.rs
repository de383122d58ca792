//! Turns readings of a link's counters into its metrics and series.

use super::{Counters, Metered};
use crate::base::stats::ratio;
use crate::base::units::{Capacity, Instant, Span};
use crate::model::outcome::{Distribution, Metric, MetricSet, Scope};
use crate::sim::timeline::Timeline;

#[derive(Default)]
pub(crate) struct LinkMeter {
    at_warmup: Counters,
    /// At the end of the last interval.
    latest: Counters,
    series: Vec<(Metric, Vec<Option<f64>>)>,
    capacity: Capacity,
    /// Busy ticks times the capacity, from the warm-up until there had been `settled_ticks` of them.
    carried: f64,
    settled_ticks: u64,
}

impl LinkMeter {
    pub fn new(capacity: Capacity) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn change(&mut self, link: &mut dyn Metered, now: Instant, capacity: Capacity) {
        let busy_ticks = link.read(now).busy_ticks;
        self.carried += (busy_ticks - self.settled_ticks) as f64 * self.capacity.0;
        (self.settled_ticks, self.capacity) = (busy_ticks, capacity);
    }

    /// At the end of an interval or, without one, of the warm-up.
    pub fn read(&mut self, link: &mut dyn Metered, timeline: &Timeline, interval: Option<usize>) {
        let Some(interval) = interval else {
            self.at_warmup = link.read(timeline.warmup);
            (self.carried, self.settled_ticks) = (0.0, self.at_warmup.busy_ticks);
            link.take_backlogs();
            return;
        };
        let earlier = std::mem::replace(&mut self.latest, link.read(timeline.end_of(interval)));
        let figures = between(&earlier, &self.latest, timeline.length_of(interval), timeline);
        if self.series.is_empty() {
            self.series =
                figures.map(|(metric, _)| (metric, Vec::with_capacity(timeline.intervals))).into();
        }
        for ((_, values), (_, value)) in self.series.iter_mut().zip(figures) {
            values.push(Some(value));
        }
    }

    pub fn packets_sent(&self) -> u64 {
        self.latest.sent
    }

    pub fn finish(self, name: String, link: &mut dyn Metered, timeline: &Timeline) -> MetricSet {
        let mut subject = MetricSet::new(Scope::Link, name);
        subject.series = self.series;
        for (metric, value) in between(&self.at_warmup, &self.latest, timeline.measured(), timeline)
        {
            subject.set(metric, value);
        }
        let ticks = timeline.measured().0 as f64;
        let latest_share = (self.latest.busy_ticks - self.settled_ticks) as f64 / ticks;
        subject.set(Metric::Throughput, self.carried / ticks + latest_share * self.capacity.0);
        subject.set_distribution(Distribution::QueueLength, link.take_backlogs());
        subject
    }
}

/// A link that no packet used neither dropped nor delayed any.
fn between(
    first: &Counters,
    last: &Counters,
    length: Span,
    timeline: &Timeline,
) -> [(Metric, f64); 7] {
    let (arrived, sent) = ((last.arrived - first.arrived) as f64, (last.sent - first.sent) as f64);
    let mean_wait = ratio((last.waited_ticks - first.waited_ticks) as f64, sent).unwrap_or(0.0);
    [
        (Metric::Utilization, (last.busy_ticks - first.busy_ticks) as f64 / length.0 as f64),
        (Metric::DropRate, ratio((last.dropped - first.dropped) as f64, arrived).unwrap_or(0.0)),
        (Metric::MarkRate, ratio((last.marked - first.marked) as f64, arrived).unwrap_or(0.0)),
        (Metric::QueueDelayMean, timeline.clock.ticks_to_seconds(mean_wait)),
        (Metric::QueueMean, (last.backlog_ticks - first.backlog_ticks) as f64 / length.0 as f64),
        (Metric::PacketsArrived, arrived),
        (Metric::PacketsSent, sent),
    ]
}
