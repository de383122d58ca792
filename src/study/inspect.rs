//! A trace at a glance.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::PathBuf;

use crate::base::error::Result;
use crate::base::stats::Histogram;
use crate::model::flow::{Flow, TCP, UDP};
use crate::store::flow_table::Header;
use crate::trace::{self, ReadStats, Trace, TraceOptions};

const INTERVALS: usize = 48;
const LARGEST_FLOWS: usize = 10;

pub(crate) struct Overview {
    pub header: Header,
    pub stats: ReadStats,
    pub flows: u64,
    pub payload_bytes: f64,
    /// TCP, UDP, and the rest.
    pub flows_by_protocol: [u64; 3],
    /// Payload bytes in each interval: from the link's first side, and back to it.
    pub load: [[f64; INTERVALS]; 2],
    pub sizes: Histogram,
    pub round_trips: Histogram,
    /// The largest first.
    pub largest_flows: Vec<u64>,
}

impl Overview {
    pub fn of(traces: &[PathBuf], mut options: TraceOptions) -> Result<Self> {
        options.is_survey = true;
        let Trace { header, stats, flows, .. } = trace::read(traces, &options)?;
        let mut overview = Self {
            header,
            stats,
            flows: 0,
            payload_bytes: 0.0,
            flows_by_protocol: [0; 3],
            load: [[0.0; INTERVALS]; 2],
            sizes: Histogram::default(),
            round_trips: Histogram::default(),
            largest_flows: Vec::new(),
        };
        let mut largest = BinaryHeap::new();
        for flow in flows {
            let flow = flow?;
            overview.add(&flow);
            largest.push(Reverse(flow.payload()));
            if largest.len() > LARGEST_FLOWS {
                largest.pop();
            }
        }
        overview.largest_flows = largest.into_sorted_vec().into_iter().map(|size| size.0).collect();
        Ok(overview)
    }

    /// In seconds.
    pub fn interval(&self) -> f64 {
        self.header.trace.length / INTERVALS as f64
    }

    /// A flow's payload is spread evenly over each of its bursts.
    fn add(&mut self, flow: &Flow) {
        (self.flows, self.payload_bytes) =
            (self.flows + 1, self.payload_bytes + flow.payload() as f64);
        self.flows_by_protocol
            [[TCP, UDP].iter().position(|&known| known == flow.protocol).unwrap_or(2)] += 1;
        self.sizes.add(flow.payload() as f64, 1.0);
        flow.rtt.inspect(|rtt| self.round_trips.add(rtt.0, 1.0));

        let interval = self.interval().max(f64::MIN_POSITIVE);
        flow.each_burst(|burst| {
            let (start, length) = ((flow.start + burst.start) / interval, burst.length / interval);
            let [first, last] =
                [start, start + length].map(|time| (time as usize).min(INTERVALS - 1));
            let side = usize::from(flow.opens_from_far_side);
            for index in first..=last {
                let overlap = (start + length).min(index as f64 + 1.0) - start.max(index as f64);
                let share = if length > 1e-9 {
                    (overlap / length).clamp(0.0, 1.0)
                } else {
                    f64::from(u8::from(index == first))
                };
                self.load[side][index] += share * burst.bytes[0] as f64;
                self.load[1 - side][index] += share * burst.bytes[1] as f64;
            }
        });
    }
}
