//! The packet engine: every packet of every flow, on every link that it crosses.
//!
//! It has four parts: the event queue (`calendar`), the `network`, the `hosts`, and the recorder (in
//! `context`). `simulation` passes events among them.

mod arrivals;
mod buckets;
mod calendar;
mod context;
mod event;
mod helpers;
mod hosts;
mod lanes;
mod level_meter;
mod lookahead;
mod measuring;
mod memory;
mod network;
mod parallel;
mod port;
mod prefetching;
mod simulation;
mod sorting;
mod tap;
#[cfg(test)]
mod tests;
mod undo;
mod windows;

use arrivals::Arrivals;
use calendar::CalendarQueue;
use helpers::{Helpers, Remains};
use measuring::LinkMeters;
pub(crate) use memory::estimate as memory_needed;
use network::Network;
pub(crate) use network::compact::check_counts;
use parallel::{HelperPlan, ThreadPlan};
use simulation::Simulation;
use windows::{Batching, Windows};

use super::Observer;
use super::workload::Workload;
use crate::base::error::Result;
use crate::model::outcome::{Diagnostics, Execution, Outcome, Work};

pub(crate) fn run(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
) -> Result<(Outcome, Work)> {
    run_with(workload, observer, Batching::WhereItPays)
}

fn run_with(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
    batching: Batching,
) -> Result<(Outcome, Work)> {
    let (scenario, began) = (workload.scenario, std::time::Instant::now());
    let mut run = Simulation::new(workload, Network::new(workload), observer);
    let mut link_meters = LinkMeters::new(&run.cx.network)?;
    for (time, user) in run.cx.users.arrivals() {
        run.cx.wake_user(user, run.cx.timeline.clock.instant(time));
    }
    let (plan, helpers) = (ThreadPlan::new(workload, &run), HelperPlan::new(workload));
    let mut arrivals = Arrivals::new(workload)?;
    let (setup_seconds, began) = (began.elapsed().as_secs_f64(), std::time::Instant::now());
    let (mut execution, remains) = match &plan {
        Ok(plan) => (parallel::run(plan, &mut run, &mut link_meters, &mut arrivals)?, Vec::new()),
        Err(reason) => {
            let helpers = helpers.unwrap_or(HelperPlan { count: 0, is_forced: false, reason });
            run_in_windows(&mut run, &mut link_meters, &mut arrivals, batching, helpers)?
        }
    };
    execution.setup_seconds = setup_seconds;
    execution.events_per_second = execution.events as f64 / began.elapsed().as_secs_f64().max(1e-9);
    // Flows that start at the very end are reported too, as unfinished.
    run.hosts.handover = Default::default();
    while arrivals.upcoming.is_some() {
        let end = run.cx.timeline.end;
        arrivals.start_next(&mut run, end)?;
    }
    run.cx.events = CalendarQueue::default();
    remains.iter().for_each(|own| run.cx.recorder.meters.absorb_deliveries(&own.meters));
    run.hosts
        .close_all(&mut run.cx, &mut Vec::from_iter(remains.into_iter().map(|own| own.hosts)))?;
    let (mut subjects, link_transmissions) = link_meters.finish(&mut run);
    subjects.extend(run.cx.recorder.meters.finish(scenario));
    subjects.extend(run.cx.farms.finish());
    let mut warnings = Vec::from_iter(parallel::doubt(scenario, &execution));
    if let Some(tap) = &mut run.cx.tap {
        tap.flush(run.cx.recorder.reporter.observer, true)?;
        warnings.extend(tap.warnings());
    }
    run.cx.recorder.reporter.observer.remarked(Diagnostics {
        warnings,
        execution: Some(execution),
        lateness: None,
    });
    Ok((run.cx.timeline.outcome(subjects), Work { link_transmissions, ..run.cx.recorder.work }))
}

fn run_in_windows(
    run: &mut Simulation<'_>,
    link_meters: &mut LinkMeters,
    arrivals: &mut Arrivals<'_, '_>,
    batching: Batching,
    HelperPlan { count, is_forced, reason }: HelperPlan,
) -> Result<(Execution, Vec<Remains>)> {
    let scenario = arrivals.workload.scenario;
    std::thread::scope(|scope| {
        let (helpers, handles) = Helpers::start(scope, scenario, run, count, is_forced)?;
        let mut windows = Windows::new(run, arrivals, batching);
        windows.helpers = (count > 0).then_some(helpers);
        link_meters.play(run, &mut windows)?;
        let events = windows.events(run);
        let remote = windows.helpers.as_ref().map_or(0, |helpers| helpers.packets);
        windows.helpers.map_or(Ok(()), Helpers::finish)?;
        let joined = handles
            .into_iter()
            .map(|handle| handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        let remains = Vec::from_iter(joined.flatten());
        let execution = match run.hosts.handover.min_access.filter(|_| !remains.is_empty()) {
            Some(lookahead) => Execution {
                sync: "conservative".into(),
                threads: 1 + remains.len(),
                lookahead: Some(run.cx.timeline.clock.seconds(lookahead)),
                remote_share: remote as f64 / events.max(1) as f64,
                ..Execution::sequential(events, reason)
            },
            None if count > 0 => {
                Execution::sequential(events, "it has too few packets within its access delays")
            }
            None => Execution::sequential(events, reason),
        };
        Ok((execution, remains))
    })
}
