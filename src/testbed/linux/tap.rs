//! Captures a link of the testbed. The kernel's headers stay as they are, but for the addresses and ports.

use std::net::SocketAddr;

use etherparse::{Ipv4HeaderSlice, TcpHeader};
use foldhash::HashMap;

use crate::base::units::{Clock, Instant};
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::Segment;
use crate::sim::capture::{AddressBook, CapturedFrame, Ecn, Packet, Pending, Transport};
use crate::sim::workload::PlacedFlow;

struct Circuit {
    ends: [SocketAddr; 2],
    protocol: u8,
    header: u16,
    ip_ids: [u16; 2],
}

pub(super) struct Tap {
    link: usize,
    clock: Clock,
    pub book: AddressBook,
    /// By the number of their flow.
    circuits: HashMap<u32, Circuit>,
    /// With its time and its direction. Its fate is its marks, and whether it was dropped.
    pending: Pending<(Packet, Instant, usize, Segment), (Segment, bool)>,
    latest: Instant,
}

impl Tap {
    pub fn new(link: usize, clock: Clock) -> Self {
        Self {
            link,
            clock,
            book: AddressBook::default(),
            circuits: HashMap::default(),
            pending: Pending::new(),
            latest: Instant::START,
        }
    }

    pub fn on_open(&mut self, number: u32, flow: &PlacedFlow) {
        let ends = self.book.claim(flow, flow.start);
        let (protocol, header) = (flow.protocol, flow.datagram_header());
        self.circuits.insert(number, Circuit { ends, protocol, header, ip_ids: [0; 2] });
    }

    pub fn on_end(&mut self, number: u32) {
        if let Some(circuit) = self.circuits.remove(&number) {
            self.book.release(circuit.ends, self.clock.seconds_at(self.latest));
        }
    }

    /// For a packet that a host sends. A datagram has no `bytes`.
    pub fn describe(
        &mut self,
        number: u32,
        side: usize,
        bytes: Option<&[u8]>,
        segment: Segment,
    ) -> Option<Packet> {
        let Circuit { ends, protocol, header, ip_ids } = self.circuits.get_mut(&number)?;
        let (transport, payload_bytes) = match bytes {
            Some(bytes) => {
                let ip = Ipv4HeaderSlice::from_slice(bytes).ok()?;
                let (tcp, payload) = TcpHeader::from_slice(&bytes[ip.slice().len()..]).ok()?;
                (Transport::Tcp(tcp), payload.len() as u16)
            }
            None => (Transport::Datagram(*protocol), segment.size().saturating_sub(*header)),
        };
        ip_ids[side] = ip_ids[side].checked_add(1).unwrap_or(1);
        Some(Packet {
            ends: [ends[side], ends[1 - side]],
            id: ip_ids[side],
            transport,
            payload_bytes,
        })
    }

    /// For a packet that reaches any link. Takes it if that is the one, and returns its ticket.
    pub fn on_arrival(
        &mut self,
        hop: DirectedLinkId,
        now: Instant,
        packet: &mut Option<Packet>,
        segment: Segment,
    ) -> Option<u64> {
        self.latest = now;
        let packet = packet.take_if(|_| hop.link() == self.link)?;
        Some(self.pending.push((packet, now, hop.index() % 2, segment)))
    }

    pub fn settle(&mut self, ticket: u64, segment: Segment, is_dropped: bool) {
        self.pending.settle(ticket, (segment, is_dropped));
    }

    /// Adds the packets whose fate is known or, once the run `is_over`, all.
    pub fn flush(&mut self, frames: &mut Vec<CapturedFrame>, is_over: bool) {
        while let Some(((packet, time, direction, segment), fate)) = self.pending.pop(is_over) {
            let (marked, is_dropped) = fate.unwrap_or((segment, false));
            frames.push(packet.into_frame(
                self.clock.seconds_at(time),
                direction,
                Ecn::of(marked),
                is_dropped,
            ));
        }
    }
}
