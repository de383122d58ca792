//! The flow-level pass: a few steps a second, in which the flows that last share what short ones leave.
//! It tells how much a stretch of time takes to simulate, and which flows are running when it begins.

use std::collections::BTreeMap;

use super::elastic::Elastic;
use super::levels::Levels;
use super::overflow::Overflow;
use crate::model::scenario::Scenario;
use crate::sim::fluid_network::FluidNetwork;
use crate::sim::workload::schedule::Pace;
use crate::sim::workload::{Load, PlacedFlow};

/// A flow is followed if it takes this many steps, or has this many bytes.
const LASTING_STEPS: f64 = 4.0;
const LARGE_BYTES: f64 = 300_000.0;
/// Past this, an overload has no end in sight, and following its flows would take too long.
const MAX_FOLLOWED: usize = 300_000;
/// Short flows never shut the others out entirely.
const MIN_ROOM: f64 = 0.05;

/// The share of a link that one flow leaves unused as it backs off, without a buffer. That of many
/// falls with the square root of their number (Appenzeller and others, "Sizing router buffers").
const SAWTOOTH: f64 = 0.5;

pub(super) enum Kind {
    /// Over within about a second.
    Short,
    /// Its own pauses or rate decide how long it lasts.
    Steady,
    Elastic(Elastic),
}

/// What a flow is known by outside the pass.
#[derive(Clone, Copy)]
pub(super) struct Tag {
    /// The block of rows that it is in, if it is of the trace.
    pub block: Option<usize>,
    /// What it counts for, if it is measured.
    pub weight: f64,
}

#[derive(Default)]
struct PathLoad {
    followed: Vec<(Elastic, Tag)>,
    /// The bytes of this step's short flows.
    short: f64,
    /// The rate of the steady ones.
    steady: f64,
}

pub(super) struct Pass {
    /// In seconds.
    pub step: f64,
    pub is_swamped: bool,
    levels: Levels,
    /// By route, what a full path adds to a round trip.
    queueing: Vec<f64>,
    /// The paths that have had any.
    loads: BTreeMap<usize, PathLoad>,
    /// By step, the changes that come to the steady rates.
    changes: BTreeMap<usize, Vec<(usize, f64)>>,
    /// By hop, the bytes that it has had no room for.
    backlogs: Vec<f64>,
    next_step: usize,
    /// By hop: the room in its queue, as a share of a typical round trip.
    buffering: Vec<f64>,
    overflow: Overflow,
    /// In bytes, with headers.
    segment: f64,
}

impl Pass {
    pub fn new(scenario: &Scenario, network: &FluidNetwork, step: f64, rtt: f64) -> Self {
        let size = f64::from(scenario.tcp.packet_size());
        let queueing = scenario.routing.paths.iter().map(|path| {
            let links = path.hops.iter().map(|hop| &scenario.links[hop]);
            let waits = links
                .map(|link| 8.0 * size * link.buffer.in_packets(size as u32) / link.capacity.0);
            waits.fold(0.0, f64::max) / 2.0
        });
        let hops = network.capacities.len();
        let buffering = scenario.hops().map(|hop| {
            scenario.links[hop].room(size as u32) / network.capacities[hop.index()] / rtt
        });
        let buffering: Vec<f64> = buffering.collect();
        let mut pass = Self {
            step,
            is_swamped: false,
            levels: Levels::new(hops),
            queueing: queueing.collect(),
            loads: BTreeMap::new(),
            changes: BTreeMap::new(),
            backlogs: vec![0.0; hops],
            next_step: 0,
            overflow: Overflow::new(scenario, network, &buffering),
            segment: size,
            buffering,
        };
        for (path_id, count, rtt, batch) in FluidNetwork::populations(scenario) {
            let times = batch.time_on(scenario.duration);
            if let Some(udp) = batch.udp {
                pass.add_steady(path_id, times, count * udp.rate.0 / 8.0);
            } else {
                let (route, queueing) = (&network.routes[path_id / 2], pass.queueing[path_id / 2]);
                let flows = Elastic::of_population(path_id, route, rtt, count, times, queueing);
                pass.load(path_id).followed.push((flows, Tag { block: None, weight: 0.0 }));
            }
        }
        pass
    }

    fn load(&mut self, path_id: usize) -> &mut PathLoad {
        self.loads.entry(path_id).or_default()
    }

