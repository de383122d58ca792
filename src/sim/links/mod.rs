//! Links that carry packets, under a simulated clock or a real one.

mod changes;
mod fifo;
mod foreground;
mod meter;
mod scheduled;
mod transmitter;

pub(crate) use changes::LinkChanges;
pub(crate) use fifo::{Arriving, FifoLink};
pub(crate) use meter::LinkMeter;
pub(crate) use scheduled::{Carried, ScheduledLink};

use crate::base::random::{Purpose, RandomStream, Seed, uniform};
use crate::base::stats::Histogram;
use crate::base::units::{Clock, Instant};
use crate::model::scenario::{self, LinkState, Scenario};
use crate::model::topology::DirectedLinkId;
use crate::protocol::qdisc::EgressLink;

/// Sums since the start of the run. A packet is sent when its transmission begins.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Counters {
    pub arrived: u64,
    pub dropped: u64,
    pub marked: u64,
    pub sent: u64,
    pub busy_ticks: u64,
    /// Of the packets sent.
    pub waited_ticks: u128,
    /// The backlog integrated over time.
    pub backlog_ticks: u128,
}

/// A link of either kind, as its meter sees it.
pub(crate) trait Metered {
    fn read(&mut self, now: Instant) -> Counters;
    /// The share of the time spent at each backlog, between the last two calls of this after a read.
    fn take_backlogs(&mut self) -> Histogram;
}

/// One direction of a link that the scenario lists, whatever its queue.
#[derive(Clone)]
#[expect(
    clippy::large_enum_variant,
    reason = "the inner loop must reach a FIFO link without a pointer"
)]
pub(crate) enum Link<P> {
    Fifo(FifoLink),
    Scheduled(Box<ScheduledLink<P>>),
}

impl<P: Carried> Link<P> {
    pub fn new(scenario: &Scenario, hop: DirectedLinkId, clock: Clock, seed: Seed) -> Self {
        let (settings, size) = (&scenario.links[hop], scenario.tcp.packet_size());
        match ScheduledLink::new(settings, hop, size, clock, seed) {
            Some(link) => Self::Scheduled(Box::new(link)),
            None => {
                let (mut link, alpha) = (
                    FifoLink::new(settings, hop, size, clock, seed),
                    scenario.scaling().alpha.get(),
                );
                link.weigh_foreground(alpha, alpha);
                Self::Fifo(link)
            }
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
            Self::Scheduled(link) => &link.counters,
        }
    }

    pub fn metered(&mut self) -> &mut dyn Metered {
        match self {
            Self::Fifo(link) => link,
            Self::Scheduled(link) => &mut **link,
        }
    }

    /// Ahead of the events at `now`. Returns the packets that a failure drops, of those whose fate was open.
    pub fn change(
        &mut self,
        now: Instant,
        state: LinkState,
        clock: Clock,
        meter: &mut LinkMeter,
    ) -> Vec<P> {
        meter.change(self.metered(), now, state.capacity);
        match self {
            Self::Scheduled(link) => {
                return link.change(now, clock.byte_time(state.capacity.0), state.is_up);
            }
            Self::Fifo(link) if !state.is_up => link.fail(now),
            Self::Fifo(_) => {}
        }
        Vec::new()
    }
}

/// What may befall a packet besides waiting.
#[derive(Clone)]
struct Impairment {
    pub may_mark: bool,
    /// The chance that it is lost before the queue, where that is above 0.
    loss: Option<Box<(f64, RandomStream)>>,
}

impl Impairment {
    pub fn new(settings: &scenario::DirectedLink, hop: DirectedLinkId, seed: Seed) -> Self {
        let loss = (settings.loss > 0.0)
            .then(|| Box::new((settings.loss, seed.stream(Purpose::Loss, hop.0.into()))));
        Self { may_mark: settings.queue.marks(), loss }
    }

    #[inline(always)]
    pub fn loses(&mut self) -> bool {
        self.loss.as_deref_mut().is_some_and(|(chance, random)| uniform(random) < *chance)
    }
}

fn egress(
    settings: &scenario::DirectedLink,
    hop: DirectedLinkId,
    packet_size: u32,
    clock: Clock,
    seed: Seed,
) -> EgressLink {
    let on_wire = packet_size + u32::from(settings.overhead);
    EgressLink {
        clock,
        buffer: settings.buffer,
        packet_size,
        packet_time: clock.byte_time(settings.capacity.0).of(on_wire),
        random: seed.stream(Purpose::Queue, hop.0.into()),
    }
}

/// In bytes: enough for a queue and its count of backlogs to double, or to be copied for a rollback.
fn room_for_queue<T>(packets: usize) -> usize {
    2 * packets * (size_of::<T>() + size_of::<u64>())
}

/// Empties the counts of ticks at each backlog into a histogram.
fn shares_of(ticks_at_backlog: &mut [u64]) -> Histogram {
    let total = ticks_at_backlog.iter().sum::<u64>() as f64;
    let mut histogram = Histogram::default();
    for (backlog, ticks) in ticks_at_backlog.iter_mut().enumerate() {
        histogram.add(backlog as f64, std::mem::take(ticks) as f64 / total);
    }
    histogram
}
