//! `shrink capacity`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::args::{MethodArgs, SetupArgs, announced};
use super::{Console, table};
use crate::base::error::{Error, Result};
use crate::base::units::TraceTime;
use crate::model::outcome::{Attempt, Goals, Search, Sought, Target};
use crate::report::text::search;
use crate::study::CapacitySearch;

/// In the plot, the characters up to the target, and in all.
const TO_TARGET: usize = 16;
const PLOT_WIDTH: usize = 2 * TO_TARGET;

/// Find the least capacity, the least buffer or the most growth that meets targets
#[derive(clap::Args)]
#[command(
    after_help = "It makes at most eight runs, and each has the budget to itself.\n\nExamples:\n  shrink capacity day.pcap.zst --target 'fct_p99<500ms' --target 'drop_rate<0.1%'\n  shrink capacity net.toml --find growth --target 'queue_delay_mean<5ms' -o headroom/"
)]
pub(super) struct Args {
    /// A bound on a metric, as in 'fct_p99<500ms' or 'web.fct_mean<1s'; may be repeated
    #[arg(long = "target", value_name = "TARGET", required = true)]
    targets: Vec<Target>,
    /// What to search for
    #[arg(long, value_enum, default_value = "capacity")]
    find: Find,
    /// The link to size, as in 'r1>r2', or all; may be repeated [default: the busiest]
    #[arg(long = "link", value_name = "NAME")]
    links: Vec<String>,
    /// Judge in the worst stretch of this length
    #[arg(long, value_name = "TIME", default_value = "1h")]
    window: TraceTime,
    /// Also write a folder, with search.parquet and report.html
    #[arg(long, short, value_name = "FOLDER")]
    output: Option<PathBuf>,
    #[command(flatten)]
    setup: SetupArgs,
    #[command(flatten)]
    method: MethodArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Find {
    Capacity,
    Buffer,
    Growth,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { targets, find, links, window, output, setup, method } = self;
        let (sought, setup) = match find {
            Find::Capacity => (Sought::Capacity, setup.into_setup_if(true, console)?),
            Find::Buffer => (Sought::Buffer, setup.into_setup(console)?),
            Find::Growth if links.is_empty() => (Sought::Growth, setup.into_setup(console)?),
            Find::Growth => {
                return Err(Error::usage("growth is of all the traffic, and not of a link")
                    .remedy("leave out --link, or name the link in a --target"));
            }
        };
        let goals = Goals { targets, window: window.0 };
        let (setup, method, threads) =
            (announced(setup, console), method.into(), console.threads());
        let job = CapacitySearch { setup, sought, links, goals, method, threads, output };
        let found = console.with_progress(|bar| job.run_with(&|share| bar.show(share)))?;
        let (headline, more) = search::answer(&found);
        let mut notes = search::notes(&found);
        notes.extend(
            job.output.as_deref().map(|folder| ("Results".into(), table::with_report(folder))),
        );
        let answer = format!("{headline}\n{more}");
        let text = format!("{}\n\n{}\n{}", answer.trim_end(), plotted(&found), table::notes(notes));
        console.report(Path::new(""), &text, json!(found), &found.warnings);
        Ok(())
    }
}

/// The table of runs, each with a bar for the target that it comes closest to missing.
fn plotted(found: &Search) -> String {
    let bar = |run: &Attempt| {
        let shares = run.verdicts.iter().filter_map(|verdict| {
            let share = verdict.value? / verdict.target.limit;
            Some(if verdict.target.is_upper { share } else { 1.0 / share })
        });
        let share = shares
            .map(|share| if share.is_nan() { 0.0 } else { share })
            .reduce(f64::max)
            .unwrap_or(f64::INFINITY);
        let length = share.min(3.0) * TO_TARGET as f64;
        let length = if length > TO_TARGET as f64 { length.ceil() } else { length } as usize;
        let cell = |column: usize| match column {
            TO_TARGET => '|',
            PLOT_WIDTH if length > PLOT_WIDTH => '>',
            _ if column < length + usize::from(column > TO_TARGET) => '#',
            _ => ' ',
        };
        (0..=PLOT_WIDTH).map(cell).collect::<String>()
    };
    let bars = [format!("{:>1$}", "target", TO_TARGET + 3)]
        .into_iter()
        .chain(found.in_order().into_iter().map(bar));
    table::aligned(&search::runs(found))
        .lines()
        .zip(bars)
        .map(|(row, bar)| format!("{row}  {}\n", bar.trim_end()))
        .collect()
}
