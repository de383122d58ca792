//! What a page needs of a result folder.

use std::collections::BTreeMap;
use std::path::Path;

use crate::base::error::Result;
use crate::base::stats::Histogram;
use crate::method::extrapolate::Ideal;
use crate::model::outcome::{Likeness, Outcome};
use crate::store::results::StoredResult;
use crate::store::{RunRecord, likeness};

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
        let stored = StoredResult::open(folder)?;
        let mut ideal = Ideal::default();
        let mut sizes = BTreeMap::<_, SizeClass>::new();
        let [warmup, ..] = stored.record.times();
        stored.each_flow(|flow| {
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
        let likeness = likeness::read(folder)?;
        Ok(Self {
            label,
            likeness,
            outcome: stored.outcome()?,
            record: stored.record,
            ideal,
            sizes,
        })
    }
}
