//! Two agents replay flows over whatever lies between their hosts. The player keeps time and measures, and
//! the server answers each connection by the script that the connection brings.

mod capacity;
mod gauge;
mod limits;
mod line;
mod path;
mod server;
mod session;
mod token;
mod uplink;
mod wire;

pub(crate) use limits::ServerLimits;
pub(crate) use server::Server;
pub(crate) use token::Token;

use super::relay;
use crate::base::error::Result;
use crate::model::flow::TraceSummary;
use crate::model::outcome::{Distribution, Metric, Outcome, Work};
use crate::sim::Observer;
use crate::sim::workload::Workload;

pub(crate) const IF_LOST: &str = "see that the server is running; if an overloaded path has held its replies up, raise --timeout";

/// A server, as a player knows it.
#[derive(Clone, Debug)]
pub(crate) struct Remote {
    /// A host and a port.
    pub address: String,
    pub token: Token,
    /// In seconds: a peer that is silent for so long has stalled.
    pub timeout: f64,
}

pub(crate) fn play(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
    remote: &Remote,
    trace: Option<&TraceSummary>,
) -> Result<(Outcome, Work)> {
    let has_own_rtts =
        workload.scenario.traffic.own_rtt && trace.is_some_and(|trace| trace.flows_with_rtt > 0);
    let (mut outcome, work) = relay::run(workload, observer, |workload, reactor| {
        line::Line::open(workload.scenario, remote, has_own_rtts, reactor)
    })?;
    // Two hosts have no common clock.
    for subject in &mut outcome.subjects {
        subject.leave_out(|metric| {
            matches!(metric, Metric::DatagramDelayMean | Metric::DatagramDelayP99)
        });
        subject.distributions.retain(|(of, _)| *of != Distribution::DatagramDelay);
    }
    Ok((outcome, work))
}
