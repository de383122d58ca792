//! Reads and alters the headers of real TCP packets.

use std::net::SocketAddrV4;

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, Ipv4HeaderSlice, TcpHeaderSlice, TcpOptionElement};

pub(super) struct Headers {
    /// From, and to.
    pub ends: [SocketAddrV4; 2],
    pub has_payload: bool,
    pub is_markable: bool,
    pub window: u16,
    /// Set on a SYN: the shift of its sender's later windows.
    pub window_scale: Option<u8>,
}

impl Headers {
    /// `None` unless it is TCP over IPv4. The functions below are only for packets that are.
    pub fn of(packet: &[u8]) -> Option<Self> {
        let ip =
            Ipv4HeaderSlice::from_slice(packet).ok().filter(|ip| ip.protocol() == IpNumber::TCP)?;
        let tcp = TcpHeaderSlice::from_slice(&packet[ip.slice().len()..]).ok()?;
        let scale = |option| {
            if let Ok(TcpOptionElement::WindowScale(shift)) = option { Some(shift) } else { None }
        };
        Some(Self {
            ends: [
                SocketAddrV4::new(ip.source_addr(), tcp.source_port()),
                SocketAddrV4::new(ip.destination_addr(), tcp.destination_port()),
            ],
            has_payload: packet.len() > ip.slice().len() + tcp.slice().len(),
            is_markable: ip.ecn().value() != 0,
            window: tcp.window_size(),
            window_scale: tcp.syn().then(|| tcp.options_iterator().find_map(scale).unwrap_or(0)),
        })
    }
}

fn split(packet: &mut [u8]) -> (&mut [u8], &mut [u8]) {
    packet.split_at_mut(4 * usize::from(packet[0] & 0xf))
}

/// With ECN's "congestion experienced". This one is for any IPv4 packet.
pub(super) fn mark(packet: &mut [u8]) {
    packet[1] |= 3;
    let ip = split(packet).0;
    ip[10..12].fill(0);
    let sum = Sum16BitWords::new().add_slice(ip).ones_complement();
    ip[10..12].copy_from_slice(&sum.to_ne_bytes());
}

pub(super) fn set_window(packet: &mut [u8], window: u16) {
    split(packet).1[14..16].copy_from_slice(&window.to_be_bytes());
    reseal(packet);
}

pub(super) fn readdress(packet: &mut [u8], ends: [SocketAddrV4; 2]) {
    let (ip, tcp) = split(packet);
    for (place, end) in ends.into_iter().enumerate() {
        ip[12 + 4 * place..][..4].copy_from_slice(&end.ip().octets());
        tcp[2 * place..][..2].copy_from_slice(&end.port().to_be_bytes());
    }
    reseal(packet);
}

/// Sums anew, since a packet from a device that offloads checksums has none to adjust.
fn reseal(packet: &mut [u8]) {
    let (ip, tcp) = split(packet);
    let pseudo_header = Sum16BitWords::new()
        .add_slice(&ip[12..20])
        .add_2bytes([0, IpNumber::TCP.0])
        .add_2bytes((tcp.len() as u16).to_be_bytes());
    for (header, place, before) in [(ip, 10, Sum16BitWords::new()), (tcp, 16, pseudo_header)] {
        header[place..][..2].fill(0);
        let sum = before.add_slice(header).ones_complement();
        header[place..][..2].copy_from_slice(&sum.to_ne_bytes());
    }
}

#[cfg(test)]
mod tests {
    use etherparse::{IpEcn, IpHeaders, Ipv4Header, PacketBuilder};

    use super::*;

    fn built(ends: [SocketAddrV4; 2], window: u16, ecn: IpEcn) -> Vec<u8> {
        let [from, to] = ends.map(|end| end.ip().octets());
        let ip = Ipv4Header { ecn, ..Ipv4Header::new(0, 64, IpNumber::TCP, from, to).unwrap() };
        let builder = PacketBuilder::ip(IpHeaders::Ipv4(ip, Default::default()));
        let builder = builder.tcp(ends[0].port(), ends[1].port(), 7, window);
        let mut packet = Vec::new();
        builder.write(&mut packet, b"odd").unwrap();
        packet
    }

    #[test]
    fn an_altered_packet_equals_one_that_was_built_so() {
        let [old, new] =
            [["10.0.2.0:1025", "10.128.2.1:5001"], ["192.0.2.1:20000", "192.0.2.2:7411"]]
                .map(|ends| ends.map(|end| end.parse().unwrap()));
        let mut packet = built(old, 9000, IpEcn::Ect0);
        assert!(Headers::of(&packet).is_some_and(|headers| headers.ends == old
            && headers.is_markable
            && headers.has_payload));
        set_window(&mut packet, 12);
        mark(&mut packet);
        readdress(&mut packet, new);
        assert_eq!(packet, built(new, 12, IpEcn::CongestionExperienced));
    }
}
