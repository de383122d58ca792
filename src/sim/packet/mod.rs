//! The packet engine: every packet of every flow, on every link that it crosses.

mod arrivals;
mod buckets;
mod calendar;
mod changes;
mod classic_hosts;
mod compact_links;
mod connections;
mod datagram_hosts;
mod dispatch;
mod event;
mod level_meter;
mod linux_hosts;
mod measuring;
mod memory;
mod parallel;
mod part_losses;
mod port;
mod prefetching;
mod report;
mod routes;
mod scheduled_link;
mod slab;
#[cfg(test)]
mod tests;
mod transfers;
mod undo;
mod watching;

use std::sync::Arc;

use arrivals::{Arrivals, Driver};
use calendar::CalendarQueue;
use classic_hosts::{ReceivingEnd, SendingEnd};
use compact_links::CompactLinks;
use connections::Account;
use event::{Event, Slot, Stamp};
use linux_hosts::Connection;
use measuring::LinkMeters;
pub(super) use memory::{check_counts, estimate as memory_needed};
use port::Port;
use routes::RouteTable;
use slab::Slab;
use transfers::Transfer;

use super::Observer;
use super::flow_meter::FlowMeters;
use super::ledger::Reporter;
use super::links::{FifoLink, LinkChanges, ScheduledLink};
use super::timeline::Timeline;
use crate::base::error::Result;
use crate::base::memory::MemoryWatch;
use crate::base::random::Seed;
use crate::base::units::{Instant, Span};
use crate::model::generated::GeneratedTopology;
use crate::model::outcome::{Diagnostics, Execution, Outcome, Work};
use crate::model::scenario::Routing;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::{SackBlocks, Stack, classic, linux};
use crate::sim::workload::{Farms, PlacedFlow, UserPopulation, Workload};

/// The state of one run. A transfer is one direction of a flow of classic TCP or of datagrams;
/// `senders`, `receivers` and `transfers` are indexed by its slot. A flow on the linux stack has a
/// place in `connections` and `accounts` instead.
struct Simulation<'a> {
    timeline: Timeline,
    calendar: CalendarQueue,
    routing: &'a Routing,
    routes: RouteTable,
    changes: LinkChanges,
    links: Vec<FifoLink>,
    /// In a generated network, these stand in for the routes and the links.
    compact: Option<CompactLinks>,
    /// Kept while events may have to be taken back.
    log: undo::UndoLog,
    /// By hop. Where there is one, it stands in for the plain link.
    scheduled_links: Vec<Option<Box<ScheduledLink<Event>>>>,
    /// By hop, for the parts of cut flows.
    drop_weights: Vec<f64>,
    /// Room for the packets that one of those drops.
    dropped: Vec<Event>,
    /// By a flow's `tcp`.
    stacks: Vec<StackChoice>,
    classic_configs: Vec<classic::Config>,
    linux_configs: Vec<linux::Config>,
    connections: Vec<Connection>,
    accounts: Vec<Account>,
    vacant_connections: Vec<Slot>,
    /// The openers of those that are measured in detail.
    detailed: Vec<Slot>,
    senders: Vec<SendingEnd>,
    receivers: Vec<ReceivingEnd>,
    transfers: Vec<Transfer>,
    vacant_transfers: Vec<Slot>,
    /// The contents of those on their way.
    selective_acks: Slab<(u32, SackBlocks)>,
    /// When each datagram that is on its way left.
    datagram_departures: Slab<Instant>,
    opened_pairs: u64,
    meters: FlowMeters,
    work: Work,
    memory: MemoryWatch,
    seed: Seed,
    crowd: UserPopulation<'a>,
    stamp_of_users: Stamp,
    farms: Farms<'a>,
    reporter: Reporter<'a>,
}

struct StackChoice {
    stack: Stack,
    /// Its place among that stack's rules.
    config: u32,
}

pub(crate) fn run(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
) -> Result<(Outcome, Work)> {
    let (scenario, began) = (workload.scenario, std::time::Instant::now());
    let topology = scenario.generated.as_ref().map(|generated| {
        Arc::new(GeneratedTopology::new(&generated.shape, generated.local, Seed(scenario.seed)))
    });
    let mut run = Simulation::new(workload, topology, observer);
    let mut link_meters = LinkMeters::new(scenario, &run)?;
    for (time, user) in run.crowd.arrivals() {
        run.wake_user(user, run.timeline.clock.instant(time));
    }
    let (plan, mut arrivals) =
        (parallel::ThreadPlan::new(workload, &run), Arrivals::new(workload)?);
    let (setup_seconds, began) = (began.elapsed().as_secs_f64(), std::time::Instant::now());
    let mut execution = match &plan {
        Ok(plan) => parallel::run(plan, &mut run, &mut link_meters, &mut arrivals)?,
        Err(reason) => {
            link_meters.play(&mut run, &mut arrivals)?;
            Execution::sequential(run.calendar.served(), reason)
        }
    };
    execution.setup_seconds = setup_seconds;
    execution.events_per_second = execution.events as f64 / began.elapsed().as_secs_f64().max(1e-9);
    // Flows that start at the very end are reported too, as unfinished.
    while arrivals.upcoming.is_some() {
        let end = run.timeline.end;
        arrivals.start_next(&mut run, end)?;
    }
    run.calendar = CalendarQueue::new();
    for slot in 0..run.transfers.len() as Slot {
        run.close_flow(slot, None)?;
    }
    for place in 0..run.connections.len() as Slot {
        run.finish_connection(2 * place, None)?;
    }
    let (mut subjects, link_transmissions) = link_meters.finish(&mut run);
    subjects.extend(run.meters.finish(scenario));
    subjects.extend(run.farms.finish());
    run.reporter.observer.remarked(Diagnostics {
        warnings: parallel::doubt(scenario, &plan).into_iter().collect(),
        execution: Some(execution),
        lateness: None,
    });
    Ok((run.timeline.outcome(subjects), Work { link_transmissions, ..run.work }))
}

