//! The link transmissions that flows take, erring a little on the high side.

use crate::model::burst::Burst;
use crate::model::scenario::{LinkKind, Scenario, Sources};
use crate::model::topology::DirectedLinkId;
use crate::sim::fluid_network::FluidNetwork;
use crate::sim::workload::schedule::{Pace, Route};
use crate::sim::workload::{Load, PlacedFlow};

/// Allows for segments that are sent again.
const RETRANSMISSION_ALLOWANCE: f64 = 1.03;
/// Where ACKs are delayed, so many segments each get one, and then half do. After a loss all do
/// again, so the saving is taken to vanish as a link fills, by this power of its utilization.
const QUICKLY_ACKED: f64 = 16.0;
const FULLNESS_POWER: i32 = 6;

pub(super) struct WorkEstimate {
    /// By path: the bytes that capacity bounds, their segments, and the ACKs that delaying them saves.
    bulk: Vec<[f64; 3]>,
    /// By time bin: handshakes, first segments and datagrams, which an overloaded link does not hold back.
    unbounded: Vec<f64>,
    /// By time bin, what it and every later one gains from datagrams.
    onsets: Vec<f64>,
    time_bin: f64,
}

impl WorkEstimate {
    pub fn new(
        scenario: &Scenario,
        network: &FluidNetwork,
        time_bin: f64,
        time_bins: usize,
    ) -> Self {
        let mut work = Self {
            bulk: vec![[0.0; 3]; network.hops.len()],
            unbounded: vec![0.0; time_bins],
            onsets: vec![0.0; time_bins],
            time_bin,
        };
        for (path_id, count, rtt, batch) in FluidNetwork::populations(scenario) {
            let ([from, to], route) =
                (batch.time_on(scenario.duration), &network.routes[path_id / 2]);
            let size = route.mss + route.header;
            if let Some(udp) = batch.udp {
                let per_second = count * udp.rate.0 / 8.0 / f64::from(udp.packet_size);
                work.add_datagrams(per_second * network.hops[path_id].len() as f64, from, to);
            } else {
                let segments = route.capacity.min(count * route.max_rate(rtt)) * (to - from) / size;
                work.add_bulk(path_id, segments * size, segments, route);
            }
        }
        for (group, (own, route)) in scenario.groups.iter().zip(&network.routes).enumerate() {
            for users in &own.users {
                // As if no page ever waited, up to what the route can carry.
                let segments = users.objects * (users.sizes.1.mean() / route.mss + 2.0);
                let [from, to] = users.batch.time_on(scenario.duration);
                let pages =
                    users.batch.count as f64 / (users.think.0 + (1.0 + users.objects) * own.rtt.0);
                let pages = pages.min(route.capacity / route.mss / (segments - users.objects));
                let per_second =
                    pages * (2.0 * segments + 6.0) * network.hops[2 * group].len() as f64;
                work.add_datagrams(per_second, from, to);
            }
        }
        if let Some(sources) = &scenario.sources {
            work.add_datagrams(of_sources(scenario, sources), 0.0, scenario.duration.0);
        }
        work
    }

    /// Returns its bytes on the wire, from the opener and back.
    #[inline(always)]
    pub fn add(
        &mut self,
        flow: &PlacedFlow,
        pace: &Pace,
        network: &FluidNetwork,
        time_bin: usize,
    ) -> [f64; 2] {
        let route = network.route_of(flow);
        let hops = network.hops[FluidNetwork::of(flow, 0)].len() as i64 as f64;
        match flow.load {
            Load::Transfer { bytes, .. } => {
                let messages = match flow.own.exchanges.0.len() {
                    count if count > 0 && route.is_linux => 2.0 * count as f64,
                    _ => f64::from(u8::from(bytes[0] > 0) + u8::from(bytes[1] > 0)),
                };
                // The last segment of a message is on average half empty, and has an ACK of its own.
                self.unbounded[time_bin] +=
                    hops * (messages + if route.is_linux { 6.0 } else { 3.0 });
                [0, 1].map(|side| {
                    if bytes[side] == 0 {
                        return 0.0;
                    }
                    let on_wire = pace.on_wire(bytes[side]);
                    let path_id = FluidNetwork::of(flow, side);
                    self.add_bulk(path_id, on_wire, pace.segments(bytes[side]), route);
                    on_wire
                })
            }
            Load::Datagrams { bytes, packets, rates } => [0, 1].map(|side| {
                let on_wire =
                    bytes[side] as f64 + packets[side] as f64 * f64::from(flow.datagram_header());
                let transmissions = hops * packets[side] as f64;
                let length =
                    flow.own.bursts.list().last().map_or(8.0 * on_wire / rates[side].0, Burst::end);
                if length > self.time_bin {
                    self.add_datagrams(transmissions / length, flow.start, flow.start + length);
                } else {
                    self.unbounded[time_bin] += transmissions;
                }
                self.add_bulk(FluidNetwork::of(flow, side), on_wire, 0.0, route);
                on_wire
            }),
            Load::LongLived { .. } => [0.0; 2],
        }
    }

