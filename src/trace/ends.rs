//! The addresses and ports of a conversation, and the guess at who opened it.

use std::net::{IpAddr, Ipv6Addr};

use crate::model::flow::{Flow, TCP, UDP};
use crate::protocol::transport::TcpSettings;

pub(crate) mod tcp_flag {
    pub const FIN: u8 = 0x01;
    pub const SYN: u8 = 0x02;
    pub const RST: u8 = 0x04;
    pub const PSH: u8 = 0x08;
    pub const ACK: u8 = 0x10;
}

/// Without options or extensions.
pub(super) mod header_bytes {
    pub const IPV4: u8 = 20;
    pub const IPV6: u8 = 40;
    pub const TCP: u8 = 20;
    pub const UDP: u8 = 8;
    pub const TCP_TIMESTAMPS: u8 = 12;
}

/// Side 0 is the source, until [`Self::canonical`] puts the sides in an order of their own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Ends {
    /// IPv4 addresses are mapped into IPv6.
    pub addresses: [u128; 2],
    pub ports: [u16; 2],
    pub protocol: u8,
}

/// An IPv4 address as [`Ends`] holds it.
#[inline]
pub(super) fn mapped(address: u32) -> u128 {
    0xffff << 32 | u128::from(address)
}

/// Whether an address is of a kind that is used only within one network.
pub(super) fn is_private(address: u128) -> bool {
    match Ipv6Addr::from_bits(address).to_canonical() {
        // The last is the range for carrier-grade NAT.
        IpAddr::V4(v4) => v4.is_private() || v4.is_link_local() || v4.to_bits() >> 22 == 0x191,
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
    }
}

impl Ends {
    /// The same for both directions, with the side that the source has in it.
    #[inline]
    pub fn canonical(self) -> (Self, usize) {
        let Self { addresses: [src, dst], ports: [src_port, dst_port], protocol } = self;
        if (src, src_port) <= (dst, dst_port) {
            (self, 0)
        } else {
            (Self { addresses: [dst, src], ports: [dst_port, src_port], protocol }, 1)
        }
    }

    pub fn has_ports(&self) -> bool {
        matches!(self.protocol, TCP | UDP)
    }

    pub fn address(&self, side: usize) -> IpAddr {
        Ipv6Addr::from_bits(self.addresses[side]).to_canonical()
    }

    pub fn ip_header_bytes(&self) -> u8 {
        let is_ipv6 = self.addresses[0] >> 32 != 0xffff && self.addresses[0] != 0;
        if is_ipv6 { header_bytes::IPV6 } else { header_bytes::IPV4 }
    }

    /// Makes the outer headers of a flow's tunnels part of each packet's load.
    pub fn add_tunnel_headers(&self, tunnel_bytes: u16, flow: &mut Flow) {
        if tunnel_bytes > 0 {
            let transport = match self.protocol {
                TCP => header_bytes::TCP + header_bytes::TCP_TIMESTAMPS,
                UDP => header_bytes::UDP,
                _ => 0,
            };
            let inner = flow.own.header.unwrap_or((self.ip_header_bytes() + transport).into());
            flow.own.header = Some(inner.saturating_add(tunnel_bytes).min(TcpSettings::MAX_HEADER));
        }
    }

    /// Where nothing better is known: servers listen on low ports, and clients use high ones.
    pub fn likely_opener(&self, first_sender: usize) -> usize {
        match self.ports[0].cmp(&self.ports[1]) {
            std::cmp::Ordering::Less => 1,
            std::cmp::Ordering::Greater => 0,
            std::cmp::Ordering::Equal => first_sender,
        }
    }

    /// A flow between these ends, given each side's payload and packets.
    pub fn flow(&self, opener: usize, payload: [u64; 2], packets: [Option<u64>; 2]) -> Flow {
        let port = |side: usize| self.has_ports().then_some(self.ports[side]);
        let responder = 1 - opener;
        Flow {
            reverse_bytes: payload[responder].min(Flow::MAX_BYTES),
            src: Some(self.address(opener)),
            dst: Some(self.address(responder)),
            src_port: port(opener),
            dst_port: port(responder),
            protocol: self.protocol,
            packets: packets[opener].map(|packets| packets.min(Flow::MAX_BYTES)),
            reverse_packets: packets[responder].map(|packets| packets.min(Flow::MAX_BYTES)),
            ..Flow::new(0.0, payload[opener].min(Flow::MAX_BYTES))
        }
    }
}
