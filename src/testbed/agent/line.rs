//! The player's medium: the real path to the server, with whatever delay it lacks.

use std::collections::VecDeque;
use std::io;

use foldhash::HashMap;
use mio::net::TcpStream;
use socket2::{Domain, SockRef, Socket, Type};

use super::path::{bottleneck, is_longer};
use super::uplink::{PROBE_SIZE, Uplink, stalled};
use super::wire::{Order, Reply, Request, encode, frame, garbled};
use super::{Remote, capacity};
use crate::base::error::{Error, Result};
use crate::base::units::{Clock, Instant, Span, human};
use crate::model::outcome::{Diagnostics, MetricSet, Warning, WarningCode};
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::protocol::exchange::Exchange;
use crate::protocol::qdisc::QueueSettings;
use crate::protocol::transport::{Stack, TcpSettings};
use crate::sim::workload::PlacedFlow;
#[cfg(target_os = "linux")]
use crate::testbed::linux::Detour;
use crate::testbed::medium::{Cadence, Datagram, Dialled, Medium, MediumEvent, Terms};
use crate::testbed::reactor::{Reactor, Stopwatch, failed};
use crate::testbed::{kernel, sockets};

/// In seconds.
const LOOK_EVERY: f64 = 0.005;
const PING_EVERY: f64 = 0.25;
const DATAGRAM_LIFE: f64 = 2.0;

pub(super) struct Line<'a> {
    scenario: &'a Scenario,
    clock: Clock,
    uplink: Uplink,
    /// The direction of the scenario's bottleneck that leads to the server.
    onward: DirectedLinkId,
    /// In seconds.
    round_trip: f64,
    path_doubts: Vec<Warning>,
    #[cfg(target_os = "linux")]
    detour: Option<Detour>,
    /// By the number of a flow of datagrams, the side that is here.
    sides: HashMap<u32, usize>,
    /// The datagrams on their way, by number, place and whether they come here; and those in the order of sending.
    awaited: HashMap<([u32; 2], bool), Datagram>,
    order: VecDeque<([u32; 2], bool, Instant)>,
    next_look: Instant,
    next_ping: Instant,
    heard_at: Instant,
    is_lost: bool,
    /// The longest that the server was held up, in seconds.
    held: f64,
    /// The flows whose round trip is shorter than the path's, and those that a window would hold back.
    too_near: u64,
    unwindowed: u64,
}

impl<'a> Line<'a> {
    pub fn open(
        scenario: &'a Scenario,
        remote: &Remote,
        has_own_rtts: bool,
        reactor: &Reactor,
    ) -> Result<Self> {
        let (onward, algorithms) = (bottleneck(scenario)?, kernel::names_in(scenario));
        let mut uplink =
            Uplink::open(remote, algorithms.iter().map(|&name| name.into()).collect())?;
        let round_trip = uplink.round_trip().map_err(|cause| uplink.lost(cause))?;
        if let Some(group) =
            scenario.groups.iter().find(|group| !has_own_rtts && is_longer(round_trip, group.rtt.0))
        {
            let [path, wanted] = [round_trip, group.rtt.0].map(human::time);
            let name = &group.name;
            let fault =
                format!("the path's round trip is {path}, and group `{name}` has only {wanted}");
            return Err(
                Error::new(fault).remedy("take delay out of the path, or scale by --law slow")
            );
        }
        let lacks_delay =
            has_own_rtts || scenario.groups.iter().any(|group| is_longer(group.rtt.0, round_trip));
        #[cfg(target_os = "linux")]
        let detour =
            lacks_delay.then(|| Detour::new(uplink.ends, scenario, reactor)).transpose()?;
        #[cfg(not(target_os = "linux"))]
        if let (true, _) = (lacks_delay, reactor) {
            return Err(Error::new(
                "the path is shorter than the flows' round trips, and only Linux can add delay",
            )
            .remedy("lengthen the path, and give all flows its --rtt"));
        }
        if let Some(name) = sockets::lacking(algorithms).filter(|_| !lacks_delay) {
            let fault = format!("this host does not allow the congestion control `{name}`");
            return Err(Error::new(fault).remedy(sockets::HOW_TO_ALLOW));
        }
        let link = &scenario.links[onward];
        let expected =
            link.capacity.0 * f64::from(PROBE_SIZE) / f64::from(PROBE_SIZE + link.overhead);
        let mut path_doubts = Vec::new();
        for (direction, is_back) in [("to", false), ("from", true)] {
            let path = format!("the path {direction} {}", uplink.ends[1]);
            path_doubts.extend(capacity::check(&path, expected, || {
                uplink.capacity(expected, is_back).map_err(|cause| uplink.lost(cause))
            })?);
        }
        let unblocked = uplink.control.socket.set_nonblocking(true);
        unblocked.and(uplink.datagrams.set_nonblocking(true)).map_err(failed)?;
        Ok(Self {
            scenario,
            clock: scenario.scaling().clock(),
            uplink,
            onward,
            round_trip,
            path_doubts,
            #[cfg(target_os = "linux")]
            detour,
            sides: HashMap::default(),
            awaited: HashMap::default(),
            order: VecDeque::new(),
            next_look: Instant::START,
            next_ping: Instant::START,
            heard_at: Instant::START,
            is_lost: false,
            held: 0.0,
            too_near: 0,
            unwindowed: 0,
        })
    }

