//! A frame's IP and transport headers, as a plain value. Sizes come from the headers, never from
//! how much was captured.

use std::hash::BuildHasher;

use etherparse::{Ipv6ExtensionSlice, LaxIpSlice};
use foldhash::fast::FixedState;

use super::Frame;
use super::link::{self, MAX_LAYERS, Sighting};
use super::tunnel::Tunnel;
use crate::model::flow::{TCP, UDP};
use crate::trace::ends::tcp_flag::SYN;
use crate::trace::ends::{Ends, header_bytes, mapped};
use crate::trace::sides::Tag;
use crate::trace::skip::Skip;

const DONT_FRAGMENT: u16 = 0x4000;
/// Through the flags, which is all that is needed of it.
const TCP_BYTES_READ: usize = 14;
/// Enough to get past a QUIC connection's id or an RTP header, to bytes that differ in each packet.
const DIGESTED_BYTES: usize = 28;
/// ARP, LLDP and their kind fit in this. More in a tunnel is traffic, though not IP.
const MAX_CONTROL_FRAME_BYTES: u32 = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::trace) struct Packet {
    /// Nanoseconds of Unix time.
    pub time: i64,
    pub ends: Ends,
    /// Of the sender and the receiver.
    pub tags: [Tag; 2],
    pub payload_bytes: u32,
    /// These are 0 for anything but TCP.
    pub seq: u32,
    pub ack: u32,
    pub flags: u8,
    pub header_bytes: u8,
    pub window: u16,
    /// From the options of a SYN.
    pub offered_mss: u16,
    pub scale: WindowScale,
    pub quic: Quic,
    /// IPv4's identification, or that of an IPv6 fragment.
    pub id: u32,
    pub piece: Piece,
    /// Whether it belongs to a tunnel that was not opened.
    pub is_tunnel: bool,
    /// The outer headers of the tunnels that were opened.
    pub tunnel_bytes: u16,
    /// Of the start of a datagram's payload. 0 for TCP, and if too little was captured.
    pub digest: u32,
    /// As in [`Sighting`].
    pub point: u32,
    /// Which of the captures it is from.
    pub file: u16,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::trace) enum Piece {
    #[default]
    Whole,
    /// With the bytes that follow its IP header.
    First(u16),
    /// With its offset. It has no ports.
    Later(u16),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::trace) enum WindowScale {
    /// The options were not captured.
    #[default]
    Unknown,
    Absent,
    Shift(u8),
}

/// Whether a datagram is QUIC (RFC 9000, section 17).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::trace) enum Quic {
    #[default]
    No,
    /// It has the one bit that a short header shows, or its payload was not captured.
    Perhaps,
    /// It has a long header of a known version, as in a handshake.
    Opening,
}

impl Packet {
    /// Most packets are whole TCP or UDP in IPv4 without options. Reading one in place spares the
    /// copies of [`Ip`]. Returns its IP bytes, or `None` for any other.
    #[inline(always)]
    pub fn read_if_plain(&mut self, frame: &Frame<'_>) -> Option<u32> {
        let (bytes, Sighting { tags, point }) = locate(frame).ok()?;
        let (header, rest) = bytes.split_first_chunk::<{ header_bytes::IPV4 as usize }>()?;
        let short = |offset: usize| u16::from_be_bytes([header[offset], header[offset + 1]]);
        let address = |offset: usize| {
            mapped(u32::from_be_bytes([0, 1, 2, 3].map(|byte| header[offset + byte])))
        };
        let (total_bytes, protocol) = (u32::from(short(2)), header[9]);
        if header[0] != 0x45 || short(6) & !DONT_FRAGMENT != 0 {
            return None;
        }
        *self = Self {
            time: frame.time?,
            ends: Ends { addresses: [address(12), address(16)], ports: [0, 0], protocol },
            tags,
            point,
            payload_bytes: total_bytes.checked_sub(header_bytes::IPV4.into())?,
            id: short(4).into(),
            ..Self::default()
        };
        let payload = &rest[..rest.len().min(self.payload_bytes as usize)];
        match protocol {
            TCP => read_tcp(payload, self),
            UDP if Tunnel::of(protocol, payload).is_none() => read_udp(payload, self).map(drop),
            _ => None,
        }
        .map(|()| total_bytes)
    }
}

