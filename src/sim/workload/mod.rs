//! What every engine consumes: flows placed on routes, in order of their start.

mod farms;
mod ideal;
mod long_lived;
mod pieces;
mod placed;
mod placement;
pub(crate) mod schedule;
mod slice;
mod sources;
mod users;

use std::sync::Arc;

pub(crate) use farms::Farms;
use pieces::Pieces;
pub(crate) use placed::{GivenEnds, Load, Original, PlacedFlow};
pub(crate) use placement::Placement;
use schedule::Route;
pub(crate) use users::{FIRST_ID_OF_USERS, UserPopulation};

use crate::base::error::Result;
use crate::base::random::{Purpose, Seed};
use crate::base::scale::Scaling;
use crate::base::sorting::SortByNumber;
use crate::base::units::FlowRate;
use crate::model::flow::{Flow, Flows, no_flows};
use crate::model::scenario::{Engine, Group, Scenario};
use crate::protocol::transport::{Algorithm, TcpSettings};

pub(crate) struct Workload<'a> {
    pub scenario: &'a Scenario,
    pub seed: Seed,
    trace: Flows,
    /// The next of the trace, if a long-lived flow or a piece came before it.
    held: Option<Flow>,
    /// The latest first.
    long_lived: Vec<PlacedFlow>,
    pieces: Pieces,
    default_group: Option<u32>,
    has_claims: bool,
    has_other_routes: bool,
    /// By group, the place of its first algorithm in [`Self::tcp_choices`].
    first_choices: Vec<u32>,
    scaling: Scaling,
    /// By group, at full scale: the rate of its senders, where that can hold them back.
    host_rates: Vec<Option<FlowRate>>,
    /// By route, at the capacity of the full-scale network.
    empty_routes: Arc<[Route]>,
    /// Set if only a slice of the scenario is run.
    pub slice: Option<slice::Window>,
    pub placement: Placement,
    /// The most that an engine may use.
    pub threads: usize,
    /// False only if it is known to have none.
    pub has_trace: bool,
    /// The link whose packets the observer is to see.
    pub captured_link: Option<usize>,
}

impl<'a> Workload<'a> {
    /// `trace` holds only the flows to replay, at full scale.
    pub fn new(scenario: &'a Scenario, trace: Flows) -> Self {
        let workload = Self::of_trace_alone(scenario);
        // The fluid engine takes populations as they are, at a cost that does not depend on their size.
        let groups = (0..)
            .zip(scenario.groups.iter())
            .zip(&workload.first_choices)
            .filter(|_| scenario.engines.chosen != Engine::Fluid);
        let mut long_lived: Vec<PlacedFlow> = groups
            .flat_map(|((index, group), &choice)| {
                long_lived::of_group(scenario, index, group, choice, workload.seed)
            })
            .collect();
        long_lived.sort_by_number(|item| item.start);
        long_lived.reverse();
        Self { has_trace: trace.size_hint().1 != Some(0), trace, long_lived, ..workload }
    }

    /// Without flows of its own, to [`Self::admit`] those of a trace.
    pub fn of_trace_alone(scenario: &'a Scenario) -> Self {
        let seed = Seed(scenario.seed).derive(Purpose::Replica, scenario.replica().into());
        let (mut first_choices, mut next) = (Vec::new(), 0);
        for groups in with_same_tcp(scenario) {
            first_choices.extend(groups.iter().map(|_| next));
            next += groups[0].tcp.algorithms.len() as u32;
        }
        Self {
            scenario,
            seed,
            trace: no_flows(),
            held: None,
            long_lived: Vec::new(),
            pieces: Pieces::default(),
            default_group: scenario
                .groups
                .iter()
                .position(|group| group.is_default)
                .map(|index| index as u32),
            has_claims: scenario.groups.iter().any(|group| !group.claims.is_empty()),
            has_other_routes: scenario.routing.paths.len() > scenario.groups.len(),
            first_choices,
            scaling: scenario.scaling(),
            host_rates: scenario
                .groups
                .iter()
                .map(|group| placement::binding_host_rate(scenario, group))
                .collect(),
            empty_routes: scenario
                .routing
                .paths
                .iter()
                .map(|path| Route::unthinned(scenario, path))
                .collect(),
            slice: None,
            placement: Placement::default(),
            threads: 1,
            has_trace: false,
            captured_link: None,
        }
    }

