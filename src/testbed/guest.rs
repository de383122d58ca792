//! A user's own program, which runs behind the testbed's links.

use std::ffi::OsString;
use std::net::Ipv4Addr;
use std::sync::OnceLock;

/// Of the program, and of the far end. They are in the range of carrier-grade NAT, which no test should need.
pub(crate) const GUEST_ADDRESSES: [Ipv4Addr; 2] =
    [Ipv4Addr::new(100, 64, 0, 2), Ipv4Addr::new(100, 64, 0, 1)];

#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub(crate) struct Guest {
    /// The program, then its arguments.
    pub command: Vec<OsString>,
    /// For `sh`, at the far end.
    pub server: Option<OsString>,
    pub group: u32,
    /// By hop, the share of its packets that take room on a thinned link.
    pub shares: Vec<f64>,
    /// Once it has ended: its exit status, and the second of the run.
    pub ending: OnceLock<(u8, f64)>,
}
