//! The second stage: a trace to a sample of its flows.

mod packets;

use std::path::PathBuf;

use super::loading::{Loaded, grown, replayable};
use super::source::Source;
use super::{Method, Plan, Setup, Summary};
use crate::base::error::{Error, Result};
use crate::base::scale::Alpha;
use crate::method::sample::{HashSampler, counted, without_network};
use crate::method::validity;
use crate::model::flow::{FlowTotals, Flows};
use crate::model::sample_design::{Draw, Sampling};
use crate::model::scenario::Document;
use crate::store::Workspace;
use crate::store::capture_file::CaptureFormat;
use crate::store::flow_table::{self, Header};
use crate::store::paths::refuse_overwriting;
use crate::trace::{self, ReadStats, Trace};

/// Draws a sample of a trace's flows, or slices of one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// The traces and the network that they are for. Without one, links cannot be matched to a
    /// balanced sample, and there can be no slices and no budget.
    pub setup: Setup,
    /// It needs `alpha`, `slices` or `budget`.
    pub method: Method,
    /// Which of the seed's samples to draw, from 0.
    pub replica: u32,
    /// The table to write; `-` is standard output. A capture's name, such as `small.pcap`, gets the
    /// original packets of whole connections.
    pub output: PathBuf,
    /// For an output whose name does not say so.
    pub(crate) capture_format: Option<CaptureFormat>,
}

impl Sample {
    /// With every option at its default.
    pub fn new(setup: Setup, method: Method, output: impl Into<PathBuf>) -> Self {
        Self { setup, method, replica: 0, output: output.into(), capture_format: None }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Summary> {
        self.method.check()?;
        refuse_overwriting(&self.output, &self.setup.flows)?;
        refuse_overwriting(&self.output, self.setup.scenario.as_slice())?;
        if let Some(format) = self.capture_format.or(CaptureFormat::of_name(&self.output)) {
            return self.of_packets(format);
        }
        let is_tossed =
            self.method.sampling() != Sampling::Balanced && !self.setup.flows.is_empty();
        match self.method {
            _ if !self.method.says_how_much() => {
                Err(Error::usage("it is not known how much to keep")
                    .remedy("give --alpha, --slices or --budget"))
            }
            Method { alpha: Some(alpha), slices: None, .. }
                if is_tossed || !self.setup.has_network() =>
            {
                self.as_it_is_read(alpha)
            }
            _ if self.setup.has_network() => self.for_network(),
            _ => Err(Error::usage("slices and budgets depend on the network")
                .remedy("give --scenario, or --capacity for a single link")),
        }
    }

    fn as_it_is_read(&self, alpha: Alpha) -> Result<Summary> {
        let mut document =
            self.setup.scenario.as_deref().map_or_else(Document::single_link, Document::open)?;
        self.setup.apply_overrides(&mut document)?;
        let draw = Draw { replica: self.replica, ..self.method.draw(alpha, document.head()?.seed) };
        let trace = trace::read_until(&self.setup.cancel, &self.setup.flows, &self.setup.options)?
            .require_flows()?;
        let trace = replayable(trace, &document)?;
        let network = self.setup.scenario.as_ref().map(|_| document.check()).transpose()?;
        self.refuse_if_sample(&trace.header)?;
        let Trace { header, stats, flows, .. } =
            grown(trace, document.head()?.traffic.growth, network.as_ref(), draw.seed)?;
        let flows = match draw.sampling {
            Sampling::Balanced => without_network(flows, draw, &header.trace),
            Sampling::Independent | Sampling::Users => HashSampler::new(draw).apply(flows),
        };
        let mut summary = self.write(header, flows, draw, stats, None)?;
        summary.warnings.extend(validity::of_matching(draw, false));
        Ok(summary)
    }

    fn for_network(&self) -> Result<Summary> {
        let (loaded, scratch) = (self.setup.load()?, Workspace::temporary()?);
        refuse_overwriting(&self.output, &loaded.input.files)?;
        let no_trace = || {
            Error::usage("there is no trace to sample")
                .remedy("name one, or run `shrink scale` with --alpha")
        };
        self.refuse_if_sample(loaded.input.header.as_ref().ok_or_else(no_trace)?)?;
        let (stats, source) = (loaded.stats.clone(), Source::new(loaded, scratch.path())?);
        let planned = source.plan(&self.method, 1)?;
        let (draw, sample) = source.draw(&planned, self.replica, scratch.path())?;
        let Loaded { input, mut flows, .. } = sample.into_loaded();
        let header = input.header.unwrap_or_default();
        if header.sample.is_none() {
            flows = HashSampler::new(draw).apply(flows);
        }
        self.write(header, flows, draw, stats, Some(planned.plan))
    }

    fn refuse_if_sample(&self, header: &Header) -> Result<()> {
        let Some(earlier) = header.sample else { return Ok(()) };
        let error = Error::new(format!("is a sample already, at alpha {}", earlier.alpha));
        let paths = self.setup.flows.iter().chain(&self.setup.scenario);
        Err(paths
            .fold(error, |error, path| error.in_file(path))
            .remedy("sample the whole trace instead"))
    }

    fn write(
        &self,
        header: Header,
        flows: Flows,
        draw: Draw,
        stats: ReadStats,
        plan: Option<Plan>,
    ) -> Result<Summary> {
        let (header, mut drawn) =
            (Header { sample: Some(draw), law: self.method.law, ..header }, FlowTotals::default());
        flow_table::write(&self.output, &header, counted(flows, draw, &header.trace, &mut drawn))?;
        let Header { trace, mut warnings, .. } = header;
        warnings.extend(
            validity::of_sample(draw.alpha.get(), &drawn, 1, &trace).filter(|_| draw.slices == 0),
        );
        Ok(Summary {
            draw: Some(draw),
            law: self.method.law,
            plan,
            ..Summary::of(trace, stats, drawn, warnings)
        })
    }
}
