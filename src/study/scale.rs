//! The third stage: a scenario to its small twin.

use std::path::PathBuf;

use super::input::Input;
use super::loading::Loaded;
use super::source::Source;
use super::{Method, Setup, Summary};
use crate::base::error::{Error, Result, is_standard_stream};
use crate::method::sample::{HashSampler, counted};
use crate::method::validity;
use crate::model::flow::{Flow, FlowTotals};
use crate::model::sample_design::{Draw, Sampling};
use crate::model::scenario::{Scenario, carrying, to_toml};
use crate::report::text::scaled_links::ScaledLink;
use crate::store::Workspace;
use crate::store::atomic::Output;
use crate::store::flow_table::{self, Header};
use crate::store::paths::{as_seen_from, refuse_misnamed, refuse_overwriting};

/// Shrinks a network to match a sample, and writes it as a scenario.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scale {
    /// The full-scale network, and a sample or a whole trace.
    pub setup: Setup,
    /// The law and, unless the flows are a sample already, how to draw one.
    pub method: Method,
    /// Which of the disjoint samples to replay, unless the flows are a sample.
    pub replica: u32,
    /// The scenario to write; `-` is standard output.
    pub output: PathBuf,
}

impl Scale {
    /// With every option at its default.
    pub fn new(setup: Setup, output: impl Into<PathBuf>) -> Self {
        Self { setup, method: Method::default(), replica: 0, output: output.into() }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Summary> {
        self.method.check()?;
        let (loaded, scratch) = (self.setup.load_for(&self.method)?, Workspace::temporary()?);
        refuse_overwriting(&self.output, &loaded.input.files)?;
        refuse_misnamed(&self.output, "a scenario", &["toml"])?;
        let (stats, given) = (loaded.stats.clone(), loaded.input.given_draw(&self.method)?);
        let tossed = self.method.alpha.filter(|_| self.method.sampling() != Sampling::Balanced);
        let tossed = tossed.map(|alpha| Draw {
            replica: self.replica,
            ..self.method.draw(alpha, loaded.input.scenario.seed)
        });
        let (draw, plan, Loaded { input, mut flows, .. }) = match given.or(tossed) {
            Some(draw) => (draw, None, loaded),
            None if self.method.says_how_much() => {
                let source = Source::new(loaded, scratch.path())?;
                let planned = source.plan(&self.method, 1)?;
                let (draw, sample) = source.draw(&planned, self.replica, scratch.path())?;
                (draw, Some(planned.plan), sample.into_loaded())
            }
            None => {
                return Err(Error::usage("alpha is not known")
                    .remedy("give --alpha, --slices or --budget, or a sample with --flows"));
            }
        };
        let law = input.law(&self.method);
        let mut small = input.shrunk(law, draw)?;
        let header = small.header.take().unwrap_or_default();
        let is_dealt = given.is_none() && header.sample.is_some();
        if header.sample.is_none() {
            flows = HashSampler::new(draw).apply(flows);
        }
        let (mut drawn, trace) = (FlowTotals::default(), header.trace.clone());
        let sample = counted(flows, draw, &trace, &mut drawn);
        self.write(
            input.scenario,
            &small,
            Header { sample: Some(draw), ..header },
            sample,
            is_dealt,
        )?;

        let mut warnings = small.warnings;
        warnings.extend(validity::of_scaling(&small.scenario, Some(&trace), None));
        warnings.extend(
            validity::of_sample(draw.alpha.get(), &drawn, 1, &trace).filter(|_| draw.slices == 0),
        );
        let links = ScaledLink::all_of(&small.scenario);
        Ok(Summary {
            draw: Some(draw),
            law: Some(law),
            plan,
            links,
            ..Summary::of(trace, stats, drawn, warnings)
        })
    }

    /// Flows in files stay where they are. Those from a pipe, read with options or just dealt are kept
    /// beside the scenario or, if that goes down a pipe, carry it with them.
    fn write(
        &self,
        mut full: Scenario,
        small: &Input,
        header: Header,
        mut sample: impl Iterator<Item = Result<Flow>>,
        is_dealt: bool,
    ) -> Result<()> {
        let is_piped = is_dealt
            || !self.setup.options.are_default()
            || full.traffic.flows.iter().any(|path| !path.is_file() && !path.is_dir());
        let inputs = full.traffic.flows.clone();
        let kept_beside = self.output.with_extension("flows.parquet");
        let paths = match (is_piped, is_standard_stream(&self.output)) {
            (true, true) => Vec::new(),
            (true, false) => vec![kept_beside.clone()],
            (false, _) => full.traffic.flows.clone(),
        };
        full.traffic.flows =
            paths.iter().map(|path| as_seen_from(&self.output, path)).collect::<Result<_>>()?;
        let mut scenario = small.scenario.clone();
        scenario.traffic.flows = full.traffic.flows.clone();
        // The trace's own warnings travel with it.
        let own = small.warnings.iter().filter(|warning| !header.warnings.contains(warning));
        let text = to_toml(&scenario, &full) + &carrying(own);
        if is_piped && is_standard_stream(&self.output) {
            return flow_table::write(
                &self.output,
                &Header { scenario: Some(text), ..header },
                sample,
            );
        }
        if !is_piped {
            sample.try_for_each(|flow| flow.map(drop))?;
            return Output::save(&self.output, &text);
        }
        refuse_overwriting(&kept_beside, &inputs)?;
        // The scenario is on the disk before the flows beside it are replaced.
        let output = Output::holding(&self.output, &text)?;
        flow_table::write(&kept_beside, &header, sample)?;
        output.commit()
    }
}
