//! One run on several threads. Each has a whole copy of the network and opens every flow, but handles only
//! the events of its own hops and of the ends that those deliver to. Events have a total order, so the tables are those of one thread.

mod marks;
mod optimistic;
mod partition;
mod plan;
mod worker;

use std::thread::Builder;

pub(super) use plan::{Plan, doubt};
use worker::{Shared, Tally, Worker};

use super::classic_hosts::SendingEnd;
use super::compact_links::Lanes;
use super::connections::Account;
use super::event::Event;
use super::linux_hosts::Connection;
use super::measuring::Gauges;
use super::transfers::Transfer;
use super::{Arrivals, Run};
use crate::base::error::{Error, Result};
use crate::base::stats::ratio;
use crate::model::flow::no_flows;
use crate::model::outcome::{Execution, FlowResult};
use crate::sim::Observer;
use crate::sim::flow_meter::FlowMeters;
use crate::sim::links::{Link, ScheduledLink};
use crate::sim::workload::Workload;

/// What a thread has at the end that the first one lacks.
struct Remains<'a> {
    gauges: Gauges<'a>,
    meters: FlowMeters,
    links: Vec<Link>,
    scheduled_links: Vec<Option<Box<ScheduledLink<Event>>>>,
    lanes: Option<Lanes>,
    senders: Vec<SendingEnd>,
    transfers: Vec<Transfer>,
    connections: Vec<Connection>,
    accounts: Vec<Account>,
}

/// Long-lived flows are reported only at the end, by the first thread.
struct Unheard;

impl Observer for Unheard {
    fn flow_ended(&mut self, _: FlowResult) -> Result<()> {
        Ok(())
    }

    fn progressed(&mut self, _: f64) {}
}

/// Leaves `run` and `gauges` as one thread would have.
pub(super) fn run(
    plan: &Plan,
    run: &mut Run<'_>,
    gauges: &mut Gauges<'_>,
    arrivals: &mut Arrivals<'_, '_>,
) -> Result<Execution> {
    let (scenario, shared) = (arrivals.workload.scenario, Shared::new(plan.partition.parts));
    let fabric = run.lanes.as_ref().map(|lanes| lanes.fabric.clone());
    let help = |part: u8| -> Result<(Remains<'_>, Tally)> {
        let (mut workload, mut observer) = (Workload::new(scenario, no_flows()), Unheard);
        let mut run = Run::new(&workload, fabric.clone(), &mut observer);
        let mut gauges = Gauges::new(scenario, &run)?;
        let mut arrivals = Arrivals::new(&mut workload)?;
        let mut worker = Worker::new(part, plan, &shared, &mut arrivals);
        gauges.play(&mut run, &mut worker)?;
        Ok((Remains::new(run, gauges), worker.tally))
    };
    let tally = std::thread::scope(|scope| {
        let help = &help;
        let helpers = (1..plan.partition.parts as u8)
            .map(|part| Ok((part, Builder::new().spawn_scoped(scope, move || help(part))?)))
            .collect::<std::io::Result<Vec<_>>>()
            .inspect_err(|_| shared.call_off())
            .map_err(Error::starting_threads)?;
        let mut worker = Worker::new(0, plan, &shared, arrivals);
        gauges.play(run, &mut worker)?;
        helpers.into_iter().try_fold(worker.tally, |sum, (part, helper)| {
            let (remains, tally) =
                helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            remains.hand_over(part, plan, run, gauges);
            Ok(sum + tally)
        })
    })?;
    let events = tally.handled - tally.undone;
    Ok(Execution {
        sync: if plan.is_optimistic { "optimistic" } else { "conservative" }.into(),
        threads: plan.partition.parts,
        lookahead: Some(run.timeline.clock.seconds(plan.partition.lookahead)),
        remote_share: ratio(tally.remote as f64, events as f64).unwrap_or(0.0),
        rollbacks: tally.rollbacks,
        efficiency: ratio(events as f64, tally.handled as f64).unwrap_or(1.0),
        ..Execution::sequential(events, plan.reason)
    })
}

impl<'a> Remains<'a> {
    fn new(run: Run<'_>, gauges: Gauges<'a>) -> Self {
        Self {
            gauges,
            meters: run.meters,
            links: run.links,
            scheduled_links: run.scheduled_links,
            lanes: run.lanes,
            senders: run.senders,
            transfers: run.transfers,
            connections: run.connections,
            accounts: run.accounts,
        }
    }

    /// Only the opener of a long-lived flow has anything to report.
    fn hand_over(mut self, part: u8, plan: &Plan, run: &mut Run<'_>, gauges: &mut Gauges<'_>) {
        use std::mem::swap;

        let is_own = |run: &Run<'_>, step: u32| plan.partition.owner_of_first(run, step) == part;
        for slot in 0..self.senders.len() {
            if is_own(run, self.senders[slot].port.first_step) {
                swap(&mut run.senders[slot], &mut self.senders[slot]);
                run.transfers[slot].ledger = self.transfers[slot].ledger;
            }
        }
        for place in 0..self.connections.len() {
            if is_own(run, self.connections[place].hosts[0].port.first_step) {
                swap(&mut run.connections[place].hosts[0], &mut self.connections[place].hosts[0]);
                run.accounts[place].ledgers[0] = self.accounts[place].ledgers[0];
            }
        }
        run.meters.absorb_deliveries(&self.meters);
        gauges.levels.iter_mut().zip(self.gauges.levels).for_each(|(own, other)| own.absorb(other));
        if let Some((own, other)) = run.lanes.as_mut().zip(self.lanes) {
            let used = own
                .lanes
                .iter_mut()
                .zip(other.lanes)
                .filter(|(_, lane)| *lane != Default::default());
            return used.for_each(|(own, lane)| *own = lane);
        }
        for hop in (0..run.links.len()).filter(|&hop| plan.partition.owners[hop] == part) {
            swap(&mut run.links[hop], &mut self.links[hop]);
            swap(&mut run.scheduled_links[hop], &mut self.scheduled_links[hop]);
            swap(&mut gauges.links[hop], &mut self.gauges.links[hop]);
        }
    }
}
