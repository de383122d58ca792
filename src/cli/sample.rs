//! `shrink sample`.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::Console;
use super::args::{Sampling, replica, seed};
use super::trace_args::TraceArgs;
use crate::error::Result;
use crate::experiment::{Sample, Summary};
use crate::flow::{Drawn, TraceSummary};
use crate::scale::Alpha;
use crate::scenario::Document;
use crate::units::human;

/// Keep each flow of a trace with probability alpha
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shrink sample flows.parquet --alpha 0.1 -o sample.parquet")]
pub(super) struct Args {
    /// A flow table, or anything else that `ingest` reads; `-` is standard input
    #[arg(value_name = "TRACE", required = true)]
    traces: Vec<PathBuf>,
    /// The share of flows to keep, in (0, 1]
    #[arg(long, allow_negative_numbers = true)]
    alpha: Alpha,
    /// How flows are chosen
    #[arg(long, value_enum, default_value_t)]
    sampling: Sampling,
    /// Which of the disjoint samples to draw, from 0
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = replica())]
    replica: u32,
    /// Seeds the sample, and is passed on to the replay [default: the scenario's, else 1]
    #[arg(long, value_name = "N", value_parser = seed())]
    seed: Option<u64>,
    /// The scenario that the sample is for
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// The sample to write; `-` is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    reading: TraceArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self {
            traces,
            alpha,
            sampling: Sampling::Independent,
            replica,
            seed,
            scenario,
            output,
            reading,
        } = self;
        let scenario_seed = scenario.map(|path| Document::open(&path)?.seed()).transpose()?;
        let sample = Sample {
            traces,
            options: reading.into_options(console)?,
            alpha,
            seed: seed.or(scenario_seed).unwrap_or(1),
            replica,
            output,
        };
        let Summary { trace, drawn, warnings, .. } = sample.run()?;
        let text = format!("Drew {}.\n", describe(&drawn, &trace));
        console.report(&sample.output, &text, to_json(alpha, &drawn, &trace), &warnings);
        Ok(())
    }
}

pub(super) fn describe(drawn: &Drawn, trace: &TraceSummary) -> String {
    let of_bytes = drawn
        .share_of_bytes(trace)
        .map_or(String::new(), |share| format!(" and {} of the bytes", human::percent(share)));
    format!(
        "{}: {} of the flows{of_bytes}",
        human::counted(drawn.flows, "flow"),
        human::percent(drawn.share_of_flows(trace))
    )
}

pub(super) fn to_json(alpha: Alpha, drawn: &Drawn, trace: &TraceSummary) -> Value {
    json!({
        "alpha": alpha,
        "flows": drawn.flows,
        "payload_bytes": drawn.payload_bytes,
        "share_of_flows": drawn.share_of_flows(trace),
        "share_of_bytes": drawn.share_of_bytes(trace),
    })
}
