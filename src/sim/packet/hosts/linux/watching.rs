//! Looks at connections under way: by sources that may give up, and for the groups that are measured in detail.

use super::LinuxHosts;
use crate::base::error::Result;
use crate::base::units::Instant;
use crate::sim::packet::context::Context;
use crate::sim::packet::event::{Slot, Stamp, Task};

impl LinuxHosts {
    /// For a connection that has just been opened.
    #[inline]
    pub fn watch(&mut self, cx: &mut Context<'_>, opener: Slot, now: Instant) {
        let account = &mut self.accounts[opener as usize / 2];
        account.seen_bytes = 0;
        if let Some((flow, _)) = &account.flow
            && flow.id.is_none()
            && cx.recorder.meters.has_detail(flow.group)
        {
            self.detailed.push(opener);
        }
        self.plan_patience_check(cx, opener, now);
    }

    fn patience(&self, cx: &Context<'_>, opener: Slot) -> Option<(f64, f64)> {
        cx.users.patience_with(&self.accounts[opener as usize / 2].flow.as_ref()?.0)
    }

    fn plan_patience_check(&mut self, cx: &mut Context<'_>, opener: Slot, now: Instant) {
        if let Some((seconds, _)) = self.patience(cx, opener) {
            let time = now + cx.timeline.clock.span(seconds);
            self.host(opener).port.remind(&mut cx.events, time, opener, Task::CheckPatience);
        }
    }

    /// An endpoint that is no longer awaited has run ahead to the finish.
    pub fn check_patience(
        &mut self,
        cx: &mut Context<'_>,
        opener: Slot,
        stamp: Stamp,
        now: Instant,
    ) -> Result<()> {
        let host = &self.hosts[opener as usize];
        let is_current = host.port.issued(stamp) && host.is_awaited;
        let Some((_, min_bytes)) = self.patience(cx, opener).filter(|_| is_current) else {
            return Ok(());
        };
        let (acked, account) = (host.tcp.acked_bytes(), &mut self.accounts[opener as usize / 2]);
        if (acked - std::mem::replace(&mut account.seen_bytes, acked)) as f64 >= min_bytes {
            self.plan_patience_check(cx, opener, now);
        } else if let Some((flow, start)) = &account.flow {
            cx.recorder.meters.abandoned(flow, *start, now);
            cx.plan_next_of_user(flow, now);
            self.finish_connection(cx, opener, None)?
                .map_or(Ok(()), |report| report.record(cx, None))?;
            self.free_if_silent(cx, opener);
        }
        Ok(())
    }

    /// At the end of an interval.
    pub fn sample_details(&mut self, cx: &mut Context<'_>, interval: usize) {
        for place in 0..self.detailed.len() {
            let opener = self.detailed[place];
            // However far it happened to have run ahead, it has now gone as far as it can.
            self.run_ahead(cx, opener, cx.timeline.end_of(interval));
            let (window, round_trip) = self.host(opener).tcp.window();
            let account = &self.accounts[opener as usize / 2];
            let Some((flow, _)) = &account.flow else { continue };
            if round_trip.0 > 0 && account.ledgers[0].stop >= cx.timeline.end_of(interval) {
                let rtt = cx.timeline.clock.seconds(round_trip);
                cx.recorder.meters.sampled(flow.group, interval, [window, rtt]);
            }
        }
    }
}
