//! What is amiss in a scenario and its trace, at any scale.

use super::NOTABLE_SHARE;
use crate::base::scale::Law;
use crate::base::units::human::{self, counted, percent};
use crate::model::flow::TraceSummary;
use crate::model::outcome::{Warning, WarningCode};
use crate::model::scenario::{Engine, Group, Scenario};
use crate::protocol::qdisc::QueueSettings;
use crate::protocol::transport::Algorithm;
use crate::sim::workload::Placement;

const NOTABLE_IDLE_SHARE: f64 = 0.15;
/// In a shorter run, flows are still speeding up from an empty network.
const MIN_ROUND_TRIPS: f64 = 20.0;

/// `guessed` are the groups whose round trip nothing gave.
pub(crate) fn of_guessed_rtt(
    scenario: &Scenario,
    guessed: &[&Group],
    trace: Option<&TraceSummary>,
) -> Option<Warning> {
    let (flows, with_rtt) = trace.map_or((0, 0), |trace| {
        (trace.flows, if scenario.traffic.own_rtt { trace.flows_with_rtt } else { 0 })
    });
    let without = flows.saturating_sub(with_rtt);
    let group = guessed.iter().find(|group| 2 * without > flows || group.has_populations())?;
    let cause = match 2 * without > flows {
        true => format!(
            "the trace gives no round trip for {} of its flows",
            percent(without as f64 / flows as f64)
        ),
        false => format!("neither group `{}` nor its links give a round trip", group.name),
    };
    Some(Warning::new(
        WarningCode::GuessedRtt,
        format!(
            "{cause}, so {} is a guess, and the error bars allow for a quarter of it to four times it; set it with --rtt",
            human::time(group.rtt.0)
        ),
    ))
}

pub(super) fn mostly_warmup(scenario: &Scenario, trace: Option<&TraceSummary>) -> Option<Warning> {
    let (warmup, duration) = (scenario.warmup.0, scenario.duration.0);
    let round_trips = duration / scenario.typical_rtt(trace);
    let cause = if round_trips < MIN_ROUND_TRIPS {
        format!(
            "the run lasts only {} round trips, so flows are still speeding up on an empty network",
            human::number(round_trips)
        )
    } else if warmup > duration / 2.0 {
        format!("{} of the run is warm-up, and goes unmeasured", percent(warmup / duration))
    } else {
        return None;
    };
    let remedy = match scenario.scaling().law {
        Law::Slow if round_trips < MIN_ROUND_TRIPS => "use a larger --alpha, or --law thin",
        _ => "use a longer trace, or --set duration or warmup",
    };
    Some(Warning::new(WarningCode::MostlyWarmup, format!("{cause}; {remedy}")))
}

pub(super) fn of_changes(scenario: &Scenario) -> Vec<Warning> {
    let cut_off = scenario.groups.iter().find_map(|group| { let time = scenario.routing.cut_off(group.ends).filter(|&time| time < scenario.duration.0)?;
        let message = format!(
            "from {} group `{}` has no path from {} to {}, so its packets are dropped until a link returns; add a [[link]] for a way round",
            human::time(time), group.name, group.from, group.to
        );
        Some(Warning::new(WarningCode::NoRoute, message))
    });
    let unmeasured = scenario.links.forward().find_map(|link| {
        let change = link.changes.first().filter(|change| change.at >= scenario.duration)?;
        let message = format!("link {} first changes at {}, when the run is over; make `at` earlier, or `duration` longer", link.name(), human::time(change.at.0));
        Some(Warning::new(WarningCode::ChangeAfterEnd, message))
    });
    let early = scenario.links.forward().find_map(|link| {
        let change = link.changes.iter().find(|change| change.at.0 > 0.0 && change.at < scenario.warmup)?;
        let message = format!("link {} changes at {}, within the warm-up, which no metric covers; make `at` later, or `warmup` shorter", link.name(), human::time(change.at.0));
        Some(Warning::new(WarningCode::ChangeInWarmup, message))
    });
    cut_off.into_iter().chain(unmeasured).chain(early).collect()
}

