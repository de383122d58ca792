//! What a target is about, and whether a run can be held to it.

use foldhash::HashMap;

use super::Frame;
use crate::base::error::{Error, Result, suggest};
use crate::base::units::human;
use crate::model::outcome::{
    Distribution, Goals, Metric, MetricSet, Outcome, SIZE_CLASSES, Scope, Target,
};

/// Finds, before any time goes into a run, what would keep it from being judged.
pub(crate) fn check_goals(
    goals: &Goals,
    frame: Frame,
    links: &[String],
    groups: &[String],
) -> Result<()> {
    if goals.window < frame.interval && !goals.targets.is_empty() {
        let fault = format!(
            "--window is shorter than the {} interval of the series",
            human::time(frame.interval)
        );
        return Err(
            Error::usage(fault).remedy("lengthen it, or shorten that with --set interval=TIME")
        );
    }
    for Target { text, name, metric, .. } in &goals.targets {
        let (kind, known) = if metric.is_of_links() { ("link", links) } else { ("group", groups) };
        let Some(name) = name.as_ref().filter(|name| *name != "all" && !known.contains(name))
        else {
            continue;
        };
        if !SIZE_CLASSES.contains(&name.as_str()) {
            let classes = SIZE_CLASSES.into_iter().filter(|_| kind == "group");
            let remedy = suggest(name, known.iter().map(String::as_str).chain(classes));
            let fault = format!("target `{text}`: there is no {kind} `{name}`");
            return Err(Error::usage(fault).remedy(remedy));
        }
        if !matches!(metric.times(), Some(Distribution::Fct | Distribution::Slowdown)) {
            let fault = format!("target `{text}`: a class of size has no {}", metric.name());
            let remedy = format!("use a completion time or a slowdown, as in '{name}.fct_p99<1s'");
            return Err(Error::usage(fault).remedy(remedy));
        }
    }
    Ok(())
}

pub(super) fn subjects<'a>(
    outcome: &'a Outcome,
    target: &'a Target,
) -> impl Iterator<Item = &'a MetricSet> {
    let name = target.name.as_deref().filter(|name| *name != "all");
    let scope = match (target.metric.is_of_links(), name) {
        (_, Some(name)) if outcome.subject(Scope::Farm, name).is_some() => Scope::Farm,
        (true, _) => Scope::Link,
        (false, Some(name)) if outcome.subject(Scope::Group, name).is_some() => Scope::Group,
        (false, Some(_)) => Scope::Size,
        (false, None) => Scope::All,
    };
    // A direction that is idle, or carries only ACKs, would miss every lower limit.
    let load = |link: &MetricSet| link.value(Metric::Throughput).unwrap_or(0.0);
    let loads: HashMap<_, _> = outcome
        .in_scope(Scope::Link)
        .filter_map(|link| Some((link.name.split_once('>')?, load(link))))
        .collect();
    let carries_data = move |link: &MetricSet| {
        // A router has no other direction.
        let back = link.name.split_once('>').and_then(|(from, to)| loads.get(&(to, from)).copied());
        load(link) > 0.1 * back.unwrap_or(0.0)
    };
    outcome.in_scope(scope).filter(move |subject| match name {
        Some(name) => name == subject.name,
        None => target.is_upper || scope != Scope::Link || carries_data(subject),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lower_limit_passes_over_only_what_carries_no_data() {
        let loads = [("a>b", 1e9), ("b>a", 3e7), ("core", 1e9), ("edge", 1e7), ("idle", 0.0)];
        let link = |(name, load): (&str, f64)| {
            MetricSet::of_link(name.into(), &[(Metric::Throughput, Some(load))])
        };
        let outcome = Outcome { subjects: loads.map(link).into(), ..Outcome::default() };
        let target: Target = "utilization>50%".parse().unwrap();
        let judged = Vec::from_iter(subjects(&outcome, &target).map(|link| link.name.as_str()));
        assert_eq!(judged, ["a>b", "core", "edge"]);
    }
}
