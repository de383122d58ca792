//! `run.json`: what was run, and what it cost.

use std::fs;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::format::RESULTS;
use super::{LinkRecord, RecordedScenario};
use crate::base::error::{Error, Result};
use crate::base::scale::{Alpha, Law, Scaling};
use crate::model::flow::{FlowTotals, TraceSummary};
use crate::model::outcome::{Execution, Lateness, MainError, Verdict, Warning, Work};
use crate::model::sample_design::{Draw, LinkMatch, Sampling};
use crate::model::scenario::{DirectedLink, LinkKind};

pub(crate) const RECORD_FILE: &str = "run.json";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Stage {
    /// The figures are those of the network that ran.
    Replay,
    /// The figures are at full scale, as are those of `Predict`.
    Extrapolate,
    Predict,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct RunRecord {
    pub stage: Stage,
    pub engine: String,
    pub inputs: Vec<String>,
    pub alpha: Alpha,
    pub law: Law,
    #[serde(default = "Draw::plain_sampling")]
    pub sampling: Sampling,
    /// By link, if they were matched to the sample.
    #[serde(default)]
    pub matched: Vec<LinkMatch>,
    /// In packets, the smallest of the thinned buffers that dropped anything.
    pub least_buffer: Option<f64>,
    pub slices: Option<Sliced>,
    /// Of a run in real time; of the worst replica.
    pub lateness: Option<Lateness>,
    /// Of the first replica.
    pub execution: Option<Execution>,
    /// What `predict` chose to do, and why.
    pub plan: Option<String>,
    /// The link transmissions that a full replay would take, where they were estimated.
    pub full_replay_transmissions: Option<u64>,
    pub seed: u64,
    pub replicas: u32,
    /// The whole trace, and what the samples held of it in all.
    pub trace: Option<TraceSummary>,
    pub drawn: FlowTotals,
    /// The part of that which no group claimed.
    pub unclaimed: FlowTotals,
    /// Of the traffic, what set out while it had no route.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unroutable_share: Option<f64>,
    /// What `low` and `high` mean, where there are any.
    pub interval: Option<String>,
    #[serde(default)]
    pub main_error: Option<MainError>,
    /// What varying the input took, in the engine's own unit. `None` if it is uncertain and was not varied.
    #[serde(default = "RunRecord::no_work")]
    pub sensitivity_work: Option<u64>,
    pub warnings: Vec<Warning>,
    #[serde(default)]
    pub verdicts: Vec<Verdict>,
    /// What was taken for granted: a label and a text for each.
    #[serde(default)]
    pub assumed: Vec<(String, String)>,
    /// For a shell, a line for each stage. `None` if the library was called.
    pub command: Option<String>,
    pub nodes: u64,
    #[serde(flatten)]
    pub work: Work,
    #[serde(flatten)]
    pub cost: Cost,
    pub settings: RecordedScenario,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sliced {
    pub count: u64,
    /// Without their warm-ups.
    pub measured_seconds: f64,
    /// The longest overload that no slice holds whole, or 0.
    pub split_overload_seconds: f64,
    /// Whether the warm-up, which no slice is of, is more congested than any slice.
    #[serde(default)]
    pub has_worse_warmup: bool,
    /// Two signs that the flows carried in were too few, or below 0 too many, as shares: the time that
    /// flows spent in the slices over that of the flows which ended there, and the load that was missing.
    pub piled_up: f64,
    pub missing_load: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Cost {
    pub wall_seconds: f64,
    /// Of the whole process, where the system tells it; likewise the memory.
    pub cpu_seconds: Option<f64>,
    pub peak_memory_bytes: Option<u64>,
}

impl RunRecord {
    fn no_work() -> Option<u64> {
        Some(0)
    }

    /// The duplex ones, in the direction that the scenario names.
    pub fn links(&self) -> Vec<LinkRecord<'_>> {
        self.described(self.settings.links.forward(), LinkKind::Duplex)
    }

    /// They have no figures of their own.
    pub fn wires(&self) -> Vec<LinkRecord<'_>> {
        self.described(self.settings.links.forward(), LinkKind::Wire)
    }

    /// In the order of the figures: each direction of each link, and then each router.
    pub fn queues(&self) -> Vec<LinkRecord<'_>> {
        let mut queues = self.described(self.settings.links.directions().iter(), LinkKind::Duplex);
        queues.extend(self.described(self.settings.links.forward(), LinkKind::Router));
        queues
    }

    fn described<'a>(
        &self,
        links: impl Iterator<Item = &'a DirectedLink>,
        kind: LinkKind,
    ) -> Vec<LinkRecord<'a>> {
        let scaling = if self.stage == Stage::Replay { Scaling::NONE } else { self.scaling() };
        links.filter(|link| link.kind == kind).map(|link| LinkRecord::new(link, scaling)).collect()
    }

    /// Whether figures of this name are those of a level's mean link, in a generated network.
    pub fn is_level(&self, name: &str) -> bool {
        self.settings.has_levels && self.settings.links.any(|link| link.name() == name)
    }

    pub fn scaling(&self) -> Scaling {
        Scaling { alpha: self.alpha, law: self.law }
    }

    /// The warm-up, the duration and the interval of the series.
    pub fn times(&self) -> [f64; 3] {
        self.settings.times.map(|time| time.0)
    }

    /// Whether every flow was replayed, at every time.
    pub fn is_full(&self) -> bool {
        self.alpha == Alpha::WHOLE && self.slices.is_none()
    }

    /// As `run.json` has it.
    pub fn stamped(&self) -> impl Serialize {
        #[derive(Serialize)]
        struct Stamped<'a> {
            #[serde(flatten)]
            stamp: Value,
            #[serde(flatten)]
            record: &'a RunRecord,
        }
        Stamped { stamp: RESULTS.stamped(json!({})), record: self }
    }

    pub(super) fn write(&self, folder: &Path) -> Result<()> {
        let path = folder.join(RECORD_FILE);
        let text = serde_json::to_string_pretty(&self.stamped())
            .map_err(|cause| Error::writing(&path, cause))?;
        fs::write(&path, text + "\n").map_err(|cause| Error::writing(&path, cause))
    }

    pub fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(RECORD_FILE);
        let object = read_json(folder)?;
        RESULTS.check_version(object["format_version"].as_u64().unwrap_or(u64::MAX), &path)?;
        serde_json::from_value(object).map_err(|cause| {
            Error::new(format!("is damaged: {cause}")).in_file(&path).remedy("replay it again")
        })
    }
}

fn read_json(folder: &Path) -> Result<Value> {
    fs::metadata(folder).map_err(|cause| Error::reading(folder, &cause))?;
    RESULTS.read_json(&folder.join(RECORD_FILE)).ok_or_else(|| {
        Error::new(format!("is not a result folder: it has no {RECORD_FILE} that shrink wrote"))
            .in_file(folder)
            .remedy("name the folder that `shrink predict` or `shrink replay` was given with -o")
    })
}
