//! The time and memory that a run took.

use std::time::Instant;

use crate::store::Cost;

pub(super) fn since(start: Instant) -> Cost {
    let (cpu_seconds, peak_memory_bytes) = process_usage().unzip();
    Cost { wall_seconds: start.elapsed().as_secs_f64(), cpu_seconds, peak_memory_bytes }
}

#[cfg(unix)]
fn process_usage() -> Option<(f64, u64)> {
    use nix::sys::resource::{UsageWho, getrusage};
    use nix::sys::time::TimeValLike;

    let usage = getrusage(UsageWho::RUSAGE_SELF).ok()?;
    let bytes_per_unit = if cfg!(target_vendor = "apple") { 1 } else { 1024 };
    let cpu_seconds = (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6;
    Some((cpu_seconds, own_peak_memory().unwrap_or(usage.max_rss() as u64 * bytes_per_unit)))
}

/// On Linux, `getrusage` also counts what the parent held when it started this process.
#[cfg(unix)]
fn own_peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?;
    Some(1024 * kibibytes.parse::<u64>().ok()?)
}

#[cfg(not(unix))]
fn process_usage() -> Option<(f64, u64)> {
    None
}
