//! Reads a setup's scenario and trace, and makes them ready to be sampled or run.

use std::path::PathBuf;

use super::Method;
use super::input::Input;
use super::setup::Setup;
use crate::base::error::{Error, Result};
use crate::base::random::Seed;
use crate::method::validity;
use crate::model::flow::{Flow, Flows, no_flows};
use crate::model::growth::grow;
use crate::model::scenario::{Document, Edit, Engine, Scenario, Use};
use crate::store::StoredFlows;
use crate::trace::{self, ReadStats, Trace};

impl Setup {
    pub(super) fn load(&self) -> Result<Loaded> {
        self.resolve(self.open()?)
    }

    /// A sample that has lost its metadata is taken to have the method's alpha.
    pub(super) fn load_for(&self, method: &Method) -> Result<Loaded> {
        let mut setup = self.clone();
        setup.options.sample_alpha = method.alpha;
        self.resolve(setup.open()?)
    }

    pub(super) fn open(&self) -> Result<Opened> {
        match &self.scenario {
            Some(path) => self.with_trace(Document::open(path)?),
            None if self.sets("link.capacity") => self.with_trace(Document::single_link()?),
            None => self.with_scenario_in_trace(),
        }
    }

    pub(super) fn resolve(&self, (mut document, paths, trace): Opened) -> Result<Loaded> {
        // Otherwise the fault would seem to be that there is no `duration`.
        let trace = match trace {
            Some(trace)
                if trace.header.trace.flows == 0 && !document.check()?.has_populations() =>
            {
                Some(trace.require_flows()?)
            }
            trace => trace,
        };
        let trace = trace.map(|trace| replayable(trace, &document)).transpose()?;
        let mut scenario = document.resolve(trace.as_ref().map(|trace| &trace.header.trace))?;
        if let Some(path) = paths.first() {
            Use::Trace.check(&scenario).map_err(|error| error.in_file(path))?;
        }
        let trace = if scenario.has_populations() || self.has_guest {
            trace
        } else {
            Some(self.require_flows(trace)?)
        };
        let trace = trace
            .map(|trace| grown(trace, scenario.traffic.growth, Some(&scenario), scenario.seed))
            .transpose()
            .map_err(|error| paths.iter().fold(error, |error, path| error.in_file(path)))?;
        if let Some(growth) = trace
            .as_ref()
            .and_then(|trace| trace.header.growth)
            .filter(|&growth| growth != scenario.traffic.growth)
        {
            document.edit(Edit::Growth(growth))?;
            scenario = document.resolve(trace.as_ref().map(|trace| &trace.header.trace))?;
        }
        let files: Vec<PathBuf> = self.scenario.iter().chain(&paths).cloned().collect();
        scenario.traffic.flows = paths;
        let (header, stats, flows, stored) = match trace {
            Some(Trace { header, stats, flows, stored }) => (Some(header), stats, flows, stored),
            None => (None, ReadStats::default(), no_flows(), None),
        };
        let mut warnings = header.as_ref().map_or(Vec::new(), |header| header.warnings.clone());
        let trace = header.as_ref().map(|header| &header.trace);
        warnings.extend(document.carried_warnings()?);
        warnings.extend(validity::of_guessed_rtt(
            &scenario,
            &document.guessed_rtts(&scenario)?,
            trace,
        ));
        let assumes_buffer = document.assumes_buffer()?;
        let budget = header.as_ref().and_then(|header| header.budget);
        Ok(Loaded {
            input: Input {
                scenario,
                header,
                files,
                warnings,
                assumes_buffer,
                setup: self.clone(),
                budget,
                is_taken_as_exact: false,
            },
            stats,
            flows,
            stored,
        })
    }

    fn with_trace(&self, mut document: Document) -> Result<Opened> {
        self.apply_overrides(&mut document)?;
        let named = document.check()?.traffic.flows;
        let paths = if self.flows.is_empty() { named } else { self.flows.clone() };
        let trace = (!paths.is_empty())
            .then(|| trace::read_until(&self.cancel, &paths, &self.options))
            .transpose()?;
        if let Some(trace) = trace.as_ref().filter(|_| document.is_single_link()) {
            let [near, far] = trace.header.trace.side_names();
            for (key, name) in
                [("link.from", near), ("link.to", far), ("group.from", near), ("group.to", far)]
            {
                document.edit(Edit::Set(key.into(), name.into()))?;
            }
        }
        Ok((document, paths, trace))
    }

