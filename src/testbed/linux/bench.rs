//! The testbed's medium: two hosts, and the scenario's links between them.

use std::io;
use std::net::SocketAddr;

use foldhash::HashMap;
use mio::Interest;
use mio::net::{TcpListener, TcpStream};

use super::guest::GuestHosts;
use super::host::{HEADER, Host, number_of};
use super::network::{Attachment, Content, EmulatedNetwork, Frame};
use super::packet::{self, Headers};
use crate::base::error::Result;
use crate::base::units::Instant;
use crate::model::outcome::{Diagnostics, MetricSet, Work};
use crate::protocol::exchange::Exchange;
use crate::protocol::transport::{Flags, Segment, SegmentKind};
use crate::sim::flow_meter::FlowMeters;
use crate::sim::ledger::Reporter;
use crate::sim::workload::{PlacedFlow, Workload};
use crate::testbed::guest::Guest;
use crate::testbed::medium::{Cadence, Datagram, Dialled, Medium, MediumEvent, Terms};
use crate::testbed::reactor::{LISTENER, Reactor, Stopwatch, failed, ready};

/// After so many, the hosts' replies are taken in, lest they bunch up.
const DELIVERIES_AT_ONCE: usize = 8;
/// Before the flows have their turn.
const MAX_ROUNDS: usize = 16;

pub(in crate::testbed) struct NamespacePair<'a> {
    listener: TcpListener,
    /// The openers', and the responders'.
    hosts: [Host; 2],
    network: EmulatedNetwork<'a>,
    /// By the number of their flow.
    circuits: HashMap<u32, Circuit>,
    room: Vec<u8>,
    data_packets: u64,
    guest: Option<GuestHosts<'a>>,
}

struct Circuit {
    attachment: Attachment,
    /// What its packets count as having, whatever they have.
    header: u16,
    /// No option holds a kernel to a window, so those that it advertises are cut down, by the shift of each side.
    max_cwnd: u64,
    window_scales: [u8; 2],
}

impl<'a> NamespacePair<'a> {
    pub fn new(
        workload: &Workload<'a>,
        reactor: &mut Reactor,
        guest: Option<&'a Guest>,
    ) -> Result<Self> {
        let mut hosts =
            [Host::new(0, workload.scenario, reactor)?, Host::new(1, workload.scenario, reactor)?];
        let mut listener = hosts[1].listen().map_err(failed)?;
        reactor.watch(&mut listener, LISTENER, Interest::READABLE).map_err(failed)?;
        let mut network = EmulatedNetwork::new(workload);
        Ok(Self {
            guest: guest
                .map(|guest| GuestHosts::new(guest, workload, &mut network, reactor))
                .transpose()?,
            listener,
            hosts,
            network,
            circuits: HashMap::default(),
            room: vec![0; 1 << 16],
            data_packets: 0,
        })
    }

    fn add_circuit(&mut self, number: u32, flow: &PlacedFlow, header: u16, max_cwnd: u64) {
        let attachment = self.network.attach(number, flow);
        let circuit = Circuit { attachment, header, max_cwnd, window_scales: [0; 2] };
        self.circuits.insert(number, circuit);
    }

    /// Packets of flows that are over go no further.
    fn take_in(&mut self, watch: &Stopwatch) -> io::Result<()> {
        for (side, host) in self.hosts.iter_mut().enumerate() {
            while let Some(bytes) = host.device.receive(&mut self.room)? {
                let Some(headers) = Headers::of(bytes) else { continue };
                let Some(circuit) = self.circuits.get_mut(&number_of(headers.ends[side])) else {
                    continue;
                };
                circuit.window_scales[side] =
                    headers.window_scale.unwrap_or(circuit.window_scales[side]);
                let shift = headers.window_scale.map_or(circuit.window_scales[side], |_| 0);
                let max_window = circuit.max_cwnd.div_ceil(1 << shift);
                if u64::from(headers.window) > max_window {
                    packet::set_window(bytes, max_window as u16);
                }
                self.data_packets += u64::from(headers.has_payload);
                let size = (bytes.len() as u16)
                    .saturating_add(circuit.header)
                    .saturating_sub(HEADER)
                    .max(1);
                let segment = Segment::new(SegmentKind::Data, 0, size)
                    .with(Flags::ECT.when(headers.is_markable));
                let (now, content) = (watch.now(), Content::Packet(1 - side, bytes.to_vec()));
                self.network.enter(now, circuit.attachment, side, segment, content);
            }
        }
        self.guest
            .as_mut()
            .map_or(Ok(()), |guest| guest.take_in(watch, &mut self.network, &mut self.room))
    }

