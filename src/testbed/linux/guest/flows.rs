//! Measures the flows of a user's program, from the packets that its two hosts send.

use etherparse::{IpNumber, Ipv4HeaderSlice, TcpHeaderSlice, UdpHeaderSlice};
use foldhash::HashMap;

use crate::base::error::Result;
use crate::base::stats::ratio;
use crate::base::units::{Clock, FlowRate, Instant, Span};
use crate::model::flow::TCP;
use crate::model::outcome::Work;
use crate::sim::flow_meter::FlowMeters;
use crate::sim::ledger::{Ending, Ledger, Reporter};
use crate::sim::workload::{Load, Original, PlacedFlow};

/// Above the numbers of a trace's flows, and below those of users.
const FIRST_ID: u64 = 3 << 50;
/// In seconds: a flow of datagrams ends after such a silence, which is looked for as often.
const IDLE_TIMEOUT: f64 = 60.0;

/// The protocol, and the ports of the program and of the far end.
type Key = (u8, [u16; 2]);

/// Arrays are by host.
#[derive(Default)]
struct Tracked {
    number: u32,
    opener: usize,
    start: Instant,
    /// When a datagram was last sent, or else when the last new ACK reaches its peer.
    last: Instant,
    /// Of TCP: the sequence number of the first byte, once that is known.
    first_numbers: [Option<u32>; 2],
    /// Payload: the most that has been sent, and what has been acknowledged or has arrived.
    sent: [u64; 2],
    delivered: [u64; 2],
    has_closed: [bool; 2],
    /// Of datagrams: how many arrived and were lost, and the ticks that the first took.
    fates: [u64; 2],
    delay_ticks: f64,
}

enum News {
    Started,
    Delivered(u64),
    Datagram { sent: Instant, arrival: Option<Instant> },
    Ended(u8, Tracked),
}

pub(in crate::testbed::linux) struct GuestFlows {
    template: PlacedFlow,
    clock: Clock,
    open: HashMap<Key, Tracked>,
    opened: u32,
    /// What is yet to be booked.
    news: Vec<News>,
    in_flight: u64,
    next_sweep: Instant,
}

/// For a packet from that `side`: its flow, and what follows its IP header or, for UDP, its UDP header.
fn key_of(side: usize, packet: &[u8]) -> Option<(Key, &[u8])> {
    let ip = Ipv4HeaderSlice::from_slice(packet).ok()?;
    let rest = &packet[ip.slice().len()..];
    // TCP's ports lie where UDP's do. A later fragment has none.
    let has_ports = matches!(ip.protocol(), IpNumber::TCP | IpNumber::UDP)
        && ip.fragments_offset().value() == 0;
    let udp = UdpHeaderSlice::from_slice(rest).ok().filter(|_| has_ports);
    let mut ports = udp.as_ref().map_or([0; 2], |udp| [udp.source_port(), udp.destination_port()]);
    ports.rotate_left(side);
    let header_bytes =
        udp.filter(|_| ip.protocol() == IpNumber::UDP).map_or(0, |udp| udp.slice().len());
    Some(((ip.protocol().0, ports), &rest[header_bytes..]))
}

impl Tracked {
    /// Of a sequence number of one side, in its payload. Numbers wrap, so it is the one nearest to what has been sent.
    fn position(&self, side: usize, number: u32) -> Option<u64> {
        let ahead =
            number.wrapping_sub(self.first_numbers[side]?).wrapping_sub(self.sent[side] as u32);
        self.sent[side].checked_add_signed(ahead.cast_signed().into())
    }

    /// Returns the payload that it newly acknowledges. `arrival` is when it should reach the peer.
    fn on_segment(
        &mut self,
        side: usize,
        tcp: &TcpHeaderSlice<'_>,
        payload_bytes: u32,
        arrival: Instant,
    ) -> u64 {
        if tcp.syn() {
            self.first_numbers[side] = Some(tcp.sequence_number().wrapping_add(1));
            self.last = self.last.max(arrival);
        }
        let end = self.position(
            side,
            tcp.sequence_number().wrapping_add(payload_bytes + u32::from(tcp.syn())),
        );
        if let Some(end) = end.filter(|_| payload_bytes > 0) {
            self.sent[side] = self.sent[side].max(end);
        }
        self.has_closed[side] |= tcp.fin();
        let (peer, before) = (1 - side, self.delivered[1 - side]);
        let acknowledged = self.position(peer, tcp.acknowledgment_number()).filter(|_| tcp.ack());
        self.delivered[peer] = before.max(acknowledged.unwrap_or(0).min(self.sent[peer]));
        if self.delivered[peer] > before {
            self.last = arrival;
        }
        self.delivered[peer] - before
    }

    fn is_complete(&self) -> bool {
        self.delivered == self.sent && self.first_numbers.iter().all(Option::is_some)
    }
}

impl GuestFlows {
    pub fn new(template: PlacedFlow, clock: Clock) -> Self {
        let (open, next_sweep) = (HashMap::default(), clock.instant(IDLE_TIMEOUT));
        Self { template, clock, open, opened: 0, news: Vec::new(), in_flight: 0, next_sweep }
    }

    /// Whether no packet is on its way, and no payload awaits its ACK.
    pub fn have_settled(&self) -> bool {
        self.in_flight == 0
            && self.open.iter().all(|(key, flow)| key.0 != TCP || flow.delivered == flow.sent)
    }

