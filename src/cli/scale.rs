//! `shrink scale`.

use std::path::PathBuf;

use serde_json::json;

use super::args::{Sampling, SetupArgs, replica};
use super::{Console, sample};
use crate::error::Result;
use crate::experiment::{Scale, Summary};
use crate::scale::{Alpha, Law};

/// Shrink a network to match a sample, and write it as a scenario
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  shrink scale net.toml --flows sample.parquet --law slow -o small.toml"
)]
pub(super) struct Args {
    /// The scenario to write; `-` is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// thin: narrower links and smaller buffers; slow: the same buffers in slow motion
    #[arg(long, default_value_t)]
    law: Law,
    /// The share of flows to keep, in (0, 1], unless the flows are a sample already
    #[arg(long, allow_negative_numbers = true)]
    alpha: Option<Alpha>,
    /// How flows are chosen, with --alpha
    #[arg(long, value_enum, default_value_t)]
    sampling: Sampling,
    /// Which of the disjoint samples to replay, with --alpha
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = replica(), requires = "alpha")]
    replica: u32,
    #[command(flatten)]
    setup: SetupArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { output, law, alpha, sampling: Sampling::Independent, replica, setup } = self;
        let scale = Scale { setup: setup.into_setup(console)?, law, alpha, replica, output };
        let Summary { trace, drawn, scaled, warnings, .. } = scale.run()?;
        let alpha = scaled.map_or(Alpha::WHOLE, |scaled| scaled.draw.alpha);
        let for_sample = if trace.flows > 0 {
            format!(", for {}", sample::describe(&drawn, &trace))
        } else {
            String::new()
        };
        let mut object = sample::to_json(alpha, &drawn, &trace);
        object["law"] = json!(law);
        console.report(
            &scale.output,
            &format!("Scaled by the {law} law at alpha {alpha}{for_sample}.\n"),
            object,
            &warnings,
        );
        Ok(())
    }
}
