//! The answer of a search, in words.

use super::tables::Rows;
use crate::base::units::human;
use crate::model::outcome::{Attempt, Search, Sought, Verdict};

/// A range whose ends differ by less is a single figure.
const NARROW: f64 = 1.03;

pub(crate) fn amount(sought: Sought, value: f64) -> String {
    match sought {
        Sought::Capacity => human::rate(value),
        Sought::Buffer => human::counted(value as u64, "packet"),
        Sought::Growth => format!("{}x", human::number(value)),
    }
}

pub(crate) fn more_room(sought: Sought) -> &'static str {
    ["more capacity", "a larger buffer", "less traffic"][sought as usize]
}

/// One short sentence, and what else there is to say.
pub(crate) fn answer(search: &Search) -> (String, String) {
    let Search { sought, value, low, high, links, targets, obstacle, .. } = search;
    let (name, amount) = (sought.name(), |value: f64| amount(*sought, value));
    let of_links =
        if links.is_empty() { String::new() } else { format!(" of {}", links.join(" and ")) };
    let targets = targets.join(" and ");
    let Some(value) = *value else {
        let why = obstacle.as_ref().map_or(String::new(), |why| format!("The obstacle: {why}."));
        return (format!("No {name}{of_links} can meet {targets}."), why);
    };
    let (extreme, (risky, safe)) =
        if *sought == Sought::Growth { ("most", (*high, *low)) } else { ("least", (*low, *high)) };
    let lead = format!("The {extreme} {name}{of_links} that meets {targets} is");
    let width = search.main_error.as_ref().map_or(String::new(), |main| {
        let (cause, remedy) = (main.source.cause(), &main.remedy);
        format!(" The doubt comes mostly from {cause}: to narrow it, {remedy}.")
    });
    let best = amount(value);
    let Some(safe) = safe else {
        return (
            format!("{lead} not known: about {best} at the best estimate, with no safe figure."),
            format!("No run met the targets at the bad end of its error bars.{width}"),
        );
    };
    let advice = format!("To be safe, plan for {}.", amount(safe));
    let is_met = |run: &Attempt| {
        run.verdicts.iter().all(|verdict| verdict.is_met) && !run.verdicts.is_empty()
    };
    match risky {
        Some(risky)
            if risky.max(safe) <= NARROW * risky.min(safe)
                || *sought == Sought::Buffer && safe - risky <= 1.0 =>
        {
            (format!("{lead} {best}."), String::new())
        }
        Some(risky) => (
            format!("{lead} between {} and {}.", amount(risky.min(safe)), amount(risky.max(safe))),
            format!("The best estimate is {best}. {advice}{width}"),
        ),
        None if search.runs.iter().all(is_met) => {
            let beyond = if *sought == Sought::Growth { "more" } else { "less" };
            let more = "Every run met the targets, as far as the search went.";
            (format!("{lead} {} or {beyond}.", amount(safe)), more.into())
        }
        None => (
            format!("{lead} about {best}."),
            format!("{advice} The error bars leave the other end open.{width}"),
        ),
    }
}

/// In order of what was tried.
pub(crate) fn runs(search: &Search) -> Rows {
    let headings =
        [&[search.sought.name().into()], &search.targets[..], &["verdict".into()]].concat();
    let row = |run: &Attempt| {
        let figure = |verdict: &Verdict| super::figure(&verdict.estimate());
        let cell = |target: usize| run.verdicts.get(target).map_or("-".into(), figure);
        let cells = (0..search.targets.len()).map(cell).chain([outcome(run).into()]);
        [amount(search.sought, run.tried)].into_iter().chain(cells).collect()
    };
    [headings].into_iter().chain(search.in_order().into_iter().map(row)).collect()
}

fn outcome(run: &Attempt) -> &'static str {
    let may_be_met =
        |verdict: &Verdict| verdict.ends()[0].is_some_and(|good| verdict.target.admits(good));
    match run.verdicts.as_slice() {
        [] => "overloaded",
        all if all.iter().all(|verdict| verdict.is_met) => "met",
        all if all.iter().all(may_be_met) => "uncertain",
        _ => "missed",
    }
}

/// How the runs were made and judged.
pub(crate) fn notes(search: &Search) -> Vec<(String, String)> {
    // Without an answer, a default buffer is that of the largest capacity tried.
    let is_varied = |label: &str| {
        label.eq_ignore_ascii_case(search.sought.name())
            || label == "Buffer" && search.value.is_none() && search.sought == Sought::Capacity
    };
    let mut notes: Vec<_> =
        search.assumed.iter().filter(|(label, _)| !is_varied(label)).cloned().collect();
    let mut methods: Vec<&str> = search.runs.iter().map(|run| run.method.as_str()).collect();
    methods.sort_unstable();
    methods.dedup();
    let work = match search.runs.iter().map(|run| run.link_transmissions).sum() {
        0 => String::new(),
        sum => format!(", with {} in all", human::counted(sum, "link transmission")),
    };
    let window = human::time(search.window);
    let judged = format!("in the worst {window} of each run; an unfinished flow is a miss");
    notes.push(("Judged".into(), judged));
    notes.push(("Runs".into(), format!("{}{work}: {}", search.runs.len(), methods.join("; "))));
    notes
}
