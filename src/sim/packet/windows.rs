//! Takes a run through windows of time. One that has enough events goes link by link, and any other
//! event by event. Between windows, it keeps in step with the helpers.

use super::arrivals::{Arrivals, Driver};
use super::event::Event;
use super::helpers::Helpers;
use super::lanes::Lanes;
use super::simulation::Simulation;
use crate::base::error::Result;
use crate::base::units::{Instant, Span};

/// A window has up to about so many events, which stay in the processor's cache.
const WINDOW_EVENTS: u64 = 1024;
/// With fewer in a window, or for each link, it does not pay to go link by link.
const MIN_EVENTS: u64 = 16;
const MIN_EVENTS_PER_LINK: u64 = 4;

/// When a run goes link by link. No result depends on it.
#[derive(Clone, Copy, Debug)]
pub(super) enum Batching {
    WhereItPays,
    #[cfg(test)]
    Always,
    #[cfg(test)]
    Never,
}

pub(super) struct Windows<'a, 'b, 'c> {
    arrivals: &'a mut Arrivals<'b, 'c>,
    lanes: Option<Lanes>,
    /// The fewest events in a window for which it uses them.
    min_events: u64,
    pub helpers: Option<Helpers>,
    /// All before it is done.
    now: Instant,
    /// 2 to this power of ticks hold about [`WINDOW_EVENTS`].
    stride_bits: u32,
    /// Where the stride under way began, and how many events had been served by then.
    mark: (Instant, u64),
    /// The packets from helpers that never were in the event queue.
    joined: u64,
}

impl<'a, 'b, 'c> Windows<'a, 'b, 'c> {
    pub fn new(
        run: &Simulation<'_>,
        arrivals: &'a mut Arrivals<'b, 'c>,
        batching: Batching,
    ) -> Self {
        let lanes = Lanes::new(&run.cx.network).filter(|_| run.cx.tap.is_none());
        let links = lanes.as_ref().map_or(0, Lanes::links) as u64;
        let min_events = match batching {
            Batching::WhereItPays => MIN_EVENTS.max(MIN_EVENTS_PER_LINK * links),
            #[cfg(test)]
            Batching::Always => 0,
            #[cfg(test)]
            Batching::Never => u64::MAX,
        };
        let (now, mark) = (Instant::START, (Instant::START, 0));
        Self { arrivals, lanes, min_events, helpers: None, now, stride_bits: 30, mark, joined: 0 }
    }

    pub fn events(&self, run: &Simulation<'_>) -> u64 {
        run.cx.events.served() + self.joined
    }

    /// Runs one window, which ends by `limit`.
    fn step(&mut self, run: &mut Simulation<'_>, mut limit: Instant) -> Result<()> {
        if let Some(helpers) = &mut self.helpers {
            limit = limit.min(helpers.wait_past(run, self.now)?);
        }
        let is_worth_it =
            |&bits: &u32| WINDOW_EVENTS >> self.stride_bits.saturating_sub(bits) >= self.min_events;
        let lookahead =
            run.cx.lookahead.bits().filter(|_| self.lanes.is_some()).filter(is_worth_it);
        run.cx.events.lookahead_bits = lookahead;
        // On the calendar's own grid, so that a packet for a later window is also for a later bucket.
        let bits = self.stride_bits.min(lookahead.unwrap_or(u32::MAX));
        let end = limit.min(Instant(self.now.0 >> bits << bits) + Span(1 << bits));
        match self.lanes.as_mut().filter(|_| lookahead.is_some()) {
            Some(lanes) => {
                let end = lanes.fill(run, self.arrivals, end)?;
                if let Some(helpers) = &mut self.helpers {
                    helpers.take_packets(end, |packets| {
                        lanes.join(packets);
                        self.joined += packets.len() as u64;
                    });
                }
                lanes.flush(run, end);
                self.now = end;
                run.check_memory()?;
            }
            None => {
                if let Some(helpers) = &mut self.helpers {
                    let file = |packets: &[Event]| {
                        packets.iter().for_each(|&packet| run.cx.events.push(packet))
                    };
                    helpers.take_packets(end, file);
                }
                self.arrivals.advance(run, end)?;
                self.now = end;
            }
        }
        let events = self.events(run);
        self.fit_stride(events);
        if let Some(helpers) = &mut self.helpers {
            helpers.post(run, self.now, events, Span((1 << self.stride_bits) / WINDOW_EVENTS));
        }
        Ok(())
    }

    fn fit_stride(&mut self, served: u64) {
        let (elapsed, events) = (self.now - self.mark.0, served.saturating_sub(self.mark.1));
        if events > 2 * WINDOW_EVENTS {
            self.stride_bits = self.stride_bits.saturating_sub(1).max(WINDOW_EVENTS.ilog2());
        } else if elapsed.0 < 1 << self.stride_bits {
            return;
        } else if events < WINDOW_EVENTS / 2 {
            self.stride_bits = (self.stride_bits + 1).min(62);
        }
        self.mark = (self.now, served);
    }
}

impl Driver for Windows<'_, '_, '_> {
    fn advance(&mut self, run: &mut Simulation<'_>, limit: Instant) -> Result<()> {
        if self.lanes.is_none() && self.helpers.is_none() {
            return self.arrivals.advance(run, limit);
        }
        while self.now < limit {
            self.step(run, limit)?;
        }
        Ok(())
    }
}