    /// Through a pipe, `scale` sends its scenario along with the flows.
    fn with_scenario_in_trace(&self) -> Result<Opened> {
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

    /// Without reading its trace. A fault in it shows when it is loaded.
    pub(crate) fn runs_in_real_time(&self) -> bool {
        let is_asked = self
            .overrides
            .iter()
            .rfind(|(key, _)| key == "engine.name")
            .map(|(_, name)| name == Engine::Testbed.name());
        let of_file = || {
            Document::open(self.scenario.as_deref().filter(|path| path.is_file())?)
                .ok()?
                .check()
                .ok()
        };
        is_asked.unwrap_or_else(|| {
            of_file().is_some_and(|scenario| scenario.engines.chosen == Engine::Testbed)
        })
    }

    pub(super) fn apply_overrides(&self, document: &mut Document) -> Result<()> {
        self.overrides.iter().try_for_each(|pair| document.edit(Edit::set(pair)))
    }

    fn require_flows(&self, trace: Option<Trace>) -> Result<Trace> {
        let no_traffic = || {
            let error = Error::new("there is no traffic").remedy(
                "give a trace with --flows or under [traffic], or give a group `long_lived` flows or `users`",
            );
            self.scenario.iter().fold(error, |error, path| error.in_file(path))
        };
        trace.ok_or_else(no_traffic)?.require_flows()
    }
}

pub(super) fn replayable(trace: Trace, document: &Document) -> Result<Trace> {
    let head = document.head()?;
    let seed = head.traffic.spread_starts.then_some(Seed(head.seed));
    trace.require_settled()?.replayable(seed)
}

/// A table that has been grown stays as it is, and a `growth` of 1 leaves that to the table.
pub(super) fn grown(
    mut trace: Trace,
    growth: f64,
    scenario: Option<&Scenario>,
    seed: u64,
) -> Result<Trace> {
    let groups = scenario
        .iter()
        .flat_map(|scenario| scenario.groups.iter())
        .filter(|group| group.growth != 1.0);
    let of_groups = Vec::from_iter(groups.map(|group| (group.name.clone(), group.growth)));
    let header = &mut trace.header;
    let are_groups_done = of_groups.is_empty() || of_groups == header.group_growths;
    if are_groups_done && (growth == 1.0 || header.growth == Some(growth)) {
        return Ok(trace);
    }
    if header.growth.is_some() || header.sample.is_some() {
        let fault = match are_groups_done {
            true => format!("a growth of {}, not {growth}", header.growth.unwrap_or(1.0)),
            false => "another `growth` of its groups".into(),
        };
        return Err(Error::new(format!("was sampled with {fault}")).remedy(
            "give --growth and the scenario to `shrink sample`, or start from the whole trace",
        ));
    }
    let scenario = scenario.filter(|_| !of_groups.is_empty()).cloned();
    let has_own = scenario.is_some();
    let own = move |flow: &Flow| {
        scenario
            .as_ref()
            .and_then(|scenario| Some(scenario.groups[scenario.group_of(flow)?].growth))
            .unwrap_or(1.0)
    };
    (header.growth, header.group_growths, header.load) = (Some(growth), of_groups, None);
    let flows = grow(trace.flows, &mut header.trace, growth, Box::new(own), Seed(seed));
    let trace = Trace { flows, stored: None, ..trace };
    if has_own { trace.sorted_again(|_| {}) } else { Ok(trace) }
}

/// The scenario with its overrides, the paths of the traces, and what they hold.
pub(super) type Opened = (Document, Vec<PathBuf>, Option<Trace>);

pub(super) struct Loaded {
    pub input: Input,
    pub stats: ReadStats,
    pub flows: Flows,
    /// The same flows, if they are cheap to read again.
    pub stored: Option<StoredFlows>,
}
