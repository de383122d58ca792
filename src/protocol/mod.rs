//! TCP, congestion control and queue disciplines, without I/O or a clock of their own.

pub(crate) mod exchange;
pub(crate) mod qdisc;
pub(crate) mod transport;