    #[inline(always)]
    fn add_bulk(&mut self, path_id: usize, bytes: f64, segments: f64, route: &Route) {
        let saved = if route.delays_acks { (segments - QUICKLY_ACKED).max(0.0) / 2.0 } else { 0.0 };
        add(&mut self.bulk[path_id], [bytes, segments, saved]);
    }

    fn add_datagrams(&mut self, per_second: f64, from: f64, to: f64) {
        for (time, change) in [(from, per_second), (to, -per_second)] {
            let time_bin = (time / self.time_bin) as usize;
            if time_bin < self.onsets.len() {
                self.onsets[time_bin] += change * self.time_bin;
                self.unbounded[time_bin] -= change * (time - time_bin as f64 * self.time_bin);
            }
        }
    }

    /// By time bin, given the bytes that each hop sends in each.
    pub fn finish(self, network: &FluidNetwork, sent: &[f64]) -> Vec<f64> {
        let mut sums = vec![[0.0; 3]; network.capacities.len()];
        for (hops, &bulk) in network.hops.iter().zip(&self.bulk) {
            hops.iter().for_each(|&hop| add(&mut sums[hop], bulk));
        }
        let on_hop = |((sent, [bytes, segments, saved]), capacity): ((&f64, &[f64; 3]), &f64)| {
            let fullness = (0..FULLNESS_POWER)
                .fold(1.0, |power, _| power * (sent / (capacity * self.time_bin)).min(1.0));
            sent / bytes.max(1.0) * (2.0 * segments - (1.0 - fullness) * saved)
        };
        let mut steady = 0.0;
        let time_bins = sent.chunks(sums.len()).zip(&self.unbounded).zip(&self.onsets);
        time_bins
            .map(|((sent, unbounded), onset)| {
                steady += onset;
                let bulk: f64 = sent.iter().zip(&sums).zip(&network.capacities).map(on_hop).sum();
                RETRANSMISSION_ALLOWANCE * (bulk + (unbounded + steady).max(0.0))
            })
            .collect()
    }
}

/// Per second: as if no source ever waited, but with each route held to its share of its fullest queue.
fn of_sources(scenario: &Scenario, sources: &Sources) -> f64 {
    let bits = 8.0 * f64::from(scenario.tcp.packet_size());
    let object = sources.sizes.1.mean() / f64::from(scenario.tcp.mss);
    let max = sources.rate.0 / bits * scenario.duration.0 / 2.0;
    let larger =
        sources.larger.iter().map(|kind| kind.share * ((kind.factor * object).min(max) - object));
    let each = (object + larger.sum::<f64>()) / sources.think.0;
    let routes = Vec::from_iter(Sources::pairs(&sources.sites).map(|(pair, share)| {
        let path = scenario.routing.quickest(scenario.routing.between(pair));
        let queues = path.hops.iter().filter(|&hop| scenario.links[hop].kind != LinkKind::Wire);
        (queues, each * share * sources.sites[pair[0]].sources as f64)
    }));
    let mut loads = vec![0.0; scenario.links.directions().len()];
    for (hop, packets) in
        routes.iter().flat_map(|(queues, packets)| queues.clone().map(move |hop| (hop, packets)))
    {
        let link = &scenario.links[hop];
        loads[hop.index()] += packets * bits / link.capacity.0
            * if link.kind == LinkKind::Router { 2.0 } else { 1.0 };
    }
    let carried = |(queues, packets): (std::iter::Filter<_, _>, f64)| {
        let (count, fullest) = queues
            .fold((0.0, 1.0f64), |(count, fullest), hop: &DirectedLinkId| {
                (count + 1.0, fullest.max(loads[hop.index()]))
            });
        2.0 * count * packets / fullest
    };
    routes.into_iter().map(carried).sum()
}

#[inline(always)]
fn add(sums: &mut [f64; 3], terms: [f64; 3]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}
