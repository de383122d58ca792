//! The packet engine: every packet of every flow, on every link that it crosses.
//!
//! It has four parts: the event queue (`calendar`), the `network`, the `hosts`, and the recorder (in
//! `context`). `simulation` passes events among them.

mod arrivals;
mod buckets;
mod calendar;
mod context;
mod event;
mod hosts;
mod level_meter;
mod measuring;
mod memory;
mod network;
mod parallel;
mod port;
mod prefetching;
mod simulation;
mod sorting;
#[cfg(test)]
mod tests;
mod undo;

use arrivals::Arrivals;
use calendar::CalendarQueue;
use measuring::LinkMeters;
pub(crate) use memory::estimate as memory_needed;
use network::Network;
pub(crate) use network::compact::check_counts;
use simulation::Simulation;

use super::Observer;
use super::workload::Workload;
use crate::base::error::Result;
use crate::model::outcome::{Diagnostics, Execution, Outcome, Work};

pub(crate) fn run(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
) -> Result<(Outcome, Work)> {
    let (scenario, began) = (workload.scenario, std::time::Instant::now());
    let mut run = Simulation::new(workload, Network::new(workload), observer);
    let mut link_meters = LinkMeters::new(&run.cx.network)?;
    for (time, user) in run.cx.users.arrivals() {
        run.cx.wake_user(user, run.cx.timeline.clock.instant(time));
    }
    let (plan, mut arrivals) =
        (parallel::ThreadPlan::new(workload, &run), Arrivals::new(workload)?);
    let (setup_seconds, began) = (began.elapsed().as_secs_f64(), std::time::Instant::now());
    let mut execution = match &plan {
        Ok(plan) => parallel::run(plan, &mut run, &mut link_meters, &mut arrivals)?,
        Err(reason) => {
            link_meters.play(&mut run, &mut arrivals)?;
            Execution::sequential(run.cx.events.served(), reason)
        }
    };
    execution.setup_seconds = setup_seconds;
    execution.events_per_second = execution.events as f64 / began.elapsed().as_secs_f64().max(1e-9);
    // Flows that start at the very end are reported too, as unfinished.
    while arrivals.upcoming.is_some() {
        let end = run.cx.timeline.end;
        arrivals.start_next(&mut run, end)?;
    }
    run.cx.events = CalendarQueue::default();
    run.hosts.close_all(&mut run.cx)?;
    let (mut subjects, link_transmissions) = link_meters.finish(&mut run);
    subjects.extend(run.cx.recorder.meters.finish(scenario));
    subjects.extend(run.cx.farms.finish());
    run.cx.recorder.reporter.observer.remarked(Diagnostics {
        warnings: parallel::doubt(scenario, &plan).into_iter().collect(),
        execution: Some(execution),
        lateness: None,
    });
    Ok((run.cx.timeline.outcome(subjects), Work { link_transmissions, ..run.cx.recorder.work }))
}