    /// `ideal_end` is when the flow would end on an empty network, and `level` that of its path.
    #[inline(always)]
    fn kind_of(
        &self,
        flow: &PlacedFlow,
        pace: &Pace,
        ideal_end: f64,
        level: impl Fn(usize) -> f64,
    ) -> Kind {
        let is_lasting = ideal_end - flow.start > LASTING_STEPS * self.step;
        let bytes = match flow.load {
            Load::Transfer { bytes, .. }
                if flow.own.bursts.is_empty()
                    && 2.0 * flow.own.exchanges.pauses() <= ideal_end - flow.start =>
            {
                bytes
            }
            _ if is_lasting => return Kind::Steady,
            _ => return Kind::Short,
        };
        let side = usize::from(bytes[1] > bytes[0]);
        let queueing = self.queueing[flow.route as usize];
        let size = pace.on_wire(bytes[side]);
        let is_held_up =
            size * (flow.rtt.0 + queueing) > LASTING_STEPS * level(FluidNetwork::of(flow, side));
        if (is_lasting || is_held_up || size > LARGE_BYTES) && !self.is_swamped {
            Kind::Elastic(Elastic::of_flow(flow, pace, side, size, queueing))
        } else {
            Kind::Short
        }
    }

    /// `bytes` are those on the wire, from the opener and back. Returns whether it is followed.
    #[inline(always)]
    pub fn add(
        &mut self,
        flow: &PlacedFlow,
        pace: &Pace,
        hops: &[Vec<usize>],
        bytes: [f64; 2],
        ideal_end: f64,
        tag: Tag,
    ) -> bool {
        let network = [0, 1].map(|side| (FluidNetwork::of(flow, side), bytes[side]));
        let level = |path_id: usize| self.levels.at(self.next_step.wrapping_sub(1), &hops[path_id]);
        match self.kind_of(flow, pace, ideal_end, level) {
            Kind::Short => {
                network.into_iter().for_each(|(path_id, bytes)| self.load(path_id).short += bytes)
            }
            Kind::Steady if !flow.own.bursts.is_empty() => self.add_bursts(flow, network),
            Kind::Steady => network.into_iter().for_each(|(path_id, bytes)| {
                self.add_steady(path_id, [flow.start, ideal_end], bytes / (ideal_end - flow.start))
            }),
            Kind::Elastic(elastic) => {
                let (path_id, bytes) = network[usize::from(network[0].0 == elastic.path_id)];
                self.load(path_id).short += bytes;
                self.load(elastic.path_id).followed.push((elastic, tag));
                return true;
            }
        }
        false
    }

    /// Each path comes with all the bytes that the flow puts on it.
    #[inline(never)]
    fn add_bursts(&mut self, flow: &PlacedFlow, network: [(usize, f64); 2]) {
        let totals = flow.own.bursts.totals();
        for burst in flow.own.bursts.list() {
            let first = ((flow.start + burst.start) / self.step).round().max(self.next_step as f64);
            let steps = (burst.length / self.step).round().max(1.0);
            for (side, (path_id, bytes)) in
                network.into_iter().enumerate().filter(|&(side, _)| burst.bytes[side] > 0)
            {
                let rate =
                    bytes * burst.bytes[side] as f64 / totals[side] as f64 / (steps * self.step);
                self.add_steady(path_id, [first, first + steps].map(|step| step * self.step), rate);
            }
        }
    }

    fn add_steady(&mut self, path_id: usize, times: [f64; 2], rate: f64) {
        let [first, end] =
            times.map(|time| ((time / self.step).round() as usize).max(self.next_step));
        self.changes.entry(first).or_default().push((path_id, rate));
        self.changes.entry(end).or_default().push((path_id, -rate));
    }

