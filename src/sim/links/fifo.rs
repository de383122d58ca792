//! One direction of a link. It serves packets in order at a fixed rate, so it knows when each will
//! leave as soon as it arrives, and needs no event of its own.

use super::changes::Forecast;
use super::foreground::Foreground;
use super::transmitter::{LineState, Tables};
use super::{Counters, Impairment, Metered, egress, shares_of};
use crate::base::random::Seed;
use crate::base::stats::Histogram;
use crate::base::units::{Buffer, Clock, Instant, Span};
use crate::model::scenario::{self, LinkKind};
use crate::model::topology::DirectedLinkId;
use crate::protocol::qdisc::{Aqm, AqmAction, Arrival, Qdisc};
use crate::protocol::transport::Segment;

#[derive(Clone)]
pub(crate) struct FifoLink {
    state: LineState,
    tables: Tables,
    qdisc: Qdisc,
    qdisc_deadline: Instant,
    overhead: u32,
    impairment: Impairment,
    forecast: Option<Box<Forecast>>,
    is_plain: bool,
    /// When its backlogs were last taken, and when it was last read.
    period: [Instant; 2],
    foreground: Foreground,
}

/// A packet of a batch.
pub(crate) trait Arriving {
    /// When it arrives, which becomes when it reaches the far end; and what it carries.
    fn parts(&mut self) -> (&mut Instant, &mut Segment);
}

impl FifoLink {
    pub fn new(
        settings: &scenario::DirectedLink,
        hop: DirectedLinkId,
        packet_size: u32,
        clock: Clock,
        seed: Seed,
    ) -> Self {
        let qdisc = Qdisc::new(settings.queue, egress(settings, hop, packet_size, clock, seed));
        let (max_packets, max_bytes) = match settings.buffer {
            Buffer::Packets(packets) => (packets.try_into().unwrap_or(usize::MAX), u64::MAX),
            Buffer::Bytes(bytes) => (usize::MAX, bytes),
        };
        let impairment = Impairment::new(settings, hop, seed);
        let state = LineState {
            byte_time: clock.byte_time(settings.capacity.0),
            min_size: if settings.kind == LinkKind::Router { packet_size } else { 0 },
            delay: clock.span(settings.delay.0),
            max_packets,
            max_bytes,
            may_mark: impairment.may_mark,
            ..LineState::default()
        };
        Self {
            state,
            tables: Tables::new(),
            qdisc_deadline: qdisc.deadline(),
            qdisc,
            overhead: settings.overhead.into(),
            impairment,
            forecast: Forecast::new(settings, clock),
            is_plain: Self::is_plain(settings),
            period: [Instant::START; 2],
            foreground: Foreground::default(),
        }
    }

    /// Only the counts of packets are up to date.
    pub fn counters(&self) -> &Counters {
        &self.state.counters
    }

    /// Whether it has no framing, loses nothing by chance, and never changes.
    pub fn is_plain(settings: &scenario::DirectedLink) -> bool {
        settings.overhead == 0 && settings.loss == 0.0 && settings.changes.is_empty()
    }

    /// Returns when the packet reaches the far end, or `None` if it is dropped. It may be marked.
    #[inline(always)]
    pub fn offer<const IS_PLAIN: bool>(
        &mut self,
        now: Instant,
        segment: &mut Segment,
    ) -> Option<Instant> {
        self.state.counters.arrived += 1;
        if IS_PLAIN {
            return self.queue(now, segment, 0);
        }
        let (turn, mut down_at) = (now.max(self.state.free_at), Instant::NEVER);
        if let Some(forecast) = &self.forecast {
            (self.state.byte_time, down_at) = (forecast.at(turn).0, forecast.at(now).1);
        }
        if down_at <= now || self.impairment.loses() {
            self.state.counters.dropped += 1;
            return None;
        }
        self.queue(now, segment, self.overhead).filter(|_| turn < down_at)
    }

    /// That `share` of a foreground flow's packets is to take room.
    pub fn weigh_foreground(&mut self, alpha: f64, share: f64) {
        self.foreground = Foreground::new(alpha, share);
    }

    /// As [`Self::offer`], for a flow that was not thinned with the link.
    #[inline(never)]
    pub fn offer_foreground(&mut self, now: Instant, segment: &mut Segment) -> Option<Instant> {
        let turn = now.max(self.state.free_at);
        if self.foreground.takes_room(segment.size()) {
            let exit = self.offer::<false>(now, segment)?;
            self.foreground.on_accepted(self.state.free_at - turn);
            return Some(exit);
        }
        let down_at = self.forecast.as_ref().map_or(Instant::NEVER, |forecast| forecast.at(now).1);
        if down_at <= turn || self.impairment.loses() {
            return None;
        }
        self.run_qdisc_timers(now);
        let mut transmitter = self.tables.open(&mut self.state, 0);
        let is_admitted =
            transmitter.lets_ride(now, segment, |arrival| self.qdisc.on_arrival(arrival));
        is_admitted.then(|| turn + self.state.delay)
    }

    /// Offers each in turn. Those that it drops keep their time, and their places are added to `dropped`.
    pub fn offer_all(&mut self, packets: &mut [impl Arriving], dropped: &mut Vec<usize>) {
        let Self { state, tables, qdisc, is_plain, .. } = self;
        match qdisc {
            Qdisc::DropTail if *is_plain => {
                let judge = |_: &mut (), arrival| Qdisc::DropTail.on_arrival(arrival);
                offer_plainly(state, tables, packets, dropped, &mut (), judge)
            }
            Qdisc::Red(red) if *is_plain => {
                offer_plainly(state, tables, packets, dropped, &mut **red, Aqm::on_arrival)
            }
            _ => {
                for (place, packet) in packets.iter_mut().enumerate() {
                    let (time, segment) = packet.parts();
                    match self.offer::<false>(*time, segment) {
                        Some(exit) => *time = exit,
                        None => dropped.push(place),
                    }
                }
            }
        }
    }

