//! `shrink extrapolate`.

use std::path::PathBuf;

use super::args::{RequireArgs, command_line};
use super::{Console, table};
use crate::base::error::Result;
use crate::study::Extrapolate;

/// Convert one run, or several replicas of it, to full scale
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shrink extrapolate run-0/ run-1/ -o out/")]
pub(super) struct Args {
    /// Result folders that `replay` wrote
    #[arg(value_name = "RUN", required = true)]
    runs: Vec<PathBuf>,
    /// The result folder to write
    #[arg(long, short, value_name = "FOLDER")]
    output: PathBuf,
    #[command(flatten)]
    require: RequireArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let extrapolate = Extrapolate {
            runs: self.runs,
            output: self.output,
            goals: self.require.into(),
            command: Some(command_line()),
            cancel: console.cancel.clone(),
        };
        table::report(console, &extrapolate.output, &extrapolate.run()?);
        Ok(())
    }
}
