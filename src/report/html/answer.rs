//! The top of a result's page: what happens on this network, in plain words.

use maud::{Markup, html};

use super::ReportedRun;
use super::busy_hour::BusyHour;
use super::page::{self, unbroken};
use crate::base::stats::ratio;
use crate::base::units::{human, significant};
use crate::model::outcome::{Estimate, Metric, MetricSet, Scope};
use crate::report::text::{self, in_units};
use crate::store::{LinkRecord, Stage};

/// A link that is this full on average has no time to empty its queue.
const SATURATED: f64 = 0.97;
/// The formula for an empty network is no closer than this.
const NEGLIGIBLE: f64 = 0.05;
const MAX_FAILURES: usize = 4;

pub(super) fn of(run: &ReportedRun) -> Markup {
    let (record, links) = (&run.record, run.outcome.links_by_congestion());
    let (link, all) = (links.first().copied(), run.outcome.all_flows());
    let tiles = [
        ("Utilization", link, Metric::Utilization),
        ("Queue delay", link, Metric::QueueDelayMean),
        ("Drop rate", link, Metric::DropRate),
        ("Median flow", all, Metric::FctP50),
        ("99% of flows", all, Metric::FctP99),
        ("Long-lived flow", all, Metric::FlowThroughputMean),
    ];
    let busy = link.and_then(|link| BusyHour::of(run, link));
    let tiles = match busy {
        Some(_) => [&tiles[..3], &[("Mean flow", all, Metric::FctMean)]].concat(),
        None => tiles.into(),
    };
    let estimate = |subject: Option<&MetricSet>, metric| {
        let whole = *subject?.estimate(metric)?;
        let Some(busy) = &busy else { return Some(whole) };
        // The whole run's error bar, in proportion.
        let value = busy.value(subject?, metric)?;
        let scaled = |end: f64| ratio(end * value, whole.value?).map(|end| end.min(metric.most()));
        let interval = whole.interval.and_then(|(low, high)| scaled(low).zip(scaled(high)));
        Some(Estimate { metric, value: Some(value), interval })
    };
    html! {
        h1 { (unbroken(&headline(run, link, busy.as_ref()))) }
        @if !record.verdicts.is_empty() {
            ul { @for verdict in &record.verdicts { li.met[verdict.is_met].missed[!verdict.is_met] { (unbroken(&page::sentence(&text::plain_verdict(verdict)))) } } }
        }
        p {
            @for failure in failures(run) { (unbroken(&failure)) " " }
            @if let Some(link) = link { (unbroken(&of_link(run, link))) " " }
            @for farm in run.outcome.in_scope(Scope::Farm).take(1).filter_map(of_farm) { (unbroken(&farm)) " " }
            @if let Some(all) = all { (unbroken(&of_flows(all))) }
        }
        @if let Some(busy) = &busy { p { "In its busy hour, " (busy.when) ":" } }
        div.tiles {
            @for (label, subject, metric) in tiles {
                @if let Some(Estimate { value: Some(value), interval, .. }) = estimate(subject, metric) {
                    div {
                        span { (label) }
                        strong { (in_units(metric, value)) }
                        @if let Some((low, high)) = interval.filter(|(low, high)| low < high) { small { (in_units(metric, low)) " to " (in_units(metric, high)) } }
                    }
                }
            }
        }
        p.caption { (trust(run)) }
        (page::doubts(&record.warnings))
    }
}

fn failures(run: &ReportedRun) -> Vec<String> {
    let ([_, duration, _], links) = (run.record.times(), run.record.links());
    let failure = |link: &LinkRecord<'_>| {
        let &(time, _) = link.changes.iter().find(|&&(time, fails)| fails && time < duration)?;
        Some(format!("Link {} fails at {}.", link.ends.join(">"), human::time(time)))
    };
    links.iter().filter_map(failure).take(MAX_FAILURES).collect()
}

