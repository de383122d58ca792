//! How late flows start and packets leave, and whether that spoils the run.

use crate::base::error::{Error, Result};
use crate::base::scale::Role;
use crate::base::stats::{Histogram, ratio};
use crate::base::units::{human, significant};
use crate::model::outcome::{Lateness, Warning, WarningCode};
use crate::model::scenario::Scenario;

/// As shares of a round trip: a mean that is worth a warning, and such a 99th percentile.
const NOTABLE: [f64; 2] = [0.025, 0.25];
/// A mean of this share of a round trip, and of at least so many seconds, ends the run if it lasts.
const HOPELESS: [f64; 2] = [0.25, 2e-3];
const MAX_BAD_SECONDS: u32 = 3;
/// The share of a core at which time is kept.
const COMFORTABLE: f64 = 0.6;

#[derive(Default)]
pub(super) struct Punctuality {
    /// In seconds.
    packets: Histogram,
    starts: Histogram,
    /// The sum of the flows' round trips.
    round_trips: f64,
    flows: f64,
    /// Since the last look: the sum and the number of the latenesses, and the seconds spent waiting.
    recent: [f64; 2],
    pub idle: f64,
    looked_at: f64,
    bad_seconds: u32,
    /// The packets handled in a busy second, when that was at its most.
    capability: f64,
}

impl Punctuality {
    pub fn packet_left(&mut self, late: f64) {
        self.packets.add(late, 1.0);
        self.recent = [self.recent[0] + late, self.recent[1] + 1.0];
    }

    pub fn flow_started(&mut self, late: f64, rtt: f64) {
        self.starts.add(late, 1.0);
        self.recent = [self.recent[0] + late, self.recent[1] + 1.0];
        self.round_trips += rtt;
        self.flows += 1.0;
    }

    fn round_trip(&self) -> f64 {
        ratio(self.round_trips, self.flows).unwrap_or(f64::INFINITY)
    }

    /// With the seconds since the start. It looks once in each.
    pub fn check(&mut self, elapsed: f64, scenario: &Scenario) -> Result<()> {
        if elapsed < self.looked_at + 1.0 {
            return Ok(());
        }
        let [sum, count] = std::mem::take(&mut self.recent);
        let length = elapsed - std::mem::replace(&mut self.looked_at, elapsed);
        let busy = length - std::mem::take(&mut self.idle);
        self.capability = self.capability.max(count / busy.max(1e-3));
        let is_bad = sum > count * (HOPELESS[0] * self.round_trip()).max(HOPELESS[1]);
        self.bad_seconds = if is_bad { self.bad_seconds + 1 } else { 0 };
        if self.bad_seconds < MAX_BAD_SECONDS {
            return Ok(());
        }
        let [late, elapsed] = [sum / count, elapsed].map(human::time);
        Err(Error::new(format!("this machine cannot keep up: after {elapsed}, packets and flows were {late} late on average")).remedy(self.remedy(scenario)))
    }

    pub fn summary(&self) -> Lateness {
        let figures = |of: &Histogram| [of.mean(), of.quantile(0.99), of.quantile(1.0)];
        let [packet_mean, packet_p99, packet_max] = figures(&self.packets);
        let [start_mean, start_p99, start_max] = figures(&self.starts);
        Lateness { packet_mean, packet_p99, packet_max, start_mean, start_p99, start_max }
    }

    pub fn warning(&self, scenario: &Scenario) -> Option<Warning> {
        // What was held up comes in one burst, which a small buffer cannot take.
        let size = scenario.tcp.packet_size();
        let drains = bottlenecks(scenario).map(|link| 8.0 * link.room(size) / link.capacity.0);
        let (rtt, drain) = (self.round_trip(), drains.fold(f64::INFINITY, f64::min));
        let describe = |what: &str, late: &Histogram| {
            let [mean, tail] = [late.mean()?, late.quantile(0.99)?];
            (mean > NOTABLE[0] * rtt || tail > NOTABLE[1] * rtt.min(2.0 * drain)).then(|| {
                let [mean, tail, rtt, drain] = [mean, tail, rtt, drain].map(human::time);
                format!("{what} {mean} late on average, and one in a hundred by {tail}, against a round trip of {rtt} and a buffer of {drain}")
            })
        };
        let fault = describe("packets left", &self.packets)
            .or_else(|| describe("flows started", &self.starts))?;
        let message =
            format!("{fault}, so times and drops may read high; {}", self.remedy(scenario));
        Some(Warning::new(WarningCode::Late, message))
    }

    fn remedy(&self, scenario: &Scenario) -> String {
        // Each data packet has its ACK.
        let full = 2.0 * bottlenecks(scenario).map(|link| link.capacity.0).sum::<f64>()
            / 8.0
            / f64::from(scenario.tcp.packet_size());
        let (scaling, share) = (scenario.scaling(), COMFORTABLE * self.capability / full);
        let alpha = |factor: f64| human::number(significant(scaling.alpha.get() * factor, 2));
        let of_jitter = self
            .packets
            .quantile(0.99)
            .map_or(0.5, |late| (NOTABLE[0] * self.round_trip() / late).clamp(1e-3, 0.5));
        match scaling.apply(Role::Occupancy, 1.0) < 1.0 {
            _ if share > 0.0 && share < 1.0 => format!("predict with --alpha {}, and stop other work on this machine", alpha(share.min(0.5))),
            true => "stop other work on this machine, or predict with --law slow, which makes lateness count for less".into(),
            false => format!("stop other work on this machine, or predict with --law slow --alpha {}, which makes lateness count for less", alpha(of_jitter)),
        }
    }
}

/// The slowest link of each group, once.
fn bottlenecks(scenario: &Scenario) -> impl Iterator<Item = &crate::model::scenario::DirectedLink> {
    let slowest = scenario.groups.iter().filter_map(|group| scenario.slowest(&group.path.hops));
    std::collections::BTreeSet::from_iter(slowest.map(|hop| hop.link()))
        .into_iter()
        .map(|link| &scenario.links.both_ways(link)[0])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 20,000 packets in each second, all of it busy, on a link that can carry 200,000.
    fn after(seconds: u32, late: f64) -> (Result<()>, Option<Warning>) {
        let text = "duration='9s'\nlink=[{from='a',to='b',capacity='1.2Gbps'}]\ngroup=[{name='g',from='a',to='b',rtt='40ms',long_lived=[{}]}]";
        let (scenario, mut punctuality) =
            (Scenario::from_text(text).unwrap(), Punctuality::default());
        punctuality.flow_started(0.0, 0.04);
        let verdict = (1..=seconds).try_for_each(|second| {
            (0..20_000).for_each(|_| punctuality.packet_left(late));
            punctuality.check(second.into(), &scenario)
        });
        (verdict, punctuality.warning(&scenario))
    }

    #[test]
    fn lateness_passes_then_warns_and_then_ends_the_run_with_an_alpha_that_would_do() {
        assert!(matches!(after(5, 0.0005), (Ok(()), None)));
        assert!(
            matches!(after(5, 0.002), (Ok(()), Some(warning)) if warning.message.contains("--alpha 0.06,"))
        );
        assert!(after(2, 0.02).0.is_ok());
        assert!(after(3, 0.02).0.unwrap_err().to_string().contains("--alpha 0.06,"));
    }
}
