//! Finds the IP header under a frame's link-layer headers.

mod pseudo_headers;

use crate::trace::sides::Tag;
use crate::trace::skip::Skip;

/// The numbers of tcpdump's registry.
pub(crate) mod link_type {
    pub const NULL: u16 = 0;
    pub const ETHERNET: u16 = 1;
    pub const PPP: u16 = 9;
    pub const PPP_IN_HDLC: u16 = 50;
    pub const PPPOE: u16 = 51;
    pub const RAW: u16 = 101;
    /// Raw IP has had two other numbers, and has one for each version too.
    pub const OTHER_RAW: [u16; 4] = [12, 14, 228, 229];
    pub const CISCO_HDLC: u16 = 104;
    pub const WIFI: u16 = 105;
    pub const LOOP: u16 = 108;
    pub const LINUX_COOKED: u16 = 113;
    pub const RADIOTAP: u16 = 127;
    pub const JUNIPER_PPP: u16 = 179;
    pub const JUNIPER_ETHERNET: u16 = 178;
    pub const PPI: u16 = 192;
    pub const ERF: u16 = 197;
    pub const MPLS: u16 = 219;
    pub const NFLOG: u16 = 239;
    pub const PKTAP: u16 = 258;
    /// What macOS writes for it.
    pub const DARWIN_PKTAP: u16 = 149;
    pub const LINUX_COOKED_2: u16 = 276;
}

/// The most tags, labels or tunnels around one packet.
pub(super) const MAX_LAYERS: usize = 16;
const LINUX_OUTGOING: u8 = 4;

/// What comes next.
#[derive(Clone, Copy)]
pub(super) enum Layer {
    Ip,
    Ethernet,
    /// The payload that an EtherType, or an 802.3 length, announces.
    Typed(u16),
    Llc,
    Ppp,
    Mpls,
    Wifi {
        is_padded: bool,
    },
}

/// Where a frame was seen, as far as its headers say.
#[derive(Clone, Copy, Default)]
pub(super) struct Sighting {
    /// Of its sender and its receiver.
    pub tags: [Tag; 2],
    /// Differs between the places at which one capture may see the same packet. 0 if it has one.
    pub point: u32,
}

impl Sighting {
    /// At one of the capturing host's own interfaces.
    pub fn at_host(interface: u32, is_outgoing: bool) -> Self {
        let peers =
            if interface == 0 { Tag::OTHER_HOSTS } else { Tag::capture_interface(interface) };
        let tags =
            if is_outgoing { [Tag::CAPTURING_HOST, peers] } else { [peers, Tag::CAPTURING_HOST] };
        Self { tags, point: interface << 2 | 2 | u32::from(is_outgoing) }
    }
}

/// The frame from its IP header on.
#[inline(always)]
pub(super) fn ip_packet(link_type: u16, frame: &[u8]) -> Result<(&[u8], Sighting), Skip> {
    if link_type == link_type::ETHERNET && matches!(short(frame, 12)?, 0x0800 | 0x86dd) {
        return Ok((after(frame, 14)?, Sighting { tags: mac_addresses(frame)?, point: 0 }));
    }
    match pseudo_headers::strip(link_type, frame)? {
        None => under_link_layer(link_type, frame),
        Some((link_type, frame, outer)) => {
            let (bytes, inner) = under_link_layer(link_type, frame)?;
            let tags = if inner.tags[0] == inner.tags[1] { outer.tags } else { inner.tags };
            Ok((bytes, Sighting { tags, ..outer }))
        }
    }
}

#[inline(always)]
fn mac_addresses(frame: &[u8]) -> Result<[Tag; 2], Skip> {
    let header: [u8; 14] = field(frame, 0)?;
    let address =
        |offset| field(&header, offset).map(|word| Tag::mac(u64::from_be_bytes(word) >> 16));
    Ok([address(6)?, address(0)?])
}

