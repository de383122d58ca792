//! A packet's headers as an Ethernet frame, with checksums that hold for a payload of zeros.

use std::net::{IpAddr, SocketAddr};

use etherparse::{
    EtherType, Ethernet2Header, IcmpEchoHeader, Icmpv4Header, Icmpv4Type, Icmpv6Header, Icmpv6Type,
    IpEcn, IpNumber, Ipv4Header, Ipv6Header, TcpHeader, TransportHeader, UdpHeader,
};

use crate::model::flow::{TCP, UDP, to_ipv6};
use crate::protocol::transport::{Flags, Segment};

static ZEROS: [u8; 1 << 16] = [0; _];
const TTL: u8 = 64;
const ICMP_HEADER: u16 = 8;

pub(crate) struct CapturedFrame {
    /// Into the run.
    pub seconds: f64,
    pub headers: Vec<u8>,
    pub payload_bytes: u16,
    pub is_dropped: bool,
}

pub(crate) enum Transport {
    /// Its ports and its checksum are filled in.
    Tcp(TcpHeader),
    /// Of that IP protocol.
    Datagram(u8),
}

#[derive(Clone, Copy)]
pub(crate) struct Ecn(IpEcn);

impl Ecn {
    pub fn of(segment: Segment) -> Self {
        Self(match (segment.has(Flags::ECT), segment.has(Flags::CE)) {
            (false, _) => IpEcn::NotEct,
            (true, false) => IpEcn::Ect0,
            (true, true) => IpEcn::CongestionExperienced,
        })
    }
}

pub(crate) struct Packet {
    /// From, and to. Both are of one family.
    pub ends: [SocketAddr; 2],
    /// Counts the packets of its sender.
    pub id: u16,
    pub transport: Transport,
    pub payload_bytes: u16,
}

impl Packet {
    /// `direction` is 0 from the link's first node, and 1 towards it.
    pub fn into_frame(
        self,
        seconds: f64,
        direction: usize,
        Ecn(ecn): Ecn,
        is_dropped: bool,
    ) -> CapturedFrame {
        let Self { ends: [from, to], id, transport, mut payload_bytes } = self;
        let echo = IcmpEchoHeader { id: 1, seq: id };
        let (protocol, mut header) = match transport {
            Transport::Tcp(tcp) => (
                TCP,
                Some(TransportHeader::Tcp(TcpHeader {
                    source_port: from.port(),
                    destination_port: to.port(),
                    ..tcp
                })),
            ),
            Transport::Datagram(UDP) => {
                let (source_port, destination_port) = (from.port(), to.port());
                (
                    UDP,
                    Some(TransportHeader::Udp(UdpHeader {
                        source_port,
                        destination_port,
                        length: 0,
                        checksum: 0,
                    })),
                )
            }
            // A flow of ICMP counts that header as payload.
            Transport::Datagram(protocol @ (1 | 58))
                if payload_bytes >= ICMP_HEADER && (protocol == 58) == from.is_ipv6() =>
            {
                payload_bytes -= ICMP_HEADER;
                let header = match protocol {
                    1 => TransportHeader::Icmpv4(Icmpv4Header::new(Icmpv4Type::EchoRequest(echo))),
                    _ => TransportHeader::Icmpv6(Icmpv6Header::new(Icmpv6Type::EchoRequest(echo))),
                };
                (protocol, Some(header))
            }
            Transport::Datagram(protocol) => (protocol, None),
        };
        let header_bytes = header.as_ref().map_or(0, TransportHeader::header_len) as u16;
        let payload_bytes = payload_bytes.min(u16::MAX - Ipv4Header::MIN_LEN_U16 - header_bytes);
        let (length, payload) = (header_bytes + payload_bytes, &ZEROS[..payload_bytes.into()]);
        if let Some(TransportHeader::Udp(udp)) = &mut header {
            udp.length = length;
        }

        let [source, destination] =
            [direction, 1 - direction].map(|node| [2, 0, 0, 0, 0, 1 + node as u8]);
        let ether_type = if from.is_ipv6() { EtherType::IPV6 } else { EtherType::IPV4 };
        let mut headers = Vec::with_capacity(128);
        headers.extend(Ethernet2Header { source, destination, ether_type }.to_bytes());
        // Only a length could make these fail, and that has been bounded.
        if let (IpAddr::V4(from), IpAddr::V4(to)) = (from.ip(), to.ip()) {
            let ip = Ipv4Header::new(length, TTL, IpNumber(protocol), from.octets(), to.octets());
            let mut ip = Ipv4Header { ecn, identification: id, ..ip.unwrap_or_default() };
            ip.header_checksum = ip.calc_header_checksum();
            header.iter_mut().for_each(|header| drop(header.update_checksum_ipv4(&ip, payload)));
            headers.extend(ip.to_bytes());
        } else {
            let [source, destination] = [from, to].map(|end| to_ipv6(end.ip()).octets());
            let (traffic_class, next_header) = (ecn.value(), IpNumber(protocol));
            let ip = Ipv6Header {
                traffic_class,
                payload_length: length,
                next_header,
                hop_limit: TTL,
                source,
                destination,
                ..Default::default()
            };
            header.iter_mut().for_each(|header| drop(header.update_checksum_ipv6(&ip, payload)));
            headers.extend(ip.to_bytes());
        }
        header.iter().for_each(|header| drop(header.write(&mut headers)));
        CapturedFrame { seconds, headers, payload_bytes, is_dropped }
    }
}
