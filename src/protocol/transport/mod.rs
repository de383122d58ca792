//! Transport protocols, without I/O or a clock of their own. The caller gives the time and what
//! arrived; they hand back what to send and say when to wake them.

pub(crate) mod classic;
mod congestion;
mod datagrams;
pub(crate) mod linux;
mod pacer;
mod segment;
mod settings;

pub(crate) use congestion::{Algorithm, Mix};
pub(crate) use datagrams::{Datagrams, UDP_HEADER};
pub(crate) use segment::{Flags, SackBlocks, Segment, SegmentKind};
pub(crate) use settings::{Stack, TcpSettings};

/// What MSS, window scale and SACK add to a SYN.
pub(crate) const SYN_OPTION_BYTES: u16 = 8;
/// What QUIC puts in a datagram that only acknowledges: its header and tag, and a short frame.
pub(crate) const QUIC_ACK_BYTES: u16 = 32;
/// The most segments in one direction. The rest of the sequence space is room for a window.
pub(crate) const MAX_SEGMENTS: u32 = u32::MAX - 2 * TcpSettings::MAX_WINDOW;
