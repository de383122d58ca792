//! A network and its traffic, from files and overrides.

use std::path::PathBuf;

use crate::error::{Error, Result, file_name};
use crate::flow::{Flows, TraceSummary};
use crate::outcome::Warning;
use crate::scenario::{Document, Scenario};
use crate::store::flow_table::Header;
use crate::trace::{self, Tally, Trace, TraceOptions};
use crate::units::human;

/// The network and the traffic that a stage works on.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// A scenario file. Without one the network is a single link, which needs `link.capacity` set.
    pub scenario: Option<PathBuf>,
    /// Traces, in place of those that the scenario names.
    pub flows: Vec<PathBuf>,
    /// How to read the traces.
    pub options: TraceOptions,
    /// Dotted keys of the scenario and the values that override them, in order.
    pub overrides: Vec<(String, String)>,
}

impl Setup {
    /// The network and traffic that a scenario file describes.
    pub fn scenario(path: impl Into<PathBuf>) -> Self {
        Self { scenario: Some(path.into()), ..Self::default() }
    }

    /// A trace on a single link, with a capacity such as `"100Mbps"`.
    pub fn single_link(trace: impl Into<PathBuf>, capacity: &str) -> Self {
        Self { flows: vec![trace.into()], ..Self::default() }.set("link.capacity", capacity)
    }

    /// Overrides a key, as `--set` does.
    #[must_use]
    pub fn set(mut self, key: &str, value: impl ToString) -> Self {
        self.overrides.push((key.into(), value.to_string()));
        self
    }

    pub(super) fn sets(&self, key: &str) -> bool {
        self.overrides.iter().any(|(set, _)| set == key)
    }

    pub(super) fn load(&self) -> Result<Loaded> {
        let (document, paths, trace) = match &self.scenario {
            Some(path) => self.with_trace(Document::open(path)?)?,
            None if self.sets("link.capacity") => self.with_trace(Document::single_link()?)?,
            None => self.with_scenario_in_trace()?,
        };
        let mut scenario = document.resolve(trace.as_ref().map(|trace| &trace.header.trace))?;
        let trace =
            if scenario.long_lived_flows() == 0 { Some(self.require_flows(trace)?) } else { trace };
        let files: Vec<PathBuf> = self.scenario.iter().chain(&paths).cloned().collect();
        scenario.traffic.flows = paths;
        let (header, tally, flows, is_stored) = match trace {
            Some(Trace { header, tally, flows, is_stored }) => {
                (Some(header), tally, flows, is_stored)
            }
            None => (None, Tally::default(), Box::new(std::iter::empty()) as Flows, true),
        };
        let guesses_rtt = document.is_single_link() && !self.sets("group.rtt");
        let mut warnings = header.as_ref().map_or(Vec::new(), |header| header.warnings.clone());
        warnings.extend(
            header
                .as_ref()
                .filter(|_| guesses_rtt)
                .and_then(|header| guessed_rtt(&header.trace, &scenario)),
        );
        let assumes_buffer = document.assumes_buffer()?;
        Ok(Loaded {
            input: Input { scenario, header, files, warnings, assumes_buffer },
            tally,
            flows,
            is_stored,
        })
    }

    fn with_trace(
        &self,
        mut document: Document,
    ) -> Result<(Document, Vec<PathBuf>, Option<Trace>)> {
        self.apply_overrides(&mut document)?;
        document.check()?;
        let paths = if self.flows.is_empty() { document.flows()? } else { self.flows.clone() };
        let trace = (!paths.is_empty()).then(|| trace::read(&paths, &self.options)).transpose()?;
        if let Some(trace) = trace.as_ref().filter(|_| document.is_single_link()) {
            let [near, far] = trace.header.trace.side_names();
            for (key, name) in
                [("link.from", near), ("link.to", far), ("group.from", near), ("group.to", far)]
            {
                document.set(key, name)?;
            }
        }
        Ok((document, paths, trace))
    }

    /// Through a pipe, `scale` sends its scenario along with the flows.
    fn with_scenario_in_trace(&self) -> Result<(Document, Vec<PathBuf>, Option<Trace>)> {
        let no_network = || {
            Error::usage("there is no network to replay on")
                .remedy("give a scenario file, or --capacity for a single link")
        };
        let [path] = self.flows.as_slice() else { return Err(no_network()) };
        let mut trace = trace::read_if_table(path)?.ok_or_else(no_network)?;
        let mut document =
            Document::parse(trace.header.scenario.take().ok_or_else(no_network)?, path)?;
        self.apply_overrides(&mut document)?;
        Ok((document, self.flows.clone(), Some(trace)))
    }

    fn apply_overrides(&self, document: &mut Document) -> Result<()> {
        self.overrides.iter().try_for_each(|(key, value)| document.set(key, value))
    }

    fn require_flows(&self, trace: Option<Trace>) -> Result<Trace> {
        let no_traffic = || {
            let error = Error::new("there is no traffic").remedy(
                "give a trace with --flows or under [traffic], or give a group `long_lived` flows",
            );
            self.scenario.iter().fold(error, |error, path| error.in_file(path))
        };
        trace.ok_or_else(no_traffic)?.require_flows()
    }
}

fn guessed_rtt(trace: &TraceSummary, scenario: &Scenario) -> Option<Warning> {
    let without = trace.flows.saturating_sub(trace.flows_with_rtt);
    (2 * without > trace.flows).then(|| {
        let (share, rtt) = (human::percent(without as f64 / trace.flows as f64), human::time(scenario.groups[0].rtt.0));
        Warning::new("guessed-rtt", format!("the trace gives no round trip for {share} of its flows, so {rtt} is a guess; set it with --rtt"))
    })
}

pub(super) struct Loaded {
    pub input: Input,
    pub tally: Tally,
    pub flows: Flows,
    /// Whether the flows are cheap to read again.
    pub is_stored: bool,
}

/// All that a stage starts from, except the flows themselves.
#[derive(Clone)]
pub(crate) struct Input {
    pub scenario: Scenario,
    /// `None` if there is no trace.
    pub header: Option<Header>,
    pub files: Vec<PathBuf>,
    pub warnings: Vec<Warning>,
    pub assumes_buffer: bool,
}

impl Input {
    pub fn trace(&self) -> Option<&TraceSummary> {
        self.header.as_ref().map(|header| &header.trace)
    }

    pub(super) fn file_names(&self) -> Vec<String> {
        self.files.iter().map(|path| file_name(path)).collect()
    }
}
