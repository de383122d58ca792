//! The two hosts of a user's own program. They are apart from the testbed's, so they have Linux's usual settings,
//! and they have a route only to each other.

mod flows;
mod interrupts;
pub(super) mod launcher;

use std::io;
use std::time::Duration;

use etherparse::Ipv4HeaderSlice;
use flows::GuestFlows;
use interrupts::Interrupts;
use launcher::{Launched, Role};
use netlink_packet_core::DefaultNla;
use netlink_packet_route::route::RouteMetric;
use nix::unistd::getegid;

use super::device::{self, Device, TUN};
use super::host::{FEATURE_ECN, HEADER, LOCK_RTO_MIN};
use super::network::{Attachment, Content, EmulatedNetwork};
use crate::base::error::{Error, Result};
use crate::base::units::{Clock, Instant, Span};
use crate::model::outcome::{Warning, WarningCode};
use crate::protocol::transport::{Flags, Segment, SegmentKind};
use crate::sim::workload::Workload;
use crate::testbed::guest::{GUEST_ADDRESSES, Guest};
use crate::testbed::medium::{NUMBERS, Terms};
use crate::testbed::reactor::{Reactor, Stopwatch};

/// The attribute of a route that names its congestion control.
const RTAX_CC_ALGO: u16 = 16;
/// The program begins after this long, even if the server has no socket yet.
const MAX_SERVER_START: Duration = Duration::from_secs(10);
const SERVER_POLL: Duration = Duration::from_millis(25);
/// In seconds: how often the program is looked after, how long it has to heed an interrupt, and how long its
/// last packets may take.
const POLL: f64 = 0.005;
const GRACE: f64 = 1.0;
const MAX_DRAIN: f64 = 3.0;
const INTERRUPTED: u8 = 130;

enum Stage {
    Waiting,
    /// With when it was told to stop.
    Running(Launched, Interrupts, Option<Instant>),
    /// With its exit status, and since when.
    Draining(u8, Instant),
}

pub(super) struct GuestHosts<'a> {
    guest: &'a Guest,
    // The programs go before their namespaces.
    stage: Stage,
    server: Option<Launched>,
    /// The program's, then the far end's.
    devices: [Device; 2],
    attachment: Attachment,
    pub flows: GuestFlows,
    clock: Clock,
    rtt: Span,
    next_poll: Instant,
    last_packet: Instant,
}

impl<'a> GuestHosts<'a> {
    /// Returns once the server, if there is one, is ready.
    pub fn new(
        guest: &'a Guest,
        workload: &Workload<'_>,
        network: &mut EmulatedNetwork<'_>,
        reactor: &Reactor,
    ) -> Result<Self> {
        let (flow, clock) = (workload.guest_flow(guest.group), network.timeline.clock);
        let tcp = &workload.scenario.groups[guest.group as usize].tcp;
        let terms = Terms::new(&flow, tcp, &tcp.algorithms[0].0);
        let host = |side: usize| -> Result<Device> {
            let mtu = u32::from(terms.tuning.mss.saturating_add(HEADER));
            let mut device = Device::new(workload.scenario, mtu, reactor)?;
            let sysctls = vec![
                ("ipv4/ping_group_range", format!("{0} {0}", getegid())),
                ("ipv4/ip_unprivileged_port_start", "0".into()),
                ("ipv4/tcp_no_metrics_save", "1".into()),
                ("ipv4/tcp_sack", u8::from(tcp.sack).to_string()),
                ("ipv4/tcp_slow_start_after_idle", u8::from(tcp.slow_start_after_idle).to_string()),
            ];
            (device.namespace.keep_identity())
                .and_then(|()| device.set_sysctls(sysctls))
                .and_then(|()| device.netlink.add_address(TUN, GUEST_ADDRESSES[side]))
                .and_then(|()| {
                    device.netlink.add_route(
                        (GUEST_ADDRESSES[1 - side], 32),
                        TUN,
                        route_metrics(&terms),
                    )
                })
                .map_err(device::not_set_up)?;
            Ok(device)
        };
        let devices = [host(0)?, host(1)?];
        let server = guest
            .server
            .as_ref()
            .map(|script| start_server(&["sh".into(), "-c".into(), script.clone()], &devices[1]));
        network.weigh_foreground(&guest.shares);
        Ok(Self {
            guest,
            stage: Stage::Waiting,
            server: server.transpose()?,
            devices,
            attachment: network.attach(NUMBERS, &flow),
            clock,
            rtt: clock.span(flow.rtt.0),
            flows: GuestFlows::new(flow, clock),
            next_poll: Instant::START,
            last_packet: Instant::START,
        })
    }

