//! The flows of one batch on one route, which all have the same expected window (equation 2).

use super::queue::Queue;
use crate::base::stats::ratio;
use crate::model::scenario::Population;
use crate::protocol::transport::{Stack, UDP_HEADER};
use crate::sim::paths::Paths;

/// However long the queues can get, losses are remembered for at most so many steps.
const MAX_MEMORY: f64 = 1e6;

pub(super) struct Class {
    pub group: usize,
    path_id: usize,
    batch: Population,
    count: f64,
    access_rtt: f64,
    step: f64,
    divisor: f64,
    /// In segments: the first window, the largest, and what a round trip adds.
    windows: [f64; 2],
    increase: f64,
    /// Of one segment: its payload, and its size in the packets that queues count.
    payload: f64,
    packets: f64,
    /// In bytes.
    size: f64,
    on: f64,
    window: f64,
    /// The losses per second that one flow met at each of the last steps, as a ring.
    losses: Vec<f64>,
    latest: usize,
    /// In the measured time: the seconds that flows were on, and their payload.
    measured: [f64; 2],
}

impl Class {
    pub fn new(
        paths: &Paths<'_>,
        path_id: usize,
        count: f64,
        batch: &Population,
        step: f64,
    ) -> Self {
        let (scenario, group) = (paths.scenario, paths.scenario.routing.paths[path_id / 2].group);
        let (own, size) = (&scenario.groups[group], scenario.tcp.packet_size());
        let links =
            paths.network.hops[path_id].iter().map(|&hop| &scenario.links.directions()[hop]);
        let delays = links.map(|link| {
            2.0 * link.delay.0
                + 8.0 * link.buffer.in_packets(size) * f64::from(size) / link.capacity.0
        });
        let longest_rtt = own.rtt.0 + delays.sum::<f64>();
        let [payload, whole] =
            batch.udp.map_or([own.tcp.mss.into(), own.tcp.packet_size().into()], |udp| {
                [udp.packet_size - UDP_HEADER, udp.packet_size].map(f64::from)
            });
        // The classic stack counts ACKs, and not the segments that they cover.
        let is_halved = own.tcp.stack == Stack::Classic && own.tcp.delayed_ack.is_some();
        Self {
            group,
            path_id,
            batch: *batch,
            count,
            access_rtt: (own.rtt.0 - own.path.round_trip.0).max(0.0),
            step,
            divisor: scenario.engines.fluid.divisor,
            windows: [own.tcp.initial_window.min(own.tcp.max_window), own.tcp.max_window]
                .map(f64::from),
            increase: if is_halved { 0.5 } else { 1.0 },
            payload,
            packets: whole / f64::from(size),
            size: whole,
            on: 0.0,
            window: 0.0,
            losses: vec![0.0; (2.0 * longest_rtt / step).min(MAX_MEMORY) as usize + 2],
            latest: 0,
            measured: [0.0; 2],
        }
    }

    /// Offers its packets to the queues. Returns the flows that are on, and their payload per second.
    #[inline]
    pub fn advance(
        &mut self,
        now: f64,
        paths: &Paths<'_>,
        queues: &mut [Queue],
        is_measured: bool,
    ) -> [f64; 2] {
        let Population { start, spread, stop, max_rate, udp, .. } = self.batch;
        let middle = now + self.step / 2.0;
        if middle <= start.0 || stop.is_some_and(|stop| middle >= stop.0) {
            return [0.0; 2];
        }
        let on = self.count * ((middle - start.0) / spread.0).min(1.0);
        self.window += (on - self.on) / on * (self.windows[0] - self.window);
        self.on = on;
        let hops = &paths.network.hops[self.path_id];
        let delay =
            |&hop: &usize| paths.round_trip(hop) + queues[hop].delay() + queues[hop ^ 1].delay();
        let rtt = self.access_rtt + hops.iter().map(delay).sum::<f64>();
        let rate =
            udp.map_or(self.window / rtt, |udp| udp.rate.0 / 8.0 / f64::from(udp.packet_size));
        let rate = max_rate.map_or(rate, |cap| rate.min(cap.0 / 8.0 / self.size));
        let mut spared = 1.0;
        for &hop in hops {
            queues[hop].offer(on * rate * self.packets * spared);
            spared *= 1.0 - queues[hop].loss;
        }
        let memory = self.losses.len();
        self.latest = if self.latest + 1 == memory { 0 } else { self.latest + 1 };
        self.losses[self.latest] = rate * (1.0 - spared);
        let then = self.latest + memory - ((rtt / self.step + 0.5) as usize).min(memory - 1);
        let noticed = self.losses[if then >= memory { then - memory } else { then }];
        // Taking the decrease implicitly keeps a window above 0 at any rate of loss.
        let window = (self.window + self.step * self.increase / rtt)
            / (1.0 + self.step * noticed / self.divisor);
        self.window = window.clamp(1.0, self.windows[1]);
        let payload = on * rate * spared * self.payload;
        if is_measured {
            self.measured =
                [self.measured[0] + on * self.step, self.measured[1] + payload * self.step];
        }
        [on, payload]
    }

    /// The bits per second of one of its flows, and how many there are.
    pub fn mean_rate(&self) -> Option<(f64, f64)> {
        Some((ratio(8.0 * self.measured[1], self.measured[0])?, self.count))
    }
}
