//! Gives each flow of a capture the trace's addresses and ports, or makes up those that it lacks.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use foldhash::HashMap;

use crate::base::units::human;
use crate::model::flow::{QUIC_PORT, TCP, UDP, to_ipv6};
use crate::model::outcome::{Warning, WarningCode};
use crate::sim::workload::{GivenEnds, PlacedFlow};

/// The discard service, whose payload no tool expects to mean anything.
const USUAL_PORT: u16 = 9;
/// Above Linux's own range, where Wireshark knows of no protocol.
const PORTS: std::ops::RangeInclusive<u16> = 61_000..=62_999;
/// Openers are in 10/8, and responders in 198.18/15, which is for tests.
const FIRST_ADDRESSES: [u32; 2] = [0x0a00_0001, 0xc612_0001];
const ADDRESS_COUNTS: [u64; 2] = [0xff_fffe, 0x1_fffe];
/// 2001:db8::/32, which is for examples.
const IPV6_PREFIX: u128 = 0x2001_0db8 << 96;
const MIN_SWEPT: usize = 1024;

#[derive(Default)]
pub(crate) struct AddressBook {
    /// The ends of TCP connections in order, and the second until which each pair is taken.
    taken: HashMap<[SocketAddr; 2], f64>,
    sweep_at: usize,
    claims: u64,
    /// The flows that could not have their own ports.
    moved: u64,
}

impl AddressBook {
    /// The opener's, then the responder's. Two TCP connections never have the same at once.
    pub fn claim(&mut self, flow: &PlacedFlow, now: f64) -> [SocketAddr; 2] {
        let GivenEnds { addresses, ports } =
            flow.given_ends.as_deref().copied().unwrap_or_default();
        let is_ipv6 = addresses.iter().flatten().any(IpAddr::is_ipv6);
        let in_family = |address: IpAddr| if is_ipv6 { to_ipv6(address).into() } else { address };
        let made_up = |side: usize, number: u64| {
            let bits = FIRST_ADDRESSES[side] + (number % ADDRESS_COUNTS[side]) as u32;
            if is_ipv6 {
                Ipv6Addr::from_bits(IPV6_PREFIX | u128::from(bits)).into()
            } else {
                IpAddr::from(Ipv4Addr::from_bits(bits))
            }
        };
        let port = |number: u64| PORTS.start() + (number % PORTS.len() as u64) as u16;
        let usual =
            if flow.protocol == UDP && flow.is_controlled() { QUIC_PORT } else { USUAL_PORT };
        let address = |side: usize, number: u64| {
            addresses[side].map_or_else(|| made_up(side, number), in_family)
        };
        let mut ends = [
            SocketAddr::new(address(0, self.claims), ports[0].unwrap_or(port(self.claims))),
            SocketAddr::new(address(1, flow.group.into()), ports[1].unwrap_or(usual)),
        ];
        self.claims += 1;
        if flow.protocol != TCP {
            return ends;
        }
        for attempt in 0.. {
            if self.taken.get(&in_order(ends)).is_none_or(|&until| until < now) {
                break;
            }
            self.moved += u64::from(attempt == 0 && ports[0].is_some());
            ends[0].set_port(port(self.claims + attempt));
            if attempt >= PORTS.len() as u64 {
                ends[0].set_ip(made_up(0, self.claims + attempt));
            }
        }
        if self.taken.len() >= self.sweep_at {
            self.taken.retain(|_, until| *until >= now);
            self.sweep_at = MIN_SWEPT + 2 * self.taken.len();
        }
        self.taken.insert(in_order(ends), f64::INFINITY);
        ends
    }

    /// `until` allows for its closing packets.
    pub fn release(&mut self, ends: [SocketAddr; 2], until: f64) {
        self.taken.entry(in_order(ends)).and_modify(|own| *own = until);
    }

    pub fn warning(&self) -> Option<Warning> {
        let flows = human::counted(self.moved, "flow");
        let message = format!(
            "in the capture, {flows} got another source port, as a connection with the same ends was still open"
        );
        (self.moved > 0).then(|| Warning::new(WarningCode::OtherPorts, message))
    }
}

fn in_order([one, other]: [SocketAddr; 2]) -> [SocketAddr; 2] {
    [one.min(other), one.max(other)]
}
