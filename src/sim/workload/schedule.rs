//! When a flow would send what, if it met no queue and lost nothing: its window doubles in each round
//! trip, and it goes no faster than its own limits or its route.

use super::{Load, PlacedFlow};
use crate::base::scale::{Law, Role};
use crate::model::scenario::{RoutedPath, Scenario};
use crate::protocol::exchange::Exchange;
use crate::protocol::transport::{Algorithm, Stack};

/// In slow start each ACK frees two segments, so a burst comes at twice the rate of its bottleneck.
const BURST_GAIN: f64 = 2.0;

/// What the flows on one route have in common. Rates are in bytes per second, and sizes count headers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Route {
    pub capacity: f64,
    /// Within a burst.
    pub peak_rate: f64,
    /// Over all its links together.
    pub seconds_per_byte: f64,
    pub mss: f64,
    pub header: f64,
    pub is_linux: bool,
    pub delays_acks: bool,
    /// Whether any of its flows slow down for a loss.
    pub heeds_loss: bool,
    pub initial_window: f64,
    max_window: f64,
    pub has_handshake: bool,
    /// A pause this long takes the window back to its first size.
    pub restart_after: f64,
}

impl Route {
    pub fn of(scenario: &Scenario, path: &RoutedPath) -> Self {
        let tcp = &scenario.groups[path.group].tcp;
        let capacity = scenario.bottleneck(&path.hops).0 / 8.0;
        Self {
            capacity,
            peak_rate: BURST_GAIN * capacity,
            seconds_per_byte: path
                .hops
                .iter()
                .map(|hop| 8.0 / scenario.links[hop].capacity.0)
                .sum(),
            mss: tcp.mss.into(),
            header: tcp.header.into(),
            is_linux: tcp.stack == Stack::Linux,
            delays_acks: tcp.delayed_ack.is_some(),
            heeds_loss: tcp.algorithms.iter().any(|(own, _)| !matches!(own, Algorithm::Bbr(_))),
            initial_window: tcp.initial_window.into(),
            max_window: tcp.max_window.into(),
            has_handshake: tcp.handshake,
            restart_after: if tcp.slow_start_after_idle { tcp.min_rto.0 } else { f64::INFINITY },
        }
    }

    /// With the capacity that a lone flow would have at full scale.
    pub fn unthinned(scenario: &Scenario, path: &RoutedPath) -> Self {
        let (route, scaling) = (Self::of(scenario, path), scenario.scaling());
        match scaling.law {
            Law::Thin => route.thinned(scaling.undo(Role::Total, 1.0)),
            Law::Slow => route,
        }
    }

    pub fn thinned(&self, alpha: f64) -> Self {
        Self {
            capacity: alpha * self.capacity,
            peak_rate: alpha * self.peak_rate,
            seconds_per_byte: self.seconds_per_byte / alpha,
            ..*self
        }
    }

    /// `None` if the flow is replayed as one request and one response.
    #[inline(always)]
    pub(super) fn own_exchanges<'a>(&self, flow: &'a PlacedFlow) -> Option<&'a [Exchange]> {
        (self.is_linux && !flow.own.exchanges.is_empty()).then_some(&flow.own.exchanges.0)
    }

    #[inline(always)]
    pub(super) fn shakes_hands(&self, flow: &PlacedFlow) -> bool {
        let is_open = flow.own.running_rate.is_some() || self.is_linux && flow.has_own_handshake();
        self.has_handshake && !is_open
    }

    /// For a flow with no limits of its own.
    pub fn max_rate(&self, rtt: f64) -> f64 {
        self.capacity.min(self.max_window * (self.mss + self.header) / rtt)
    }
}

/// How fast one flow may go.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    pub mss: f64,
    pub header: f64,
    per_byte: f64,
    pub first_window: f64,
    pub max_cwnd: f64,
    /// Within a burst, and in the long run.
    pub line_rate: f64,
    pub max_rate: f64,
}

