//! What follows the end of a flow: its report and, if it is a user's, that user's next.

use super::Simulation;
use super::event::{Event, Task};
use crate::base::error::{Error, Result};
use crate::base::units::Instant;
use crate::protocol::transport::MAX_SEGMENTS;
use crate::sim::ledger::Ending;
use crate::sim::workload::PlacedFlow;

impl Simulation<'_> {
    /// `finish` is `None` if the run ended first.
    #[inline]
    pub(super) fn report(
        &mut self,
        flow: PlacedFlow,
        start: Instant,
        finish: Option<Instant>,
        ending: Ending,
    ) -> Result<()> {
        self.work.delivered_bytes += ending.ledger.delivered_bytes;
        if let Some(now) = finish
            && let Some((time, user)) = self.crowd.after(&flow, self.timeline.clock.seconds_at(now))
        {
            self.wake_user(user, self.timeline.clock.instant(time).max(now));
        }
        self.reporter.report(&mut self.meters, &flow, start, finish, ending)
    }

    pub(super) fn wake_user(&mut self, user: u32, time: Instant) {
        self.calendar.push(Event::of_task(time, self.stamp_of_users.issue(), user, Task::WakeUser));
    }
}

pub(super) fn too_many_segments(id: Option<u64>) -> Error {
    let flow = id.map_or("a long-lived flow".into(), |id| format!("flow {id}"));
    Error::new(format!(
        "{flow} has more than the {MAX_SEGMENTS} segments that one connection can number"
    ))
    .remedy("split it into several flows, or raise `mss`")
}
