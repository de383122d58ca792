//! A checked network and the traffic on it, with every default filled in.

mod annotated;
mod classifier;
mod conform;
mod document;
mod edit;
mod engines;
mod foreground;
mod generated;
mod group;
mod limit;
mod link;
mod links;
mod mesonet;
mod outline;
mod place;
mod population;
mod read;
mod routing;
mod scaling;
mod schema;
mod size;
mod sources;
mod sweep;
#[cfg(test)]
mod tests;
mod traffic;
mod web;
mod write;

use std::sync::Arc;

pub(crate) use annotated::{carrying, to_toml, toml_string};
pub(crate) use document::{Document, Edit};
pub(crate) use engines::{Engine, Engines, SharingModel, SyncMode};
pub(crate) use foreground::{add_foreground_group, obstacle as foreground_obstacle};
pub(crate) use generated::{Generated, Use, fixed_work};
pub(crate) use group::Group;
pub(crate) use limit::Limit;
pub(crate) use link::{Change, DirectedLink, LinkKind, LinkState};
pub(crate) use links::Links;
pub(crate) use population::{ConstantRate, Population};
pub(crate) use read::links::MIN_DEFAULT_BUFFER;
pub(crate) use routing::{EndsId, RoutedPath, Routing};
pub(crate) use scaling::Scaled;
pub(crate) use schema::schema_text;
pub(crate) use sources::{Site, Sources};
pub(crate) use sweep::SweepTable;
pub(crate) use traffic::Traffic;
pub(crate) use web::{Balancer, Farm, Users};
pub(crate) use write::Written;

use crate::base::scale::{Role, Scaling};
use crate::base::settings::{apply, is_default, table_with_own_scale};
use crate::base::sorting::SortByNumber;
use crate::base::units::{Capacity, Delay, FlowRate, TraceTime};
use crate::model::flow::{Flow, TraceSummary};
use crate::model::sample_design::LinkMatch;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::TcpSettings;

/// The version of the file format.
const VERSION: u64 = 1;
/// TOML's integers are signed.
const MAX_SEED: u64 = i64::MAX as u64;

const DEFAULT_HOST_RATE: FlowRate = FlowRate(10e9);
/// Links with no longer a round trip, and nothing beyond them, are taken to reach the hosts.
const MAX_DATA_CENTRE_RTT: f64 = 1e-3;
/// What `ingest --anonymize` calls a group, with its place in the scenario from 1.
pub(crate) const GROUP_ALIAS: &str = "group_";

#[apply(table_with_own_scale)]
pub(crate) struct Scenario {
    /// Of this format.
    #[default(VERSION)]
    #[schemars(range(min = 1, max = VERSION))]
    version: u64,
    /// The simulated time. Default: the trace's length.
    pub duration: TraceTime,
    /// Left out of the metrics. Default: a tenth of the duration, and at most 10 s.
    pub warmup: TraceTime,
    /// The step of the time series. Default: 1 s for runs from 5 s to an hour.
    pub interval: TraceTime,
    /// Decides all that is random.
    #[default(1)]
    #[schemars(range(min = 0, max = MAX_SEED))]
    pub seed: u64,
    /// How long routes take to follow a failure or a repair.
    #[serde(skip_serializing_if = "is_default")]
    pub reroute_after: Delay,
    /// Written by `shrink scale`, in the small twin of another scenario.
    pub scaled: Option<Scaled>,
    #[serde(rename = "engine", skip_serializing_if = "is_default")]
    pub engines: Engines,
    /// A network that is generated. Each link then stands for a level of it.
    #[serde(rename = "topology")]
    pub generated: Option<Generated>,
    /// What groups inherit.
    pub tcp: TcpSettings,
    #[serde(flatten)]
    pub links: Links,
    /// Hosts that send one file after another to random receivers.
    pub sources: Option<Sources>,
    /// Sets of flows that are reported together.
    #[serde(rename = "group")]
    pub groups: Arc<Vec<Group>>,
    /// Servers behind a balancer.
    #[serde(rename = "farm", skip_serializing_if = "is_default")]
    pub farms: Vec<Farm>,
    /// The trace, and which of its flows' own properties override the scenario.
    pub traffic: Traffic,
    #[serde(skip)]
    pub classifier: Arc<classifier::Classifier>,
    #[serde(skip)]
    pub routing: Arc<Routing>,
    #[serde(skip)]
    pub nodes: usize,
}

impl Scenario {
    pub fn scaling(&self) -> Scaling {
        self.scaled.map_or(Scaling::NONE, Scaled::scaling)
    }

    pub fn replica(&self) -> u32 {
        self.scaled.map_or(0, |scaled| scaled.draw.replica)
    }

