//! What a scaling law does not carry over.

use super::{MANY_FLOWS, NOTABLE_SHARE, SOUND_BUFFER};
use crate::base::scale::{Alpha, Law, Role};
use crate::base::units::Delay;
use crate::base::units::human::{self, counted};
use crate::model::flow::TraceSummary;
use crate::model::outcome::{Metric, Outcome, Warning, WarningCode};
use crate::model::sample_design::{Draw, Sampling};
use crate::model::scenario::{Balancer, DirectedLink, Group, LinkKind, Scaled, Scenario, Users};
use crate::protocol::qdisc::{DelayTarget, Measure, QueueSettings, Threshold};

/// Below this many packets, a queue cannot hold the backlog that it aims at.
const SOUND_TARGET: f64 = 10.0;
/// TCP needs about this many round trips to settle, and long-lived flows ten times as many.
const SETTLING_ROUND_TRIPS: f64 = 10.0;

/// What can be said of a scaled scenario. Its `outcome`, once there is one, shows which buffers mattered.
pub(crate) fn of_scaling(
    small: &Scenario,
    trace: Option<&TraceSummary>,
    outcome: Option<&Outcome>,
) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let Some(Scaled { law, draw }) = small.scaled.filter(|scaled| scaled.draw.alpha < Alpha::WHOLE)
    else {
        return warnings;
    };
    if trace.is_some_and(|trace| trace.flows > 0) {
        let bias = |message: &str| Some(Warning::new(WarningCode::ScalingBias, message));
        warnings.extend(match (law, draw.sampling) {
            (Law::Thin, Sampling::Balanced) => of_matching(draw, !small.matched().is_empty()),
            (_, Sampling::Users) => bias("a few clients can make most of the load, so a sample of them may be far off either way; try --sampling independent, and `shrink validate`"),
            (Law::Thin, Sampling::Independent) => bias("a sample of whole flows tends to overstate congestion from bursts, so the error bars are wide; a table drawn with --sampling balanced does better"),
            (Law::Slow, Sampling::Independent) => bias("the slow law understates congestion from surges, at times by more than the error bars allow; try --slices in place of --law"),
            (Law::Slow, Sampling::Balanced) => bias("a balanced sample is too even for the slow law, so congestion is understated; draw it with --sampling independent"),
        });
    }
    warnings.extend(unscaled_users(small, law));
    match law {
        Law::Thin => {
            let has_queues = small.engines.chosen.has_packets();
            let of_queues = small_buffer(small, outcome)
                .into_iter()
                .chain(unscaled_queue(small))
                .filter(|_| has_queues);
            warnings.extend(of_queues.chain(unscaled_farm(small, trace.is_some())))
        }
        Law::Slow => warnings.extend(short_warmup(small, trace)),
    }
    warnings
}

pub(crate) fn of_matching(draw: Draw, is_matched: bool) -> Option<Warning> {
    let message = "the sample was not drawn for this network, so no link is matched to it and congestion is overstated; give `shrink sample` --scenario, or the flags of the link";
    (draw.sampling == Sampling::Balanced && draw.alpha < Alpha::WHOLE && !is_matched)
        .then(|| Warning::new(WarningCode::UnmatchedSample, message))
}

/// In packets, among the thinned links that are used or, given an `outcome`, that dropped anything.
pub(crate) fn least_buffer<'a>(
    small: &'a Scenario,
    outcome: Option<&Outcome>,
) -> Option<(&'a DirectedLink, f64)> {
    let mut is_used = vec![false; small.links.count()];
    small
        .routing
        .paths
        .iter()
        .flat_map(|path| &path.hops)
        .for_each(|hop| is_used[hop.link()] = true);
    let has_dropped = |place: usize| {
        outcome.is_none_or(|outcome| outcome.subjects[place].value(Metric::DropRate) > Some(0.0))
    };
    let sizes = (small.queues().enumerate())
        .filter(|&(place, hop)| is_used[hop.link()] && has_dropped(place))
        .map(|(_, hop)| {
            let packets = small.links[hop].buffer.in_packets(small.tcp.packet_size());
            (&small.links.both_ways(hop.link())[0], packets)
        });
    sizes
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .filter(|_| small.scaling().apply(Role::Occupancy, 1.0) < 1.0)
}

fn small_buffer(small: &Scenario, outcome: Option<&Outcome>) -> Option<Warning> {
    let (link, packets) = least_buffer(small, outcome)?;
    let unmatched = packets / link.matched.map_or(1.0, |matched| matched.factor);
    if packets.max(unmatched) < 0.99 * SOUND_BUFFER {
        let remedy = match small.scaling().alpha.get() * SOUND_BUFFER / unmatched {
            enough if enough < 1.0 => {
                format!("use --alpha {} or more, or a larger --budget", human::number(enough))
            }
            _ if small.memory().is_some() => "replay it whole".into(),
            _ => "replay it whole, or use --slices without --alpha".into(),
        };
        let place = match link.kind {
            LinkKind::Router => format!("router {}", link.from),
            _ => format!("the link between {} and {}", link.from, link.to),
        };
        let beyond =
            if packets < SOUND_BUFFER / 10.0 { ", by more than the error bars allow" } else { "" };
        let message = format!(
            "{place} keeps a buffer of only {}, so loss and completion times may be far too high{beyond}; {remedy}",
            counted(packets as u64, "packet"),
        );
        return Some(Warning::new(WarningCode::SmallBuffer, message));
    }
    None
}

