//! FQ-CoDel (RFC 8290): serves a CoDel queue for each flow in turn, newcomers first.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::codel::{CodelLimits, CodelSettings, PacketQueue};
use super::settings::MIN_INTERVAL;
use super::{DelayTarget, Discipline, EgressLink, QueuedPacket, Schedule};
use crate::base::settings::{apply, table};
use crate::base::units::{Buffer, Delay, Instant, PoolSize, WholeBytes};

/// An overflow takes half of the longest queue, but no more than this.
const MAX_DROPPED_AT_ONCE: usize = 64;

#[apply(table)]
#[derive(Copy)]
pub(crate) struct FqCodelSettings {
    /// The queueing delay that it aims at.
    #[default(Delay(0.005))]
    pub target: Delay,
    /// How often it acts.
    #[default(Delay(0.1))]
    #[schemars(extend("minimum" = MIN_INTERVAL))]
    pub interval: Delay,
    /// How many queues the flows are hashed into.
    #[default(PoolSize(1024))]
    #[schemars(range(min = 1, max = u32::MAX))]
    pub queues: PoolSize,
    /// The bytes that a queue may send in its turn.
    #[default(1514)]
    #[serde(with = "WholeBytes")]
    #[schemars(extend("minimum" = 64, "maximum" = u16::MAX))]
    pub quantum: u16,
    /// Whether it marks, and does not drop, the packets that allow it.
    #[default(true)]
    pub ecn: bool,
}

impl Discipline for FqCodelSettings {
    /// A newcomer goes first.
    fn standing_delay(&self, _: f64, _: f64) -> f64 {
        0.0
    }

    fn limiting_target(&self) -> Option<DelayTarget> {
        Some(DelayTarget::Delay(self.target))
    }
}

#[derive(Clone)]
pub(crate) struct FqCodel<P> {
    limits: CodelLimits,
    quantum: i64,
    queue_count: u32,
    buffer: Buffer,
    /// Made when first used.
    buckets: Vec<Bucket<P>>,
    places: HashMap<u32, usize>,
    /// The buckets that have just become busy, and then the others, in the order of their turns.
    turns: [VecDeque<usize>; 2],
    waiting: usize,
    waiting_bytes: u64,
}

/// Of the flows that hash alike.
#[derive(Clone)]
struct Bucket<P> {
    queue: PacketQueue<P>,
    credit: i64,
    has_turn: bool,
}

impl<P> Schedule<P> for FqCodel<P> {
    type Settings = FqCodelSettings;

    fn new(
        FqCodelSettings { target, interval, queues, quantum, ecn }: FqCodelSettings,
        egress: EgressLink,
    ) -> Self {
        // Each flow has its own schedule of drops, which therefore stays whole on a thinned link.
        let codel = CodelSettings { target, interval, share: 1.0, ecn };
        Self {
            limits: CodelLimits::new(codel, &egress),
            quantum: quantum.into(),
            queue_count: queues.0,
            buffer: egress.buffer,
            buckets: Vec::new(),
            places: HashMap::default(),
            turns: Default::default(),
            waiting: 0,
            waiting_bytes: 0,
        }
    }

    fn waiting(&self) -> usize {
        self.waiting
    }

    fn enqueue(&mut self, hash: u32, held: QueuedPacket<P>, dropped: &mut Vec<P>) {
        let number = ((u64::from(hash) * u64::from(self.queue_count)) >> 32) as u32;
        let place = *self.places.entry(number).or_insert_with(|| {
            self.buckets.push(Bucket { queue: PacketQueue::empty(), credit: 0, has_turn: false });
            self.buckets.len() - 1
        });
        self.waiting += 1;
        self.waiting_bytes += u64::from(held.size);
        let bucket = &mut self.buckets[place];
        bucket.queue.push(held);
        if !std::mem::replace(&mut bucket.has_turn, true) {
            bucket.credit = self.quantum;
            self.turns[0].push_back(place);
        }
        while !self.buffer.holds(self.waiting, self.waiting_bytes)
            && let Some(&longest) =
                self.turns.iter().flatten().max_by_key(|&&place| self.buckets[place].queue.bytes())
        {
            let queue = &mut self.buckets[longest].queue;
            let count = (queue.waiting() / 2).clamp(1, MAX_DROPPED_AT_ONCE);
            for held in std::iter::from_fn(|| queue.take_first()).take(count) {
                self.waiting -= 1;
                self.waiting_bytes -= u64::from(held.size);
                dropped.push(held.packet);
            }
        }
    }

