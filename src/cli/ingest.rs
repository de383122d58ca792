//! `shrink ingest`.

use std::path::PathBuf;

use serde_json::json;

use super::trace_args::TraceArgs;
use super::{Console, inspect};
use crate::base::error::Result;
use crate::base::units::human;
use crate::model::flow::TraceSummary;
use crate::report::text::assumptions;
use crate::study::{Ingest, Summary};

/// Turn captures, flow exports or tables into one flow table
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shrink ingest day.pcap.zst -o flows.parquet")]
pub(super) struct Args {
    /// Captures, flow exports or tables, plain or compressed, or folders of them; `-` is standard input
    #[arg(value_name = "TRACE", required = true)]
    traces: Vec<PathBuf>,
    /// The flow table to write, as .parquet or .csv; `-` is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// Leave out all addresses; the table still replays the same
    #[arg(long)]
    anonymize: bool,
    /// Write into the table the group that each flow has in this scenario
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    #[command(flatten)]
    reading: TraceArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { traces, output, anonymize, scenario, reading } = self;
        let ingest = Ingest {
            traces,
            options: reading.into_options(console)?,
            anonymize,
            scenario,
            output,
            cancel: console.cancel.clone(),
        };
        let Summary { trace, drawn, stats, warnings, .. } = ingest.run()?;
        // A sample's summary is of the whole trace.
        let flows_with_rtt =
            (trace.flows_with_rtt as f64 * drawn.share_of_flows(&trace)).round() as u64;
        let trace = TraceSummary {
            flows: drawn.flows,
            payload_bytes: drawn.payload_bytes,
            flows_with_rtt,
            ..trace
        };
        let mut text = format!("Read {}.\n", describe(&trace));
        if let Some(rtt) = trace.median_rtt.map(human::time) {
            let flows = human::counted(trace.flows_with_rtt, "flow");
            text += &format!("Round trips are known for {flows}; the median is {rtt}.\n");
        }
        if let Some(own) = assumptions::own_traits(&trace.flows_with, None) {
            text += &format!("Also found: {own}.\n");
        }
        text += &format!("Direction: {}.\n", assumptions::direction(&trace));
        for (label, line) in inspect::about_skipped(&stats) {
            text += &format!("{label}: {line}.\n");
        }
        let mut object = json!(trace);
        object["capture_loss_bytes"] = stats.capture.capture_loss_bytes.into();
        object["skipped"] = inspect::skipped_json(&stats);
        console.report(&ingest.output, &text, object, &warnings);
        Ok(())
    }
}

pub(super) fn describe(trace: &TraceSummary) -> String {
    let (flows, payload) =
        (human::counted(trace.flows, "flow"), human::bytes(trace.payload_bytes as f64));
    format!("{flows} with {payload} of payload in {}", human::time(trace.length))
}