    /// The groups' settings, once with each of their algorithms.
    pub fn tcp_choices(&self) -> impl Iterator<Item = (&'a TcpSettings, Algorithm)> + use<'a> {
        let settings = with_same_tcp(self.scenario).map(|groups| &groups[0].tcp);
        settings.flat_map(|tcp| tcp.algorithms.iter().map(move |&(algorithm, _)| (tcp, algorithm)))
    }

    /// Stands for a flow that a real program sends in a group.
    #[cfg(target_os = "linux")]
    pub fn guest_flow(&self, group: u32) -> PlacedFlow {
        let (own, load) = (
            &self.scenario.groups[group as usize],
            Load::Transfer { bytes: [0; 2], max_rate: None },
        );
        let (tcp, weight) = (self.first_choices[group as usize], self.scenario.weight_of(own));
        PlacedFlow {
            tcp,
            weight,
            ..PlacedFlow::between(self.scenario, own.ends, 0.0, own.rtt, load)
        }
    }

    /// The next flow to start within the run.
    pub fn next(&mut self) -> Result<Option<PlacedFlow>> {
        let mut flow = None;
        self.read_next(&mut flow).map(|()| flow)
    }

    /// Likewise into `upcoming`. A flow is large, so it is made where it will stay.
    pub fn read_next(&mut self, upcoming: &mut Option<PlacedFlow>) -> Result<()> {
        loop {
            let next =
                if self.held.is_none() { self.trace.next() } else { self.held.take().map(Ok) };
            let flow = match next {
                Some(Ok(ref flow)) => flow,
                Some(Err(error)) => return Err(error),
                None => {
                    (self.trace, *upcoming) = (no_flows(), self.next_waiting());
                    return Ok(());
                }
            };
            let start = || self.slice.map_or(flow.start, |window| window.own_time(flow.start));
            if self.pieces.next_start().min(self.next_long_lived_start()) < start() {
                (self.held, *upcoming) = (Some(flow.clone()), self.next_waiting());
                return Ok(());
            }
            self.admit_into(flow, upcoming)?;
            let Some(placed) = upcoming else { continue };
            placed.original.ideal_fct = self.ideal_fct(placed);
            self.slice.inspect(|window| window.carry_in(placed, flow.part.left.into()));
            if !placed.own.bursts.is_empty() {
                let end = self.slice.map_or(self.scenario.duration.0, |window| window.duration);
                *upcoming = upcoming.take().and_then(|placed| self.pieces.add(placed, end));
            }
            if upcoming.is_some() {
                return Ok(());
            }
        }
    }

    #[inline]
    fn next_long_lived_start(&self) -> f64 {
        self.long_lived.last().map_or(f64::INFINITY, |first| first.start)
    }

    fn next_waiting(&mut self) -> Option<PlacedFlow> {
        if self.pieces.next_start() < self.next_long_lived_start() {
            self.pieces.pop()
        } else {
            self.next_long_lived()
        }
    }

    /// There may be millions, so their room is given back as the engine takes them.
    fn next_long_lived(&mut self) -> Option<PlacedFlow> {
        if 8 * self.long_lived.len() < 7 * self.long_lived.capacity() {
            self.long_lived.shrink_to_fit();
        }
        self.long_lived.pop()
    }

    /// `None` also where the engine has no TCP, and works out its own.
    fn ideal_fct(&self, flow: &PlacedFlow) -> Option<f64> {
        // A part takes as long as its whole would, with its share of each link.
        let route =
            &self.empty_routes[flow.route as usize].thinned(1.0 / f64::from(flow.original.parts));
        let engines = self.scenario.engines;
        let is_needed = engines.has_tcp() || !flow.own.exchanges.is_empty();
        let stores_and_forwards = engines.chosen.has_packets()
            || (engines.chosen == Engine::Flow && engines.flow.model.has_queueing());
        let of = |flow: &PlacedFlow| match stores_and_forwards {
            true => ideal::fct(flow, route),
            false => schedule::lay(flow, route, |_| {}) - flow.start,
        };
        (flow.is_controlled() && is_needed).then(|| {
            if flow.own.bursts.is_empty() {
                return of(flow);
            }
            flow.placed_pieces()
                .map(|piece| piece.start - flow.start + of(&piece))
                .fold(0.0, f64::max)
        })
    }
}

fn with_same_tcp(scenario: &Scenario) -> impl Iterator<Item = &[Group]> {
    scenario.groups.chunk_by(|one, next| one.tcp == next.tcp)
}
