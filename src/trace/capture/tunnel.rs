//! Tunnels: GRE (RFC 2784, 2890), ERSPAN, VXLAN (RFC 7348), Geneve (RFC 8926), GTP-U, IP-in-IP and
//! TZSP.

use macro_rules_attribute::apply;

use super::link::{Layer, MAX_LAYERS, after, byte, descend, short};
use crate::base::settings::words;
use crate::model::flow::UDP;
use crate::trace::ends::header_bytes;
use crate::trace::skip::Skip;

const GRE: u8 = 47;
const IPV4_IN_IP: u8 = 4;
const IPV6_IN_IP: u8 = 41;
const VXLAN_PORT: u16 = 4789;
/// Linux's default, which flannel and Cilium keep.
const OLD_VXLAN_PORT: u16 = 8472;
const GENEVE_PORT: u16 = 6081;
const GTP_USER_PORT: u16 = 2152;
const TZSP_PORT: u16 = 37008;
const ERSPAN_1_OR_2: u16 = 0x88be;
const ERSPAN_3: u16 = 0x22eb;
const UDP_HEADER_BYTES: usize = header_bytes::UDP as usize;

#[apply(words)]
pub(in crate::trace) enum Tunnel {
    Gre,
    Erspan,
    Vxlan,
    Geneve,
    Gtp,
    #[strum(serialize = "ipip")]
    IpInIp,
    Tzsp,
}

impl Tunnel {
    /// The tunnel that a UDP port is registered for, and the usual bytes between the UDP header and
    /// the inner IP header.
    #[inline]
    pub fn at_port(port: u16) -> Option<(Self, u16)> {
        match port {
            VXLAN_PORT | OLD_VXLAN_PORT => Some((Self::Vxlan, 22)),
            GENEVE_PORT => Some((Self::Geneve, 22)),
            GTP_USER_PORT => Some((Self::Gtp, 8)),
            TZSP_PORT => Some((Self::Tzsp, 19)),
            _ => None,
        }
    }

    /// Those that an IP protocol carries, which is all that a later fragment shows.
    pub(super) fn carried_by(protocol: u8) -> &'static [Self] {
        match protocol {
            GRE => &[Self::Gre, Self::Erspan],
            IPV4_IN_IP | IPV6_IN_IP => &[Self::IpInIp],
            _ => &[],
        }
    }

    /// Which tunnel an IP packet's payload belongs to, if any. A client may have any of these ports
    /// by chance, so the header must fit too.
    #[inline]
    pub(super) fn of(protocol: u8, payload: &[u8]) -> Option<Self> {
        const GRE_VERSION: u8 = 0x07;
        match (protocol, short(payload, 2).ok()?) {
            (IPV4_IN_IP | IPV6_IN_IP, _) => Some(Self::IpInIp),
            // Version 1 is PPTP, which is encrypted.
            (GRE, _) if payload[1] & GRE_VERSION != 0 => None,
            (GRE, ERSPAN_1_OR_2 | ERSPAN_3) => Some(Self::Erspan),
            (GRE, _) => Some(Self::Gre),
            (UDP, port) => {
                let (tunnel, _) = Self::at_port(port)?;
                matches!(
                    (tunnel, payload.get(UDP_HEADER_BYTES..)?),
                    (Self::Vxlan, [0x08 | 0x88, _, _, _, _, _, _, 0, ..])
                        | (Self::Geneve, [..0x40, _, 0x65, 0x58, ..])
                        | (Self::Geneve, [..0x40, _, 0x08, 0, ..] | [..0x40, _, 0x86, 0xdd, ..])
                        | (Self::Gtp, [0x30..0x40, 0xff, ..])
                        | (Self::Tzsp, [1, 0 | 1, 0, 1, ..])
                )
                .then_some(tunnel)
            }
            _ => None,
        }
    }

    /// The IP packet within.
    pub(super) fn open(self, payload: &[u8]) -> Result<&[u8], Skip> {
        let header = match self {
            Self::Gre | Self::Erspan | Self::IpInIp => payload,
            _ => after(payload, UDP_HEADER_BYTES)?,
        };
        let (layer, length) = match self {
            Self::Gre | Self::Erspan => gre(header)?,
            Self::Vxlan => (Layer::Ethernet, 8),
            Self::Geneve => {
                (Layer::Typed(short(header, 2)?), 8 + 4 * usize::from(byte(header, 0)?))
            }
            Self::Gtp => (Layer::Ip, gtp_header_bytes(header)?),
            Self::IpInIp => (Layer::Ip, 0),
            Self::Tzsp => (Layer::Ethernet, tzsp_header_bytes(header)?),
        };
        descend(layer, after(header, length)?)
    }
}

/// Tags follow the first four bytes, each with a length, up to one that ends them.
fn tzsp_header_bytes(header: &[u8]) -> Result<usize, Skip> {
    const PADDING: u8 = 0;
    const END: u8 = 1;
    let mut length = 4;
    loop {
        length += match byte(header, length)? {
            END => return Ok(length + 1),
            PADDING => 1,
            _ => 2 + usize::from(byte(header, length + 1)?),
        };
    }
}

fn gre(header: &[u8]) -> Result<(Layer, usize), Skip> {
    const CHECKSUM_KEY_AND_SEQUENCE: u8 = 0xb0;
    const SEQUENCE: u8 = 0x10;
    let flags = byte(header, 0)?;
    let length = 4 + 4 * (flags & CHECKSUM_KEY_AND_SEQUENCE).count_ones() as usize;
    Ok(match short(header, 2)? {
        // Type I has neither a sequence number nor a header of its own.
        ERSPAN_1_OR_2 => (Layer::Ethernet, length + if flags & SEQUENCE == 0 { 0 } else { 8 }),
        ERSPAN_3 => {
            (Layer::Ethernet, length + 12 + 8 * usize::from(byte(header, length + 11)? & 1))
        }
        ether_type => (Layer::Typed(ether_type), length),
    })
}

fn gtp_header_bytes(header: &[u8]) -> Result<usize, Skip> {
    const OPTIONAL_FIELDS: u8 = 0x07;
    const EXTENSIONS: u8 = 0x04;
    let flags = byte(header, 0)?;
    let mut length = if flags & OPTIONAL_FIELDS == 0 { 8 } else { 12 };
    // Each extension begins with its length in words, and ends with the type of the next.
    for _ in 0..MAX_LAYERS {
        if flags & EXTENSIONS == 0 || byte(header, length - 1)? == 0 {
            return Ok(length);
        }
        length += 4 * usize::from(byte(header, length)?);
    }
    Err(Skip::TooDeep)
}
