//! One direction of a flow that is not TCP: its duplicates, and the datagrams that offload merged.

use std::ops::RangeInclusive;

use super::packet::{Packet, Piece};
use crate::model::flow::UDP;
use crate::trace::time::MILLISECOND;

/// A mirror port's two copies of a packet come this close together.
const MAX_DUPLICATE_DELAY: u64 = MILLISECOND as u64;
/// The payload of a full datagram on Ethernet. QUIC's is never under 1,200 bytes.
const FULL_SIZES: RangeInclusive<u32> = 1200..=1472;
/// A datagram of this size more likely fills a jumbo frame than stands for several.
const JUMBO_SIZES: RangeInclusive<u32> = 8000..=9188;

#[derive(Clone, Copy, Default)]
pub(super) struct Datagrams {
    /// The identification, size and digest of the last.
    last: [u32; 3],
    /// Whether the last was taken for a duplicate on its payload alone.
    is_last_doubted: bool,
    /// Whether its sender repeats itself, so that equal payloads mean nothing.
    is_repetitive: bool,
    is_offloaded: bool,
    /// The size of a full datagram, once one has come alone.
    full_size: u16,
}

impl Datagrams {
    /// How many times to count a packet: 0 for a duplicate, and 2 if the one before turns out not to
    /// have been one. `last_time` is that of the flow's last packet.
    pub fn count(&mut self, packet: &Packet, last_time: i64) -> u8 {
        let mark = [packet.id, packet.payload_bytes, packet.digest];
        let is_alike = std::mem::replace(&mut self.last, mark) == mark;
        let was_doubted = std::mem::take(&mut self.is_last_doubted);
        let is_close = packet.time.abs_diff(last_time) < MAX_DUPLICATE_DELAY;
        if !is_alike || packet.id != 0 {
            return (!(is_alike && is_close)).into();
        }
        // IPv6 has no identification. A mirror makes pairs, so a third alike shows a generator.
        self.is_repetitive |= was_doubted || !is_close || packet.digest == 0;
        self.is_last_doubted = !self.is_repetitive;
        u8::from(self.is_repetitive) + u8::from(was_doubted)
    }

    /// The size of the datagrams that a packet stands for. With UDP GSO or GRO, a host's own capture
    /// shows many as one, and only the last of them may be shorter.
    pub fn segment_size(&mut self, packet: &Packet, is_quic: bool) -> u32 {
        let size = packet.payload_bytes;
        if FULL_SIZES.contains(&size) {
            self.full_size = self.full_size.max(size as u16);
        }
        if size <= *FULL_SIZES.end() || packet.piece != Piece::Whole || packet.ends.protocol != UDP
        {
            return size;
        }
        let full_size = u32::from(self.full_size);
        let is_multiple = full_size > 0 && size.is_multiple_of(full_size);
        self.is_offloaded |= is_quic || is_multiple || !JUMBO_SIZES.contains(&size);
        if !self.is_offloaded {
            return size;
        }
        if is_multiple {
            return full_size;
        }
        let fewest = size.div_ceil(*FULL_SIZES.end());
        let even_count =
            (fewest..=size / FULL_SIZES.start()).find(|&count| size.is_multiple_of(count));
        match (even_count, full_size) {
            (_, 1..) => full_size,
            (Some(count), _) => size / count,
            (None, _) => size.div_ceil(fewest),
        }
    }
}
