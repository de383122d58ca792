//! What a flow takes when it has the network to itself.
//!
//! Each link stores a packet before it forwards it, so a round trip is longer than its delays by the
//! time of a segment and of an ACK on every link. A message is over when its last window has crossed the
//! slowest link, or when all that follows an earlier window has, if the link was never idle since.

use super::schedule::{Pace, Route};
use super::{Load, PlacedFlow};
use crate::protocol::exchange::Exchange;

use crate::protocol::transport::SYN_OPTION_BYTES;

/// In seconds, for TCP or QUIC without bursts.
pub(super) fn fct(flow: &PlacedFlow, route: &Route) -> f64 {
    let Load::Transfer { bytes, .. } = flow.load else { return 0.0 };
    let (pace, plain) = (Pace::of(flow, route), [Exchange::plain(bytes)]);
    let exchanges = route.own_exchanges(flow).unwrap_or(&plain);
    let one_way = |size: f64| flow.rtt.0 / 2.0 + size * route.seconds_per_byte;
    let (segment, ack) = (pace.mss + pace.header, one_way(pace.header));
    let handshake = 2.0 * one_way(pace.header + f64::from(SYN_OPTION_BYTES));
    // By side, when it may speak. The responder hears of the opening half a round trip late.
    let mut ready = if route.shakes_hands(flow) { [handshake, handshake + ack] } else { [0.0; 2] };
    let (mut windows, mut over) = ([pace.first_window; 2], ready[0]);
    let (round_trip, rate) = (one_way(segment) + ack, pace.line_rate.min(route.capacity));
    for exchange in exchanges {
        let service = exchange.service.unwrap_or_default();
        for (side, pause, payload) in
            [(0, exchange.pause.0, exchange.request), (1, service.0, exchange.response)]
        {
            if pause > route.restart_after + round_trip {
                windows = [pace.first_window; 2];
            }
            if payload == 0 {
                ready[1 - side] += pause;
                continue;
            }
            let size = payload as f64 + pace.header * pace.segments(payload).ceil();
            let (first, window) = (size.min(segment), &mut windows[side]);
            let (mut time, mut rest, mut sent) = (ready[side] + pause, size, 0.0f64);
            // `sent` is when the last segment sets out, had it met no other on the way.
            while rest > 1.0 {
                *window = window.min(pace.max_cwnd);
                sent = sent.max(time + (rest - first).max(0.0) / rate);
                if rest <= *window + 1.0 || *window >= rate * round_trip {
                    break;
                }
                let rounds =
                    if *window < pace.max_cwnd { 1.0 } else { ((rest - 1.0) / *window).floor() };
                (time, rest) = (time + rounds * round_trip, rest - rounds * *window);
                *window *= 2.0;
            }
            let arrival = sent + one_way(first);
            (ready[side], ready[1 - side]) = (sent, ready[1 - side].max(arrival));
            over = over.max(arrival + ack);
        }
    }
    over
}
