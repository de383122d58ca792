//! The tree of Yaun, Carothers and others ("Large-Scale TCP Models Using Optimistic Parallel Simulation").

use super::{ForwardingTables, GeneratedTopology, Shape};
use crate::model::topology::DirectedLinkId;

pub(super) fn build(shape: &Shape, fanout: u32) -> GeneratedTopology {
    let mut topology = GeneratedTopology::without_links(shape, fanout);
    let (all, mut mesh) = (topology.firsts[3], vec![DirectedLinkId(0); (fanout * fanout) as usize]);
    topology.links.extend((fanout..all).map(|router| [router, router / fanout - 1]));
    for (one, other) in (0..fanout).flat_map(|one| (one + 1..fanout).map(move |other| (one, other)))
    {
        let hop = DirectedLinkId(topology.first_of_hosts());
        mesh[(one * fanout + other) as usize] = hop;
        mesh[(other * fanout + one) as usize] = hop.reversed();
        topology.links.push([one, other]);
    }
    GeneratedTopology {
        pops: (topology.firsts[2]..all).collect(),
        routes: ForwardingTables::Tree(mesh),
        ..topology
    }
}

/// Down if the host is below the router, and else up or across.
#[inline(always)]
pub(super) fn onward(
    topology: &GeneratedTopology,
    mesh: &[DirectedLinkId],
    router: u32,
    host: u32,
) -> DirectedLinkId {
    let (fanout, first_pop) = (topology.hosts_per_pop, topology.firsts[2]);
    let pop = first_pop + host / fanout;
    if router >= first_pop {
        return if router == pop {
            topology.up_from_host(host).reversed()
        } else {
            topology.up_from(router)
        };
    }
    let middle = pop / fanout - 1;
    if router >= fanout {
        return if router == middle {
            topology.up_from(pop).reversed()
        } else {
            topology.up_from(router)
        };
    }
    let top = middle / fanout - 1;
    if router == top {
        topology.up_from(middle).reversed()
    } else {
        mesh[(router * fanout + top) as usize]
    }
}
