//! A source that sends at a constant rate and never hears back, as UDP does.

use super::{Segment, SegmentKind};
use crate::base::units::{ByteTime, Instant};

/// Bytes of IPv4 and UDP header.
pub(crate) const UDP_HEADER: u16 = 28;

#[derive(Clone, Debug, Default)]
pub(crate) struct Datagrams {
    unsent_bytes: u64,
    unsent_packets: u64,
    header: u16,
    pace: ByteTime,
    next: Instant,
    stop: Instant,
}

impl Datagrams {
    /// Spreads `bytes` of payload evenly over `packets`, at a `pace` that counts their headers too.
    pub fn new(start: Instant, stop: Instant, bytes: u64, packets: u64, pace: ByteTime) -> Self {
        Self {
            unsent_bytes: bytes,
            unsent_packets: packets,
            header: UDP_HEADER,
            pace,
            next: start,
            stop,
        }
    }

    pub fn with_header(self, header: u16) -> Self {
        Self { header, ..self }
    }

    pub fn payload_of(&self, datagram: &Segment) -> u64 {
        (datagram.size() - self.header).into()
    }

    /// When the next datagram leaves.
    pub fn deadline(&self) -> Instant {
        if self.unsent_packets > 0 && self.next < self.stop { self.next } else { Instant::NEVER }
    }

    pub fn on_timer(&mut self) -> Segment {
        let payload = self.unsent_bytes.div_ceil(self.unsent_packets);
        self.unsent_bytes -= payload;
        self.unsent_packets -= 1;
        let size = payload as u16 + self.header;
        self.next = self.next + self.pace.of(size.into());
        Segment::new(SegmentKind::Datagram, 0, size)
    }
}