fn headline(run: &ReportedRun, link: Option<&MetricSet>, busy: Option<&BusyHour>) -> String {
    if let Some(likeness) = &run.likeness {
        return page::sentence(&text::likeness::verdict(likeness));
    }
    let verdicts = &run.record.verdicts;
    let is_full = link.is_some_and(|link| link.value(Metric::Utilization) > Some(SATURATED));
    let has_long_lived = run.outcome.overall(Metric::FlowThroughputMean).is_some();
    match (verdicts.iter().filter(|verdict| !verdict.is_met).count(), verdicts.len(), link) {
        (0, 1, _) => "This network meets its target.".into(),
        (1, 1, _) => "This network misses its target.".into(),
        (0, 2.., _) => "This network meets its targets.".into(),
        (missed @ 1.., all, _) => format!("This network misses {missed} of its {all} targets."),
        (.., Some(link)) if is_full && !has_long_lived => {
            format!("Link {} is overloaded.", link.name)
        }
        (.., Some(link)) if busy.is_some() => {
            let load = busy.and_then(|busy| busy.value(link, Metric::Utilization));
            let load = rough_percent(load.unwrap_or(0.0));
            format!("Link {} is {load} full in its busy hour.", link.name)
        }
        _ => slowdown(run).or_else(|| rate(run)).unwrap_or_else(|| {
            match run.outcome.overall(Metric::FlowsCompleted) {
                Some(_) => "No transfer finishes in this run.".into(),
                None => {
                    format!("The {} engine shows only the load of the links.", run.record.engine)
                }
            }
        }),
    }
}

/// What is left out of the mean comes first, if there is much of it.
fn slowdown(run: &ReportedRun) -> Option<String> {
    let all = run.outcome.all_flows()?;
    let (mean, ideal) = (all.value(Metric::FctMean)?, run.ideal.of(all)?.mean()?);
    let unfinished = all.unfinished_share()?;
    if unfinished > 0.2 {
        let share = rough_percent(unfinished);
        return Some(format!("{share} of the transfers do not finish in this run."));
    }
    // A longer round trip lengthens the time on an empty network too, so the bar is that of the slowdown.
    let own = all.estimate(Metric::SlowdownMean).or(all.estimate(Metric::FctMean))?;
    let (low, high) = own.interval.unwrap_or((own.value?, own.value?));
    let per_unit = mean / ideal / own.value?;
    let [low, high] = [low, high].map(|end| significant(end * per_unit - 1.0, 2));
    let times = |more: f64| human::number(significant(1.0 + more, 2));
    let how = match (low, high) {
        (_, ..NEGLIGIBLE) => "about as long as".into(),
        (1.0.., _) if times(low) == times(high) => format!("{} times as long as", times(low)),
        (1.0.., _) => format!("{} to {} times as long as", times(low), times(high)),
        _ if low == high => format!("{} longer than", rough_percent(low)),
        (..0.01, _) => format!("up to {} longer than", rough_percent(high)),
        _ => format!("{} to {} longer than", rough_percent(low), rough_percent(high)),
    };
    Some(format!("Transfers take {how} on an empty network."))
}

fn rate(run: &ReportedRun) -> Option<String> {
    if let Some(loss) = run.outcome.overall(Metric::DatagramLossRate).filter(|share| *share > 0.0) {
        return Some(format!("{} of the datagrams are lost.", rough_percent(loss)));
    }
    let rate = human::rate(run.outcome.overall(Metric::FlowThroughputMean)?);
    Some(format!("A long-lived flow gets {rate} on average."))
}

