//! The first stage: traces to a flow table.

use std::path::PathBuf;
use std::sync::Arc;

use foldhash::HashMap;

use super::Summary;
use crate::base::cancel::CancelToken;
use crate::base::error::Result;
use crate::base::privacy::holds_prefix;
use crate::model::flow::{Flow, FlowTotals};
use crate::model::outcome::{Warning, WarningCode};
use crate::model::scenario::{Document, GROUP_ALIAS, Scenario};
use crate::store::flow_table::{self, Doubt};
use crate::store::paths::{refuse_misnamed, refuse_overwriting};
use crate::trace::{self, Trace, TraceOptions};

/// Reads captures, flow exports and tables, and writes them as one flow table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ingest {
    /// The files and folders to read; `-` is standard input.
    pub traces: Vec<PathBuf>,
    /// How to read them.
    pub options: TraceOptions,
    /// Whether to leave out all addresses.
    pub anonymize: bool,
    /// A scenario whose groups claim the flows now, while they still have their addresses.
    pub scenario: Option<PathBuf>,
    /// The table to write; `-` is standard output.
    pub output: PathBuf,
    pub(crate) cancel: CancelToken,
}

impl Ingest {
    /// With every option at its default.
    pub fn new(
        traces: impl IntoIterator<Item = impl Into<PathBuf>>,
        output: impl Into<PathBuf>,
    ) -> Self {
        Self {
            traces: traces.into_iter().map(Into::into).collect(),
            options: TraceOptions::default(),
            anonymize: false,
            scenario: None,
            output: output.into(),
            cancel: CancelToken::default(),
        }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Summary> {
        refuse_overwriting(&self.output, &self.traces)?;
        refuse_overwriting(&self.output, self.scenario.as_slice())?;
        refuse_misnamed(&self.output, "a flow table", &["parquet", "csv"])?;
        let network =
            self.scenario.as_deref().map(|path| Document::open(path)?.check()).transpose()?;
        let Trace { mut header, stats, flows, .. } =
            trace::read_until(&self.cancel, &self.traces, &self.options)?.require_flows()?;
        let mut warnings = header.warnings.clone();
        let is_csv =
            self.output.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("csv"));
        // A sampled capture's flows are whole, so they make a true list of what it holds.
        if let Some(draw) = header.sample.take_if(|_| is_csv && stats.capture.packets > 0) {
            let message = format!(
                "the capture is a sample at alpha {}, which CSV cannot record; to predict from it, write .parquet",
                draw.alpha
            );
            warnings.push(Warning::new(WarningCode::MaybeASample, message));
        }
        if self.anonymize {
            // File names and descriptions can hold addresses too.
            header.inputs = vec!["anonymized".into()];
            header
                .trace
                .sides
                .iter_mut()
                .for_each(|sides| sides.basis = "as in the original trace".into());
            header
                .warnings
                .iter_mut()
                .for_each(|warning| warning.message = "the original trace had this warning".into());
            header.group_growths.clear();
            header.doubts = header.doubts.into_iter().map(Doubt::without_listing).collect();
        }
        let (mut drawn, mut aliases) = (FlowTotals::default(), HashMap::default());
        let flows = flows.map(|flow| {
            let mut flow = flow?;
            drawn.add(&flow);
            if let Some(network) = network.as_ref().filter(|_| flow.group.is_none()) {
                flow.group =
                    network.claimant(&flow).map(|index| network.groups[index].name.as_str().into());
            }
            if !self.anonymize {
                return Ok(flow);
            }
            let group = flow.group.take().map(|name| {
                let number = aliases.len() + 1;
                aliases
                    .entry(name)
                    .or_insert_with_key(|name| alias(name, network.as_ref(), number))
                    .clone()
            });
            Ok(Flow { src: None, dst: None, exporter: None, group, ..flow })
        });
        flow_table::write(&self.output, &header, flows)?;
        Ok(Summary::of(header.trace, stats, drawn, warnings))
    }
}

/// A group of the scenario gets the name by which that knows it. Any other gets its `number`.
fn alias(name: &Arc<str>, scenario: Option<&Scenario>, number: usize) -> Arc<str> {
    let place = scenario
        .and_then(|scenario| scenario.groups.iter().position(|group| *group.name == **name));
    match place {
        _ if !holds_prefix(name) => name.clone(),
        Some(place) => format!("{GROUP_ALIAS}{}", place + 1).into(),
        None => format!("hidden_{number}").into(),
    }
}
