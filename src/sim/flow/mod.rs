//! The flow engine, after Casanova and Marchal: messages are fluids that share the links by weighted max-min fairness.

mod classes;
mod pipe;
mod queues;

use classes::Classes;
use pipe::Pipe;
use queues::Queues;

use super::event_queue::EventQueue;
use super::paths::{Heading, Paths};
use super::sessions::{Carrier, HEADROOM, Key, Message, Sent};
use crate::base::memory::Growing;
use crate::base::scale::Scaling;
use crate::model::scenario::Engines;
use crate::sim::workload::schedule::Pace;
use crate::sim::workload::{PlacedFlow, Workload};

/// In seconds. A weight must be finite.
const MIN_RTT: f64 = 1e-9;

pub(crate) struct FlowNetwork<'a> {
    paths: Paths<'a>,
    engines: Engines,
    scaling: Scaling,
    classes: Classes,
    queues: Queues,
    pipes: Vec<Pipe>,
    /// When pipes begin their next piece.
    timers: EventQueue<(Key, u32)>,
}

impl<'a> FlowNetwork<'a> {
    pub fn new(&Workload { scenario, .. }: &Workload<'a>) -> Self {
        let paths = Paths::new(scenario);
        let capacities = (0..scenario.links.directions().len()).map(|hop| usable(&paths, hop));
        Self {
            engines: scenario.engines,
            scaling: scenario.scaling(),
            classes: Classes::new(capacities, paths.network.hops.len()),
            queues: Queues::new(scenario),
            pipes: Vec::new(),
            timers: EventQueue::new(),
            paths,
        }
    }

    /// The path, the round trip of propagation, and what the way there and the way back add to it.
    #[inline]
    fn path_and_delays(&self, heading: &Heading) -> (usize, f64, [f64; 2]) {
        let (path_id, rtt) = self.paths.of(heading);
        let added = if self.engines.flow.model.has_queueing() {
            self.queues.delays(&self.paths, path_id)
        } else {
            [0.0; 2]
        };
        (path_id, rtt.max(MIN_RTT), added)
    }
}

/// In bytes per second: what framing leaves of a hop, where there are packets to frame.
fn usable(paths: &Paths<'_>, hop: usize) -> f64 {
    let link = &paths.scenario.links.directions()[hop];
    if link.overhead == 0 || !paths.scenario.engines.has_tcp_startup() {
        return paths.capacity(hop);
    }
    paths.capacity(hop) * paths.network.capacities[hop] / (link.capacity.0 / 8.0)
}

impl<'a> Carrier<'a> for FlowNetwork<'a> {
    const COUNTS_DISTANCE: bool = false;

    fn paths(&self) -> &Paths<'a> {
        &self.paths
    }

    #[inline]
    fn make_room(&mut self) -> bool {
        self.pipes.make_room(3, HEADROOM)
    }

    fn handshake_time(&self, flow: &PlacedFlow) -> f64 {
        let is_open = flow.own.running_rate.is_some() || flow.has_own_handshake();
        if is_open
            || !self.engines.has_tcp_startup()
            || !self.paths.network.route_of(flow).has_handshake
        {
            return 0.0;
        }
        let (_, rtt, added) = self.path_and_delays(&Heading::of(flow, 0));
        rtt + added[0] + added[1]
    }

    fn send(&mut self, now: f64, key: Key, flow: &PlacedFlow, message: Message) {
        if self.pipes.len() <= key as usize {
            self.pipes.resize(key as usize + 2, Pipe::default());
        }
        let route = self.paths.network.route_of(flow);
        let is_tcp = self.engines.has_tcp_startup();
        let before = self.pipes[key as usize];
        let pace = Pace::of(flow, route);
        let heading = Heading::of(flow, key as usize % 2);
        let parts = f64::from(flow.original.parts);
        let (path_id, rtt) = self.paths.of(&heading);
        let full_share = pace.mss / (pace.mss + pace.header);
        let cap = flow.load.max_rate().map_or(f64::INFINITY, |rate| rate.0 / 8.0);
        let (cap, payload_share) =
            message.constant.unwrap_or((cap, if is_tcp { full_share } else { 1.0 }));
        let max_cwnd = pace.max_cwnd * if is_tcp { 1.0 } else { full_share };
        let is_fresh = message.opens_side || now - before.since > route.restart_after + rtt;
        let (window, is_starting) = match (is_tcp, is_fresh) {
            (false, _) => (max_cwnd, false),
            (true, true) => (pace.first_window.min(max_cwnd), true),
            (true, false) => (before.window, before.is_starting),
        };
        let lone_rate = || {
            let windowed =
                if self.engines.flow.model.is_bounded() { max_cwnd / rtt } else { f64::INFINITY };
            cap.min(windowed).min(self.paths.unthinned_capacity(path_id) / parts)
        };
        let ideal = (!is_tcp).then(|| rtt / 2.0 + message.bytes / lone_rate());
        let left = message.bytes / payload_share;
        let serial = before.serial.wrapping_add(1);
        let is_constant = message.constant.is_some();
        self.pipes[key as usize] = Pipe {
            heading,
            parts,
            payload_share,
            is_constant,
            cap,
            window,
            max_cwnd,
            is_starting,
            left,
            ideal,
            serial,
            ..Pipe::default()
        };
        if is_tcp || is_constant {
            self.begin_piece(now, key)
        } else {
            self.timers.push(now + rtt / 2.0, (key, serial))
        }
    }

    #[inline]
    fn next_time(&self) -> f64 {
        self.timers.next_time().min(self.classes.next_time())
    }

    fn step(&mut self) -> Option<Sent> {
        let now = self.next_time();
        if now == self.classes.next_time() {
            let key = self.classes.finish_first(now)?;
            return self.after_piece(now, key);
        }
        let (key, serial) = self.timers.pop()?;
        if serial == self.pipes[key as usize].serial {
            self.begin_piece(now, key);
        }
        None
    }

    fn progress(&self, now: f64, key: Key) -> f64 {
        let pipe = &self.pipes[key as usize];
        (pipe.done + self.classes.sent(now, key).unwrap_or(0.0)) * pipe.payload_share
    }

    fn cancel(&mut self, now: f64, key: Key) {
        self.classes.leave(now, key).inspect(|&sent| self.end_piece(key, sent));
        self.pipes[key as usize].serial = self.pipes[key as usize].serial.wrapping_add(1);
    }

    /// A new capacity only moves rates. Anything else also changes the routes, weights or bounds of flows.
    fn change(&mut self, now: f64) {
        let changed = self.paths.change();
        for hop in changed.into_iter().flat_map(|(link, _)| [2 * link, 2 * link + 1]) {
            self.classes.set_capacity(now, hop, usable(&self.paths, hop));
        }
        let link = match changed {
            Some((link, false)) if !self.paths.is_fatpipe(2 * link) => return,
            other => other.map(|(link, _)| link),
        };
        for key in 0..self.pipes.len() as Key {
            let is_touched = |path_id: usize| match link {
                Some(link) => self.paths.network.hops[path_id].iter().any(|hop| hop / 2 == link),
                None => path_id != self.paths.of(&self.pipes[key as usize].heading).0,
            };
            if self.classes.path_id_of(key).is_some_and(is_touched)
                && let Some(sent) = self.classes.leave(now, key)
            {
                self.end_piece(key, sent);
                self.begin_piece(now, key);
            }
        }
    }

    fn drain(&mut self, now: f64, mut take: impl FnMut(&Paths<'a>, usize, [f64; 2])) {
        self.classes.drain(now, |path_id, bytes| take(&self.paths, path_id, bytes));
    }
}
