//! The other readings of an input, each about as far from the one that was replayed as is still likely.

use foldhash::HashMap;

use super::{Finished, one_way};
use crate::burst::Burst;
use crate::error::Result;
use crate::flow::{Flow, USUAL_MSS};
use crate::outcome::{ErrorSource, Metric, Outcome};
use crate::scale::Role;
use crate::scenario::Scenario;
use crate::units::{Delay, FlowRate};

/// A guessed round trip may be this many times shorter or longer.
const ROUND_TRIP_FACTOR: f64 = 3.0;
/// In standard errors: of the whole load, and of that in the congested seconds, which are only estimated.
const LOAD_DEVIATIONS: f64 = 2.0;
const CONGESTED_DEVIATIONS: f64 = 2.4;
/// Samples do not show how flows cluster. That counts as this much more load.
const UNSEEN_BURSTS: f64 = 0.04;
const MAX_LOAD_ERROR: f64 = 0.5;
/// Within a step of a coarse clock, the rate of flows may swing by so many times its median change from step to step.
const SWING_PER_CHANGE: f64 = 3.0;
const SWINGS: [f64; 2] = [0.1, 0.8];
/// In seconds: a longer swing would move flows out of their slice.
const MAX_SWING_PERIOD: f64 = 4.0;
/// A record may have been paced if it lasts this many times what slow start takes.
const MIN_SLOWNESS: f64 = 1.2;
/// A reading is replayed if it changes this share of the payload.
const MIN_CHANGED_SHARE: f64 = 0.02;
const INITIAL_WINDOW_BYTES: f64 = 10.0 * USUAL_MSS as f64;
const WITH_HEADERS: f64 = 1500.0 / USUAL_MSS as f64;

#[derive(Clone, Copy, Debug)]
pub(super) enum Variation {
    RoundTrip {
        factor: f64,
    },
    /// Every size is larger by `excess`, which is the error of the load while the run is congested.
    /// That of the whole run's load is `of_total` times as large.
    Load {
        source: ErrorSource,
        excess: f64,
        of_total: f64,
    },
    /// Flows come at 1 + `swing` times their rate in the first half of each period, and at 1 - `swing` in the second.
    Uneven {
        period: f64,
        swing: f64,
    },
    /// Records in doubt were quick downloads, or were paced by their senders. `rtt` is the usual one.
    Quick,
    Paced {
        rtt: f64,
    },
}

/// By number, the flows that the last two change: their times at full scale in that reading.
#[derive(Default)]
pub(super) struct OtherTimes {
    pub quick: HashMap<u64, f64>,
    pub paced: HashMap<u64, f64>,
}

pub(super) fn of(run: &Finished<'_>, outcome: &Outcome) -> Result<(Vec<Variation>, OtherTimes)> {
    let (input, scenario, mut all) = (run.input, &run.input.scenario, Vec::new());
    if input.has_guessed_rtt() {
        all.extend(
            [1.0 / ROUND_TRIP_FACTOR, ROUND_TRIP_FACTOR]
                .map(|factor| Variation::RoundTrip { factor }),
        );
    }
    let mut times = OtherTimes::default();
    let Some((trace, table)) = input.trace().zip(run.table) else { return Ok((all, times)) };
    let congested = outcome
        .telling_seconds(Metric::QueueDelayMean, scenario.interval.0)
        .unwrap_or(trace.length);
    let congested = outcome
        .telling_seconds(Metric::DropRate, scenario.interval.0)
        .map_or(congested, |dropping| (congested * dropping).sqrt());
    for (source, error) in [
        (ErrorSource::PacketSampling, trace.errors.packet_sampling),
        (ErrorSource::LostExports, trace.errors.lost_exports),
    ] {
        let of_total = LOAD_DEVIATIONS * error;
        let while_congested = error * (trace.length / congested.max(1.0)).max(1.0).sqrt();
        let unseen = if source == ErrorSource::PacketSampling { UNSEEN_BURSTS } else { 0.0 };
        let excess =
            libm::hypot(CONGESTED_DEVIATIONS * while_congested, unseen).min(MAX_LOAD_ERROR);
        all.extend((error > 0.0).then_some(Variation::Load {
            source,
            excess,
            of_total: of_total / excess,
        }));
    }
    if trace.spread_step.is_none() && trace.errors.rate_in_doubt == 0.0 {
        return Ok((all, times));
    }
    let rtt = scenario.scaling().undo(Role::Delay, scenario.typical_rtt(Some(trace)));
    let (mut counts, mut payloads) = (Vec::<(i64, f64)>::new(), [0.0; 3]);
    for flow in table.all() {
        let mut flow = flow?;
        match (trace.spread_step.map(|step| (flow.start / step) as i64), counts.last_mut()) {
            (Some(step), Some((last, count))) if *last == step => *count += flow.weight,
            (step, _) => counts.extend(step.map(|step| (step, flow.weight))),
        }
        payloads[0] += flow.payload() as f64;
        if !flow.is_rate_in_doubt || !scenario.traffic.own_rate {
            continue;
        }
        flow.rtt = flow.rtt.filter(|_| scenario.traffic.own_rtt);
        if flow.max_rate.is_some() {
            times.quick.insert(flow.id, slow_start_time(&flow, rtt));
            payloads[1] += flow.payload() as f64;
        } else if paced_rate(&flow, rtt).is_some() {
            times.paced.insert(flow.id, flow.duration.unwrap_or_default().0);
            payloads[2] += flow.payload() as f64;
        }
    }
    all.extend(trace.spread_step.map(|step| Variation::Uneven {
        period: step.min(MAX_SWING_PERIOD),
        swing: swing(&counts),
    }));
    for (variation, changed) in
        [(Variation::Quick, payloads[1]), (Variation::Paced { rtt }, payloads[2])]
    {
        all.extend((changed > MIN_CHANGED_SHARE * payloads[0]).then_some(variation));
    }
    Ok((all, times))
}

