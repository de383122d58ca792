//! `shrink validate`.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::among::among;
use super::args::{SetupArgs, announced, count};
use super::{Console, table};
use crate::base::error::{Error, Result};
use crate::base::scale::{Alpha, Law};
use crate::base::units::{human, significant};
use crate::model::outcome::{Comparison, Metric, MetricSet, Scope};
use crate::model::sample_design::Sampling;
use crate::report::text;
use crate::study::{AgainstTrace, Method, Size, Timed, Trial, Validate, Validation};

const USUAL_BUDGETS: [f64; 3] = [0.1, 0.03, 0.01];

const FLOW_ROWS: [(&str, Metric); 6] = [
    ("fct mean", Metric::FctMean),
    ("fct p50", Metric::FctP50),
    ("fct p99", Metric::FctP99),
    ("response mean", Metric::ResponseTimeMean),
    ("long-lived rate", Metric::FlowThroughputMean),
    ("datagram loss", Metric::DatagramLossRate),
];
const LINK_ROWS: [(&str, Metric); 3] = [
    ("utilization", Metric::Utilization),
    ("queue delay", Metric::QueueDelayMean),
    ("drop rate", Metric::DropRate),
];

/// Check predictions on your own traffic, against a full replay of as much as you can afford
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  shrink validate day.pcap.zst --capacity 1Gbps\n  shrink validate net.toml --budget 2e9 --budgets 10%,1% --alphas 0.1 -o check.parquet\n  shrink validate day.pcap.zst --capacity 1Gbps --against-trace -o check/"
)]
pub(super) struct Args {
    /// Also write every metric's comparison to this Parquet file; with --against-trace, a result folder
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    setup: SetupArgs,
    /// Hold a replay at the link's present capacity against what the trace itself shows
    #[arg(long, conflicts_with_all = ["budgets", "alphas", "law", "sampling"])]
    against_trace: bool,
    /// The most link transmissions for the full replay, which takes the most congested part that fits
    #[arg(long, value_name = "N", value_parser = count, default_value_t = Method::DEFAULT_BUDGET, help_heading = "Method")]
    budget: u64,
    /// Predict within each of these shares of the full replay [default: 10%,3%,1%, unless --alphas is given]
    #[arg(long, value_name = "SHARES", value_parser = share, value_delimiter = ',', help_heading = "Method")]
    budgets: Vec<f64>,
    /// Predict at each of these alphas, such as 0.1,0.03
    #[arg(long, value_delimiter = ',', help_heading = "Method")]
    alphas: Vec<Alpha>,
    /// Simulate only so many slices at each of --alphas
    #[arg(
        long,
        value_name = "N",
        requires = "alphas",
        conflicts_with = "budgets",
        help_heading = "Method"
    )]
    slices: Option<u32>,
    /// thin or slow, for every prediction [default: thin]
    #[arg(long, value_parser = among::<Law>(Law::NAMES), hide_possible_values = true, help_heading = "Method")]
    law: Option<Law>,
    /// balanced, independent or users, for every prediction [default: balanced; independent with --law slow]
    #[arg(long, value_parser = among::<Sampling>(Sampling::NAMES), hide_possible_values = true, help_heading = "Method")]
    sampling: Option<Sampling>,
}

fn share(text: &str) -> Result<f64> {
    let (number, whole) =
        text.trim().strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let share = number.trim().parse::<f64>().ok().map(|number| number / whole);
    share.filter(|share| *share > 0.0 && *share <= 1.0).ok_or_else(|| {
        Error::usage("that is not a share of the full replay").remedy("write it as 10% or 0.1")
    })
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self {
            output,
            setup,
            against_trace,
            budget,
            mut budgets,
            alphas,
            slices,
            law,
            sampling,
        } = self;
        let setup = announced(setup.into_setup(console)?, console);
        if against_trace {
            let job = AgainstTrace { setup, budget, threads: console.threads(), output };
            return super::against_trace::run(&job, console);
        }
        if budgets.is_empty() && alphas.is_empty() {
            budgets = USUAL_BUDGETS.into();
        }
        let sizes = budgets.into_iter().map(Size::Budget);
        let validate = Validate {
            setup,
            budget,
            sizes: sizes.chain(alphas.into_iter().map(Size::Alpha)).collect(),
            method: Method { slices, law, sampling, ..Method::default() },
            threads: console.threads(),
            output,
        };
        let validation =
            console.with_progress(|bar| validate.run_with(&|share| bar.show(share)))?;
        let output = validate.output.unwrap_or_default();
        let warnings = validation.full.results.warnings();
        console.report(&output, &text(&validation), to_json(&validation), warnings);
        Ok(())
    }
}

/// The figures that the table shows: those of all flows, and of the link with the longest queue.
fn shown(validation: &Validation) -> Vec<(&'static str, &MetricSet, Metric)> {
    let outcome = &validation.full.results.outcome;
    let load = |link: &MetricSet| {
        [Metric::QueueDelayMean, Metric::Utilization].map(|metric| link.value(metric))
    };
    let links = outcome.in_scope(Scope::Link);
    let link = links.reduce(|one, other| if load(other) > load(one) { other } else { one });
    let mut rows = Vec::new();
    for all in outcome.in_scope(Scope::All) {
        rows.extend(FLOW_ROWS.map(|(label, metric)| (label, all, metric)));
    }
    if let Some(link) = link {
        rows.extend(LINK_ROWS.map(|(label, metric)| (label, link, metric)));
    }
    rows.retain(|(_, subject, metric)| subject.value(*metric).is_some());
    rows
}

