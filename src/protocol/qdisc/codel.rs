//! CoDel (RFC 8289): drops on leaving, ever faster while the delay stays above a target.

use std::collections::VecDeque;

use super::settings::MIN_INTERVAL;
use super::{DelayTarget, Dimensions, Discipline, EgressLink, QueuedPacket, Schedule};
use crate::base::scale::{Role, Scale, Scaling};
use crate::base::settings::{apply, is_one, table_with_own_scale};
use crate::base::units::{Buffer, Delay, Instant, Span, significant};

/// A spell of dropping that ended this many intervals ago still says what rate to start from.
const MEMORY_INTERVALS: u64 = 16;

#[apply(table_with_own_scale)]
#[derive(Copy)]
pub(crate) struct CodelSettings {
    /// The queueing delay that it aims at.
    #[default(Delay(0.005))]
    pub target: Delay,
    /// How often it acts.
    #[default(Delay(0.1))]
    #[schemars(extend("minimum" = MIN_INTERVAL))]
    pub interval: Delay,
    /// Written by `shrink scale`: the share of its scheduled drops that it makes. The schedule takes no
    /// account of the link's speed, so a thinned link must skip drops as it skips flows.
    #[default(1.0)]
    #[schemars(range(min = 1e-9, max = 1))]
    #[serde(skip_serializing_if = "is_one")]
    pub share: f64,
    /// Whether it marks, and does not drop, the packets that allow it.
    #[default(true)]
    pub ecn: bool,
}

impl Discipline for CodelSettings {
    fn defaults(&self, link: &Dimensions<'_>) -> Self {
        self.fields_scaled(link.scaling)
    }

    fn standing_delay(&self, room: f64, _: f64) -> f64 {
        room.min(self.target.0)
    }

    fn limiting_target(&self) -> Option<DelayTarget> {
        Some(DelayTarget::Delay(self.target))
    }
}

impl Scale for CodelSettings {
    fn scaled(&self, by: Scaling) -> Self {
        let share = significant(by.apply(Role::Occupancy, self.share), 15);
        Self { share, ..self.fields_scaled(by) }
    }
}

/// [`CodelSettings`] in the ticks of a run.
#[derive(Clone, Copy, Debug)]
pub(super) struct CodelLimits {
    target: Span,
    interval: Span,
    share: f64,
    packet_size: u64,
}

