//! Finds the IP header under a frame's link-layer headers.

use crate::trace::tally::Skip;

mod link_type {
    pub const ETHERNET: u16 = 1;
    /// Raw IP has had three numbers, and has one for each version too.
    pub const RAW: [u16; 5] = [12, 14, 101, 228, 229];
}

mod ether_type {
    pub const IPV4: u16 = 0x0800;
    pub const IPV6: u16 = 0x86dd;
    pub const VLAN: [u16; 3] = [0x8100, 0x88a8, 0x9100];
}

/// The most tags, labels and tunnels around one packet.
pub(super) const MOST_LAYERS: usize = 16;

/// The frame from its IP header on.
#[inline]
pub(super) fn ip_packet(link_type: u16, frame: &[u8]) -> Result<&[u8], Skip> {
    match link_type {
        link_type::ETHERNET => after_ether_type(frame, 12),
        _ if link_type::RAW.contains(&link_type) => Ok(frame),
        _ => Err(Skip::UnknownLinkType),
    }
}

#[inline]
fn after_ether_type(mut bytes: &[u8], mut offset: usize) -> Result<&[u8], Skip> {
    for _ in 0..MOST_LAYERS {
        let (kind, rest) =
            bytes.get(offset..).and_then(<[u8]>::split_first_chunk).ok_or(Skip::MalformedPacket)?;
        match u16::from_be_bytes(*kind) {
            ether_type::IPV4 | ether_type::IPV6 => return Ok(rest),
            kind if ether_type::VLAN.contains(&kind) => (bytes, offset) = (rest, 2),
            _ => return Err(Skip::NotIp),
        }
    }
    Err(Skip::MalformedPacket)
}
