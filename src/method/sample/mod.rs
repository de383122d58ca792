//! Flows to fewer flows.

mod balanced;
mod independent;
mod matching;
mod overloads;
mod slices;
mod stratified;
mod stretches;
mod whole;

pub(crate) use balanced::{Balanced, without_network};
pub(crate) use independent::HashSampler;
pub(crate) use slices::SliceChoice;
pub(crate) use whole::Strata;

use crate::base::error::{Error, Result};
use crate::base::units::human;
use crate::model::flow::{Flow, FlowTotals, Flows, TraceSummary};
use crate::model::sample_design::Draw;

/// Passes a sample on and counts it. If it turns out empty, its one item is an error.
pub(crate) fn counted<'a>(
    mut flows: Flows,
    draw: Draw,
    trace: &'a TraceSummary,
    drawn: &'a mut FlowTotals,
) -> impl Iterator<Item = Result<Flow>> + 'a {
    let mut has_ended = false;
    std::iter::from_fn(move || match flows.next() {
        Some(flow) => Some(flow.inspect(|flow| drawn.add(flow))),
        None if std::mem::replace(&mut has_ended, true) => None,
        None => refuse_if_empty(drawn, draw, trace).err().map(Err),
    })
}

pub(crate) fn refuse_if_empty(drawn: &FlowTotals, draw: Draw, trace: &TraceSummary) -> Result<()> {
    if drawn.flows > 0 || trace.flows == 0 {
        return Ok(());
    }
    let flows = human::counted(trace.flows, "flow");
    let enough = human::number((100.0 / trace.flows as f64).min(1.0));
    Err(Error::new(format!("the sample is empty: alpha {} drew none of the {flows}", draw.alpha))
        .remedy(format!("raise --alpha; try {enough}")))
}
