//! Random Early Detection (Floyd and Jacobson, 1993), which drops packets whatever their size.

use super::{Aqm, AqmAction, Arrival, Dimensions, Discipline, EgressLink, Measure, Threshold};
use crate::base::random::{RandomStream, uniform};
use crate::base::settings::{apply, table};
use crate::base::units::{PerPacket, significant};

#[apply(table)]
#[derive(Copy)]
pub(crate) struct RedSettings {
    /// Where early drops begin. Default: a third of `max_th`, or else an eighth of the buffer.
    pub min_th: Threshold,
    /// Where their probability reaches `max_p`. Default: three times `min_th`.
    pub max_th: Threshold,
    /// The drop probability at `max_th`.
    #[default(0.1)]
    #[schemars(range(min = 0, max = 1))]
    pub max_p: f64,
    /// The weight of each arrival in the average backlog. Default: about a second's memory.
    #[schemars(range(min = 1e-15, max = 1))]
    pub w: PerPacket,
    /// Whether the probability rises on to 1 at twice `max_th`, and does not jump there.
    pub gentle: bool,
    /// Whether it marks, and does not drop, the packets that allow it.
    #[default(true)]
    pub ecn: bool,
}

impl RedSettings {
    pub fn measure(&self) -> Measure {
        self.min_th.1
    }
}

impl Discipline for RedSettings {
    /// Those of Floyd, Gummadi and Shenker.
    fn defaults(&self, link: &Dimensions<'_>) -> Self {
        let min_th = match ["min_th", "max_th"].map(|key| link.given_keys.contains(&key)) {
            [true, _] => self.min_th,
            [_, true] => Threshold(significant(self.max_th.0 / 3.0, 3), self.max_th.1),
            _ => Threshold(significant(link.buffer_packets / 8.0, 3), Measure::Packets),
        };
        let w = PerPacket(significant(-libm::expm1(-1.0 / link.packets_per_second), 3));
        Self { min_th, max_th: Threshold(significant(3.0 * min_th.0, 3), min_th.1), w, ..*self }
    }

