//! Hosts in network namespaces, whose packets pass through this process.

mod bench;
mod detour;
mod device;
mod guest;
mod host;
mod namespace;
mod netlink;
mod network;
mod packet;
mod tap;

pub(super) use bench::NamespacePair;
pub(super) use detour::Detour;
pub(crate) use guest::launcher::launch_if_asked;