    pub fn hops(&self) -> impl Iterator<Item = DirectedLinkId> + use<> {
        (0..self.links.directions().len() as u32).map(DirectedLinkId)
    }

    /// The hops that have a queue, and so figures.
    pub fn queues(&self) -> impl Iterator<Item = DirectedLinkId> {
        self.hops()
            .filter(|&hop| self.links[hop].kind != LinkKind::Wire && self.queue_of(hop) == hop)
    }

    /// A router has one for both directions.
    pub fn queue_of(&self, hop: DirectedLinkId) -> DirectedLinkId {
        DirectedLinkId(hop.0 & !u32::from(self.links[hop].kind == LinkKind::Router))
    }

    /// Whether any flows come to an end by themselves, and so have a size and a completion time.
    pub fn has_finite_flows(&self) -> bool {
        !self.traffic.flows.is_empty() || self.waiting_population() > 0
    }

    pub fn has_routers(&self) -> bool {
        self.links.directions().last().is_some_and(|link| link.kind != LinkKind::Duplex)
    }

    pub fn hop_name(&self, hop: DirectedLinkId) -> String {
        self.links[hop].name()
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
        self.groups.iter().flat_map(Group::populations).map(starting).sum()
    }

    /// In seconds: the median of the trace's round trips, or else the longest of the groups'.
    pub fn typical_rtt(&self, trace: Option<&TraceSummary>) -> f64 {
        let measured = trace.and_then(|trace| trace.median_rtt).filter(|_| self.traffic.own_rtt);
        let of_groups = || self.groups.iter().map(|group| group.rtt.0).fold(0.0, f64::max);
        measured.map_or_else(of_groups, |rtt| self.scaling().apply(Role::Delay, rtt))
    }

    /// By link; or nothing, if no link was matched to a sample.
    pub fn matched(&self) -> Vec<LinkMatch> {
        let has_any = self.links.forward().any(|link| link.matched.is_some());
        let links = self.links.forward().filter(|_| has_any);
        links.map(|link| link.matched.unwrap_or(LinkMatch::EXACT)).collect()
    }

    /// The groups that have a route over a link, once for each such route.
    pub fn crossing(&self, link: usize) -> impl Iterator<Item = &Group> {
        self.routing.over_link(link).map(|path| &self.groups[path.group])
    }

    /// The least capacity on a path.
    pub fn bottleneck(&self, hops: &[DirectedLinkId]) -> Capacity {
        Capacity(hops.iter().map(|hop| self.links[hop].capacity.0).fold(f64::INFINITY, f64::min))
    }

    /// The first hop that has it.
    pub fn slowest(&self, hops: &[DirectedLinkId]) -> Option<DirectedLinkId> {
        let least = self.bottleneck(hops);
        hops.iter().copied().find(|hop| self.links[hop].capacity == least)
    }

    pub fn has_foreground(&self) -> bool {
        self.groups.iter().any(|group| group.is_foreground)
    }

    /// In a thinned network with flows that are not thinned: what each of those, and each of their packets, counts for.
    pub fn foreground_share(&self) -> Option<f64> {
        Some(self.scaling().alpha.get()).filter(|&alpha| alpha < 1.0 && self.has_foreground())
    }

    /// What a flow of a group counts for, beside one of the sample.
    #[inline]
    pub fn weight_of(&self, group: &Group) -> f64 {
        if group.is_foreground { self.scaling().alpha.get() } else { 1.0 }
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
            (self.has_foreground(), "slices could miss the flows of a `foreground` group"),
            (self.has_routers(), "the load profile does not model routers"),
            (!self.farms.is_empty(), "requests wait for servers"),
            (self.engines.chosen == Engine::Fluid, "the fluid engine carries no flows in"),
            (self.engines.chosen == Engine::Testbed, "real TCP cannot begin in mid-flow"),
        ];
        reasons.into_iter().find_map(|(holds, reason)| holds.then_some(reason))
    }

    /// The changes of all links, in order of time, with the state that each leaves in either direction.
    pub fn link_states(&self) -> Vec<(f64, usize, [LinkState; 2])> {
        let links = self.links.directions().as_chunks().0.iter().enumerate();
        let mut all = Vec::from_iter(links.flat_map(|(index, [forward, back])| {
            let both = forward.states().zip(back.states());
            both.map(move |((time, forward), (_, back))| (time, index, [forward, back]))
        }));
        all.sort_by_number(|item| item.0);
        all
    }

    pub fn has_changes(&self) -> bool {
        self.links.any(|link| !link.changes.is_empty())
    }
}

#[cfg(test)]
impl Scenario {
    pub fn from_text(text: &str) -> crate::base::error::Result<Self> {
        Document::parse(text.into(), "test.toml".as_ref())?.resolve(None)
    }
}
