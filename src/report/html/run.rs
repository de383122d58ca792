//! What a page needs of a result.

use std::collections::BTreeMap;
use std::path::Path;

use crate::base::error::Result;
use crate::base::stats::Histogram;
use crate::method::extrapolate::Ideal;
use crate::model::outcome::{Likeness, Outcome};
use crate::store::{Run, RunRecord, likeness};

pub(crate) struct ReportedRun {
    pub label: String,
    pub record: RunRecord,
    pub outcome: Outcome,
    pub(super) ideal: Ideal,
    /// If it was held against its trace.
    pub(super) likeness: Option<Likeness>,
    /// By factor of two in size, of the completed flows.
    pub(super) sizes: BTreeMap<u32, SizeClass>,
}

#[derive(Default)]
pub(super) struct SizeClass {
    pub rows: u64,
    pub bytes: f64,
    pub fct: Histogram,
    pub ideal: Histogram,
}

impl ReportedRun {
    pub fn open(folder: &Path, label: String) -> Result<Self> {
        Self::new(Run::open(folder)?, likeness::read(folder)?, label)
    }

    pub fn new(run: Run, likeness: Option<Likeness>, label: String) -> Result<Self> {
        let Run { record, outcome, flows } = run;
        let mut ideal = Ideal::default();
        let mut sizes = BTreeMap::<_, SizeClass>::new();
        let [warmup, ..] = record.times();
        flows.each(|flow| {
            if let Some((fct, bytes)) = flow.fct.zip(flow.bytes).filter(|_| flow.start >= warmup) {
                let bytes = bytes.saturating_add(flow.reverse_bytes.unwrap_or(0)).max(1);
                let class = sizes.entry(bytes.ilog2()).or_default();
                class.rows += 1;
                class.bytes += bytes as f64;
                class.fct.add(fct, flow.weight);
                flow.ideal_fct.inspect(|&time| class.ideal.add(time, flow.weight));
                ideal.add(&flow);
            }
            Ok(())
        })?;
        Ok(Self { label, likeness, outcome, record, ideal, sizes })
    }
}