    /// The soonest that a packet which arrives from `now` on can reach the far end, unless the link fails.
    pub fn next_exit(&self, now: Instant) -> Instant {
        self.state.free_at.max(now) + self.state.delay
    }

    /// Drops what is waiting, none of which was told that it would leave.
    pub fn fail(&mut self, now: Instant) {
        let ([so_far, in_all], count) = (self.advance(now), self.state.waiting);
        self.tables.open(&mut self.state, 0).drop_all(now);
        let LineState { counters, free_at, .. } = &mut self.state;
        counters.dropped += count as u64;
        counters.backlog_ticks += so_far;
        counters.waited_ticks -= in_all;
        counters.busy_ticks -= ((*free_at).max(now) - now).0;
        *free_at = (*free_at).min(now);
    }

    #[inline(always)]
    fn queue(&mut self, now: Instant, segment: &mut Segment, overhead: u32) -> Option<Instant> {
        if self.qdisc_deadline <= now {
            self.run_qdisc_timers(now);
        }
        let mut transmitter = self.tables.open(&mut self.state, 1);
        transmitter.offer(
            now,
            segment,
            overhead,
            #[inline(always)]
            |arrival| self.qdisc.on_arrival(arrival),
        )
    }

    /// Counts all up to `now`. Returns how long the packets in the queue have waited, and how long they will have.
    fn advance(&mut self, now: Instant) -> [u128; 2] {
        self.run_qdisc_timers(now);
        let mut transmitter = self.tables.open(&mut self.state, 0);
        transmitter.release(now);
        transmitter.waits(now)
    }

    #[cold]
    fn run_qdisc_timers(&mut self, now: Instant) {
        while self.qdisc_deadline <= now {
            self.tables.open(&mut self.state, 0).release(self.qdisc_deadline);
            let LineState { waiting, free_at, .. } = self.state;
            let delay = if waiting == 0 { Span(0) } else { free_at - self.qdisc_deadline };
            self.qdisc.on_timer(waiting, delay);
            self.qdisc_deadline = self.qdisc.deadline();
        }
    }
}

/// On a plain link whose queue has no timers.
#[inline(never)]
fn offer_plainly<Q>(
    state: &mut LineState,
    tables: &mut Tables,
    packets: &mut [impl Arriving],
    dropped: &mut Vec<usize>,
    queue: &mut Q,
    judge: impl Fn(&mut Q, Arrival) -> AqmAction,
) {
    state.counters.arrived += packets.len() as u64;
    let mut transmitter = tables.open(state, packets.len());
    for (place, packet) in packets.iter_mut().enumerate() {
        let (time, segment) = packet.parts();
        match transmitter.offer(
            *time,
            segment,
            0,
            #[inline(always)]
            |arrival| judge(queue, arrival),
        ) {
            Some(exit) => *time = exit,
            None => dropped.push(place),
        }
    }
}

impl Metered for FifoLink {
    fn read(&mut self, now: Instant) -> Counters {
        let [so_far, in_all] = self.advance(now);
        let LineState { counters, waiting, free_at, .. } = self.state;
        let waited_ticks = counters.waited_ticks - in_all;
        self.period[1] = now;
        Counters {
            sent: counters.arrived - counters.dropped - waiting as u64,
            busy_ticks: self
                .foreground
                .busy_ticks(counters.busy_ticks - (free_at.max(now) - now).0),
            waited_ticks,
            backlog_ticks: counters.backlog_ticks + waited_ticks + so_far,
            ..counters
        }
    }

    fn take_backlogs(&mut self) -> Histogram {
        let mut ticks = self.tables.take_ticks(self.state.waiting, self.period);
        self.period[0] = self.period[1];
        shares_of(&mut ticks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::units::{Capacity, Delay};
    use crate::protocol::transport::SegmentKind;

    /// A byte takes one tick, and propagation a thousand.
    fn link(buffer: Buffer) -> FifoLink {
        let settings = scenario::DirectedLink {
            capacity: Capacity(8e12),
            delay: Delay(1e-9),
            buffer,
            ..Default::default()
        };
        FifoLink::new(&settings, DirectedLinkId(0), 100, Clock::at_speed(1.0), Seed(1))
    }

    #[test]
    fn the_buffer_is_besides_the_packet_being_sent() {
        for buffer in [Buffer::Packets(2), Buffer::Bytes(299)] {
            let mut link = link(buffer);
            let exits = [0, 0, 0, 100, 101].map(|time| {
                link.offer::<true>(Instant(time), &mut Segment::new(SegmentKind::Data, 0, 100))
                    .map(|exit| exit.0)
            });
            assert_eq!(exits, [Some(1100), Some(1200), Some(1300), None, Some(1400)]);
        }
    }

    #[test]
    fn counts_exactly_in_the_middle_of_a_packet() {
        let mut link = link(Buffer::Packets(9));
        for _ in 0..3 {
            link.offer::<true>(Instant(50), &mut Segment::new(SegmentKind::Data, 0, 100));
        }
        // The second waited 100 ticks and is half sent; the third has waited 150 so far.
        let expected = Counters {
            arrived: 3,
            dropped: 0,
            marked: 0,
            sent: 2,
            busy_ticks: 150,
            waited_ticks: 100,
            backlog_ticks: 250,
        };
        assert_eq!(link.read(Instant(200)), expected);
        let shares: Vec<_> =
            link.take_backlogs().bins().iter().map(|bin| (bin.mean, bin.weight)).collect();
        assert_eq!(shares, [(0.0, 0.25), (1.0, 0.25), (2.0, 0.5)]);
    }
}
