//! Looks at connections under way: by sources that may give up, and for the groups that are measured in detail.

use super::Simulation;
use super::event::{Slot, Stamp, Task};
use crate::base::error::Result;
use crate::base::units::Instant;

impl Simulation<'_> {
    /// For a connection that has just been opened.
    #[inline]
    pub(super) fn watch(&mut self, opener: Slot, now: Instant) {
        let account = &mut self.accounts[opener as usize / 2];
        account.seen_bytes = 0;
        if let Some((flow, _)) = &account.flow
            && flow.id.is_none()
            && self.meters.has_detail(flow.group)
        {
            self.detailed.push(opener);
        }
        self.plan_patience_check(opener, now);
    }

    fn patience(&self, opener: Slot) -> Option<(f64, f64)> {
        self.crowd.patience_with(&self.accounts[opener as usize / 2].flow.as_ref()?.0)
    }

    fn plan_patience_check(&mut self, opener: Slot, now: Instant) {
        if let Some((seconds, _)) = self.patience(opener) {
            let port = &mut self.connections[opener as usize / 2].hosts[0].port;
            port.schedule(
                &mut self.calendar,
                now + self.timeline.clock.span(seconds),
                opener,
                Task::CheckPatience,
            );
        }
    }

    /// An endpoint that is no longer awaited has run ahead to the finish.
    pub(super) fn check_patience(
        &mut self,
        opener: Slot,
        stamp: Stamp,
        now: Instant,
    ) -> Result<()> {
        let host = &self.connections[opener as usize / 2].hosts[0];
        let Some((_, least)) =
            self.patience(opener).filter(|_| host.port.issued(stamp) && host.is_awaited)
        else {
            return Ok(());
        };
        let (acked, account) = (host.tcp.acked_bytes(), &mut self.accounts[opener as usize / 2]);
        if (acked - std::mem::replace(&mut account.seen_bytes, acked)) as f64 >= least {
            self.plan_patience_check(opener, now);
        } else if let Some((flow, start)) = &account.flow {
            self.meters.abandoned(flow, *start, now);
            if let Some((time, source)) =
                self.crowd.after(flow, self.timeline.clock.seconds_at(now))
            {
                self.wake_user(source, self.timeline.clock.instant(time).max(now));
            }
            self.finish_connection(opener, None)?;
        }
        Ok(())
    }

    /// At the end of an interval.
    pub(super) fn sample_details(&mut self, interval: usize) {
        for &opener in &self.detailed {
            let (window, round_trip) = self.connections[opener as usize / 2].hosts[0].tcp.window();
            let Some((flow, _)) = &self.accounts[opener as usize / 2].flow else { continue };
            if round_trip.0 > 0
                && self.accounts[opener as usize / 2].ledgers[0].stop
                    >= self.timeline.end_of(interval)
            {
                self.meters.sampled(
                    flow.group,
                    interval,
                    [window, self.timeline.clock.seconds(round_trip)],
                );
            }
        }
    }
}
