//! The link transmissions that flows take, erring a little on the high side.

use crate::model::burst::Burst;
use crate::model::scenario::{Part, Scenario, Sources};
use crate::model::topology::Hop;
use crate::sim::fluid_network::Lanes;
use crate::sim::workload::schedule::{Pace, Route};
use crate::sim::workload::{Load, Placed};

/// Allows for segments that are sent again.
const RETRANSMISSION_ALLOWANCE: f64 = 1.03;
/// Where ACKs are delayed, so many segments each get one, and then half do. After a loss all do
/// again, so the saving is taken to vanish as a link fills, by this power of its utilization.
const QUICKLY_ACKED: f64 = 16.0;
const FULLNESS_POWER: i32 = 6;

pub(super) struct WorkEstimate {
    /// By lane: the bytes that capacity bounds, their segments, and the ACKs that delaying them saves.
    bulk: Vec<[f64; 3]>,
    /// By beat: handshakes, first segments and datagrams, which an overloaded link does not hold back.
    unbounded: Vec<f64>,
    /// By beat, what it and every later one gains from datagrams.
    onsets: Vec<f64>,
    beat: f64,
}

impl WorkEstimate {
    pub fn new(scenario: &Scenario, lanes: &Lanes, beat: f64, beats: usize) -> Self {
        let mut work = Self {
            bulk: vec![[0.0; 3]; lanes.hops.len()],
            unbounded: vec![0.0; beats],
            onsets: vec![0.0; beats],
            beat,
        };
        for (lane, count, rtt, batch) in Lanes::populations(scenario) {
            let ([from, to], route) = (batch.time_on(scenario.duration), &lanes.routes[lane / 2]);
            let size = route.mss + route.header;
            if let Some(udp) = batch.udp {
                let per_second = count * udp.rate.0 / 8.0 / f64::from(udp.packet_size);
                work.add_datagrams(per_second * lanes.hops[lane].len() as f64, from, to);
            } else {
                let segments =
                    route.capacity.min(count * route.most_rate(rtt)) * (to - from) / size;
                work.add_bulk(lane, segments * size, segments, route);
            }
        }
        for (group, (own, route)) in scenario.groups.iter().zip(&lanes.routes).enumerate() {
            for users in &own.users {
                // As if no page ever waited, up to what the route can carry.
                let segments = users.objects * (users.sizes.1.mean() / route.mss + 2.0);
                let [from, to] = users.batch.time_on(scenario.duration);
                let pages =
                    users.batch.count as f64 / (users.think.0 + (1.0 + users.objects) * own.rtt.0);
                let pages = pages.min(route.capacity / route.mss / (segments - users.objects));
                work.add_datagrams(
                    pages * (2.0 * segments + 6.0) * lanes.hops[2 * group].len() as f64,
                    from,
                    to,
                );
            }
        }
        if let Some(sources) = &scenario.sources {
            work.add_datagrams(of_sources(scenario, sources), 0.0, scenario.duration.0);
        }
        work
    }

    /// Returns its bytes on the wire, from the opener and back.
    #[inline(always)]
    pub fn add(&mut self, flow: &Placed, pace: &Pace, lanes: &Lanes, beat: usize) -> [f64; 2] {
        let route = lanes.route_of(flow);
        let hops = lanes.hops[Lanes::of(flow, 0)].len() as i64 as f64;
        match flow.load {
            Load::Transfer { bytes, .. } => {
                let messages = match flow.own.exchanges.0.len() {
                    count if count > 0 && route.is_linux => 2.0 * count as f64,
                    _ => f64::from(u8::from(bytes[0] > 0) + u8::from(bytes[1] > 0)),
                };
                // The last segment of a message is on average half empty, and has an ACK of its own.
                self.unbounded[beat] += hops * (messages + if route.is_linux { 6.0 } else { 3.0 });
                [0, 1].map(|side| {
                    if bytes[side] == 0 {
                        return 0.0;
                    }
                    let on_wire = pace.on_wire(bytes[side]);
                    self.add_bulk(
                        Lanes::of(flow, side),
                        on_wire,
                        pace.segments(bytes[side]),
                        route,
                    );
                    on_wire
                })
            }
            Load::Datagrams { bytes, packets, rates } => [0, 1].map(|side| {
                let on_wire =
                    bytes[side] as f64 + packets[side] as f64 * f64::from(flow.datagram_header());
                let transmissions = hops * packets[side] as f64;
                let length =
                    flow.own.bursts.list().last().map_or(8.0 * on_wire / rates[side].0, Burst::end);
                if length > self.beat {
                    self.add_datagrams(transmissions / length, flow.start, flow.start + length);
                } else {
                    self.unbounded[beat] += transmissions;
                }
                self.add_bulk(Lanes::of(flow, side), on_wire, 0.0, route);
                on_wire
            }),
            Load::LongLived { .. } => [0.0; 2],
        }
    }

