//! `shrink replay`.

use std::path::PathBuf;

use super::args::SetupArgs;
use super::{Console, table};
use crate::base::error::Result;
use crate::base::units::human;
use crate::model::scenario::{Engine, Scenario};
use crate::study::Replay;

/// Simulate a scenario as it stands, and report the network that ran
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shrink replay small.toml -o run/")]
pub(super) struct Args {
    /// The result folder to write
    #[arg(long, short, value_name = "FOLDER")]
    output: PathBuf,
    #[command(flatten)]
    setup: SetupArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { output, setup } = self;
        carry_out(
            &Replay {
                threads: console.threads(),
                ..Replay::new(setup.into_setup(console)?, output)
            },
            console,
        )
    }
}

pub(super) fn carry_out(replay: &Replay, console: &Console) -> Result<()> {
    let results = console.with_progress(|bar| {
        let announce = |scenario: &Scenario| {
            let first = replay
                .remote
                .as_ref()
                .map_or("", |_| ", after a few seconds of measuring the path");
            if scenario.engines.chosen == Engine::Testbed {
                bar.say(&format!(
                    "This will take {} of real time{first}.",
                    human::time(scenario.duration.0)
                ));
            }
        };
        replay.run_with(announce, &|share| bar.show(share))
    })?;
    table::report(console, &replay.output, &results);
    Ok(())
}
