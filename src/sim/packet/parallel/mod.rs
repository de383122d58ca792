//! One run on several threads. Each has a whole copy of the network and opens every flow, but handles only
//! the events of its own hops and of the endpoints that those deliver to. Events have a total order, so the tables are those of one thread.

mod marks;
mod partition;
mod plan;
mod worker;

use std::mem::swap;
use std::thread::Builder;

pub(super) use plan::{HelperPlan, ThreadPlan, doubt};
use worker::{EventCounts, Shared, Worker};

use super::arrivals::Arrivals;
use super::event::Event;
use super::hosts::Hosts;
use super::measuring::LinkMeters;
use super::network::Network;
use super::network::compact::CompactLinks;
use super::simulation::Simulation;
use crate::base::error::{Error, Result};
use crate::base::stats::ratio;
use crate::model::flow::no_flows;
use crate::model::outcome::{Execution, FlowResult};
use crate::sim::Observer;
use crate::sim::flow_meter::FlowMeters;
use crate::sim::links::Link;
use crate::sim::workload::Workload;

/// What a thread has at the end that the first one lacks.
struct Remains {
    link_meters: LinkMeters,
    meters: FlowMeters,
    links: Vec<Link<Event>>,
    compact: Option<CompactLinks>,
    hosts: Hosts,
}

/// Long-lived flows are reported only at the end, by the first thread.
struct Unheard;

impl Observer for Unheard {
    fn flow_ended(&mut self, _: FlowResult) -> Result<()> {
        Ok(())
    }
}

/// Leaves `run` and `link_meters` as one thread would have.
pub(super) fn run(
    plan: &ThreadPlan,
    run: &mut Simulation<'_>,
    link_meters: &mut LinkMeters,
    arrivals: &mut Arrivals<'_, '_>,
) -> Result<Execution> {
    let (scenario, shared) = (arrivals.workload.scenario, Shared::new(plan.partition.parts));
    let topology = run.cx.network.shared_topology();
    let help = |part: u8| -> Result<(Remains, EventCounts)> {
        let (mut workload, mut observer) = (Workload::new(scenario, no_flows()), Unheard);
        let network = Network::sharing(&workload, topology.clone());
        let mut run = Simulation::new(&workload, network, &mut observer);
        let mut link_meters = LinkMeters::new(&run.cx.network)?;
        let mut arrivals = Arrivals::new(&mut workload)?;
        let mut worker = Worker::new(part, plan, &shared, &mut arrivals);
        link_meters.play(&mut run, &mut worker)?;
        let Simulation { hosts, cx, .. } = run;
        let Network { links, compact, .. } = cx.network;
        let meters = cx.recorder.meters;
        Ok((Remains { link_meters, meters, links, compact, hosts }, worker.counts))
    };
    let counts = std::thread::scope(|scope| {
        let help = &help;
        let helpers = (1..plan.partition.parts as u8)
            .map(|part| Ok((part, Builder::new().spawn_scoped(scope, move || help(part))?)))
            .collect::<std::io::Result<Vec<_>>>()
            .inspect_err(|_| shared.call_off())
            .map_err(Error::starting_threads)?;
        let mut worker = Worker::new(0, plan, &shared, arrivals);
        link_meters.play(run, &mut worker)?;
        helpers.into_iter().try_fold(worker.counts, |sum, (part, helper)| {
            let (remains, counts) =
                helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            remains.hand_over(part, plan, run, link_meters);
            Ok(sum + counts)
        })
    })?;
    let events = counts.handled - counts.undone;
    Ok(Execution {
        sync: if plan.is_optimistic { "optimistic" } else { "conservative" }.into(),
        threads: plan.partition.parts,
        lookahead: Some(run.cx.timeline.clock.seconds(plan.partition.lookahead)),
        remote_share: ratio(counts.remote as f64, events as f64).unwrap_or(0.0),
        rollbacks: counts.rollbacks,
        efficiency: ratio(events as f64, counts.handled as f64).unwrap_or(1.0),
        ..Execution::sequential(events, plan.reason)
    })
}

impl Remains {
    /// Only the opener of a long-lived flow has anything to report.
    fn hand_over(
        mut self,
        part: u8,
        plan: &ThreadPlan,
        run: &mut Simulation<'_>,
        link_meters: &mut LinkMeters,
    ) {
        let is_own =
            |run: &Simulation<'_>, step: u32| plan.partition.owner_of_first(run, step) == part;
        let Hosts { classic, linux, .. } = &mut self.hosts;
        for (slot, sender) in classic.senders.iter_mut().enumerate() {
            if is_own(run, sender.port.first_step) {
                swap(&mut run.hosts.classic.senders[slot], sender);
                run.hosts.classic.transfers[slot].ledger = classic.transfers[slot].ledger;
            }
        }
        for (place, opener) in linux.hosts.iter_mut().step_by(2).enumerate() {
            if is_own(run, opener.port.first_step) {
                swap(&mut run.hosts.linux.hosts[2 * place], opener);
                run.hosts.linux.accounts[place].ledgers[0] = linux.accounts[place].ledgers[0];
            }
        }
        run.cx.recorder.meters.absorb_deliveries(&self.meters);
        if let Some((own, other)) = link_meters.levels.as_mut().zip(self.link_meters.levels) {
            own.absorb(other);
        }
        if let Some((own, other)) = run.cx.network.compact.as_mut().zip(self.compact) {
            return own.absorb(other);
        }
        for hop in (0..run.cx.network.links.len()).filter(|&hop| plan.partition.owners[hop] == part)
        {
            swap(&mut run.cx.network.links[hop], &mut self.links[hop]);
            swap(&mut link_meters.links[hop], &mut self.link_meters.links[hop]);
        }
    }
}
