//! One other reading of an input: what it does to the scenario and the flows, and what its result says.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::one_way;
use super::pacing::Pacing;
use crate::base::units::{Delay, FlowRate};
use crate::method::fitted::input;
use crate::model::burst::Burst;
use crate::model::flow::Flow;
use crate::model::outcome::{ErrorSource, Metric};
use crate::model::scenario::Scenario;

#[derive(Clone, Debug)]
pub(super) enum Variation {
    RoundTrip {
        factor: f64,
    },
    /// Every size is larger by the share `excess`, and that of a flow which makes up for a lost one by
    /// `of_restored` too. The load of the whole run may be off by `of_total`.
    Load {
        source: ErrorSource,
        excess: f64,
        of_restored: f64,
        of_total: f64,
    },
    /// Flows come at 1 + `swing` times their rate in the first half of each period, and at 1 - `swing` in the second.
    Uneven {
        period: f64,
        swing: f64,
    },
    /// In some steps of time, that share of the flows starts in one instant.
    InStep {
        source: ErrorSource,
        step: f64,
        bursts: Arc<BTreeMap<i64, f64>>,
    },
    /// Records in doubt were quick downloads, or were paced by their senders.
    Quick,
    Paced(Pacing),
}

impl Variation {
    pub fn source(&self) -> ErrorSource {
        match *self {
            Self::RoundTrip { .. } => ErrorSource::RoundTrip,
            Self::Load { source, .. } | Self::InStep { source, .. } => source,
            Self::Uneven { .. } => ErrorSource::CoarseClock,
            Self::Quick | Self::Paced(_) => ErrorSource::SenderRate,
        }
    }

    /// How far below and above its `value` a figure may lie, if this reading makes that `change`.
    /// `share` is its subject's part of the traffic.
    pub fn reach(&self, metric: Metric, value: f64, change: f64, share: f64) -> [f64; 2] {
        // The opposite reading would change it by the inverse factor.
        let both_ways = |change: f64| {
            [value * change.abs() / (value + change.abs()).max(f64::MIN_POSITIVE), change.abs()]
        };
        match *self {
            Self::Load { of_total, .. } if metric.is_of_load() => {
                both_ways(value * of_total / share.sqrt())
            }
            Self::Load { .. } | Self::Uneven { .. } => both_ways(change),
            Self::InStep { .. } | Self::Paced(Pacing { is_among_many: true, .. }) => {
                one_way(input::PAST_THE_READING * change)
            }
            _ => one_way(change),
        }
    }

    pub fn of_scenario(&self, scenario: &mut Scenario) {
        if let Self::RoundTrip { factor } = self {
            std::sync::Arc::make_mut(&mut scenario.groups).iter_mut().for_each(|group| {
                group.rtt = Delay((factor * group.rtt.0).max(group.path.round_trip.0))
            });
        }
    }

    /// For a portion that begins so many seconds into the run. `None` if the flow would be over by then.
    pub fn of_flow(&self, mut flow: Flow, begin: f64) -> Option<Flow> {
        let is_new = flow.part.left == 1.0;
        // Each warp keeps the flows in order. It takes a step's number, and a phase within it.
        let mut warp = |step: f64, moved: &dyn Fn(i64, f64) -> f64| {
            let place = (begin + flow.start) / step;
            flow.start =
                (flow.start + (moved(place as i64, place.fract()) - place.fract()) * step).max(0.0);
        };
        match *self {
            Self::Uneven { period, swing } if is_new => {
                warp(period, &|_, phase| match phase - (1.0 + swing) / 2.0 {
                    ..0.0 => phase / (1.0 + swing),
                    later => 0.5 + later / (1.0 - swing),
                })
            }
            Self::InStep { step, ref bursts, .. } if is_new => warp(step, &|place, phase| {
                bursts
                    .get(&place)
                    .map_or(phase, |share| (phase - share).max(0.0) / (1.0 - share).max(1e-9))
            }),
            Self::Load { excess, of_restored, .. } => {
                let factor = 1.0 + excess + if flow.estimated == 1 { of_restored } else { 0.0 };
                let grow = |count: &mut u64| {
                    *count = ((*count as f64 * factor).round() as u64).min(Flow::MAX_BYTES)
                };
                [&mut flow.bytes, &mut flow.reverse_bytes]
                    .into_iter()
                    .chain(&mut flow.packets)
                    .chain(&mut flow.reverse_packets)
                    .for_each(grow);
                flow.max_rate = flow.max_rate.map(|rate| FlowRate(rate.0 * factor));
            }
            Self::Quick if flow.is_rate_in_doubt && flow.max_rate.is_some() => {
                if flow.part.left < 1.0 || (flow.start == 0.0 && flow.own.running_rate.is_some()) {
                    return None;
                }
                flow.max_rate = None;
            }
            Self::Paced(pacing) if flow.is_rate_in_doubt && flow.max_rate.is_none() => {
                match (pacing.paced_rate(&flow), flow.own.bursts.list()) {
                    (None, _) => {}
                    (rate, []) => flow.max_rate = rate,
                    (_, bursts) => {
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