fn text(validation: &Validation) -> String {
    let Validation { input, part, full, trials } = validation;
    let (shown, duration) = (shown(validation), input.scenario.duration.0);
    let labels = shown.iter().map(|(label, ..)| *label).chain(["covered", "work", "CPU time"]);
    let figures = shown
        .iter()
        .map(|&(_, subject, metric)| text::in_units(metric, subject.value(metric).unwrap_or(0.0)));
    let costs = [String::new(), human::count(full.results.record.work.steps()), seconds(full)];
    let mut rows = vec![vec![String::new(), "full replay".into()]];
    rows.extend(labels.zip(figures.chain(costs)).map(|(label, figure)| vec![label.into(), figure]));
    for trial in trials {
        let cells = [trial.size.name()].into_iter().chain(column(validation, trial, &shown));
        rows.iter_mut()
            .zip(cells.chain(std::iter::repeat("-".into())))
            .for_each(|(row, cell)| row.push(cell));
    }
    let [from, to, whole] = [part.from, part.to, duration].map(human::time);
    let replayed = match (part.to - part.from >= duration, part.is_most_congested) {
        (true, _) => format!("all {whole} of the run"),
        (false, true) => {
            format!("{from} to {to} of {whole}: the most congested part that fits --budget")
        }
        (false, false) => format!("the first {to} of {whole}: as much as fits --budget"),
    };
    let mut notes = vec![("Replayed".to_owned(), replayed)];
    if let Some((_, link, _)) = shown.last() {
        notes.push(("Link".into(), format!("{}, the most congested", link.name)));
    }
    notes.push((
        "Errors".into(),
        "as shares of the full replay, or of 1 ms of delay and 0.1% of drops; ± is the error bar"
            .into(),
    ));
    notes.extend(trials.iter().map(|trial| (trial.size.name(), verdict(trial))));
    if trials.iter().all(|trial| trial.predicted.is_err()) {
        notes.push(("Next".into(), "this part is too small to sample so thinly; try --alphas 0.3, or a longer trace and a larger --budget".into()));
    }
    let notes = table::notes(notes);
    format!("Predictions against a full replay\n\n{}\n{notes}", table::aligned(&rows))
}

fn column(
    validation: &Validation,
    trial: &Trial,
    shown: &[(&str, &MetricSet, Metric)],
) -> Vec<String> {
    let Ok(predicted) = &trial.predicted else { return Vec::new() };
    let (all, full) = (validation.comparisons(trial), &validation.full);
    let find = |&(_, subject, metric): &(&str, &MetricSet, Metric)| {
        all.iter().find(|row| {
            (row.scope, &row.name, row.predicted.metric) == (subject.scope, &subject.name, metric)
        })
    };
    let rows: Vec<_> = shown.iter().map(find).collect();
    let covered = rows.iter().flatten().filter(|row| row.is_covered() == Some(true)).count();
    let work = |run: &Timed| run.results.record.work.steps() as f64;
    let saving = match significant(full.cpu_seconds / predicted.cpu_seconds, 2) {
        times @ 1.1..=1e9 => format!("{}x less", human::number(times)),
        _ => "no less".into(),
    };
    let totals = [
        format!("{covered} of {}", rows.len()),
        human::percent(significant(work(predicted) / work(full).max(1.0), 2)),
        format!("{}, {saving}", seconds(predicted)),
    ];
    rows.iter().map(|row| row.and_then(cell).unwrap_or("-".into())).chain(totals).collect()
}

fn cell(row: &Comparison) -> Option<String> {
    let [below, above] = row.predicted.reach()?;
    let miss = if row.is_covered()? { "" } else { "missed: " };
    let (error, reach) = (100.0 * row.error()?, 100.0 * row.share(below.max(above))?);
    Some(format!("{miss}{error:+.1}% ±{reach:.1}%"))
}

fn seconds(run: &Timed) -> String {
    human::time(significant(run.cpu_seconds, 2))
}

fn verdict(trial: &Trial) -> String {
    let predicted = match &trial.predicted {
        Ok(predicted) => &predicted.results,
        Err(reason) => return format!("refused: {reason}"),
    };
    let codes: Vec<_> = predicted.warnings().iter().map(|warning| warning.code.as_str()).collect();
    let warned =
        if codes.is_empty() { String::new() } else { format!("; warns of {}", codes.join(", ")) };
    text::method::name(&predicted.record) + &warned
}

fn to_json(validation: &Validation) -> Value {
    let Validation { part, full, trials, .. } = validation;
    let metric = |row: Comparison| {
        let mut object = table::metric_row(row.scope, &row.name, &row.predicted);
        (object["full"], object["error"], object["covered"]) =
            (json!(row.full), json!(row.error()), json!(row.is_covered()));
        object
    };
    let trial = |trial: &Trial| match &trial.predicted {
        Err(reason) => json!({"trial": trial.size.name(), "refused": reason}),
        Ok(Timed { results, cpu_seconds }) => json!({
            "trial": trial.size.name(), "refused": null, "plan": results.record.plan, "alpha": results.record.alpha,
            "link_transmissions": results.record.work.link_transmissions, "cpu_seconds": cpu_seconds,
            "warnings": results.warnings(),
            "metrics": validation.comparisons(trial).into_iter().map(metric).collect::<Vec<_>>(),
        }),
    };
    json!({
        "from": part.from, "to": part.to, "link_transmissions": full.results.record.work.link_transmissions,
        "cpu_seconds": full.cpu_seconds, "trials": trials.iter().map(trial).collect::<Vec<_>>(),
    })
}
