//! What the stages return.

use std::path::Path;

use super::Plan;
use crate::base::error::Result;
use crate::base::scale::Law;
use crate::model::flow::{FlowTotals, TraceSummary};
use crate::model::outcome::{Estimate, Likeness, Metric, Outcome, Warning};
use crate::model::sample_design::Draw;
use crate::report::html::{self, ReportedRun};
use crate::report::text::scaled_links::ScaledLink;
use crate::store::{Cost, Run, RunRecord};
use crate::trace::ReadStats;

/// What `ingest`, `sample` or `scale` did.
#[derive(Clone, Debug)]
pub struct Summary {
    pub(crate) trace: TraceSummary,
    pub(crate) stats: ReadStats,
    /// What the output holds of the trace.
    pub(crate) drawn: FlowTotals,
    pub(crate) draw: Option<Draw>,
    pub(crate) law: Option<Law>,
    pub(crate) plan: Option<Plan>,
    /// Of a capture that was written.
    pub(crate) packets: Option<u64>,
    /// Of a network that was scaled.
    pub(crate) links: Vec<ScaledLink>,
    pub(crate) warnings: Vec<Warning>,
}

impl Summary {
    pub(super) fn of(
        trace: TraceSummary,
        stats: ReadStats,
        drawn: FlowTotals,
        warnings: Vec<Warning>,
    ) -> Self {
        Self {
            trace,
            stats,
            drawn,
            draw: None,
            law: None,
            plan: None,
            packets: None,
            links: Vec::new(),
            warnings,
        }
    }

    /// How many of the trace's flows go on to the next stage.
    pub fn flows(&self) -> u64 {
        self.drawn.flows
    }

    /// Their payload, in both directions.
    pub fn payload_bytes(&self) -> u64 {
        self.drawn.payload_bytes
    }

    /// The reasons to doubt the output.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

/// The figures of a result folder that has just been written.
#[derive(Clone, Debug)]
pub struct Results {
    pub(crate) record: RunRecord,
    pub(crate) outcome: Outcome,
}

impl From<Run> for Results {
    fn from(Run { record, outcome, .. }: Run) -> Self {
        Self { record, outcome }
    }
}

impl From<ReportedRun> for Results {
    fn from(ReportedRun { record, outcome, .. }: ReportedRun) -> Self {
        Self { record, outcome }
    }
}

/// Writes a result folder with its report.
pub(super) fn publish(
    mut run: Run,
    likeness: Option<Likeness>,
    label: String,
    folder: &Path,
    cost: impl FnOnce() -> Cost,
) -> Result<ReportedRun> {
    run.save(folder, cost)?;
    let reported = ReportedRun::new(run, likeness, label)?;
    html::write_run(&reported, folder).map(|()| reported)
}

impl Results {
    /// The value in that row of `metrics.parquet`, as in `metric("all", "all", "fct_mean")`.
    pub fn metric(&self, scope: &str, name: &str, metric: &str) -> Option<f64> {
        self.estimate(scope, name, metric)?.value
    }

    /// Its `low` and `high`: where the true traffic, on the modelled network, would lie.
    pub fn interval(&self, scope: &str, name: &str, metric: &str) -> Option<(f64, f64)> {
        self.estimate(scope, name, metric)?.interval
    }

    fn estimate(&self, scope: &str, name: &str, metric: &str) -> Option<&Estimate> {
        self.outcome.subject(scope.parse().ok()?, name)?.estimate(Metric::named(metric)?)
    }

    /// The reasons to doubt the figures.
    pub fn warnings(&self) -> &[Warning] {
        &self.record.warnings
    }
}