fn of_link(run: &ReportedRun, link: &MetricSet) -> String {
    let (links, [warmup, _, interval]) = (run.record.links(), run.record.times());
    let own = links
        .iter()
        .find(|known| known.ends.iter().all(|end| link.name.split('>').any(|name| name == *end)));
    let capacity = own.map_or(String::new(), |own| format!(" ({})", human::rate(own.capacity)));
    let lead = if !link.name.contains('>') {
        format!("The most congested router, {},", link.name)
    } else if run.record.is_level(&link.name) {
        format!("The mean link of the most congested level, {}{capacity},", link.name)
    } else if links.len() > 1 {
        format!("The most congested link, {}{capacity},", link.name)
    } else {
        format!("Link {}{capacity}", link.name)
    };
    let value = |metric| link.value(metric).unwrap_or(0.0);
    let loads =
        run.outcome.times.iter().zip(link.series_of(Metric::Utilization).unwrap_or_default());
    let peak =
        loads.filter(|(time, _)| **time >= warmup).filter_map(|(_, load)| *load).reduce(f64::max);
    let length = match interval {
        1.0 => "second".into(),
        60.0 => "minute".into(),
        _ => human::time(interval),
    };
    let peak = peak.filter(|peak| *peak > value(Metric::Utilization) + 0.01);
    let peak = peak.map_or(String::new(), |peak| {
        format!(", and {} in its busiest {length}", rough_percent(peak))
    });
    let Some(load) = link.value(Metric::Utilization).map(rough_percent) else {
        return link.value(Metric::Throughput).map_or("No link was measured.".into(), |rate| {
            format!("{lead} carries {} on average.", human::rate(rate))
        });
    };
    if link.value(Metric::DropRate).is_none() {
        return format!(
            "{lead} is {load} full on average{peak}. The {} engine does not measure queues or loss.",
            run.record.engine
        );
    }
    let loss = match value(Metric::DropRate) {
        0.0 if run.record.is_full() => "none is dropped".into(),
        0.0 => "none of those simulated is dropped".into(),
        share => format!("{} are dropped", rough_percent(share)),
    };
    format!(
        "{lead} is {load} full on average{peak}. Packets wait {} there on average, and {loss}.",
        human::time(value(Metric::QueueDelayMean))
    )
}

fn of_farm(farm: &MetricSet) -> Option<String> {
    let [load, rate, time] = [Metric::Utilization, Metric::RequestRate, Metric::ResponseTimeMean]
        .map(|metric| farm.value(metric));
    Some(format!(
        "Farm {} is {} busy, and answers {} requests a second, each in {} on average.",
        farm.name,
        rough_percent(load?),
        in_units(Metric::RequestRate, rate?),
        human::time(time?)
    ))
}

fn of_flows(all: &MetricSet) -> String {
    let Some((median, tail)) = all.value(Metric::FctP50).zip(all.value(Metric::FctP99)) else {
        return String::new();
    };
    let unfinished = all.unfinished_share().filter(|share| *share > 0.0).map(rough_percent);
    let left = unfinished.map_or(String::new(), |share| {
        format!(" That leaves out the {share} that had not finished at the end.")
    });
    let [median, tail] = [median, tail].map(human::time);
    format!("Half of the flows finish within {median}, and 99% within {tail}.{left}")
}

fn rough_percent(share: f64) -> String {
    human::percent(significant(share, if share > 0.99 { 3 } else { 2 }))
}

fn trust(run: &ReportedRun) -> String {
    let basis = match (run.record.is_full(), run.record.stage) {
        (true, Stage::Replay) => return "Every flow was replayed, once. A real network can still differ from the model.".into(),
        (false, Stage::Replay) => return "These are the figures of a sample, as it ran. `shrink extrapolate` converts them to full scale, with error bars.".into(),
        (true, _) => "Every flow was replayed.",
        (false, _) => "This comes from a sample of the traffic.",
    };
    let main = run.record.main_error.as_ref().map_or(String::new(), |main| {
        let (cause, remedy) = (main.source.cause(), &main.remedy);
        format!(" Most of their width comes from {cause}: to narrow them, {remedy}.")
    });
    format!(
        "{basis} The ranges say where the true traffic would lie on this network, 19 times in 20.{main} They leave out the model's distance from a real network."
    )
}
