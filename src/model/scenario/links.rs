//! All links of a network, and the three lists in which a file has them.

use std::borrow::Borrow;
use std::ops::{Index, IndexMut};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::link::{DirectedLink, LinkKind, MAX_COST, MAX_RATE};
use crate::base::scale::{Scale, Scaling};
use crate::base::settings::{apply, is_default, unscaled_table};
use crate::base::units::{Buffer, Capacity, Delay};
use crate::model::topology::DirectedLinkId;

/// Both directions of the duplex links, then of the wires, then of the routers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(from = "Lists", into = "Lists")]
pub(crate) struct Links(Vec<DirectedLink>);

impl Links {
    /// Each has two directions.
    pub fn count(&self) -> usize {
        self.0.len() / 2
    }

    /// In the order of [`DirectedLinkId`].
    pub fn directions(&self) -> &[DirectedLink] {
        &self.0
    }

    /// Of each link, the direction that the file names.
    pub fn forward(&self) -> impl Iterator<Item = &DirectedLink> + Clone {
        self.0.iter().step_by(2)
    }

    pub fn both_ways(&self, link: usize) -> &[DirectedLink] {
        &self.0[2 * link..][..2]
    }

    pub fn both_ways_mut(&mut self, link: usize) -> &mut [DirectedLink] {
        &mut self.0[2 * link..][..2]
    }

    /// In either direction.
    pub fn any(&self, test: impl Fn(&DirectedLink) -> bool) -> bool {
        self.0.iter().any(test)
    }

    /// The propagation along a path, and back.
    #[inline]
    pub fn round_trip(&self, hops: &[DirectedLinkId]) -> Delay {
        let add = |[there, back]: [f64; 2], &hop: &DirectedLinkId| {
            [there + self[hop].delay.0, back + self[hop.reversed()].delay.0]
        };
        let [there, back] = hops.iter().fold([0.0; 2], add);
        Delay(there + back)
    }
}

impl<Id: Borrow<DirectedLinkId>> Index<Id> for Links {
    type Output = DirectedLink;

    #[inline]
    fn index(&self, hop: Id) -> &DirectedLink {
        &self.0[hop.borrow().index()]
    }
}

impl IndexMut<DirectedLinkId> for Links {
    fn index_mut(&mut self, hop: DirectedLinkId) -> &mut DirectedLink {
        &mut self.0[hop.index()]
    }
}

impl Scale for Links {
    fn scaled(&self, by: Scaling) -> Self {
        Self(self.0.scaled(by))
    }
}

#[apply(unscaled_table)]
struct Lists {
    /// Each is duplex, with a queue each way.
    #[serde(skip_serializing_if = "is_default")]
    link: Vec<DirectedLink>,
    /// Links with a delay, and no queue.
    #[serde(skip_serializing_if = "is_default")]
    wire: Vec<Wire>,
    /// Nodes with one queue for all that crosses them.
    #[serde(skip_serializing_if = "is_default")]
    router: Vec<Router>,
}

#[apply(unscaled_table)]
struct Wire {
    /// A node.
    #[schemars(example = &"r1")]
    from: String,
    /// Another node.
    #[schemars(example = &"r2")]
    to: String,
    /// Of propagation, one way.
    delay: Delay,
    /// Flows take the paths of least cost.
    #[default(1)]
    #[schemars(range(min = 1, max = MAX_COST))]
    cost: u32,
}

#[apply(unscaled_table)]
struct Router {
    /// Its node.
    #[schemars(example = &"r1")]
    name: String,
    /// Every packet counts as a full one.
    #[schemars(example = &"240Mbps", extend("minimum" = 1, "maximum" = MAX_RATE))]
    capacity: Capacity,
    /// Shared by all its links.
    #[default(Buffer::Packets(0))]
    #[schemars(example = &"1000p")]
    buffer: Buffer,
}

impl From<Lists> for Links {
    fn from(Lists { link, wire, router }: Lists) -> Self {
        let wires = wire.into_iter().map(|Wire { from, to, delay, cost }| {
            let (kind, capacity) = (LinkKind::Wire, Capacity(f64::from(u32::MAX).powi(2)));
            let buffer = Buffer::Packets(u32::MAX.into());
            DirectedLink { kind, from, to, delay, cost, capacity, buffer, ..Default::default() }
        });
        let routers = router.into_iter().map(|Router { name: to, capacity, buffer }| {
            let (kind, from) = (LinkKind::Router, to.clone());
            DirectedLink { kind, from, to, capacity, buffer, ..Default::default() }
        });
        let both_ways = |forward: DirectedLink| {
            let (from, to) = (forward.to.clone(), forward.from.clone());
            [forward.clone(), DirectedLink { from, to, ..forward }]
        };
        Self(link.into_iter().chain(wires).chain(routers).flat_map(both_ways).collect())
    }
}

impl From<Links> for Lists {
    fn from(links: Links) -> Self {
        let mut lists = Self::default();
        for link in links.0.into_iter().step_by(2) {
            let DirectedLink { kind, delay, cost, capacity, buffer, .. } = link;
            match kind {
                LinkKind::Duplex => lists.link.push(link),
                LinkKind::Wire => {
                    lists.wire.push(Wire { from: link.from, to: link.to, delay, cost })
                }
                LinkKind::Router => lists.router.push(Router { name: link.from, capacity, buffer }),
            }
        }
        lists
    }
}
