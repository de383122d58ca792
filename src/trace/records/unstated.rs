//! Tells records that are packet-sampled, and do not say so, by what sampling does to connections.

use std::collections::BTreeMap;

use super::counters::RATE_REMEDY;
use super::headers::Counted;
use crate::model::flow::{QUIC_PORT, TCP};
use crate::model::outcome::WarningCode;
use crate::store::flow_table::Doubt;
use crate::trace::ends::Ends;
use crate::trace::ends::tcp_flag::{ACK, FIN, RST, SYN};
use crate::trace::read_stats::ReadStats;

const MIN_TELLING_FLOWS: u64 = 30;
/// A packet this large carries data, and is no probe or keep-alive.
const MIN_DATA_PACKET_BYTES: u64 = 300;
/// An exporter with less of the load cannot change the result by much, whatever its rate.
const MIN_FLOW_SHARE: f64 = 0.001;

/// By exporter.
#[derive(Default)]
pub(super) struct SamplingSigns(BTreeMap<u16, Signs>);

#[derive(Default)]
struct Signs {
    /// Of all connections: one packet from mid-stream; one or two with data, and nothing around them.
    lone_packets: Share,
    scraps: Share,
    /// Of connections that went on both ways after a SYN: those in which only one side has one.
    half_handshakes: Share,
    /// Of the directions that have a SYN and went on, those with no end; and the converse.
    without_end: Share,
    without_beginning: Share,
}

#[derive(Default)]
struct Share {
    of: u64,
    hits: u64,
}

impl Share {
    fn add(&mut self, is_hit: bool) {
        (self.of, self.hits) = (self.of + 1, self.hits + u64::from(is_hit));
    }

    fn is_over(&self, share: f64) -> bool {
        self.of >= MIN_TELLING_FLOWS && self.hits as f64 > share * self.of as f64
    }
}

impl SamplingSigns {
    /// For a connection that is said to have all its packets counted.
    pub fn add(&mut self, exporter: u16, ends: &Ends, sides: [Counted; 2]) {
        let packets = sides[0].packets.saturating_add(sides[1].packets);
        if packets == 0 || !(ends.protocol == TCP || ends.ports.contains(&QUIC_PORT)) {
            return;
        }
        let (signs, flags) = (self.0.entry(exporter).or_default(), sides[0].flags | sides[1].flags);
        let has_data =
            |side: &Counted| side.bytes > MIN_DATA_PACKET_BYTES.saturating_mul(side.packets);
        let is_midstream = flags & (SYN | RST) == 0;
        signs.scraps.add(packets <= 2 && is_midstream && sides.iter().any(has_data));
        if ends.protocol != TCP || flags == 0 {
            return;
        }
        signs.lone_packets.add(packets == 1 && is_midstream);
        if flags & (SYN | RST) == SYN
            && sides.iter().all(|side| side.flags & ACK != 0 || side.flags == SYN)
        {
            signs.half_handshakes.add(sides.iter().any(|side| side.flags & SYN == 0));
        }
        for side in sides.iter().filter(|side| side.packets > 1 && has_data(side)) {
            if side.flags & SYN != 0 {
                signs.without_end.add(flags & (FIN | RST) == 0);
            }
            if side.flags & FIN != 0 {
                signs.without_beginning.add(side.flags & SYN == 0);
            }
        }
    }

    pub fn report(&self, stats: &mut ReadStats) {
        let flows: u64 = self.0.values().map(|signs| signs.scraps.of).sum();
        let notable =
            self.0.values().filter(|signs| signs.scraps.of as f64 >= MIN_FLOW_SHARE * flows as f64);
        if let Some(sign) = notable.into_iter().find_map(Signs::plainest) {
            let cause = format!("the records look packet-sampled, but state no rate: {sign}");
            stats.doubt(WarningCode::MaybeSampled, Doubt::new(cause, RATE_REMEDY));
        }
    }
}

impl Signs {
    fn plainest(&self) -> Option<&'static str> {
        if self.lone_packets.is_over(0.5) {
            Some("most TCP flows are one packet from mid-stream")
        } else if self.half_handshakes.is_over(0.4) {
            Some("many handshakes have a SYN in only one direction")
        } else if self.without_end.is_over(0.6) && self.without_beginning.is_over(0.6) {
            Some("few TCP flows have both their SYN and their FIN")
        } else if self.scraps.is_over(0.15) {
            Some("many flows are a packet or two of data, with nothing before or after")
        } else {
            None
        }
    }
}
