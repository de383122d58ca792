//! The metrics and series of each group, and of all flows together.

mod active;
mod ticks;
mod totals;

use totals::{GroupTotals, Groups, Mean};

use super::timeline::Timeline;
use crate::base::units::{Instant, Span};
use crate::model::outcome::{Completions, Metric, MetricSet, SIZE_CLASSES, Scope, size_class};
use crate::model::scenario::Scenario;
use crate::sim::workload::PlacedFlow;

pub(crate) struct FlowMeters {
    pub timeline: Timeline,
    groups: Groups,
    /// Only its active flows are kept up. The rest is summed from the groups at the end.
    all: GroupTotals,
    /// By class of size. Empty if all flows are long-lived.
    sizes: Vec<Completions>,
    /// While it is kept, what has been `delivered`.
    pub journal: Option<Vec<(u32, Instant, u64)>>,
}

impl FlowMeters {
    pub fn new(scenario: &Scenario, timeline: Timeline) -> Self {
        let intervals = timeline.intervals;
        let all = GroupTotals {
            bytes: vec![0; intervals],
            completions: vec![Mean::default(); intervals],
            responses: vec![Mean::default(); intervals],
            abandoned: scenario
                .sources
                .as_ref()
                .filter(|sources| sources.impatient_share > 0.0)
                .map(|_| 0.0),
            ..GroupTotals::default()
        };
        let mut groups = Groups { idle: all.clone(), own: vec![None; scenario.groups.len()] };
        for (group, _) in (0..).zip(scenario.groups.iter()).filter(|(_, group)| group.has_detail) {
            groups.of(group).details = vec![Default::default(); intervals];
        }
        Self {
            timeline,
            groups,
            all,
            sizes: vec![
                Completions::default();
                if scenario.has_finite_flows() { SIZE_CLASSES.len() } else { 0 }
            ],
            journal: None,
        }
    }

    pub fn has_detail(&self, group: u32) -> bool {
        self.groups.own[group as usize].as_ref().is_some_and(|totals| !totals.details.is_empty())
    }

    /// A long-lived flow's window and round trip, at the end of an interval.
    pub fn sampled(&mut self, group: u32, interval: usize, values: [f64; 2]) {
        self.groups.of(group).details[interval]
            .iter_mut()
            .zip(values)
            .for_each(|(mean, value)| mean.add(value, 1.0));
    }

    /// It is to be reported as unfinished too.
    pub fn abandoned(&mut self, flow: &PlacedFlow, start: Instant, now: Instant) {
        self.ended(flow.group, now, flow.weight);
        if self.timeline.measures(start, None) {
            *self.groups.of(flow.group).abandoned.get_or_insert(0.0) += flow.weight;
        }
    }

    pub fn started(&mut self, group: u32, now: Instant, weight: f64) {
        self.change_active(group, now, 1, weight);
    }

    pub fn ended(&mut self, group: u32, now: Instant, weight: f64) {
        self.change_active(group, now, -1, -weight);
    }

    fn change_active(&mut self, group: u32, now: Instant, flows: i64, weight: f64) {
        self.groups.of(group).active.change(now, flows, weight);
        self.all.active.change(now, flows, weight);
    }

    /// Unlike the other calls, this may come ahead of the run's own time. Returns whether it is
    /// after the warm-up.
    pub fn delivered(&mut self, group: u32, now: Instant, bytes: u64) -> bool {
        self.journal.iter_mut().for_each(|journal| journal.push((group, now, bytes)));
        let totals = self.groups.of(group);
        totals.bytes[self.timeline.interval_of(now)] += bytes;
        totals.measured_bytes += if now >= self.timeline.warmup { bytes } else { 0 };
        now >= self.timeline.warmup
    }

    /// Takes back what was `delivered`.
    pub fn retract(&mut self, (group, time, bytes): (u32, Instant, u64)) {
        let totals = self.groups.of(group);
        totals.bytes[self.timeline.interval_of(time)] -= bytes;
        totals.measured_bytes -= if time >= self.timeline.warmup { bytes } else { 0 };
    }

    /// From the meters of another thread, which have seen the same flows start and stop.
    pub fn absorb_deliveries(&mut self, other: &Self) {
        for (group, other) in (0..).zip(&other.groups.own) {
            let Some(other) = other else { continue };
            let own = self.groups.of(group);
            own.bytes.iter_mut().zip(&other.bytes).for_each(|(sum, bytes)| *sum += bytes);
            own.measured_bytes += other.measured_bytes;
        }
    }

