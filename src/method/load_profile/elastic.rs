//! A flow that the flow-level pass follows: it speeds up as TCP does, and takes what it is granted.
//! Sizes are in bytes, with headers.

use std::f64::consts::LN_2;

use crate::sim::fluid_network::FluidNetwork;
use crate::sim::workload::PlacedFlow;
use crate::sim::workload::schedule::{Pace, Route};

/// Besides a segment per round trip, a flow that has been held back regains this share per second.
const REGROWTH: f64 = 0.5;
const MIN_RTT: f64 = 1e-6;

#[derive(Clone, Debug, Default)]
pub(super) struct Elastic {
    pub path_id: usize,
    pub left: f64,
    /// How many alike flows it stands for. All else is of one of them.
    pub count: f64,
    /// Its claim on a full link.
    pub weight: f64,
    pub rate: f64,
    pub is_slow_start: bool,
    begin: f64,
    stop: f64,
    rtt: f64,
    segment: f64,
    max_rate: f64,
    /// In the step under way: its seconds, what it would send, and its rate if it may.
    busy: f64,
    pub wanted: f64,
    next_rate: f64,
}

impl Elastic {
    /// `queueing` is what a full path adds to the round trip.
    pub fn of_flow(flow: &PlacedFlow, pace: &Pace, side: usize, bytes: f64, queueing: f64) -> Self {
        let rtt = flow.rtt.0.max(MIN_RTT);
        Self {
            path_id: FluidNetwork::of(flow, side),
            left: bytes,
            count: 1.0,
            weight: Self::weight_at(rtt, queueing),
            rate: pace.first_window * LN_2 / rtt,
            is_slow_start: true,
            begin: flow.start + rtt / 2.0,
            stop: f64::INFINITY,
            rtt,
            segment: pace.mss + pace.header,
            max_rate: pace.max_rate,
            ..Self::default()
        }
    }

    /// `times` are when they are all on.
    pub fn of_population(
        path_id: usize,
        route: &Route,
        rtt: f64,
        count: f64,
        times: [f64; 2],
        queueing: f64,
    ) -> Self {
        let (rtt, segment) = (rtt.max(MIN_RTT), route.mss + route.header);
        Self {
            path_id,
            left: f64::INFINITY,
            count,
            weight: Self::weight_at(rtt, queueing),
            rate: route.initial_window * segment * LN_2 / rtt,
            is_slow_start: true,
            begin: times[0],
            stop: times[1],
            rtt,
            segment,
            max_rate: route.max_rate(rtt),
            ..Self::default()
        }
    }

    #[inline(always)]
    pub fn weight_at(rtt: f64, queueing: f64) -> f64 {
        1.0 / (rtt + queueing)
    }

    #[inline]
    pub fn ask(&mut self, from: f64, to: f64) {
        self.busy = (to.min(self.stop) - from.max(self.begin)).max(0.0);
        let unlimited = if self.is_slow_start {
            self.next_rate =
                self.rate * libm::exp2f((self.busy / self.rtt).min(60.0) as f32) as f64;
            (self.next_rate - self.rate) * self.rtt / LN_2
        } else {
            let gain = self.rate * REGROWTH + self.segment / (self.rtt * self.rtt);
            self.next_rate = self.rate + gain * self.busy;
            self.next_rate * self.busy
        };
        self.wanted = unlimited.min(self.max_rate * self.busy).min(self.left);
    }

    /// `level` is the bytes that a unit of weight may send in this step. Returns what it sends.
    #[inline]
    pub fn take(&mut self, level: f64) -> f64 {
        let sent = self.wanted.min(self.weight * level);
        if sent < self.wanted {
            (self.rate, self.is_slow_start) = (sent / self.busy, false);
        } else if self.next_rate >= self.max_rate && self.busy > 0.0 {
            (self.rate, self.is_slow_start) = (self.max_rate, false);
        } else {
            self.rate = self.next_rate;
        }
        self.left -= sent;
        sent
    }

    pub fn is_over(&self, time: f64) -> bool {
        self.left <= 0.0 || time >= self.stop
    }
}
