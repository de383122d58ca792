//! Puts back the flows that packet sampling hid.
//!
//! Each connection has one SYN, so the sampled SYNs times the rate estimate how many there were
//! (Duffield, Lund and Thorup, "Estimating flow distributions from sampled flow statistics"). Those
//! seen in several packets are large, and stay as they are. The payload that lone packets stand for
//! is shared out among all the rest, so that the load stays what the counters say.

use crate::error::Result;
use crate::flow::{Flow, TCP};
use crate::random::{Purpose, Seed, uniform};
use crate::trace::collect::Collector;
use crate::trace::entry::Entry;
use crate::trace::sort::Sorter;
use crate::trace::tally::{Skip, Tally};
use crate::trace::time::SECOND;
use crate::units::{Delay, human};

/// The traffic that a lone packet stands for is spread over this many seconds around it.
const SPREAD: f64 = 1.0;
/// Where no SYN was sampled, or flags are not exported.
const USUAL_PACKETS_PER_FLOW: f64 = 10.0;
const MOST_FLOWS_PER_PACKET: f64 = 1000.0;

/// How a connection was sampled.
#[derive(Clone, Copy)]
pub(super) struct Sampling {
    /// 1 if either direction had all its packets counted.
    pub rate: u32,
    /// The connections that its SYN stands for, and its SYN-ACK.
    pub handshakes: [f64; 2],
    /// Whether only one of its packets was seen.
    pub is_lone: bool,
}

#[derive(Default)]
pub(super) struct Estimator {
    highest_rate: u32,
    /// Connections, as the SYNs and as the SYN-ACKs estimate them.
    handshakes: [f64; 2],
    large_flows: f64,
    lone: Sorter<Entry>,
    /// What the lone packets stand for.
    lone_packets: f64,
    extent: Option<(i64, i64)>,
}

impl Estimator {
    /// Passes a flow on, unless it is a lone sampled packet.
    pub fn add(
        &mut self,
        mut entry: Entry,
        Sampling { rate, handshakes, is_lone }: Sampling,
        collector: &mut Collector,
        tally: &mut Tally,
    ) -> Result<()> {
        if rate > 1 {
            self.highest_rate = self.highest_rate.max(rate);
            let (first, last) = self.extent.unwrap_or((entry.start, entry.start));
            self.extent = Some((first.min(entry.start), last.max(entry.start)));
            let packets = packets(&entry.flow);
            if entry.flow.protocol == TCP {
                self.handshakes = [0, 1].map(|side| self.handshakes[side] + handshakes[side]);
            }
            // Sampled QUIC shows no handshakes to count flows by, so a lone packet keeps its rate like other UDP.
            entry.flow.is_quic &= entry.haul.is_some();
            if entry.flow.protocol != TCP {
                entry.flow.duration =
                    entry.flow.duration.map(|duration| Delay(duration.0.max(SPREAD)));
            } else if !is_lone {
                self.large_flows += 1.0;
            } else if entry.flow.payload() > 0 {
                self.lone_packets += packets as f64;
                return self.lone.push(entry);
            } else {
                // The replay makes its own handshakes and ACKs.
                tally.skip(Skip::SampledControl);
                return Ok(());
            }
        }
        collector.push_observed(entry)
    }

    pub fn finish(self, collector: &mut Collector, tally: &mut Tally) -> Result<()> {
        let Some((first, last)) = self.extent else { return Ok(()) };
        let flows_per_packet =
            match self.handshakes.iter().filter(|&&estimate| estimate > 0.0).count() {
                0 => 1.0 / USUAL_PACKETS_PER_FLOW,
                directions => {
                    (self.handshakes.iter().sum::<f64>() / directions as f64 - self.large_flows)
                        / self.lone_packets
                }
            };
        let (mut random, mut owed) = (Seed(0).stream(Purpose::Starts, 0), 0.5);
        for entry in self.lone.finish()? {
            let Entry { start, flow, tags, .. } = entry?;
            owed += (packets(&flow) as f64 * flows_per_packet.min(1.0))
                .clamp(1.0, MOST_FLOWS_PER_PACKET);
            let copies = owed as u64;
            owed -= copies as f64;
            tally.exports.estimated_flows += copies - 1;
            for copy in 0..copies {
                let share = |total: u64| (total + copy) / copies;
                let part = Flow {
                    bytes: share(flow.bytes),
                    reverse_bytes: share(flow.reverse_bytes),
                    packets: flow.packets.map(share),
                    reverse_packets: flow.reverse_packets.map(share),
                    ..flow.clone()
                };
                let moved = start
                    .saturating_add(((uniform(&mut random) - 0.5) * SPREAD * SECOND as f64) as i64);
                let start = if (first..=last).contains(&moved) { moved } else { start };
                collector.push_observed(Entry::new(start, part, tags))?;
            }
        }
        let (rate, added) = (
            human::count(self.highest_rate.into()),
            human::counted(tally.exports.estimated_flows, "flow"),
        );
        tally.warn(
            "packet-sampled",
            format!("the exporter counted 1 packet in {rate}: the load is restored and {added} were added by estimate, but completion times are approximate"),
        );
        Ok(())
    }
}

fn packets(flow: &Flow) -> u64 {
    flow.packets.unwrap_or(0) + flow.reverse_packets.unwrap_or(0)
}
