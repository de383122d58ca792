//! Estimates a connection's payload from the IP bytes and packets that an exporter counted.

use crate::flow::{TCP, UDP};
use crate::trace::ends::Ends;
use crate::trace::ends::tcp_flag::{PSH, SYN};

/// Stands in where packets were not counted.
const FULL_PACKET_BYTES: u64 = 1500;
const TIMESTAMP_OPTION_BYTES: u64 = 12;
/// What MSS, window scale and SACK add to a SYN.
const SYN_OPTION_BYTES: u64 = 8;
/// Three SACK blocks, with their kind, length and padding.
const SACK_OPTION_BYTES: u64 = 28;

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

/// Retransmissions stay in the estimate: a flow record cannot tell them apart.
pub(super) fn payload(ends: &Ends, sides: [Counted; 2]) -> [u64; 2] {
    let ip_header = if ends.is_ipv6() { 40 } else { 20 };
    let less = |side: &Counted, header: u64| {
        side.bytes.saturating_sub(side.packets_or_guess().saturating_mul(header))
    };
    match ends.protocol {
        TCP => {
            // Most stacks put a timestamp on every packet; a side of smaller packets shows one that does not.
            let stamped = ip_header + 20 + TIMESTAMP_OPTION_BYTES;
            let is_stamped = !sides.iter().any(|side| side.has_mean_size_below(stamped));
            let header = if is_stamped { stamped } else { stamped - TIMESTAMP_OPTION_BYTES };
            sides.map(|side| {
                let never_pushed = side.flags != 0 && side.flags & PSH == 0;
                if never_pushed && side.has_mean_size_below(header + SACK_OPTION_BYTES) {
                    return 0;
                }
                less(&side, header).saturating_sub(if side.flags & SYN == 0 {
                    0
                } else {
                    SYN_OPTION_BYTES
                })
            })
        }
        UDP => sides.map(|side| less(&side, ip_header + 8)),
        _ => sides.map(|side| less(&side, ip_header)),
    }
}