/// ECN does nothing, and DCTCP is just Reno, unless a queue on the path marks.
pub(super) fn of_marking(scenario: &Scenario) -> Option<Warning> {
    if !scenario.engines.chosen.has_packets() {
        return None;
    }
    let expects_marks = |group: &Group| {
        let mut algorithms = group.tcp.algorithms.iter();
        group.tcp.ecn || algorithms.any(|(algorithm, _)| matches!(algorithm, Algorithm::Dctcp(_)))
    };
    let is_marked =
        |group: &Group| group.path.hops.iter().any(|hop| scenario.links[hop].queue.marks());
    let is_heeded = |index: usize| scenario.crossing(index).any(expects_marks);
    let links = scenario.links.forward().enumerate();
    let mut steps = links.filter(|(_, link)| matches!(link.queue, QueueSettings::Step(..)));
    if let Some((_, link)) = steps.find(|&(index, _)| !is_heeded(index)) {
        let message = format!(
            "no flow between {} and {} uses ECN, so its step queue is plain drop-tail; set tcp.algorithm to dctcp, or tcp.ecn",
            link.from, link.to
        );
        return Some(Warning::new(WarningCode::NoMarking, message));
    }
    let group = scenario.groups.iter().find(|group| expects_marks(group) && !is_marked(group))?;
    let message = format!(
        "group `{}` uses ECN, but no queue on its path marks packets; give one a `queue` such as step or codel",
        group.name
    );
    Some(Warning::new(WarningCode::NoMarking, message))
}

/// Averages over a time in which little arrives say little about the busy part.
fn idle_stretch(scenario: &Scenario, placement: &Placement) -> Option<Warning> {
    let (first, last) = placement.starts.filter(|_| !scenario.has_populations())?;
    let (warmup, duration) = (scenario.warmup.0, scenario.duration.0);
    let busy = (last - first.max(warmup)).max(0.0) / (duration - warmup);
    (busy < 1.0 - NOTABLE_IDLE_SHARE).then(|| {
        let [first, last, warmup, duration] = [first, last, warmup, duration].map(human::time);
        let message = format!(
            "flows start only from {first} to {last}, but the figures average over {warmup} to {duration}; set `warmup` and `duration` to the part that matters"
        );
        Warning::new(WarningCode::IdleStretch, message)
    })
}

pub(crate) fn of_placement(scenario: &Scenario, placement: &Placement) -> Vec<Warning> {
    let mut warnings = Vec::from_iter(idle_stretch(scenario, placement));
    if placement.after_the_end > 0 {
        let flows = counted(placement.after_the_end, "flow");
        let message = format!("{flows} would start after `duration`, and went unreplayed");
        warnings.push(Warning::new(WarningCode::FlowsAfterEnd, message));
    }
    if placement.unclaimed.flows > 0 {
        let flows = counted(placement.unclaimed.flows, "flow");
        let bytes = human::bytes(placement.unclaimed.payload_bytes as f64);
        let message = format!(
            "no group claims {flows} with {bytes}, which went unreplayed; widen a `match`, or give a group `default = true`"
        );
        warnings.push(Warning::new(WarningCode::UnclaimedFlows, message));
    }
    let scaling = scenario.scaling();
    let lingering = placement.lingering_bytes as f64 / placement.drawn.payload_bytes as f64;
    if scaling.law == Law::Slow && scaling.alpha.get() < 1.0 && lingering > NOTABLE_SHARE {
        let message = format!(
            "slowed down, {} of the payload is in flows whose pauses or rate make them outlast the warm-up, so load is understated; use the thin law, or a longer trace and `warmup`",
            percent(lingering)
        );
        warnings.push(Warning::new(WarningCode::StretchedFlows, message));
    }
    if placement.nameless > 0 {
        let flows = counted(placement.nameless, "flow");
        let message = format!(
            "{flows} have no `src`, so the farm takes each for a user of its own, which evens out its load; keep the addresses, or set balance_by = \"request\""
        );
        warnings.push(Warning::new(WarningCode::UnknownClients, message));
    }
    if placement.simplified > 0 && scenario.engines.chosen == Engine::Packet {
        let flows = counted(placement.simplified, "flow");
        let message = format!(
            "the classic stack replays {flows} as one request and one reply on a new connection, without their pauses and windows; the linux stack keeps those"
        );
        warnings.push(Warning::new(WarningCode::SimplifiedFlows, message));
    }
    if placement.lengthened_rtts > 0 {
        let flows = counted(placement.lengthened_rtts, "flow");
        let message = format!(
            "{flows} had a round trip shorter than the links' own delays, and got those instead"
        );
        warnings.push(Warning::new(WarningCode::RttBelowPath, message));
    }
    warnings
}
