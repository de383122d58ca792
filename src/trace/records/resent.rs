//! Takes retransmissions out of the sizes, where the ACKs betray them.
//!
//! A side that only acknowledges, and whose packets are larger than a bare ACK, has sent SACK blocks:
//! something was lost. The flows without any show how many packets are sent for so many ACKs, and
//! what a flow with losses sent beyond that was sent twice. Left in, those bytes would add to the
//! load just when the link was full.

use foldhash::HashMap;

use crate::base::error::Result;
use crate::base::stats::Histogram;
use crate::model::flow::Flow;
use crate::trace::collect::Collector;
use crate::trace::entry::Entry;
use crate::trace::read_stats::ReadStats;
use crate::trace::sort::Sorter;

/// Up to this many ACKs, flows are compared with those that have just as many.
const MAX_EXACT_ACKS: u64 = 32;
const MIN_WITNESSES: f64 = 10.0;
/// Receivers differ, so only what exceeds most of the flows without losses counts.
const USUAL_SHARE: f64 = 0.9;
const MAX_RESENT_SHARE: f64 = 0.6;
/// The SYN and the ACKs that end the handshake and the close, which carry no payload.
const BARE_PACKETS: f64 = 3.0;

#[derive(Default)]
pub(super) struct Resent {
    /// Packets per ACK in flows without losses, by the class of their count of ACKs.
    usual: HashMap<u64, Histogram>,
    lossy: Sorter<Entry>,
}

impl Resent {
    /// For a flow of which one side only acknowledged. Holds it back if that side sent SACK blocks.
    pub fn add(&mut self, entry: Entry, has_sacks: bool) -> Result<Option<Entry>> {
        if has_sacks {
            return self.lossy.push(entry).map(|()| None);
        }
        let (packets, acks) = packets_and_acks(&entry.flow);
        self.usual.entry(class(acks)).or_default().add(packets / acks.max(1) as f64, 1.0);
        Ok(Some(entry))
    }

    pub fn finish(self, collector: &mut Collector, stats: &mut ReadStats) -> Result<()> {
        let usual: HashMap<_, _> = (self.usual.into_iter())
            .filter(|(_, ratios)| ratios.weight() >= MIN_WITNESSES)
            .filter_map(|(class, ratios)| Some((class, ratios.quantile(USUAL_SHARE)?)))
            .collect();
        for entry in self.lossy.finish()? {
            let mut entry: Entry = entry?;
            let (packets, acks) = packets_and_acks(&entry.flow);
            let excess = usual.get(&class(acks)).map_or(0.0, |ratio| packets - ratio * acks as f64);
            let share = (excess / (packets - BARE_PACKETS).max(1.0)).clamp(0.0, MAX_RESENT_SHARE);
            for bytes in [&mut entry.flow.bytes, &mut entry.flow.reverse_bytes] {
                let resent = (*bytes as f64 * share) as u64;
                *bytes -= resent;
                stats.exports.resent_bytes = stats.exports.resent_bytes.saturating_add(resent);
            }
            if let Some(busy_period) = &mut entry.busy_period {
                busy_period.bytes = entry.flow.payload();
            }
            collector.push_observed(entry)?;
        }
        Ok(())
    }
}

fn packets_and_acks(flow: &Flow) -> (f64, u64) {
    let [there, back] = [flow.packets, flow.reverse_packets].map(Option::unwrap_or_default);
    if flow.bytes > 0 { (there as f64, back) } else { (back as f64, there) }
}

fn class(acks: u64) -> u64 {
    if acks <= MAX_EXACT_ACKS { acks } else { acks.next_power_of_two() }
}