#[inline]
fn under_link_layer(link_type: u16, frame: &[u8]) -> Result<(&[u8], Sighting), Skip> {
    let mut seen = Sighting::default();
    let (layer, offset) = match link_type {
        link_type::ETHERNET => {
            seen.tags = mac_addresses(frame)?;
            (Layer::Typed(short(frame, 12)?), 14)
        }
        link_type::RAW => (Layer::Ip, 0),
        _ if link_type::OTHER_RAW.contains(&link_type) => (Layer::Ip, 0),
        // The address family's number differs between systems, so the IP version speaks for it.
        link_type::NULL | link_type::LOOP if matches!(byte(frame, 4)? >> 4, 4 | 6) => {
            (Layer::Ip, 4)
        }
        link_type::NULL | link_type::LOOP => return Err(Skip::NotIp),
        link_type::LINUX_COOKED => {
            let kind = byte(frame, 1)?;
            seen = Sighting::at_host(0, kind == LINUX_OUTGOING);
            // It names no interface, but a bridge's port and the bridge itself differ in the kind.
            seen.point |= u32::from(kind) << 2;
            (Layer::Typed(short(frame, 14)?), 16)
        }
        link_type::LINUX_COOKED_2 => {
            let interface = u32::from_be_bytes(field(frame, 4)?);
            seen = Sighting::at_host(interface, byte(frame, 10)? == LINUX_OUTGOING);
            (Layer::Typed(short(frame, 0)?), 20)
        }
        link_type::PPP | link_type::PPP_IN_HDLC | link_type::CISCO_HDLC => match byte(frame, 0)? {
            0x0f | 0x8f => (Layer::Typed(short(frame, 2)?), 4),
            _ => (Layer::Ppp, 0),
        },
        link_type::PPPOE => (Layer::Ppp, 6),
        link_type::MPLS => (Layer::Mpls, 0),
        link_type::WIFI => (Layer::Wifi { is_padded: false }, 0),
        link_type::RADIOTAP => (
            Layer::Wifi { is_padded: radiotap_pads(frame)? },
            u16::from_le_bytes(field(frame, 2)?).into(),
        ),
        _ => return Err(Skip::UnknownLinkType(link_type)),
    };
    Ok((descend(layer, after(frame, offset)?)?, seen))
}

/// Takes off layers until an IP header is left.
#[inline]
pub(super) fn descend(mut layer: Layer, mut bytes: &[u8]) -> Result<&[u8], Skip> {
    for _ in 0..=MAX_LAYERS {
        let offset;
        (layer, offset) = match layer {
            Layer::Ip | Layer::Typed(0x0800 | 0x86dd) => return Ok(bytes),
            Layer::Ethernet => (Layer::Typed(short(bytes, 12)?), 14),
            // A VLAN tag, in the three numberings that stacks of them have had.
            Layer::Typed(0x8100 | 0x88a8 | 0x9100) => (Layer::Typed(short(bytes, 2)?), 4),
            Layer::Typed(0x8847 | 0x8848) | Layer::Mpls if byte(bytes, 2)? & 1 == 0 => {
                (Layer::Mpls, 4)
            }
            // The last label does not say what follows: IP, a pseudowire's control word, or its frame.
            Layer::Typed(0x8847 | 0x8848) | Layer::Mpls => match byte(bytes, 4)? >> 4 {
                4 | 6 => (Layer::Ip, 4),
                0 => (Layer::Ethernet, 8),
                _ => (Layer::Ethernet, 4),
            },
            // Cisco's VN-Tag, and the E-TAG of 802.1BR that followed it.
            Layer::Typed(0x8926) => (Layer::Typed(short(bytes, 4)?), 6),
            Layer::Typed(0x893f) => (Layer::Typed(short(bytes, 6)?), 8),
            // The service tag of 802.1ah, and then the customer's frame.
            Layer::Typed(0x88e7) => (Layer::Ethernet, 4),
            Layer::Typed(0x8864) => (Layer::Ppp, 6),
            Layer::Typed(0x6558) => (Layer::Ethernet, 0),
            Layer::Typed(..=1500) | Layer::Llc => match bytes {
                [0xaa, 0xaa, 0x03, 0, 0, 0 | 0xf8, ..] => (Layer::Typed(short(bytes, 6)?), 8),
                _ => return Err(Skip::NotIp),
            },
            Layer::Typed(_) => return Err(Skip::NotIp),
            // The address and control bytes, and a leading zero of the protocol, may be left out.
            Layer::Ppp => match bytes {
                [0xff, 0x03, ..] => (Layer::Ppp, 2),
                [0, 0x21 | 0x57, ..] => (Layer::Ip, 2),
                [0x21 | 0x57, ..] => (Layer::Ip, 1),
                [0x02, 0x81 | 0x83, ..] => (Layer::Mpls, 2),
                _ => return Err(Skip::NotIp),
            },
            Layer::Wifi { is_padded } => (Layer::Llc, wifi_header_bytes(bytes, is_padded)?),
        };
        bytes = after(bytes, offset)?;
    }
    Err(Skip::TooDeep)
}

