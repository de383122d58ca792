//! Transport protocols, without I/O or a clock of their own. The caller gives the time and what
//! arrived; they hand back what to send and say when to wake them.

pub(crate) mod classic;
mod congestion;
mod datagrams;
mod segment;
mod settings;

pub(crate) use congestion::{Aimd, Algorithm, Binomial};
pub(crate) use datagrams::{Datagrams, UDP_HEADER};
pub(crate) use segment::{Kind, SackBlocks, Segment};
pub(crate) use settings::TcpSettings;