    /// Returns the number of the packet's flow.
    pub fn on_sent(&mut self, side: usize, packet: &[u8], now: Instant) -> u32 {
        self.in_flight += 1;
        let Some((key, rest)) = key_of(side, packet) else { return 0 };
        let tcp = TcpHeaderSlice::from_slice(rest).ok().filter(|_| key.0 == TCP);
        let opens = key.0 != TCP || tcp.as_ref().is_some_and(|tcp| tcp.syn() && !tcp.ack());
        if opens && !self.open.contains_key(&key) {
            self.opened += 1;
            self.open.insert(
                key,
                Tracked {
                    number: self.opened,
                    opener: side,
                    start: now,
                    last: now,
                    ..Tracked::default()
                },
            );
            self.news.push(News::Started);
        }
        let Some(flow) = self.open.get_mut(&key) else { return 0 };
        let number = flow.number;
        let Some(tcp) = tcp else {
            (flow.sent[side], flow.last) = (flow.sent[side] + rest.len() as u64, now);
            return number;
        };
        let one_way = Span(self.clock.span(self.template.rtt.0).0 / 2);
        let bytes =
            flow.on_segment(side, &tcp, (rest.len() - tcp.slice().len()) as u32, now + one_way);
        self.news.extend((bytes > 0).then_some(News::Delivered(bytes)));
        if tcp.rst() && flow.delivered != flow.sent {
            // The program has ended it, and wants no more of it.
            (flow.sent, flow.last) = (flow.delivered, flow.last.max(now));
        }
        if tcp.rst() || flow.has_closed == [true; 2] && flow.is_complete() {
            self.news.extend(self.open.remove(&key).map(|flow| News::Ended(TCP, flow)));
        }
        number
    }

    /// For each packet that was sent from that `side`. `arrival` is `None` if it was lost.
    pub fn on_fate(&mut self, side: usize, packet: &[u8], sent: Instant, arrival: Option<Instant>) {
        self.in_flight -= 1;
        let Some((key, payload)) = key_of(side, packet).filter(|(key, _)| key.0 != TCP) else {
            return;
        };
        let Some(flow) = self.open.get_mut(&key) else { return };
        flow.fates[usize::from(arrival.is_none())] += 1;
        self.news.push(News::Datagram { sent, arrival });
        if let Some(arrival) = arrival {
            flow.delay_ticks += (arrival - sent).0 as f64;
            flow.delivered[side] += payload.len() as u64;
            self.news.push(News::Delivered(payload.len() as u64));
        }
    }

    pub fn book(
        &mut self,
        now: Instant,
        meters: &mut FlowMeters,
        reporter: &mut Reporter<'_>,
        work: &mut Work,
        is_last: bool,
    ) -> Result<()> {
        if is_last || now >= self.next_sweep {
            let timeout = self.clock.span(IDLE_TIMEOUT);
            let ended = self
                .open
                .extract_if(|key, flow| is_last || key.0 != TCP && flow.last + timeout < now);
            let mut ended = Vec::from_iter(ended);
            ended.sort_by_cached_key(|(_, flow)| flow.number);
            self.news.extend(ended.into_iter().map(|(key, flow)| News::Ended(key.0, flow)));
            self.next_sweep = now + timeout;
        }
        let &PlacedFlow { group, weight, .. } = &self.template;
        for news in std::mem::take(&mut self.news) {
            match news {
                News::Started => meters.started(group, now, weight),
                News::Delivered(bytes) => drop(meters.delivered(group, now, bytes)),
                News::Datagram { sent, arrival } => meters.settled_datagram(group, sent, arrival),
                News::Ended(protocol, tracked) => {
                    meters.ended(group, now, weight);
                    let (flow, ending) = self.describe(protocol, &tracked);
                    (work.flows, work.delivered_bytes) =
                        (work.flows + 1, work.delivered_bytes + ending.ledger.delivered_bytes);
                    // The run lasts until its ACKs have arrived, unless the program was cut off.
                    let finish = tracked.last.min(Instant(meters.timeline.end.0 - 1));
                    let finish = (protocol != TCP || tracked.is_complete())
                        .then_some(finish.max(tracked.start));
                    reporter.record(meters, &flow, tracked.start, finish, ending)?;
                }
            }
        }
        Ok(())
    }

    fn describe(&self, protocol: u8, tracked: &Tracked) -> (PlacedFlow, Ending) {
        let Tracked {
            number,
            opener,
            start,
            sent,
            delivered,
            fates: [arrived, lost],
            delay_ticks,
            ..
        } = *tracked;
        let (start, bytes) = (self.clock.seconds_at(start), [sent[opener], sent[1 - opener]]);
        let ledger = Ledger {
            delivered_bytes: delivered[0] + delivered[1],
            ..Ledger::new(self.template.group, Instant::NEVER)
        };
        let mut ending = Ending::of(ledger, None);
        let load = if protocol == TCP {
            Load::Transfer { bytes, max_rate: None }
        } else {
            ending.loss_rate = ratio(lost as f64, (arrived + lost) as f64);
            ending.delay_mean =
                ratio(delay_ticks, arrived as f64).map(|ticks| self.clock.ticks_to_seconds(ticks));
            Load::Datagrams { bytes, packets: [0; 2], rates: [FlowRate(0.0); 2] }
        };
        let (id, original) = (
            Some(FIRST_ID + u64::from(number)),
            Original { start, bytes, ..self.template.original },
        );
        (PlacedFlow { id, start, protocol, load, original, ..self.template.clone() }, ending)
    }
}
