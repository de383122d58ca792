//! Finds the other readings of an input, each about as far from the one that was replayed as is still likely.

use foldhash::HashMap;

use super::Finished;
use super::arrivals::Arrivals;
use super::pacing::Pacing;
use super::variation::Variation;
use crate::base::error::Result;
use crate::base::scale::Role;
use crate::method::fitted::input;
use crate::model::flow::TraceSummary;
use crate::model::outcome::{ErrorSource, Metric, Outcome};

/// A guessed round trip may be this many times shorter or longer.
const ROUND_TRIP_FACTOR: f64 = 4.0;
const MAX_LOAD_ERROR: f64 = 0.5;
/// In seconds: how far sampling blurs a start.
const BLUR: f64 = 0.5;
/// In seconds. A longer swing would move flows out of their slice, and a longer step is no one burst.
const MAX_SWING_PERIOD: f64 = 4.0;
/// A reading of records is replayed if it changes this share of the payload.
const MIN_CHANGED_SHARE: f64 = 0.02;

/// By number, the flows that would be quick downloads or paced: their times then, at full scale.
#[derive(Default)]
pub(super) struct OtherTimes {
    pub quick: HashMap<u64, f64>,
    pub paced: HashMap<u64, f64>,
}

pub(super) fn of(run: &Finished<'_>, outcome: &Outcome) -> Result<(Vec<Variation>, OtherTimes)> {
    let (scenario, mut all, mut times) = (&run.input.scenario, Vec::new(), OtherTimes::default());
    if run.input.has_guessed_rtt() {
        all.extend(
            [1.0 / ROUND_TRIP_FACTOR, ROUND_TRIP_FACTOR]
                .map(|factor| Variation::RoundTrip { factor }),
        );
    }
    let Some((trace, table)) =
        run.input.trace().filter(|trace| trace.is_uncertain()).zip(run.table)
    else {
        return Ok((all, times));
    };
    let rtt = scenario.scaling().undo(Role::Delay, scenario.typical_rtt(Some(trace)));
    let pacing = Pacing::new(trace, rtt, scenario.traffic.own_rtt);
    let (mut arrivals, mut payloads) = (Arrivals::new(trace.spread_step.unwrap_or(BLUR)), [0.0; 3]);
    let mut maybe_paced = HashMap::default();
    table.scan_with_ids(|flow| {
        arrivals.add(flow);
        let payload = flow.payload() as f64;
        payloads[0] += payload;
        match flow.max_rate {
            _ if !flow.is_rate_in_doubt || !scenario.traffic.own_rate => {}
            Some(_) => {
                times.quick.insert(flow.id, pacing.slow_start_time(flow));
                payloads[1] += payload;
            }
            None if pacing.lenient().paced_rate(flow).is_some() => {
                let is_plain = pacing.paced_rate(flow).is_some();
                let list = if is_plain { &mut times.paced } else { &mut maybe_paced };
                list.insert(flow.id, flow.duration.unwrap_or_default().0);
                payloads[2] += if is_plain { payload } else { 0.0 };
            }
            None => {}
        }
        Ok(())
    })?;
    if payloads[2] > MIN_CHANGED_SHARE * payloads[0] {
        times.paced.extend(maybe_paced);
    }
    all.extend(of_load(trace, outcome, scenario.interval.0, &arrivals));
    all.extend(trace.spread_step.map(|step| Variation::Uneven {
        period: step.min(MAX_SWING_PERIOD),
        swing: arrivals.swing(),
    }));
    let blurred_by = match trace.spread_step {
        Some(step) => (step <= MAX_SWING_PERIOD).then_some(ErrorSource::CoarseClock),
        None => (trace.errors.packet_sampling > 0.0).then_some(ErrorSource::PacketSampling),
    };
    all.extend(blurred_by.and_then(|source| {
        Some(Variation::InStep { source, step: arrivals.step, bursts: arrivals.bursts()?.into() })
    }));
    for (variation, changed) in
        [(Variation::Quick, payloads[1]), (Variation::Paced(pacing.lenient()), payloads[2])]
    {
        all.extend((changed > MIN_CHANGED_SHARE * payloads[0]).then_some(variation));
    }
    Ok((all, times))
}

/// Fewer samples lie behind the load of the congested seconds than behind that of the whole trace.
fn of_load(
    trace: &TraceSummary,
    outcome: &Outcome,
    interval: f64,
    arrivals: &Arrivals,
) -> impl Iterator<Item = Variation> + use<> {
    let waiting = outcome.telling_seconds(Metric::QueueDelayMean, interval).unwrap_or(trace.length);
    let congested = outcome
        .telling_seconds(Metric::DropRate, interval)
        .map_or(waiting, |dropping| (waiting * dropping).sqrt());
    let brevity = (trace.length / congested.max(1.0)).max(1.0).sqrt();
    let sources = [
        (ErrorSource::PacketSampling, trace.errors.packet_sampling, input::UNSEEN_CLUSTERS, 0.0),
        (
            ErrorSource::LostExports,
            trace.errors.lost_exports,
            0.0,
            input::UNSEEN_SURGE * arrivals.worst_restored_share(),
        ),
    ];
    sources.into_iter().filter(|&(_, error, ..)| error > 0.0).map(
        move |(source, error, unseen, of_restored)| {
            let of_total = input::LOAD_DEVIATIONS * error;
            Variation::Load {
                source,
                excess: libm::hypot(brevity * of_total, unseen).min(MAX_LOAD_ERROR),
                of_restored,
                of_total,
            }
        },
    )
}
