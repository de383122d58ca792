//! The life of a flow of datagrams, which keeps its rate whatever befalls them.

use super::{EventLoop, Timer};
use crate::base::error::Result;
use crate::base::stats::ratio;
use crate::base::units::Instant;
use crate::protocol::transport::{Datagrams, UDP_HEADER};
use crate::sim::ledger::{Ending, Ledger};
use crate::sim::workload::{Load, PlacedFlow};
use crate::testbed::medium::{Cadence, Datagram, Medium};

pub(super) struct DatagramStream {
    flow: PlacedFlow,
    start: Instant,
    ledger: Ledger,
    /// By side.
    sources: [Datagrams; 2],
    sent: [u64; 2],
    arrived: u64,
    lost: u64,
    /// Of those that arrived, in seconds.
    delays: f64,
    has_ended: bool,
}

impl DatagramStream {
    fn is_settled(&self) -> bool {
        self.has_ended && self.arrived + self.lost == self.sent[0] + self.sent[1]
    }
}

impl<M: Medium> EventLoop<'_, M> {
    pub fn open_stream(&mut self, number: u32, flow: PlacedFlow, ledger: Ledger, now: Instant) {
        let clock = self.timeline.clock;
        let seconds = clock.seconds(ledger.stop.min(self.timeline.end) - now);
        let silent = Cadence { bits_per_second: 1.0, ..Cadence::default() };
        let cadences = match flow.load {
            Load::Datagrams { bytes, packets, rates } => [0, 1].map(|side| Cadence {
                // Padding stands in for the headers of a tunnel.
                bytes: bytes[side] + packets[side] * u64::from(flow.datagram_header() - UDP_HEADER),
                packets: packets[side],
                bits_per_second: rates[side].0,
                seconds,
            }),
            Load::LongLived { udp: Some(udp), .. } => {
                let packets = (seconds * udp.rate.0 / 8.0 / f64::from(udp.packet_size)) as u64 + 1;
                let bytes = packets * u64::from(udp.packet_size - UDP_HEADER);
                [Cadence { bytes, packets, bits_per_second: udp.rate.0, seconds }, silent]
            }
            _ => [silent; 2],
        };
        self.medium.open_stream(number, &flow, cadences);
        let sources = cadences.map(|cadence| cadence.begin(now, clock));
        let stream = DatagramStream {
            flow,
            start: now,
            ledger,
            sources,
            sent: [0; 2],
            arrived: 0,
            lost: 0,
            delays: 0.0,
            has_ended: false,
        };
        self.streams.insert(number, stream);
        self.plan_datagrams(number, &[0, 1], now);
    }

    pub fn send_datagram(&mut self, number: u32, side: usize, now: Instant) {
        let Some(stream) = self.streams.get_mut(&number) else { return };
        let (size, sequence) = (stream.sources[side].on_timer().size(), stream.sent[side] as u32);
        stream.sent[side] += 1;
        self.medium.send(now, Datagram { number, side, sequence, size, sent: now });
        self.plan_datagrams(number, &[side], now);
    }

    fn plan_datagrams(&mut self, number: u32, sides: &[usize], now: Instant) {
        let DatagramStream { flow, sources, ledger, .. } = &self.streams[&number];
        for &side in sides.iter().filter(|&&side| sources[side].deadline() != Instant::NEVER) {
            self.timers.push(sources[side].deadline(), Timer::Send(number, side));
        }
        if sources.iter().all(|source| source.deadline() == Instant::NEVER) {
            let end = if flow.id.is_none() {
                ledger.stop
            } else {
                now + self.timeline.clock.span(flow.rtt.0 / 2.0)
            };
            self.timers.push(end, Timer::EndStream(number));
        }
    }

    /// It is reported once the fate of its last datagram is known.
    pub fn end_stream(&mut self, number: u32, now: Instant) -> Result<()> {
        let Some(stream) = self.streams.get_mut(&number) else { return Ok(()) };
        stream.has_ended = true;
        self.meters.ended(stream.flow.group, now, stream.flow.weight);
        if stream.is_settled() { self.report_stream(number) } else { Ok(()) }
    }

    pub fn settle_datagrams(&mut self) -> Result<()> {
        for (Datagram { number, size, sent, .. }, delay) in std::mem::take(&mut self.news.fates) {
            let Some(stream) = self.streams.get_mut(&number) else { continue };
            self.meters.settled_datagram(stream.flow.group, sent, delay.map(|delay| sent + delay));
            match delay {
                Some(delay) => {
                    let payload = size.saturating_sub(stream.flow.datagram_header());
                    stream.ledger.book(payload.into(), sent + delay, &mut self.meters);
                    stream.arrived += 1;
                    stream.delays += self.timeline.clock.seconds(delay);
                }
                None => stream.lost += 1,
            }
            if stream.is_settled() {
                self.report_stream(number)?;
            }
        }
        Ok(())
    }

    pub fn report_stream(&mut self, number: u32) -> Result<()> {
        let Some(stream) = self.streams.remove(&number) else { return Ok(()) };
        let DatagramStream { flow, start, ledger, arrived, lost, delays, .. } = stream;
        self.medium.forget(number);
        // Two hosts have no common clock.
        let delay_mean = ratio(delays, arrived as f64).filter(|_| M::HAS_BOTH_ENDS);
        let loss_rate = ratio(lost as f64, (lost + arrived) as f64);
        let ending = Ending { loss_rate, delay_mean, ..Ending::of(ledger, None) };
        self.report(&flow, start, None, ending)
    }
}
