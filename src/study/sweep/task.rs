//! One run of a sweep: its settings, its name, and the doing of it.

use std::path::PathBuf;

use super::{Sweep, Tables};
use crate::base::error::{Error, Result};
use crate::base::random::{GOLDEN, Purpose, Seed};
use crate::base::scale::Alpha;
use crate::model::factorial::{Design, Factor};
use crate::model::outcome::{Warning, WarningCode};
use crate::model::scenario::{Document, Scenario};
use crate::study::identity::{self, Digests};
use crate::study::{Ingest, Method, Plan, Predict, Replay, Setup, overrides_of};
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

/// Those whose key refuses a value between two whole numbers, but takes it rounded.
pub(super) fn mark_whole_ranges(sweep: &mut Sweep) {
    let mut factors = sweep.request.factors.clone();
    for place in 0..factors.len() {
        let mut is_taken = |is_whole: bool| {
            let (mut setup, mut method) = (sweep.setup.clone(), sweep.method);
            factors[place].range.as_mut()?.is_whole = is_whole;
            // The low end of a range is often 0, which no run has.
            let setting = |other: usize, factor: &Factor| {
                if other == place { GOLDEN } else { u8::from(factor.range.is_some()).into() }
            };
            let applied = factors.iter().enumerate().try_for_each(|(other, factor)| {
                apply(factor, setting(other, factor), &mut setup, &mut method)
            });
            Some(applied.and_then(|()| sweep.document(&setup)?.check()).is_ok())
        };
        let is_whole = [is_taken(false), is_taken(true)] == [Some(false), Some(true)];
        sweep.request.factors[place].range.iter_mut().for_each(|range| range.is_whole = is_whole);
    }
}

/// For each factor whose values all give the same run, as another setting overrides it.
pub(super) fn idle_factors(sweep: &Sweep, design: &Design, digests: &Digests) -> Vec<Warning> {
    let is_idle = |&(place, factor): &(usize, &Factor)| {
        let id = |setting| {
            let mut row = design.rows[0].0.clone();
            row[place] = setting;
            Task::of_row(sweep, design, 0, &row, 0, digests).ok().map(|task| task.id)
        };
        let mut ids = (0..factor.values.len()).map(|value| id(value as f64));
        factor.values.len() > 1
            && ids.next().flatten().is_some_and(|first| ids.all(|id| id.as_ref() == Some(&first)))
    };
    let warn = |(_, factor): (usize, &Factor)| {
        Warning::new(
            WarningCode::IdleFactor,
            format!(
                "`{}` changes nothing in the scenario, so its effect says nothing; another factor, --set or key overrides it",
                factor.name
            ),
        )
    };
    design.factors.iter().enumerate().filter(is_idle).map(warn).collect()
}

impl Task {
    pub(super) fn new(
        sweep: &Sweep,
        design: &Design,
        run: usize,
        digests: &Digests,
    ) -> Result<Self> {
        let (row, repeat) = &design.rows[run];
        // By its values and not by its place, so that it stays the same run in a larger sweep.
        let values =
            design.factors.iter().zip(row).map(|(factor, &setting)| factor.label(setting) + "\n");
        let own = sweep
            .has_own_seeds
            .then(|| Seed(0).hash(Purpose::Design, String::from_iter(values).as_bytes()) >> 32);
        Self::of_row(sweep, design, run, row, own.unwrap_or(0) + *repeat as u64, digests)
    }

    /// Its seed is `later` than the scenario's.
    fn of_row(
        sweep: &Sweep,
        design: &Design,
        run: usize,
        row: &[f64],
        later: u64,
        digests: &Digests,
    ) -> Result<Self> {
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
        if later > 0 {
            setup = setup
                .clone()
                .set("seed", (sweep.document(&setup)?.head()?.seed + later) & i64::MAX as u64);
        }
        let document = sweep.document(&setup)?;
        let scenario =
            document.check().map_err(|error| error.about(&format!("run {} ({label})", run + 1)))?;
        if setup.flows.is_empty() {
            setup.flows = scenario.traffic.flows.clone();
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
                        .is_ok_and(|table| table.is_some_and(|table| table.stored.is_some())) =>
            {
                Ok(only.clone())
            }
            traces => Ingest {
                options: self.setup.options.clone(),
                cancel: self.setup.cancel.clone(),
                ..Ingest::new(traces, &path)
            }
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
    let files = identity::of_size_files(&scenario, digests)?;
    Ok(format!("{} {} {files:?}", scenario.to_json(), document.left_to_trace()?))
}