#[inline(always)]
fn locate<'a>(frame: &Frame<'a>) -> Result<(&'a [u8], Sighting), Skip> {
    let (bytes, mut seen) = link::ip_packet(frame.link_type, frame.data)?;
    if seen.tags[0] == seen.tags[1] {
        seen.tags = [frame.interface.map_or(Tag::NONE, Tag::capture_interface), Tag::NONE];
    }
    seen.point ^= frame.interface.map_or(0, |number| (number + 1) << 14);
    Ok((bytes, seen))
}

/// A piece of a UDP datagram.
pub(in crate::trace) struct Fragment<'a> {
    /// The same for all pieces of one.
    pub key: ([u128; 2], u32),
    pub offset: u16,
    pub is_last: bool,
    pub data: &'a [u8],
    pub is_cut: bool,
}

/// An IP header, and what was captured behind it.
pub(in crate::trace) struct Ip<'a> {
    pub total_bytes: u32,
    packet: Packet,
    has_more_fragments: bool,
    /// `None` if its extension headers are cut short.
    payload: Option<&'a [u8]>,
}

impl<'a> Ip<'a> {
    pub fn outermost(frame: &Frame<'a>) -> Result<Self, Skip> {
        let (bytes, Sighting { tags, point }) = locate(frame)?;
        let link_header_bytes = (frame.data.len() - bytes.len()) as u32;
        let mut ip = Self::parse(bytes, frame.length.saturating_sub(link_header_bytes))?;
        (ip.packet.time, ip.packet.tags, ip.packet.point) = (frame.time.unwrap_or(0), tags, point);
        Ok(ip)
    }

    /// Segmentation offload leaves the length field 0. Then `wire_bytes` stands in for it.
    fn parse(bytes: &'a [u8], wire_bytes: u32) -> Result<Self, Skip> {
        let (slice, fault) = LaxIpSlice::from_slice(bytes).map_err(|_| Skip::MalformedPacket)?;
        let (addresses, stated_bytes, (id, offset, has_more_fragments)) = match &slice {
            LaxIpSlice::Ipv4(ip) => {
                let header = ip.header();
                let addresses = [header.source(), header.destination()]
                    .map(|address| mapped(u32::from_be_bytes(address)));
                let offset = header.fragments_offset().value();
                let fragment = (header.identification().into(), offset, header.more_fragments());
                (addresses, header.total_len().into(), fragment)
            }
            LaxIpSlice::Ipv6(ip) => {
                let header = ip.header();
                let fragment =
                    ip.extensions().clone().into_iter().find_map(|extension| match extension {
                        Ipv6ExtensionSlice::Fragment(header) => Some((
                            header.identification(),
                            header.fragment_offset().value(),
                            header.more_fragments(),
                        )),
                        _ => None,
                    });
                let length = u32::from(header.payload_length());
                let stated_bytes =
                    if length > 0 { u32::from(header_bytes::IPV6) + length } else { 0 };
                let addresses = [header.source(), header.destination()].map(u128::from_be_bytes);
                (addresses, stated_bytes, fragment.unwrap_or_default())
            }
        };
        let payload = slice.payload();
        let total_bytes = if stated_bytes == 0 { wire_bytes } else { stated_bytes };
        let payload_bytes = total_bytes.checked_sub(offset_of(payload.payload, bytes));
        let packet = Packet {
            ends: Ends { addresses, ports: [0, 0], protocol: payload.ip_number.0 },
            payload_bytes: payload_bytes.unwrap_or(0),
            id,
            piece: match (payload.fragmented, offset) {
                (false, _) => Piece::Whole,
                (true, 0) => Piece::First(payload_bytes.unwrap_or(0) as u16),
                (true, _) => Piece::Later(8 * offset),
            },
            ..Packet::default()
        };
        let payload = (fault.is_none() && payload_bytes.is_some()).then_some(payload.payload);
        Ok(Self { total_bytes, packet, has_more_fragments, payload })
    }

