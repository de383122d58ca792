//! `shrink scale`.

use std::path::PathBuf;

use serde_json::json;

use super::args::{MethodArgs, SetupArgs, replica};
use super::{Console, sample, table};
use crate::base::error::Result;
use crate::base::scale::Alpha;
use crate::report::text::method;
use crate::report::text::scaled_links::ScaledLink;
use crate::study::{Scale, Summary};

/// Shrink a network to match a sample, and write it as a scenario
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shrink scale net.toml --flows sample.parquet -o small.toml")]
pub(super) struct Args {
    /// The scenario to write; `-` is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// Which of the disjoint samples to draw, unless the flows are one already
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
        let scale =
            Scale { setup: setup.into_setup(console)?, method: method.into(), replica, output };
        let summary = scale.run()?;
        let law = summary.law.unwrap_or_default();
        let (Summary { trace, drawn, .. }, alpha) =
            (&summary, summary.draw.map_or(Alpha::WHOLE, |draw| draw.alpha));
        let for_sample = if trace.flows > 0 {
            format!(", for {}", method::drawn(drawn, trace))
        } else {
            String::new()
        };
        let mut object = sample::to_json(&summary);
        object["law"] = json!(law);
        let plan = sample::plan_line(&summary);
        object["scaled_links"] = json!(summary.links);
        let links = table::notes(ScaledLink::notes(&summary.links));
        let text = format!("{plan}Scaled by the {law} law at alpha {alpha}{for_sample}.\n{links}");
        console.report(&scale.output, &text, object, &summary.warnings);
        Ok(())
    }
}
