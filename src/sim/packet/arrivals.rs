//! Starts the workload's flows, each in its turn among the events.

use super::simulation::Simulation;
use crate::base::error::Result;
use crate::base::units::{Clock, Instant};
use crate::sim::workload::{PlacedFlow, Workload};

/// What takes a run from one reading to the next.
pub(super) trait Driver {
    /// Runs all that comes before `limit`.
    fn advance(&mut self, run: &mut Simulation<'_>, limit: Instant) -> Result<()>;
}

/// The flows that are yet to start.
pub(super) struct Arrivals<'a, 'b> {
    pub workload: &'a mut Workload<'b>,
    pub upcoming: Option<PlacedFlow>,
    next_start: Instant,
    clock: Clock,
}

impl<'a, 'b> Arrivals<'a, 'b> {
    pub fn new(workload: &'a mut Workload<'b>) -> Result<Self> {
        let clock = workload.scenario.scaling().clock();
        let mut arrivals = Self { upcoming: None, workload, next_start: Instant::NEVER, clock };
        arrivals.read_next().map(|()| arrivals)
    }

    fn read_next(&mut self) -> Result<()> {
        self.workload.read_next(&mut self.upcoming)?;
        self.next_start =
            self.upcoming.as_ref().map_or(Instant::NEVER, |flow| self.clock.instant(flow.start));
        Ok(())
    }

    pub fn next_start(&self) -> Instant {
        self.next_start
    }

    pub fn start_next(&mut self, run: &mut Simulation<'_>, now: Instant) -> Result<()> {
        if let Some(flow) = self.upcoming.take() {
            run.hosts.start_flow(&mut run.cx, flow, now)?;
        }
        self.read_next()
    }
}

/// On one thread. A flow starts ahead of the events at its instant.
impl Driver for Arrivals<'_, '_> {
    fn advance(&mut self, run: &mut Simulation<'_>, limit: Instant) -> Result<()> {
        loop {
            let start = self.next_start();
            run.run_events(start.min(limit))?;
            if start >= limit {
                return Ok(());
            }
            self.start_next(run, start)?;
        }
    }
}
