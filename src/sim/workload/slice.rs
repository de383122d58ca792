//! The workload of one slice: its clock begins with its warm-up, and running flows are carried in.

use super::{Load, PlacedFlow, Workload};
use crate::base::random::Purpose;
use crate::base::units::{FlowRate, TraceTime};
use crate::model::flow::Flows;
use crate::model::sample_design::{Slice, Slicing};
use crate::model::scenario::Scenario;

/// The series of a slice are at least this fine, so that they can be laid over the run's.
const MIN_INTERVALS: f64 = 4.0;

/// In seconds. A slice measures the flows that end in it, whenever they began.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    /// On the axis of the whole run, as is `counted_from`.
    begin: f64,
    counted_from: f64,
    /// On the slice's own axis.
    pub warmup: f64,
    pub duration: f64,
    pub interval: f64,
}

impl<'a> Workload<'a> {
    /// `trace` holds only the flows of that slice.
    pub fn of_slice(scenario: &'a Scenario, trace: Flows, slicing: &Slicing, index: usize) -> Self {
        let (slice, mut workload) = (&slicing.slices[index], Self::new(scenario, trace));
        let (stretch, &Slice { begin, ref rates, .. }) = (slicing.stretch_of(slice), slice);
        workload.seed = workload.seed.derive(Purpose::Slices, index as u64);
        workload.slice = Some(Window {
            begin,
            counted_from: scenario.warmup.0,
            warmup: stretch.from - begin,
            duration: stretch.to - begin,
            interval: scenario.interval.0.min(stretch.length() / MIN_INTERVALS),
        });
        workload.long_lived.retain_mut(|flow| {
            let Load::LongLived { stop, udp, .. } = &mut flow.load else { return false };
            if flow.start < begin && udp.is_none() {
                flow.own.running_rate = Some(FlowRate(rates[flow.group as usize]));
            }
            let is_on = flow.start < stretch.to && stop.0 > begin;
            flow.start = (flow.start - begin).max(0.0);
            *stop = TraceTime(stop.0.min(stretch.to) - begin);
            is_on
        });
        workload
    }
}

impl Window {
    /// A time of the whole run, on the slice's own axis.
    pub(super) fn own_time(&self, time: f64) -> f64 {
        (time - self.begin).max(0.0)
    }

    /// `left` is the share of its payload that a flow has yet to send.
    pub(super) fn carry_in(&self, flow: &mut PlacedFlow, left: f64) {
        flow.original.age = (self.begin - flow.start).max(0.0);
        flow.original.is_counted = flow.start >= self.counted_from;
        flow.start = self.own_time(flow.start);
        if flow.original.age == 0.0 {
            return;
        }
        if !flow.own.bursts.is_empty() {
            flow.own.bursts = flow.own.bursts.rest(flow.original.age);
            let rest = flow.own.bursts.totals();
            match &mut flow.load {
                Load::Transfer { bytes, .. } => *bytes = rest,
                Load::Datagrams { bytes, packets, .. } => {
                    let left = |side: usize| rest[side] as f64 / bytes[side].max(1) as f64;
                    *packets = [0, 1].map(|side| (packets[side] as f64 * left(side)).ceil() as u64);
                    *bytes = rest;
                }
                Load::LongLived { .. } => {}
            }
            return;
        }
        let rest = |counts: [u64; 2]| counts.map(|count| (count as f64 * left).ceil() as u64);
        match &mut flow.load {
            Load::Transfer { bytes, .. } if !flow.own.exchanges.is_empty() => {
                let length = flow.original.ideal_fct.unwrap_or(0.0);
                flow.own.exchanges = flow.own.exchanges.rest((1.0 - left) * length, length);
                *bytes = flow.own.exchanges.totals();
            }
            // The request has been sent, if the response has begun.
            Load::Transfer { bytes, .. } if bytes[1] > bytes[0] && left < 1.0 => {
                *bytes = [0, rest(*bytes)[1]]
            }
            Load::Transfer { bytes, .. } => *bytes = rest(*bytes),
            Load::Datagrams { bytes, packets, .. } => {
                (*bytes, *packets) = (rest(*bytes), rest(*packets))
            }
            Load::LongLived { .. } => {}
        }
    }
}