    #[inline(always)]
    fn add_bulk(&mut self, lane: usize, bytes: f64, segments: f64, route: &Route) {
        let saved = if route.delays_acks { (segments - QUICKLY_ACKED).max(0.0) / 2.0 } else { 0.0 };
        add(&mut self.bulk[lane], [bytes, segments, saved]);
    }

    fn add_datagrams(&mut self, per_second: f64, from: f64, to: f64) {
        for (time, change) in [(from, per_second), (to, -per_second)] {
            let beat = (time / self.beat) as usize;
            if beat < self.onsets.len() {
                self.onsets[beat] += change * self.beat;
                self.unbounded[beat] -= change * (time - beat as f64 * self.beat);
            }
        }
    }

    /// By beat, given the bytes that each hop sends in each.
    pub fn finish(self, lanes: &Lanes, sent: &[f64]) -> Vec<f64> {
        let mut sums = vec![[0.0; 3]; lanes.capacities.len()];
        for (hops, &bulk) in lanes.hops.iter().zip(&self.bulk) {
            hops.iter().for_each(|&hop| add(&mut sums[hop], bulk));
        }
        let on_hop = |((sent, [bytes, segments, saved]), capacity): ((&f64, &[f64; 3]), &f64)| {
            let fullness = (0..FULLNESS_POWER)
                .fold(1.0, |power, _| power * (sent / (capacity * self.beat)).min(1.0));
            sent / bytes.max(1.0) * (2.0 * segments - (1.0 - fullness) * saved)
        };
        let mut steady = 0.0;
        let beats = sent.chunks(sums.len()).zip(&self.unbounded).zip(&self.onsets);
        beats
            .map(|((sent, unbounded), onset)| {
                steady += onset;
                let bulk: f64 = sent.iter().zip(&sums).zip(&lanes.capacities).map(on_hop).sum();
                RETRANSMISSION_ALLOWANCE * (bulk + (unbounded + steady).max(0.0))
            })
            .collect()
    }
}

/// Per second: as if no source ever waited, but with each route held to its share of its fullest queue.
fn of_sources(scenario: &Scenario, sources: &Sources) -> f64 {
    let bits = 8.0 * f64::from(scenario.tcp.packet_size());
    let object = sources.sizes.1.mean() / f64::from(scenario.tcp.mss);
    let most = sources.rates[0].0 / bits * scenario.duration.0 / 2.0;
    let larger =
        sources.larger.iter().map(|[factor, share]| share * ((factor * object).min(most) - object));
    let each = (object + larger.sum::<f64>()) / sources.think.0;
    let routes = Vec::from_iter(Sources::pairs(&sources.sites).map(|(pair, share)| {
        let way = &scenario.routing.ways[scenario.routing.between(pair) as usize];
        let queues = way.hops.iter().filter(|hop| scenario.links[hop.link()].part != Part::Wire);
        (queues, each * share * sources.sites[pair[0]].sources as f64)
    }));
    let mut loads = vec![0.0; 2 * scenario.links.len()];
    for (hop, packets) in
        routes.iter().flat_map(|(queues, packets)| queues.clone().map(move |hop| (hop, packets)))
    {
        let link = &scenario.links[hop.link()];
        loads[hop.index()] +=
            packets * bits / link.capacity.0 * if link.part == Part::Router { 2.0 } else { 1.0 };
    }
    let carried = |(queues, packets): (std::iter::Filter<_, _>, f64)| {
        let (count, fullest) = queues.fold((0.0, 1.0f64), |(count, fullest), hop: &Hop| {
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