    pub fn udp_fragment(&self) -> Option<Fragment<'a>> {
        let Packet { ends, id, piece, payload_bytes, .. } = self.packet;
        let data = self.payload.filter(|_| ends.protocol == UDP && piece != Piece::Whole)?;
        Some(Fragment {
            key: (ends.addresses, id),
            offset: if let Piece::Later(offset) = piece { offset } else { 0 },
            is_last: !self.has_more_fragments,
            data,
            is_cut: data.len() < payload_bytes as usize,
        })
    }

    /// The packet within any of `tunnels`, and as much of its TCP or UDP payload as was captured. A
    /// tunnel whose contents cannot be read, as when the snap length hides them, stays closed.
    pub fn decode(self, tunnels: &[Tunnel]) -> Result<(Packet, &'a [u8]), Skip> {
        self.decode_layers(tunnels, &mut |_| {})
    }

    /// Likewise, and shows each IP header on the way in.
    pub fn decode_layers(
        mut self,
        tunnels: &[Tunnel],
        see: &mut dyn FnMut(&Packet),
    ) -> Result<(Packet, &'a [u8]), Skip> {
        let mut outer = Err(Skip::MalformedPacket);
        see(&self.packet);
        for _ in 0..MAX_LAYERS {
            let Ok((packet, data)) = self.transport(tunnels) else {
                return outer.or(self.transport(tunnels));
            };
            let payload = self.payload.unwrap_or_default();
            let tunnel = Tunnel::of(packet.ends.protocol, payload)
                .filter(|_| !matches!(packet.piece, Piece::Later(_)));
            outer = Ok((Packet { is_tunnel: tunnel.is_some(), ..packet }, data));
            let Some(tunnel) = tunnel.filter(|tunnel| tunnels.contains(tunnel)) else {
                return outer;
            };
            let inner = match tunnel.open(payload) {
                Err(Skip::NotIp) if self.total_bytes <= MAX_CONTROL_FRAME_BYTES => {
                    return Err(Skip::NotIp);
                }
                Err(_) => return outer,
                Ok(inner) => inner,
            };
            let inner_bytes = self.packet.payload_bytes.saturating_sub(offset_of(inner, payload));
            let Ok(mut opened) = Self::parse(inner, inner_bytes) else { return outer };
            let headers = (self.total_bytes - inner_bytes).min(u16::MAX.into()) as u16;
            let Packet { time, tags, point, tunnel_bytes, .. } = packet;
            let tunnel_bytes = tunnel_bytes.saturating_add(headers);
            opened.packet = Packet { time, tags, point, tunnel_bytes, ..opened.packet };
            see(&opened.packet);
            if opened.is_counted_with_its_first_fragment(tunnels) {
                return Err(Skip::LaterFragment);
            }
            self = opened;
        }
        Err(Skip::TooDeep)
    }

    /// The first fragment tells the size of a whole UDP datagram, and of a tunnel's inner packet.
    fn is_counted_with_its_first_fragment(&self, tunnels: &[Tunnel]) -> bool {
        let protocol = self.packet.ends.protocol;
        matches!(self.packet.piece, Piece::Later(_))
            && (protocol == UDP || Tunnel::carried_by(protocol).iter().any(|t| tunnels.contains(t)))
    }

    fn transport(&self, tunnels: &[Tunnel]) -> Result<(Packet, &'a [u8]), Skip> {
        let (mut packet, payload) = (self.packet, self.payload.ok_or(Skip::MalformedPacket)?);
        let data = match (packet.piece, packet.ends.protocol) {
            _ if self.is_counted_with_its_first_fragment(tunnels) => {
                return Err(Skip::LaterFragment);
            }
            // Its offset tells it from the other fragments of its packet.
            (Piece::Later(offset), _) => {
                packet.digest = offset.into();
                Some(&[][..])
            }
            (_, TCP) => read_tcp(payload, &mut packet)
                .map(|()| payload.get(packet.header_bytes.into()..).unwrap_or_default()),
            (_, UDP) => read_udp(payload, &mut packet),
            _ => {
                packet.digest = digest(payload);
                Some(&[][..])
            }
        };
        data.map(|data| (packet, data)).ok_or(Skip::MalformedPacket)
    }
}

