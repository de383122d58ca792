//! `run.json`: what was run, and what it cost.

use std::fs;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::format::RESULTS;
use crate::base::error::{Error, Result};
use crate::base::scale::{Alpha, Law, Role, Scaling};
use crate::base::units::{Buffer, Capacity, TraceTime};
use crate::model::flow::{FlowTotals, TraceSummary};
use crate::model::outcome::{Execution, Lateness, MainError, Verdict, Warning, Work};
use crate::model::sample_design::{Draw, LinkMatch, Sampling};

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
    /// The scenario that ran, with every default filled in.
    pub settings: Value,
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

/// A link, as a run's settings have it.
#[derive(Clone)]
pub(crate) struct LinkRecord<'a> {
    pub ends: [&'a str; 2],
    /// At the scale of the figures, as is the buffer, if that counts packets.
    pub capacity: f64,
    pub packets: Option<f64>,
    /// When it changes, and whether it fails then.
    pub changes: Vec<(f64, bool)>,
}

impl RunRecord {
    fn no_work() -> Option<u64> {
        Some(0)
    }

    pub fn links(&self) -> Vec<LinkRecord<'_>> {
        self.described("link", ["from", "to"])
    }

    /// Whether figures of this name are those of a level's mean link, in a generated network.
    pub fn is_level(&self, name: &str) -> bool {
        let is_named = |link: &LinkRecord<'_>| name.split('>').all(|end| link.ends.contains(&end));
        self.settings["topology"].is_object() && self.links().iter().any(is_named)
    }

    /// In the order of the figures: each link twice, and then each router.
    pub fn queues(&self) -> Vec<LinkRecord<'_>> {
        let links = self.links().into_iter().flat_map(|link| [link.clone(), link]);
        links.chain(self.described("router", ["name"; 2])).collect()
    }

    fn described(&self, table: &str, [from, to]: [&str; 2]) -> Vec<LinkRecord<'_>> {
        let scaling = if self.stage == Stage::Replay { Scaling::NONE } else { self.scaling() };
        let links = self.settings[table].as_array().into_iter().flatten().filter_map(|link| {
            let factor = link["matched"]["factor"]
                .as_f64()
                .filter(|_| scaling != Scaling::NONE)
                .unwrap_or(1.0);
            let changes = link["changes"].as_array().into_iter().flatten();
            let change = |change: &Value| {
                Some((
                    change["at"].as_str()?.parse::<TraceTime>().ok()?.0,
                    change["state"] == "down",
                ))
            };
            Some(LinkRecord {
                ends: [link[from].as_str()?, link[to].as_str()?],
                capacity: scaling
                    .undo(Role::Total, link["capacity"].as_str()?.parse::<Capacity>().ok()?.0)
                    / factor,
                packets: match link["buffer"].as_str()?.parse().ok()? {
                    Buffer::Packets(packets) => {
                        Some(scaling.undo(Role::Occupancy, packets as f64) / factor)
                    }
                    Buffer::Bytes(_) => None,
                },
                changes: changes.filter_map(change).collect(),
            })
        });
        links.collect()
    }

    /// They have no figures of their own.
    pub fn wires(&self) -> Vec<LinkRecord<'_>> {
        let wires = self.settings["wire"].as_array().into_iter().flatten().filter_map(|wire| {
            let ends = [wire["from"].as_str()?, wire["to"].as_str()?];
            Some(LinkRecord { ends, capacity: f64::INFINITY, packets: None, changes: Vec::new() })
        });
        wires.collect()
    }

    pub fn scaling(&self) -> Scaling {
        Scaling { alpha: self.alpha, law: self.law }
    }

    /// A time among the settings, in seconds, by its JSON pointer.
    pub fn seconds(&self, pointer: &str) -> Option<f64> {
        self.settings.pointer(pointer)?.as_str()?.parse().ok().map(|TraceTime(seconds)| seconds)
    }

    /// The warm-up, the duration and the interval of the series.
    pub fn times(&self) -> [f64; 3] {
        ["/warmup", "/duration", "/interval"].map(|pointer| self.seconds(pointer).unwrap_or(0.0))
    }

    /// Whether every flow was replayed, at every time.
    pub fn is_full(&self) -> bool {
        self.alpha == Alpha::WHOLE && self.slices.is_none()
    }

    pub fn to_json(&self) -> Value {
        RESULTS.stamped(json!(self))
    }

    pub(super) fn write(&self, folder: &Path) -> Result<()> {
        let path = folder.join(RECORD_FILE);
        fs::write(&path, format!("{:#}\n", self.to_json()))
            .map_err(|cause| Error::writing(&path, cause))
    }

    pub(super) fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(RECORD_FILE);
        let object = read_json(folder)?;
        RESULTS.check_version(object["format_version"].as_u64().unwrap_or(u64::MAX), &path)?;
        let damaged = |cause: &dyn std::fmt::Display| {
            Error::new(format!("is damaged: {cause}")).in_file(&path).remedy("replay it again")
        };
        let record: Self = serde_json::from_value(object).map_err(|cause| damaged(&cause))?;
        let [warmup, duration, interval] = record.times();
        if !(warmup < duration && duration / interval < 1e6) {
            return Err(damaged(&"its settings lack the times of the run"));
        }
        Ok(record)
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
