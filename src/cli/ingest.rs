//! `shrink ingest`.

use std::path::PathBuf;

use serde_json::{Map, Value, json};

use super::Console;
use crate::error::Result;
use crate::experiment::{Ingest, Summary};
use crate::flow::TraceSummary;
use crate::units::human;

/// Turn captures, flow exports or tables into one flow table
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shrink ingest day.pcap.zst -o flows.parquet")]
pub(super) struct Args {
    /// pcap, pcapng, NetFlow, IPFIX, CSV or Parquet, plain or compressed; `-` is standard input
    #[arg(value_name = "TRACE", required = true)]
    traces: Vec<PathBuf>,
    /// The flow table to write, as .parquet or .csv; `-` is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let ingest = Ingest::new(self.traces, self.output);
        let Summary { trace, drawn, tally, warnings, .. } = ingest.run()?;
        let trace =
            TraceSummary { flows: drawn.flows, payload_bytes: drawn.payload_bytes, ..trace };
        let mut text = format!("Read {}.\n", describe(&trace));
        if let Some(rtt) = trace.median_rtt {
            text += &format!(
                "Round trips are known for {}; the median is {}.\n",
                human::counted(trace.flows_with_rtt, "flow"),
                human::time(rtt)
            );
        }
        if tally.capture_loss_bytes > 0 {
            text += &format!(
                "The capture missed {} that was acknowledged, which is counted.\n",
                human::bytes(tally.capture_loss_bytes as f64)
            );
        }
        for (reason, &count) in &tally.skipped {
            text += &format!("Skipped {}: {}.\n", reason.labels().1, human::count(count));
        }
        let mut object = json!(trace);
        object["capture_loss_bytes"] = tally.capture_loss_bytes.into();
        let skipped: Map<_, _> = tally
            .skipped
            .iter()
            .map(|(reason, &count)| (reason.labels().0.to_owned(), Value::from(count)))
            .collect();
        object["skipped"] = skipped.into();
        console.report(&ingest.output, &text, object, &warnings);
        Ok(())
    }
}

pub(super) fn describe(trace: &TraceSummary) -> String {
    let (flows, payload) =
        (human::counted(trace.flows, "flow"), human::bytes(trace.payload_bytes as f64));
    format!("{flows} with {payload} of payload in {}", human::time(trace.length))
}
