//! Keeps files away from the thread that keeps time: this one reads flows ahead of it, and stores what it reports.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender, SyncSender, TrySendError};
use std::time::Duration;

use super::event_loop;
use super::feed::Feed;
use super::medium::Medium;
use super::reactor::Reactor;
use crate::base::error::{Error, Result};
use crate::model::outcome::{Diagnostics, FlowResult, Outcome, Work};
use crate::sim::Observer;
use crate::sim::capture::CapturedFrame;
use crate::sim::workload::{PlacedFlow, Workload};

const FLOWS_AHEAD: usize = 8192;
/// It naps and does not wait on a channel, as waking it would cost the other thread time.
const NAP: Duration = Duration::from_millis(20);

enum Report {
    Flow(FlowResult),
    Progress(f64),
    Frame(CapturedFrame),
    Diagnostics(Diagnostics),
}

/// Nobody listens only once the run is abandoned.
impl Observer for Sender<Report> {
    fn flow_ended(&mut self, flow: FlowResult) -> Result<()> {
        let _ = self.send(Report::Flow(flow));
        Ok(())
    }

    fn progressed(&mut self, share: f64) -> Result<()> {
        let _ = self.send(Report::Progress(share));
        Ok(())
    }

    fn captured(&mut self, frame: CapturedFrame) -> Result<()> {
        let _ = self.send(Report::Frame(frame));
        Ok(())
    }

    fn remarked(&mut self, diagnostics: Diagnostics) {
        let _ = self.send(Report::Diagnostics(diagnostics));
    }
}

pub(super) fn run<'a, M: Medium>(
    workload: &mut Workload<'a>,
    observer: &mut dyn Observer,
    open: impl FnOnce(&Workload<'a>, &mut Reactor) -> Result<M> + Send,
) -> Result<(Outcome, Work)> {
    let (ahead, flows) = mpsc::sync_channel(FLOWS_AHEAD);
    let (mut reporter, reports) = mpsc::channel();
    let (scenario, captured_link, is_abandoned) =
        (workload.scenario, workload.captured_link, &AtomicBool::new(false));
    let mut supply = Supply { ahead: Some(ahead), held: None };
    supply.fill(workload)?;
    std::thread::scope(|scope| {
        let feed = Feed { flows, is_abandoned };
        let player = std::thread::Builder::new()
            .spawn_scoped(scope, move || {
                let mut own = Workload::of_trace_alone(scenario);
                own.captured_link = captured_link;
                event_loop::run(&own, feed, &mut reporter, open)
            })
            .map_err(Error::starting_threads)?;
        let mut relay = || loop {
            let is_over = player.is_finished();
            for report in reports.try_iter() {
                match report {
                    Report::Flow(flow) => observer.flow_ended(flow)?,
                    Report::Progress(share) => observer.progressed(share)?,
                    Report::Frame(frame) => observer.captured(frame)?,
                    Report::Diagnostics(diagnostics) => observer.remarked(diagnostics),
                }
            }
            if is_over {
                return Ok(());
            }
            supply.fill(workload)?;
            std::thread::sleep(NAP);
        };
        let relayed: Result<()> = relay();
        is_abandoned.store(true, Ordering::Relaxed);
        drop(supply);
        relayed.and(player.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

struct Supply {
    /// `None` once the flows have run out.
    ahead: Option<SyncSender<PlacedFlow>>,
    held: Option<PlacedFlow>,
}

impl Supply {
    fn fill(&mut self, workload: &mut Workload<'_>) -> Result<()> {
        while let Some(ahead) = &self.ahead {
            let next = self.held.take().map_or_else(|| workload.next(), |flow| Ok(Some(flow)))?;
            let Some(flow) = next else {
                self.ahead = None;
                break;
            };
            match ahead.try_send(flow) {
                Ok(()) => {}
                Err(TrySendError::Full(flow)) => {
                    self.held = Some(flow);
                    break;
                }
                Err(TrySendError::Disconnected(_)) => self.ahead = None,
            }
        }
        Ok(())
    }
}
