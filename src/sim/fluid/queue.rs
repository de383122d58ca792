//! One direction of a link as a fluid queue (equations 3 to 6). Amounts are in full packets.

use crate::base::stats::ratio;
use crate::model::outcome::Metric;
use crate::model::scenario::DirectedLink;
use crate::protocol::qdisc::{Measure, PiSettings, QueueSettings, RedSettings};

pub(super) struct Queue {
    discipline: QueueSettings,
    buffer: f64,
    random_loss: f64,
    /// Of a packet in bytes, and in bits with its framing.
    size: f64,
    bits: f64,
    /// How much of RED's average one packet replaces, as a logarithm.
    forgetting: f64,
    /// Per second.
    capacity: f64,
    arriving: f64,
    length: f64,
    /// RED's average length, or PI's probability.
    control: f64,
    /// In the last step: the share of what arrived that was dropped.
    pub loss: f64,
}

/// Integrals over time.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    arrived: f64,
    dropped: f64,
    sent: f64,
    bits: f64,
    busy: f64,
    length: f64,
}

impl Queue {
    pub fn new(link: &DirectedLink, packet_size: u32) -> Self {
        let bits = 8.0 * (f64::from(packet_size) + f64::from(link.overhead));
        Self {
            discipline: link.queue,
            buffer: link.buffer.in_packets(packet_size),
            random_loss: link.loss,
            size: packet_size.into(),
            bits,
            forgetting: match link.queue {
                QueueSettings::Red(red) => -libm::log1p(-red.w.0.min(1.0 - 1e-9)),
                _ => 0.0,
            },
            capacity: link.capacity.0 / bits,
            arriving: 0.0,
            length: 0.0,
            control: 0.0,
            loss: 0.0,
        }
    }

    /// In packets per second, for the next step.
    pub fn offer(&mut self, rate: f64) {
        self.arriving += rate;
    }

    pub fn delay(&self) -> f64 {
        self.length / self.capacity
    }

    /// `capacity` is in bits per second. What is dropped never enters the queue, unlike in the printed equation.
    #[inline]
    pub fn advance(&mut self, capacity: f64, step: f64) -> Totals {
        self.capacity = capacity / self.bits;
        let (arrived, before) = (std::mem::take(&mut self.arriving) * step, self.length);
        let admitted = arrived * (1.0 - self.random_loss) * (1.0 - self.probability());
        let sent = (before + admitted).min(self.capacity * step);
        self.length = (before + admitted - sent).min(self.buffer);
        let dropped = (arrived - sent - (self.length - before)).max(0.0)
            * f64::from(u8::from(admitted < arrived || self.length == self.buffer));
        self.loss = if arrived > 0.0 { dropped / arrived } else { 0.0 };
        match self.discipline {
            QueueSettings::Red(_) => {
                // An idle link forgets as if it were sending.
                let gain = self.forgetting
                    * if self.length > 0.0 { arrived } else { self.capacity * step };
                self.control += (self.length - self.control) * gain / (1.0 + gain);
            }
            QueueSettings::Pi(PiSettings { a, b, target, interval, .. }) => {
                let change = b.0 * (self.length - before)
                    + (a.0 - b.0) * (self.length - target.0) * step / interval.0;
                self.control = (self.control + change).clamp(0.0, 1.0);
            }
            _ => {}
        }
        Totals {
            arrived,
            dropped,
            sent,
            bits: sent * self.bits,
            busy: sent / self.capacity,
            length: self.length * step,
        }
    }

    fn probability(&self) -> f64 {
        match self.discipline {
            QueueSettings::Red(RedSettings { min_th, max_th, max_p, gentle, .. })
                if self.length > 0.0 =>
            {
                let is_in_bytes = min_th.1 == Measure::Bytes;
                let average = if is_in_bytes { self.control * self.size } else { self.control };
                let nominal = match average / max_th.0 {
                    ..1.0 => max_p * ((average - min_th.0) / (max_th.0 - min_th.0)).max(0.0),
                    over if gentle => max_p + (1.0 - max_p) * (over - 1.0).min(1.0),
                    _ => 1.0,
                };
                // RED spaces its drops evenly from 1 to 1 / p arrivals apart, which nearly doubles their rate.
                2.0 * nominal / (1.0 + nominal)
            }
            QueueSettings::Pi(_) => self.control,
            _ => 0.0,
        }
    }
}

impl Totals {
    pub fn add(&mut self, &Self { arrived, dropped, sent, bits, busy, length }: &Self) {
        self.arrived += arrived;
        self.dropped += dropped;
        self.sent += sent;
        self.bits += bits;
        self.busy += busy;
        self.length += length;
    }

    pub fn figures(&self, seconds: f64) -> [(Metric, Option<f64>); 7] {
        [
            (Metric::Utilization, ratio(self.busy, seconds).map(|share| share.min(1.0))),
            (Metric::Throughput, ratio(self.bits, seconds)),
            (Metric::DropRate, ratio(self.dropped, self.arrived).or(Some(0.0))),
            (Metric::QueueDelayMean, ratio(self.length, self.sent).or(Some(0.0))),
            (Metric::QueueMean, ratio(self.length, seconds)),
            (Metric::PacketsArrived, Some(self.arrived)),
            (Metric::PacketsSent, Some(self.sent)),
        ]
    }
}