    /// The side of a flow that is at this end.
    fn side_of(&self, flow: &PlacedFlow) -> usize {
        let hops = &self.scenario.routing.paths[flow.route as usize].hops;
        usize::from(hops.contains(&self.onward) == flow.is_reversed)
    }

    fn connect(&mut self, number: u32, flow: &PlacedFlow, terms: &Terms) -> io::Result<TcpStream> {
        #[cfg(target_os = "linux")]
        if let Some(detour) = &mut self.detour {
            let delay = self.clock.span((flow.rtt.0 - self.round_trip).max(0.0) / 2.0);
            return detour.dial(number, terms, delay);
        }
        let (server, _) = (self.uplink.ends[1], (number, flow));
        let socket = Socket::new(Domain::for_address(server), Type::STREAM, None)?;
        socket.set_nonblocking(true).and_then(|()| terms.tuning.apply(SockRef::from(&socket)))?;
        // The option counts the timestamps too. Past its range, the path's own size holds.
        #[cfg(unix)]
        let _ = socket.set_tcp_mss(u32::from(terms.tuning.mss) + 12);
        sockets::connect(socket, server)
    }

    fn look(&mut self, now: Instant, news: &mut MediumEvent) -> io::Result<()> {
        if now >= self.next_ping {
            self.next_ping = now + self.clock.span(PING_EVERY);
            self.uplink.control.post(&Request::Ping(now.0));
        }
        self.uplink.control.flush()?;
        self.take_datagrams(news);
        while let Some(reply) = self.uplink.control.receive()? {
            self.heard_at = now;
            self.heed(reply, news)?;
        }
        let is_silent = self.clock.seconds(now - self.heard_at)
            > self.uplink.timeout.as_secs_f64() + PING_EVERY;
        if is_silent { Err(stalled(self.uplink.timeout)) } else { Ok(()) }
    }

    fn take_datagrams(&mut self, news: &mut MediumEvent) {
        let mut room = [0; 1 << 16];
        while let Ok(length) = self.uplink.datagrams.recv(&mut room) {
            let key = self.uplink.stamper.read(&room[..length]);
            let datagram = key.and_then(|key| self.awaited.remove(&(key, true)));
            news.fates.extend(datagram.map(|datagram| (datagram, Some(Span(0)))));
        }
    }

    /// Returns the time of the ping that it answers. What was sent long before that, and has not come, is lost.
    fn heed(&mut self, reply: Reply, news: &mut MediumEvent) -> io::Result<u64> {
        let Reply::Pong { ping, arrived, held } = reply else { return Err(garbled()) };
        self.held = self.held.max(held);
        let arrived = arrived.into_iter().filter_map(|key| self.awaited.remove(&(key, false)));
        news.fates.extend(arrived.map(|datagram| (datagram, Some(Span(0)))));
        while let Some(&(key, comes_here, sent)) = self.order.front()
            && sent + self.clock.span(DATAGRAM_LIFE) < Instant(ping)
        {
            self.order.pop_front();
            news.fates
                .extend(self.awaited.remove(&(key, comes_here)).map(|datagram| (datagram, None)));
        }
        Ok(ping)
    }
}