/// Whether the driver filled the 802.11 header up to a multiple of four bytes.
fn radiotap_pads(frame: &[u8]) -> Result<bool, Skip> {
    const HAS_TIMER: u8 = 0x01;
    const HAS_FLAGS: u8 = 0x02;
    const HAS_MORE_BITMAPS: u8 = 0x80;
    const IS_PADDED: u8 = 0x20;
    let (present, mut offset) = (byte(frame, 4)?, 8usize);
    while byte(frame, offset - 1)? & HAS_MORE_BITMAPS != 0 {
        offset += 4;
    }
    if present & HAS_TIMER != 0 {
        offset = offset.next_multiple_of(8) + 8;
    }
    Ok(present & HAS_FLAGS != 0 && byte(frame, offset)? & IS_PADDED != 0)
}

fn wifi_header_bytes(frame: &[u8], is_padded: bool) -> Result<usize, Skip> {
    let [kind, flags] = field(frame, 0)?;
    let (is_data, is_empty, has_qos) = (kind & 0x0c == 0x08, kind & 0x40 != 0, kind & 0x80 != 0);
    let (has_fourth_address, is_protected, is_ordered) =
        (flags & 0x03 == 0x03, flags & 0x40 != 0, flags & 0x80 != 0);
    if !is_data || is_empty {
        return Err(Skip::NotIp);
    }
    if is_protected {
        return Err(Skip::Encrypted);
    }
    let before_qos = if has_fourth_address { 30 } else { 24usize };
    let length = before_qos + if has_qos { 2 + 4 * usize::from(is_ordered) } else { 0 };
    // An aggregate has a header for each packet. Only the first is read.
    let is_aggregate = has_qos && byte(frame, before_qos)? & 0x80 != 0;
    Ok(length.next_multiple_of(if is_padded { 4 } else { 1 }) + if is_aggregate { 14 } else { 0 })
}

#[inline]
pub(super) fn after(bytes: &[u8], offset: usize) -> Result<&[u8], Skip> {
    bytes.get(offset..).ok_or(Skip::MalformedPacket)
}

#[inline]
pub(super) fn field<const N: usize>(bytes: &[u8], offset: usize) -> Result<[u8; N], Skip> {
    after(bytes, offset)?.first_chunk().copied().ok_or(Skip::MalformedPacket)
}

#[inline]
pub(super) fn byte(bytes: &[u8], offset: usize) -> Result<u8, Skip> {
    field(bytes, offset).map(|[byte]| byte)
}

#[inline]
pub(super) fn short(bytes: &[u8], offset: usize) -> Result<u16, Skip> {
    field(bytes, offset).map(u16::from_be_bytes)
}
