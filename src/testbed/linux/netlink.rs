//! Sets up the devices and the routes of one namespace.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::Ipv4Addr;

use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteMetric, RouteProtocol,
    RouteScope, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

pub(super) const LOOPBACK: u32 = 1;
const LOCAL_TABLE: u8 = 255;

pub(super) struct Netlink(pub File);

impl Netlink {
    pub fn bring_up(&mut self, device: u32, attributes: Vec<LinkAttribute>) -> io::Result<()> {
        let mut link = LinkMessage::default();
        link.header.index = device;
        link.header.flags = LinkFlags::Up;
        link.header.change_mask = LinkFlags::Up;
        link.attributes = attributes;
        self.request(RouteNetlinkMessage::SetLink(link))
    }

    pub fn add_address(&mut self, device: u32, own: Ipv4Addr) -> io::Result<()> {
        let mut address = AddressMessage::default();
        let header = &mut address.header;
        (header.family, header.prefix_len, header.index) = (AddressFamily::Inet, 32, device);
        address.attributes = vec![AddressAttribute::Local(own.into())];
        self.request(RouteNetlinkMessage::NewAddress(address))
    }

    /// A route to [`LOOPBACK`] makes all its addresses the host's own.
    pub fn add_route(
        &mut self,
        (first, length): (Ipv4Addr, u8),
        device: u32,
        metrics: Vec<RouteMetric>,
    ) -> io::Result<()> {
        let mut route = RouteMessage::default();
        let header = &mut route.header;
        header.address_family = AddressFamily::Inet;
        header.destination_prefix_length = length;
        header.protocol = RouteProtocol::Static;
        (header.table, header.scope, header.kind) = match device {
            LOOPBACK => (LOCAL_TABLE, RouteScope::Host, RouteType::Local),
            _ => (RouteHeader::RT_TABLE_MAIN, RouteScope::Link, RouteType::Unicast),
        };
        route.attributes = vec![
            RouteAttribute::Destination(RouteAddress::Inet(first)),
            RouteAttribute::Oif(device),
            RouteAttribute::Metrics(metrics),
        ];
        self.request(RouteNetlinkMessage::NewRoute(route))
    }

    fn request(&mut self, request: RouteNetlinkMessage) -> io::Result<()> {
        let (mut message, mut bytes) = (NetlinkMessage::from(request), [0; 1024]);
        message.header.flags = NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE;
        message.finalize();
        message.serialize(&mut bytes[..message.buffer_len()]);
        self.0.write_all(&bytes[..message.buffer_len()])?;
        let length = self.0.read(&mut bytes)?;
        let reply = NetlinkMessage::<RouteNetlinkMessage>::deserialize(&bytes[..length]);
        match reply.map_err(io::Error::other)?.payload {
            NetlinkPayload::Error(error) if error.code.is_some() => Err(error.to_io()),
            _ => Ok(()),
        }
    }
}
