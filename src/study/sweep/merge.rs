//! Gathers a sweep's runs into one table, and finds the effects.

use std::path::{Path, PathBuf};

use foldhash::HashMap;
use serde_json::json;

use super::{MAX_NAMED, Shard, SweepPlan};
use crate::base::error::{Error, Result, file_name, suggest};
use crate::base::units::human::counted;
use crate::model::factorial::{EffectModel, Findings, Response};
use crate::model::outcome::{Metric, Scope, Warning, WarningCode};
use crate::report::{html, text};
use crate::store::RunRecord;
use crate::store::results::read_metrics;
use crate::store::sweep::{Row, SweepFolder};

const USUAL_OF_FLOWS: [Metric; 4] =
    [Metric::FctMean, Metric::FctP99, Metric::Goodput, Metric::FlowThroughputMean];
const USUAL_OF_LINK: [Metric; 2] = [Metric::QueueDelayMean, Metric::DropRate];

/// What the runs have given so far.
#[derive(Default)]
struct Gathered {
    responses: Vec<Response>,
    places: HashMap<(usize, String, usize), usize>,
    /// The first of each code, with its run, and how many runs have that code.
    warnings: Vec<(Warning, usize, usize)>,
    methods: Vec<String>,
    /// Whether any run has a sample, or traffic that is drawn at random.
    turns_on_seed: bool,
}

impl SweepPlan {
    /// A run is looked for in `output`, and then in the `others`.
    pub fn merge(self, output: &Path, others: &[PathBuf]) -> Result<Findings> {
        let folders = [output]
            .into_iter()
            .chain(others.iter().map(|path| &**path))
            .map(SweepFolder::at)
            .collect::<Result<Vec<_>>>()?;
        let places = self.locate(&folders)?;
        let Self { sweep, design, tasks, warnings: mut doubts } = self;
        let ids = Vec::from_iter(tasks.into_iter().map(|task| task.id));
        let inputs = Vec::from_iter(
            sweep.setup.scenario.iter().chain(&sweep.setup.flows).map(|path| file_name(path)),
        );
        folders[0].claim(None)?;
        let (mut table, mut gathered) =
            (folders[0].table(&design, &ids, &inputs)?, Gathered::default());
        for (run, place) in places.iter().enumerate() {
            gathered.add_record(run, &RunRecord::read(place)?);
            for subject in read_metrics(place)? {
                let name = std::sync::Arc::<str>::from(subject.name);
                for &estimate in &subject.figures.estimates {
                    let row = Row { run, scope: subject.scope, name: name.clone(), estimate };
                    gathered.add(&row);
                    table.push(row)?;
                }
            }
        }
        let (model, Gathered { mut responses, warnings, methods, turns_on_seed, .. }) =
            (EffectModel::new(&design, !sweep.has_own_seeds), gathered);
        let has_one_seed = !sweep.has_own_seeds
            && design.rows.iter().all(|(_, repeat)| *repeat == 0)
            && design.factors.iter().all(|factor| factor.key != "seed");
        if has_one_seed && turns_on_seed {
            let message = "the seed draws these runs' traffic, and they all have the same, so another could move an effect far beyond its interval; add --repeats 3, or --own-seeds";
            doubts.push(Warning::new(WarningCode::OneSeed, message));
        }
        responses.retain(|response| response.values.len() == ids.len());
        responses
            .iter_mut()
            .for_each(|response| response.effects = model.effects(&response.values));
        let shown = if sweep.responses.is_empty() {
            usual(&responses)
        } else {
            sweep.responses.iter().map(|title| named(title, &responses)).collect::<Result<_>>()?
        };
        let warnings =
            warnings.into_iter().map(|(Warning { code, message }, first, count)| Warning {
                code,
                message: format!(
                    "in {count} of {}, such as run {}: {message}",
                    counted(ids.len() as u64, "run"),
                    first + 1
                ),
            });
        let (notes, warnings) = (
            text::sweep::notes(&design, &model, &methods, sweep.has_own_seeds),
            doubts.into_iter().chain(warnings).collect(),
        );
        let findings = Findings {
            design,
            model,
            ids,
            responses,
            shown,
            inputs,
            notes,
            warnings,
            command: sweep.setup.command,
        };
        folders[0].write_effects(&findings)?;
        table.commit()?;
        html::write_sweep(&findings, output)?;
        folders[0].write_record(record(&findings)).map(|()| findings)
    }