    fn dequeue(&mut self, now: Instant, dropped: &mut Vec<P>) -> Option<(QueuedPacket<P>, bool)> {
        loop {
            let list = usize::from(self.turns[0].is_empty());
            let place = *self.turns[list].front()?;
            let has_credit = self.buckets[place].credit > 0;
            if !has_credit {
                self.buckets[place].credit += self.quantum;
            } else if let Some((held, is_marked)) = self.dequeue_from(place, now, dropped) {
                self.buckets[place].credit -= i64::from(held.size);
                return Some((held, is_marked));
            }
            self.turns[list].pop_front();
            // A new queue that has emptied waits out a round, or it could keep jumping the others.
            if !has_credit || list == 0 {
                self.turns[1].push_back(place);
            } else {
                self.buckets[place].has_turn = false;
            }
        }
    }
}

impl<P> FqCodel<P> {
    fn dequeue_from(
        &mut self,
        place: usize,
        now: Instant,
        dropped: &mut Vec<P>,
    ) -> Option<(QueuedPacket<P>, bool)> {
        let queue = &mut self.buckets[place].queue;
        let (elsewhere, bytes_elsewhere) =
            (self.waiting - queue.waiting(), self.waiting_bytes - queue.bytes());
        let next = queue.dequeue(&self.limits, now, bytes_elsewhere, dropped);
        (self.waiting, self.waiting_bytes) =
            (elsewhere + queue.waiting(), bytes_elsewhere + queue.bytes());
        next
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::qdisc::codel::Codel;

    fn fair(packets: u64) -> FqCodel<char> {
        let settings = FqCodelSettings { quantum: 1500, ..FqCodelSettings::default() };
        FqCodel::new(
            settings,
            EgressLink { buffer: Buffer::Packets(packets), ..EgressLink::for_tests() },
        )
    }

    /// Each letter is a packet of its own flow. Returns those dropped.
    fn offer(scheduler: &mut impl Schedule<char>, packets: &str, size: u32) -> String {
        let mut dropped = Vec::new();
        for packet in packets.chars() {
            scheduler.enqueue(
                u32::from(packet) << 24,
                QueuedPacket { packet, size, arrived: Instant::START, is_ect: false },
                &mut dropped,
            );
        }
        dropped.into_iter().collect()
    }

    fn serve(scheduler: &mut impl Schedule<char>, count: usize) -> String {
        (0..count)
            .filter_map(|_| scheduler.dequeue(Instant::START, &mut Vec::new()))
            .map(|(held, _)| held.packet)
            .collect()
    }

    #[test]
    fn flows_share_by_bytes_and_a_newcomer_goes_first() {
        // The example of the RFC's section 3: packets of a third of a quantum go three to a turn.
        let mut scheduler = fair(100);
        offer(&mut scheduler, "aaaaa", 1500);
        offer(&mut scheduler, "bbbbbbbbbbbb", 500);
        assert_eq!(serve(&mut scheduler, 8), "abbbabbb");
        offer(&mut scheduler, "c", 100);
        assert_eq!(serve(&mut scheduler, 5), "cabbb");
    }

    #[test]
    fn an_overflow_takes_half_of_the_longest_queue_but_plain_codel_drops_the_arrival() {
        assert_eq!(offer(&mut fair(7), "aaaaaabc", 1500), "aaa");
        let egress = EgressLink { buffer: Buffer::Bytes(7 * 1500), ..EgressLink::for_tests() };
        let mut plain = Codel::new(CodelSettings::default(), egress);
        assert_eq!(
            (offer(&mut plain, "aaabaabc", 1500), serve(&mut plain, 9)),
            ("c".into(), "aaabaab".into())
        );
    }
}
