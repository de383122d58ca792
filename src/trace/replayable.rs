//! A trace as it is replayed: only the period that was observed in full, with starts that are not rounded.
//!
//! A flow table keeps all its flows and their own starts, so this is done whenever one is sampled or run.

use super::collect::Collector;
use super::time::{Start, nanoseconds};
use super::{Trace, idle, window};
use crate::base::error::Result;
use crate::base::random::{Purpose, Seed, unit_interval};
use crate::base::units::Delay;
use crate::model::flow::{Flow, TraceSummary};

impl Trace {
    /// Without a `seed`, starts stay as they are.
    pub fn replayable(mut self, seed: Option<Seed>) -> Result<Self> {
        if self.header.sample.is_some() || self.header.growth.is_some() {
            return Ok(self);
        }
        if let Some(period) = self.header.trace.period {
            self.flows = idle::without_idle_time(self.flows, &self.header.trace);
            if period[1] >= self.header.trace.length {
                self.flows = window::with_stand_ins(self.flows, period);
            }
            let whole =
                TraceSummary { uncut_length: Some(self.header.trace.length), ..self.header.trace };
            (self.header.trace, self.flows) =
                window::between(whole, self.flows, period.map(nanoseconds), &mut self.stats)?;
            self.stored = None;
        }
        let Some((step, seed)) = self.header.trace.clock_step.take().zip(seed) else {
            return Ok(self);
        };
        let mut last_start = 0.0;
        let mut trace = self.sorted_again(|flow| {
            last_start = flow.start;
            spread(flow, step, unit_interval(seed.derive(Purpose::Starts, flow.id).0));
        })?;
        let summary = &mut trace.header.trace;
        (summary.length, summary.spread_step) = (summary.length.max(last_start + step), Some(step));
        Ok(trace)
    }

    /// Changes each flow, and then sorts and counts them afresh.
    pub fn sorted_again(mut self, mut change: impl FnMut(&mut Flow)) -> Result<Self> {
        let mut collector = Collector::default();
        for flow in self.flows {
            let mut flow = flow?;
            change(&mut flow);
            collector.push(Start::Relative(nanoseconds(flow.start)), flow)?;
        }
        let (counts, flows) = collector.finish(true, &mut self.stats)?;
        self.header.trace = self.header.trace.recounted(counts);
        Ok(Self { header: self.header, stats: self.stats, flows, stored: None })
    }
}

/// `point` is drawn evenly from 0 to 1.
fn spread(flow: &mut Flow, step: f64, point: f64) {
    let is_paced = !flow.is_controlled() || flow.max_rate.is_some() || !flow.own.bursts.is_empty();
    // A flow that keeps one rate through whole steps makes no burst, and belongs in just those.
    let fills_steps = is_paced && flow.duration >= Some(Delay(step));
    flow.start += point * if fills_steps { step.min(1.0) } else { step };
    if !flow.is_controlled() && flow.duration == Some(Delay(0.0)) {
        // Two times within one step lie a third of it apart, on average.
        flow.duration = Some(Delay(step / 3.0));
    }
}