    fn conflict(&self) -> Option<[&'static str; 3]> {
        const RAISE: &str = "raise it; three times `min_th` is usual. To mark at one threshold, use kind = \"step\"";
        const ONE_UNIT: &str = "give both in packets, or both in bytes";
        if self.max_th.1 != self.min_th.1 {
            return Some(["max_th", "is not in the unit of `min_th`", ONE_UNIT]);
        }
        (self.max_th.0 <= self.min_th.0).then_some(["max_th", "is not above `min_th`", RAISE])
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Red {
    settings: RedSettings,
    /// Drop probability per unit of average backlog above `min_th`.
    slope: f64,
    packets_per_tick: f64,
    random: RandomStream,
    average: f64,
    pending_decays: u64,
    is_dropping: bool,
    arrivals_since_drop: f64,
}

impl Aqm for Red {
    type Settings = RedSettings;

    fn new(settings: RedSettings, EgressLink { packet_time, random, .. }: EgressLink) -> Self {
        Self {
            settings,
            slope: settings.max_p / (settings.max_th.0 - settings.min_th.0),
            packets_per_tick: 1.0 / packet_time.0.max(1) as f64,
            random,
            average: 0.0,
            pending_decays: 0,
            is_dropping: false,
            arrivals_since_drop: 0.0,
        }
    }

    #[inline(always)]
    fn on_arrival(&mut self, arrival: Arrival) -> AqmAction {
        let Arrival { waiting, is_full, idle, .. } = arrival;
        if waiting == 0 {
            // The average decays once for this arrival, and once for each packet that an idle
            // link could have sent. Nothing reads it until a packet waits, so that can wait too.
            self.pending_decays += 1 + (idle.0 as i64 as f64 * self.packets_per_tick) as i64 as u64;
            self.is_dropping = false;
            return if is_full { AqmAction::Drop } else { AqmAction::Pass };
        }
        let PerPacket(w) = self.settings.w;
        if self.pending_decays > 0 {
            self.average *= power(1.0 - w, std::mem::take(&mut self.pending_decays));
        }
        self.average += w * (self.settings.measure().of(&arrival) - self.average);
        if !(self.drops_early(waiting) | is_full) {
            return AqmAction::Pass;
        }
        self.arrivals_since_drop = 0.0;
        // Where the probability has reached 1, marks have not helped (RFC 3168, section 7).
        if is_full || self.probability() >= 1.0 { AqmAction::Drop } else { AqmAction::Signal }
    }
}

impl Red {
    #[inline(always)]
    fn drops_early(&mut self, waiting: usize) -> bool {
        if self.average < self.settings.min_th.0 || waiting <= 1 {
            self.is_dropping = false;
            return false;
        }
        if !std::mem::replace(&mut self.is_dropping, true) {
            self.arrivals_since_drop = 1.0;
            return false;
        }
        self.arrivals_since_drop += 1.0;
        let p = self.probability();
        // Dropping with probability p / (1 - n p) spaces the drops evenly.
        uniform(&mut self.random) * (1.0 - self.arrivals_since_drop * p) < p
    }

    #[inline(always)]
    fn probability(&self) -> f64 {
        let RedSettings {
            min_th: Threshold(min_th, _),
            max_th: Threshold(max_th, _),
            max_p,
            gentle,
            ..
        } = self.settings;
        if self.average < max_th {
            self.slope * (self.average - min_th)
        } else if gentle {
            (max_p + (1.0 - max_p) * (self.average / max_th - 1.0)).min(1.0)
        } else {
            1.0
        }
    }
}

/// By squaring, since `powi` may differ between platforms.
fn power(mut base: f64, mut exponent: u64) -> f64 {
    let mut product = 1.0;
    while exponent > 0 {
        if exponent & 1 == 1 {
            product *= base;
        }
        base *= base;
        exponent >>= 1;
    }
    product
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::units::Span;

    fn red(w: f64) -> Red {
        let settings = RedSettings {
            min_th: Threshold(10.0, Measure::Packets),
            max_th: Threshold(30.0, Measure::Packets),
            ecn: true,
            max_p: 0.02,
            gentle: false,
            w: PerPacket(w),
        };
        Red::new(settings, EgressLink::for_tests())
    }

    fn drop_rate(waiting: usize) -> f64 {
        let mut red = red(1.0);
        let arrival = Arrival { waiting, ..Arrival::default() };
        (0..100_000).filter(|_| red.on_arrival(arrival) != AqmAction::Pass).count() as f64 / 1e5
    }

    #[test]
    fn drops_at_about_twice_the_nominal_probability() {
        assert_eq!(drop_rate(9), 0.0);
        // p is 0.01, so the gaps are uniform on 1..=99, with a mean of 50.
        assert!((drop_rate(20) - 0.02).abs() < 0.001, "{}", drop_rate(20));
        assert_eq!(drop_rate(30), 0.99999, "all but the first");
    }

    #[test]
    fn gentle_rises_from_max_p_to_one_at_twice_the_upper_threshold_in_packets_or_bytes() {
        for (backlog, expected) in [(20, 0.01), (30, 0.02), (45, 0.51), (60, 1.0), (70, 1.0)] {
            for (measure, waiting, waiting_bytes) in
                [(Measure::Packets, backlog, 0), (Measure::Bytes, 2, backlog as u64)]
            {
                let mut red = red(1.0);
                red.settings =
                    RedSettings { gentle: true, min_th: Threshold(10.0, measure), ..red.settings };
                red.on_arrival(Arrival { waiting, waiting_bytes, ..Arrival::default() });
                assert!((red.probability() - expected).abs() < 1e-12, "{backlog} {measure:?}");
            }
        }
    }

    #[test]
    fn idle_time_decays_the_average_once_per_packet() {
        let mut red = red(0.5);
        red.on_arrival(Arrival { waiting: 64, ..Arrival::default() });
        red.on_arrival(Arrival { idle: Span(350), ..Arrival::default() });
        red.on_arrival(Arrival { waiting: 2, ..Arrival::default() });
        // From 32, three idle packets and an empty arrival leave 2, where the last arrival keeps it.
        assert_eq!(red.average, 2.0);
    }

    #[test]
    fn a_nearly_empty_queue_drops_nothing_whatever_the_average() {
        let mut red = red(1e-6);
        red.average = 100.0;
        assert!((0..100).all(
            |_| red.on_arrival(Arrival { waiting: 1, ..Arrival::default() }) == AqmAction::Pass
        ));
    }
}
