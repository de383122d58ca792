//! The transfer engine, after GUTS: a transfer's bandwidth is fixed when it starts, so it takes two events,
//! and a link needs two numbers.

use super::event_queue::EventQueue;
use super::paths::{Heading, Paths};
use super::sessions::{Carrier, HEADROOM, Key, Message, Sent};
use crate::base::memory::Growing;
use crate::sim::workload::{Load, PlacedFlow, Workload};

/// A new connection crosses its path three times: SYN, SYN-ACK, data.
const CROSSINGS_OF_FIRST: f64 = 3.0;

#[derive(Clone, Copy, Default)]
struct TransferLink {
    allocated: f64,
    transfers: u32,
}

#[derive(Clone, Copy, Default)]
struct Transfer {
    path_id: u32,
    bandwidth: f64,
    start: f64,
    /// Its bytes on the wire and of payload, spread evenly over its time.
    rates: [f64; 2],
    ideal: f64,
}

/// The bytes on a path since they were last drained are `rate` times the time since then, plus `offset`.
#[derive(Clone, Copy, Default)]
struct Flux {
    transfers: u32,
    rate: [f64; 2],
    offset: [f64; 2],
}

pub(crate) struct TransferNetwork<'a> {
    paths: Paths<'a>,
    /// By hop.
    links: Vec<TransferLink>,
    transfers: Vec<Transfer>,
    ends: EventQueue<Key>,
    /// By path.
    fluxes: Vec<Flux>,
    lone_rates: Vec<f64>,
    drained_at: f64,
    packet_size: f64,
}

impl<'a> TransferNetwork<'a> {
    pub fn new(&Workload { scenario, .. }: &Workload<'a>) -> Self {
        let paths = Paths::new(scenario);
        let network = paths.network.hops.len();
        Self {
            links: vec![TransferLink::default(); scenario.links.directions().len()],
            transfers: Vec::new(),
            ends: EventQueue::new(),
            fluxes: vec![Flux::default(); network],
            lone_rates: (0..network).map(|path_id| paths.unthinned_capacity(path_id)).collect(),
            drained_at: 0.0,
            packet_size: scenario.tcp.packet_size().into(),
            paths,
        }
    }

    /// `sign` is 1 to take a transfer's bandwidth, and -1 to give it back.
    #[inline]
    fn account(&mut self, now: f64, key: Key, sign: i32) {
        let Transfer { path_id, bandwidth, rates, .. } = self.transfers[key as usize];
        for &hop in &self.paths.network.hops[path_id as usize] {
            let link = &mut self.links[hop];
            link.transfers = link.transfers.wrapping_add_signed(sign);
            let allocated = link.allocated + f64::from(sign) * bandwidth;
            link.allocated = if link.transfers == 0 { 0.0 } else { allocated };
        }
        let flux = &mut self.fluxes[path_id as usize];
        flux.transfers = flux.transfers.wrapping_add_signed(sign);
        for (kind, rate) in rates.into_iter().enumerate() {
            flux.offset[kind] -= f64::from(sign) * rate * (now - self.drained_at);
            flux.rate[kind] =
                if flux.transfers == 0 { 0.0 } else { flux.rate[kind] + f64::from(sign) * rate };
        }
    }
}

impl<'a> Carrier<'a> for TransferNetwork<'a> {
    const COUNTS_DISTANCE: bool = true;

    fn paths(&self) -> &Paths<'a> {
        &self.paths
    }

    #[inline]
    fn make_room(&mut self) -> bool {
        self.transfers.make_room(3, HEADROOM)
    }

    fn handshake_time(&self, _: &PlacedFlow) -> f64 {
        0.0
    }

    #[inline]
    fn send(&mut self, now: f64, key: Key, flow: &PlacedFlow, message: Message) {
        let (path_id, rtt) = self.paths.of(&Heading::of(flow, key as usize % 2));
        let parts = f64::from(flow.original.parts);
        let (cap, payload_share) = message.constant.unwrap_or(match flow.load {
            Load::Transfer { max_rate: Some(rate), .. } => (rate.0 / 8.0, 1.0),
            _ => (f64::INFINITY, 1.0),
        });
        let (mut bandwidth, mut queueing) = (cap, 0.0);
        for &hop in &self.paths.network.hops[path_id] {
            let TransferLink { allocated, transfers } = self.links[hop];
            let capacity = self.paths.capacity(hop);
            if self.paths.is_fatpipe(hop) {
                bandwidth = bandwidth.min(capacity / parts);
                continue;
            }
            bandwidth =
                bandwidth.min((capacity - allocated).max(capacity / f64::from(transfers + 1)));
            if transfers > 0 {
                queueing += self.packet_size / capacity * (f64::from(transfers) - 0.5);
            }
        }
        let is_new = message.opens_flow
            && flow.own.running_rate.is_none()
            && !flow.has_own_handshake()
            && self.paths.network.route_of(flow).has_handshake;
        let crossings = if is_new { CROSSINGS_OF_FIRST } else { 1.0 };
        let size = message.bytes / payload_share;
        let duration = crossings * (rtt / 2.0 + queueing) + size / bandwidth;
        let rate = if size.is_finite() { size / duration } else { bandwidth };
        if self.transfers.len() <= key as usize {
            self.transfers.resize(key as usize + 2, Transfer::default());
        }
        let ideal = crossings * rtt / 2.0 + size / cap.min(self.lone_rates[path_id] / parts);
        let (path_id, rates) = (path_id as u32, [rate, rate * payload_share]);
        self.transfers[key as usize] = Transfer { path_id, bandwidth, start: now, rates, ideal };
        self.account(now, key, 1);
        if size.is_finite() {
            self.ends.push(now + duration, key);
        }
    }

    #[inline]
    fn next_time(&self) -> f64 {
        self.ends.next_time()
    }

    #[inline]
    fn step(&mut self) -> Option<Sent> {
        let (now, key) = (self.ends.next_time(), self.ends.pop()?);
        self.account(now, key, -1);
        let ideal = Some(self.transfers[key as usize].ideal);
        Some(Sent { key, arrival: now, known_at: now, ideal })
    }

    fn progress(&self, now: f64, key: Key) -> f64 {
        let transfer = &self.transfers[key as usize];
        transfer.rates[1] * (now - transfer.start)
    }

    /// Only what is endless is cancelled, and that has no end to take back.
    fn cancel(&mut self, now: f64, key: Key) {
        self.account(now, key, -1);
    }

    fn change(&mut self, _: f64) {
        self.paths.change();
        for (path_id, rate) in self.lone_rates.iter_mut().enumerate() {
            *rate = self.paths.unthinned_capacity(path_id);
        }
    }

    fn drain(&mut self, now: f64, mut take: impl FnMut(&Paths<'a>, usize, [f64; 2])) {
        let elapsed = now - std::mem::replace(&mut self.drained_at, now);
        for (path_id, flux) in self.fluxes.iter_mut().enumerate() {
            let bytes = [0, 1]
                .map(|kind| flux.rate[kind] * elapsed + std::mem::take(&mut flux.offset[kind]));
            if bytes[0] > 0.0 {
                take(&self.paths, path_id, bytes);
            }
        }
    }
}