/// `counts` are the flows that start in each step that has any.
fn swing(counts: &[(i64, f64)]) -> f64 {
    let neighbours = counts.windows(2).filter(|two| two[1].0 == two[0].0 + 1);
    let mut changes =
        Vec::from_iter(neighbours.map(|two| (two[1].1 - two[0].1).abs() / (two[1].1 + two[0].1)));
    changes.sort_by(f64::total_cmp);
    changes
        .get(changes.len() / 2)
        .map_or(SWINGS[1], |median| (SWING_PER_CHANGE * median).clamp(SWINGS[0], SWINGS[1]))
}

/// In seconds, for the whole flow on an ample link.
fn slow_start_time(flow: &Flow, usual_rtt: f64) -> f64 {
    let bytes = flow.bytes.max(flow.reverse_bytes) as f64 * f64::from(flow.part.parts);
    flow.rtt.map_or(usual_rtt, |rtt| rtt.0) * (2.0 + libm::log2(1.0 + bytes / INITIAL_WINDOW_BYTES))
}

/// The rate at which it would last as long as its record, unless slow start explains that.
fn paced_rate(flow: &Flow, usual_rtt: f64) -> Option<FlowRate> {
    let (busy, unhindered) =
        (flow.duration?.0 - flow.own.exchanges.pauses(), slow_start_time(flow, usual_rtt));
    let bits = 8.0 * WITH_HEADERS * flow.bytes.max(flow.reverse_bytes) as f64;
    (busy > MIN_SLOWNESS * unhindered).then(|| FlowRate(bits / (busy - unhindered / 2.0)))
}

impl Variation {
    pub fn source(self) -> ErrorSource {
        match self {
            Self::RoundTrip { .. } => ErrorSource::RoundTrip,
            Self::Load { source, .. } => source,
            Self::Uneven { .. } => ErrorSource::CoarseClock,
            Self::Quick | Self::Paced { .. } => ErrorSource::SenderRate,
        }
    }

    /// How far below and above its `value` a figure may lie, if this reading makes that `change`.
    pub fn reach(self, metric: Metric, value: f64, change: f64) -> [f64; 2] {
        // The opposite reading would change it by the inverse factor.
        let both_ways = |change: f64| [value * change.abs() / (value + change.abs()), change.abs()];
        match self {
            Self::Load { of_total, .. } if metric.is_of_load() => both_ways(of_total * change),
            Self::Load { .. } | Self::Uneven { .. } => both_ways(change),
            _ => one_way(change),
        }
    }

    pub fn of_scenario(self, scenario: &mut Scenario) {
        if let Self::RoundTrip { factor } = self {
            scenario.groups.iter_mut().for_each(|group| {
                group.rtt = Delay((factor * group.rtt.0).max(group.path.round_trip.0))
            });
        }
    }

    /// `None` if the flow would be over before the portion begins.
    pub fn of_flow(self, mut flow: Flow) -> Option<Flow> {
        match self {
            Self::Load { excess, .. } => {
                let grow = |count: &mut u64| {
                    *count = ((*count as f64 * (1.0 + excess)).round() as u64).min(Flow::MOST_BYTES)
                };
                [&mut flow.bytes, &mut flow.reverse_bytes]
                    .into_iter()
                    .chain(&mut flow.packets)
                    .chain(&mut flow.reverse_packets)
                    .for_each(grow);
                flow.max_rate = flow.max_rate.map(|rate| FlowRate(rate.0 * (1.0 + excess)));
            }
            Self::Uneven { period, swing } if flow.part.left == 1.0 => {
                let (phase, first_half) = ((flow.start / period).fract(), (1.0 + swing) / 2.0);
                let moved = if phase < first_half {
                    phase / (1.0 + swing)
                } else {
                    0.5 + (phase - first_half) / (1.0 - swing)
                };
                flow.start = (flow.start + (moved - phase) * period).max(0.0);
            }
            Self::Quick if flow.is_rate_in_doubt && flow.max_rate.is_some() => {
                if flow.part.left < 1.0 || (flow.start == 0.0 && flow.own.running_rate.is_some()) {
                    return None;
                }
                flow.max_rate = None;
            }
            Self::Paced { rtt } if flow.is_rate_in_doubt && flow.max_rate.is_none() => {
                match flow.own.bursts.list() {
                    [] => flow.max_rate = paced_rate(&flow, rtt),
                    bursts => {
                        flow.own.bursts = bursts
                            .iter()
                            .map(|&burst| Burst { is_elastic: false, ..burst })
                            .collect()
                    }
                }
            }
            _ => {}
        }
        Some(flow)
    }
}