    /// Runs the next step, up to `to`. Adds what each hop sends to `sent`, and tells of the flows that end.
    pub fn advance(
        &mut self,
        network: &FluidNetwork,
        to: f64,
        sent: &mut [f64],
        mut ended: impl FnMut(Tag),
    ) {
        let (step, from) = (self.next_step, self.next_step as f64 * self.step);
        self.next_step += 1;
        for (path_id, change) in self.changes.remove(&step).unwrap_or_default() {
            self.load(path_id).steady += change;
        }
        let mut backing_off = vec![0.0; self.backlogs.len()];
        for (&path_id, load) in &mut self.loads {
            let bytes = std::mem::take(&mut load.short) + load.steady.max(0.0) * (to - from);
            let mut flows = 0.0;
            for (flow, _) in &mut load.followed {
                flow.ask(from, to);
                if !flow.is_slow_start && network.routes[path_id / 2].heeds_loss {
                    flows += flow.count;
                }
            }
            for &hop in &network.hops[path_id] {
                self.backlogs[hop] += bytes;
                backing_off[hop] += flows;
            }
        }
        let room = |hop: usize| {
            let unused = if backing_off[hop] > 0.0 {
                (SAWTOOTH / backing_off[hop].sqrt() - self.buffering[hop]).max(0.0)
            } else {
                0.0
            };
            let bytes = network.capacity_at(hop, from) * (to - from);
            ((1.0 - unused) * (bytes - self.backlogs[hop])).max(MIN_ROOM * bytes)
        };
        let rooms: Vec<f64> = (0..self.backlogs.len()).map(room).collect();
        let busy = self.loads.iter().filter(|(_, load)| !load.followed.is_empty());
        let busy = Vec::from_iter(busy.map(|(&path_id, load)| {
            (&network.hops[path_id][..], load.followed.iter().map(|(flow, _)| flow))
        }));
        self.levels.solve(step, &rooms, &busy);
        self.levels
            .limit(step, self.overflow.windows().map(|window| window * self.segment * self.step));

        self.is_swamped |=
            self.loads.values().map(|load| load.followed.len()).sum::<usize>() > MAX_FOLLOWED;
        for (&path_id, load) in self.loads.iter_mut().filter(|(_, load)| !load.followed.is_empty())
        {
            let hops = &network.hops[path_id];
            let (level, mut bytes) = (self.levels.at(step, hops), 0.0);

            load.followed.retain_mut(|(flow, tag)| {
                bytes += flow.count * flow.take(level);
                let is_over = flow.is_over(to) || (self.is_swamped && tag.block.is_some());
                if is_over && tag.block.is_some() {
                    bytes += flow.left;
                    ended(*tag);
                }
                !is_over
            });
            hops.iter().for_each(|&hop| self.backlogs[hop] += bytes);
        }
        for (hop, (backlog, sent)) in self.backlogs.iter_mut().zip(sent).enumerate() {
            let full = network.capacity_at(hop, from) * (to - from);
            let bytes = backlog.min(full);
            self.overflow.observe(hop, bytes / full.max(1.0));
            *backlog -= bytes;
            *sent += bytes;
        }
    }

    /// With the path of each.
    pub fn still_running(&self) -> impl Iterator<Item = (usize, Tag)> {
        self.loads.values().flat_map(|load| &load.followed).map(|(flow, tag)| (flow.path_id, *tag))
    }

    /// Once the pass is over: how far a flow has got at `time`. `None` if it is short, or over.
    pub fn progress(
        &self,
        flow: &PlacedFlow,
        network: &FluidNetwork,
        ideal_end: f64,
        time: f64,
    ) -> Option<Progress> {
        let first = (flow.start / self.step) as usize;
        let pace = Pace::of(flow, network.route_of(flow));
        let level = |step: usize, path_id: usize| self.levels.at(step, &network.hops[path_id]);
        match self.kind_of(flow, &pace, ideal_end, |path_id| level(first.wrapping_sub(1), path_id))
        {
            Kind::Short => None,
            Kind::Steady => (ideal_end > time).then(|| Progress {
                left: (ideal_end - time) / (ideal_end - flow.start),
                rate: Some(0.0),
            }),
            Kind::Elastic(mut elastic) => {
                let size = elastic.left;
                for step in first..(time / self.step).round() as usize {
                    elastic.ask(step as f64 * self.step, (step + 1) as f64 * self.step);
                    elastic.take(level(step, elastic.path_id));
                    if elastic.left <= 0.0 {
                        return None;
                    }
                }
                let rate = (!elastic.is_slow_start).then_some(8.0 * elastic.rate);
                Some(Progress { left: elastic.left / size, rate })
            }
        }
    }

    /// The bytes per second that a flow could have had on a path, around `time`.
    pub fn fair_rate(&self, network: &FluidNetwork, path_id: usize, rtt: f64, time: f64) -> f64 {
        let middle = (time / self.step) as usize;
        let weight = Elastic::weight_at(rtt, self.queueing[path_id / 2]);
        let max_rate = network.routes[path_id / 2].max_rate(rtt);
        let rate = |step| {
            (weight * self.levels.at(step, &network.hops[path_id]) / self.step).min(max_rate)
        };
        let mut rates = [0, 1, 2, 3, 4].map(|step| rate((middle + step).saturating_sub(2)));
        rates.sort_unstable_by(f64::total_cmp);
        rates[2]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Progress {
    /// The share of its payload.
    pub left: f64,
    /// In bits per second; `None` in slow start.
    pub rate: Option<f64>,
}
