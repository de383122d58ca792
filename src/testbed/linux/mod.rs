//! Hosts in network namespaces, whose packets pass through this process.

mod bench;
mod detour;
mod host;
mod namespace;
mod netlink;
mod network;
mod packet;

pub(super) use bench::NamespacePair;
pub(super) use detour::Detour;
