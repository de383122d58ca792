//! An estimate of transmission and queueing. Flows past slow start fill a link that they want more of than it
//! has, until the wait holds their windows to its capacity, or the queue is as long as it gets.

use crate::model::scenario::Scenario;
use crate::sim::paths::Paths;

/// What one such flow asks of its path. Rates are in bytes per second.
#[derive(Clone, Copy)]
pub(super) struct Pressure {
    pub path_id: usize,
    pub rtt: f64,
    /// By its window alone, and the capacity of its narrowest link.
    pub wanted: f64,
    pub narrowest: f64,
}

/// Sums over the flows on a hop.
#[derive(Clone, Copy, Default)]
struct Sums {
    flows: f64,
    rtt: f64,
    wanted: f64,
    /// What can reach it past the other links.
    arriving: f64,
}

pub(super) struct Queues {
    sums: Vec<Sums>,
    /// By hop, in seconds.
    longest: Vec<f64>,
    /// A full packet and an ACK, in bytes.
    sizes: [f64; 2],
}

impl Queues {
    pub fn new(scenario: &Scenario) -> Self {
        let size = scenario.tcp.packet_size();
        let links = scenario.links.directions().iter();
        let longest =
            links.map(|link| if link.is_fatpipe() { 0.0 } else { link.standing_delay(size) });
        Self {
            sums: vec![Sums::default(); scenario.links.directions().len()],
            longest: longest.collect(),
            sizes: [size.into(), scenario.tcp.header.into()],
        }
    }

    /// `sign` is 1 as it begins, and -1 as it ends.
    pub fn press(
        &mut self,
        paths: &Paths<'_>,
        &Pressure { path_id, rtt, wanted, narrowest }: &Pressure,
        sign: f64,
    ) {
        let hops = &paths.network.hops[path_id];
        let tightest = hops.iter().min_by(|&&one, &&other| {
            paths.network.capacities[one].total_cmp(&paths.network.capacities[other])
        });
        for hop in hops {
            let sums = &mut self.sums[*hop];
            let arriving = if Some(hop) == tightest { wanted } else { wanted.min(narrowest) };
            *sums = match sums.flows + sign {
                0.0 => Sums::default(),
                flows => Sums {
                    flows,
                    rtt: sums.rtt + sign * rtt,
                    wanted: sums.wanted + sign * wanted,
                    arriving: sums.arriving + sign * arriving,
                },
            };
        }
    }

    /// In seconds, for a packet on a path and for its ACK on the way back.
    pub fn delays(&self, paths: &Paths<'_>, path_id: usize) -> [f64; 2] {
        let on_hop = |hop: usize, size: f64| {
            let Sums { flows, rtt, wanted, arriving } = self.sums[hop];
            let capacity = paths.states[hop].capacity.0 / 8.0;
            let wait = if arriving > 1.001 * capacity {
                (rtt / flows * (wanted / capacity - 1.0)).min(self.longest[hop])
            } else {
                0.0
            };
            size / capacity + wait
        };
        [0, 1].map(|back| {
            let hops = paths.network.hops[path_id ^ back].iter();
            hops.map(|&hop| on_hop(hop, self.sizes[back])).sum()
        })
    }
}
