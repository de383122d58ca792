//! One run of a sweep: its settings, its name, and the doing of it.

use std::path::{Path, PathBuf};

use super::identity::{self, Digests};
use super::{Sweep, Tables};
use crate::error::{Error, Result};
use crate::experiment::{Ingest, Method, Plan, Predict, Replay, Setup, overrides_of};
use crate::factorial::{Design, Factor};
use crate::scale::Alpha;
use crate::scenario::{Document, Scenario};
use crate::trace;

pub(crate) struct Task {
    /// Its place in the design.
    pub run: usize,
    pub id: String,
    /// Its values, in words.
    pub label: String,
    /// Of its trace and of how that is read.
    pub(super) digest: Option<String>,
    setup: Setup,
    method: Method,
}

/// Besides keys of the scenario, a factor may be the trace or a part of the method.
fn apply(factor: &Factor, setting: f64, setup: &mut Setup, method: &mut Method) -> Result<()> {
    let label = factor.label(setting);
    let not_a_budget =
        || Error::usage(format!("`{label}` is not a budget")).remedy("write it as 3e8");
    match factor.key.as_str() {
        "trace" => setup.flows = vec![label.into()],
        "alpha" => (method.alpha, method.budget) = (Some(label.parse()?), None),
        "budget" => {
            (method.alpha, method.budget) = (
                None,
                Some(
                    label
                        .parse::<f64>()
                        .ok()
                        .filter(|count| *count >= 1.0)
                        .ok_or_else(not_a_budget)? as u64,
                ),
            )
        }
        "law" => method.law = Some(label.parse()?),
        key => {
            setup.flows.retain(|_| key != "traffic.flows");
            setup.overrides.extend(overrides_of(key, &factor.text(setting)));
        }
    }
    Ok(())
}

/// Those whose key refuses a value between two whole numbers.
pub(super) fn mark_whole_ranges(sweep: &mut Sweep) {
    for place in (0..sweep.brief.factors.len())
        .filter(|&place| sweep.brief.factors[place].range.is_some())
        .collect::<Vec<_>>()
    {
        let (mut setup, mut method) = (sweep.setup.clone(), sweep.method);
        let mut factors = sweep.brief.factors.iter().enumerate();
        let applied = factors.try_for_each(|(other, factor)| {
            apply(
                factor,
                if other == place { crate::random::GOLDEN } else { 0.0 },
                &mut setup,
                &mut method,
            )
        });
        let is_whole = applied.and_then(|()| sweep.document(&setup)?.check()).is_err();
        sweep.brief.factors[place].range.iter_mut().for_each(|range| range.is_whole = is_whole);
    }
}

impl Task {
    pub(super) fn new(
        sweep: &Sweep,
        design: &Design,
        run: usize,
        digests: &Digests,
    ) -> Result<Self> {
        let (row, repeat) = &design.rows[run];
        let settings = || design.factors.iter().zip(row.iter().copied());
        let label = Vec::from_iter(
            settings()
                .map(|(factor, setting)| format!("{}={}", factor.name, factor.label(setting))),
        )
        .join(", ");
        let (mut setup, mut method) = (sweep.setup.clone(), sweep.method);
        settings()
            .try_for_each(|(factor, setting)| apply(factor, setting, &mut setup, &mut method))?;
        if sweep.is_replay && (method != Method::default() || sweep.replicas != 1) {
            return Err(Error::usage("a replay takes no method")
                .remedy("leave out --replay, or else alpha, law, budget and the like"));
        }
        method.check()?;
        let later = if sweep.has_own_seeds { run } else { *repeat } as u64;
        if later > 0 {
            setup = setup
                .clone()
                .set("seed", (sweep.document(&setup)?.seed()? + later) & i64::MAX as u64);
        }
        let document = sweep.document(&setup)?;
        let scenario =
            document.check().map_err(|error| error.about(&format!("run {} ({label})", run + 1)))?;
        if setup.flows.is_empty() {
            setup.flows = document.flows()?;
        }
        let traces = setup.flows.iter().map(|path| digests.of(path)).collect::<Result<Vec<_>>>()?;
        let digest = (!traces.is_empty())
            .then(|| identity::of_text(&format!("{traces:?} {:?}", setup.options.deciding())));
        let how = format!("{digest:?} {method:?} {} {}", sweep.replicas, sweep.is_replay);
        let id =
            identity::of_text(&format!("{} {how}", settings_of(scenario, &document, digests)?));
        Ok(Self { run, id, label, digest, setup, method })
    }

    /// At `path`, unless it is a flow table already. Returns where it is.
    pub(super) fn store_trace(&self, path: PathBuf) -> Result<PathBuf> {
        match self.setup.flows.as_slice() {
            [only]
                if self.setup.options.are_default()
                    && trace::read_if_table(only)
                        .is_ok_and(|table| table.is_some_and(|table| table.is_stored)) =>
            {
                Ok(only.clone())
            }
            traces => Ingest { options: self.setup.options.clone(), ..Ingest::new(traces, &path) }
                .run()
                .map(|_| path),
        }
    }

    fn prediction(
        &self,
        sweep: &Sweep,
        tables: &Tables,
        output: PathBuf,
        threads: usize,
    ) -> Result<Predict> {
        let table = self
            .digest
            .as_ref()
            .map(|digest| tables[digest].clone())
            .transpose()
            .map_err(Error::new)?;
        let setup = Setup {
            flows: Vec::from_iter(table),
            options: Default::default(),
            ..self.setup.clone()
        };
        Ok(Predict {
            method: self.method,
            replicas: sweep.replicas,
            threads,
            ..Predict::new(setup, output)
        })
    }

    pub(super) fn plan(&self, sweep: &Sweep, tables: &Tables) -> Result<Plan> {
        let mut predict = self.prediction(sweep, tables, PathBuf::new(), 1)?;
        predict.method.alpha = if sweep.is_replay { Some(Alpha::WHOLE) } else { self.method.alpha };
        Ok(predict.plan()?.0)
    }

    pub(super) fn carry_out(
        &self,
        sweep: &Sweep,
        tables: &Tables,
        output: PathBuf,
        threads: usize,
    ) -> Result<()> {
        let predict = self.prediction(sweep, tables, output, threads)?;
        match sweep.is_replay {
            true => {
                Replay { threads, ..Replay::new(predict.setup, predict.output) }.run().map(drop)
            }
            false => predict.run().map(drop),
        }
    }
}

/// With which of them are defaults that the trace may change, and with the files of sizes that they name.
fn settings_of(mut scenario: Scenario, document: &Document, digests: &Digests) -> Result<String> {
    scenario.traffic.flows.clear();
    let laws = scenario.groups.iter().flat_map(|group| &group.users).map(|users| &users.sizes);
    let laws = laws.chain(scenario.sources.as_ref().map(|sources| &sources.sizes));
    let files = laws
        .map(|law| Path::new(law.0.strip_prefix("cdf:").unwrap_or(&law.0)))
        .filter(|path| path.is_file());
    let files = files.map(|path| digests.of(path)).collect::<Result<Vec<_>>>()?;
    Ok(format!("{} {} {files:?}", scenario.to_json(), document.left_to_trace()?))
}
