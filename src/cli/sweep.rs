//! `shrink sweep`.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::args::{MethodArgs, SetupArgs, announced, key_and_value, split_list};
use super::slurm::{SlurmArgs, Work};
use super::{Console, table};
use crate::base::error::{Error, Result};
use crate::base::units::{human, significant};
use crate::model::factorial::{DesignKind, DesignRequest, Factor, Findings};
use crate::report::text::{self, method};
use crate::store::sweep::SweepFolder;
use crate::study::{Shard, Sweep, SweepPlan};

const MAX_INTERACTIONS: usize = 5;

/// Run a scenario at many combinations of values, and find what each factor does
#[derive(clap::Args)]
#[command(
    after_help = "Run the same command again to do only what is missing. A [sweep] table in the scenario can stand for the flags.\n\nExamples:\n  shrink sweep net.toml --vary capacity=1Gbps,2Gbps,4Gbps --vary queue=droptail,codel -o grid/\n  shrink sweep net.toml --vary rtt=10ms..200ms --vary growth=1..2 --runs 30 -o latin/\n  shrink sweep mesonet-experiment-1.toml --slurm --sbatch=--time=1:00:00 -o out/",
    mut_arg("inputs", |arg| arg.required_unless_present("vary"))
)]
pub(super) struct Args {
    /// The folder for the runs and the results
    #[arg(long, short, value_name = "FOLDER", required_unless_present = "dry_run")]
    output: Option<PathBuf>,
    /// List the runs and their cost, and simulate nothing
    #[arg(long, conflicts_with = "merge")]
    dry_run: bool,
    /// Do only this part of the runs, as in 2/8
    #[arg(long, value_name = "I/N", conflicts_with = "merge")]
    shard: Option<Shard>,
    /// Run nothing, and gather the runs from the output and from these other folders
    #[arg(long, value_name = "FOLDER", num_args = 0..)]
    merge: Option<Vec<PathBuf>>,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    slurm: SlurmArgs,
    #[command(flatten)]
    setup: SetupArgs,
    #[command(flatten)]
    method: MethodArgs,
    /// How many samples each run replays
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1000), help_heading = "Method")]
    replicas: u32,
    /// Make each run a `replay`, and not a `predict`
    #[arg(long, help_heading = "Method")]
    replay: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Design")]
struct DesignArgs {
    /// A key of the scenario, a flag of the network, trace, alpha, law or budget; and its values, or LOW..HIGH
    #[arg(long, value_name = "KEY=VALUE,VALUE", value_parser = key_and_value)]
    vary: Vec<(String, String)>,
    /// Which combinations to run [default: grid; latin with a range; factorial with --runs or --generators]
    #[arg(long, value_parser = DesignKind::NAMES.to_vec())]
    design: Option<String>,
    /// How many runs a Latin hypercube has, or a factorial design's fraction [default: 10 for each factor; the least of resolution 4]
    #[arg(long, value_name = "N")]
    runs: Option<usize>,
    /// The generators of a fraction, as in D=AB,E=AC, with a letter for each factor that has two values
    #[arg(long, value_name = "WORDS", value_delimiter = ',')]
    generators: Vec<String>,
    /// Run each combination so many times, with one seed after another [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    repeats: Option<u16>,
    /// Give each run a seed of its own, so that intervals cover chance too
    #[arg(long)]
    own_seeds: bool,
    /// A metric to show, as in fct_p99 or web.goodput; may be repeated
    #[arg(long, value_name = "[NAME.]METRIC")]
    response: Vec<String>,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { output, dry_run, shard, merge, design, slurm, setup, method, replicas, replay } =
            self;
        let DesignArgs { vary, design, runs, generators, repeats, own_seeds, response } = design;
        let kind = design.and_then(|name| name.parse().ok());
        let factors =
            vary.iter().map(|(key, values)| factor(key, values)).collect::<Result<_>>()?;
        let repeats = repeats.map(usize::from);
        let sweep = Sweep {
            setup: announced(setup.into_setup(console)?, console),
            request: DesignRequest { factors, kind, runs, generators, repeats },
            method: method.into(),
            replicas,
            is_replay: replay,
            has_own_seeds: own_seeds,
            responses: response,
            threads: console.threads(),
        };
        let sweep_plan = console.with_progress(|_| sweep.plan())?;
        let Some(output) = output.as_deref().filter(|_| !dry_run) else {
            return show_plans(&sweep_plan, shard, output.as_deref(), console);
        };
        if slurm.is_asked() {
            let work = Work { command: "sweep", unit: "run", count: sweep_plan.tasks.len() };
            return slurm.submit(work, output, console, |shards| {
                SweepFolder::at(output)?.claim(Some(shards))
            });
        }
        let done = match merge {
            Some(_) => 0,
            None => console
                .with_progress(|bar| sweep_plan.run(shard, output, &|share| bar.show(share)))?,
        };
        let count = sweep_plan.part(shard).count();
        let work = format!("{done} of {} done now", human::counted(count as u64, "run"));
        match shard {
            Some(shard) => console.report(output, &format!("Shard {shard} is whole, with {work}. When all are, give --merge in place of --shard.\n"), json!({"run_count": count, "done_now": done}), &[]),
            None => show(&sweep_plan.merge(output, &merge.unwrap_or_default())?, done, work, output, console),
        }
        Ok(())
    }
}

