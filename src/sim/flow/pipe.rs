//! Sends a message piece by piece, each with the weight and the bound that hold when it begins.

use super::classes::Kind;
use super::queues::Pressure;
use super::{FlowNetwork, usable};
use crate::base::scale::Role;
use crate::model::scenario::SharingModel;
use crate::sim::paths::Heading;
use crate::sim::sessions::{Key, Sent};

/// Where the estimate of queueing matters, a long flow takes a fresh one after about so many round trips.
const ROUND_TRIPS_PER_ESTIMATE: f64 = 20.0;

/// One direction of a flow. Sizes are in bytes on the wire. A message goes in pieces: a window for each
/// round trip of slow start, and then the rest.
#[derive(Clone, Copy, Default)]
pub(super) struct Pipe {
    pub heading: Heading,
    pub parts: f64,
    pub payload_share: f64,
    pub is_constant: bool,
    pub cap: f64,
    pub window: f64,
    pub max_cwnd: f64,
    pub is_starting: bool,
    /// Of its message: what earlier pieces sent, the piece under way, and what is left after that.
    pub done: f64,
    pub piece: f64,
    pub left: f64,
    /// When that piece began, or the last message ended.
    pub since: f64,
    pub is_burst: bool,
    pub pressure: Option<Pressure>,
    pub ideal: Option<f64>,
    /// Tells a timer of this pipe from one of an earlier pipe in its place.
    pub serial: u32,
}

impl FlowNetwork<'_> {
    pub(super) fn begin_piece(&mut self, now: f64, key: Key) {
        let mut pipe = self.pipes[key as usize];
        let (model, has_tcp_startup) = (self.engines.flow.model, self.engines.has_tcp_startup());
        let (path_id, propagation, added) = self.path_and_delays(&pipe.heading);
        let mut rtt = propagation + added[0] + added[1];
        let mut cap = pipe.cap;
        let [fatpipe, narrowest] = self.narrowest(path_id, pipe.parts);
        if has_tcp_startup || model.has_queueing() {
            rtt = self.rounded(Role::Delay, rtt);
            if cap.is_finite() && !pipe.is_constant {
                cap = self.rounded(Role::FlowRate, cap);
            }
        }
        pipe.is_starting &= pipe.window < pipe.max_cwnd && pipe.window < cap.min(narrowest) * rtt;
        pipe.is_burst =
            has_tcp_startup && !pipe.is_constant && (pipe.is_starting || pipe.left <= pipe.window);
        let is_windowed = model.is_bounded() && !pipe.is_burst && !pipe.is_constant;
        let weight = match model {
            // Datagrams yield to nothing, as if they all met their bounds at the least level.
            _ if pipe.is_constant => cap,
            SharingModel::MaxMin => 1.0 / pipe.parts,
            _ => 1.0 / rtt / pipe.parts,
        };
        let bound =
            cap.min(fatpipe).min(if is_windowed { pipe.max_cwnd / rtt } else { f64::INFINITY });
        let is_pressing = model.has_queueing() && !pipe.is_burst && !pipe.is_constant;
        let max_piece = match (pipe.is_burst, is_pressing) {
            (true, _) => pipe.window,
            (false, true) => (pipe.done.max(narrowest.min(bound) * rtt / 8.0))
                .min(ROUND_TRIPS_PER_ESTIMATE * rtt * narrowest.min(bound))
                .max(1e4),
            (false, false) => f64::INFINITY,
        };
        pipe.piece = pipe.left.min(max_piece);
        pipe.left = if pipe.piece < pipe.left { pipe.left - pipe.piece } else { 0.0 };
        pipe.pressure = is_pressing.then(|| Pressure {
            path_id,
            rtt: propagation,
            wanted: (pipe.window / propagation).min(cap),
            narrowest,
        });
        pipe.pressure.inspect(|pressure| self.queues.press(&self.paths, pressure, 1.0));
        self.pipes[key as usize] = Pipe { since: now, ..pipe };
        let hops = self.paths.network.hops[path_id].iter();
        let shared = hops.filter(|&&hop| !self.paths.is_fatpipe(hop)).map(|&hop| hop as u32);
        let kind = Kind { path_id, weight, bound, payload_share: pipe.payload_share };
        self.classes.enter(now, key, kind, shared, pipe.piece);
    }

    /// Once a piece has left its class, having sent so much.
    pub(super) fn end_piece(&mut self, key: Key, sent: f64) {
        let pipe = &mut self.pipes[key as usize];
        pipe.done += sent;
        pipe.left += (pipe.piece - sent).max(0.0);
        pipe.pressure.take().inspect(|pressure| self.queues.press(&self.paths, pressure, -1.0));
    }

    pub(super) fn after_piece(&mut self, now: f64, key: Key) -> Option<Sent> {
        self.end_piece(key, self.pipes[key as usize].piece);
        let before = self.pipes[key as usize];
        let (path_id, propagation, added) = self.path_and_delays(&before.heading);
        let (rtt, took) = (propagation + added[0] + added[1], now - before.since);
        let pipe = &mut self.pipes[key as usize];
        (pipe.window, pipe.since) = ((pipe.window + pipe.piece).min(pipe.max_cwnd), now);
        pipe.is_starting &= took < rtt;
        if pipe.left == 0.0 {
            let [arrival, known_at] = if self.engines.has_tcp_startup() {
                [now + propagation / 2.0 + added[0], now + rtt]
            } else {
                [now; 2]
            };
            return Some(Sent { key, arrival, known_at, ideal: pipe.ideal });
        }
        if pipe.is_burst && took < rtt {
            // The next window waits for this one's first ACK, which others' bursts have held up.
            let alone = before.piece / before.cap.min(self.narrowest(path_id, before.parts)[1]);
            self.timers.push(now + (rtt - alone).max(0.0), (key, before.serial));
        } else {
            self.begin_piece(now, key);
        }
        None
    }

    /// To within 1%, so that flows with round trips and caps of their own still fall into few classes.
    /// That is done at full scale, to come out the same in a slowed network.
    fn rounded(&self, role: Role, value: f64) -> f64 {
        const DROPPED_BITS: u32 = 46;
        let bits =
            self.scaling.undo(role, value).to_bits() + (1 << (DROPPED_BITS - 1)) + 0x1234_5678;
        self.scaling.apply(role, f64::from_bits(bits >> DROPPED_BITS << DROPPED_BITS))
    }

    /// What one flow can have of the narrowest fatpipe, and of the narrowest link of any kind.
    fn narrowest(&self, path_id: usize, parts: f64) -> [f64; 2] {
        self.paths.network.hops[path_id].iter().fold([f64::INFINITY; 2], |[fatpipe, any], &hop| {
            match usable(&self.paths, hop) {
                capacity if self.paths.is_fatpipe(hop) => {
                    [fatpipe, any].map(|rate| rate.min(capacity / parts))
                }
                capacity => [fatpipe, any.min(capacity)],
            }
        })
    }
}
