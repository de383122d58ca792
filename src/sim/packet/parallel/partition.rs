//! Deals the hops to threads, so that the load is even and the links between threads are long.

use crate::base::sorting::SortByNumber;
use crate::base::units::Span;
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::sim::packet::Simulation;
use crate::sim::packet::network::compact::CompactLinks;

/// A cluster of short links may grow to this many times an even share.
const SLACK: f64 = 1.1;
/// The flows whose paths show the load on a generated network.
const SAMPLED_FLOWS: usize = 20_000;

pub(in crate::sim::packet) struct Partition {
    pub parts: usize,
    /// By hop; in a generated network, only between routers.
    pub owners: Vec<u8>,
    /// The least delay on the way from one thread's hop to another's.
    pub lookahead: Span,
    /// Estimates: the events in a second of the run, and the shares of them that the busiest thread has, and that change threads.
    pub event_rate: f64,
    pub largest_share: f64,
    pub remote_share: f64,
}

/// So many flows, which cross these hops: each with its capacity in packets per second, and the delay after it.
struct PacketStream {
    flows: f64,
    paths: [Vec<(usize, f64, Span)>; 2],
}

impl Partition {
    /// Links with less than the `min_delay` delay are kept within a thread, except in a generated network.
    pub fn new(
        scenario: &Scenario,
        run: &Simulation<'_>,
        max_parts: usize,
        min_delay: Span,
    ) -> Self {
        let per_second = |hop: DirectedLinkId| {
            scenario.links[hop].capacity.0 / 8.0 / f64::from(scenario.tcp.packet_size())
        };
        let (streams, hops) = match &run.cx.network.compact {
            Some(compact) => (
                streams_on_compact_links(compact, scenario.long_lived_flows(), per_second),
                compact.links.len(),
            ),
            None => (streams_on_links(scenario, run, per_second), run.cx.network.links.len()),
        };
        let rates = rates(&streams, hops);
        let mut loads = vec![0.0; hops];
        let rated = streams.iter().zip(&rates);
        let steps =
            rated.flat_map(|(stream, &rate)| stream.paths.iter().map(move |path| (path, rate)));
        steps
            .clone()
            .for_each(|(path, rate)| path.iter().for_each(|&(hop, ..)| loads[hop] += rate));
        let event_rate: f64 = loads.iter().sum();
        let clusters = match &run.cx.network.compact {
            Some(compact) => by_region(compact),
            None => by_delay(&streams, &loads, SLACK * event_rate / max_parts as f64, min_delay),
        };
        let (mut owners, shares) = deal(&clusters, &loads, max_parts);
        let crossings = steps
            .flat_map(|(path, rate)| path.windows(2).map(move |pair| (pair, rate)))
            .filter(|(pair, _)| owners[pair[0].0] != owners[pair[1].0]);
        let (mut lookahead, remote) = crossings
            .fold((Span(u64::MAX), 0.0), |(shortest, sum), (pair, rate)| {
                (shortest.min(pair[0].2), sum + rate)
            });
        if let Some(compact) = &run.cx.network.compact {
            // The sample may have missed the shortest.
            owners.truncate(compact.topology.first_of_hosts() as usize);
            let cut = (0..owners.len()).filter(|&hop| owners[hop] != owners[hop ^ 1]);
            lookahead = cut
                .map(|hop| compact.level_of(DirectedLinkId(hop as u32)).1)
                .fold(Span(u64::MAX), Span::min);
        }
        let largest_share = shares.iter().map(|load| load / event_rate).fold(0.0, f64::max);
        Self {
            parts: shares.len(),
            owners,
            lookahead: lookahead.min(Span(run.cx.timeline.end.0)),
            event_rate,
            largest_share,
            remote_share: remote / event_rate,
        }
    }

    /// Of the end whose packets begin with that step.
    pub fn owner_of_first(&self, run: &Simulation<'_>, step: u32) -> u8 {
        let hop = match &run.cx.network.compact {
            Some(compact) => {
                compact.topology.head(DirectedLinkId(step)).map(|pop| compact.topology.up_from(pop))
            }
            None => run.cx.network.routes.link_step(step).map(|step| step.hop),
        };
        hop.map_or(0, |hop| self.owners[hop.index()])
    }
}

fn streams_on_links(
    scenario: &Scenario,
    run: &Simulation<'_>,
    per_second: impl Fn(DirectedLinkId) -> f64,
) -> Vec<PacketStream> {
    let path = |route: u32, is_back: bool| {
        let steps = run.cx.network.routes.steps_of(route, is_back).into_iter();
        Vec::from_iter(steps.map(|step| {
            let delay = run.cx.timeline.clock.span(scenario.links[step.hop].delay.0);
            (step.hop.index(), per_second(step.hop), Span(delay.0 + step.beyond.0))
        }))
    };
    let groups = scenario.groups.iter().filter(|group| group.long_lived_flows() > 0);
    let routes = groups.flat_map(|group| {
        let ecmp_paths = scenario.routing.ecmp_paths(group.ends);
        let flows = group.long_lived_flows() as f64 / ecmp_paths.len() as f64;
        ecmp_paths.iter().map(move |&route| (route, flows))
    });
    let stream =
        |(route, flows)| PacketStream { flows, paths: [path(route, false), path(route, true)] };
    routes.map(stream).collect()
}

