//! All routes end to end in one table, so that a packet needs only its place in it.

use crate::base::units::{Clock, Span};
use crate::model::scenario::{LinkKind, RoutedPath, Scenario};
use crate::model::topology::DirectedLinkId;
use crate::protocol::qdisc::QueueSettings;

#[derive(Clone, Copy)]
pub(in crate::sim::packet) struct Step {
    pub hop: DirectedLinkId,
    pub is_last: bool,
    /// Whether its flows were not thinned with the links.
    pub is_foreground: bool,
    /// The delay of the wires that follow it, which take no step of their own.
    pub beyond: Span,
}

#[derive(Clone, Copy)]
pub(in crate::sim::packet) enum OtherStep {
    Link(Step),
    /// Where failures move flows, each packet is routed as it enters the network. It then leaves
    /// by an event of its own, since an endpoint that hears from several links cannot run ahead.
    Enter {
        home: u32,
        is_back: bool,
    },
    Exit,
}

/// The routes of plain links come first, so one comparison tells the inner loop that an event is
/// neither a task nor a packet that needs more care.
pub(in crate::sim::packet) struct RouteTable {
    plain: Vec<Step>,
    others: Vec<OtherStep>,
    /// For each route, the first step of the way there and of the way back.
    entries: Vec<[u32; 2]>,
}

impl RouteTable {
    pub fn new(
        scenario: &Scenario,
        clock: Clock,
        is_plain: impl Fn(DirectedLinkId) -> bool,
    ) -> Self {
        let routing = &scenario.routing;
        let steps = |path, is_back, ends_there| steps(scenario, clock, path, is_back, ends_there);
        let (plain, others): (Vec<_>, Vec<_>) =
            (0..).zip(&routing.paths).partition(|(route, path)| {
                !routing.moves(*route)
                    && !is_foreground(scenario, path)
                    && path.hops.iter().all(|&hop| is_plain(hop))
            });
        let entries = vec![[0; 2]; routing.paths.len()];
        let mut routes = Self { plain: Vec::new(), others: Vec::new(), entries };
        for (route, path) in plain {
            routes.entries[route as usize] = [false, true].map(|is_back| {
                let first = routes.plain.len() as u32;
                routes.plain.extend(steps(path, is_back, true));
                first
            });
        }
        for (home, path) in others {
            routes.entries[home as usize] = [false, true].map(|is_back| {
                let first = (routes.plain.len() + routes.others.len()) as u32;
                let moves = routing.moves(home);
                routes.others.extend(moves.then_some(OtherStep::Enter { home, is_back }));
                let links = steps(path, is_back, !moves);
                routes.others.extend(links.into_iter().map(OtherStep::Link));
                routes.others.extend(moves.then_some(OtherStep::Exit));
                first
            });
        }
        routes
    }

    /// The places of packets lie below this.
    pub fn places(&self) -> u32 {
        (self.plain.len() + self.others.len()) as u32
    }

    pub fn entries(&self, route: u32) -> [u32; 2] {
        self.entries[route as usize]
    }

    #[inline(always)]
    pub fn plain_step(&self, place: u32) -> Option<Step> {
        self.plain.get(place as usize).copied()
    }

    /// `None` where a packet is on no link.
    #[inline(always)]
    pub fn link_step(&self, place: u32) -> Option<Step> {
        self.plain_step(place).or_else(|| {
            if let OtherStep::Link(step) = self.other_step(place) { Some(step) } else { None }
        })
    }

    /// The links of a route that failures do not move: there, or back.
    pub fn steps_of(&self, route: u32, is_back: bool) -> Vec<Step> {
        let mut steps = Vec::new();
        while steps.last().is_none_or(|step: &Step| !step.is_last)
            && let Some(step) =
                self.link_step(self.entries(route)[usize::from(is_back)] + steps.len() as u32)
        {
            steps.push(step);
        }
        steps
    }

    pub fn other_step(&self, place: u32) -> OtherStep {
        self.others[place as usize - self.plain.len()]
    }
}

fn is_foreground(scenario: &Scenario, path: &RoutedPath) -> bool {
    scenario.weight_of(&scenario.groups[path.group]) < 1.0
}

fn steps(
    scenario: &Scenario,
    clock: Clock,
    path: &RoutedPath,
    is_back: bool,
    ends_there: bool,
) -> Vec<Step> {
    let (hops, is_foreground) = (&path.hops, is_foreground(scenario, path));
    let mut steps: Vec<Step> = Vec::new();
    for count in 1..=hops.len() {
        let hop = if is_back { hops[hops.len() - count].reversed() } else { hops[count - 1] };
        let hop = scenario.queue_of(hop);
        let link = &scenario.links[hop];
        match steps.last_mut() {
            // Other queues may be served by events of their own, which know only their link's delay.
            Some(last)
                if link.kind == LinkKind::Wire
                    && scenario.links[last.hop].queue == QueueSettings::DropTail =>
            {
                last.beyond.0 += clock.span(link.delay.0).0
            }
            _ => steps.push(Step { hop, is_last: false, is_foreground, beyond: Span(0) }),
        }
    }
    steps.last_mut().into_iter().for_each(|last| last.is_last = ends_there);
    steps
}
