//! The third stage: a scenario to its small twin.

use std::io::Write;
use std::path::{Component, Path, PathBuf};

use super::setup::{Input, Loaded};
use super::{Setup, Summary};
use crate::error::{Error, Result, is_standard_stream};
use crate::flow::{Draw, Drawn, Flow};
use crate::outcome::Warning;
use crate::sample::{Sampler, counted};
use crate::scale::{Alpha, Law};
use crate::scenario::Scenario;
use crate::store::atomic::{Output, refuse_overwriting, resolve};
use crate::store::flow_table::{self, Header};
use crate::validity;

/// Shrinks a network to match a sample, and writes it as a scenario.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scale {
    /// The full-scale network, and a sample or a whole trace.
    pub setup: Setup,
    /// How to shrink it.
    pub law: Law,
    /// Needed unless the flows are a sample, which carries its own.
    pub alpha: Option<Alpha>,
    /// Which of the disjoint samples to replay, unless the flows are a sample.
    pub replica: u32,
    /// The scenario to write; `-` is standard output.
    pub output: PathBuf,
}

impl Scale {
    /// With every option at its default.
    pub fn new(setup: Setup, output: impl Into<PathBuf>) -> Self {
        Self { setup, law: Law::default(), alpha: None, replica: 0, output: output.into() }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Summary> {
        let Loaded { input, tally, mut flows, .. } = self.setup.load()?;
        refuse_overwriting(&self.output, &input.files)?;
        let draw = input.draw(self.alpha, self.replica)?;
        let draw = draw.ok_or_else(|| {
            Error::usage("alpha is not known").remedy("give --alpha, or a sample with --flows")
        })?;
        let mut small = input.shrunk(&self.setup, self.law, draw)?;
        let header = small.header.take().unwrap_or_default();
        if header.sample.is_none() {
            flows = Sampler::new(draw).apply(flows);
        }
        let (mut drawn, trace) = (Drawn::default(), header.trace.clone());
        let sample = counted(flows, draw, &trace, &mut drawn);
        self.write(
            input.scenario,
            small.scenario.clone(),
            Header { sample: Some(draw), ..header },
            sample,
        )?;

        let mut warnings = small.warnings;
        warnings.extend(validity::of_scaling(&small.scenario, Some(&trace)));
        warnings.extend(validity::of_sample(draw.alpha.get(), &drawn, 1, &trace));
        Ok(Summary { trace, tally, drawn, scaled: small.scenario.scaled, warnings })
    }

    /// Flows in files stay where they are. Those from a pipe, or read with options, are kept beside
    /// the scenario or, if that goes down a pipe, carry it with them.
    fn write(
        &self,
        mut full: Scenario,
        mut small: Scenario,
        header: Header,
        mut sample: impl Iterator<Item = Result<Flow>>,
    ) -> Result<()> {
        let is_piped = !self.setup.options.are_default()
            || full.traffic.flows.iter().any(|path| !path.is_file() && !path.is_dir());
        let kept_beside = self.output.with_extension("flows.parquet");
        let paths = match (is_piped, is_standard_stream(&self.output)) {
            (true, true) => Vec::new(),
            (true, false) => vec![kept_beside.clone()],
            (false, _) => full.traffic.flows.clone(),
        };
        full.traffic.flows =
            paths.iter().map(|path| as_seen_from(&self.output, path)).collect::<Result<_>>()?;
        small.traffic.flows = full.traffic.flows.clone();
        let text = small.to_toml(&full);
        if is_piped && is_standard_stream(&self.output) {
            return flow_table::write(
                &self.output,
                &Header { scenario: Some(text), ..header },
                sample,
            );
        }
        let mut output = Output::create(&self.output)?;
        if is_piped {
            refuse_overwriting(&kept_beside, &self.setup.flows)?;
            flow_table::write(&kept_beside, &header, sample)?;
        } else {
            sample.try_for_each(|flow| flow.map(drop))?;
        }
        output.write_all(text.as_bytes()).map_err(|cause| Error::writing(output.path(), cause))?;
        output.commit()
    }
}

impl Input {
    /// The sample that the flows are, or else the one that `alpha` asks for.
    pub(super) fn draw(&self, alpha: Option<Alpha>, replica: u32) -> Result<Option<Draw>> {
        self.scenario.refuse_if_scaled().map_err(|error| error.in_file(&self.files[0]))?;
        match (self.header.as_ref().and_then(|header| header.sample), alpha) {
            (Some(draw), Some(alpha)) if draw.alpha != alpha => Err(Error::new(format!(
                "the flows are a sample at alpha {}, not {alpha}",
                draw.alpha
            ))
            .remedy("leave --alpha out, or give the whole trace")),
            (Some(draw), _) => Ok(Some(draw)),
            (None, alpha) => {
                Ok(alpha.map(|alpha| Draw { alpha, seed: self.scenario.seed, replica }))
            }
        }
    }

    pub(super) fn shrunk(&self, setup: &Setup, law: Law, draw: Draw) -> Result<Self> {
        let shrunk = self.scenario.shrunk(law, draw);
        let mut scenario = shrunk.map_err(|error| {
            setup.scenario.iter().fold(error, |error, path| error.in_file(path))
        })?;
        if setup.sets("seed") {
            scenario.seed = self.scenario.seed;
        }
        let mut small = Self { scenario, ..self.clone() };
        if small.scenario.seed != self.scenario.seed && self.scenario.seed != 1 {
            let message = format!(
                "the sample's seed, {}, replaces the scenario's; give `shrink sample` --scenario to keep that",
                draw.seed
            );
            small.warnings.push(Warning::new("other-seed", message));
        }
        small.warnings.extend(validity::of_rounding(&self.scenario, &small.scenario));
        Ok(small)
    }
}

/// Relative if the two share a folder below the root, so that they can be moved together.
fn as_seen_from(scenario: &Path, trace: &Path) -> Result<PathBuf> {
    let absolute = |path: &Path| resolve(path).map_err(|cause| Error::reading(path, &cause));
    let (target, origin) = (absolute(trace)?, absolute(scenario)?);
    let folder = origin.parent().unwrap_or(&origin);
    let shared = folder.components().zip(target.components()).take_while(|(a, b)| a == b).count();
    if is_standard_stream(scenario) || shared < 2 {
        return Ok(target);
    }
    Ok(folder
        .components()
        .skip(shared)
        .map(|_| Component::ParentDir)
        .chain(target.components().skip(shared))
        .collect())
}
