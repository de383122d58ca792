//! The memory that every engine takes, and the words for a run that outgrows it.

use crate::base::error::Error;
use crate::base::units::human;
use crate::model::scenario::Scenario;
use crate::sim::workload::PlacedFlow;

/// In bytes: the program and its writers; a user or a source; a hop of a route, there and back.
const BASE: f64 = 30e6;
const WAITING: f64 = 80.0;
const HOP: f64 = 48.0;
/// About the most that any engine keeps for an open flow without exchanges.
const OPEN_FLOW: usize = 4096;

/// In bytes, what every engine and all its threads share.
pub(crate) fn shared(scenario: &Scenario) -> f64 {
    let hops: usize = scenario.routing.paths.iter().map(|path| path.hops.len()).sum();
    BASE + WAITING * scenario.waiting_population() as f64 + HOP * hops as f64
}

/// In bytes, and on the high side.
#[inline]
pub(super) fn of_open(flow: &PlacedFlow) -> usize {
    OPEN_FLOW + 3 * flow.own.exchanges.heap_bytes()
}

#[cold]
pub(super) fn outgrown(seconds: f64, open_flows: usize, remedy: &str) -> Error {
    let (time, flows) = (human::time(seconds), human::counted(open_flows as u64, "flow"));
    Error::new(format!("out of memory {time} into the run, with {flows} open")).remedy(remedy)
}

pub(super) const FEWER_FLOWS: &str = "flows open faster than they end: lower the load, raise the capacity, shorten `duration`, or give it more memory";
