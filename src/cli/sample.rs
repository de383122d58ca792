//! `shrink sample`.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::Console;
use super::args::{MethodArgs, SetupArgs, replica};
use crate::base::error::Result;
use crate::report::text;
use crate::study::{Sample, Summary};

/// Draw a sample of a trace's flows, or slices of one
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  shrink sample flows.parquet --scenario net.toml --alpha 0.1 -o sample.parquet\n  shrink sample flows.parquet --capacity 1Gbps --budget 5e7 -o sample.parquet"
)]
pub(super) struct Args {
    /// The sample to write; `-` is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// Which of the disjoint samples to draw, from 0
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = replica())]
    replica: u32,
    #[command(flatten)]
    setup: SetupArgs,
    #[command(flatten)]
    method: MethodArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { output, replica, method, setup } = self;
        let setup = setup.into_setup_if(true, console)?;
        let sample = Sample { setup, method: method.into(), replica, output };
        let summary = sample.run()?;
        let drawn = text::method::drawn(&summary.drawn, &summary.trace);
        let text = format!("{}Drew {drawn}.\n", plan_line(&summary));
        console.report(&sample.output, &text, to_json(&summary), &summary.warnings);
        Ok(())
    }
}

/// Nothing, unless there was a choice to make.
pub(super) fn plan_line(summary: &Summary) -> String {
    let plan = summary.plan.as_ref().filter(|plan| plan.budget.is_some());
    plan.map_or(String::new(), |plan| format!("Plan: {}.\n", plan.line()))
}

pub(super) fn to_json(Summary { draw, plan, drawn, trace, .. }: &Summary) -> Value {
    json!({
        "alpha": draw.map(|draw| draw.alpha),
        "sampling": draw.map(|draw| draw.sampling),
        "slice_count": draw.map(|draw| draw.slices),
        "plan": plan.as_ref().map(|plan| plan.line()),
        "flows": drawn.flows,
        "payload_bytes": drawn.payload_bytes,
        "share_of_flows": drawn.share_of_flows(trace),
        "share_of_bytes": drawn.share_of_bytes(trace),
    })
}
