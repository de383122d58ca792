//! Variants of one scenario, on a trace that is read once.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::source::{Planned, Source};
use super::{Method, Setup};
use crate::base::error::{Error, Result};
use crate::method::load_profile::{LoadProfile, TimeBin};

use crate::model::scenario::{Document, Edit};
use crate::store::flow_table;
use crate::trace;

#[derive(Clone, Debug, Default)]
pub(crate) struct Variant {
    pub label: String,
    pub overrides: Vec<(String, String)>,
}

pub(super) struct Base {
    setup: Setup,
    document: Document,
    traces: Vec<PathBuf>,
    /// The flows, before any growth.
    table: Option<PathBuf>,
}

impl Base {
    pub fn new(setup: Setup, scratch: &Path) -> Result<Self> {
        let (document, traces, trace) = setup.open()?;
        let trace = trace.map(trace::Trace::require_settled).transpose()?;
        let mut table = traces.first().cloned();
        if let Some(trace) =
            trace.filter(|trace| trace.stored.as_ref().is_none_or(|stored| stored.is_foreign()))
        {
            flow_table::write(
                table.insert(scratch.join("base.parquet")),
                &trace.header,
                trace.flows,
            )?;
        }
        Ok(Self { setup, document, traces, table })
    }

    pub fn files(&self) -> Vec<PathBuf> {
        self.setup.scenario.iter().chain(&self.traces).cloned().collect()
    }

    /// `scratch` is its own.
    pub fn vary(&self, edits: &[Edit], scratch: &Path) -> Result<Source> {
        let mut document = self.document.clone();
        edits.iter().try_for_each(|edit| document.edit(edit.clone()))?;
        let trace = self
            .table
            .as_ref()
            .map(|table| trace::read(std::slice::from_ref(table), &Default::default()));
        let loaded = self.setup.resolve((document, self.traces.clone(), trace.transpose()?))?;
        if loaded.input.given_draw(&Method::default())?.is_some() {
            return Err(loaded
                .input
                .blame(Error::new(
                    "the flows are a sample, which suits only the network that it was drawn for",
                ))
                .remedy("give the whole trace"));
        }
        Source::new(loaded, scratch)
    }
}

/// One plan for all, made for the most congested. The flag says whether that could be done: it
/// takes runs of the same length, in time bins of the same length.
pub(super) fn plan_together(sources: &[Source], method: &Method) -> Result<(Vec<Planned>, bool)> {
    let profiles =
        sources.iter().map(|source| source.profile().map(Arc::new)).collect::<Result<Vec<_>>>()?;
    let all: Vec<_> = sources
        .iter()
        .zip(&profiles)
        .map(|(source, profile)| (&source.input.scenario, &**profile))
        .collect();
    let strain = |profile: &LoadProfile| {
        (profile.time_bins.iter().map(TimeBin::congestion).sum::<f64>(), profile.work())
    };
    let lead = (0..all.len())
        .reduce(|one, other| if strain(all[other].1) > strain(all[one].1) { other } else { one })
        .unwrap_or(0);
    let shape = |index: usize| {
        (all[index].0.warmup, all[index].0.duration, all[index].0.seed, all[index].1.time_bin)
    };
    if (0..all.len()).any(|index| shape(index) != shape(lead)) {
        let plans = sources
            .iter()
            .zip(&profiles)
            .map(|(source, profile)| source.plan_on(profile.clone(), method, 1));
        return Ok((plans.collect::<Result<_>>()?, false));
    }
    let (chosen, budget) = sources[lead].choose(method, &profiles[lead], &all, 1.0)?;
    let plan = |(source, profile): (&Source, &Arc<LoadProfile>)| {
        let has_same_routes = source.input.scenario.routing.paths == all[lead].0.routing.paths;
        let planned = source.follow(&chosen, budget, profile, method, 1)?;
        Ok(Planned { cutting: has_same_routes.then(|| profiles[lead].clone()), ..planned })
    };
    Ok((sources.iter().zip(&profiles).map(plan).collect::<Result<_>>()?, true))
}
