//! When links change in mid-run, and when routes follow them.

use crate::base::units::{ByteTime, Clock, Instant};
use crate::model::scenario::{self, LinkState, Scenario};
use crate::model::topology::DirectedLinkId;

/// One link's changes. They are known in advance, so a link that sends in order can still tell on
/// a packet's arrival when it will leave, and whether a failure comes first.
#[derive(Clone)]
pub(super) struct Forecast {
    /// From the start of the run: the time, the speed, and when it is next down.
    states: Vec<(Instant, ByteTime, Instant)>,
}

impl Forecast {
    pub fn new(link: &scenario::DirectedLink, clock: Clock) -> Option<Box<Self>> {
        let first = link.changes.first().map(|_| (0.0, link.first_state()));
        let (mut states, mut down_at) = (Vec::new(), Instant::NEVER);
        let changes = Vec::from_iter(first.into_iter().chain(link.states()));
        for (time, LinkState { capacity, is_up, .. }) in changes.into_iter().rev() {
            let at = clock.instant(time);
            down_at = if is_up { down_at } else { at };
            states.push((at, clock.byte_time(capacity.0), down_at));
        }
        states.reverse();
        (!states.is_empty()).then(|| Box::new(Self { states }))
    }

    /// The speed at a time, and when it is next down: no later than that time, if it is down then.
    pub fn at(&self, time: Instant) -> (ByteTime, Instant) {
        let (_, byte_time, down_at) =
            self.states[self.states.partition_point(|state| state.0 <= time) - 1];
        (byte_time, down_at)
    }
}

pub(crate) struct LinkChanges {
    /// The latest first.
    pending: Vec<(Instant, DirectedLinkId, LinkState)>,
    /// When each epoch of routing after the first begins.
    reroutes: Vec<Instant>,
}

impl LinkChanges {
    pub fn new(scenario: &Scenario, clock: Clock) -> Self {
        let both_ways = |(time, link, [there, back]): (f64, usize, [LinkState; 2])| {
            let (time, hop) = (clock.instant(time), DirectedLinkId::forward(link));
            [(time, hop, there), (time, hop.reversed(), back)]
        };
        let pending = scenario.link_states().into_iter().flat_map(both_ways).rev().collect();
        let delay = clock.span(scenario.reroute_after.0);
        let reroutes =
            scenario.routing.topology_changes.iter().map(|&time| clock.instant(time) + delay);
        Self { pending, reroutes: reroutes.collect() }
    }

    /// Of routing.
    pub fn epoch_at(&self, now: Instant) -> usize {
        self.reroutes.partition_point(|&time| time <= now)
    }

    pub fn next_before(&mut self, limit: Instant) -> Option<(Instant, DirectedLinkId, LinkState)> {
        self.pending.pop_if(|(time, ..)| *time < limit)
    }
}
