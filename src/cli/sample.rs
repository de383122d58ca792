//! `shrink sample`.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::among::among;
use super::args::{MethodArgs, SetupArgs, replica};
use super::{Console, inspect};
use crate::base::error::Result;
use crate::base::units::human;
use crate::report::text;
use crate::store::capture_file::CaptureFormat;
use crate::study::{Sample, Summary};

/// Draw a sample of a trace's flows, or slices of one
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  shrink sample flows.parquet --scenario net.toml --alpha 0.1 -o sample.parquet\n  shrink sample flows.parquet --capacity 1Gbps --budget 5e7 -o sample.parquet\n  shrink sample day.pcap --alpha 0.1 -o small.pcap"
)]
pub(super) struct Args {
    /// The sample to write: a table, or with .pcap or .pcapng the packets of whole connections; `-` is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// Write packets whatever the output's name, as to standard output
    #[arg(long, value_name = "FORMAT", value_parser = among::<CaptureFormat>(CaptureFormat::NAMES.iter().copied()))]
    packets: Option<CaptureFormat>,
    /// Which sample to draw, from 0; tables share no flow
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = replica())]
    replica: u32,
    #[command(flatten)]
    setup: SetupArgs,
    #[command(flatten)]
    method: MethodArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { output, packets, replica, method, setup } = self;
        let setup = setup.into_setup_if(true, console)?;
        let sample =
            Sample { setup, method: method.into(), replica, output, capture_format: packets };
        let summary = sample.run()?;
        let drawn = text::method::drawn(&summary.drawn, &summary.trace);
        let (mut text, mut object) =
            (format!("{}Drew {drawn}.\n", plan_line(&summary)), to_json(&summary));
        if let Some(packets) = summary.packets {
            let all = human::count(summary.stats.capture.packets);
            text += &format!(
                "Wrote {} of the {all} packets: each connection whole, in both directions.\n",
                human::count(packets)
            );
            text.extend(
                inspect::about_skipped(&summary.stats)
                    .into_iter()
                    .map(|(label, line)| format!("{label}: {line}.\n")),
            );
            (object["packets"], object["skipped"]) =
                (json!(packets), inspect::skipped_json(&summary.stats));
        }
        console.report(&sample.output, &text, object, &summary.warnings);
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
