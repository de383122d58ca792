//! `shrink predict`.

use std::path::PathBuf;

use super::args::{Engine, Sampling, SetupArgs};
use super::{Console, assumptions, table};
use crate::error::{Error, Result};
use crate::experiment::{Predict, Prediction};
use crate::scale::{Alpha, Law};

/// From a trace to a full-scale prediction: all five stages in one
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  shrink predict day.pcap.zst --capacity 1Gbps -o out/\n  shrink predict net.toml --alpha 0.1 --replicas 8 -o out/"
)]
pub(super) struct Args {
    /// The result folder to write
    #[arg(long, short, value_name = "FOLDER")]
    output: PathBuf,
    /// The share of flows to keep, in (0, 1] [default: the largest within --budget]
    #[arg(long, allow_negative_numbers = true, conflicts_with = "budget")]
    alpha: Option<Alpha>,
    /// The most link transmissions to simulate, over all replicas
    #[arg(long, value_name = "N", default_value_t = Predict::DEFAULT_BUDGET, value_parser = count)]
    budget: u64,
    /// thin: narrower links and smaller buffers; slow: the same buffers in slow motion
    #[arg(long, default_value_t)]
    law: Law,
    /// How many samples to replay; several show the sampling scatter
    #[arg(long, value_name = "N", default_value_t = 1)]
    replicas: u32,
    /// How flows are chosen
    #[arg(long, value_enum, default_value_t)]
    sampling: Sampling,
    /// What replays the flows
    #[arg(long, value_enum, default_value_t)]
    engine: Engine,
    #[command(flatten)]
    setup: SetupArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self {
            output,
            alpha,
            budget,
            law,
            replicas,
            sampling: Sampling::Independent,
            engine: Engine::Packet,
            setup,
        } = self;
        let predict = Predict {
            setup: setup.into_setup(console)?,
            alpha,
            law,
            replicas,
            budget,
            threads: console.threads(),
            output,
        };
        let Prediction { results, input } =
            console.with_progress(|progress| predict.run_with(progress))?;
        table::report(
            console,
            &predict.output,
            &results,
            &assumptions::of(&input.scenario, input.trace(), input.assumes_buffer),
        );
        Ok(())
    }
}

fn count(text: &str) -> Result<u64> {
    let number = text.replace('_', "").parse::<f64>().ok().filter(|number| *number >= 1.0);
    number.map(|number| number as u64).ok_or_else(|| {
        Error::usage("that is not a count above 0").remedy("write it as 300000000 or 3e8")
    })
}
