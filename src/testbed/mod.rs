//! Flows over real TCP and in real time: between network namespaces, or between two agents.

mod agent;
mod event_loop;
mod feed;
mod kernel;
#[cfg(target_os = "linux")]
mod linux;
mod medium;
mod punctuality;
mod reactor;
mod relay;
mod script;
mod sockets;
mod talk;

use std::sync::{Condvar, Mutex, PoisonError};

pub(crate) use agent::{IF_LOST, Remote, Server, ServerLimits, Token, play};
pub(crate) use kernel::left_out;

use crate::base::error::Result;
use crate::model::outcome::{Outcome, Work};
use crate::sim::Observer;
use crate::sim::workload::Workload;

/// Each keeps a core busy, and needs another to be free for all else.
pub(crate) fn max_at_once() -> usize {
    std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).max(1))
}

pub(crate) fn run(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
) -> Result<(Outcome, Work)> {
    static RUNNING: (Mutex<usize>, Condvar) = (Mutex::new(0), Condvar::new());
    let count = || RUNNING.0.lock().unwrap_or_else(PoisonError::into_inner);
    *RUNNING
        .1
        .wait_while(count(), |running| *running >= max_at_once())
        .unwrap_or_else(PoisonError::into_inner) += 1;
    let result = run_in_namespaces(workload, observer);
    *count() -= 1;
    RUNNING.1.notify_one();
    result
}

#[cfg(target_os = "linux")]
fn run_in_namespaces(
    workload: &mut Workload<'_>,
    observer: &mut dyn Observer,
) -> Result<(Outcome, Work)> {
    relay::run(workload, observer, linux::NamespacePair::new)
}

#[cfg(not(target_os = "linux"))]
fn run_in_namespaces(_: &mut Workload<'_>, _: &mut dyn Observer) -> Result<(Outcome, Work)> {
    Err(crate::base::error::Error::new("the testbed needs Linux")
        .remedy("use --engine packet, or `shrink agent`"))
}