impl Medium for Line<'_> {
    const HAS_BOTH_ENDS: bool = false;

    fn dial(
        &mut self,
        number: u32,
        flow: &PlacedFlow,
        terms: &Terms,
        exchanges: &[Exchange],
    ) -> io::Result<Dialled> {
        let largest =
            exchanges.iter().map(|exchange| exchange.request.max(exchange.response)).max();
        let in_flight = self.scenario.links[self.onward].capacity.0 / 8.0 * flow.rtt.0;
        self.unwindowed +=
            u64::from(Some(terms.max_cwnd) < largest.map(|bytes| bytes.min(in_flight as u64)));
        self.too_near += u64::from(is_longer(self.round_trip, flow.rtt.0));
        let side = self.side_of(flow);
        let order = encode(&Order::new(1 - side as u8, terms.tuning.clone(), exchanges));
        let preface = frame(&Request::Flow { tag: self.uplink.key.sign("flow", &order), order });
        Ok(Dialled { socket: self.connect(number, flow, terms)?, side, preface })
    }

    fn answer(&mut self) -> io::Result<Option<(u32, TcpStream)>> {
        Ok(None)
    }

    fn open_stream(&mut self, number: u32, flow: &PlacedFlow, cadences: [Cadence; 2]) {
        let side = self.side_of(flow);
        self.sides.insert(number, side);
        if cadences[1 - side].packets > 0 {
            self.uplink.control.post(&Request::Stream(number, cadences[1 - side]));
        }
    }

    /// The server sends its own side's.
    fn send(&mut self, now: Instant, datagram: Datagram) {
        let key = [datagram.number, datagram.sequence];
        let comes_here = self.sides[&datagram.number] != datagram.side;
        self.awaited.insert((key, comes_here), datagram);
        self.order.push_back((key, comes_here, now));
        if !comes_here {
            // A send that fails is a drop on the path.
            let _ = self.uplink.datagrams.send(&self.uplink.stamper.datagram(key, datagram.size));
        }
    }

    fn forget(&mut self, number: u32) {
        self.sides.remove(&number);
        #[cfg(target_os = "linux")]
        self.detour.iter_mut().for_each(|detour| detour.forget(number));
    }

    fn turn(&mut self, watch: &Stopwatch, _: Instant, news: &mut MediumEvent) -> Result<()> {
        #[cfg(target_os = "linux")]
        self.detour.iter_mut().try_for_each(|detour| detour.turn(watch, news)).map_err(failed)?;
        let now = watch.now();
        if now >= self.next_look {
            self.next_look = now + self.clock.span(LOOK_EVERY);
            let looked = self.look(now, news);
            self.is_lost = looked.is_err();
            looked.map_err(|cause| self.uplink.lost(cause))?;
        }
        Ok(())
    }

    fn deadline(&self) -> Instant {
        #[cfg(target_os = "linux")]
        if let Some(detour) = &self.detour {
            return self.next_look.min(detour.deadline());
        }
        self.next_look
    }

    fn measure(&mut self, _: Option<usize>) {}

    fn settle(&mut self, news: &mut MediumEvent) -> Result<()> {
        let last = self.next_ping.0;
        self.uplink.control.post(&Request::Ping(last));
        let mut hear_out = || {
            self.uplink.control.socket.set_nonblocking(false)?;
            while self.uplink.hear().and_then(|reply| self.heed(reply, news))? != last {}
            Ok(())
        };
        hear_out().map_err(|cause| self.uplink.lost(cause))?;
        // That ping has followed them all through the queue.
        self.take_datagrams(news);
        news.fates.extend(self.awaited.drain().map(|(_, datagram)| (datagram, None)));
        Ok(())
    }

    fn has_lost_its_peer(&self) -> bool {
        self.is_lost
    }

    fn finish(self, diagnostics: &mut Diagnostics) -> (Vec<MetricSet>, [u64; 2]) {
        let (flows, limits) = (|count| human::counted(count, "flow"), self.uplink.limits);
        for warning in
            diagnostics.warnings.iter_mut().filter(|warning| warning.is(WarningCode::BrokenFlows))
        {
            warning.message += &format!(
                "; the server allows {} at once, and {} on each",
                human::count(limits.connections),
                human::bytes(limits.bytes as f64)
            );
        }
        let link = &self.scenario.links[self.onward];
        let usual = TcpSettings::defaults_of(Stack::Linux);
        let has_own_start = self.scenario.groups.iter().any(|group| {
            (group.tcp.initial_window, group.tcp.ecn, group.tcp.sack)
                != (usual.initial_window, usual.ecn, usual.sack)
        });
        let doubts = [
            (link.queue != QueueSettings::DropTail || self.scenario.links.any(|link| link.loss > 0.0), WarningCode::NotModelled, "agents neither make nor check the scenario's queue and loss, so the path must have them".into()),
            (has_own_start, WarningCode::NotModelled, "agents leave `initial_window`, `ecn` and `sack` to their hosts, which must be set so".into()),
            (
                self.too_near > 0,
                WarningCode::RttBelowPath,
                format!(
                    "{} had a round trip under the path's {}, and ran at that; scale by --law slow",
                    flows(self.too_near),
                    human::time(self.round_trip)
                ),
            ),
            (
                self.unwindowed > 0,
                WarningCode::NotModelled,
                format!(
                    "agents set no limit on windows, so {} may have run too fast; use --engine testbed",
                    flows(self.unwindowed)
                ),
            ),
            (
                self.held > self.scenario.typical_rtt(None).max(0.05),
                WarningCode::Late,
                format!(
                    "the server was held up for as long as {}, so times may read high; stop other work on its host",
                    human::time(self.held)
                ),
            ),
        ];
        diagnostics.warnings.extend(self.path_doubts);
        let doubts = doubts.into_iter().filter(|(applies, ..)| *applies);
        diagnostics.warnings.extend(doubts.map(|(_, code, message)| Warning::new(code, message)));
        #[cfg(target_os = "linux")]
        let data_packets = self.detour.map_or(0, |detour| detour.data_packets);
        #[cfg(not(target_os = "linux"))]
        let data_packets = 0;
        let subject = |hop| MetricSet::of_link(self.scenario.hop_name(hop), &[]);
        (self.scenario.queues().map(subject).collect(), [data_packets, 0])
    }
}
