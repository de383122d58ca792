//! The page of several results side by side.

use maud::html;

use super::compared::{Headline, distinct};
use super::{Compared, figures, page};
use crate::base::units::{human, significant};
use crate::model::outcome::{Difference, Metric, Scope};
use crate::report::text::in_units;

pub(super) fn of(compared: &Compared) -> String {
    let (runs, headlines) = (&compared.runs, compared.headlines());
    let shared = compared.links().first().copied().filter(|name| {
        runs.iter().all(|run| run.outcome.subject(Scope::Link, name).is_some())
            && compared.links().len() == 1
    });
    let (mut named, mut flows) = (Vec::new(), Vec::new());
    for run in runs {
        // In each run its own most congested link, which may not be the others'.
        if let Some(&link) = run.outcome.links_by_congestion().first() {
            let lead = if shared.is_none() { format!("{}: ", link.name) } else { String::new() };
            named.push((lead + &run.label, run, link));
        }
        flows.extend(run.outcome.all_flows().map(|all| (run.label.as_str(), run, all)));
    }
    let links = Vec::from_iter(named.iter().map(|(name, run, link)| (name.as_str(), *run, *link)));
    let whose =
        shared.map_or("each one's most congested link".into(), |name| format!("link {name}"));
    let caption =
        format!("Load, delay and loss are those of {whose}. {}", figures::time_caption(runs));
    let completions =
        [figures::distribution(runs), figures::by_size(runs)].into_iter().flatten().collect();
    let mut table = compared.table();
    for label in
        table.iter_mut().filter_map(|row| row.first_mut()).filter(|label| label.starts_with("fct "))
    {
        label.replace_range(.."fct".len(), "completion time");
    }
    let body = html! {
        h1 { (headline(compared, &headlines)) }
        ul {
            @for (index, run) in runs.iter().enumerate().skip(1) {
                li { strong { (run.label) } " against " (runs[0].label) ": " (changes(&headlines, index)) }
            }
        }
        @if let Some(note) = compared.note_on_buffers() { p { (page::unbroken(&page::sentence(&note))) } }
        (page::doubts(&compared.warnings()))
        (page::table(&table))
        p.caption { "± is where the true traffic would lie on each network, 19 times in 20. A change within noise could be chance. Neither covers the model's distance from a real network." }
        (page::warnings(&compared.warnings(), &compared.inputs()))
        (page::figures("Over time", &caption, figures::over_time(&links, &flows)))
        (page::figures("Completion times", "Unfinished flows keep a curve below 100%, and are left out of the medians.", completions))
        (page::assumed(&[assumed(compared), compared.notes()].concat()))
        (page::command(compared.command.as_ref()))
    };
    page::frame("Comparison", &compared.inputs(), body)
}

