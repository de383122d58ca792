//! A network and its whole trace, kept where it can be read again: what is planned for and drawn from.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use super::input::Input;
use super::loading::Loaded;
use super::method::Plan;
use crate::base::error::{Error, Result};
use crate::method::load_profile::{LoadProfile, LoadProfiler};
use crate::method::sample::Balanced;
use crate::method::validity;
use crate::model::flow::{Flows, no_flows};
use crate::model::sample_design::{Draw, Sampling};
use crate::sim::workload::Placement;
use crate::store::{StoredFlows, flow_table};

pub(super) struct Source {
    pub input: Input,
    /// `None` if there is no trace.
    pub table: Option<StoredFlows>,
}

/// A plan, and what it was made from, unless the flows were a sample already.
pub(super) struct Planned {
    pub plan: Plan,
    pub profile: Option<Arc<LoadProfile>>,
    /// The load profile of another variant, by which flows are cut so that both have the same parts.
    pub cutting: Option<Arc<LoadProfile>>,
}

impl Source {
    /// Anything but a sorted table in a file is read once, into one in `scratch`.
    pub fn new(Loaded { input, flows, mut stored, .. }: Loaded, scratch: &Path) -> Result<Self> {
        if let Some(header) = input.header.as_ref().filter(|_| stored.is_none()) {
            let path = scratch.join("trace.parquet");
            flow_table::write(&path, header, flows).map_err(|error| input.blame(error))?;
            stored = Some(StoredFlows::open(&path)?);
        }
        Ok(Self { table: stored, input })
    }

    pub fn flows(&self) -> Flows {
        self.table.as_ref().map_or_else(no_flows, StoredFlows::all)
    }

    pub fn into_loaded(self) -> Loaded {
        Loaded {
            flows: self.flows(),
            input: self.input,
            stats: Default::default(),
            stored: self.table,
        }
    }

    pub fn profile(&self) -> Result<LoadProfile> {
        let scenario = &self.input.scenario;
        let mut profiler = LoadProfiler::new(scenario, self.input.trace());
        let needs_ends = scenario.groups.iter().any(|group| !group.claims.is_empty());
        if let Some(table) = &self.table {
            table
                .scan(needs_ends, |flow| {
                    self.input.setup.cancel.check().and_then(|()| profiler.add(flow))
                })
                .map_err(|error| self.input.blame(error))?;
        }
        let profile = profiler.finish();
        self.input.refuse_if_unclaimed(
            profile.placement.starts.is_some() || scenario.has_populations(),
            &profile.placement,
        )?;
        Ok(profile)
    }

    /// A replica's sample, on the full-scale network. If it is drawn as it is read, the table is
    /// still that of the whole trace, and the header does not call it a sample.
    pub fn draw(
        &self,
        Planned { plan, profile, cutting }: &Planned,
        replica: u32,
        scratch: &Path,
    ) -> Result<(Draw, Self)> {
        let (draw, mut input) =
            (Draw { replica: plan.draw.replica + replica, ..plan.draw }, self.input.clone());
        input.budget = plan.budget.map(|budget| budget / u64::from(plan.replicas)).or(input.budget);
        input.header.iter_mut().for_each(|header| header.budget = input.budget);
        let is_dealt = draw.sampling == Sampling::Balanced && !plan.is_full();
        let (Some(profile), Some(table), Some(header), true) =
            (profile, &self.table, &mut input.header, is_dealt)
        else {
            if profile.is_none() && replica > 0 {
                return Err(Error::usage(
                    "the flows are one sample, and each replica needs its own",
                )
                .remedy("give the whole trace, with --alpha"));
            }
            return Ok((draw, Self { input, table: self.table.clone() }));
        };
        let mut balanced = Balanced::new(
            &self.input.scenario,
            &header.trace,
            [profile, cutting.as_ref().unwrap_or(profile)],
            plan.slicing.as_ref(),
            draw,
        );
        let (mut flows, mut kept) = (table.rows(balanced.rows()), VecDeque::new());
        let rows = std::iter::from_fn(|| {
            while kept.is_empty() {
                if let Err(error) = self
                    .input
                    .setup
                    .cancel
                    .check()
                    .and(flows.next()?)
                    .and_then(|flow| balanced.offer(flow, &mut kept))
                {
                    return Some(Err(error));
                }
            }
            kept.pop_front().map(Ok)
        });
        let path = scratch.join(format!("sample-{replica}.parquet"));
        header.sample = Some(draw);
        header.load = None;
        let Placement { unclaimed, drawn, .. } = profile.placement;
        let unclaimed_share = unclaimed.payload_bytes as f64 / drawn.payload_bytes as f64;
        header.trace.unclaimed_share = (unclaimed_share > 0.0).then_some(unclaimed_share);
        flow_table::write(&path, header, rows)?;
        header.design = Some(balanced.finish());
        if draw.slices > 0 {
            let of_whole = validity::of_placement(&self.input.scenario, &profile.placement);
            header.warnings.extend(of_whole.iter().cloned());
            input.warnings.extend(of_whole);
        }
        Ok((draw, Self { input, table: Some(StoredFlows::open(&path)?) }))
    }
}