impl Pace {
    #[inline(always)]
    pub fn of(flow: &PlacedFlow, route: &Route) -> Self {
        let own = |value: Option<u16>, usual: f64| {
            value.filter(|_| route.is_linux).map_or(usual, f64::from)
        };
        let (mss, header) = (own(flow.own.mss, route.mss), own(flow.own.header, route.header));
        let (mut first, mut max) = (route.initial_window, route.max_window);
        if flow.original.parts > 1.0 {
            [first, max] = [first, max].map(|window| flow.share_of(window as u32).into());
        }
        if let Some(bytes) = flow.own.receive_window.filter(|_| route.is_linux) {
            max = max.min((f64::from(bytes) / mss).max(1.0));
        }
        // Arithmetic comes after the choice: the compiler would also do it on the stray bits of a
        // `None`, and those are often a denormal number, which takes a hundred times as long.
        let cap = match flow.load {
            Load::Transfer { max_rate: Some(rate), .. } => rate.0,
            _ => f64::INFINITY,
        };
        let line_rate = cap.min(8.0 * route.peak_rate) / 8.0;
        let running = flow.own.running_rate.unwrap_or_default().0 * flow.rtt.0 / 8.0;
        Self {
            mss,
            header,
            per_byte: 1.0 / mss,
            first_window: (first * (mss + header)).max(running),
            max_cwnd: max * (mss + header),
            line_rate,
            max_rate: (max * (mss + header) / flow.rtt.0).min(line_rate).min(route.capacity),
        }
    }

    #[inline(always)]
    pub fn segments(&self, payload: u64) -> f64 {
        payload as i64 as f64 * self.per_byte
    }

    /// On average, the last segment is half full.
    #[inline(always)]
    pub fn on_wire(&self, payload: u64) -> f64 {
        payload as i64 as f64 + self.header * (self.segments(payload) + 0.5)
    }
}

/// Bytes that leave at one rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Burst {
    /// 0 from the opener, and 1 back to it.
    pub side: usize,
    pub time: f64,
    pub bytes: f64,
    pub rate: f64,
}

/// Hands over the bursts of a flow of a trace, and returns when it ends.
#[inline(always)]
pub(crate) fn lay(flow: &PlacedFlow, route: &Route, mut take: impl FnMut(Burst)) -> f64 {
    if flow.own.bursts.is_empty() {
        lay_whole(flow, route, take)
    } else {
        lay_pieces(flow, route, &mut take)
    }
}

#[inline(never)]
fn lay_pieces(flow: &PlacedFlow, route: &Route, take: &mut dyn FnMut(Burst)) -> f64 {
    flow.placed_pieces()
        .map(|piece| lay_whole(&piece, route, &mut *take))
        .fold(flow.start, f64::max)
}

#[inline(always)]
fn lay_whole(flow: &PlacedFlow, route: &Route, mut take: impl FnMut(Burst)) -> f64 {
    let bytes = match flow.load {
        Load::Transfer { bytes, .. } => bytes,
        Load::Datagrams { bytes, packets, rates } => {
            let sides = (0..2).filter(|&side| packets[side] > 0).map(|side| {
                let bytes =
                    bytes[side] as f64 + packets[side] as f64 * f64::from(flow.datagram_header());
                take(Burst { side, time: flow.start, bytes, rate: rates[side].0 / 8.0 });
                8.0 * bytes / rates[side].0
            });
            return flow.start + sides.fold(0.0, f64::max);
        }
        Load::LongLived { stop, .. } => return stop.0,
    };
    let (pace, rtt, plain) = (Pace::of(flow, route), flow.rtt.0, [Exchange::plain(bytes)]);
    let exchanges = route.own_exchanges(flow).unwrap_or(&plain);
    let has_handshake = route.shakes_hands(flow);
    let (mut windows, mut speaker) = ([pace.first_window; 2], 0);
    let mut time = flow.start + if has_handshake { rtt } else { 0.0 };
    for exchange in exchanges {
        let service = exchange.service.unwrap_or_default();
        for (side, pause, payload) in
            [(0, exchange.pause.0, exchange.request), (1, service.0, exchange.response)]
        {
            time += pause;
            if pause > route.restart_after + rtt {
                windows = [pace.first_window; 2];
            }
            if payload > 0 {
                // An end waits for what the other has said.
                time += if std::mem::replace(&mut speaker, side) == side { 0.0 } else { rtt / 2.0 };
                let message =
                    Burst { side, time, bytes: pace.on_wire(payload), rate: pace.line_rate };
                time = send(message, &mut windows[side], pace.max_rate, rtt, &mut take);
            }
        }
    }
    time + if bytes == [0, 0] { 0.0 } else { rtt }
}

/// Returns when the last byte has left.
#[inline(always)]
fn send(
    mut rest: Burst,
    window: &mut f64,
    max_rate: f64,
    rtt: f64,
    take: &mut impl FnMut(Burst),
) -> f64 {
    while rest.bytes > *window {
        if *window >= max_rate * rtt {
            rest.rate = max_rate;
            break;
        }
        take(Burst { bytes: *window, ..rest });
        rest.time += rtt;
        rest.bytes -= *window;
        *window *= 2.0;
    }
    take(rest);
    rest.time + rest.bytes / rest.rate
}
