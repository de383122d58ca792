//! A frame's IP and transport headers, as a plain value. Sizes come from the headers, never from
//! how much was captured.

use etherparse::{Ipv6ExtensionSlice, LaxIpSlice};

use super::{Frame, link};
use crate::flow::{TCP, UDP};
use crate::trace::ends::{Ends, mapped};
use crate::trace::tally::Skip;

const IPV6_HEADER_BYTES: u32 = 40;
const TCP_HEADER_BYTES: u32 = 20;
/// Through the flags, which is all that is needed of it.
const TCP_BYTES_READ: usize = 14;
const UDP_HEADER_BYTES: u32 = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::trace) struct Packet {
    /// Nanoseconds of Unix time.
    pub time: i64,
    pub ends: Ends,
    pub payload_bytes: u32,
    /// These three are 0 for anything but TCP.
    pub seq: u32,
    pub ack: u32,
    pub flags: u8,
}

pub(in crate::trace) struct Decoded<'a> {
    pub packet: Packet,
    /// As much of a UDP datagram's payload as was captured.
    pub payload: &'a [u8],
}

#[inline]
pub(in crate::trace) fn decode<'a>(frame: &Frame<'a>) -> Result<Decoded<'a>, Skip> {
    let bytes = link::ip_packet(frame.link_type, frame.data)?;
    let link_header_bytes = (frame.data.len() - bytes.len()) as u32;
    let ip = Ip::parse(bytes, frame.length.saturating_sub(link_header_bytes))
        .ok_or(Skip::MalformedPacket)?;
    let ends = Ends { addresses: ip.addresses, ports: [0, 0], protocol: ip.protocol };
    let mut packet = Packet {
        time: frame.time.unwrap_or(0),
        ends,
        payload_bytes: ip.payload_bytes,
        ..Packet::default()
    };
    let mut payload = &[][..];
    match ip.protocol {
        TCP | UDP if ip.is_later_fragment => return Err(Skip::LaterFragment),
        TCP => read_tcp(&ip, &mut packet).ok_or(Skip::MalformedPacket)?,
        UDP => payload = read_udp(&ip, &mut packet).ok_or(Skip::MalformedPacket)?,
        _ => {}
    }
    Ok(Decoded { packet, payload })
}

struct Ip<'a> {
    addresses: [u128; 2],
    protocol: u8,
    /// After all IP headers.
    payload_bytes: u32,
    payload: &'a [u8],
    is_fragment: bool,
    is_later_fragment: bool,
}

impl<'a> Ip<'a> {
    /// Segmentation offload leaves the length field 0. Then `wire_bytes` stands in for it.
    #[inline]
    fn parse(bytes: &'a [u8], wire_bytes: u32) -> Option<Self> {
        let (slice, None) = LaxIpSlice::from_slice(bytes).ok()? else { return None };
        let (addresses, stated_bytes, is_later_fragment) = match &slice {
            LaxIpSlice::Ipv4(ip) => {
                let header = ip.header();
                let addresses = [header.source(), header.destination()]
                    .map(|address| mapped(u32::from_be_bytes(address)));
                (addresses, header.total_len().into(), header.fragments_offset().value() != 0)
            }
            LaxIpSlice::Ipv6(ip) => {
                let header = ip.header();
                let is_later = |extension| matches!(extension, Ipv6ExtensionSlice::Fragment(fragment) if fragment.fragment_offset().value() != 0);
                let stated_bytes = match u32::from(header.payload_length()) {
                    0 => 0,
                    length => IPV6_HEADER_BYTES + length,
                };
                let addresses = [header.source(), header.destination()].map(u128::from_be_bytes);
                (addresses, stated_bytes, ip.extensions().clone().into_iter().any(is_later))
            }
        };
        let payload = slice.payload();
        let header_bytes = payload.payload.as_ptr().addr() - bytes.as_ptr().addr();
        let total_bytes = if stated_bytes == 0 { wire_bytes } else { stated_bytes };
        Some(Self {
            addresses,
            protocol: payload.ip_number.0,
            payload_bytes: total_bytes.checked_sub(header_bytes as u32)?,
            payload: payload.payload,
            is_fragment: payload.fragmented,
            is_later_fragment,
        })
    }
}

/// Read here, since `etherparse` refuses a header whose options were not captured.
#[inline]
fn read_tcp(ip: &Ip<'_>, packet: &mut Packet) -> Option<()> {
    let &[s0, s1, d0, d1, q0, q1, q2, q3, a0, a1, a2, a3, offset, flags]: &[u8; TCP_BYTES_READ] =
        ip.payload.first_chunk()?;
    let header_bytes =
        Some(4 * u32::from(offset >> 4)).filter(|bytes| *bytes >= TCP_HEADER_BYTES)?;
    packet.ends.ports = [u16::from_be_bytes([s0, s1]), u16::from_be_bytes([d0, d1])];
    packet.payload_bytes = ip.payload_bytes.checked_sub(header_bytes)?;
    (packet.seq, packet.ack) =
        (u32::from_be_bytes([q0, q1, q2, q3]), u32::from_be_bytes([a0, a1, a2, a3]));
    packet.flags = flags;
    Some(())
}

#[inline]
fn read_udp<'a>(ip: &Ip<'a>, packet: &mut Packet) -> Option<&'a [u8]> {
    let (&[s0, s1, d0, d1, l0, l1, _, _], payload) = ip.payload.split_first_chunk()?;
    packet.ends.ports = [u16::from_be_bytes([s0, s1]), u16::from_be_bytes([d0, d1])];
    // The first fragment knows the size of the whole datagram.
    let length =
        if ip.is_fragment { u16::from_be_bytes([l0, l1]).into() } else { ip.payload_bytes };
    packet.payload_bytes = length.checked_sub(UDP_HEADER_BYTES)?;
    Some(payload)
}
