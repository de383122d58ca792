//! The segment size, header and receive window that each side of a connection keeps to.

use super::packet::{Packet, WindowScale};
use crate::trace::ends::header_bytes;
use crate::trace::ends::tcp_flag::{RST, SYN};

/// A size that comes twice in a row is the segment size, if it is this large or TCP's default.
const MIN_REPEATED: u32 = 1000;
const DEFAULT_MSS: [u32; 2] = [536, 524];
/// With nothing else to go by, a segment of this size is taken to be full.
const MIN_FULL: u32 = 1220;
const ETHERNET_MSS: u32 = 1460;
const JUMBO_MSS: std::ops::RangeInclusive<u32> = 8900..=8960;

/// Arrays are by side.
#[derive(Clone, Debug, Default)]
pub(super) struct ObservedTcpParams([Side; 2]);

/// Sizes are 0 until they are known.
#[derive(Clone, Copy, Debug, Default)]
struct Side {
    last_payload: u32,
    full_size: u16,
    offered_mss: u16,
    /// As in the header, without its scale.
    largest_window: u16,
    scale: WindowScale,
    min_header: u8,
}

impl ObservedTcpParams {
    #[inline]
    pub fn on_segment(&mut self, packet: &Packet, side: usize) {
        let own = &mut self.0[side];
        if packet.flags & SYN != 0 {
            (own.offered_mss, own.scale) = (packet.offered_mss, packet.scale);
        } else if packet.flags & RST == 0 {
            own.largest_window = own.largest_window.max(packet.window);
            own.min_header = own.min_header.wrapping_sub(1).min(packet.header_bytes - 1) + 1;
        }
    }

    /// Takes in new payload, and says whether it fills its segments. Offloading merges several.
    #[inline]
    pub fn is_full(&mut self, side: usize, payload: u32, follows_at_once: bool) -> bool {
        payload == u32::from(self.0[side].full_size)
            || self.is_full_otherwise(side, payload, follows_at_once)
    }

    fn is_full_otherwise(&mut self, side: usize, payload: u32, follows_at_once: bool) -> bool {
        let (agreed, own) = (self.agreed_mss(side), &mut self.0[side]);
        let repeats = std::mem::replace(&mut own.last_payload, payload) == payload
            && (follows_at_once || DEFAULT_MSS.contains(&payload));
        let size = match agreed {
            Some(agreed) if payload >= agreed => payload.is_multiple_of(agreed).then_some(agreed),
            _ if !repeats || (payload < MIN_REPEATED && !DEFAULT_MSS.contains(&payload)) => None,
            None if !JUMBO_MSS.contains(&payload) => Some(payload / payload.div_ceil(ETHERNET_MSS))
                .filter(|&size| payload.is_multiple_of(size)),
            _ => Some(payload),
        };
        own.full_size = own.full_size.max(size.unwrap_or(0) as u16);
        match own.full_size {
            0 => agreed.is_none() && payload >= MIN_FULL,
            full => size.is_some() || payload.is_multiple_of(full.into()),
        }
    }

    /// What the SYNs allow, less the options on each segment.
    fn agreed_mss(&self, side: usize) -> Option<u32> {
        let offered = self.0.iter().map(|side| side.offered_mss).filter(|&mss| mss > 0).min()?;
        let options = self.0[side].min_header.saturating_sub(header_bytes::TCP);
        offered.checked_sub(options.into()).filter(|&mss| mss > 0).map(u32::from)
    }

    pub fn mss(&self, side: usize) -> Option<u32> {
        Some(self.0[side].full_size.into()).filter(|&size| size > 0).or(self.agreed_mss(side))
    }

    /// Of TCP alone.
    pub fn header_bytes(&self, side: usize) -> Option<u8> {
        Some(self.0[side].min_header).filter(|&bytes| bytes > 0)
    }

    /// The largest window that `side` was offered, if its scale is known, and whether that is all the
    /// header can say.
    pub fn window_offered_to(&self, side: usize) -> Option<(u32, bool)> {
        let Side { largest_window, scale, .. } = self.0[1 - side];
        match (scale, self.0[side].scale) {
            _ if largest_window == 0 => None,
            (WindowScale::Absent, _) | (_, WindowScale::Absent) => {
                Some((largest_window.into(), true))
            }
            (WindowScale::Shift(bits), WindowScale::Shift(_)) => {
                Some((u32::from(largest_window) << bits, false))
            }
            _ => None,
        }
    }
}
