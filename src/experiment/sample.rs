//! The second stage: a trace to a sample of its flows.

use std::path::PathBuf;

use super::Summary;
use crate::error::{Error, Result};
use crate::flow::{Draw, Drawn};
use crate::sample::{Sampler, counted};
use crate::scale::Alpha;
use crate::store::atomic::refuse_overwriting;
use crate::store::flow_table;
use crate::trace::{self, Trace, TraceOptions};
use crate::validity;

/// Keeps each flow of a trace with probability alpha.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// Anything that [`Ingest`](super::Ingest) reads.
    pub traces: Vec<PathBuf>,
    /// How to read them.
    pub options: TraceOptions,
    /// The share of flows to keep.
    pub alpha: Alpha,
    /// Chooses the flows, and is passed on to the replay.
    pub seed: u64,
    /// Which of the seed's disjoint samples to draw, from 0.
    pub replica: u32,
    /// The table to write; `-` is standard output.
    pub output: PathBuf,
}

impl Sample {
    /// With every option at its default.
    pub fn new(trace: impl Into<PathBuf>, alpha: Alpha, output: impl Into<PathBuf>) -> Self {
        Self {
            traces: vec![trace.into()],
            options: TraceOptions::default(),
            alpha,
            seed: 1,
            replica: 0,
            output: output.into(),
        }
    }

    /// Writes the output whole, or not at all.
    pub fn run(&self) -> Result<Summary> {
        refuse_overwriting(&self.output, &self.traces)?;
        let Trace { mut header, tally, flows, .. } =
            trace::read(&self.traces, &self.options)?.require_flows()?;
        let draw = Draw { alpha: self.alpha, seed: self.seed, replica: self.replica };
        if let Some(earlier) = header.sample.replace(draw) {
            return Err(Error::new(format!("is a sample already, at alpha {}", earlier.alpha))
                .in_file(&self.traces[0])
                .remedy("sample the whole trace instead"));
        }
        let mut drawn = Drawn::default();
        flow_table::write(
            &self.output,
            &header,
            counted(Sampler::new(draw).apply(flows), draw, &header.trace, &mut drawn),
        )?;
        header.warnings.extend(validity::of_sample(self.alpha.get(), &drawn, 1, &header.trace));
        Ok(Summary { trace: header.trace, tally, drawn, scaled: None, warnings: header.warnings })
    }
}
