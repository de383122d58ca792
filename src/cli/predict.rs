//! `shrink predict`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::args::{MethodArgs, RequireArgs, SetupArgs};
use super::slurm::{SlurmArgs, Work};
use super::{Console, table};
use crate::base::error::Result;
use crate::base::units::{human, significant};
use crate::report::text::assumptions;
use crate::report::text::scaled_links::ScaledLink;
use crate::study::{Method, Plan, Predict, Shard};

/// A shorter run is not announced.
const NOTABLE_SECONDS: f64 = 10.0;

/// From a trace to a full-scale prediction: all five stages in one
#[derive(clap::Args)]
#[command(
    after_help = "Without --budget, --alpha or --slices, it spends 300 million link transmissions, or else the least that is sound.\n\nExamples:\n  shrink predict day.pcap.zst --capacity 1Gbps -o out/\n  shrink predict net.toml --budget 5e7 --dry-run\n  shrink predict day.parquet --capacity 100Gbps --budget 1e11 --slurm -o out/"
)]
pub(super) struct Args {
    /// The result folder to write
    #[arg(long, short, value_name = "FOLDER", required_unless_present = "dry_run")]
    output: Option<PathBuf>,
    /// Show the plan and its cost, and simulate nothing
    #[arg(long, conflicts_with = "require")]
    dry_run: bool,
    /// Run only this part of the slices and replicas, as in 2/8
    #[arg(long, value_name = "I/N", conflicts_with_all = ["merge", "dry_run"])]
    shard: Option<Shard>,
    /// Gather what the shards have run, from the output and from these other folders
    #[arg(long, value_name = "FOLDER", num_args = 0.., conflicts_with = "dry_run")]
    merge: Option<Vec<PathBuf>>,
    /// How many samples to replay; they share the budget
    #[arg(long, value_name = "N", default_value_t = 1, help_heading = "Method")]
    replicas: u32,
    #[command(flatten)]
    setup: SetupArgs,
    #[command(flatten)]
    method: MethodArgs,
    #[command(flatten)]
    require: RequireArgs,
    #[command(flatten)]
    slurm: SlurmArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { output, dry_run, shard, merge, replicas, method, setup, require, slurm } = self;
        let predict = Predict {
            setup: setup.into_setup(console)?,
            method: method.into(),
            replicas,
            threads: console.threads(),
            output: output.unwrap_or_default(),
            goals: require.into(),
            merge,
        };
        if dry_run {
            return show_plan(&predict, console);
        }
        if slurm.is_asked() {
            predict.check_for_shards()?;
            let (plan, ..) = console.with_progress(|_| predict.plan())?;
            let work = Work { command: "predict", unit: "piece", count: plan.pieces() };
            return slurm.submit(work, &predict.output, console, |_| Ok(()));
        }
        if let Some(shard) = shard {
            return run_shard(&predict, shard, console);
        }
        let results = console.with_progress(|bar| {
            let announce = |plan: &Plan| {
                let is_raised =
                    predict.method.budget.is_none() && plan.budget > Some(Method::DEFAULT_BUDGET);
                if is_raised
                    || plan.real_time.is_some()
                    || seconds(plan, &predict) >= NOTABLE_SECONDS
                {
                    let time = time(plan, &predict);
                    bar.say(&format!("Plan: {}.\nThis will take {time}.", plan.line()));
                }
            };
            predict.run_with(announce, &|share| bar.show(share))
        })?;
        table::report(console, &predict.output, &results);
        Ok(())
    }
}

fn run_shard(predict: &Predict, shard: Shard, console: &Console) -> Result<()> {
    let (plan, [own, done]) =
        console.with_progress(|bar| predict.run_shard(shard, &|share| bar.show(share)))?;
    let mut text = format!(
        "Shard {shard} is whole, with {done} of {} done now. When all are, give --merge in place of --shard.\n",
        human::counted(own as u64, "piece")
    );
    if plan.pieces() < shard.count {
        let all = human::counted(plan.pieces() as u64, "piece");
        text += &format!(
            "The plan has only {all}, so some shards have none. --slices and --replicas make more.\n"
        );
    }
    let object =
        json!({"plan": plan.line(), "pieces": plan.pieces(), "piece_count": own, "done_now": done});
    console.report(&predict.output, &text, object, &[]);
    Ok(())
}

fn seconds(plan: &Plan, predict: &Predict) -> f64 {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = if predict.threads == 0 { cores } else { predict.threads.min(cores) };
    plan.seconds(predict.replicas, threads)
}

fn time(plan: &Plan, predict: &Predict) -> String {
    match significant(seconds(plan, predict), 2) {
        seconds if plan.real_time.is_some() => {
            format!("about {} of real time", human::time(seconds))
        }
        ..1.0 => "under a second".into(),
        seconds => format!("about {}", human::time(seconds)),
    }
}

fn show_plan(predict: &Predict, console: &Console) -> Result<()> {
    let (plan, input, small) = console.with_progress(|_| predict.plan())?;
    let links = ScaledLink::all_of(&small);
    let slices = plan.slicing.iter().flat_map(|slicing| {
        slicing.slices.iter().map(|slice| {
            let stretch = slicing.stretch_of(slice);
            json!({"begin": slice.begin, "from": stretch.from, "to": stretch.to, "chance": slice.chance})
        })
    });
    let object = json!({
        "plan": plan.line(), "method": plan.name(), "alpha": plan.draw.alpha, "law": plan.law,
        "sampling": plan.draw.sampling, "replicas": predict.replicas, "budget": plan.budget,
        "link_transmissions": plan.work as u64,
        "full_replay_transmissions": (plan.full_work > 0.0).then_some(plan.full_work as u64),
        "seconds": seconds(&plan, predict), "planned_slices": slices.collect::<Vec<_>>(),
        "scaled_links": links,
    });
    let mut notes = assumptions::of(&input.scenario, input.trace(), input.assumes_buffer);
    notes.push(("Plan", plan.line()));
    notes.extend(ScaledLink::notes(&links));
    notes.extend(plan.slicing.as_ref().map(|slicing| {
        let [measured, whole] = [slicing.measured(), input.scenario.duration.0].map(human::time);
        ("Slices", format!("{measured} of the {whole} are measured; --json lists them"))
    }));
    let work = human::count(significant(plan.work, 3) as u64);
    let time = time(&plan, predict);
    notes.push(("Work", format!("about {work} link transmissions, which will take {time}")));
    console.report(Path::new(""), &table::notes(notes), object, &input.warnings);
    Ok(())
}
