//! The first stage: traces to a flow table.

use std::path::PathBuf;

use super::Summary;
use crate::error::Result;
use crate::flow::Drawn;
use crate::store::atomic::refuse_overwriting;
use crate::store::flow_table;
use crate::trace::{self, Trace};

/// Reads captures, flow exports and tables, and writes them as one flow table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ingest {
    /// The files to read; `-` is standard input.
    pub traces: Vec<PathBuf>,
    /// The table to write; `-` is standard output.
    pub output: PathBuf,
}

impl Ingest {
    /// With every option at its default.
    pub fn new(
        traces: impl IntoIterator<Item = impl Into<PathBuf>>,
        output: impl Into<PathBuf>,
    ) -> Self {
        Self { traces: traces.into_iter().map(Into::into).collect(), output: output.into() }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Summary> {
        refuse_overwriting(&self.output, &self.traces)?;
        let Trace { header, tally, flows, .. } = trace::read(&self.traces)?.require_flows()?;
        let mut drawn = Drawn::default();
        flow_table::write(
            &self.output,
            &header,
            flows.map(|flow| flow.inspect(|flow| drawn.add(flow))),
        )?;
        Ok(Summary { trace: header.trace, tally, drawn, scaled: None, warnings: header.warnings })
    }
}