fn factor(key: &str, text: &str) -> Result<Factor> {
    let values = split_list(text);
    if let [only] = values[..]
        && key != "trace"
        && only.starts_with(|first: char| first.is_ascii_digit())
        && let Some((low, high)) = only.split_once("..")
    {
        let fault = format!("--vary {key}: `{only}` is not between two quantities of one kind");
        return Factor::ranging(key, key, [low.trim(), high.trim()], false)
            .ok_or_else(|| Error::usage(fault).remedy("write it as in 10ms..200ms"));
    }
    Factor::listed(key, key, values.into_iter().map(String::from).collect())
}

fn show(findings: &Findings, done: usize, work: String, output: &Path, console: &Console) {
    let mut notes = findings.notes.clone();
    notes.extend([("Work".into(), work), ("Results".into(), table::with_report(output))]);
    let effects = table::aligned(&text::sweep::effects(findings, MAX_INTERACTIONS));
    let text = format!("{}\n\n{effects}\n{}", text::sweep::headline(findings), table::notes(notes));
    let rows = findings.shown.iter().map(|&place| &findings.responses[place]).flat_map(|response| {
        findings.model.terms.iter().zip(&response.effects).map(|(term, effect)| {
            let [low, high] = [-1.0, 1.0].map(|sign| effect.reach.map(|reach| effect.value + sign * reach));
            json!({
                "scope": response.scope.name(), "name": response.name, "metric": response.metric.name(), "term": term.name,
                "effect": effect.value, "low": low, "high": high, "mean": response.mean(), "aliases": term.aliases,
            })
        })
    });
    let design = &findings.design;
    let object = json!({
        "design": design.kind.name(), "generators": design.generators, "resolution": design.resolution,
        "run_count": findings.ids.len(), "done_now": done, "effects": rows.collect::<Value>(),
    });
    console.report(output, &text, object, &findings.warnings);
}

fn show_plans(
    sweep_plan: &SweepPlan,
    shard: Option<Shard>,
    output: Option<&Path>,
    console: &Console,
) -> Result<()> {
    let plans = console.with_progress(|_| sweep_plan.plans(shard, output))?;
    let factors = &sweep_plan.design.factors;
    let names = Vec::from_iter(factors.iter().map(|factor| factor.name.clone()));
    let [before, after] = [["run", "id"], ["time", "plan"]].map(|pair| pair.map(String::from));
    let mut rows = vec![[&before[..], &names, &after].concat()];
    let (mut objects, mut total) = (Vec::new(), 0.0);
    for task in sweep_plan.part(shard) {
        let place = plans.binary_search_by_key(&task.run, |(run, _)| *run);
        let plan = place.ok().map(|place| plans[place].1.as_ref());
        let (state, words) = match plan {
            None => {
                match sweep_plan
                    .part(shard)
                    .find(|first| first.id == task.id && first.run < task.run)
                {
                    Some(first) => ("repeated", format!("as run {}", first.run + 1)),
                    None => ("done", "done".into()),
                }
            }
            Some(Ok(plan)) => ("missing", method::describe(plan.draw, plan.law)),
            Some(Err(error)) => ("refused", format!("refused: {}", error.message())),
        };
        let (work, seconds) =
            plan.and_then(Result::ok).map(|plan| (plan.work as u64, plan.seconds(1, 1))).unzip();
        let settings = factors.iter().zip(&sweep_plan.design.rows[task.run].0);
        let labels = Vec::from_iter(settings.map(|(factor, &setting)| factor.label(setting)));
        let values: Value = names.iter().cloned().zip(labels.clone()).collect();
        objects.push(json!({"run": task.run + 1, "id": task.id, "values": values, "state": state, "plan": words, "link_transmissions": work, "seconds": seconds}));
        let run = vec![(task.run + 1).to_string(), task.id.clone()];
        rows.push([run, labels, vec![seconds.map_or("-".into(), roughly), words]].concat());
        total += seconds.unwrap_or(0.0);
    }
    let at_once = sweep_plan.workers().min(plans.len()).max(1);
    let work = format!(
        "{} to do: about {} of CPU time, or {} with {at_once} at once",
        human::counted(plans.len() as u64, "run"),
        roughly(total),
        roughly(total / at_once as f64)
    );
    let notes = table::notes([("Design", text::sweep::design(&sweep_plan.design)), ("Work", work)]);
    let text = format!("{}\n{notes}", table::aligned(&rows));
    let object = json!({"runs": objects, "cpu_seconds": total});
    console.report(Path::new(""), &text, object, &sweep_plan.warnings);
    Ok(())
}

fn roughly(seconds: f64) -> String {
    human::time(significant(seconds, 2))
}