fn streams_on_compact_links(
    compact: &CompactLinks,
    flows: u64,
    per_second: impl Fn(DirectedLinkId) -> f64,
) -> Vec<PacketStream> {
    let (topology, sampled) = (&compact.topology, (flows as usize).min(SAMPLED_FLOWS));
    let each = flows as f64 / sampled as f64;
    let path = |from: u32, to: u32| {
        let hops = std::iter::successors(Some(topology.up_from_host(from)), |&hop| {
            Some(topology.onward(topology.head(hop)?, to))
        });
        // The flows that one stands for have hosts of their own.
        let capacity = |hop: DirectedLinkId| {
            per_second(DirectedLinkId::forward(compact.level_of(hop).0))
                * if hop.0 < topology.first_of_hosts() { 1.0 } else { each }
        };
        Vec::from_iter(hops.map(|hop| (hop.index(), capacity(hop), compact.level_of(hop).1)))
    };
    let stream = |flow: u32| {
        let [one, other] = [0, 1].map(|side| compact.host_of(2 * flow + side));
        PacketStream { flows: each, paths: [path(one, other), path(other, one)] }
    };
    (0..sampled as u32).map(stream).collect()
}

/// By stream, in packets per second: its share of its tightest hop. It has as many ACKs.
fn rates(streams: &[PacketStream], hops: usize) -> Vec<f64> {
    let mut flows = vec![0.0; hops];
    streams.iter().for_each(|stream| {
        stream.paths[0].iter().for_each(|&(hop, ..)| flows[hop] += stream.flows)
    });
    let rate = |stream: &PacketStream| {
        stream.paths[0]
            .iter()
            .map(|&(hop, capacity, _)| capacity * stream.flows / flows[hop])
            .fold(f64::INFINITY, f64::min)
    };
    streams.iter().map(rate).collect()
}

/// By hop, its cluster: the router of the top that it leaves from under.
fn by_region(compact: &CompactLinks) -> Vec<usize> {
    let (topology, regions) = (&compact.topology, compact.topology.regions());
    let router = |hop: DirectedLinkId| {
        topology.head(hop.reversed()).or_else(|| topology.head(hop)).unwrap_or(0)
    };
    (0..topology.hops()).map(|hop| regions[router(DirectedLinkId(hop)) as usize] as usize).collect()
}

/// By hop, its cluster. Hops that follow each other are joined, over the shortest delays first, while their load is within `max_load`.
fn by_delay(streams: &[PacketStream], loads: &[f64], max_load: f64, min_delay: Span) -> Vec<usize> {
    let (mut leaders, mut loads) = (Vec::from_iter(0..loads.len()), loads.to_vec());
    let leader = |leaders: &mut [usize], mut hop: usize| {
        while leaders[hop] != hop {
            (leaders[hop], hop) = (leaders[leaders[hop]], leaders[hop]);
        }
        hop
    };
    let mut joints = Vec::new();
    for PacketStream { paths, .. } in streams {
        for (path, back) in [(&paths[0], &paths[1]), (&paths[1], &paths[0])] {
            // An endpoint sends on one hop and hears from the other, with no delay between.
            joints.push((None, [path[0].0, back[back.len() - 1].0]));
            joints.extend(path.windows(2).map(|pair| {
                (Some(pair[0].2).filter(|delay| *delay >= min_delay), [pair[0].0, pair[1].0])
            }));
        }
    }
    joints.sort_unstable();
    for (delay, hops) in joints {
        let [one, other] = hops.map(|hop| leader(&mut leaders, hop));
        if one != other && (delay.is_none() || loads[one] + loads[other] <= max_load) {
            leaders[other] = one;
            loads[one] += loads[other];
        }
    }
    (0..leaders.len()).map(|hop| leader(&mut leaders, hop)).collect()
}

/// The heaviest cluster first, each to the thread that has least. Returns each hop's thread, and each thread's load.
fn deal(clusters: &[usize], loads: &[f64], max_parts: usize) -> (Vec<u8>, Vec<f64>) {
    let mut weights = vec![0.0; clusters.iter().max().map_or(0, |last| last + 1)];
    clusters.iter().zip(loads).for_each(|(&cluster, load)| weights[cluster] += load);
    let mut order = Vec::from_iter((0..weights.len()).filter(|&cluster| weights[cluster] > 0.0));
    order.sort_by_number(|&place| -weights[place]);
    let mut owners = vec![0; weights.len()];
    let mut shares = vec![0.0f64; max_parts.min(order.len()).max(1)];
    for cluster in order {
        let part = (0..shares.len())
            .min_by(|&one, &other| shares[one].total_cmp(&shares[other]))
            .unwrap_or(0);
        owners[cluster] = part as u8;
        shares[part] += weights[cluster];
    }
    (clusters.iter().map(|&cluster| owners[cluster]).collect(), shares)
}