#[inline]
fn digest(payload: &[u8]) -> u32 {
    let head = payload.first_chunk::<DIGESTED_BYTES>();
    head.map_or(0, |head| FixedState::default().hash_one(head) as u32 | 1)
}

#[inline]
fn offset_of(part: &[u8], whole: &[u8]) -> u32 {
    (part.as_ptr().addr() - whole.as_ptr().addr()) as u32
}

/// Read here, since `etherparse` refuses a header whose options were not captured.
#[inline(always)]
fn read_tcp(header: &[u8], packet: &mut Packet) -> Option<()> {
    let &[s0, s1, d0, d1, q0, q1, q2, q3, a0, a1, a2, a3, offset, flags]: &[u8; TCP_BYTES_READ] =
        header.first_chunk()?;
    let header_bytes =
        Some(4 * u32::from(offset >> 4)).filter(|bytes| *bytes >= u32::from(header_bytes::TCP))?;
    packet.ends.ports = [u16::from_be_bytes([s0, s1]), u16::from_be_bytes([d0, d1])];
    packet.payload_bytes = packet.payload_bytes.checked_sub(header_bytes)?;
    (packet.seq, packet.ack) =
        (u32::from_be_bytes([q0, q1, q2, q3]), u32::from_be_bytes([a0, a1, a2, a3]));
    (packet.flags, packet.header_bytes) = (flags, header_bytes as u8);
    packet.window = link::short(header, TCP_BYTES_READ).unwrap_or(0);
    if flags & SYN != 0 {
        (packet.offered_mss, packet.scale) = read_syn_options(header, header_bytes as usize);
    }
    Some(())
}

#[inline(never)]
fn read_syn_options(header: &[u8], header_bytes: usize) -> (u16, WindowScale) {
    const MAX_SHIFT: u8 = 14;
    let options =
        header.get(usize::from(header_bytes::TCP)..header_bytes.min(header.len())).unwrap_or(&[]);
    let (mut rest, mut mss) = (options, 0);
    let mut scale =
        if header.len() >= header_bytes { WindowScale::Absent } else { WindowScale::Unknown };
    // `etherparse` stops at the first option that it does not know.
    loop {
        let length = match *rest {
            [1, ..] => 1,
            [2, 4, high, low, ..] => {
                mss = u16::from_be_bytes([high, low]);
                4
            }
            [3, 3, shift, ..] => {
                scale = WindowScale::Shift(shift.min(MAX_SHIFT));
                3
            }
            [2..=255, length @ 2..=255, ..] => length.into(),
            _ => return (mss, scale),
        };
        rest = rest.get(length..).unwrap_or(&[]);
    }
}

#[inline]
fn quic_of(payload: &[u8]) -> Quic {
    match payload {
        // Versions 1 and 2, the drafts, and Google's and Facebook's own.
        [0xc0..=0xff, 0, 0, 0, 1, ..]
        | [0xc0..=0xff, 0x6b, 0x33, 0x43, 0xcf, ..]
        | [0xc0..=0xff, 0xff, 0, 0, ..]
        | [0xc0..=0xff, b'Q' | b'T', b'0', ..]
        | [0xc0..=0xff, 0xfa, 0xce, 0xb0, ..]
        | [0x09 | 0x0d, _, _, _, _, _, _, _, _, b'Q', b'0', ..] => Quic::Opening,
        [] | [0x40..=0x7f | 0xc0..=0xff, ..] => Quic::Perhaps,
        _ => Quic::No,
    }
}

#[inline]
fn read_udp<'a>(datagram: &'a [u8], packet: &mut Packet) -> Option<&'a [u8]> {
    let (&[s0, s1, d0, d1, l0, l1, _, _], payload) = datagram.split_first_chunk()?;
    packet.ends.ports = [u16::from_be_bytes([s0, s1]), u16::from_be_bytes([d0, d1])];
    // The first fragment knows the size of the whole datagram.
    let length = match packet.piece {
        Piece::Whole => packet.payload_bytes,
        _ => u16::from_be_bytes([l0, l1]).into(),
    };
    packet.payload_bytes = length.checked_sub(header_bytes::UDP.into())?;
    (packet.quic, packet.digest) = (quic_of(payload), digest(payload));
    Some(payload)
}
