//! Scales a scenario if asked to, and writes it for another tool.

use std::path::PathBuf;

use super::replay::matching_sample;
use super::source::Source;
use super::{Method, Setup};
use crate::base::error::{Error, Result};
use crate::interop::export::{self, Target};
use crate::method::validity;
use crate::model::outcome::{Warning, WarningCode};
use crate::report::text::scaled_links::ScaledLink;
use crate::store::Workspace;
use crate::store::atomic::Output;
use crate::store::paths::{refuse_misnamed, refuse_overwriting};

pub(crate) struct Export {
    /// At any scale.
    pub setup: Setup,
    pub method: Method,
    pub target: Target,
    pub output: PathBuf,
}

impl Export {
    /// Returns the links that were scaled, and the reasons to doubt what it wrote.
    pub fn run(&self) -> Result<(Vec<ScaledLink>, Vec<Warning>)> {
        let (loaded, scratch) = (self.setup.load_for(&self.method)?, Workspace::temporary()?);
        refuse_overwriting(&self.output, &loaded.input.files)?;
        refuse_misnamed(&self.output, "a script or a platform", &["sh", "py", "tcl", "xml"])?;
        let (mut input, mut flows) = if self.method == Method::default() {
            (loaded.input, loaded.flows)
        } else {
            let source = Source::new(loaded, scratch.path())?;
            let planned = source.plan(&self.method, 1)?;
            let (draw, sample) = source.draw(&planned, 0, scratch.path())?;
            (sample.input.shrunk(planned.plan.law, draw)?, sample.flows())
        };
        if input.slicing().is_some() {
            return Err(Error::usage("slices cannot be exported").remedy("give --alpha alone"));
        }
        if let Some(sampler) = matching_sample(&mut input)? {
            flows = sampler.apply(flows);
        }
        let written = export::write(self.target, &input.scenario, input.trace(), flows);
        let (text, gaps) = written.map_err(|error| input.blame(error))?;
        Output::save(&self.output, &text)?;
        let left_out = (!gaps.0.is_empty()).then(|| {
            Warning::new(
                WarningCode::NotExported,
                format!("the file for {} leaves out {}", self.target.name(), gaps.0.join("; ")),
            )
        });
        let of_scaling = validity::of_scaling(&input.scenario, input.trace(), None);
        let links = ScaledLink::all_of(&input.scenario);
        Ok((links, input.warnings.into_iter().chain(of_scaling).chain(left_out).collect()))
    }
}