impl CodelLimits {
    pub fn new(
        settings: CodelSettings,
        &EgressLink { clock, packet_size, .. }: &EgressLink,
    ) -> Self {
        Self {
            target: clock.span(settings.target.0),
            interval: clock.span(settings.interval.0),
            share: settings.share,
            packet_size: packet_size.into(),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Codel<P> {
    limits: CodelLimits,
    buffer: Buffer,
    queue: PacketQueue<P>,
}

impl<P> Schedule<P> for Codel<P> {
    type Settings = CodelSettings;

    fn new(settings: CodelSettings, egress: EgressLink) -> Self {
        Self {
            limits: CodelLimits::new(settings, &egress),
            buffer: egress.buffer,
            queue: PacketQueue::empty(),
        }
    }

    fn waiting(&self) -> usize {
        self.queue.waiting()
    }

    fn enqueue(&mut self, _: u32, held: QueuedPacket<P>, dropped: &mut Vec<P>) {
        if self.buffer.holds(self.waiting() + 1, self.queue.bytes + u64::from(held.size)) {
            self.queue.push(held);
        } else {
            dropped.push(held.packet);
        }
    }

    fn dequeue(&mut self, now: Instant, dropped: &mut Vec<P>) -> Option<(QueuedPacket<P>, bool)> {
        self.queue.dequeue(&self.limits, now, 0, dropped)
    }
}

/// Packets in order, under CoDel's law.
#[derive(Clone)]
pub(super) struct PacketQueue<P> {
    packets: VecDeque<QueuedPacket<P>>,
    bytes: u64,
    law: ControlLaw,
}

impl<P> PacketQueue<P> {
    pub fn empty() -> Self {
        Self { packets: VecDeque::new(), bytes: 0, law: ControlLaw::default() }
    }

    pub fn waiting(&self) -> usize {
        self.packets.len()
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn push(&mut self, held: QueuedPacket<P>) {
        self.bytes += u64::from(held.size);
        self.packets.push_back(held);
    }

    pub fn take_first(&mut self) -> Option<QueuedPacket<P>> {
        self.packets.pop_front().inspect(|held| self.bytes -= u64::from(held.size))
    }

    /// `bytes_elsewhere` wait in the link's other queues.
    pub fn dequeue(
        &mut self,
        limits: &CodelLimits,
        now: Instant,
        bytes_elsewhere: u64,
        dropped: &mut Vec<P>,
    ) -> Option<(QueuedPacket<P>, bool)> {
        while let Some(held) = self.take_first() {
            let is_nearly_last = self.bytes + bytes_elsewhere <= limits.packet_size;
            let is_signalled = self.law.signals(limits, now, now - held.arrived, is_nearly_last);
            if !is_signalled || held.is_ect {
                return Some((held, is_signalled));
            }
            dropped.push(held.packet);
        }
        self.law.on_empty();
        None
    }
}

#[derive(Clone, Debug, Default)]
struct ControlLaw {
    /// When the delay will have been too long for a whole interval.
    may_drop_at: Option<Instant>,
    is_dropping: bool,
    next_drop: Instant,
    count: u32,
    /// What `count` was when this spell began.
    first_count: u32,
    /// The drops called for, times `share`, less those made.
    owed: f64,
}

impl ControlLaw {
    fn on_empty(&mut self) {
        (self.may_drop_at, self.is_dropping) = (None, false);
    }

    /// Whether to drop or mark a packet that is about to leave. One that is nearly the last is spared.
    fn signals(
        &mut self,
        limits: &CodelLimits,
        now: Instant,
        waited: Span,
        is_nearly_last: bool,
    ) -> bool {
        if waited < limits.target || is_nearly_last {
            self.on_empty();
            return false;
        }
        if now < *self.may_drop_at.get_or_insert(now + limits.interval) {
            return false;
        }
        while !self.is_dropping || now >= self.next_drop {
            self.schedule_next(limits, now);
            self.owed += limits.share;
            if self.owed > 0.5 {
                self.owed -= 1.0;
                return true;
            }
        }
        false
    }

    fn schedule_next(&mut self, limits: &CodelLimits, now: Instant) {
        if std::mem::replace(&mut self.is_dropping, true) {
            self.count = self.count.saturating_add(1);
        } else {
            let is_recent =
                now < self.next_drop + Span(limits.interval.0.saturating_mul(MEMORY_INTERVALS));
            self.count = if is_recent { (self.count - self.first_count).max(1) } else { 1 };
            (self.first_count, self.next_drop) = (self.count, now);
        }
        self.next_drop =
            self.next_drop + Span((limits.interval.0 as f64 / f64::from(self.count).sqrt()) as u64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds at which it drops, with a packet leaving in each.
    fn drops(codel: &mut ControlLaw, times: std::ops::Range<u64>, waited: u64) -> Vec<u64> {
        let limits = CodelLimits::new(CodelSettings::default(), &EgressLink::for_tests());
        times
            .filter(|&time| {
                codel.signals(
                    &limits,
                    Instant::START + Span::millis(time),
                    Span::millis(waited),
                    false,
                )
            })
            .collect()
    }

    #[test]
    fn drops_begin_after_an_interval_and_close_up_with_the_square_root() {
        let mut codel = ControlLaw::default();
        assert!(drops(&mut codel, 0..1000, 4).is_empty());
        // Gaps of 100, 70.7, 57.7 and 50 ms.
        assert_eq!(drops(&mut codel, 1000..1400, 5), [1100, 1200, 1271, 1329, 1379]);
    }

    #[test]
    fn a_thinned_link_makes_its_share_of_the_drops() {
        let count = |share: f64, packets_per_milli: u64| {
            let settings = CodelSettings { share, ..CodelSettings::default() };
            let (limits, mut codel) =
                (CodelLimits::new(settings, &EgressLink::for_tests()), ControlLaw::default());
            let gap = Span::millis(1).0 / packets_per_milli;
            (0..10_000 * packets_per_milli)
                .filter(|packet| {
                    codel.signals(&limits, Instant(packet * gap), Span::millis(9), false)
                })
                .count()
        };
        // The nth drop comes after about 2 sqrt(n) intervals, and 99 intervals pass.
        let (whole, tenth) = (count(1.0, 10), count(0.1, 1));
        assert!(whole.abs_diff(2500) < 50 && tenth.abs_diff(whole / 10) <= 1, "{whole} {tenth}");
    }

    #[test]
    fn a_spell_soon_after_another_takes_up_its_rate() {
        for (again, gap) in [(500, 50), (3000, 100)] {
            let mut codel = ControlLaw::default();
            drops(&mut codel, 0..400, 9);
            codel.on_empty();
            assert_eq!(
                drops(&mut codel, again..again + 201, 9)[..2],
                [again + 100, again + 100 + gap]
            );
        }
    }
}
