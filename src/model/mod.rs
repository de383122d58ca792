//! Flows, the network, the scenario, outcomes and warnings, as typed values.

pub(crate) mod burst;
pub(crate) mod factorial;
pub(crate) mod filter;
pub(crate) mod flow;
pub(crate) mod generated;
pub(crate) mod growth;
pub(crate) mod outcome;
pub(crate) mod sample_design;
pub(crate) mod scenario;
pub(crate) mod sizes;
pub(crate) mod topology;