    /// Returns whether more may be due.
    fn deliver(
        &mut self,
        watch: &Stopwatch,
        limit: Instant,
        news: &mut MediumEvent,
    ) -> io::Result<bool> {
        let limit = watch.now().min(limit);
        for _ in 0..DELIVERIES_AT_ONCE {
            let Some((time, frame)) = self.network.next_arrival(limit) else { return Ok(false) };
            match *frame {
                Frame { content: Content::Packet(side, mut bytes), segment, .. } => {
                    if segment.has(Flags::CE) {
                        packet::mark(&mut bytes);
                    }
                    news.punctuality.packet_left(watch.since(time));
                    self.hosts[side].device.deliver(&bytes)?;
                }
                Frame { content: Content::Guest(side, mut bytes, sent), segment, .. } => {
                    if segment.has(Flags::CE) {
                        packet::mark(&mut bytes);
                    }
                    news.punctuality.packet_left(watch.since(time));
                    self.guest.iter_mut().for_each(|guest| guest.deliver(side, &bytes, sent, time));
                }
                Frame { content: Content::Datagram(datagram), .. } => {
                    news.fates.push((datagram, Some(time - datagram.sent)))
                }
            }
        }
        Ok(true)
    }
}

impl Medium for NamespacePair<'_> {
    const HAS_BOTH_ENDS: bool = true;

    fn dial(
        &mut self,
        number: u32,
        flow: &PlacedFlow,
        terms: &Terms,
        _: &[Exchange],
    ) -> io::Result<Dialled> {
        self.add_circuit(number, flow, terms.header, terms.max_cwnd);
        self.hosts[1].profile_of(terms)?;
        Ok(Dialled { socket: self.hosts[0].dial(number, terms)?.0, side: 0, preface: Vec::new() })
    }

    fn answer(&mut self) -> io::Result<Option<(u32, TcpStream)>> {
        Ok(ready(self.listener.accept())?.and_then(|(socket, opener)| match opener {
            SocketAddr::V4(opener) => Some((number_of(opener), socket)),
            SocketAddr::V6(_) => None,
        }))
    }

    fn open_stream(&mut self, number: u32, flow: &PlacedFlow, _: [Cadence; 2]) {
        self.add_circuit(number, flow, 0, 0);
    }

    /// Nothing in a kernel reacts to a datagram's fate, so it goes straight to the links.
    fn send(&mut self, now: Instant, datagram: Datagram) {
        let segment = Segment::new(SegmentKind::Datagram, 0, datagram.size);
        let attachment = self.circuits[&datagram.number].attachment;
        self.network.enter(now, attachment, datagram.side, segment, Content::Datagram(datagram));
    }

    fn forget(&mut self, number: u32) {
        self.circuits.remove(&number);
        self.network.tap.iter_mut().for_each(|tap| tap.on_end(number));
    }

    fn turn(&mut self, watch: &Stopwatch, limit: Instant, news: &mut MediumEvent) -> Result<()> {
        for _ in 0..MAX_ROUNDS {
            let has_more = self.deliver(watch, limit, news).map_err(failed)?;
            self.take_in(watch).map_err(failed)?;
            if !has_more {
                break;
            }
        }
        for frame in self.network.dropped.drain(..) {
            match (frame.content, &mut self.guest) {
                (Content::Datagram(datagram), _) => news.fates.push((datagram, None)),
                (Content::Guest(side, bytes, sent), Some(guest)) => {
                    guest.flows.on_fate(1 - side, &bytes, sent, None)
                }
                _ => {}
            }
        }
        self.network.tap.iter_mut().for_each(|tap| tap.flush(&mut news.captured, false));
        // The program begins once the traffic around it has warmed up.
        let guest = self.guest.as_mut().filter(|_| limit > self.network.timeline.warmup);
        guest.map_or(Ok(()), |guest| guest.look_after(watch))
    }

    fn deadline(&self) -> Instant {
        self.network.deadline()
    }

    fn measure(&mut self, interval: Option<usize>) {
        self.network.measure(interval);
    }

    fn settle(&mut self, news: &mut MediumEvent) -> Result<()> {
        self.network.tap.iter_mut().for_each(|tap| tap.flush(&mut news.captured, true));
        Ok(())
    }

    fn book_guest(
        &mut self,
        now: Instant,
        meters: &mut FlowMeters,
        reporter: &mut Reporter<'_>,
        work: &mut Work,
        is_last: bool,
    ) -> Result<()> {
        self.guest
            .as_mut()
            .map_or(Ok(()), |guest| guest.flows.book(now, meters, reporter, work, is_last))
    }

    fn ends_with_guest(&mut self, end: Instant) -> bool {
        let has_ended = self.guest.as_ref().is_some_and(|guest| guest.ends_at(end));
        if has_ended {
            self.network.timeline.cut_at(end);
        }
        has_ended
    }

    fn has_lost_its_peer(&self) -> bool {
        false
    }

    fn finish(mut self, diagnostics: &mut Diagnostics) -> (Vec<MetricSet>, [u64; 2]) {
        diagnostics.warnings.extend(self.guest.as_mut().and_then(GuestHosts::warning));
        diagnostics.warnings.extend(self.network.tap.as_ref().and_then(|tap| tap.book.warning()));
        let (subjects, sent) = self.network.finish();
        (subjects, [self.data_packets, sent])
    }
}