    pub fn settled_datagram(&mut self, group: u32, sent: Instant, arrival: Option<Instant>) {
        let totals = self.groups.of(group);
        match arrival {
            _ if sent < self.timeline.warmup => {}
            Some(arrival) => totals.datagram_delays.add(arrival - sent, self.timeline.clock),
            None => totals.lost_datagrams += 1,
        }
    }

    /// `end` is when the exchange was over and what it took, if it is. Returns that in seconds.
    pub fn exchanged(
        &mut self,
        flow: &PlacedFlow,
        start: Instant,
        end: Option<(Instant, Span)>,
    ) -> Option<f64> {
        let &PlacedFlow { group, weight, original, .. } = flow;
        let totals = self.groups.of(group);
        let measured_weight =
            if self.timeline.measures(start, end.map(|(finish, _)| finish)) { weight } else { 0.0 };
        let Some((finish, length)) = end else {
            totals.unfinished_exchanges += measured_weight;
            return None;
        };
        // The one exchange of a flow that was carried into a slice began with that flow.
        let is_plain = flow.own.exchanges.is_empty() && original.pieces == 0;
        let earlier = if is_plain { (original.age - flow.rtt.0).max(0.0) } else { 0.0 };
        let seconds = earlier + self.timeline.clock.seconds(length);
        totals.responses[self.timeline.interval_of(finish)].add(seconds, weight);
        totals.response_times.add(seconds, measured_weight);
        Some(seconds)
    }

    /// Returns the completion time, in seconds.
    pub fn completed(&mut self, flow: &PlacedFlow, start: Instant, now: Instant) -> f64 {
        let &PlacedFlow { group, weight, original, .. } = flow;
        let totals = self.groups.of(group);
        let fct = original.age + self.timeline.clock.seconds(now - start);
        totals.completions[self.timeline.interval_of(now)].add(fct, weight);
        if original.is_counted && self.timeline.measures(start, Some(now)) {
            totals.fct.add(fct, original.ideal_fct, weight);
            if let Some(class) =
                self.sizes.get_mut(size_class(original.bytes[0] + original.bytes[1]))
            {
                class.add(fct, original.ideal_fct, weight);
            }
        }
        fct
    }

    pub fn left_unfinished(&mut self, group: u32, start: Instant, weight: f64) {
        if self.timeline.measures(start, None) {
            self.groups.of(group).unfinished += weight;
        }
    }

    /// `bytes` are those delivered while it was on after the warm-up.
    pub fn long_lived(
        &mut self,
        group: u32,
        start: Instant,
        stop: Instant,
        bytes: u64,
        weight: f64,
    ) {
        let (from, stop) = (start.max(self.timeline.warmup), stop.min(self.timeline.end));
        if stop > from {
            let rate = 8.0 * bytes as f64 / self.timeline.clock.seconds(stop - from);
            self.groups.of(group).long_lived_rate.add(rate, weight);
        }
    }

    pub fn end_warmup(&mut self) {
        for totals in self.groups.kept().chain([&mut self.all]) {
            totals.active.end_warmup(self.timeline.warmup);
        }
    }

    pub fn end_interval(&mut self, interval: usize) {
        for totals in self.groups.kept().chain([&mut self.all]) {
            totals.active_ticks.push(totals.active.end_interval(self.timeline.end_of(interval)));
        }
    }

    /// The groups in order, then all flows, and then the classes of size.
    pub fn finish(self, scenario: &Scenario) -> Vec<MetricSet> {
        let Self { timeline, mut groups, mut all, sizes, .. } = self;
        for (totals, group) in groups.own.iter_mut().zip(scenario.groups.iter()) {
            if let (Some(totals), share @ ..1.0) = (totals, scenario.weight_of(group)) {
                totals.lighten(share, &timeline);
            }
        }
        groups.own.iter().flatten().for_each(|group| all.absorb(group));
        let idle = groups.idle.subject(Scope::Group, "", &timeline);
        let of_groups =
            groups.own.into_iter().zip(scenario.groups.iter()).map(|(own, group)| match own {
                Some(totals) => totals.subject(Scope::Group, &group.name, &timeline),
                None => MetricSet { name: group.name.clone(), ..idle.clone() },
            });
        let of_sizes = sizes.into_iter().zip(SIZE_CLASSES).map(|(completions, name)| {
            let mut subject = MetricSet::new(Scope::Size, name);
            subject.set(Metric::FlowsCompleted, completions.count());
            completions.describe(&mut subject);
            subject
        });
        of_groups.chain([all.subject(Scope::All, "all", &timeline)]).chain(of_sizes).collect()
    }
}
