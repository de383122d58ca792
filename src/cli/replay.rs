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
        let replay = Replay::new(setup.into_setup(console)?, output);
        carry_out(&Replay { threads: console.threads(), ..replay }, console)
    }
}

pub(super) fn carry_out(replay: &Replay, console: &Console) -> Result<()> {
    let first =
        if replay.remote.is_some() { ", after a few seconds of measuring the path" } else { "" };
    let results = console.with_progress(|bar| {
        let announce = |scenario: &Scenario| {
            if scenario.engines.chosen == Engine::Testbed {
                let time = human::time(scenario.duration.0);
                bar.say(&format!("This will take {time} of real time{first}."));
            }
        };
        replay.run_with(announce, &|share| bar.show(share))
    })?;
    table::report(console, &replay.output, &results);
    Ok(())
}
