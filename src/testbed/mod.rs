//! Flows over real TCP and in real time: between network namespaces, or between two agents.

mod agent;
mod event_loop;
mod feed;
mod guest;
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
pub(crate) use guest::{GUEST_ADDRESSES, Guest};
pub(crate) use kernel::left_out;
#[cfg(target_os = "linux")]
pub(crate) use linux::launch_if_asked;

use crate::base::error::Result;
use crate::model::outcome::{Outcome, Work};
use crate::sim::Observer;
use crate::sim::workload::Workload;

/// Each keeps a core busy, and needs another to be free for all else.
pub(crate) fn max_at_once() -> usize {
    std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).max(1))
}

/// With a `guest`, the run ends when that does.
pub(crate) fn run<'a>(
    workload: &mut Workload<'a>,
    observer: &mut dyn Observer,
    guest: Option<&'a Guest>,
) -> Result<(Outcome, Work)> {
    static RUNNING: (Mutex<usize>, Condvar) = (Mutex::new(0), Condvar::new());
    let count = || RUNNING.0.lock().unwrap_or_else(PoisonError::into_inner);
    *RUNNING
        .1
        .wait_while(count(), |running| *running >= max_at_once())
        .unwrap_or_else(PoisonError::into_inner) += 1;
    let result = run_in_namespaces(workload, observer, guest);
    *count() -= 1;
    RUNNING.1.notify_one();
    result
}

#[cfg(target_os = "linux")]
fn run_in_namespaces<'a>(
    workload: &mut Workload<'a>,
    observer: &mut dyn Observer,
    guest: Option<&'a Guest>,
) -> Result<(Outcome, Work)> {
    relay::run(workload, observer, move |own, reactor| {
        linux::NamespacePair::new(own, reactor, guest)
    })
}

#[cfg(not(target_os = "linux"))]
fn run_in_namespaces(
    _: &mut Workload<'_>,
    _: &mut dyn Observer,
    _: Option<&Guest>,
) -> Result<(Outcome, Work)> {
    Err(crate::base::error::Error::new("the testbed needs Linux")
        .remedy("use --engine packet, or `shrink agent`"))
}
