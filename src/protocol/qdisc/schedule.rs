//! A discipline that holds the packets, and chooses among them as they leave.

use super::EgressLink;
use crate::base::units::Instant;

/// A packet, with what a discipline may know of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct QueuedPacket<P> {
    pub packet: P,
    pub size: u32,
    pub arrived: Instant,
    pub is_ect: bool,
}

/// It keeps to the buffer itself, and adds each packet that it drops to `dropped`.
pub(super) trait Schedule<P> {
    type Settings;

    fn new(settings: Self::Settings, egress: EgressLink) -> Self;
    fn waiting(&self) -> usize;
    /// `hash` is that of the packet's flow.
    fn enqueue(&mut self, hash: u32, held: QueuedPacket<P>, dropped: &mut Vec<P>);
    /// The next packet to send, and whether it is marked. `None` only if none is left.
    fn dequeue(&mut self, now: Instant, dropped: &mut Vec<P>) -> Option<(QueuedPacket<P>, bool)>;
}
