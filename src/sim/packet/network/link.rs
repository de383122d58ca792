//! One direction of a link that the scenario lists, whatever its queue.

use crate::base::random::Seed;
use crate::base::units::Clock;
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::Segment;
use crate::sim::links::{Carried, Counters, FifoLink, Metered, ScheduledLink};
use crate::sim::packet::event::Event;

#[derive(Clone)]
#[expect(
    clippy::large_enum_variant,
    reason = "the inner loop must reach a FIFO link without a pointer"
)]
pub(in crate::sim::packet) enum Link {
    Fifo(FifoLink),
    Scheduled(Box<ScheduledLink<Event>>),
}

impl Carried for Event {
    fn segment(&mut self) -> &mut Segment {
        &mut self.segment
    }

    fn flow(&self) -> u32 {
        self.stamp.source() / 2
    }
}

impl Link {
    pub fn new(scenario: &Scenario, hop: DirectedLinkId, clock: Clock, seed: Seed) -> Self {
        let (settings, size) = (&scenario.links[hop], scenario.tcp.packet_size());
        match ScheduledLink::new(settings, hop, size, clock, seed) {
            Some(link) => Self::Scheduled(Box::new(link)),
            None => Self::Fifo(FifoLink::new(settings, hop, size, clock, seed)),
        }
    }

    /// Whether it knows on a packet's arrival when that will leave.
    #[inline]
    pub fn is_fifo(&self) -> bool {
        matches!(self, Self::Fifo(_))
    }

    /// Only the counts of packets are up to date.
    pub fn counters(&self) -> &Counters {
        match self {
            Self::Fifo(link) => link.counters(),
            Self::Scheduled(link) => link.counters(),
        }
    }

    pub fn metered(&mut self) -> &mut dyn Metered {
        match self {
            Self::Fifo(link) => link,
            Self::Scheduled(link) => &mut **link,
        }
    }

    /// Takes an event that it has had before, for its own state alone.
    pub fn replay(&mut self, mut event: Event) {
        let now = event.time;
        match self {
            Self::Fifo(link) => drop(link.offer::<false>(now, &mut event.segment)),
            Self::Scheduled(link) => {
                link.serve(now, event.task().is_none().then_some(event), &mut Vec::new());
                link.ask_to_wake();
            }
        }
    }
}
