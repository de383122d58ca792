//! The tree of Yaun, Carothers and others ("Large-Scale TCP Models Using Optimistic Parallel Simulation").

use super::{Fabric, Routes, Shape};
use crate::model::topology::Hop;

pub(super) fn build(shape: &Shape, fanout: u32) -> Fabric {
    let mut fabric = Fabric::without_links(shape, fanout);
    let (all, mut mesh) = (fabric.firsts[3], vec![Hop(0); (fanout * fanout) as usize]);
    fabric.links.extend((fanout..all).map(|router| [router, router / fanout - 1]));
    for (one, other) in (0..fanout).flat_map(|one| (one + 1..fanout).map(move |other| (one, other)))
    {
        let hop = Hop(fabric.first_of_hosts());
        mesh[(one * fanout + other) as usize] = hop;
        mesh[(other * fanout + one) as usize] = hop.reversed();
        fabric.links.push([one, other]);
    }
    Fabric { pops: (fabric.firsts[2]..all).collect(), routes: Routes::Tree(mesh), ..fabric }
}

/// Down if the host is below the router, and else up or across.
#[inline(always)]
pub(super) fn onward(fabric: &Fabric, mesh: &[Hop], router: u32, host: u32) -> Hop {
    let (fanout, first_pop) = (fabric.hosts_per_pop, fabric.firsts[2]);
    let pop = first_pop + host / fanout;
    if router >= first_pop {
        return if router == pop {
            fabric.up_from_host(host).reversed()
        } else {
            fabric.up_from(router)
        };
    }
    let middle = pop / fanout - 1;
    if router >= fanout {
        return if router == middle {
            fabric.up_from(pop).reversed()
        } else {
            fabric.up_from(router)
        };
    }
    let top = middle / fanout - 1;
    if router == top {
        fabric.up_from(middle).reversed()
    } else {
        mesh[(router * fanout + top) as usize]
    }
}