impl<'a> Simulation<'a> {
    fn new(
        workload: &Workload<'a>,
        topology: Option<Arc<GeneratedTopology>>,
        observer: &'a mut dyn Observer,
    ) -> Self {
        let (scenario, seed) = (workload.scenario, workload.seed);
        let timeline = Timeline::new(workload);
        let (clock, packet_size) = (timeline.clock, scenario.tcp.packet_size());
        let link = |hop: DirectedLinkId| {
            FifoLink::new(&scenario.links[hop.link()], hop, packet_size, clock, seed)
        };
        let scheduled_link = |hop: DirectedLinkId| {
            ScheduledLink::new(&scenario.links[hop.link()], hop, packet_size, clock, seed)
                .map(Box::new)
        };
        let scheduled_links: Vec<_> = scenario.hops().map(scheduled_link).collect();
        let (mut stacks, mut classic_configs, mut linux_configs) =
            (Vec::new(), Vec::new(), Vec::new());
        for (settings, algorithm) in workload.tcp_choices() {
            let place = if settings.stack == Stack::Linux {
                linux_configs.len()
            } else {
                classic_configs.len()
            };
            stacks.push(StackChoice { stack: settings.stack, config: place as u32 });
            match settings.stack {
                Stack::Linux => linux_configs.push(linux::Config::new(settings, algorithm, clock)),
                Stack::Classic => {
                    classic_configs.push(classic::Config::new(settings, algorithm, clock))
                }
            }
        }
        Self {
            timeline,
            calendar: CalendarQueue::new(),
            routing: &scenario.routing,
            changes: LinkChanges::new(scenario, clock),
            routes: RouteTable::new(scenario, clock, |hop| {
                scheduled_links[hop.index()].is_none()
                    && FifoLink::is_plain(&scenario.links[hop.link()])
            }),
            links: scenario.hops().map(link).collect(),
            compact: scenario.generated.as_ref().zip(topology).map(|(generated, topology)| {
                CompactLinks::new(scenario, generated, topology, clock)
            }),
            log: undo::UndoLog::default(),
            scheduled_links,
            drop_weights: part_losses::drop_weights(scenario),
            dropped: Vec::new(),
            stacks,
            classic_configs,
            linux_configs,
            connections: Vec::new(),
            accounts: Vec::new(),
            vacant_connections: Vec::new(),
            detailed: Vec::new(),

            senders: Vec::new(),
            receivers: Vec::new(),
            transfers: Vec::new(),
            vacant_transfers: Vec::new(),
            selective_acks: Slab::default(),
            datagram_departures: Slab::default(),
            opened_pairs: 0,
            meters: FlowMeters::new(scenario, timeline),
            work: Work::default(),
            memory: MemoryWatch::default(),
            seed,
            crowd: UserPopulation::new(workload),
            stamp_of_users: Stamp::FIRST_OF_USERS,
            farms: Farms::new(workload, timeline.intervals),
            reporter: Reporter::new(workload, observer),
        }
    }

    fn start_flow(&mut self, flow: PlacedFlow, now: Instant) -> Result<()> {
        self.make_room_for(&flow, now)?;
        self.work.flows += 1;
        self.meters.started(flow.group, now, flow.weight);
        match self.stacks[flow.tcp as usize] {
            StackChoice { stack: Stack::Linux, config } if flow.is_controlled() => {
                self.open_connection(flow, config, now)
            }
            StackChoice { config, .. } => self.start_transfers(flow, config, now),
        }
    }

    /// For the opener and the responder or, if `is_swapped`, the other way round.
    fn open_ports(&mut self, flow: &PlacedFlow, config: u32, is_swapped: bool) -> [Port; 2] {
        let source = 2 * (self.opened_pairs % Stamp::SOURCE_PAIRS) as u32;
        self.opened_pairs += 1;
        let access = Span(self.timeline.clock.span(flow.access_rtt.0).0 / 4);
        let mut steps = match &self.compact {
            Some(compact) => {
                [0, 1].map(|side| compact.topology.up_from_host(compact.host_of(source + side)).0)
            }
            None => self.routes.entries(flow.home),
        };
        if is_swapped != flow.is_reversed {
            steps.reverse();
        }
        [
            Port::new(source, access, steps[0], config),
            Port::new(source + 1, access, steps[1], config),
        ]
    }
}
