//! A checked network and the traffic on it, with every default filled in.

mod annotated;
mod carried;
mod classifier;
mod document;
mod engines;
mod generated;
mod group;
mod keys;
mod limit;
mod link;
mod mesonet;
mod outline;
mod population;
mod read;
mod routing;
mod scaling;
mod size;
mod sources;
mod sweep;
#[cfg(test)]
mod tests;
mod web;
mod write;

use serde_json::Value;
use std::fmt::Display;
use std::path::PathBuf;

pub(crate) use annotated::toml_string;
pub(crate) use carried::carrying;
pub(crate) use document::Document;
pub(crate) use engines::{Engine, Engines, SharingModel, SyncMode};
pub(crate) use generated::Generated;
pub(crate) use group::Group;
pub(crate) use limit::Limit;
pub(crate) use link::{Change, Link, LinkKind, LinkState};
pub(crate) use population::{ConstantRate, Population};
pub(crate) use read::links::MIN_DEFAULT_BUFFER;
pub(crate) use routing::{GroupPath, Routing};
pub(crate) use sources::{Site, Sources};
pub(crate) use sweep::SweepKeys;
pub(crate) use web::{Balancer, Farm, Users};

use crate::base::scale::{Law, Role, Scaling};
use crate::base::units::{Capacity, Delay, FlowRate, TraceTime};
use crate::model::flow::{Flow, TraceSummary};
use crate::model::sample_design::{Draw, LinkMatch};
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::TcpSettings;

/// For editors. A test holds it to the keys that are read.
pub(crate) const SCHEMA: &str = include_str!("scenario.schema.json");

/// The version of the file format.
const VERSION: u64 = 1;

