//! Other tools' topologies in, and their scripts out.

pub(crate) mod export;
pub(crate) mod starter;