    /// All of IPv4 that is for the other host goes on to the links.
    pub fn take_in(
        &mut self,
        watch: &Stopwatch,
        network: &mut EmulatedNetwork<'_>,
        room: &mut [u8],
    ) -> io::Result<()> {
        for (side, device) in self.devices.iter_mut().enumerate() {
            while let Some(bytes) = device.receive(room)? {
                let ip = Ipv4HeaderSlice::from_slice(bytes).ok();
                let Some(ip) = ip.filter(|ip| ip.destination_addr() == GUEST_ADDRESSES[1 - side])
                else {
                    continue;
                };
                let segment = Segment::new(SegmentKind::Data, 0, bytes.len() as u16)
                    .with(Flags::ECT.when(ip.ecn().value() != 0));
                self.last_packet = watch.now();
                // FQ-CoDel and ECMP tell flows apart by their numbers.
                let mut attachment = self.attachment;
                attachment.number = NUMBERS + self.flows.on_sent(side, bytes, self.last_packet);
                network.enter(
                    self.last_packet,
                    attachment,
                    side,
                    segment,
                    Content::Guest(1 - side, bytes.to_vec(), self.last_packet),
                );
            }
        }
        Ok(())
    }

    pub fn deliver(&mut self, side: usize, packet: &[u8], sent: Instant, now: Instant) {
        self.last_packet = self.last_packet.max(now);
        // The program may have taken its device down.
        let arrival = self.devices[side].deliver(packet).ok().map(|()| now);
        self.flows.on_fate(1 - side, packet, sent, arrival);
    }

    /// Starts the program, and sees whether it has ended or is to end.
    pub fn look_after(&mut self, watch: &Stopwatch) -> Result<()> {
        let now = watch.now();
        if now < self.next_poll {
            return Ok(());
        }
        self.next_poll = now + self.clock.span(POLL);
        match &mut self.stage {
            Stage::Waiting => {
                let interrupts = Interrupts::catch();
                self.stage = Stage::Running(
                    Launched::start(&self.guest.command, &self.devices[0].namespace, Role::Client)?,
                    interrupts,
                    None,
                );
            }
            Stage::Running(program, interrupts, told) => {
                *told = told.or(interrupts.has_come().then_some(now));
                let is_overdue = told.is_some_and(|told| now > told + self.clock.span(GRACE));
                if let Some(status) = program.status().or(is_overdue.then_some(INTERRUPTED)) {
                    self.stage = Stage::Draining(status, now);
                }
            }
            Stage::Draining(..) => {}
        }
        Ok(())
    }

    pub fn warning(&mut self) -> Option<Warning> {
        let status = self.server.as_mut()?.status().filter(|&status| status != 0)?;
        Some(Warning::new(
            WarningCode::BrokenFlows,
            format!("the server ended with status {status} while the command ran"),
        ))
    }

    /// Whether the program has ended by then, and what it had written has gone through.
    pub fn ends_at(&self, end: Instant) -> bool {
        let Stage::Draining(status, since) = self.stage else { return false };
        let is_quiet = end > self.last_packet + self.rtt && self.flows.have_settled();
        let has_ended = end > since && (is_quiet || end > since + self.clock.span(MAX_DRAIN));
        has_ended && self.guest.ending.set((status, self.clock.seconds_at(end))).is_ok()
    }
}

fn route_metrics(terms: &Terms) -> Vec<RouteMetric> {
    use RouteMetric::*;
    vec![
        InitCwnd(terms.initial_window),
        Lock(LOCK_RTO_MIN),
        RtoMin((1e3 * terms.min_rto.0).ceil() as u32),
        QuickAck(u32::from(!terms.delays_acks)),
        Features(u32::from(terms.has_ecn) * FEATURE_ECN),
        Other(DefaultNla::new(RTAX_CC_ALGO, format!("{}\0", terms.tuning.algorithm).into_bytes())),
    ]
}

/// It counts as ready once it has a socket, and opens no more.
fn start_server(command: &[std::ffi::OsString], device: &Device) -> Result<Launched> {
    let mut server = Launched::start(command, &device.namespace, Role::Server)?;
    let sockets_in = |table: &str| {
        let text =
            std::fs::read_to_string(format!("/proc/{}/net/{table}", device.namespace.holder()));
        text.unwrap_or_default().lines().skip(1).count()
    };
    let (began, mut counts) = (std::time::Instant::now(), [0; 3]);
    while began.elapsed() < MAX_SERVER_START && !(counts[0] > 0 && counts == [counts[0]; 3]) {
        std::thread::sleep(SERVER_POLL);
        match server.status() {
            Some(0) => break,
            Some(status) => {
                return Err(Error::new(format!(
                    "the server ended with status {status} before the command began"
                ))
                .remedy("see what it printed, and check --server"));
            }
            None => {
                counts = [
                    ["tcp", "tcp6", "udp", "udp6"].map(sockets_in).iter().sum(),
                    counts[0],
                    counts[1],
                ]
            }
        }
    }
    Ok(server)
}