const DEFAULT_HOST_RATE: FlowRate = FlowRate(10e9);
/// Links with no longer a round trip, and nothing beyond them, are taken to reach the hosts.
const MAX_DATA_CENTRE_RTT: f64 = 1e-3;
/// What `ingest --anonymize` calls a group, with its place in the scenario from 1.
pub(crate) const GROUP_ALIAS: &str = "group_";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Scenario {
    pub duration: TraceTime,
    pub warmup: TraceTime,
    /// Of the series.
    pub interval: TraceTime,
    pub seed: u64,
    /// How long routes take to follow a failure or a repair.
    pub reroute_after: Delay,
    /// What groups inherit.
    pub tcp: TcpSettings,
    /// The duplex ones, then the wires, then the routers.
    pub links: Vec<Link>,
    pub groups: Vec<Group>,
    /// An index of those.
    pub classifier: classifier::Classifier,
    pub farms: Vec<Farm>,
    pub sources: Option<Sources>,
    /// If set, each link stands for a level of it.
    pub generated: Option<Generated>,
    pub engines: Engines,
    pub routing: Routing,
    pub traffic: Traffic,
    pub nodes: usize,
    /// Set if this is the small twin of another scenario.
    pub scaled: Option<Scaled>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Traffic {
    pub flows: Vec<PathBuf>,
    /// How many times the traffic that it states is replayed.
    pub growth: f64,
    /// Whether a flow's own `rtt` overrides that of its group.
    pub own_rtt: bool,
    /// Whether a flow on the far `side` is opened from its group's `to`.
    pub own_side: bool,
    /// Whether a flow keeps its `mss` and `header_bytes`, `receive_window`, `max_rate` and `exchanges`.
    pub own_mss: bool,
    pub own_window: bool,
    pub own_rate: bool,
    pub own_exchanges: bool,
    /// Whether starts that a coarse clock rounded are spread over its step.
    pub spreads_starts: bool,
    /// Of a trace's senders, at full scale. `None` leaves it to [`Scenario::host_rate`].
    pub host_rate: Option<FlowRate>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scaled {
    pub law: Law,
    /// The sample that it was scaled for.
    pub draw: Draw,
}

impl Scenario {
    pub fn scaling(&self) -> Scaling {
        self.scaled.map_or(Scaling::NONE, Scaled::scaling)
    }

    pub fn replica(&self) -> u32 {
        self.scaled.map_or(0, |scaled| scaled.draw.replica)
    }

    pub fn hops(&self) -> impl Iterator<Item = DirectedLinkId> + use<> {
        (0..2 * self.links.len() as u32).map(DirectedLinkId)
    }

    /// The hops that have a queue, and so figures.
    pub fn queues(&self) -> impl Iterator<Item = DirectedLinkId> {
        self.hops().filter(|&hop| {
            self.links[hop.link()].part != LinkKind::Wire && self.queue_of(hop) == hop
        })
    }

    /// A router has one for both directions.
    pub fn queue_of(&self, hop: DirectedLinkId) -> DirectedLinkId {
        DirectedLinkId(hop.0 & !u32::from(self.links[hop.link()].part == LinkKind::Router))
    }

    /// Whether any flows come to an end by themselves, and so have a size and a completion time.
    pub fn has_finite_flows(&self) -> bool {
        !self.traffic.flows.is_empty() || self.waiting_population() > 0
    }

    pub fn has_routers(&self) -> bool {
        self.links.last().is_some_and(|link| link.part != LinkKind::Duplex)
    }

    pub fn hop_name(&self, hop: DirectedLinkId) -> String {
        let link = &self.links[hop.link()];
        if self.queue_of(hop).0.is_multiple_of(2) {
            link.name()
        } else {
            format!("{}>{}", link.to, link.from)
        }
    }

    /// How many wait for one flow to end before they start the next.
    pub fn waiting_population(&self) -> u64 {
        self.groups.iter().map(Group::user_count).sum::<u64>()
            + self.sources.as_ref().map_or(0, Sources::count)
    }

    /// The first group that claims a flow.
    pub fn claimant(&self, flow: &Flow) -> Option<usize> {
        self.classifier.claimant(&self.groups, flow)
    }

    /// The group that an anonymized table means by this name.
    pub fn aliased(&self, name: &str) -> Option<usize> {
        let place = name.strip_prefix(GROUP_ALIAS)?.parse::<usize>().ok()?.checked_sub(1)?;
        (place < self.groups.len()).then_some(place)
    }

    /// `None` if it is in none.
    pub fn group_of(&self, flow: &Flow) -> Option<usize> {
        let found = match flow.group.as_deref() {
            Some(name) => self.classifier.named(name).or(self.aliased(name)),
            None => self.claimant(flow),
        };
        let takes_the_rest =
            |group: &Group| group.is_default || (self.groups.len() == 1 && group.claims.is_empty());
        found.or_else(|| self.groups.iter().position(takes_the_rest))
    }

    /// At full scale: the most that a sender of a group's trace flows sends. `None` if the links decide.
    pub fn host_rate(&self, group: &Group) -> Option<FlowRate> {
        let rtt = self.scaling().undo(Role::Delay, group.rtt.0);
        let reaches_hosts =
            rtt <= MAX_DATA_CENTRE_RTT && group.rtt.0 <= group.path.round_trip.0 * (1.0 + 1e-9);
        self.traffic.host_rate.or((!reaches_hosts).then_some(DEFAULT_HOST_RATE))
    }

    pub fn long_lived_flows(&self) -> u64 {
        self.groups.iter().map(Group::long_lived_flows).sum()
    }

    /// Those that start within the run, on average.
    pub fn expected_long_lived_flows(&self) -> f64 {
        let starting = |batch: &Population| {
            let end = batch.stop.map_or(self.duration.0, |stop| stop.0.min(self.duration.0));
            let time = end - batch.start.0;
            if time > 0.0 { batch.count as f64 * (time / batch.spread.0).min(1.0) } else { 0.0 }
        };
        self.groups.iter().flat_map(|group| &group.populations).map(starting).sum()
    }

    /// In seconds: the median of the trace's round trips, or else the longest of the groups'.
    pub fn typical_rtt(&self, trace: Option<&TraceSummary>) -> f64 {
        let measured = trace.and_then(|trace| trace.median_rtt).filter(|_| self.traffic.own_rtt);
        let of_groups = || self.groups.iter().map(|group| group.rtt.0).fold(0.0, f64::max);
        measured.map_or_else(of_groups, |rtt| self.scaling().apply(Role::Delay, rtt))
    }

    /// By link; or nothing, if no link was matched to a sample.
    pub fn matched(&self) -> Vec<LinkMatch> {
        let has_any = self.links.iter().any(|link| link.matched.is_some());
        self.links
            .iter()
            .filter(|_| has_any)
            .map(|link| link.matched.unwrap_or(LinkMatch::EXACT))
            .collect()
    }

    /// The groups that have a route over a link, once for each such route.
    pub fn crossing(&self, link: usize) -> impl Iterator<Item = &Group> {
        self.routing.over_link(link).map(|path| &self.groups[path.group])
    }

    /// The least capacity on a path.
    pub fn bottleneck(&self, hops: &[DirectedLinkId]) -> Capacity {
        Capacity(
            hops.iter().map(|hop| self.links[hop.link()].capacity.0).fold(f64::INFINITY, f64::min),
        )
    }

    /// The first hop that has it.
    pub fn slowest(&self, hops: &[DirectedLinkId]) -> Option<DirectedLinkId> {
        let least = self.bottleneck(hops);
        hops.iter().copied().find(|hop| self.links[hop.link()].capacity == least)
    }

    /// Whether it has traffic without a trace.
    pub fn has_populations(&self) -> bool {
        self.groups.iter().any(Group::has_populations)
    }

    /// Why a part of the run cannot be simulated without all that came before, if it cannot.
    pub fn memory(&self) -> Option<&'static str> {
        let reasons = [
            (self.has_changes(), "links change"),
            (self.waiting_population() > 0, "users or sources wait for their flows"),
            (self.has_routers(), "the load profile does not model routers"),
            (!self.farms.is_empty(), "requests wait for servers"),
            (self.engines.chosen == Engine::Fluid, "the fluid engine carries no flows in"),
            (self.engines.chosen == Engine::Testbed, "real TCP cannot begin in mid-flow"),
        ];
        reasons.into_iter().find_map(|(holds, reason)| holds.then_some(reason))
    }

    /// The changes of all links, in order of time.
    pub fn link_states(&self) -> Vec<(f64, usize, LinkState)> {
        let links = self.links.iter().enumerate();
        let mut all = Vec::from_iter(links.flat_map(|(index, link)| {
            link.states().map(move |(time, state)| (time, index, state))
        }));
        all.sort_by(|one, other| one.0.total_cmp(&other.0));
        all
    }

    pub fn has_changes(&self) -> bool {
        self.links.iter().any(|link| !link.changes.is_empty())
    }
}

impl Scaled {
    fn scaling(self) -> Scaling {
        Scaling { alpha: self.draw.alpha, law: self.law }
    }
}

#[cfg(test)]
impl Scenario {
    pub fn from_text(text: &str) -> crate::base::error::Result<Self> {
        Document::parse(text.into(), "test.toml".as_ref())?.resolve(None)
    }
}

pub(super) fn text(quantity: impl Display) -> Value {
    quantity.to_string().into()
}
