//! Estimates a connection's payload from the IP bytes and packets that an exporter counted.

use crate::model::flow::{QUIC_PORT, TCP, UDP};
use crate::trace::ends::tcp_flag::{PSH, SYN};
use crate::trace::ends::{Ends, header_bytes};

/// Stands in where packets were not counted.
const FULL_PACKET_BYTES: u64 = 1500;
const TIMESTAMP_OPTION_BYTES: u64 = header_bytes::TCP_TIMESTAMPS as u64;
const SYN_OPTION_BYTES: u64 = crate::protocol::transport::SYN_OPTION_BYTES as u64;
/// Three SACK blocks, with their kind, length and padding.
const SACK_OPTION_BYTES: u64 = 28;

const QUIC_ACK_BYTES: u64 = crate::protocol::transport::QUIC_ACK_BYTES as u64;

/// What one side sent.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Counted {
    pub bytes: u64,
    pub packets: u64,
    pub flags: u8,
}

impl Counted {
    fn packets_or_guess(&self) -> u64 {
        if self.packets > 0 { self.packets } else { self.bytes.div_ceil(FULL_PACKET_BYTES) }
    }

    fn has_mean_size_below(&self, bytes: u64) -> bool {
        self.bytes < self.packets.saturating_mul(bytes)
    }
}

/// For TCP in which one side only acknowledged: whether that side sent SACK blocks.
pub(super) fn has_sacks(ends: &Ends, sides: [Counted; 2]) -> Option<bool> {
    let payload = payload(ends, sides);
    let acks = sides[payload.iter().position(|&bytes| bytes == 0)?];
    let bare_bytes = acks.packets.saturating_mul(tcp_header_bytes(ends, sides));
    let is_whole = ends.protocol == TCP
        && payload != [0, 0]
        && sides.iter().all(|side| side.packets > 0 && side.flags & SYN != 0);
    // A SYN has more options, which vary.
    let syn_options = SYN_OPTION_BYTES + TIMESTAMP_OPTION_BYTES - 1;
    is_whole.then(|| acks.bytes > bare_bytes.saturating_add(syn_options))
}

/// Most stacks put a timestamp on every packet; a side of smaller packets shows one that does not.
fn tcp_header_bytes(ends: &Ends, sides: [Counted; 2]) -> u64 {
    let stamped = u64::from(ends.ip_header_bytes() + header_bytes::TCP) + TIMESTAMP_OPTION_BYTES;
    let is_unstamped = sides.iter().any(|side| side.has_mean_size_below(stamped));
    if is_unstamped { stamped - TIMESTAMP_OPTION_BYTES } else { stamped }
}

/// On each packet.
pub(super) fn usual_bytes(ends: &Ends) -> u64 {
    u64::from(ends.ip_header_bytes())
        + match ends.protocol {
            TCP => u64::from(header_bytes::TCP) + TIMESTAMP_OPTION_BYTES,
            UDP => header_bytes::UDP.into(),
            _ => 0,
        }
}

/// Retransmissions stay in the estimate.
pub(super) fn payload(ends: &Ends, sides: [Counted; 2]) -> [u64; 2] {
    let ip_header = u64::from(ends.ip_header_bytes());
    let less = |side: &Counted, header: u64| {
        side.bytes.saturating_sub(side.packets_or_guess().saturating_mul(header))
    };
    match ends.protocol {
        TCP => {
            let header = tcp_header_bytes(ends, sides);
            sides.map(|side| {
                let never_pushed = side.flags != 0 && side.flags & PSH == 0;
                if never_pushed && side.has_mean_size_below(header + SACK_OPTION_BYTES) {
                    return 0;
                }
                let syn_options = if side.flags & SYN == 0 { 0 } else { SYN_OPTION_BYTES };
                less(&side, header).saturating_sub(syn_options)
            })
        }
        UDP => {
            let header = ip_header + u64::from(header_bytes::UDP);
            // The replay of QUIC makes its own ACKs, which are most of what a side of small packets sends.
            let only_acknowledges = |side: &Counted| {
                ends.ports.contains(&QUIC_PORT)
                    && side.has_mean_size_below(header + 2 * QUIC_ACK_BYTES)
            };
            sides.map(|side| {
                less(&side, header + if only_acknowledges(&side) { QUIC_ACK_BYTES } else { 0 })
            })
        }
        _ => sides.map(|side| less(&side, ip_header)),
    }
}
