//! The headers that a capturing device puts before a frame: NFLOG, pktap, PPI, ERF and Juniper's.

use super::{MAX_LAYERS, Sighting, after, byte, field, link_type};
use crate::base::random::scramble;
use crate::trace::skip::Skip;

/// The link type of what follows, those bytes, and where they were seen.
type Stripped<'a> = (u16, &'a [u8], Sighting);

/// `None` for a link type that has no such header.
#[inline]
pub(super) fn strip(kind: u16, frame: &[u8]) -> Result<Option<Stripped<'_>>, Skip> {
    let strip = match kind {
        link_type::NFLOG => nflog,
        link_type::PKTAP | link_type::DARWIN_PKTAP => pktap,
        link_type::PPI => ppi,
        link_type::ERF => erf,
        link_type::JUNIPER_ETHERNET => return juniper(link_type::ETHERNET, frame).map(Some),
        link_type::JUNIPER_PPP => return juniper(link_type::PPP, frame).map(Some),
        _ => return Ok(None),
    };
    strip(frame).map(Some)
}

fn little_word(bytes: &[u8], offset: usize) -> Result<u32, Skip> {
    field(bytes, offset).map(u32::from_le_bytes)
}

/// Attributes of type, length and value, of which one is the IP packet.
fn nflog(frame: &[u8]) -> Result<Stripped<'_>, Skip> {
    const PACKET_HEADER: u16 = 1;
    const INPUT_DEVICE: u16 = 4;
    const OUTPUT_DEVICE: u16 = 5;
    const PAYLOAD: u16 = 9;
    const NESTED: u8 = 0x80;
    const IPV4: u8 = 2;
    const IPV6: u8 = 10;
    const BRIDGE: u8 = 7;
    const INET: u8 = 1;
    if !matches!(byte(frame, 0)?, IPV4 | IPV6 | BRIDGE | INET) {
        return Err(Skip::NotIp);
    }
    let (mut rest, mut hook, mut devices) = (after(frame, 4)?, 0, [0; 2]);
    loop {
        // They are in the capturing host's byte order, which shows in the type: it is under 128.
        let (length, kind) = match field(rest, 0)? {
            [l0, l1, kind @ 1..NESTED, 0 | NESTED] => (u16::from_le_bytes([l0, l1]), kind),
            [l0, l1, _, kind] => (u16::from_be_bytes([l0, l1]), kind),
        };
        match kind.into() {
            _ if length < 4 => return Err(Skip::MalformedPacket),
            PACKET_HEADER => hook = byte(rest, 6)?,
            INPUT_DEVICE => devices[0] = u32::from_be_bytes(field(rest, 4)?),
            OUTPUT_DEVICE => devices[1] = u32::from_be_bytes(field(rest, 4)?),
            PAYLOAD => break,
            _ => {}
        }
        rest = after(rest, usize::from(length).next_multiple_of(4))?;
    }
    let mut seen = match devices {
        [0, output] => Sighting::at_host(output, true),
        [input, _] => Sighting::at_host(input, false),
    };
    // A packet that is logged in two chains comes twice.
    seen.point ^= u32::from(hook) << 24;
    Ok((link_type::RAW, after(rest, 4)?, seen))
}

/// Version 1, which is what files hold.
fn pktap(frame: &[u8]) -> Result<Stripped<'_>, Skip> {
    const HOLDS_A_PACKET: u32 = 1;
    const OUTGOING: u32 = 2;
    if little_word(frame, 4)? != HOLDS_A_PACKET {
        return Err(Skip::NotIp);
    }
    let interface = scramble(u64::from_le_bytes(field(frame, 12)?)) as u32;
    let is_outgoing = little_word(frame, 36)? & OUTGOING != 0;
    let point = Sighting::at_host(interface, is_outgoing).point;
    let seen = Sighting { point, ..Sighting::at_host(0, is_outgoing) };
    Ok((little_word(frame, 8)? as u16, after(frame, little_word(frame, 0)? as usize)?, seen))
}

fn ppi(frame: &[u8]) -> Result<Stripped<'_>, Skip> {
    let length = u16::from_le_bytes(field(frame, 2)?);
    Ok((little_word(frame, 4)? as u16, after(frame, length.into())?, Sighting::default()))
}

/// Endace's Extensible Record Format.
fn erf(frame: &[u8]) -> Result<Stripped<'_>, Skip> {
    const HAS_EXTENSION: u8 = 0x80;
    let [kind, flags] = field(frame, 8)?;
    let (mut length, mut has_extension) = (16, kind & HAS_EXTENSION != 0);
    while has_extension {
        if length > 16 + 8 * MAX_LAYERS {
            return Err(Skip::TooDeep);
        }
        (has_extension, length) = (byte(frame, length)? & HAS_EXTENSION != 0, length + 8);
    }
    let (inner, padding) = match kind & !HAS_EXTENSION {
        // Each in its plain, coloured and hashed variants.
        2 | 11 | 16 | 20 => (link_type::ETHERNET, 2),
        1 | 10 | 15 | 19 => (link_type::CISCO_HDLC, 0),
        22 | 23 => (link_type::RAW, 0),
        // The card's own metadata, and padding.
        27 | 48 => return Err(Skip::NotIp),
        _ => return Err(Skip::UnknownLinkType(link_type::ERF)),
    };
    let seen = Sighting { point: 1 + u32::from(flags & 3), ..Sighting::default() };
    Ok((inner, after(frame, length + padding)?, seen))
}

fn juniper(inner: u16, frame: &[u8]) -> Result<Stripped<'_>, Skip> {
    const INCOMING: u8 = 0x01;
    const NO_LINK_LAYER: u8 = 0x02;
    const HAS_EXTENSIONS: u8 = 0x80;
    let [b'M', b'G', b'C', flags] = field(frame, 0)? else { return Err(Skip::MalformedPacket) };
    let length = match flags & HAS_EXTENSIONS {
        0 => 4,
        _ => 6 + usize::from(u16::from_be_bytes(field(frame, 4)?)),
    };
    // In place of the link layer there is a word for the protocol, as on a loopback.
    let inner = if flags & NO_LINK_LAYER == 0 { inner } else { link_type::NULL };
    Ok((inner, after(frame, length)?, Sighting::at_host(0, flags & INCOMING == 0)))
}