/// The thin law carries a drop probability, but not a target of a few packets or a flow's turn among others.
/// Above 1 if the queue of that link is past the limit already.
pub(crate) fn min_alpha_of_queue(scenario: &Scenario, index: usize) -> f64 {
    let both = scenario.links.both_ways(index).iter();
    both.map(|link| min_alpha_of_direction(scenario, index, link)).fold(0.0, f64::max)
}

fn min_alpha_of_direction(scenario: &Scenario, index: usize, link: &DirectedLink) -> f64 {
    let size = f64::from(scenario.tcp.packet_size());
    let of_target = |time: Delay| SOUND_TARGET / (time.0 * link.capacity.0 / 8.0 / size);
    match link.queue.limiting_target() {
        Some(DelayTarget::Delay(target)) if matches!(link.queue, QueueSettings::FqCodel(_)) => {
            let long_lived: u64 = scenario.crossing(index).map(Group::long_lived_flows).sum();
            of_target(target).max(MANY_FLOWS / long_lived as f64)
        }
        Some(DelayTarget::Delay(target)) => of_target(target),
        Some(DelayTarget::Backlog(Threshold(amount, measure))) => {
            SOUND_TARGET * if measure == Measure::Bytes { size } else { 1.0 } / amount
        }
        None => 0.0,
    }
}

fn unscaled_queue(small: &Scenario) -> Option<Warning> {
    let is_unscaled = |&index: &usize| {
        min_alpha_of_queue(small, index) > 1.0 + 1e-9 && small.crossing(index).next().is_some()
    };
    let link = &small.links.both_ways((0..small.links.count()).find(is_unscaled)?)[0];
    let needs = match link.queue {
        QueueSettings::FqCodel(_) => {
            "30 long-lived flows to share the link among, and a target of 10 packets"
        }
        _ => "a target or threshold of 10 packets",
    };
    let message = format!(
        "{} between {} and {} does not scale this far by the thin law, as it needs {needs}; use --alpha 1, with --slices if the trace is long",
        link.queue.name(),
        link.from,
        link.to
    );
    Some(Warning::new(WarningCode::UnscaledQueue, message))
}

/// Fewer servers pool less, which shows wherever the balancer looks at more than whose turn it is.
fn unscaled_farm(small: &Scenario, has_trace: bool) -> Option<Warning> {
    let farm = small
        .farms
        .iter()
        .find(|farm| has_trace || farm.balancer != Balancer::RoundRobin || !farm.is_by_user())?;
    let message = format!(
        "farm `{}` has fewer servers, which scales only under round robin by user, among users who are alike; try --law slow, for slower ones",
        farm.name
    );
    Some(Warning::new(WarningCode::UnscaledFarm, message))
}

/// Near saturation a wait goes by the users for each server, which only the law's own way of sampling keeps.
fn unscaled_users(small: &Scenario, law: Law) -> Option<Warning> {
    let is_crossed = |users: &Users| users.keeps_users_under(law) != (law == Law::Thin);
    let group = small.groups.iter().find(|group| group.users.iter().any(is_crossed))?;
    let message = format!(
        "the `sample` of group `{}` is not the {law} law's own, so past a load of 0.8 waits can be off several times over; leave that key out",
        group.name
    );
    Some(Warning::new(WarningCode::UnscaledFarm, message))
}

fn short_warmup(small: &Scenario, trace: Option<&TraceSummary>) -> Option<Warning> {
    let rtt = small.typical_rtt(trace);
    let needed = SETTLING_ROUND_TRIPS * if small.long_lived_flows() > 0 { 10.0 } else { 1.0 };
    (small.warmup.0 < needed * rtt).then(|| {
        let message = format!(
            "slowed down, the warm-up lasts only {} round trips and the run {}, so flows have not settled; use a longer `warmup` and run, or a larger --alpha",
            human::number(small.warmup.0 / rtt),
            human::number(small.duration.0 / rtt),
        );
        Warning::new(WarningCode::ShortWarmup, message)
    })
}

/// Thinning keeps whole flows, which can change a small group's share of the link.
pub(crate) fn of_rounding(full: &Scenario, small: &Scenario) -> Option<Warning> {
    let scaling = small.scaling();
    let mut counts = Vec::new();
    for (original, group) in
        full.groups.iter().zip(small.groups.iter()).filter(|(_, group)| !group.is_foreground)
    {
        let subject = format!("group `{}`", group.name);
        let exact = scaling.apply(Role::Occupancy, original.long_lived_flows() as f64);
        counts.push((subject.clone(), "long-lived flow", exact, group.long_lived_flows()));
        for (all, kept) in original.users.iter().zip(&group.users) {
            if all.keeps_users_under(scaling.law) {
                let exact = scaling.apply(Role::Total, all.batch.count as f64);
                counts.push((subject.clone(), "user", exact, kept.batch.count));
            }
        }
    }
    for (original, farm) in full.farms.iter().zip(&small.farms) {
        let exact = scaling.apply(Role::Occupancy, original.servers.0.into());
        counts.push((format!("farm `{}`", farm.name), "server", exact, farm.servers.0.into()));
    }
    let (subject, noun, exact, kept) = counts
        .into_iter()
        .find(|&(.., exact, kept)| (kept as f64 - exact).abs() > NOTABLE_SHARE * exact)?;
    let message = format!(
        "{subject} keeps {} where {} would be exact; choose an --alpha that gives a whole number",
        counted(kept, noun),
        human::number(exact)
    );
    Some(Warning::new(WarningCode::RoundedPopulation, message))
}

/// Whether an alpha keeps small groups of long-lived flows in proportion.
pub(crate) fn keeps_populations(full: &Scenario, law: Law, alpha: Alpha) -> bool {
    full.shrunk(law, Draw::plain(alpha, 0)).is_ok_and(|small| of_rounding(full, &small).is_none())
}