    fn locate(&self, folders: &[SweepFolder]) -> Result<Vec<PathBuf>> {
        let find = |id: &str| {
            folders.iter().map(|folder| folder.run(id)).find(|place| RunRecord::read(place).is_ok())
        };
        let places = Vec::from_iter(self.tasks.iter().map(|task| find(&task.id)));
        let missing = Vec::from_iter((0..places.len()).filter(|&run| places[run].is_none()));
        if missing.is_empty() {
            return Ok(places.into_iter().flatten().collect());
        }
        let list = |names: Vec<String>| {
            names[..names.len().min(MAX_NAMED)].join(", ")
                + if names.len() > MAX_NAMED { " and more" } else { "" }
        };
        let shards = folders.iter().find_map(SweepFolder::shards).map_or(String::new(), |count| {
            let shards = std::collections::BTreeSet::from_iter(
                missing.iter().map(|&run| Shard::of(run, count)),
            );
            format!(", of shard {}", list(shards.iter().map(Shard::to_string).collect()))
        });
        let runs = list(missing.iter().map(|run| (run + 1).to_string()).collect());
        Err(Error::new(format!("lacks {} of {}: run {runs}{shards}", missing.len(), counted(places.len() as u64, "run")))
            .in_file(&folders[0].0)
            .remedy("run that again, with the same inputs and flags; or leave out --merge, to do here what is missing"))
    }
}

impl Gathered {
    fn add_record(&mut self, run: usize, record: &RunRecord) {
        self.turns_on_seed |= !record.is_full()
            || record.trace.as_ref().is_none_or(|trace| trace.flows < record.work.flows);
        for warning in &record.warnings {
            match self.warnings.iter_mut().find(|(known, ..)| known.code == warning.code) {
                Some((.., count)) => *count += 1,
                None => self.warnings.push((warning.clone(), run, 1)),
            }
        }
        self.methods
            .extend(Some(text::method::name(record)).filter(|name| !self.methods.contains(name)));
    }

    fn add(&mut self, Row { scope, name, estimate, .. }: &Row) {
        let (scope, metric) = (*scope, estimate.metric);
        let place = *self
            .places
            .entry((scope as usize, name.to_string(), metric as usize))
            .or_insert_with(|| {
                self.responses.push(Response {
                    scope,
                    name: name.to_string(),
                    metric,
                    values: Vec::new(),
                    effects: Vec::new(),
                });
                self.responses.len() - 1
            });
        self.responses[place].values.extend(estimate.value);
    }
}

/// Those of all flows, and of the link with the longest waits.
fn usual(responses: &[Response]) -> Vec<usize> {
    let waits = responses.iter().filter(|response| {
        (response.scope, response.metric) == (Scope::Link, Metric::QueueDelayMean)
    });
    let link =
        waits.max_by(|one, other| one.mean().total_cmp(&other.mean())).map(|link| &link.name);
    let wanted = |metric: Metric| {
        responses.iter().position(|response| {
            response.metric == metric
                && if USUAL_OF_FLOWS.contains(&metric) {
                    response.scope == Scope::All
                } else {
                    Some(&response.name) == link
                }
        })
    };
    USUAL_OF_FLOWS.into_iter().chain(USUAL_OF_LINK).filter_map(wanted).collect()
}

fn named(title: &str, responses: &[Response]) -> Result<usize> {
    let titles = Vec::from_iter(responses.iter().map(Response::title));
    titles.iter().position(|known| known == title.strip_prefix("all.").unwrap_or(title)).ok_or_else(
        || {
            Error::usage(format!("the response `{title}` does not have a value in every run"))
                .remedy(format!(
                    "{}; the runs are kept",
                    suggest(title, titles.iter().map(String::as_str))
                ))
        },
    )
}

fn record(Findings { design, ids, command, warnings, .. }: &Findings) -> serde_json::Value {
    let factors = design
        .factors
        .iter()
        .map(|factor| json!({"name": factor.name, "key": factor.key, "values": factor.values}));
    json!({
        "complete": true, "design": design.kind.name(), "generators": design.generators, "resolution": design.resolution,
        "factors": Vec::from_iter(factors), "runs": ids, "command": command, "warnings": warnings,
    })
}
