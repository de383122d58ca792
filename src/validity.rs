//! The reasons to doubt a run.

use crate::flow::{Drawn, TraceSummary};
use crate::outcome::{Metric, Outcome, Warning};
use crate::scale::{Law, Role};
use crate::scenario::Scenario;
use crate::units::human::{self, counted, percent};
use crate::workload::Placement;

/// Below this many packets, a thinned buffer loses far more than the original.
const SOUND_BUFFER: f64 = 300.0;
const NOTABLE_SHARE: f64 = 0.05;
/// TCP needs about this many round trips to settle.
const SETTLING_ROUND_TRIPS: f64 = 10.0;

/// What can be said of a scaled scenario before it runs.
pub(crate) fn of_scaling(small: &Scenario, trace: Option<&TraceSummary>) -> Vec<Warning> {
    let (scaling, mut warnings) = (small.scaling(), Vec::new());
    if scaling.alpha.get() == 1.0 {
        return warnings;
    }
    if trace.is_some_and(|trace| trace.flows > 0) {
        let tendency = match scaling.law {
            Law::Thin => "the thin law tends to overstate congestion from bursts",
            Law::Slow => "the slow law tends to understate congestion from surges",
        };
        let message = format!(
            "{tendency}, and no interval covers that; run again with a larger alpha to see how far the figures move"
        );
        warnings.push(Warning::new("scaling-bias", message));
    }
    match scaling.law {
        Law::Thin => warnings.extend(small_buffer(small)),
        Law::Slow => warnings.extend(short_warmup(small, trace)),
    }
    warnings
}

fn small_buffer(small: &Scenario) -> Option<Warning> {
    let used =
        small.groups.iter().flat_map(|group| &group.path.hops).map(|hop| &small.links[hop.link()]);
    let sizes = used.map(|link| (link, link.buffer.in_packets(small.tcp.packet_size())));
    let (link, packets) =
        sizes.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|&(_, packets)| packets < SOUND_BUFFER)?;
    let enough = human::number((small.scaling().alpha.get() * SOUND_BUFFER / packets).min(1.0));
    let message = format!(
        "link {} keeps a buffer of only {}, so loss and completion times may be far too high; alpha {enough} or more is sound",
        link.name(),
        counted(packets as u64, "packet"),
    );
    Some(Warning::new("small-buffer", message))
}

fn short_warmup(small: &Scenario, trace: Option<&TraceSummary>) -> Option<Warning> {
    let measured = trace.and_then(|trace| trace.median_rtt).filter(|_| small.traffic.own_rtt);
    let of_groups = || small.groups.iter().map(|group| group.rtt.0).fold(0.0, f64::max);
    let rtt = measured.map_or_else(of_groups, |rtt| small.scaling().apply(Role::Delay, rtt));
    (small.warmup.0 < SETTLING_ROUND_TRIPS * rtt).then(|| {
        let message = format!(
            "slowed down, the warm-up lasts only {} round trips and the run {}, so load is understated; use a longer trace or a larger alpha",
            human::number(small.warmup.0 / rtt),
            human::number(small.duration.0 / rtt),
        );
        Warning::new("short-warmup", message)
    })
}

/// Thinning keeps whole flows, which can change a small group's share of the link.
pub(crate) fn of_rounding(full: &Scenario, small: &Scenario) -> Option<Warning> {
    full.groups.iter().zip(&small.groups).find_map(|(original, group)| {
        let (exact, kept) = (small.scaling().apply(Role::Occupancy, original.long_lived_flows() as f64), group.long_lived_flows());
        ((kept as f64 - exact).abs() > NOTABLE_SHARE * exact).then(|| {
            let message = format!(
                "group `{}` keeps {} where {} would be exact; choose an alpha that gives a whole number",
                group.name,
                counted(kept, "long-lived flow"),
                human::number(exact),
            );
            Warning::new("rounded-population", message)
        })
    })
}

/// `drawn` is what `samples` samples hold together.
pub(crate) fn of_sample(
    alpha: f64,
    drawn: &Drawn,
    samples: u32,
    trace: &TraceSummary,
) -> Option<Warning> {
    let load = drawn.share_of_bytes(trace)? / (alpha * f64::from(samples));
    ((load - 1.0).abs() > NOTABLE_SHARE).then(|| {
        let message = format!(
            "by chance the sample carries {} of the load that it should, which shifts every figure; use a larger alpha or more replicas",
            percent(load)
        );
        Warning::new(UNBALANCED_SAMPLE, message)
    })
}

pub(crate) const UNBALANCED_SAMPLE: &str = "unbalanced-sample";

pub(crate) fn of_placement(placement: &Placement) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if placement.after_the_end > 0 {
        let flows = counted(placement.after_the_end, "flow");
        warnings.push(Warning::new(
            "flows-after-end",
            format!("{flows} would start after `duration`, and went unreplayed"),
        ));
    }
    if placement.lengthened_rtts > 0 {
        let flows = counted(placement.lengthened_rtts, "flow");
        let message = format!(
            "{flows} had a round trip shorter than the links' own delays, and got those instead"
        );
        warnings.push(Warning::new("rtt-below-path", message));
    }
    warnings
}

pub(crate) fn of_outcome(outcome: &Outcome) -> Option<Warning> {
    let (completed, unfinished) =
        (outcome.overall(Metric::FlowsCompleted)?, outcome.overall(Metric::FlowsUnfinished)?);
    (unfinished > NOTABLE_SHARE * (completed + unfinished)).then(|| {
        let message = format!(
            "{} of the flows had not finished when the run ended, and completion times leave them out: a link is overloaded, or `duration` is too short",
            percent(unfinished / (completed + unfinished))
        );
        Warning::new(UNFINISHED_FLOWS, message)
    })
}

pub(crate) const UNFINISHED_FLOWS: &str = "unfinished-flows";