fn headline(compared: &Compared, headlines: &[Headline<'_>]) -> String {
    let is_real = |cell: &Difference| cell.is_within_noise() == Some(false);
    if !headlines.iter().flat_map(|headline| &headline.cells).flatten().any(|cell| is_real(cell)) {
        return "No difference stands out from the noise.".into();
    }
    let shares = compared
        .runs
        .iter()
        .filter_map(|run| Some((run.outcome.all_flows()?.unfinished_share()?, &run.label)));
    let [min, max] = [-1.0, 1.0].map(|sign: f64| {
        shares.clone().max_by(|one, other| (sign * one.0).total_cmp(&(sign * other.0)))
    });
    if let Some((min, max)) = min.zip(max).filter(|(min, max)| max.0 > min.0 + 0.03) {
        let [few, many] = [min.0, max.0].map(|share| human::percent(significant(share, 2)));
        return format!(
            "With {}, {many} of the transfers do not finish, against {few} with {}.",
            max.1, min.1
        );
    }
    let row = |metric| {
        headlines.iter().find(|headline| headline.metric == metric && !headline.is_of_group)
    };
    // A mean that leaves out more flows is no better for being lower.
    let leaves_out_more = |index: usize| {
        row(Metric::FlowsUnfinished)
            .and_then(|row| row.cells[index])
            .is_some_and(|cell| is_real(cell) && cell.change > Some((0.0, 0.0)))
    };
    let Some(means) = row(Metric::FctMean) else {
        return format!("How the others differ from {}", compared.runs[0].label);
    };
    let others = means.cells.iter().enumerate().skip(1);
    let cells = others.filter_map(|(index, cell)| Some((index, (*cell)?, (*cell)?.change?.0)));
    let real: Vec<_> = cells.filter(|(_, cell, _)| is_real(cell)).collect();
    let gain = real
        .iter()
        .filter(|(index, _, change)| *change < 0.0 && !leaves_out_more(*index))
        .min_by(|one, other| one.2.total_cmp(&other.2));
    let loss = real
        .iter()
        .filter(|(.., change)| *change > 0.0)
        .max_by(|one, other| one.2.total_cmp(&other.2));
    match gain.or(loss) {
        Some((_, cell, difference)) => {
            let share = difference.abs() / (cell.estimate.value.unwrap_or(0.0) - difference);
            let share = human::percent(significant(share, 2));
            let direction = if *difference < 0.0 { "less" } else { "more" };
            let (variant, first) = (&cell.variant, &compared.runs[0].label);
            format!("With {variant}, transfers take {share} {direction} time than with {first}.")
        }
        None => "The mean completion time shows no clear gain, but other figures differ.".into(),
    }
}

/// The few that most decisions turn on, in words. The table has the rest.
fn changes(headlines: &[Headline<'_>], run: usize) -> String {
    let named = [
        (Metric::FlowsUnfinished, "the number of unfinished flows"),
        (Metric::FctMean, "the mean completion time"),
        (Metric::FctP99, "the 99th percentile"),
        (Metric::FlowThroughputMean, "a long-lived flow's rate"),
        (Metric::QueueDelayMean, "queue delay"),
        (Metric::DropRate, "loss"),
    ];
    let worst = |metric: Metric| {
        let rows =
            headlines.iter().filter(|headline| headline.metric == metric && !headline.is_of_group);
        let size = |cell: &&Difference| cell.change.map_or(0.0, |(change, _)| change.abs());
        rows.filter_map(|headline| headline.cells[run])
            .max_by(|one, other| size(one).total_cmp(&size(other)))
    };
    let (mut real, mut noise) = (Vec::new(), Vec::new());
    for (cell, name) in named.into_iter().filter_map(|(metric, name)| Some((worst(metric)?, name)))
    {
        let Some(((change, _), after)) = cell.change.zip(cell.estimate.value) else { continue };
        let [before, after] =
            [after - change, after].map(|value| in_units(cell.estimate.metric, value));
        let links = headlines.iter().filter(|headline| headline.metric == Metric::DropRate).count();
        let is_one_of_several = cell.scope == Scope::Link && links > 1;
        let place = if is_one_of_several { format!(" on {}", cell.name) } else { String::new() };
        let verb = if change < 0.0 { "falls" } else { "rises" };
        match cell.is_within_noise() {
            Some(false) => real.push(format!("{name}{place} {verb} from {before} to {after}")),
            _ => noise.push(name),
        }
    }
    page::unbroken(&match [real.join("; "), noise.join(", ")] {
        [real, noise] if real.is_empty() => format!("no change beyond the noise in {noise}."),
        [real, noise] if noise.is_empty() => format!("{real}."),
        [real, noise] => format!("{real}. Within the noise: {noise}."),
    })
}

/// Once if all assume the same, and else for each.
fn assumed(compared: &Compared) -> Vec<(String, String)> {
    let all =
        Vec::from_iter(compared.runs.iter().flat_map(|run| {
            run.record.assumed.iter().map(move |(label, text)| (run, label, text))
        }));
    let notes = distinct(all.iter().map(|&(_, label, _)| label)).into_iter().map(|wanted| {
        let own: Vec<_> = all.iter().filter(|(_, label, _)| *label == wanted).collect();
        let is_shared =
            own.len() == compared.runs.len() && own.iter().all(|(.., text)| *text == own[0].2);
        let each = own.iter().map(|(run, _, text)| format!("{}: {text}", run.label));
        (wanted.clone(), if is_shared { own[0].2.clone() } else { Vec::from_iter(each).join("\n") })
    });
    notes.collect()
}
